"""Split a system's inputs into (w, u) and its outputs into (z, y), by groups or by counts."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ...model.blocks import real_array
from ...model.delayed import dense
from ...model.errors import InputError
from ...model.plant import Plant
from ...model.system import System
from ...model.transform import selected
from ..formats.values import listed


class _Side(NamedTuple):
    """The inputs or the outputs: the names of their property, their count and their groups."""

    groups: str
    option: str
    outer: tuple[str, ...]
    inner: tuple[str, ...]


_INPUTS = _Side("InputGroup", "ncon", ("U1", "W"), ("U2", "U"))
_OUTPUTS = _Side("OutputGroup", "nmeas", ("Y1", "Z"), ("Y2", "Y", "V"))


def has_groups(fields: Mapping[str, Any]) -> bool:
    """Whether any group in `fields` marks w, u, z or y."""
    return _is_marked(fields, _INPUTS) or _is_marked(fields, _OUTPUTS)


def missing_counts(
    fields: Mapping[str, Any], nmeas: int, ncon: int
) -> tuple[int | None, int | None]:
    """Return each count, or None where the groups in `fields` make it needless."""
    return (
        None if _is_marked(fields, _OUTPUTS) else nmeas,
        None if _is_marked(fields, _INPUTS) else ncon,
    )


def partition(
    system: System, fields: Mapping[str, Any], nmeas: int | None, ncon: int | None
) -> Plant:
    """Return the plant that the groups in `fields` mark, or else the counts."""
    w, u = _split(_INPUTS, system.ninputs, fields, ncon)
    z, y = _split(_OUTPUTS, system.noutputs, fields, nmeas)
    if u is None or y is None:
        missing = [side.option for side, found in ((_OUTPUTS, y), (_INPUTS, u)) if found is None]
        groups = listed([*_groups(fields, _INPUTS), *_groups(fields, _OUTPUTS)])
        raise InputError(
            f"expected {' and '.join(missing)}: of this model's {system.noutputs} output(s) and "
            f"{system.ninputs} input(s), the last nmeas are measured and the last ncon are "
            "controls. Or mark w, u, z and y with the groups U1, U2, Y1 and Y2"
            + (f" (its groups are {groups})" if groups else "")
            + ". For a process with weights, pass the plant from augw"
        )
    ordered = selected(system, np.array(z + y, int), np.array(w + u, int))
    return Plant.from_system(ordered, len(y), len(u))


def _is_marked(fields: Mapping[str, Any], side: _Side) -> bool:
    return any(name.upper() in side.outer + side.inner for name in _groups(fields, side))


def _groups(fields: Mapping[str, Any], side: _Side) -> dict[str, Any]:
    groups = fields.get(side.groups)
    return {str(name): groups[name] for name in groups} if isinstance(groups, Mapping) else {}


def _split(
    side: _Side, total: int, fields: Mapping[str, Any], count: int | None
) -> tuple[list[int], list[int] | None]:
    """Return the channels of w and u, or of z and y. The second is None if nothing says."""
    groups = _groups(fields, side)
    outer, inner = (_channels(side, groups, names, total) for names in (side.outer, side.inner))
    if outer is None and inner is None:
        if count is None:
            return [], None
        if isinstance(count, bool) or not isinstance(count, Integral) or not 1 <= count <= total:
            raise InputError(
                f"{side.option}: expected an integer from 1 to {total}, found {count!r}"
            )
        return list(range(total - count)), list(range(total - count, total))
    rest = [channel for channel in range(total) if channel not in (outer or inner or [])]
    outer, inner = rest if outer is None else outer, rest if inner is None else inner
    if count not in (None, len(inner)):
        raise InputError(
            f"{side.option}: expected {len(inner)}, as {side.groups} says, found {count!r}"
        )
    return outer, inner


def _channels(
    side: _Side, groups: dict[str, Any], names: tuple[str, ...], total: int
) -> list[int] | None:
    name = next((name for usual in names for name in groups if name.upper() == usual), None)
    if name is None:
        return None
    channels = dense(real_array(f"{side.groups}.{name}", groups[name])).ravel()
    if not np.isin(channels, np.arange(1, total + 1)).all():
        raise InputError(
            f"{side.groups}.{name}: expected channels from 1 to {total}, found {channels.tolist()}"
        )
    return (channels.astype(int) - 1).tolist()
