"""Norms and stability of large sparse systems, and what they do and do not guarantee."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...model.errors import AccuracyWarning, InputError
from ...model.plant import Plant
from ...model.system import System
from ..forms.scales import frequency_range
from ..forms.semi_explicit import normalized_form
from ..norms.hinf import Norm, check_signals, checked_norm
from ..spectrum.roots import Roots, find_roots
from ..spectrum.stability import Stability, stability
from .projection import Projection, is_large, project, refine_root


def caveat(system: System, projection: Projection) -> str:
    """Say what holds for a result that rests on a projection."""
    root = "is" if projection.confirmed else "could NOT be shown to be"
    return (
        f"with {system.nstates} sparse states there is no upper bound and no root count: the "
        f"result rests on a projection to {projection.system.nstates} states, whose response "
        f"agrees to {projection.error:.1e} at test frequencies and whose rightmost root {root} a "
        "root of the full system"
    )


def tractable(system: System) -> System:
    """Return the system, or its projection with a warning if it is large."""
    if not is_large(system):
        return system
    projection = project(system)
    warnings.warn(caveat(system, projection), AccuracyWarning, stacklevel=3)
    return projection.system


def tractable_plant(plant: Plant) -> Plant:
    """Do the same for a plant."""
    if not is_large(plant.open_loop):
        return plant
    return Plant.from_system(tractable(plant.system), plant.nmeas, plant.ncon)


def large_stability(system: System) -> Stability:
    """Return the projection's verdict, which says that it is no more than that."""
    verdict = stability(tractable(system))
    return replace(verdict, reason=f"judged on a projection only, in which {verdict.reason}")


def large_roots(system: System, min_real: float | None, *, region: Sequence[float] | None) -> Roots:
    """Return those roots of the projection that are roots of the system. Some may be missing."""
    projection = project(system)
    found = find_roots(projection.system, min_real, region=region)
    estimates = found.values
    refined = np.array([refine_root(system, s) for s in estimates], complex)
    scale = frequency_range(projection.system)[0]
    kept = abs(refined - estimates) <= 1e-4 * (abs(estimates) + scale)
    message = f"roots may be missing: {caveat(system, projection)}"
    warnings.warn(message, AccuracyWarning, stacklevel=3)
    return replace(found, values=refined[kept], complete=False)


def large_hinfnorm(system: System, method: str, check_stability: bool) -> Norm:
    """Return the norm, with a warning that says what it rests on."""
    if method != "bracket":
        raise InputError(f'method: expected "bracket" for a large sparse system, found {method!r}')
    check_signals(system)
    norm = large_norm(system, project(system), check_stability)
    warnings.warn("; ".join(norm.notes), AccuracyWarning, stacklevel=3)
    return norm


def large_norm(system: System, projection: Projection, check_stability: bool) -> Norm:
    """Locate the peaks on the projection, and measure them on the system itself."""
    form = normalized_form(projection.system)
    verdict = stability(form) if check_stability else None
    norm = checked_norm(form, verdict, 1e-3, np.zeros(0))
    unbounded = replace(norm, upper=np.inf, closed=False, notes=(caveat(system, projection),))
    if norm.value == np.inf:
        lower = norm.lower if projection.confirmed else 0.0
        return replace(unbounded, lower=lower, notes=(*norm.notes, *unbounded.notes))
    peaks = np.append(norm.peaks, 0.0)
    gains = np.linalg.norm(np.nan_to_num(system.response(peaks)), 2, axis=(1, 2))
    gain, w = float(gains.max()), float(peaks[gains.argmax()])
    value, frequency = (gain, w) if gain >= norm.asymptotic_gain else (norm.asymptotic_gain, np.inf)
    # The two computations of the peak differ by about their rounding errors.
    lower = value - abs(gain - norm.peak_gain) - 1e-9 * value
    return replace(
        unbounded, value=value, frequency=frequency, lower=lower, peak_gain=gain, peak_frequency=w
    )
