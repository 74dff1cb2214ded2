"""`tds_hinfn`."""

from typing import Any

import numpy as np

import hifoo_tds as ht
from hifoo_tds import io

from . import options as check
from .delay_struct import is_invertible
from .options import Table, read_options, warn
from .outputs import outputs
from .structs import as_struct, as_vector, struct

NORM_OPTIONS: Table = {
    "N": (20, check.scalar("an integer above 1", lambda x: x > 1 and x.is_integer(), int)),
    "tol": (1e-3, check.finite_positive),
    "winits": ((), as_vector),
    "resError": (1e-6, check.positive),
    "relError": (5e-2, check.positive),
}
_INTERNAL: Table = dict.fromkeys(("optimization", "dinf", "mCL"), (None, check.anything))


@outputs("ninf", "wpeak", "upeak", "vpeak", "hDinf", "warninfo")
def tds_hinfn(tds: Any, options: Any = None) -> tuple[Any, ...]:
    """Return the strong H-infinity norm from w to z.

    For a system that is not stable it warns, and returns the peak gain on the imaginary axis.

    Parameters
    ----------
    tds : struct
    options : struct, optional
        ``winits`` and ``tol``, at the top level or under ``noptions``.

    Returns
    -------
    ninf, wpeak
        The norm and its frequency, which is inf if the high-frequency part wins.
    upeak, vpeak
        The left and right singular vectors there. NaN at inf, unless the response has a limit.
    hDinf
        The strong norm of the high-frequency part.
    warninfo : struct
        ``lower`` and ``upper`` bound `ninf`; ``stable`` and ``notes`` say what was established.
    """
    fields = as_struct("options", options)
    nested = read_options("options.noptions", fields.pop("noptions", None), NORM_OPTIONS)
    table = {name: (nested[name], read) for name, (_, read) in NORM_OPTIONS.items()}
    chosen = read_options("options", fields, {**table, **_INTERNAL, "noptions": _INTERNAL["mCL"]})
    system = io.as_system(tds)
    verdict = ht.stability(system)
    if not verdict:
        warn(f"tds_hinfn: the value is a peak gain and no norm, since the system is {verdict}")
    norm = ht.hinfnorm(
        system, tol=norm_tolerance(chosen.tol), check_stability=False, frequencies=chosen.winits
    )
    info = struct(lower=norm.lower, upper=norm.upper, stable=bool(verdict), notes=list(norm.notes))
    vectors = _singular_vectors(system, norm.frequency)
    return norm.value, norm.frequency, *vectors, norm.asymptotic_gain, info


def norm_tolerance(tol: float) -> float:
    """The toolbox's `tol` is that of a prediction, which it then corrects; so it only tightens."""
    return float(np.clip(tol, 1e-12, 1e-6))


def _singular_vectors(system: ht.System, frequency: float) -> tuple[np.ndarray, np.ndarray]:
    gain = np.full(system.D.shape, np.nan)
    if np.isfinite(frequency):
        gain = system.response(frequency)[0]
    elif not system.D.max_delay and (not system.nstates or is_invertible(system.E)):
        gain = system.D.undelayed
    if not np.isfinite(gain).all():
        return np.full((system.noutputs, 1), np.nan), np.full((system.ninputs, 1), np.nan)
    U, _, Vh = np.linalg.svd(gain)
    return U[:, :1], Vh[:1].conj().T
