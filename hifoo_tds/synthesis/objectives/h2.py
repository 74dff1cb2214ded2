"""The H2 norm."""

from collections.abc import Sequence

import numpy as np

from ...analysis.bounds.boxes import Family
from ...analysis.norms import h2
from ..structures.feedthrough import without_feedthrough
from ..structures.parametrization import Parametrization
from ..surrogate.affine import AffineLoop
from ..surrogate.cached_h2 import CachedH2, h2_term
from ..surrogate.term import Sum
from ..surrogate.viewed import Viewed
from .base import Objective
from .true_loop import Finding, TrueLoop

FEEDTHROUGH = "the closed loop has a feedthrough from w to z"
_MARGIN = 100  # The quadrature's error is only estimated, so it aims this far below the tolerance.
_FINE = 1e-8  # The accuracy for a bound, which a design approaches to within 30 times this.
_SEEN = 10  # A bias is corrected if it is this many times the check's error.
_HARMFUL = 1e-3  # A bias costs about its square in the level. A larger one refines the cache.


class H2(Objective):
    """The norm from w to z. The controller's D is confined to values that keep it finite."""

    name, title = "h2", "H2 norm"

    @classmethod
    def restricted(cls, space: Parametrization, goals: Sequence[Objective]) -> Parametrization:
        # Between several blocks the condition is not linear, and the checks must see to it.
        loops = [(g.plant, g.seen(space)) for g in goals if not g.view or g.plant.D22.is_zero]
        return without_feedthrough(space, loops)

    def surrogate(self, space: Parametrization, *, paper: bool) -> Sum:
        self.check_channels()
        return [(1.0, h2_term(AffineLoop(self.plant, space.order, space.delays), space))]

    def verify(self, loop: TrueLoop) -> Finding:
        if h2.has_feedthrough(loop.form):
            return Finding(np.inf, doubts=(FEEDTHROUGH,))
        rule = h2.integrate(loop.form, self._accuracy(loop))
        doubts = () if rule.converged else ("the H2 quadrature did not converge",)
        return Finding(self.weight * rule.value, doubts=doubts)

    def corrected(
        self, terms: Sum, believed: float, loop: TrueLoop, value: float, *, is_compared: bool
    ) -> Sum:
        """The cache only samples a response that oscillates, which biases the integral."""
        ((factor, whole),) = terms
        term = whole.inner if isinstance(whole, Viewed) else whole
        if not isinstance(term, CachedH2) or not factor * term.noise < believed < np.inf:
            return terms
        ratio = value / believed
        if abs(ratio * factor / self.weight - 1) > _HARMFUL and term.can_resolve_more:
            w = h2.integrate(loop.form, _HARMFUL / _MARGIN).nodes
            return [(self.weight, self.outer(term.resolving(w, Family.along_s(loop.form).gain(w))))]
        is_seen = abs(ratio - 1) > _SEEN * self._accuracy(loop)
        return [(ratio * factor, whole)] if is_seen and is_compared else terms

    def _accuracy(self, loop: TrueLoop) -> float:
        return min(loop.tol / _MARGIN, np.inf if self.bound is None else _FINE)
