"""Make delay structs: `tds_create` and its relatives."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

import hifoo_tds as ht
from hifoo_tds import InputError

from .delay_struct import BLOCKS, DelayStruct, from_model, identity_like, make, set_terms, terms
from .inspection import tds_check_valid, tds_controller_check_valid
from .options import choice
from .outputs import outputs
from .structs import (
    as_cell,
    as_matrix,
    as_vector,
    dense,
    is_empty,
    is_nested,
    is_numeric,
    is_one_by_one,
    row,
    struct,
    unwrapped,
)

_SYSTEM = ("A", "B1", "C1", "D11")


@outputs("tds")
def tds_create(*arguments: Any) -> struct:
    """Make a delay struct from cells of matrices, each followed by its delays.

    ``tds_create(A, hA, B1, hB1, C1, hC1, D11, hD11, B2, hB2, C2, hC2, D12, hD12, D21, hD21, D22,
    hD22)``, or with ``E, hE`` first and ``"neutral"`` last. Trailing pairs are optional, and delays
    that are left out are zero. Only types are checked; see `tds_check_valid`.

    A cell is a list. A list of plain numbers that follows a cell is always its delays, so write a
    cell of scalars there as ``[np.array([[2.0]])]``, or as ``{2.0}`` if it holds only one.
    """
    if arguments and isinstance(arguments[-1], str):
        choice("neutral")(f"argument {len(arguments)}", arguments[-1])
        return _create(arguments[:-1], BLOCKS, tds_check_valid)
    return _create(arguments, BLOCKS[1:], tds_check_valid)


@outputs("K")
def tds_controller_create(*arguments: Any) -> struct:
    """Make a controller's struct from ``A, hA, B1, hB1, C1, hC1, D11, hD11``, as `tds_create` does.

    A static gain is ``tds_controller_create([], [], [], [D])``. The feedback is u = +K y.
    """
    return _create(arguments, _SYSTEM, tds_controller_check_valid)


@outputs("tds")
def tds_create_neutral(H: Any, hH: Any, *arguments: Any) -> struct:
    """Make ``x'(t) + sum H_k x'(t - hH_k) = sum A_k x(t - hA_k) + ...``.

    After ``H, hH`` come ``A, hA`` and optionally ``B, hB, C, hC, D, hD``.
    """
    tds = _create(arguments, _SYSTEM, tds_check_valid, first=3)
    matrices, delays = as_cell("H", H), as_vector("hH", hH)
    if len(matrices) != delays.size or (delays <= 0).any():
        raise InputError(f"hH: expected {len(matrices)} positive delay(s), found {delays}")
    set_terms(tds, "E", [*terms(tds, "E"), *zip(delays, matrices, strict=True)])
    tds_check_valid(tds)
    return tds


@outputs("tds")
def tds_create_ddae(E: Any, *arguments: Any) -> struct:
    """Make ``E x'(t) = sum A_k x(t - hA_k) + ...``, where the matrix `E` may be singular.

    After `E` come ``A, hA`` and optionally ``B, hB, C, hC, D, hD``. `E` may also be a cell of one
    matrix, as another system's field ``E`` is.
    """
    tds = _create(arguments, _SYSTEM, tds_check_valid, first=2)
    set_terms(tds, "E", [(0.0, matrix) for matrix in _lone_matrix(E)])
    tds_check_valid(tds)
    return tds


@outputs("tds")
def tds_create_qp(P: Any, delays: Any) -> struct:
    """Make a system whose characteristic function is ``sum_k P[k](s) exp(-s delays[k])``.

    `P` has a row of coefficients for each delay, highest power first.
    """
    quasi = _quasi_polynomial("P", P, delays)
    shortest = min((h for h, p in quasi.items() if p.any()), default=0.0)
    tds = from_model(ht.tf({shortest: 1}, quasi))
    return make({name: terms(tds, name) for name in ("E", "A")})


@outputs("tds")
def tds_create_tf(Pnum: Any, Pden: Any, delays: Any) -> struct:
    """Make a system whose transfer function is a ratio of quasi-polynomials with the same delays.

    `Pnum` and `Pden` have a row of coefficients for each delay, highest power first.
    """
    num, den = _quasi_polynomial("Pnum", Pnum, delays), _quasi_polynomial("Pden", Pden, delays)
    return from_model(ht.tf(num, den))


def _lone_matrix(E: Any) -> list[Any]:
    """A cell that holds the matrix `E`, or nothing for a system without states."""
    is_list = isinstance(E, list | tuple) and not is_empty(E)
    is_rows = is_list and not any(is_nested(item) or getattr(item, "ndim", 0) > 1 for item in E)
    cell = [as_matrix("E", E)] if is_rows else as_cell("E", E)
    if len(cell) > 1:
        raise InputError(
            f"E: expected one matrix, found a cell of {len(cell)}, as a neutral system has. Take "
            "E, A and hA from its to_ddae()"
        )
    return cell


def _quasi_polynomial(name: str, rows: Any, delays: Any) -> dict[float, np.ndarray]:
    coefficients, lags = dense(as_matrix(name, rows)), as_vector("delays", delays)
    if len(coefficients) != lags.size:
        raise InputError(
            f"{name}: expected {lags.size} row(s), one for each delay, found {len(coefficients)}"
        )
    return {float(h): coefficients[lags == h].sum(axis=0) for h in lags}


def _create(
    arguments: Sequence[Any], names: Sequence[str], check: Callable[[struct], None], first: int = 1
) -> struct:
    """Python's ``[]`` is both ``{}`` and ``[]``, so take the first reading that is valid."""
    readings = [_filled(fields) for fields in _readings(arguments, names, first)]
    if not arguments or not readings:
        raise InputError(
            f"expected 1 to {len(names)} cells ({', '.join(names)}), each with its delays or "
            f"without, found {len(arguments)} arguments"
        )
    for tds in readings if len(readings) > 1 else ():
        try:
            check(tds)
        except InputError:
            continue
        return tds
    return readings[0]


def _readings(
    arguments: Sequence[Any], names: Sequence[str], position: int, states: int | None = None
) -> Iterator[struct]:
    """Each way to share `arguments` among the blocks `names`, the likeliest first."""
    if not arguments:
        yield struct()
    if not arguments or not names:
        return
    name = names[0]
    cell = as_cell(f"argument {position} ({name})", arguments[0], states if "B" in name else None)
    states = cell[0].shape[0] if name == "A" and cell else states
    for used, delays in _delays(f"h{name}", len(cell), *arguments[1:2]):
        for rest in _readings(arguments[used:], names[1:], position + used, states):
            yield struct({name: cell, f"h{name}": row(delays)}, **rest)


def _delays(name: str, count: int, *following: Any) -> list[tuple[int, np.ndarray]]:
    """How many arguments a cell of `count` matrices may use up, and its delays in each case."""
    left_out = (1, np.zeros(count))
    if not following or isinstance(value := following[0], dict | set):
        return [left_out]
    if is_empty(value):
        return [left_out] if count else [(2, np.zeros(0)), left_out]
    if not count or is_nested(value):
        return [left_out]
    if is_numeric(value) and sum(length > 1 for length in np.shape(unwrapped(value))) <= 1:
        return [(2, as_vector(name, value))]
    if isinstance(value, list | tuple) and all(map(is_one_by_one, value)):
        return [left_out, (2, as_vector(name, value))]
    return [left_out]


def _filled(fields: struct) -> struct:
    tds = DelayStruct(make({}) | fields)
    if tds.A and "E" not in fields:
        set_terms(tds, "E", [(0.0, identity_like(tds.A[0]))])
    return tds
