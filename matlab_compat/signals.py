"""The names of a model's inputs and outputs, and the channels that a name or a number picks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hifoo_tds import InputError

from .structs import as_vector, describe, nearest

SIDES = ("OutputName", "InputName")  # In the order of a model's shape.


def check_ordered(name: str, value: Any) -> None:
    """Refuse MATLAB's ``{a, b}``, which Python reads as a set."""
    if isinstance(value, set) and len(value) > 1:
        raise InputError(
            f"{name}: expected a list, found a set, which has no order. Write [a, b] for {{a, b}}"
        )


def as_names(name: str, value: Any) -> list[str]:
    """One name, or a cell of them, as a list."""
    check_ordered(name, value)
    names = np.ravel(np.array(list(value) if isinstance(value, set) else value, object)).tolist()
    if not all(isinstance(item, str) for item in names):
        raise InputError(f"{name}: expected a name or a list of names, found {describe(value)}")
    return names


def channel_names(name: str, value: Any, count: int) -> list[str]:
    """A name for each of `count` channels. One name for several is a vector: e(1), e(2)."""
    if not any(names := as_names(name, value)):
        return [""] * count
    if len(names) == 1 != count:
        return [f"{names[0]}({k + 1})" for k in range(count)]
    if len(names) != count:
        raise InputError(f"{name}: expected 1 or {count} name(s), found {len(names)}: {names}")
    return names


def named_channels(role: str, wanted: Any, known: Sequence[str]) -> list[str]:
    """The channels that some names stand for. The name of a vector stands for all its entries."""
    channels = []
    for name in as_names(role, wanted):
        entries = [other for other in known if name and other.rpartition("(")[0] == name]
        if not entries and not (name and name in known):
            raise InputError(f"{role}: there is no signal {name!r}{nearest(name, known)}")
        # The shorter first, so that e(10) follows e(9).
        channels += [name] if name in known else sorted(set(entries), key=lambda n: (len(n), n))
    return channels


def picked(role: str, index: Any, names: Sequence[str]) -> list[int]:
    """The places, from 0, that an index picks: numbers from 1, a mask, names, or ``":"``."""
    check_ordered(role, index)
    if (
        index == slice(None)
        if isinstance(index, slice)
        else isinstance(index, str) and index == ":"
    ):
        return list(range(len(names)))
    kind = np.asarray(index).dtype.kind
    if kind == "U" or (isinstance(index, set) and all(isinstance(i, str) for i in index)):
        return [names.index(name) for name in named_channels(role, index, names)]
    numbers = np.flatnonzero(index) + 1 if kind == "b" else as_vector(role, index)
    if not numbers.size or not np.isin(numbers, range(1, len(names) + 1)).all():
        raise InputError(f"{role}: expected numbers from 1 to {len(names)}, found {index!r}")
    return [int(number) - 1 for number in numbers]
