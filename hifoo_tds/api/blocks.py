"""Entry functions for named blocks, and for the diagrams that they are wired in."""

import re
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import io
from ..model.algebra import repeated
from ..model.blocks import real_array, real_number
from ..model.delayed import dense
from ..model.errors import InputError
from ..model.open.diagram import Definition, Diagram
from ..model.open.formula import is_number, symbol_system
from ..model.open.parameters import Block, Rows, Tunable, Uncertain
from ..model.open.signals import NAME, Names, read_stack, similar, unknown_signal
from ..model.open.system import Open, alone
from ..synthesis.goals import check_count
from ..synthesis.structures.patterns import Structure, numbers
from .modelling import proper_system


def uncertain(name: str, nominal: float, range: tuple[float, float]) -> Open:
    """Return a number that is known only to lie in a range.

    It combines with numbers and systems as any system does, and it may be a coefficient in `tf`,
    an entry of a matrix in `System` or `Plant`, or a delay, as in ``exp(-L * s)``.

    Parameters
    ----------
    name : str
        A name used twice is one number.
    nominal : float
        The value that `hinfnorm`, the plots and the other analyses take.
    range : (float, float)
        The lowest and the highest value.

    Returns
    -------
    System
        What is built from it has ``.at(name=value)``, which gives an ordinary system.
    """
    _check_name(name)
    ends, nominal = dense(real_array("range", range)).ravel(), real_number("nominal", nominal)
    if ends.size != 2 or not ends[0] <= nominal <= ends[1]:
        raise InputError(
            f"{name}: expected a range (low, high) that holds the nominal value {nominal:g}, "
            f"found {range!r}"
        )
    return symbol_system(Uncertain(name, nominal, float(ends[0]), float(ends[1])))


def tunable(
    name: str,
    value: ArrayLike | Structure,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    *,
    shape: tuple[int, int] | None = None,
    initial: Any = None,
) -> Open:
    """Return a number, a matrix or a block for `tune` to choose.

    Parameters
    ----------
    name : str
        A name used twice is one block.
    value : float, array_like, structure or int
        The first value of a number or a matrix, which should have about the right size. A number
        may also be a coefficient or a delay. Or else the block's structure, such as ``PID("PI")``.
        With a `shape`, an int is the order of a controller in which every entry is free.
    lower, upper : array_like, optional
        Bounds on a number or a matrix. Where they are equal, the entry is fixed.
    shape : (int, int), optional
        A block's numbers of outputs and of inputs. By default those of `initial`, or (1, 1).
    initial : Controller or system, optional
        A block's first value. Without one, analysis takes the block as zero.

    Returns
    -------
    System
    """
    _check_name(name)
    is_order = isinstance(value, Integral) and (shape is not None or initial is not None)
    if isinstance(value, Structure) or is_order:
        if lower is not None or upper is not None:
            raise InputError(f"{name}: give a block's bounds in its structure, as in PID(lower=0)")
        return alone(_block(name, value, shape, initial))
    if initial is not None:
        raise InputError(f"{name}: expected initial only for a block, as a number has its value")
    first = dense(real_array(name, value))
    matrix = np.atleast_2d(first) if shape is None else _fitted(name, first, _shape(shape))
    if matrix.ndim > 2 or not matrix.size:
        raise InputError(f"{name}: expected a number or a matrix, found the shape {first.shape}")
    least = _fitted("lower", numbers("lower", -np.inf if lower is None else lower), matrix.shape)
    most = _fitted("upper", numbers("upper", np.inf if upper is None else upper), matrix.shape)
    if not ((least <= matrix) & (matrix <= most)).all():
        raise InputError(f"{name}: expected a value from lower to upper, found {value!r}")
    parameter = Tunable(
        name, _rows(matrix), _rows(least), _rows(most), not first.ndim and not shape
    )
    return symbol_system(parameter) if matrix.size == 1 else alone(parameter)


def connect(
    signals: Mapping[Any, Any] | Iterable[tuple[Any, Any]], inputs: Names | None = None
) -> Diagram:
    """Wire blocks by the names of their signals.

    Parameters
    ----------
    signals : dict, or list of pairs
        Each signal is a sum of signals, such as ``"r - y"`` or ``"2 * x[0] + d"``, or a block and
        its input, such as ``(G, "u + d")``. A list of sums stacks them, and a tuple of names
        splits a block's outputs. The blocks settle the signals' sizes.
    inputs : str or list of str, optional
        The signals that nothing defines are the inputs. If they are listed here, any other such
        name is refused as misspelt.

    Returns
    -------
    Diagram
        Its ``transfer(source, target, open=())`` is the system between any two signals.

    Raises
    ------
    InputError
        If a signal is defined twice, a size does not fit, or a loop is not well posed.

    Examples
    --------
    >>> loop = connect({"e": "r - y", "u": (2.0, "e"), "y": ([[0.5]], "u + d")})
    >>> S = loop.transfer("r", "e")
    """
    pairs = list(signals.items() if isinstance(signals, Mapping) else signals)
    if not pairs or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise InputError('expected a dict of signals, such as {"e": "r - y", "y": (G, "e")}')
    definitions = [_definition(*pair) for pair in pairs]
    counts = Counter(name for each in definitions for name in each.names)
    if twice := [name for name, count in counts.items() if count > 1]:
        raise InputError(f"signal {twice[0]!r}: expected one definition, found {counts[twice[0]]}")
    diagram = Diagram(_with_numbers_repeated(definitions))
    _check_inputs(diagram, inputs)
    diagram.system  # noqa: B018  # This refuses a loop that is not well posed.
    return diagram


def _definition(key: Any, value: Any) -> Definition:
    names = tuple(key) if isinstance(key, tuple | list) else (key,)
    if not names or not all(isinstance(n, str) and re.fullmatch(NAME, n.strip()) for n in names):
        raise InputError(f"signal {key!r}: expected a name of letters, digits and underscores")
    names, owner = tuple(name.strip() for name in names), f"signal {names[0]!r}"
    if not isinstance(value, str | tuple | list) or not value:
        raise InputError(f'{owner}: expected a sum such as "r - y", or a pair such as (G, "u")')
    if isinstance(value[0], str):
        return Definition(names, 1.0, read_stack(value, owner))
    if len(value) != 2:
        raise InputError(f'{owner}: expected a block and its input, as in (G, ["u", "d"])')
    is_plain = isinstance(value[0], Real)
    block = float(real_array(owner, value[0])) if is_plain else proper_system(value[0], owner)
    return Definition(names, block, read_stack(value[1], owner))


def _with_numbers_repeated(definitions: Sequence[Definition]) -> tuple[Definition, ...]:
    """Let a named number multiply a signal of any size, as a plain one does."""
    factors = [each.block if is_number(each.block) else None for each in definitions]
    pairs = list(zip(definitions, factors, strict=True))
    sizes = Diagram(tuple(each._replace(block=1.0) if k else each for each, k in pairs)).signals
    return tuple(
        each._replace(block=repeated(k, sum(map(sizes.__getitem__, each.names)))) if k else each
        for each, k in pairs
    )


def _check_inputs(diagram: Diagram, inputs: Names | None) -> None:
    defined = [name for name in diagram.signals if name not in diagram.inputs]
    if inputs is not None:
        given = [inputs] if isinstance(inputs, str) else list(inputs)
        for name in (name for name in diagram.inputs if name not in given):
            raise unknown_signal(name, [*defined, *given], "a definition")
        for name in (name for name in given if name not in diagram.inputs):
            raise InputError(f"inputs: signal {name!r} is defined in the diagram, or not used")
        return
    read = {t.name for each in diagram.definitions for terms in each.input for t in terms}
    for name in diagram.inputs:
        for close in similar(name, [other for other in defined if other not in read]):
            warnings.warn(
                f"nothing defines the signal {name!r}, so it is an input, and nothing reads "
                f"{close!r}. If {name!r} is not misspelt, list the inputs with inputs=[...]",
                stacklevel=3,
            )


def _block(name: str, structure: Any, shape: Sequence[int] | None, initial: Any) -> Block:
    first = None if initial is None else io.as_controller(initial)
    size = _shape(shape or (first.system.shape if first else (1, 1)))
    if not isinstance(structure, Structure):
        check_count(f"the order of {name}", structure, 0)
    block = Block(name, size, f"{structure!r} {first!r}", structure, first)
    block.read(block.nominal)
    return block


def _check_name(name: Any) -> None:
    if not isinstance(name, str) or not name:
        raise InputError(f"name: expected some text, found {name!r}")


def _shape(shape: Any) -> tuple[int, int]:
    if np.shape(shape) != (2,):
        raise InputError(f"shape: expected (outputs, inputs), found {shape!r}")
    for size in shape:
        check_count("shape", size, 1)
    return int(shape[0]), int(shape[1])


def _fitted(name: str, value: Any, shape: tuple[int, ...]) -> Any:
    if value.size != 1 and [n for n in value.shape if n > 1] != [n for n in shape if n > 1]:
        raise InputError(f"{name}: expected a number or the shape {shape}, found {value.shape}")
    return np.resize(value, shape)


def _rows(matrix: Any) -> Rows:
    return tuple(map(tuple, matrix.tolist()))
