"""The strong spectral abscissa."""

from ..structures.parametrization import Parametrization
from ..surrogate.affine import AffineLoop
from ..surrogate.term import Sum
from ..surrogate.tied_roots import TiedRoots
from .base import Objective
from .true_loop import Finding, TrueLoop


class Abscissa(Objective):
    """The largest real part of a root, under arbitrarily small changes of the delays."""

    name, title = "abscissa", "strong spectral abscissa"
    needs_stability = False

    def surrogate(self, space: Parametrization, *, paper: bool) -> Sum:
        loop = AffineLoop(self.weighted.feedback, space.order, space.delays)
        return [(1.0, TiedRoots(loop, space))]

    def verify(self, loop: TrueLoop) -> Finding:
        return Finding(self.weight * loop.rightmost.real_part, points=loop.roots)


class Stabilize(Abscissa):
    """The abscissa need only be negative, which the first phase of a design sees to."""

    name = "stabilize"
    needs_stability, is_minimized = True, False

    def surrogate(self, space: Parametrization, *, paper: bool) -> Sum:
        return []
