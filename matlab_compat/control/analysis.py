"""`norm` and `minreal`."""

import math
from typing import Any

import numpy as np

import hifoo_tds as ht
from hifoo_tds import InputError

from ..generalized import labels_of
from ..operand import blocks_in, current_system
from ..options import as_text, finite_positive, warn
from ..structs import dense, describe, is_empty, is_numeric
from .algebra import combined
from .rational import tf, zpk

_NORM_TOL, _FINEST_TOL = 1e-6, 1e-12  # The default of `hinfnorm`, and what rounding allows.


def norm(model: Any, kind: Any = 2, tol: Any = None, *, nargout: int = 1) -> Any:
    """Return the H2 norm, or with ``norm(model, inf)`` the peak gain.

    Parameters
    ----------
    model : model or numbers
        Blocks are taken at their current values. Numbers get a vector's or a matrix's norm.
    kind : {2, inf, "inf"}
    tol : float, optional
        The relative accuracy of the peak gain, which is at least 1e-6.
    nargout : {1, 2}
        With 2, the peak gain is followed by its frequency.

    Returns
    -------
    float, or two of them

    Warns
    -----
    UserWarning
        If the model is not stable. As in MATLAB, its peak gain is returned all the same.
    """
    kind = math.inf if (as_text(kind) or "").lower() == "inf" else kind
    if nargout not in ((1, 2) if kind == math.inf and not is_numeric(model) else (1,)):
        raise InputError(f"nargout: expected 1, or 2 for a model's peak gain, found {nargout!r}")
    if is_numeric(model):
        array = np.atleast_1d(np.squeeze(dense(model)))
        return float(np.linalg.norm(array, None if kind == "fro" else kind))
    if kind not in (2, math.inf):
        raise InputError(f"norm: expected 2 or inf for a model, found {describe(kind)}")
    system = current_system(model)
    if kind == 2:
        return ht.h2norm(system)
    tol = _NORM_TOL if is_empty(tol) else min(finite_positive("tol", tol), _NORM_TOL)
    peak = ht.hinfnorm(system, tol=max(tol, _FINEST_TOL), check_stability=False)
    if not (verdict := ht.stability(system)):
        warn(f"norm: this is only a peak gain, and no H-infinity norm: {verdict.reason}")
    return peak.value if nargout == 1 else (peak.value, peak.frequency)


def minreal(model: Any, tol: Any = None, verbose: Any = False) -> Any:
    """Remove the modes that cancel, as `hifoo_tds.minreal` does.

    Parameters
    ----------
    model : model
        One with blocks is returned as it is, with a warning.
    tol : float, optional
        The relative change that is allowed in the frequency response.
    verbose : bool
        Print how many states were removed.

    Returns
    -------
    model
    """
    if blocks_in(model):
        warn(
            "minreal: a model with blocks is left as it is, since what cancels depends on their "
            "values. For their current values, write minreal(ss(model))"
        )
        return combined(ht.series, [model], labels_of(model))
    system = current_system(model)
    options = {} if is_empty(tol) else {"tol": finite_positive("tol", tol)}
    reduced = ht.minreal(system, **options)
    if verbose:
        print(f"{system.nstates - reduced.nstates} state(s) removed.")
    return like(model, reduced)


def like(model: Any, system: Any) -> Any:
    """`system` with the names of `model`, and as a ``tf`` or a ``zpk`` if that is one."""
    result = combined(ht.series, [system], labels_of(model))
    convert = {"tf": tf, "pid": tf, "zpk": zpk}.get(getattr(model, "classname", ""))
    return convert(result) if convert else result
