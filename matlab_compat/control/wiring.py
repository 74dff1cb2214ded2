"""`connect` and `sumblk`: wiring by the names of signals."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

import hifoo_tds as ht
from hifoo_tds import InputError

from ..lti import ss
from ..operand import Operand
from ..options import positive_count, warn
from ..signals import as_names, channel_names, named_channels
from ..structs import describe, is_numeric, nearest
from .algebra import combined, named

_SIGNAL = r"%?[^\W\d][\w.]*(?:\(\d+\))?"
_FACTOR = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TERM = rf"(?:({_FACTOR})\s*\*\s*)?({_SIGNAL})\s*"
_FORMULA = re.compile(rf"\s*({_SIGNAL})\s*=\s*([-+]?\s*{_TERM}(?:[-+]\s*{_TERM})*)")


def sumblk(formula: str, *arguments: Any) -> Any:
    """Make a summing junction for `connect`, such as ``sumblk("e = r - y")``.

    Parameters
    ----------
    formula : str
        A term may have a factor, as in ``2*d``.
    *arguments
        The length of the signals, if they are vectors. Or else a list of names for each signal in
        the formula that starts with ``%``.

    Returns
    -------
    ss
    """
    if not (found := isinstance(formula, str) and _FORMULA.fullmatch(formula)):
        raise InputError(f'sumblk: expected a formula such as "e = r - y", found {formula!r}')
    signs, factors, terms = zip(*re.findall(rf"([-+]?)\s*{_TERM}", found[2]), strict=True)
    aliases = list(dict.fromkeys(name for name in (found[1], *terms) if name.startswith("%")))
    if len(arguments) != len(aliases) and (aliases or len(arguments) > 1):
        expected = f"a list of names for each of {aliases}" if aliases else "at most a length"
        raise InputError(f"sumblk: expected {expected}, found {len(arguments)} more argument(s)")
    lists = dict(zip(aliases, map(as_names, aliases, arguments), strict=True))
    size = max(map(len, lists.values()), default=1)
    if arguments and not aliases:
        size = positive_count("sumblk: the length", arguments[0])
    output, *inputs = (channel_names(n, lists.get(n, n), size) for n in (found[1], *terms))
    gains = [float(sign + (factor or "1")) for sign, factor in zip(signs, factors, strict=True)]
    labels = named(output, [name for names in inputs for name in names])
    return ss(np.kron(gains, np.eye(size)), **labels)


def connect(*arguments: Any) -> Any:
    """Wire models by their signals' names: ``connect(G, C, Sum, inputs, outputs)``.

    Parameters
    ----------
    *models
        Each input is driven by the output of the same name; see ``InputName`` and `sumblk`.
    inputs, outputs : str or list of str
        The signals of the result. The name of a vector stands for all its entries.

    Returns
    -------
    model
        It has the states that lie on a path from the inputs to the outputs.

    Warns
    -----
    UserWarning
        If nothing drives an input of a model. It is then zero.
    """
    models = arguments[:-2]
    if not models or any(isinstance(last, Operand) or is_numeric(last) for last in arguments[-2:]):
        raise InputError(
            "connect: expected models, and then the names of the inputs and of the outputs. "
            "Wiring by numbers is not supported"
        )
    for place, model in enumerate(models, 1):
        if not isinstance(model, Operand):
            raise InputError(
                f"connect: expected a model with named signals as argument {place}, found "
                f"{describe(model)}. Only the last two are names: analysis points are not supported"
            )
    ports = [model.signal_names() for model in models]
    defined, read = (
        [name for names in side for name in names] for side in zip(*ports, strict=True)
    )
    inputs = named_channels("inputs", arguments[-2], read + defined)
    outputs = named_channels("outputs", arguments[-1], defined + read)
    _check(ports, defined, inputs)

    # A channel without a name is a signal of its own.
    ports = [
        [[n or f"unnamed {k} {side} {j}" for j, n in enumerate(port[side])] for side in (0, 1)]
        for k, port in enumerate(ports)
    ]
    safe = _identifiers(name for port in ports for names in port for name in names)
    sources, targets = ([safe[name] for name in names] for names in (inputs, outputs))
    wires = [[[safe[name] for name in names] for names in port] for port in ports]
    free = set(safe.values()).difference(*(driven for driven, _ in wires))

    def wired(*systems: Any) -> ht.System:
        pairs = zip(systems, wires, strict=True)
        signals = [(driven, (system, driving)) for system, (driven, driving) in pairs]
        return ht.connect(signals, sorted(free)).transfer(sources, targets)

    return combined(wired, models, named(outputs, inputs))


def _check(ports: list[list[list[str]]], defined: list[str], inputs: list[str]) -> None:
    for name, count in Counter(filter(None, defined)).items():
        if count > 1:
            raise InputError(f"connect: expected one output named {name!r}, found {count}")
    known = [*filter(None, defined), *inputs]
    for place, (outputs, read) in enumerate(ports, 1):
        if not (any(outputs) and any(read)):
            warn(f"connect: model {place} is not connected; set its InputName and OutputName")
        for name in (name for name in read if name and name not in known):
            warn(f"connect: nothing drives the signal {name!r}, so it is 0{nearest(name, known)}")


def _identifiers(names: Iterable[str]) -> dict[str, str]:
    """For each name, a distinct one that `hifoo_tds.connect` takes, and messages can show."""
    safe: dict[str, str] = {}
    for name in dict.fromkeys(names):
        word = re.sub(r"\W|^(?=\d)", "_", name.removesuffix(")"))
        while word in safe.values():
            word += "_"
        safe[name] = word
    return safe
