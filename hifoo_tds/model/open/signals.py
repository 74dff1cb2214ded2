"""Read sums of named signals, such as ``"r - 0.5 * y[1]"``, and settle the signals' sizes."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple, TypeAlias

from ..errors import InputError

Names: TypeAlias = str | Sequence[str]

NAME = r"[^\W\d]\w*"
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TERM = re.compile(rf"\s*([-+]?)\s*(?:({_NUMBER})\s*\*\s*)?({NAME})\s*(?:\[\s*(\d+)\s*\])?\s*")


class Term(NamedTuple):
    """A multiple of a signal, or of its entry `index`."""

    factor: float
    name: str
    index: int | None  # type: ignore[assignment]


Stack: TypeAlias = tuple[tuple[Term, ...], ...]  # Sums, one above the other.


class Equation(NamedTuple):
    """The sizes of these signals add up to `size`, or else to the sizes of the `others`.

    None stands for a single entry. `signal` is the one to blame.
    """

    signal: str
    names: Sequence[str | None]
    size: int | None
    others: Sequence[str | None]
    what: str


def read_stack(value: Any, owner: str) -> Stack:
    """Read a sum, or a list of sums."""
    texts = [value] if isinstance(value, str) else value
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise InputError(f"{owner}: expected a signal's name or a list of names, found {value!r}")
    return tuple(_read_sum(text, owner) for text in texts)


def _read_sum(text: str, owner: str) -> tuple[Term, ...]:
    terms: list[Term] = []
    place = 0
    while place < len(text) or not terms:
        if not (found := _TERM.match(text, place)) or (terms and not found[1]):
            raise InputError(
                f"{owner}: expected a sum of signals such as 'r - 2 * y[0]', found {text!r}"
            )
        sign, factor, name, index = found.groups()
        terms.append(Term(float(sign + (factor or "1")), name, index and int(index)))  # type: ignore[arg-type]
        place = found.end()
    return tuple(terms)


def sized(term: Term) -> str | None:
    """Return the signal whose size a term has; None for a single entry."""
    return term.name if term.index is None else None


def sizes_from(equations: Sequence[Equation], least: Mapping[str, int]) -> dict[str, int]:
    """Solve for the sizes. One that nothing settles is the `least` that it can be."""
    sizes: dict[str | None, int] = {None: 1}
    for name, size in [(None, 1), *sorted(least.items(), key=lambda pair: -pair[1])]:
        sizes.setdefault(name, size)
        while any([_settles(equation, sizes) for equation in equations]):  # noqa: C419
            pass
        for equation in equations if name is None else ():
            _refuse_ambiguity(equation, sizes, least)
    for name, size in least.items():
        if sizes[name] < size:
            raise InputError(
                f"signal {name!r}: it has {sizes[name]} entries, counted from 0, so there is no "
                f"{name}[{size - 1}]"
            )
    return {name: sizes[name] for name in least}


def _refuse_ambiguity(
    equation: Equation, sizes: Mapping[str | None, int], least: Mapping[str, int]
) -> None:
    """Refuse a block whose signals could be divided among the names in several ways."""
    missing = [name for name in equation.names if name and name not in sizes]
    known = sum(sizes.get(name, 0) for name in equation.names) + sum(least[n] for n in missing)
    if len(set(missing)) > 1 and known < (equation.size or 0):
        raise InputError(
            f"signal {equation.signal!r}: {equation.what}, and nothing says how they divide among "
            f"{', '.join(missing)}. Give each entry a name, or use one name and index it"
        )


def _settles(equation: Equation, sizes: dict[str | None, int]) -> bool:
    """Record the size that an equation settles, if it does. Refuse one that cannot hold."""
    sides = equation.names, equation.others
    unknown = [[name for name in side if name not in sizes] for side in sides]
    found, expected = (sum(sizes.get(name, 0) for name in side) for side in sides)
    gap = expected + (equation.size or 0) - found
    if all(unknown):
        return False
    missing, gap = (unknown[0], gap) if unknown[0] else (unknown[1], -gap)
    if gap < len(missing) or (gap and not missing):
        listed = ", ".join(
            f"{n!r} has {sizes[n]}" for side in sides for n in side if n and n in sizes
        )
        raise InputError(
            f"signal {equation.signal!r}: the sizes do not fit, as {equation.what}"
            + (f", but {listed}" if listed else "")
        )
    if not missing or (len(set(missing)) > 1 and gap > len(missing)):
        return False
    sizes.update(dict.fromkeys(missing, gap // len(missing)))
    return True


def unknown_signal(name: str, known: Iterable[str], role: str) -> InputError:
    """Return the error for a name that the diagram does not have."""
    known = list(known)
    hint = "".join(f"; did you mean {close!r}?" for close in similar(name, known)) or "."
    return InputError(f"{role}: the diagram has no signal {name!r}{hint} It has {', '.join(known)}")


def similar(name: str, known: Iterable[str]) -> list[str]:
    """Return the known name that `name` may be a misspelling of, if there is one."""
    lowered = {other.lower(): other for other in known}
    name = name.lower()
    abbreviated = [other for other in lowered if name.startswith(other)][:1]
    return [lowered[close] for close in get_close_matches(name, lowered, 1, 0.66) or abbreviated]
