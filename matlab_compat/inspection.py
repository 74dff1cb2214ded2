"""Check, describe, tidy and evaluate delay structs."""

from typing import Any

import numpy as np

from hifoo_tds import InputError, io

from .delay_struct import (
    BLOCKS,
    FIELDS,
    checked_plant,
    identity_like,
    is_invertible,
    listed_cells,
    merged,
    read,
    set_terms,
    terms,
)
from .outputs import outputs
from .structs import dense, describe, is_numeric, nearest, struct

_CHANNELS = BLOCKS[2:]


@outputs()
def tds_check_valid(tds: Any) -> None:
    """Raise `InputError` unless `tds` has exactly the 20 fields, with sizes and delays that fit."""
    fields = listed_cells(tds)
    for name in fields:
        if name not in FIELDS:
            raise InputError(f"{name}: a delay struct has no such field{nearest(name, FIELDS)}")
    for name in FIELDS:
        if name not in fields:
            raise InputError(f"{name}: expected this field in a delay struct, found none")
    checked_plant(fields)


@outputs()
def tds_controller_check_valid(K: Any) -> None:
    """As `tds_check_valid`; also, `E` must be the identity and the second channel empty."""
    tds_check_valid(K)
    fields = read(K)
    for name in BLOCKS[5:]:
        if fields[name]:
            raise InputError(f"{name}: expected an empty cell in a controller, found matrices")
    for delay, E in terms(fields, "E"):
        if delay or len(fields.E) > 1 or abs(E - identity_like(E)).sum():
            raise InputError(
                "E: expected one undelayed identity in a controller, found other terms"
            )


@outputs()
def tds_assert_properties(tds: Any, *properties: str) -> None:
    """Raise `InputError` unless `tds` has each of `properties`.

    They are ``"lti"`` (valid), ``"neutral"`` (the undelayed E is invertible), ``"retarded"`` (and E
    has no delays), ``"SISO"``, ``"delay-free IO"``, and ``"delay-free X"`` for a block X.
    """
    plant = checked_plant(read(tds))
    regular = not plant.nstates or is_invertible(plant.E)
    holds = {f"delay-free {name}": not getattr(plant, name).max_delay for name in BLOCKS}
    holds |= {"lti": True, "neutral": regular, "retarded": regular and holds["delay-free E"]}
    holds["delay-free IO"] = all(holds[f"delay-free {name}"] for name in _CHANNELS)
    holds["SISO"] = plant.D11.shape == (1, 1)
    lowered = {name.lower(): value for name, value in holds.items()}
    for name in properties:
        if str(name).lower() not in lowered:
            raise InputError(f"{name!r} is not a known property{nearest(name, holds)}")
        if not lowered[name.lower()]:
            raise InputError(f"tds: expected a system that is {name}, found one that is not")


@outputs("md")
def tds_metadata(tds: Any) -> struct:
    """Return the sizes ``nE nA nB1 nB2 nC1 nC2`` and the numbers of terms ``mE mA mB1 ...``."""
    fields = read(tds)
    plant = checked_plant(fields)
    (nz, nw), n = plant.D11.shape, plant.nstates
    sizes = struct(nE=n, nA=n, nB1=nw, nB2=plant.ncon, nC1=nz, nC2=plant.nmeas)
    return struct(
        sizes | {f"m{name}": len(fields[name]) for name in ("E", "A", *sorted(_CHANNELS))}
    )


@outputs("tds")
def tds_sort(tds: Any) -> struct:
    """Return `tds` with the terms of each block in ascending order of delay."""
    result = read(tds)
    for name in BLOCKS:
        set_terms(result, name, sorted(terms(result, name), key=lambda pair: pair[0]))
    return result


@outputs("tds")
def tds_compress(tds: Any) -> struct:
    """Return `tds` with the terms of equal delay summed, in ascending order of delay."""
    result = read(tds)
    for name in BLOCKS:
        set_terms(result, name, merged(terms(result, name)))
    return result


@outputs("tds")
def tds_normalize(tds: Any) -> struct:
    """Return `tds` with E, A, B1 and B2 divided from the left by the undelayed E."""
    result = read(tds)
    if not result.E:
        return result
    E = merged(terms(result, "E"))
    if not is_invertible(E):
        raise InputError("E: expected an invertible undelayed term, found a singular one")
    if not abs(E[0][1] - identity_like(E[0][1])).sum():  # Sparse matrices then stay sparse.
        return result
    lead = dense(E[0][1])
    for name in ("E", "A", "B1", "B2"):
        pairs = [(h, dense(matrix)) for h, matrix in terms(result, name)]
        divided = [
            # Exactly the identity, or the result would count as a descriptor system.
            (h, np.eye(len(lead)) if np.array_equal(M, lead) else np.linalg.solve(lead, M))
            for h, M in pairs
        ]
        set_terms(result, name, divided)
    return result


@outputs("H")
def tds_evaltf(tds: Any, s: Any, md: Any = None) -> np.ndarray:
    """Return the transfer function from w to z at the complex points `s`.

    The result is ``nC1 x nB1 x numel(s)``, and as in MATLAB a matrix if there is one point. The
    metadata `md` are not needed.
    """
    if not is_numeric(s):
        raise InputError(f"s: expected complex numbers, found {describe(s)}")
    values = io.as_system(tds)(np.ravel(s, order="F"))
    return values[0] if len(values) == 1 else np.moveaxis(values, 0, -1)
