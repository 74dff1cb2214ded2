"""The delay toolbox's struct of 20 fields, to and from the models of `hifoo_tds`."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

import hifoo_tds as ht
from hifoo_tds import InputError, io

from .descriptor import Terms, algebraic_part, left_null_space, without_delayed_derivatives
from .structs import (
    as_matrix,
    as_struct,
    as_vector,
    dense,
    describe,
    is_empty,
    is_numeric,
    is_struct,
    row,
    struct,
)

BLOCKS = ("E", "A", "B1", "C1", "D11", "B2", "C2", "D12", "D21", "D22")
FIELDS = tuple(field for block in BLOCKS for field in (block, f"h{block}"))
SYSTEM_BLOCKS = {"E": "E", "A": "A", "B1": "B", "C1": "C", "D11": "D"}  # The names in ht.System.


class DelayStruct(struct):
    """The 20 fields, with what TDS-CONTROL's objects offer besides. That is no further field."""

    @property
    def uE(self) -> np.ndarray:
        """An orthonormal basis of E's left null space: a column for each algebraic equation."""
        return left_null_space(merged(terms(read(self), "E")))

    def to_ddae(self) -> "DelayStruct":
        """Return the same system with one undelayed E. A neutral one gains algebraic equations."""
        fields = read(self)
        blocks = {name: terms(fields, name) for name in BLOCKS}
        if not any(delay for delay, _ in blocks["E"]):
            return make(blocks | {"E": merged(blocks["E"])})
        extended = without_delayed_derivatives(blocks)
        return make(extended | {"A": merged(extended["A"])})

    def get_delay_difference_equation(self) -> "DelayStruct":
        """Return ``0 = sum A_k x(t - hA_k)``, whose roots the system's chains of roots approach.

        It has no states if the system is retarded.
        """
        E = merged(terms(read(self), "E"))
        if len(E) > 1 and is_invertible(E):
            A = E
        else:
            ddae = self.to_ddae()
            A = algebraic_part(ddae.E[0], merged(terms(ddae, "A"))) if E else []
        return make({"E": [(0.0, np.zeros(A[0][1].shape))], "A": A} if A else {})

    def copy(self) -> "DelayStruct":
        """Return a shallow copy. Unlike in MATLAB, assignment does not copy."""
        return DelayStruct(self)


def make(blocks: Mapping[str, Iterable[tuple[float, Any]]]) -> DelayStruct:
    """The struct that holds copies of these terms, and nothing in its other fields."""
    tds = DelayStruct()
    for name in BLOCKS:
        set_terms(tds, name, blocks.get(name, ()))
    return tds


def terms(tds: struct, name: str) -> Terms:
    """The terms of one block of a valid struct, in their order."""
    matrices = [as_matrix(name, matrix) for matrix in tds[name]]
    return list(zip(as_vector(f"h{name}", tds[f"h{name}"]).tolist(), matrices, strict=True))


def set_terms(tds: struct, name: str, pairs: Iterable[tuple[float, Any]]) -> None:
    """Replace one block."""
    listed = list(pairs)
    tds[name] = [matrix.copy() for _, matrix in listed]
    tds[f"h{name}"] = row([delay for delay, _ in listed])


def merged(pairs: Iterable[tuple[float, Any]]) -> Terms:
    """Sum the terms of equal delay, and sort them. Zero terms stay."""
    sums: dict[float, Any] = {}
    for delay, matrix in pairs:
        sums[delay] = sums[delay] + matrix if delay in sums else matrix
    return sorted(sums.items(), key=lambda pair: pair[0])


def identity_like(matrix: Any) -> Any:
    """The identity with as many rows as `matrix`, and sparse if that is."""
    n = matrix.shape[0]
    return sparse.eye_array(n, format="csr") if sparse.issparse(matrix) else np.eye(n)


def is_invertible(pairs: Iterable[tuple[float, Any]]) -> bool:
    """Whether the undelayed term among distinct delays is. A diagonal one may be large."""
    matrix = dict(pairs).get(0.0)
    if matrix is None:
        return False
    entries = sparse.coo_array(matrix)
    if (entries.row == entries.col).all():
        return bool(matrix.diagonal().all())
    return bool(np.linalg.matrix_rank(dense(matrix)) == matrix.shape[0])


def from_model(model: ht.System | ht.Plant) -> struct:
    """The struct of a plant, or of a system as its channel from w to z."""
    names = SYSTEM_BLOCKS if isinstance(model, ht.System) else {name: name for name in BLOCKS}
    blocks = {}
    for name, attribute in names.items():
        block = getattr(model, attribute)
        # A zero term keeps the sizes, which a feedthrough need not do if there are states.
        needed = all(block.shape) and not (name.startswith("D") and model.nstates)
        blocks[name] = list(block) or ([(0.0, np.zeros(block.shape))] if needed else [])
    return make(blocks)


def checked_plant(tds: struct) -> ht.Plant:
    """The plant in the 20 fields of `tds`, by the toolbox's strict rules."""
    for name in BLOCKS:
        cell = tds[name]
        if not isinstance(cell, list | tuple) or not all(map(is_numeric, cell)):
            raise InputError(
                f"{name}: expected a cell (a list) of matrices, found {describe(cell)}"
            )
        count = as_vector(f"h{name}", tds[f"h{name}"]).size
        if count != len(cell):
            raise InputError(
                f"h{name}: expected {len(cell)} delay(s), one for each matrix in {name}, "
                f"found {count}"
            )
    if tds.A and not tds.E:
        raise InputError("E: expected at least one matrix, since there is an A, found none")
    fields = make({name: terms(tds, name) for name in BLOCKS})
    plant = ht.Plant(**fields)
    for name in BLOCKS:
        rows, columns = getattr(plant, name).shape
        for matrix in fields[name]:
            if matrix.shape != (rows, columns) and (rows * columns or matrix.size):
                found = " x ".join(map(str, matrix.shape))
                raise InputError(f"{name}: expected {rows} x {columns} matrices, found {found}")
    return plant


def read(value: Any) -> struct:
    """A valid delay struct of any model. One that is valid already keeps its terms and extras."""
    if tds := _if_valid(value):
        return tds
    if isinstance(value, ht.Plant) or has_second_channel(value):
        return from_model(io.as_plant(value))
    return from_model(io.as_system(value))


def read_controller(value: Any, plant: ht.Plant) -> struct:
    """As `read`, for a controller of `plant`."""
    return _if_valid(value) or from_model(io.as_controller(value, plant).system)


def listed_cells(value: Any) -> struct:
    """A copy of the struct `value` in which SciPy's cells, which are object arrays, are lists."""
    fields = as_struct("tds", value)
    for name, cell in fields.items():
        if isinstance(cell, np.ndarray) and cell.dtype == object:
            fields[name] = list(cell.flat)
    return fields


def _if_valid(value: Any) -> struct | None:
    if not is_struct(value) or not set(FIELDS) <= set(tds := listed_cells(value)):
        return None
    try:
        checked_plant(tds)
    except InputError:  # Perhaps squeezed. If it is wrong, the general reader says why.
        return None
    return DelayStruct(tds | make({name: terms(tds, name) for name in BLOCKS}))


def has_second_channel(value: Any) -> bool:
    """Whether a model says by itself which signals are its controls and measurements."""
    if isinstance(value, io.MatlabObject):
        return "U2" in value.properties.get("InputGroup", {})
    fields = struct(value) if is_struct(value) else {}
    given = {name.upper() for name, field in fields.items() if not is_empty(field)}
    return bool(given & {"B2", "C2"}) or {"B1", "B"} <= given
