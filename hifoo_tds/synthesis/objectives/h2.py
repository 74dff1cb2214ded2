"""The H2 norm."""

from collections.abc import Sequence

import numpy as np

from ...analysis.norms import h2
from ...model.plant import Plant
from ..structures.feedthrough import without_feedthrough
from ..structures.parametrization import Parametrization
from ..surrogate.affine import AffineLoop
from ..surrogate.recomputed import H2Quadrature
from ..surrogate.term import Sum
from .base import Objective
from .true_loop import Finding, TrueLoop

FEEDTHROUGH = "the closed loop has a feedthrough from w to z"
_MARGIN = 1000  # The quadrature's error is only estimated, so it aims this far below the tolerance.


class H2(Objective):
    """The norm from w to z. The controller's D is confined to values that keep it finite."""

    name, title = "h2", "H2 norm"

    @classmethod
    def restricted(cls, space: Parametrization, plants: Sequence[Plant]) -> Parametrization:
        return without_feedthrough(space, plants)

    def surrogate(self, space: Parametrization, *, paper: bool) -> Sum:
        self.check_channels()
        return [(1.0, H2Quadrature(AffineLoop(self.plant, space.order, space.delays), space))]

    def verify(self, loop: TrueLoop) -> Finding:
        if h2.has_feedthrough(loop.form):
            return Finding(np.inf, doubts=(FEEDTHROUGH,))
        rule = h2.integrate(loop.form, loop.tol / _MARGIN)
        doubts = () if rule.converged else ("the H2 quadrature did not converge",)
        return Finding(self.weight * rule.value, doubts=doubts)
