"""Check a controller on all the members of an uncertain plant."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from ...analysis.uncertain import worst_case
from ...analysis.weights import WeightedPlant
from ...model.connect import assemble
from ...model.connect.loop import close_loop
from ...model.controller import Controller
from ...model.open.system import OpenPlant, pruned
from ...model.plant import Plant
from ...model.system import System
from ..objectives import HInfinity, Objective
from ..objectives.true_loop import FeedbackLoop, Finding, TrueLoop
from .checks import finding_for

Member = Mapping[str, float]

BOUND_TOL, LEVEL_TOL = 1e-3, 1e-2  # The brackets' widths: to prove a bound, and otherwise.
MEMBER_TOL, _MEMBER_BUDGET = 1e-4, 4000  # For each member that is only compared with others.
_HURRIED = 2000  # Boxes for a bracket, once time is up.


class Worst(NamedTuple):
    """What is known of a goal over the box, and the member `at` which it is worst."""

    finding: Finding
    at: Member


def for_member(goal: Objective, plant: Plant) -> Objective:
    """Return the goal for one member of its plant."""
    return replace(goal, weighted=WeightedPlant(plant, are_known=goal.weighted.are_known))


class BoxCheck:
    """One goal's loops with one controller, over the box. The `starts` are tried first."""

    def __init__(
        self, goal: Objective, controller: Controller, starts: Sequence[Member], decay_rate: float
    ) -> None:
        self.goal, self.plant = goal, cast(OpenPlant, goal.weighted.plant)
        self.controller, self.starts, self.decay_rate = controller, starts, decay_rate
        self.is_norm = isinstance(goal, HInfinity) and not goal.robustness

    def searched(self) -> Worst:
        """Search for the worst member, with no bound."""
        if self.is_norm:
            found = worst_case.search_worst(self._loop, self.starts, band=self.goal.band)
            return self._too_slow() or self._scaled(found)
        value, at = self._highest(lambda loop: finding_for(self.goal, loop, self.decay_rate).value)
        return Worst(Finding(value), at)

    def bounded(self, found: Worst, *, is_late: bool) -> Worst:
        """Bound the goal over the box, as far as that can be done. That may find a worse member."""
        starts, budget = [found.at, *self.starts], _HURRIED if is_late else None
        if not self.is_norm:
            return self._proved_stable(found, starts, budget)
        options: dict[str, Any] = {"band": self.goal.band, "budget": budget, "sharpen": False}
        worst = worst_case.bracket_worst(self._loop, starts, tol=LEVEL_TOL, **options)
        bound = np.inf if self.goal.bound is None else self.goal.bound / self.goal.weight
        if worst.closed and worst.value < bound < worst.upper:
            finer = worst_case.bracket_worst(self._loop, starts, tol=BOUND_TOL, **options)
            worst = finer if finer.upper < worst.upper or finer.stable is False else worst
            worst = replace(worst, closed=True)
        found = self._scaled(worst)
        doubts = () if worst.closed else worst.notes[-1:]
        return found._replace(finding=found.finding._replace(doubts=doubts))

    @property
    def _loop(self) -> System:
        return close_loop(self.plant, self.controller)

    def _scaled(self, worst: worst_case.WorstCase) -> Worst:
        value, lower, upper = (
            float(self.goal.weight * x) for x in (worst.value, worst.lower, worst.upper)
        )
        return Worst(Finding(value, lower, upper, worst.frequency), worst.at)

    def _too_slow(self) -> Worst | None:
        """Return a member that lacks the decay rate, if one is found."""
        if not self.decay_rate:
            return None
        abscissa, at = self._highest(lambda loop: loop.rightmost.real_part)
        return Worst(Finding(np.inf), at) if abscissa >= -self.decay_rate else None

    def _highest(self, measure: Callable[[TrueLoop], float]) -> tuple[float, Member]:
        def of_member(system: System) -> float:
            plant = Plant.from_system(system, self.plant.nmeas, self.plant.ncon)
            weighted = for_member(self.goal, plant).weighted
            feedback = FeedbackLoop(weighted.feedback, self.controller, weighted)
            return measure(TrueLoop(weighted, feedback, MEMBER_TOL, _MEMBER_BUDGET))

        return worst_case.search_maximum(self.plant.system, of_member, self.starts)

    def _proved_stable(self, found: Worst, starts: Sequence[Member], budget: int | None) -> Worst:
        nz, nw = self.plant.D11.shape
        loop = pruned(assemble.closed(self.plant.system[nz:, nw:], self.controller.system))
        verdict = worst_case.robust_stability(loop, starts, budget=budget)
        if verdict.at is not None and (self.goal.needs_stability or found.finding.value < 0):
            return Worst(Finding(np.inf), verdict.at)
        doubts = [f"not every member is proved stable: {verdict.reason}"] * (verdict.stable is None)
        if self.goal.is_minimized:
            name = self.goal.label or f"the {self.goal.title}"
            doubts.append(f"{name} is the worst that a search of the ranges found, with no bound")
        return found._replace(finding=found.finding._replace(doubts=tuple(doubts)))
