"""The pseudospectral abscissa."""

from ...analysis.robustness.perturbation import pseudospectrum_edge
from ..structures.parametrization import Parametrization
from ..surrogate.affine import perturbed_loop
from ..surrogate.recomputed import PseudospectrumEdge
from ..surrogate.term import Sum
from .base import Objective
from .true_loop import Finding, TrueLoop


class PseudoAbscissa(Objective):
    """The largest abscissa under complex changes of the undelayed state matrix, up to `epsilon`."""

    name, title = "pseudo-abscissa", "pseudospectral abscissa"
    needs_stability = False

    @property
    def perturbs_states(self) -> bool:
        return True

    def surrogate(self, space: Parametrization, *, paper: bool) -> Sum:
        loop = perturbed_loop(self.plant, space.order, space.delays)
        return [(1.0, PseudospectrumEdge(loop, space, self.epsilon))]

    def verify(self, loop: TrueLoop) -> Finding:
        abscissa = loop.rightmost.real_part
        edge = pseudospectrum_edge(loop.ports, self.epsilon, abscissa, loop.tol, loop.budget)
        doubts = () if edge.confirmed else ("the pseudospectral abscissa was not confirmed",)
        return Finding(self.weight * edge.point.real, points=loop.roots, doubts=doubts)
