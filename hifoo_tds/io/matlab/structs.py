"""Build a model from the matrices and delays of a delay struct, HIFOO's struct or an SSD."""

import warnings
from typing import Any

import numpy as np

from ...model.blocks import read_delays
from ...model.errors import InputError
from ...model.plant import Plant
from ...model.system import System
from ..formats.values import MatlabObject, describe, is_cell, is_empty, mention
from .fields import BLOCKS, PLANT_BLOCKS

_HIFOO_NAMES = {"B": "B2", "C": "C2", "D": "D22"}


def is_partitioned(names: Any) -> bool:
    """Whether any of `names` tells w from u or z from y."""
    return any(name in names for name in PLANT_BLOCKS[2:])


def struct_model(fields: dict[str, Any]) -> Plant | System:
    """Return a `Plant` if the fields are numbered, as ``B1`` is, and otherwise a `System`."""
    partitioned = is_partitioned(fields)
    if partitioned:
        fields = _numbered(fields)
    for name in BLOCKS:
        if name not in fields and any(read_delays(f"h{name}", fields.get(f"h{name}"))):
            raise InputError(f"{name}: expected the matrices for the delays in h{name}, found none")
        _check_terms(name, fields.get(name))
    names = [name for name in (PLANT_BLOCKS if partitioned else "EABCD") if name in fields]
    delays = {f"h{name}": fields.get(f"h{name}") for name in names}

    def build(axis: int) -> Plant | System:
        blocks = {name: _terms(fields[name], delays[f"h{name}"], axis) for name in names}
        return (Plant if partitioned else System)(**blocks, **delays)

    stacks = [name for name in names if _is_stack(fields[name])]
    if not stacks:
        return build(-1)
    try:
        model = build(-1)
    except InputError as error:
        try:
            return build(0)  # NumPy's habit, which is then the only reading.
        except InputError:
            raise error from None
    # What MATLAB saved is stored by columns, and has its delays last beyond doubt.
    if not all(fields[name].flags.f_contiguous for name in stacks):
        try:
            ambiguous = build(0) != model
        except InputError:
            ambiguous = False
        if ambiguous:
            raise InputError(
                f"{stacks[0]}: the delays of this {describe(fields[stacks[0]])} could run along "
                "its first axis or its last. Give a list of matrices, one for each delay"
            )
    return model


def _numbered(fields: dict[str, Any]) -> dict[str, Any]:
    """Let B, C and D stand for B2, C2 and D22, as HIFOO does."""
    fields = dict(fields)
    for short, name in _HIFOO_NAMES.items():
        if short in fields and name not in fields:
            if short == "D" and not ("B2" in fields and "C2" in fields):
                raise InputError(
                    "D: among numbered blocks it stands for D22, but B2 or C2 is missing. "
                    "The feedthrough from w to z is D11"
                )
            fields[name] = fields.pop(short)
            if f"h{name}" not in fields:
                fields[f"h{name}"] = fields.pop(f"h{short}", None)
        elif short != "D" and not is_empty(fields.get(short)) and is_empty(fields[name]):
            warnings.warn(f"{short}: not read, since there is an empty {name}", stacklevel=2)
    return fields


def _check_terms(name: str, value: Any) -> None:
    if is_cell(value) and sum(length > 1 for length in value.shape) > 1:
        raise InputError(f"{name}: expected a row or column of matrices, found {mention(value)}")
    for term in value.flat if is_cell(value) else value if isinstance(value, list) else [value]:
        if isinstance(term, MatlabObject) or (isinstance(term, dict) and term):
            raise InputError(f"{name}: expected real numbers, found {mention(term)}")


def _is_stack(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 3 and value.dtype != object


def _terms(value: Any, delays: Any, axis: int) -> Any:
    """Return a block as the model takes it: one matrix, or a sequence of them."""
    if isinstance(value, dict):  # SciPy's form of a cell that holds nothing.
        return None
    if _is_stack(value):
        return list(np.moveaxis(value, axis, 0))
    # squeeze_me leaves a stack of rows or of columns as a matrix, and its delays as a 1-D array.
    squeezed = isinstance(value, np.ndarray) and isinstance(delays, np.ndarray) and delays.ndim == 1
    if squeezed and value.shape[1:] == delays.shape != (1,) and not value.flags.c_contiguous:
        return list(value.T)
    return value
