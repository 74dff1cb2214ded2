"""The strong H-infinity norm."""

from ..structures.parametrization import Parametrization
from ..surrogate.affine import AffineLoop
from ..surrogate.cached_gain import gain_term
from ..surrogate.recomputed import ExactGain
from ..surrogate.term import Sum
from .base import Objective
from .radius import resolvent_norm, resolvent_term
from .true_loop import Finding, TrueLoop


class HInfinity(Objective):
    """The norm from w to z, plus `robustness` times the reciprocal stability radius."""

    name, title = "hinf", "H-infinity norm"

    @property
    def perturbs_states(self) -> bool:
        return bool(self.robustness)

    def surrogate(self, space: Parametrization, *, paper: bool) -> Sum:
        self.check_channels()
        loop = AffineLoop(self.plant, space.order, space.delays)
        gain = ExactGain(loop, space, paper=True) if paper else gain_term(loop, space)
        return [(1.0, gain), *resolvent_term(self.robustness, self.plant, space)]

    def verify(self, loop: TrueLoop) -> Finding:
        norm = loop.norm(loop.form)
        parts = [(self.weight, norm), *resolvent_norm(self.weight * self.robustness, loop)]
        return Finding.of_norms(parts, norm.frequency)
