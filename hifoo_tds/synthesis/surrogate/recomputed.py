"""The closed-loop quantities that are computed afresh for each controller, with their gradients."""

from __future__ import annotations

from abc import abstractmethod
from typing import Self

import numpy as np

from ...analysis.bounds.bracketing import WHOLE_AXIS, Band, bracket_peaks, limit_within
from ...analysis.forms import gradients
from ...analysis.forms.semi_explicit import SemiExplicitForm
from ...analysis.norms import h2
from ...analysis.norms.predictor_corrector import corrected_peaks
from ...analysis.robustness.perturbation import pseudospectrum_edge
from ...analysis.spectrum.estimates import newton
from ...analysis.spectrum.stability import stability
from ...kernels.jit import Complex, Real
from ...model.errors import InputError
from ..structures.parametrization import Parametrization
from .affine import AffineLoop
from .spectrum import Roots, Spectrum
from .term import OUTSIDE, Evaluation, Pieces, Term, lowest_peak

ILL_POSED = (np.linalg.LinAlgError, InputError, OverflowError)  # What a trial loop can raise.


class Recomputed(Term):
    """A term with one piece and no curvature, which BFGS can minimise."""

    has_curvature = False

    def __init__(self, loop: AffineLoop, space: Parametrization) -> None:
        super().__init__(space)
        self.loop = loop

    @abstractmethod
    def with_gradient(self, theta: Real) -> tuple[float, Real]:
        """Return the value and its gradient by theta. The value is inf outside the domain."""

    @property
    def is_exact(self) -> bool:
        return not self.loop.base.max_delay

    def resized(self, space: Parametrization) -> Term:
        return self.changed(space=space, loop=self.loop.resized(space.order))

    def retimed(self, delays: Real) -> Term:
        return self.changed(loop=self.loop.retimed(delays))

    def evaluate(self, theta: Real) -> Evaluation:
        try:
            with np.errstate(all="ignore"):
                value, gradient = self.with_gradient(theta)
        except ILL_POSED:
            return OUTSIDE
        return (
            Evaluation(value, lambda: self.single(value, gradient)) if value < np.inf else OUTSIDE
        )

    def single(self, value: float, gradient: Real) -> Pieces:
        """Return one piece without curvature, given its gradient by theta."""
        slopes = self.space.moving_part(gradient)
        return Pieces(np.array([value]), slopes[None], lambda _: np.zeros((len(slopes),) * 2))


class ExactGain(Recomputed):
    """The strong H-infinity norm, computed afresh: by the paper's method, or by bracketing."""

    def __init__(
        self,
        loop: AffineLoop,
        space: Parametrization,
        *,
        paper: bool,
        shift: float = 0.0,
        band: Band = WHOLE_AXIS,
    ) -> None:
        super().__init__(loop, space)
        self.paper, self.shift, self.band = paper, shift, band

    def refined(self, missed: Complex) -> Term:
        band = min(self.band[0], lowest_peak(missed)), self.band[1]
        return super().refined(missed).changed(band=band)

    def with_gradient(self, theta: Real) -> tuple[float, Real]:
        raw = self.loop.at(theta)
        form = raw.normalized().shifted(self.shift)
        if not stability(form, 20_000):
            return np.inf, theta
        limit, none = limit_within(self.band, form, 0.1), np.zeros(0)
        if self.paper:
            w, gains = corrected_peaks(self.loop.eliminated(theta), none)
        else:
            w, gains = bracket_peaks(form, limit, 1e-4, none, 20_000, band=self.band)[:2]
        if limit.value > gains[0]:
            factors = gradients.factors_for(raw, form.difference.delays, limit.factors)
            gradient = gradients.limit_gradient(raw, factors * np.exp(-self.shift * raw.delays))
            return limit.value, self.loop.pull(gradient)
        s = complex(self.shift, w[0])
        return gains[0], self.loop.pull(gradients.gain_gradient(raw, s)[0], s)


class H2Quadrature(Recomputed):
    """The H2 norm, for a structure that leaves no feedthrough."""

    def with_gradient(self, theta: Real) -> tuple[float, Real]:
        raw = self.loop.at(theta)
        form = raw.normalized()
        if not stability(form, 20_000):
            return np.inf, theta
        rule = h2.integrate(form, 1e-6, 20_000)
        powers = range(1 + self.space.moves_delays)
        parts = [self.loop.pull(h2.h2_gradient(raw, rule, power))[: len(theta)] for power in powers]
        return rule.value, np.concatenate(parts)


class RightmostRoot(Recomputed):
    """The strong spectral abscissa."""

    def __init__(self, loop: AffineLoop, space: Parametrization) -> None:
        super().__init__(loop, space)
        self.spectrum = Spectrum(loop, space)
        self.memory: list[Roots] | None = None

    @property
    def size(self) -> int:
        return self.spectrum.size

    def resized(self, space: Parametrization) -> Term:
        loop = self.loop.resized(space.order)
        return self.changed(space=space, loop=loop, spectrum=self.spectrum.resized(loop, space))

    def retimed(self, delays: Real) -> Term:
        loop = self.loop.retimed(delays)
        return self.changed(loop=loop, spectrum=self.spectrum.resized(loop, self.space))

    def refined(self, missed: Complex) -> Self:
        return self.changed(spectrum=self.spectrum.refined(missed))

    def tracking(self, tolerance: float) -> Term:
        """Return a copy for one stage of one run, which follows the roots from step to step."""
        return self.changed(memory=[])

    def summed(self, line: float) -> Term:
        """Return `UnstableRoots` for this loop, with all that the checks have taught it."""
        return UnstableRoots(self.loop, self.space, line).changed(spectrum=self.spectrum)

    def roots(self, theta: Real, form: SemiExplicitForm) -> Roots:
        return self.spectrum.roots(theta, form, self.memory[0] if self.memory else None)

    def remember(self, roots: Roots) -> None:
        """Start from these roots next time, if this term is `tracking`."""
        if self.memory is not None:
            self.memory[:] = [roots]

    def with_gradient(self, theta: Real) -> tuple[float, Real]:
        if self.spectrum.modes is not None:
            parts, gradient = self.spectrum.modes.real_parts(theta, np.inf)
            return parts[0], gradient / len(parts)
        raw = self.loop.at(theta)
        self.remember(roots := self.roots(theta, raw))
        root = complex(roots.values[0] if len(roots.values) else -np.inf)
        chain = self.spectrum.chains and self.spectrum.chains.near(raw, root.real, 1.0)
        if chain and chain.real_part > root.real:
            return chain.real_part, chain.gradient()
        if root.real == -np.inf:
            return -np.inf, 0 * theta
        return root.real, self.loop.pull(gradients.root_gradient(raw, root), root)


class UnstableRoots(RightmostRoot):
    """The sum of the distances by which roots lie right of a line; without any, the rightmost's.

    Unlike the abscissa it stays smooth where unstable roots meet, so BFGS does not stall there.
    """

    def __init__(self, loop: AffineLoop, space: Parametrization, line: float) -> None:
        super().__init__(loop, space)
        self.line = line

    def with_gradient(self, theta: Real) -> tuple[float, Real]:
        line, spectrum = self.line, self.spectrum
        if spectrum.modes is not None:
            parts, gradient = spectrum.modes.real_parts(theta, line)
            copies = 1 if parts[0] > line else len(parts)
            return (sum(parts) - len(parts) * line) / copies, gradient / copies
        raw = self.loop.at(theta)
        roots = spectrum.estimates(theta, raw, spectrum.points)
        roots = roots[roots.real > line]
        if raw.dynamics.max_delay and roots.size:
            limits, errors = newton(raw, roots, spectrum.floor, 1e-9)
            roots = limits[np.isfinite(errors) & (abs(limits - roots) < 0.1 * abs(roots))]
        if not roots.size:
            abscissa, gradient = super().with_gradient(theta)
            return abscissa - line, gradient
        counts = np.where(roots.imag > 0, 2.0, 1.0)
        slopes = [self.loop.pull(gradients.root_gradient(raw, root), root) for root in roots]
        return float(counts @ (roots.real - line)), np.tensordot(counts, slopes, 1)


class PseudospectrumEdge(RightmostRoot):
    """The pseudospectral abscissa, for a loop whose w and z are the perturbation's ports."""

    def __init__(self, loop: AffineLoop, space: Parametrization, epsilon: float) -> None:
        super().__init__(loop, space)
        self.epsilon = epsilon

    def with_gradient(self, theta: Real) -> tuple[float, Real]:
        abscissa, gradient = super().with_gradient(theta)
        if not self.epsilon or not np.isfinite(abscissa):
            return abscissa, gradient
        raw = self.loop.at(theta)
        edge = pseudospectrum_edge(raw.normalized(), self.epsilon, abscissa, 1e-3, 2000).point
        by_terms, by_real_part = gradients.gain_gradient(raw, edge)
        return edge.real, self.loop.pull(by_terms, edge) / -by_real_part
