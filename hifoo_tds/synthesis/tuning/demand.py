"""What one goal asks of one diagram."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...analysis.bounds.bracketing import WHOLE_AXIS, Band
from ...analysis.weights import WeightedPlant
from ...model import algebra
from ...model.connect import assemble
from ...model.controller import Controller
from ...model.errors import warn_of_doubt
from ...model.plant import Plant
from ...model.system import System
from ...model.weighting import with_derivatives
from ..goals import SearchOptions
from ..objectives import Objective
from ..objectives.true_loop import FeedbackLoop, TrueLoop
from ..structures.view import View


@dataclass(frozen=True, eq=False)
class Demand:
    """The objective `kind` of ``weight * system``, times `factor`. It is met up to 1.

    The last two fields say whether loops were opened for it, and whether it is a plain bound on S.
    """

    name: str
    kind: type[Objective]
    system: System
    factor: float = 1.0
    weight: System | None = None
    band: Band = WHOLE_AXIS
    has_cuts: bool = False
    is_sensitivity: bool = False

    @cached_property
    def weighted(self) -> System:
        """The system with its weight."""
        return self.with_weight(self.system)

    def objective(self, plant: Plant, bound: float | None, view: View | None) -> Objective:
        """Return the demand on a plant whose closed loop is the weighted system."""
        weighted = WeightedPlant(plant, are_known=True)
        return self.kind(weighted, self.factor, bound, 0.0, 0.0, self.band, view, self.name)

    def value(self) -> float:
        """Return the checked value, with any open blocks at their nominal values."""
        T = getattr(self.system, "nominal", self.system)
        p, m = T.shape
        # With the system between u and y, the checks can tell it from its weight.
        both = assemble.with_gains(np.tile(np.eye(p), (2, 1)), T, np.tile(np.eye(m), 2))
        goal = self.objective(Plant.from_system(self.with_weight(both), p, m), None, None)
        feedback = FeedbackLoop(goal.weighted.feedback, Controller(D=np.zeros((m, p))))
        if not feedback.verdict:
            doubts = [str(feedback.verdict)] * (feedback.verdict.verdict == "undecided")
            value = np.inf
        else:
            found = goal.verify(TrueLoop(goal.weighted, feedback, SearchOptions.norm_tol, None))
            value, doubts = found.value, list(found.doubts)
        if doubts:
            warn_of_doubt(f"{self.name}: {'; '.join(doubts)}", stacklevel=3)
        return float(value)

    def with_weight(self, system: System) -> System:
        """Return a system whose first outputs are this demand's, with the weight on those."""
        if self.weight is None:
            return system
        rest = System(D=np.eye(system.noutputs - self.system.noutputs))
        return assemble.product(assemble.diagonal([self._filter, rest]), system)

    @property
    def _filter(self) -> System:
        W = with_derivatives(algebra.operand(self.weight), self.name)
        return algebra.repeated(W, self.system.noutputs) if W.shape == (1, 1) else W
