"""The rightmost roots of a closed loop, quickly and unchecked."""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np

from ...analysis.bounds.difference import is_neutral
from ...analysis.forms.semi_explicit import SemiExplicitForm
from ...analysis.spectrum.estimates import estimate_roots, history_size, newton
from ...kernels.bounds.aberth import follow_roots
from ...kernels.jit import Complex, Real
from ..structures.parametrization import Parametrization
from .affine import AffineLoop
from .chains import Chains
from .modes import Modes

# The unknowns that a discretisation spends on the past: at first, and after checks ask for more.
_FIRST_HISTORY, _MOST_HISTORY = 40, 160
_LEAST_POINTS, _FIRST_POINTS = 6, (8, 12)  # For each signal. The first are within this range.
_MOST_GUESSES = 8  # The latest roots that checks have found are tried as starts, too.
# So many roots are corrected and followed. Each costs a large loop much more, so it gets fewer.
_ROOTS, _FEW_ROOTS, _LARGE = 14, 4, 30
_STEP = 1e-8  # An iteration ends after a step this short, relative to the root.
_SAME = 1e-8  # Two of its limits that are relatively this close are one root.
_LOW = 1.0  # A pair under this frequency, in units of 1 / max_delay, may become two real roots.
# All roots are sought afresh once one has moved this far in those units, or once an entry of the
# controller has changed by this share. A larger change could flip a fast pole that is not followed.
_DRIFT, _LEASH = 0.5, 0.9
# An estimate this far from its root, and this near the abscissa, shows that there may be more roots
# there than the discretisation resolves. Then it is made twice as fine. The units are the same.
_POOR, _NEAR = 0.5, 0.2
_FINE = 16  # From so many points on that is left to the checks, as it is dear and rarely helps.


class Roots(NamedTuple):
    """Some roots in the upper half-plane, the rightmost first.

    The last discretisation found those that are `counted`, for the controller `centre`. They are
    followed while no entry is further from that than in `leash`.
    """

    values: Complex
    counted: Complex
    centre: Real
    leash: Real


class Spectrum:
    """Finds a loop's roots by discretisation, or follows them from those of a near controller.

    Attributes
    ----------
    chains, modes
        What only a neutral loop has, and only one without delays. Otherwise they are None.
    size
        That of the eigenvalue problem.
    """

    def __init__(self, loop: AffineLoop, space: Parametrization) -> None:
        generic = loop.at(space.pattern)
        signals, self.longest = history_size(generic), generic.dynamics.max_delay
        self.chains = Chains(loop, generic) if is_neutral(generic.normalized()) else None
        is_plain = generic.nd and not self.longest and len(loop.delays) == 1
        self.modes = Modes(loop) if is_plain else None
        self.most = max(4, _MOST_HISTORY // max(1, signals))
        wanted = _LEAST_POINTS + space.scaling.band[1] * self.longest / 4
        affordable = np.clip(_FIRST_HISTORY // max(1, signals), *_FIRST_POINTS)
        self.points = int(min(wanted, affordable, self.most))
        self.size = generic.n + self.points * signals
        self.count = _ROOTS if generic.n < _LARGE else _FEW_ROOTS
        self.floor, self.guesses = 1e-12 * space.scaling.low, np.zeros(0, complex)
        self.typical = np.zeros(space.pattern.shape)
        self.typical.put(space.moving, space.entry_sizes, mode="wrap")

    def resized(self, loop: AffineLoop, space: Parametrization) -> Spectrum:
        """Return the spectrum for another order of the controller, as fine as this one."""
        other = Spectrum(loop, space)
        other.points, other.guesses = min(max(self.points, other.points), other.most), self.guesses
        return other

    def refined(self, missed: Complex) -> Spectrum:
        """Return a spectrum that no longer overlooks these roots."""
        finer = copy.copy(self)
        needed = _LEAST_POINTS + abs(missed).max(initial=0.0) * self.longest
        finer.points = int(min(max(self.points + 2, min(needed, 2 * self.points)), self.most))
        finer.guesses = np.append(missed, self.guesses)[:_MOST_GUESSES]
        return finer

    def roots(self, theta: Real, form: SemiExplicitForm, near: Roots | None) -> Roots:
        """Return the roots of `form`, the loop at `theta`, from those `near` if that is safe."""
        if near is not None and self.longest and (found := self._followed(theta, form, near)):
            return found
        values, is_resolved = self._counted(theta, form, self.points)
        if not is_resolved and self.points < min(self.most, _FINE):
            values, _ = self._counted(theta, form, min(2 * self.points, self.most))
        return Roots(values, values, theta, _LEASH * np.maximum(abs(theta), self.typical))

    def estimates(self, theta: Real, form: SemiExplicitForm, points: int) -> Complex:
        """Return a discretisation's roots in the upper half-plane."""
        roots = self.modes.roots(theta) if self.modes else estimate_roots(form, points)
        return roots[roots.imag >= 0]

    def _counted(self, theta: Real, form: SemiExplicitForm, points: int) -> tuple[Complex, bool]:
        """Return the corrected estimates, and whether those near the rightmost root were good."""
        starts = self.estimates(theta, form, points)
        starts = starts[np.argsort(-starts.real)[: self.count]]
        if not (self.longest and len(starts)):
            return starts, True
        limits, errors = newton(form, np.append(starts, self.guesses), self.floor, _STEP)
        if not (arrived := errors < np.inf).any():
            return starts, False
        values, unit = _distinct(limits[arrived], errors[arrived]), 1 / self.longest
        is_poor = abs(limits[: len(starts)] - starts) > _POOR * unit
        return values, not (is_poor & (starts.real > values[0].real - _NEAR * unit)).any()

    def _followed(self, theta: Real, form: SemiExplicitForm, near: Roots) -> Roots | None:
        """Return the roots that those `near` have moved to, unless others may have passed them."""
        s, counted, centre, leash = near
        if not len(s) or np.count_nonzero(abs(theta - centre) > leash):
            return None
        is_high = s.imag >= _LOW / self.longest
        high, low = s[is_high], s[~is_high]
        s = np.concatenate([high, low, low[low.imag > 0].conj()])
        if not follow_roots(
            form.terms, form.delays, form.n, form.nd, s, len(high), self.floor, _STEP
        ):
            return None
        s = _distinct(s, self.floor)
        drift = abs(s[:, None] - counted).min(axis=1).max()
        return Roots(s, counted, centre, leash) if drift * self.longest < _DRIFT else None


def _distinct(limits: Complex, errors: Real | float) -> Complex:
    """Return the limits of an iteration in the upper half-plane, once each, the rightmost first."""
    blurs, heights = errors + _SAME * abs(limits), abs(limits.imag)
    limits.imag = heights * (heights > blurs)
    firsts = (abs(limits[:, None] - limits) <= blurs).argmax(axis=0)
    limits = limits[firsts == np.arange(len(limits))]
    limits.sort()
    return limits[::-1]
