"""The closed-loop quantities as the optimiser sees them: fast, with gradients, and unchecked."""

from __future__ import annotations

import copy
from collections.abc import Callable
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
from ...kernels.sampled.descent import norm_function
from ...kernels.sampled.response import workspace
from ..structures.parametrization import Parametrization
from .affine import AffineLoop
from .cache import Cache

Evaluator = Callable[[Real], tuple[float, Real]]


class Term:
    """A function of theta. It never changes; `refined` and `anchored` return new ones."""

    def __init__(self, loop: AffineLoop) -> None:
        self.loop = loop

    def evaluate(self, theta: Real) -> tuple[float, Real]:
        """Return the value and its gradient. The value is inf outside the domain."""
        raise NotImplementedError

    def evaluator(self) -> Evaluator:
        """Return `evaluate` for repeated use by one thread."""
        return self.evaluate

    def refined(self, missed: Complex) -> Term:
        """Return a term that no longer overlooks these peaks (as jw) or roots."""
        return self

    def anchored(self, theta: Real) -> Term:
        """Return a term that knows `theta` to be stabilising."""
        return self


class CachedGain(Term):
    """The strong H-infinity norm, from the cached response."""

    def __init__(self, loop: AffineLoop, space: Parametrization, shift: float = 0.0) -> None:
        super().__init__(loop)
        self.cache = Cache(loop, space.pattern, space.scaling, shift)
        self.response, self.shape = self.cache.response, space.pattern.shape

    @property
    def seconds(self) -> float:
        """Roughly what an evaluation costs, from the sizes alone, so that it is reproducible."""
        (rows, columns), size = self.response.values.shape[2:], self.shape[1]
        block = 300 + rows * columns * (size + min(rows, columns)) + size**2 * (size + columns)
        return 1.5e-9 * block * (len(self.response.grid) + 12) + 3e-7 * len(self.cache.torus.grid)

    def evaluate(self, theta: Real) -> tuple[float, Real]:
        return self.evaluator()(theta)

    def evaluator(self) -> Evaluator:
        return norm_function(self.response, self.cache.torus, workspace(self.response, self.shape))

    def refined(self, missed: Complex) -> Self:
        finer = copy.copy(self)
        finer.cache = self.cache.refined(abs(missed.imag))
        return finer

    def anchored(self, theta: Real) -> Term:
        response = self.cache.response
        space = workspace(response, self.shape)
        if norm_function(response, self.cache.torus, space)(theta)[0] == np.inf:
            return ExactGain(self.loop, paper=False, shift=response.shift)
        anchored = copy.copy(self)
        anchored.response = response._replace(winding=space.winding.copy())
        return anchored


class ExactGain(Term):
    """The strong H-infinity norm, computed afresh: by the paper's method, or by bracketing."""

    def __init__(self, loop: AffineLoop, *, paper: bool, shift: float = 0.0) -> None:
        super().__init__(loop)
        self.paper, self.shift = paper, shift

    def evaluate(self, theta: Real) -> tuple[float, Real]:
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


def cached_gain(loop: AffineLoop, space: Parametrization) -> Term:
    """Cache the response, unless it has so many entries that this would take gigabytes."""
    return CachedGain(loop, space) if loop.entries < 20_000 else ExactGain(loop, paper=False)


class H2Quadrature(Term):
    """The H2 norm, for a structure that leaves no feedthrough."""

    def evaluate(self, theta: Real) -> tuple[float, Real]:
        raw = self.loop.at(theta)
        form = raw.normalized()
        if not stability(form, 20_000):
            return np.inf, theta
        rule = h2.integrate(form, 1e-6, 20_000)
        return rule.value, self.loop.pull(h2.h2_gradient(raw, rule))


class RightmostRoot(Term):
    """The strong spectral abscissa, from one discretisation of modest size."""

    def __init__(self, loop: AffineLoop, space: Parametrization) -> None:
        super().__init__(loop)
        generic = loop.at(space.pattern)
        self.neutral = is_neutral(generic.normalized())
        self.most = max(4, 160 // max(1, history_size(generic)))
        wanted = 6 + space.scaling.band[1] * generic.max_delay / 4
        self.points = int(min(wanted, 12, self.most))
        self.size = generic.n + self.points * history_size(generic)
        self.floor, self.guesses = 1e-12 * space.scaling.low, np.zeros(0, complex)

    def evaluate(self, theta: Real) -> tuple[float, Real]:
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
        finer = copy.copy(self)
        finer.guesses = np.append(missed, self.guesses)[:8]
        needed = 6 + abs(missed).max(initial=0.0) * self.loop.base.max_delay
        finer.points = int(min(max(self.points + 2, min(needed, 2 * self.points)), self.most))
        return finer


class PseudospectrumEdge(RightmostRoot):
    """The pseudospectral abscissa, for a loop whose w and z are the perturbation's ports."""

    def __init__(self, loop: AffineLoop, space: Parametrization, epsilon: float) -> None:
        super().__init__(loop, space)
        self.epsilon = epsilon

    def evaluate(self, theta: Real) -> tuple[float, Real]:
        abscissa, gradient = super().evaluate(theta)
        if not self.epsilon or not np.isfinite(abscissa):
            return abscissa, gradient
        raw = self.loop.at(theta)
        edge = pseudospectrum_edge(raw.normalized(), self.epsilon, abscissa, 1e-3, 2000).point
        by_terms, by_real_part = gradients.gain_gradient(raw, edge)
        return edge.real, self.loop.pull(by_terms) / -by_real_part
