"""Characteristic roots, under the names of both delay toolboxes."""

from typing import Any

import numpy as np

import hifoo_tds as ht
from hifoo_tds import InputError, io

from . import options as check
from .delay_struct import from_model, set_terms, terms
from .options import Table, make_options, read_options
from .outputs import outputs
from .structs import as_vector, is_struct, struct

_REGION: Table = {
    "max_size_eigenvalue_problem": (1000, check.positive),
    "newton_max_iterations": (20, check.count),
    "root_accuracy": (1e-8, check.positive),
}
_HALF_PLANE: Table = {
    "minimal_real_part": (None, check.number),
    **_REGION,
    "commensurate_basic_delay": (None, check.positive),
    "number_grid_points_p": (20, check.positive_count),
    "new_basic_delay_q": (100, check.positive),
}
_ANY: Table = {**_HALF_PLANE, "fixN": (0, check.count)}
_CONTROL: Table = {"max_size_evp": (None, check.positive), "quiet": (None, check.flag)}
_GAMMA: Table = dict.fromkeys(("quiet", "Ntheta", "correction"), (None, check.count))


@outputs("options")
def tdsrootsoptions(*pairs: Any, **fields: Any) -> struct:
    """Return the options of the half-plane root functions, with any given ones filled in.

    Only ``minimal_real_part`` has an effect. Its default ``[]`` means -1 / (longest delay).
    """
    return make_options(_HALF_PLANE, pairs, fields)


@outputs("options")
def tdsrootsoptions1(*pairs: Any, **fields: Any) -> struct:
    """Return the options of `tds_region_roots`, none of which has an effect here."""
    return make_options(_REGION, pairs, fields)


@outputs("options")
def tds_roots_options(*pairs: Any, **fields: Any) -> struct:
    """Return the options of `tds_roots`, none of which has an effect here."""
    return make_options(_CONTROL, pairs, fields)


@outputs("options")
def tds_gamma_r_options(*pairs: Any, **fields: Any) -> struct:
    """Return the options of `tds_gamma_r`, none of which has an effect here."""
    return make_options(_GAMMA, pairs, fields)


@outputs("eigenvalues", "N", "size_eigenvalue_problem")
def tds_characteristic_roots(tds: Any, options: Any = None) -> tuple[struct, int, int]:
    """Return all roots to the right of ``options.minimal_real_part``.

    Returns
    -------
    eigenvalues : struct
        The columns ``l0`` (from the discretisation) and ``l1`` (corrected), rightmost first.
    N, size_eigenvalue_problem : int
        The number of collocation points, and the size of the eigenvalue problem.
    """
    return _described(_half_plane(_system(tds), options))


tds_charateristic_roots = tds_characteristic_roots  # The toolbox's own spelling.


@outputs("eigenvalues", "N", "size_eigenvalue_problem")
def tds_region_roots(tds: Any, region: Any, options: Any = None) -> tuple[struct, int, int]:
    """Return all roots in ``region = [remin, remax, immin, immax]``.

    The outputs are those of `tds_characteristic_roots`.
    """
    read_options("options", options, _ANY)
    return _described(ht.find_roots(_system(tds), region=as_vector("region", region).tolist()))


@outputs("eigenvalues")
def compute_roots_DDAE(tds: Any, options: Any = None) -> struct:
    """Return the roots as `tds_characteristic_roots` does, or the rightmost if there are none."""
    system = _system(tds)
    found = _half_plane(system, options)
    if not found.values.size:
        found = ht.find_roots(system)  # Its own line takes in the rightmost root.
        l1 = found.values[found.values.real == found.values.real[:1]]
        return struct(l0=found.estimates[: l1.size, None], l1=l1[:, None])
    return _described(found)[0]


@outputs("l")
def tds_roots(tds: Any, r: Any, options: Any = None) -> np.ndarray:
    """Return the roots with real part `r` or more, or in ``r = [remin, remax, immin, immax]``.

    They form a column, rightmost first.
    """
    read_options("options", options, _CONTROL)
    edges = as_vector("r", r).tolist()
    if len(edges) not in (1, 4):
        raise InputError(f"r: expected a number or [remin, remax, immin, immax], found {edges}")
    system = _system(tds)
    found = ht.roots(system, edges[0]) if len(edges) == 1 else ht.roots(system, region=edges)
    return found[:, None]


@outputs("gamma")
def tds_gamma_r(tds: Any, r: Any, options: Any = None) -> float:
    """Return the difference equation's spectral radius on ``Re s = r``, at the worst phases.

    The system can be strongly stable only if this is below 1 for ``r = 0``.
    """
    read_options("options", options, _GAMMA)
    shift, scaled = check.number("r", r), from_model(_system(tds))
    for name in ("E", "A"):
        set_terms(scaled, name, [(h, M * np.exp(-shift * h)) for h, M in terms(scaled, name)])
    return ht.stability(scaled).difference_radius


def _system(tds: Any) -> ht.System:
    """Leave out what the original `closedloop` adds, whose ``D`` is no block of the system."""
    if is_struct(tds) and {"hD", "D11"} <= set(fields := struct(tds)):
        tds = {name: value for name, value in fields.items() if name not in ("hD", "D", "Dc")}
    return io.as_system(tds)


def _half_plane(system: ht.System, options: Any) -> Any:
    line = read_options("options", options, _ANY).minimal_real_part
    if line is not None:
        return ht.find_roots(system, line)
    longest = max(system.A.max_delay, system.E.max_delay)
    try:
        return ht.find_roots(system, -1 / longest if longest else -np.inf)
    except InputError:  # A chain of roots lies to the right of the toolbox's default line.
        return ht.find_roots(system)


def _described(found: Any) -> tuple[struct, int, int]:
    return struct(l0=found.estimates[:, None], l1=found.values[:, None]), found.points, found.size
