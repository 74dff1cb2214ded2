"""Find a model's fields in a struct, whatever their case, and pass over none that may matter."""

import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ...model.errors import InputError
from ..formats.values import is_cell, is_empty, is_numeric, listed

PLANT_BLOCKS = ("E", "A", "B1", "C1", "D11", "B2", "C2", "D12", "D21", "D22")
BLOCKS = (*PLANT_BLOCKS, "B", "C", "D")

_PROPERTIES = "Ts TimeUnit InputDelay OutputDelay IODelay InternalDelay InputGroup OutputGroup"
_KNOWN = {
    name.lower(): name
    for name in (*BLOCKS, *(f"h{block}" for block in BLOCKS), *_PROPERTIES.split())
} | {
    **{name: name for name in ("num", "den", "z", "p", "k", "classname")},
    **dict.fromkeys(("tsam", "dt", "sampletime"), "Ts"),
    "variable": "Variable",
    "numerator": "num",
    "denominator": "den",
    "iodelaymatrix": "IODelay",
}
_OTHER_DELAY_NAME = re.compile(r"(?:tau|delays?)([a-e]\d*)|([a-e]\d*)(?:h|tau|delays?)")
_LIKE_A_FIELD = re.compile(r"h[a-e\d]{1,2}\d*|[b-d]\d+")
_LIKE_A_DELAY = re.compile(r"h|tau\d*|delays?|deadtime|a\d+|[a-d][dh]")


def known_names(names: Iterable[Any]) -> set[str]:
    """Return the usual spelling of each of `names` that means something in a model."""
    return {_KNOWN[n.lower()] for n in names if isinstance(n, str) and n.lower() in _KNOWN}


def attributes(obj: Any) -> dict[str, Any]:
    """Return those attributes of `obj` that are, or look like, a model's fields."""
    patterns = (_OTHER_DELAY_NAME, _LIKE_A_FIELD, _LIKE_A_DELAY)
    return {
        name: getattr(obj, name, None)
        for name in dir(obj)
        if not name.startswith("_")
        and (_bare(name) in _KNOWN or any(p.fullmatch(_bare(name)) for p in patterns))
    }


def model_fields(struct: Mapping[Any, Any], loose: bool = False) -> dict[str, Any]:
    """Return the fields of a model under their usual names.

    `loose` says that they are the variables of a workspace. There, beside ``A`` and ``B``, a
    ``d`` is more likely a disturbance than the feedthrough, and ``dt`` a step than a sample time.
    """
    fields: dict[str, Any] = {}
    spelling: dict[str, str] = {}
    extras = {}
    names = sorted(
        (n for n in struct if isinstance(n, str)), key=lambda n: n != _KNOWN.get(n.lower())
    )
    for name in names:
        usual = _KNOWN.get(name.lower())
        if usual is None or (loose and _is_bystander(name, usual, struct)):
            if usual not in fields:
                extras[name] = struct[name]
        elif usual not in fields or is_empty(fields[usual]):
            fields[usual], spelling[usual] = struct[name], name
        elif (
            usual not in ("z", "p", "k")
            and not is_empty(struct[name])
            and not _same(fields[usual], struct[name])
        ):
            raise InputError(
                f"{usual}: expected one field of this name, found {spelling[usual]} and {name}, "
                "which differ"
            )
    _check_extras(fields, {name: value for name, value in extras.items() if _is_data(value)})
    return fields


def has_sample_time(struct: Mapping[Any, Any], loose: bool = False) -> bool:
    """Whether `model_fields` would find a ``Ts`` other than 0. This warns of nothing."""
    names = [name for name in struct if known_names([name]) == {"Ts"}]
    own = [name for name in names if not (loose and _is_bystander(name, "Ts", struct))]
    return any(_is_data(struct[name]) for name in own)


def _is_bystander(name: str, usual: str, variables: Mapping[Any, Any]) -> bool:
    return name in ("dt", "ts") or (usual in BLOCKS and name != usual and "A" in variables)


def _check_extras(fields: dict[str, Any], extras: dict[str, Any]) -> None:
    has_delays = any(_is_data(fields[n]) for n in fields if n[0] == "h" or n.endswith("Delay"))
    doubtful = []
    for name in extras:
        bare = _bare(name)
        if match := _OTHER_DELAY_NAME.fullmatch(bare):
            bare = f"h{match[1] or match[2]}"
        meant = _KNOWN.get(bare)
        if meant in fields:
            continue
        if meant and name.lower() != bare and (meant in BLOCKS or meant[0] in "hIO"):
            raise InputError(f"{name}: expected the name {meant}. Rename the field, or remove it")
        is_delay = not has_delays and _LIKE_A_DELAY.fullmatch(bare)
        if is_delay or _LIKE_A_FIELD.fullmatch(bare) or meant in (*BLOCKS, "Ts"):
            doubtful.append(name)
    if doubtful:
        warnings.warn(
            f"{listed(map(repr, doubtful))}: not read as part of the model. Its matrices are "
            "A, B1, B2, C1, C2, D11, D12, D21, D22 and E, or A, B, C, D and E, with the delays "
            "in hA, hB1 and so on",
            stacklevel=2,
        )


def _bare(name: str) -> str:
    return re.sub(r"[_\s]", "", name.lower())


def _is_data(value: Any) -> bool:
    """Whether `value` holds a number other than zero."""
    if is_cell(value) or isinstance(value, list | tuple):
        return any(map(_is_data, value.flat if is_cell(value) else value))
    if sparse.issparse(value):
        return bool(value.count_nonzero())
    return is_numeric(value) and bool(np.any(value))


def _same(first: Any, second: Any) -> bool:
    if is_cell(first) and is_cell(second):
        return first.size == second.size and all(map(_same, first.flat, second.flat))
    if sparse.issparse(first) and sparse.issparse(second):
        return first.shape == second.shape and not (first != second).nnz
    try:
        return first is second or np.array_equal(first, second)
    except ValueError:
        return False
