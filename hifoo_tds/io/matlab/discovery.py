"""Find the models among a file's variables, by name or by what they are."""

import re
import warnings
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from enum import IntEnum
from typing import Any, Literal

import numpy as np

from ...model.errors import InputError
from ..formats.values import (
    LTI_CLASSES,
    MatlabObject,
    StructArray,
    Unread,
    describe,
    is_cell,
    is_empty,
    is_numeric,
    listed,
    mention,
)
from .fields import BLOCKS, known_names
from .partition import has_groups
from .pid import is_pid
from .rational import is_rational
from .structs import is_partitioned

LOOSE = "."  # Stands for the file's variables taken together as one struct.
MODEL_CLASSES = (*LTI_CLASSES, "ssd")

Role = Literal["plant", "system", "controller"]

_STEP = re.compile(r"\.?([^.(){}\[\]]+)|[({]([\d,: ]{1,60})[)}]")


class Kind(IntEnum):
    """How far a value goes towards being a plant."""

    OTHER = 0
    FRAGMENT = 1  # A lone A or D, which may be anything.
    SYSTEM = 2
    PLANT = 3


def kind_of(value: Any) -> Kind:
    """Judge `value` by its class and the names of its fields."""
    if is_pid(value):
        return Kind.SYSTEM
    if isinstance(value, MatlabObject):
        if value.classname not in MODEL_CLASSES:
            return Kind.OTHER
        return Kind.PLANT if has_groups(value.properties) else Kind.SYSTEM
    if not isinstance(value, Mapping):
        return Kind.OTHER
    names = known_names(value)
    filled = known_names(name for name in value if not is_empty(value[name]))
    if is_partitioned(names) and filled & {"B2", "B"} and filled & {"C2", "C"}:
        return Kind.PLANT
    blocks = names.intersection(BLOCKS)
    if "A" in names and has_groups(value):
        return Kind.PLANT
    if ("A" in names and (len(blocks) > 1 or "hA" in names)) or is_partitioned(names):
        return Kind.SYSTEM if "A" in names or "D11" in names else Kind.FRAGMENT
    numeric = known_names(n for n in value if not isinstance(value[n], Mapping | MatlabObject))
    if is_rational(numeric):
        return Kind.SYSTEM
    return Kind.FRAGMENT if blocks in ({"A"}, {"D"}) else Kind.OTHER


def models(variables: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield the name and value of all that looks like a model, inside structs and cells too."""
    if kind_of(variables):
        yield LOOSE, variables
    for name, value in variables.items():
        yield from _models_in(str(name), value)


def _models_in(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if kind_of(value):
        yield name, value
    if isinstance(value, Mapping):
        for field, item in value.items():
            yield from _models_in(f"{name}.{field}", item)
    for place, item in elements(name, value):
        yield from _models_in(place, item)


def elements(name: str, value: Any) -> list[tuple[str, Any]]:
    """Return the names and values in a cell, struct array or model array, in MATLAB's order."""
    items = list(value.ravel("F")) if is_cell(value) else value if isinstance(value, list) else []
    is_array = isinstance(value, StructArray) or all(isinstance(i, MatlabObject) for i in items)
    left, right = "()" if is_array else "{}"
    return [(f"{name}{left}{index}{right}", item) for index, item in enumerate(items, 1)]


def candidates(variables: Mapping[str, Any], role: Role, split: bool = False) -> dict[str, Any]:
    """Return the values that suit `role` best. With `split`, any system may become a plant."""

    def rank(value: Any) -> tuple[bool, ...]:
        kind = kind_of(value)
        suits = {"plant": split or kind == Kind.PLANT, "controller": kind != Kind.PLANT}
        return (
            kind > Kind.FRAGMENT,
            suits.get(role, True),
            not describe(value).startswith("discrete"),
            not is_pid(value),
        )

    if role == "controller" and {"K", "format_version"} <= variables.keys():
        return {"K": variables["K"]}  # A saved result, which may hold its digital form too.
    found = dict(models(variables))
    visible = [name for name in variables if not str(name).startswith("__")]
    sole = visible[0] if len(visible) == 1 else None
    others = [kind_of(value) for value in found.values() if not is_pid(value)]
    if role == "controller" and Kind.SYSTEM not in others:
        gain = "K" if "K" in variables else sole
        if gain and (is_numeric(variables[gain]) or isinstance(variables[gain], Unread)):
            return {gain: variables[gain]}
    if not found and sole and isinstance(variables[sole], MatlabObject):
        return {sole: variables[sole]}  # To be refused with advice for its class.
    if not found:
        raise InputError(f"expected a {role}, found none. {contents(variables)}")
    best = max(map(rank, found.values()))
    return {name: value for name, value in found.items() if rank(value) == best}


def warn_of_pids(variables: Mapping[str, Any], chosen: str) -> None:
    """Say so if a PID was passed over for another model, which may well be its process."""
    pids = [name for name, value in models(variables) if is_pid(value)]
    if pids and chosen not in pids:
        warnings.warn(
            f"{chosen} was read as the controller, and not the PID {listed(pids)}. Name the "
            "variable to read (variable=)",
            stacklevel=2,
        )


def by_array(found: Mapping[str, Any]) -> dict[str, list[str]]:
    """Group the names of an array's elements under its name. Any other name is a group of one."""
    groups: dict[str, list[str]] = {}
    for name in found:
        groups.setdefault(re.sub(r"[({]\d+[)}]$", "", name), []).append(name)
    return groups


def only(found: Mapping[str, Any], role: Role) -> tuple[str, Any]:
    """Return the one candidate, or list them all."""
    if len(found) == 1:
        return next(iter(found.items()))

    def entry(names: list[str]) -> str:
        if names == [LOOSE]:
            return f"'{LOOSE}' (the loose variables)"
        value, span = found[names[0]], " to ".join(dict.fromkeys((names[0], names[-1])))
        return f"{span} ({describe(value)})" if isinstance(value, MatlabObject) else span

    entries = listed(map(entry, by_array(found).values()))
    raise InputError(
        f"expected one {role}, found {len(found)}: {entries}. Name the variable to read "
        "(variable=, or --variable)"
    )


def contents(variables: Mapping[str, Any]) -> str:
    """Say what `variables` holds."""
    names = [name for name in variables if not str(name).startswith("__")]
    described = (f"{name} ({describe(variables[name])})" for name in names)
    return f"It holds {listed(described) or 'nothing'}"


def first_name(variable: str) -> str | None:
    """Return the variable that a name such as ``data.P`` starts from, if it starts from one."""
    step = _STEP.match(variable) if isinstance(variable, str) else None
    return step[1] if step else None


def lookup(variables: Mapping[str, Any], variable: str) -> Any:
    """Return what a name such as ``P``, ``data.P``, ``plants{2}`` or ``G(:,:,3)`` refers to.

    If the way there leads into something `Unread`, that is returned.
    """
    if not isinstance(variable, str) or not variable:
        raise InputError(f"variable: expected a name, found {variable!r}")
    value: Any = variables
    position = len(variable) if variable == LOOSE else 0
    while position < len(variable) and not isinstance(value, Unread):
        step, place = _STEP.match(variable, position), variable[:position]
        if step is None:
            raise InputError(
                f"variable: expected a name such as P, data.P or plants{{2}}, found {variable!r}"
            )
        value = _field(value, step[1], place) if step[1] else _element(value, step[2], place)
        position = step.end()
    return value


def _field(value: Any, name: str, place: str) -> Any:
    fields = value.properties if isinstance(value, MatlabObject) else value
    if not isinstance(fields, Mapping):
        raise InputError(
            f"{place}: expected a struct with the field {name}, found {mention(value)}"
        )
    if name not in fields:
        spelling = {str(field).lower(): field for field in fields}
        near = "".join(
            f" Did you mean {spelling[n]}?" for n in get_close_matches(name.lower(), spelling, 1)
        )
        what = f"{place} has no field" if place else "there is no variable"
        raise InputError(f"{what} {name}.{near} {contents(fields)}")
    return fields[name]


def _element(value: Any, subscripts: str, place: str) -> Any:
    array = value if is_cell(value) else np.array([None])
    words = subscripts.replace(" ", "").removeprefix(":,:,").split(",")
    shape = (array.size,) if len(words) == 1 else array.shape
    if len(words) != len(shape) or not all(
        word.isdigit() and 1 <= int(word) <= length
        for word, length in zip(words, shape, strict=True)
    ):
        raise InputError(
            f"{place}: expected an index from 1 to {array.size} into this {describe(value)}, "
            f"found {subscripts}"
        )
    index = tuple(int(word) - 1 for word in words)
    return array.reshape(shape, order="F")[index] if is_cell(value) else value
