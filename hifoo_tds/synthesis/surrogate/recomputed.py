"""The closed-loop quantities that are computed afresh for each controller, with their gradients."""

from __future__ import annotations

from abc import abstractmethod
from typing import Self

import numpy as np

from ...analysis.bounds.bracketing import bracket_peaks
from ...analysis.bounds.difference import asymptotic_gain, is_neutral, strong_chain
from ...analysis.forms import gradients
from ...analysis.forms.semi_explicit import SemiExplicitForm, spectral_radius
from ...analysis.norms import h2
from ...analysis.norms.predictor_corrector import corrected_peaks
from ...analysis.robustness.perturbation import pseudospectrum_edge
from ...analysis.spectrum.estimates import estimate_roots, history_size, newton
from ...analysis.spectrum.stability import stability
from ...kernels.jit import Complex, Real
from ...model.errors import InputError
from ..structures.parametrization import Parametrization
from .affine import AffineLoop
from .term import OUTSIDE, Evaluation, Pieces, Term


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

    def evaluate(self, theta: Real) -> Evaluation:
        try:
            with np.errstate(all="ignore"):
                value, gradient = self.with_gradient(theta)
        except (np.linalg.LinAlgError, InputError, OverflowError):  # A trial loop can be ill posed.
            return OUTSIDE
        slopes = self.space.moving_part(gradient)
        piece = Pieces(np.array([value]), slopes[None], lambda _: np.zeros((len(slopes),) * 2))
        return Evaluation(value, lambda: piece) if value < np.inf else OUTSIDE


class ExactGain(Recomputed):
    """The strong H-infinity norm, computed afresh: by the paper's method, or by bracketing."""

    def __init__(
        self, loop: AffineLoop, space: Parametrization, *, paper: bool, shift: float = 0.0
    ) -> None:
        super().__init__(loop, space)
        self.paper, self.shift = paper, shift

    def with_gradient(self, theta: Real) -> tuple[float, Real]:
        raw = self.loop.at(theta)
        form = raw.normalized().shifted(self.shift)
        if not stability(form, 20_000):
            return np.inf, theta
        limit, none = asymptotic_gain(form.difference, 0.1), np.zeros(0)
        if self.paper:
            w, gains = corrected_peaks(self.loop.eliminated(theta), none)
        else:
            w, gains = bracket_peaks(form, limit, 1e-4, none, 20_000)[:2]
        if limit.value > gains[0]:
            factors = gradients.factors_for(raw, form.difference.delays, limit.factors)
            gradient = gradients.limit_gradient(raw, factors * np.exp(-self.shift * raw.delays))
        else:
            gradient = gradients.gain_gradient(raw, complex(self.shift, w[0]))[0]
        return max(limit.value, gains[0]), self.loop.pull(gradient)


class H2Quadrature(Recomputed):
    """The H2 norm, for a structure that leaves no feedthrough."""

    def with_gradient(self, theta: Real) -> tuple[float, Real]:
        raw = self.loop.at(theta)
        form = raw.normalized()
        if not stability(form, 20_000):
            return np.inf, theta
        rule = h2.integrate(form, 1e-6, 20_000)
        return rule.value, self.loop.pull(h2.h2_gradient(raw, rule))


class RightmostRoot(Recomputed):
    """The strong spectral abscissa, from one discretisation of modest size."""

    def __init__(self, loop: AffineLoop, space: Parametrization) -> None:
        super().__init__(loop, space)
        generic = loop.at(space.pattern)
        self.neutral = is_neutral(generic.normalized())
        self.most = max(4, 160 // max(1, history_size(generic)))
        wanted = 6 + space.scaling.band[1] * generic.max_delay / 4
        self.points = int(min(wanted, 12, self.most))
        self.size = generic.n + self.points * history_size(generic)
        self.floor, self.guesses = 1e-12 * space.scaling.low, np.zeros(0, complex)

    def with_gradient(self, theta: Real) -> tuple[float, Real]:
        raw = self.loop.at(theta)
        if raw.nd and not raw.max_delay:
            return self._without_delays(raw)
        root = self.rightmost(raw)
        if self.neutral:
            part = raw.difference.dynamics.normalized()
            # Adding up absolute values usually shows at once that the chains lie further left.
            sizes = np.exp(np.minimum(-root.real * part.delays[1:], 200))
            if spectral_radius(np.tensordot(sizes, abs(part.terms[1:]), 1)) >= 1:
                chain, delayed = strong_chain(part)
                if chain > root.real:
                    factors = gradients.factors_for(raw, part.delays[1:], delayed)
                    return chain, self.loop.pull(gradients.chain_gradient(raw, factors))
        if root.real == -np.inf:
            return -np.inf, 0 * theta
        return root.real, self.loop.pull(gradients.root_gradient(raw, root))

    def _without_delays(self, raw: SemiExplicitForm) -> tuple[float, Real]:
        """The same from one call to LAPACK, which is five times quicker for a small loop."""
        n, nd, F = raw.n, raw.nd, raw.terms[0]
        inverse = np.linalg.inv(F[nd:n, nd:n])
        driven, read = inverse @ F[nd:n, :nd], F[:nd, nd:n] @ inverse
        roots, vectors = np.linalg.eig(F[:nd, :nd] - F[:nd, nd:n] @ driven)
        index = roots.real.argmax()
        left, right = np.linalg.inv(vectors)[index], vectors[:, index]
        outer = np.outer(np.append(left, -left @ read), np.append(right, -driven @ right))
        return roots[index].real, self.loop.pull(outer.real[None])

    def rightmost(self, raw: SemiExplicitForm) -> complex:
        estimates = estimate_roots(raw, self.points)
        estimates = estimates[estimates.imag >= 0]
        starts = estimates[np.argsort(-estimates.real)[:4]]
        if raw.dynamics.max_delay and starts.size:
            limits, errors = newton(raw, np.append(starts, self.guesses), self.floor, 1e-9)
            starts = limits[np.isfinite(errors)] if np.isfinite(errors).any() else starts
        return complex(starts[starts.real.argmax()]) if starts.size else complex(-np.inf)

    def refined(self, missed: Complex) -> Self:
        needed = 6 + abs(missed).max(initial=0.0) * self.loop.base.max_delay
        points = int(min(max(self.points + 2, min(needed, 2 * self.points)), self.most))
        return self.changed(guesses=np.append(missed, self.guesses)[:8], points=points)


class UnstableRoots(RightmostRoot):
    """The sum of the distances by which roots lie right of a line; without any, the rightmost's.

    Unlike the abscissa it stays smooth where unstable roots meet, so BFGS does not stall there.
    """

    def __init__(self, loop: AffineLoop, space: Parametrization, line: float) -> None:
        super().__init__(loop, space)
        self.line = line

    def with_gradient(self, theta: Real) -> tuple[float, Real]:
        raw, line = self.loop.at(theta), self.line
        roots = estimate_roots(raw, self.points)
        roots = roots[(roots.imag >= 0) & (roots.real > line)]
        if raw.dynamics.max_delay and roots.size:
            limits, errors = newton(raw, roots, self.floor, 1e-9)
            roots = limits[np.isfinite(errors) & (abs(limits - roots) < 0.1 * abs(roots))]
        if not roots.size:
            abscissa, gradient = super().with_gradient(theta)
            return abscissa - line, gradient
        counts = np.where(roots.imag > 0, 2.0, 1.0)
        slopes = np.array([gradients.root_gradient(raw, root) for root in roots])
        return float(counts @ (roots.real - line)), self.loop.pull(np.tensordot(counts, slopes, 1))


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
        return edge.real, self.loop.pull(by_terms) / -by_real_part
