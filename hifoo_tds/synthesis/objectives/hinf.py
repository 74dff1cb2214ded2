"""The strong H-infinity norm."""

import numpy as np

from ...analysis.bounds.bracketing import WHOLE_AXIS
from ...analysis.norms.hinf import Norm
from ..structures.parametrization import Parametrization
from ..surrogate.affine import AffineLoop
from ..surrogate.cached_gain import gain_term
from ..surrogate.recomputed import ExactGain
from ..surrogate.term import Sum
from .base import Objective
from .radius import resolvent_norm, resolvent_term
from .true_loop import Finding, TrueLoop

_CANCELLED, _CANCELLED_BOUND = 1e-6, 1e-3
_HIDDEN, _DEEPER = (
    1e-3,
    50.0,
)  # If this share of the norm is hidden, the search looks so much lower.


class HInfinity(Objective):
    """The norm from w to z, plus `robustness` times the reciprocal stability radius."""

    name, title = "hinf", "H-infinity norm"

    @property
    def perturbs_states(self) -> bool:
        return bool(self.robustness)

    def surrogate(self, space: Parametrization, *, paper: bool) -> Sum:
        self.check_channels()
        loop, band = AffineLoop(self.plant, space.order, space.delays), self.searched_band
        gain = (
            ExactGain(loop, space, paper=self.band == WHOLE_AXIS, band=band)
            if paper
            else gain_term(loop, space, band=band)
        )
        return [(1.0, gain), *resolvent_term(self.robustness, self.plant, space)]

    def verify(self, loop: TrueLoop) -> Finding:
        norm = loop.norm(loop.form, self.band)
        parts = [(self.weight, norm), *resolvent_norm(self.weight * self.robustness, loop)]
        found = Finding.of_norms(parts, norm.frequency)
        found = found._replace(points=1j * np.maximum(found.points.imag, self._lowest(loop, norm)))
        # A diagram's goal passes at 1. No relative width can be had round an exact cancellation.
        is_zero = self.label and found.value <= _CANCELLED and found.upper <= _CANCELLED_BOUND
        return found._replace(doubts=()) if is_zero else found

    def _lowest(self, loop: TrueLoop, norm: Norm) -> float:
        """Return the frequency down to which the search must look, for the peaks of this loop."""
        low = self.searched_band[0]
        if not norm.frequency < low:
            return low
        # Only a very slow root lets the gain rise further under the searched band.
        seen = np.linalg.norm(loop.system(1j * low), 2)
        return low if seen >= (1 - _HIDDEN) * norm.value else low / _DEEPER
