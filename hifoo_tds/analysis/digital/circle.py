"""Roots and peak gains of a sampled system, given as `Recurrence.system` returns it.

Its response repeats beyond the Nyquist frequency. So the package's count of the roots and its
bracket of the gain need only cover one band, which is the unit circle in z.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgebal

from ...kernels.jit import Real
from ...model.delayed import DelayedMatrix
from ...model.errors import InputError
from ...model.reduction.elimination import regular_inverse
from ...model.system import System
from ..bounds.boxes import Family, bracket
from ..bounds.peaks import highest_peaks
from ..forms.semi_explicit import SemiExplicitForm, spectral_radius
from ..spectrum.counting import Rectangle, count_roots

_OVERLAP = 1.03  # The contour reaches past the Nyquist frequency, to enclose any root z < -1.
_OCTAVES = 24  # The first intervals span this many below the Nyquist frequency.
_TOL = 1e-4  # Of the bracket. The peak within it is then climbed to full accuracy.


class Peak(NamedTuple):
    """The highest gain found, its frequency, and a bound on the gain at all frequencies."""

    value: float
    frequency: float
    upper: float


def form_of(system: System) -> SemiExplicitForm:
    """Return the normalised form, or raise `InputError` if the system is not well posed."""
    matrix, n = DelayedMatrix.block([[system.A, system.B], [system.C, system.D]]), system.nstates
    form = SemiExplicitForm.of(matrix, n, 0)
    if (inverse := regular_inverse(form.terms[0, :n, :n])) is None:
        raise InputError("the sampled loop is not well posed: I - D_K D22 is singular")
    terms = form.terms.copy()
    terms[:, :n] = -inverse @ terms[:, :n]
    terms[0, :n, :n] = -np.eye(n)
    scale = _balancing(abs(terms).sum(axis=0), n)
    terms[:, :n] /= scale[:, None]
    terms[:, :, :n] *= scale
    return replace(form, terms=terms)


def verdict_on(form: SemiExplicitForm, dt: float) -> str:
    """Return "stable", "unstable", "marginal" or "undecided", from a count of the roots."""
    late = form.characteristic.terms[1:]
    if not late.any():
        return "stable"
    # Each delay is a sample or more, so no root z is larger than this.
    radius = max(1.0, spectral_radius(abs(late).sum(axis=0)))
    top = _OVERLAP * np.pi / dt
    roots, obstacle = count_roots(form, Rectangle(0.0, np.log(2 * radius) / dt, -top, top))
    if obstacle is not None:
        return "unstable" if obstacle.real > 0 else "marginal"
    return "undecided" if roots is None else "unstable" if roots else "stable"


def peak_gain(form: SemiExplicitForm, dt: float) -> Peak:
    """Bracket the H-infinity norm of a stable system."""
    family, nyquist = Family.along_s(form), np.pi / dt
    edges = np.append(0.0, nyquist * 0.5 ** np.arange(_OCTAVES, -1, -1))
    centres, radii = (edges[1:, None] + edges[:-1, None]) / 2, np.diff(edges)[:, None] / 2
    first = family.enclose(1j * edges)
    found = bracket(family, centres, radii, first.lower, _TOL, family.budget)
    samples = np.append(edges, found.points), np.append(first.gain, found.gains)
    w, gains = highest_peaks(family.gain, *samples)
    frequency = abs((w[0] + nyquist) % (2 * nyquist) - nyquist)  # A climb may end at an alias.
    return Peak(float(gains[0]), float(frequency), max(found.upper, float(gains[0])))


def _balancing(size: Real, n: int) -> Real:
    """Return scales for the states, with the inputs and outputs as one further node.

    The usual `balance` levels all couplings. A matrix exponential has some that are vanishingly
    weak, and levelling those would ruin the rest. So this goes by the norms alone.
    """
    links = np.ones((n + 1, n + 1))
    links[:n, :n], links[:n, n], links[n, :n] = (
        size[:n, :n],
        size[:n, n:].sum(1),
        size[n:, :n].sum(0),
    )
    scale = dgebal(links, scale=1, permute=0)[3]
    return np.asarray(scale[:n] / scale[n])
