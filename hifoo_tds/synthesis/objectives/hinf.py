"""The strong H-infinity norm."""

from ...analysis.bounds.bracketing import WHOLE_AXIS
from ..structures.parametrization import Parametrization
from ..surrogate.affine import AffineLoop
from ..surrogate.cached_gain import gain_term
from ..surrogate.recomputed import ExactGain
from ..surrogate.term import Sum
from .base import Objective
from .radius import resolvent_norm, resolvent_term
from .true_loop import Finding, TrueLoop

_CANCELLED, _CANCELLED_BOUND = 1e-6, 1e-3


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
        # A diagram's goal passes at 1. No relative width can be had round an exact cancellation.
        is_zero = self.label and found.value <= _CANCELLED and found.upper <= _CANCELLED_BOUND
        return found._replace(doubts=()) if is_zero else found
