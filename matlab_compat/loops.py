"""Open and closed loops as delay differential algebraic equations, in the toolbox's layouts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from hifoo_tds import InputError

from .delay_struct import DelayStruct, checked_plant, make, merged, read, read_controller, terms
from .descriptor import Terms
from .inspection import tds_metadata
from .outputs import outputs
from .structs import as_struct, struct

Entries = Mapping[tuple[str, str], Terms]  # (equation, variable) -> its terms


@outputs("ddae", "mCL")
def tds_createCL(G: Any, K: Any, mG: Any = None, mK: Any = None) -> tuple[struct, struct]:
    """Close the loop ``u = K y`` as a descriptor system in the variables (x, xK, y, u, z, w).

    The metadata `mG` and `mK` are not needed.

    Returns
    -------
    ddae : struct
        With sorted, distinct delays, all in E and A. B1 and C1 select w and z.
    mCL : struct
        The metadata of `ddae`, and in ``plant`` what `tds_updateCL` needs.
    """
    plant = read(G)
    ddae = _descriptor(plant, K)
    return ddae, struct(tds_metadata(ddae), plant=plant)


@outputs("ddae")
def tds_updateCL(ddae: Any, K: Any, mCL: Any) -> struct:
    """Return the closed loop `ddae` of `tds_createCL` with the controller `K` in it instead."""
    plant = as_struct("mCL", mCL).get("plant")
    if plant is None:
        raise InputError("mCL: expected the second output of this package's tds_createCL")
    return _descriptor(read(plant), K)


@outputs("ddae", "md")
def tds2ddae(tds: Any, md: Any = None) -> tuple[struct, struct]:
    """Return the open loop as a descriptor system in the variables (x, z, w), and its metadata."""
    ddae = _descriptor(_renamed(read(tds), {"B1": "B1", "C1": "C1", "D11": "D11"}), make({}))
    return ddae, tds_metadata(ddae)


@outputs("tds")
def closedloop(tds: Any, controller: Any) -> struct:
    """Close the loop of the stabilisation functions, which take u and y from B1, C1 and D11.

    The result is a descriptor system in (x, xK, y, u). Its extra fields ``hD``, ``D`` and ``Dc``
    are empty, since the root functions here need none of them.
    """
    ddae = _descriptor(control_channel(tds), controller)
    return DelayStruct(ddae, hD=np.zeros((0, 0)), D=[], Dc=np.zeros((0, 0)))


def control_channel(tds: Any) -> struct:
    """The plant without w and z whose u and y are the first channel of `tds`."""
    fields = read(tds)
    if not fields.B1 or not fields.C1:
        raise InputError("tds: expected the control input in B1 and the measurement in C1")
    return _renamed(fields, {"B2": "B1", "C2": "C1", "D22": "D11"})


def _renamed(tds: struct, sources: Mapping[str, str]) -> struct:
    return make({new: terms(tds, old) for new, old in {"E": "E", "A": "A", **sources}.items()})


def _descriptor(G: struct, feedback: Any) -> struct:
    plant = checked_plant(G)
    K = read_controller(feedback, plant)
    controller = checked_plant(K)
    if controller.D11.shape != plant.D22.shape[::-1]:
        raise InputError(
            f"controller: expected {plant.nmeas} input(s) and {plant.ncon} output(s), "
            "found {1} and {0}".format(*controller.D11.shape)
        )
    counts = (plant.nstates, controller.nstates, *plant.D22.shape, *plant.D11.shape)
    sizes = dict(zip(("x", "xK", "y", "u", "z", "w"), counts, strict=True))
    keep_sparse = any(map(sparse.issparse, G.A))

    def unit(name: str, sign: float) -> Terms:
        return [(0.0, sign * sparse.eye_array(sizes[name]))]

    def placed(entries: Entries, rows: Mapping[str, int], columns: Mapping[str, int]) -> Terms:
        top = dict(zip(rows, np.cumsum([0, *rows.values()]), strict=False))
        left = dict(zip(columns, np.cumsum([0, *columns.values()]), strict=False))
        shape = (sum(rows.values()), sum(columns.values()))
        pairs = []
        for (equation, variable), block in entries.items():
            for delay, matrix in block if all(shape) else ():
                part = sparse.coo_array(matrix)
                at = (part.row + top[equation], part.col + left[variable])
                pairs.append((delay, sparse.csr_array((part.data, at), shape)))
        return [(h, matrix if keep_sparse else matrix.toarray()) for h, matrix in merged(pairs)]

    of_plant = {"x": ("A", "B1", "B2"), "z": ("C1", "D11", "D12"), "y": ("C2", "D21", "D22")}
    of_controller = {"xK": ("A", "B1"), "u": ("C1", "D11")}
    A = {(name, name): unit(name, -1.0) for name in "yuzw"}
    for tds, layout, variables in ((G, of_plant, "xwu"), (K, of_controller, ("xK", "y"))):
        for equation, names in layout.items():
            A |= {(equation, v): terms(tds, name) for v, name in zip(variables, names, strict=True)}
    E = {("x", "x"): terms(G, "E"), ("xK", "xK"): terms(K, "E"), ("w", "w"): unit("w", 0.0)}
    return make(
        {
            "E": placed(E, sizes, sizes),
            "A": placed(A, sizes, sizes),
            "B1": placed({("w", "w"): unit("w", 1.0)}, sizes, {"w": sizes["w"]}),
            "C1": placed({("z", "z"): unit("z", 1.0)}, {"z": sizes["z"]}, sizes),
        }
    )
