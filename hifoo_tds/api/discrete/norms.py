"""The norms of a discrete-time system, from those of its image."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...analysis.forms.limits import EPS
from ...analysis.norms import h2, hinf
from ...analysis.norms.hinf import Norm
from ...model.blocks import real_array
from ...model.discrete import bilinear
from ...model.discrete.delays import without_dead_times
from ...model.discrete.system import DiscreteSystem
from ...model.errors import collected_doubts, warn_of_doubt
from ...model.system import System
from .images import exact_image, reduced
from .poles import stability
from .wording import in_discrete_terms


def hinfnorm(
    system: DiscreteSystem, *, check_stability: bool, frequencies: ArrayLike, **options: Any
) -> Norm:
    """Return the peak gain up to the Nyquist frequency; see `hifoo_tds.hinfnorm`."""
    hinf.check_signals(system.in_z)
    guesses = bilinear.image_frequencies(real_array("frequencies", frequencies), system.dt)
    hinf.hinfnorm(System(D=1), **options)  # Refuses bad options, even if the verdict ends it.
    verdict = stability(system)
    if check_stability and not verdict:
        sure, notes = verdict.verdict == "unstable", (f"the system is {verdict}",)
        lower = np.inf if sure else 0.0
        return Norm(np.inf, np.nan, lower, np.inf, sure, stability=verdict, notes=notes)

    core = without_dead_times(system)
    core = core if verdict else reduced(core)[0]  # A zero may cancel a pole on the circle.
    try:
        image = exact_image(core)
    except bilinear.NoImageError:
        notes = ("a root lies at z = -1, to within rounding",)
        norm = Norm(np.inf, np.pi / system.dt, 0.0, np.inf, False, notes=notes)
    else:
        with collected_doubts():
            norm = hinf.hinfnorm(image, check_stability=False, frequencies=guesses, **options)
        norm = _with_rounding(_unwarped(norm, system.dt), core, options["tol"])
    if not norm.closed:
        warn_of_doubt("; ".join(norm.notes), stacklevel=3)
    return replace(norm, stability=verdict if check_stability else None)


def h2norm(system: DiscreteSystem) -> float:
    """Return the root of the sum of squares of the response to a unit pulse."""
    hinf.check_signals(system.in_z)
    if not stability(system):
        return np.inf
    image = bilinear.image(without_dead_times(system))
    return h2.h2norm(bilinear.energy_image(image, system.dt, system.ninputs, system.noutputs))


def _unwarped(norm: Norm, dt: float) -> Norm:
    """An image's limit at high frequency is an ordinary gain, at the Nyquist frequency."""
    frequency = bilinear.true_frequency(norm.frequency, dt)
    peaks = dict.fromkeys([frequency, *(bilinear.true_frequency(w, dt) for w in norm.peaks)])
    return replace(
        norm,
        frequency=frequency,
        peak_gain=norm.value,
        peak_frequency=frequency,
        asymptotic_gain=np.nan,
        peaks=np.array(list(peaks)),
        notes=tuple(in_discrete_terms(note, dt) for note in norm.notes),
    )


def _with_rounding(norm: Norm, system: DiscreteSystem, tol: float) -> Norm:
    """Widen the image's bounds by what the map may have lost, as measured at the peak."""
    if not 0 < norm.value < np.inf:
        return norm
    A, B, C, z = system.A, system.B, system.C, np.exp(1j * norm.frequency * system.dt)
    try:
        resolvent = np.linalg.inv(z * np.eye(len(A)) - A)
    except np.linalg.LinAlgError:
        error = np.inf
    else:
        gain = np.linalg.norm(C @ resolvent @ B + system.D, 2)
        moved = abs(C @ resolvent) @ (abs(A) + np.eye(len(A))) @ abs(resolvent @ B)
        error = float(max(abs(gain - norm.value), EPS * np.linalg.norm(moved, 2)))
    norm = replace(norm, lower=max(norm.lower - error, 0.0), upper=norm.upper + error)
    if error <= tol * norm.value:
        return norm
    note = (
        f"rounding errors of about {error:.2g} keep the bounds from closing to {tol:g}: poles lie "
        "very near the unit circle, or the realisation is ill conditioned"
    )
    return replace(norm, closed=False, notes=(*norm.notes, note))
