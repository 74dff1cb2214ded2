"""The decay rate that is asked for, over the one that a loop has."""

from ..structures.parametrization import Parametrization
from ..surrogate.slowness import Slowness
from ..surrogate.term import Sum
from .abscissa import Abscissa
from .true_loop import Finding, TrueLoop


class DecayRatio(Abscissa):
    """Its `weight` is the rate that is asked for. Unlike an abscissa it compares with norms."""

    needs_stability, has_channels = True, False

    def surrogate(self, space: Parametrization, *, paper: bool) -> Sum:
        return [(1.0, Slowness(space, term)) for _, term in super().surrogate(space, paper=paper)]

    def verify(self, loop: TrueLoop) -> Finding:
        return Finding(-self.weight / loop.rightmost.real_part, points=loop.roots)
