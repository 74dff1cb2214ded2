"""Establish a controller's value and stability on the true closed loops."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...kernels.jit import Complex, Real
from ...model.controller import Controller
from ..objectives.base import Objective
from ..objectives.true_loop import NO_POINTS, FeedbackLoop, Finding, TrueLoop
from ..problem import Problem
from ..surrogate.term import Sum


@dataclass(frozen=True, eq=False)
class Verification:
    """What is true of one controller.

    Attributes
    ----------
    violations, excess
        By how much each bound is exceeded, and the sum of those as shares of their bounds.
    worst
        The finding for the objective, with the controller penalty.
    cost
        What the problem minimises: that value, or for a given level the controller's size.
    """

    controller: Controller
    loops: Sequence[TrueLoop]
    findings: Sequence[Finding]
    violations: tuple[float, ...]
    excess: float
    worst: Finding
    cost: float

    @classmethod
    def of(
        cls,
        problem: Problem,
        x: Real,
        tol: float,
        budget: int | None,
        known: Sequence[FeedbackLoop],
    ) -> Verification:
        """Close every loop that is not `known`, and measure it to the relative accuracy `tol`."""
        controller, loops = problem.space.controller(x), list[TrueLoop]()
        for goal in problem.goals:
            plant = goal.weighted.feedback
            own = goal.controller_in(controller)
            same = (loop for loop in known if loop.is_of(plant, own))
            known = [*known, next(same, None) or FeedbackLoop(plant, own, goal.weighted)]
            loops.append(TrueLoop(goal.weighted, known[-1], tol, budget))
        findings = [
            finding_for(goal, loop, problem.decay_rate)
            for goal, loop in zip(problem.goals, loops, strict=True)
        ]
        pairs = list(zip(problem.goals, findings, strict=True))
        violations = tuple(max(0.0, f.value - g.bound) for g, f in pairs if g.bound is not None)
        free = [(g, f) for g, f in pairs if g.bound is None]
        aims = [f for g, f in free if g.is_minimized] or [f for _, f in free]
        worst = max(aims, key=lambda finding: finding.value, default=Finding(0.0))
        extra = problem.controller_penalty * float(np.linalg.norm(problem.space.theta(x)))
        lower, upper = (
            np.max([getattr(f, b) for f in aims or [worst]]) for b in ("lower", "upper")
        )
        worst = worst._replace(value=worst.value + extra, lower=lower + extra, upper=upper + extra)
        units = [problem.unit_of(g.bound, g.weight) for g, _ in pairs if g.bound is not None]
        excess, cost = float(np.sum(np.divide(violations, units))), worst.value
        if problem.level is not None:
            excess, cost = excess + (cost > problem.level), problem.size(x)
        return cls(controller, loops, findings, violations, excess, worst, cost)

    @property
    def peaks(self) -> list[float]:
        """The frequencies of the peaks and roots that decide the goals, the objective's first."""
        return [abs(point) for finding in (self.worst, *self.findings) for point in finding.points]

    @property
    def is_finite(self) -> bool:
        """Whether every loop that must be stable is."""
        return all(finding.value < np.inf for finding in self.findings)

    def rank(self, handicap: float) -> tuple[float, float]:
        """Return a key that sorts better controllers first, with the value raised by a share."""
        return self.excess, self.cost + handicap * abs(self.cost)

    def missed(self, believed: Sequence[float], scale: float) -> list[Complex]:
        """Return, for each goal that the optimiser took for better than it is, what it missed."""
        return [
            f.points
            if f.value > value + 3e-7 * (abs(value) + (scale if np.isnan(f.upper) else 0))
            and (value > -np.inf or f.value == np.inf)
            else NO_POINTS
            for f, value in zip(self.findings, believed, strict=True)
        ]

    def corrected(self, problem: Problem, believed: Sequence[float]) -> tuple[Sum, ...] | None:
        """Return the problem's terms without the biases that this check shows, if it shows any."""
        if not self.is_finite:
            return None
        rows = zip(problem.goals, problem.terms, believed, self.loops, self.findings, strict=True)
        has_aim = problem.level is not None or bool(problem.controller_penalty or problem.bounded)
        is_compared = has_aim or len(problem.goals) > 1
        terms = tuple(
            goal.corrected(pairs, value, loop, finding.value, is_compared=is_compared)
            for goal, pairs, value, loop, finding in rows
        )
        is_same = all(new is old for new, old in zip(terms, problem.terms, strict=True))
        return None if is_same else terms


def finding_for(goal: Objective, loop: TrueLoop, decay_rate: float) -> Finding:
    """Return a goal's value, which is inf if its loop must decay at this rate and does not."""
    if goal.needs_stability and not loop.feedback.decays(decay_rate):
        undecided = loop.verdict.verdict == "undecided"
        return Finding(np.inf, points=NO_POINTS if undecided else loop.roots)
    return goal.verify(loop)
