"""Establish a controller's value and stability on the true closed loops."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...kernels.jit import Complex
from ...model.controller import Controller
from ..objectives.base import Objective
from ..objectives.true_loop import NO_POINTS, Finding, TrueLoop
from ..problem import Problem
from ..surrogate.affine import matrix_of


@dataclass(frozen=True, eq=False)
class Audit:
    """What is true of one controller."""

    controller: Controller
    loops: Sequence[TrueLoop]
    findings: Sequence[Finding]
    violations: tuple[float, ...]
    worst: Finding

    @classmethod
    def of(cls, problem: Problem, controller: Controller, tol: float, budget: int | None) -> Audit:
        """Close every loop and measure it, to the relative accuracy `tol`."""
        loops = [TrueLoop(goal.plant, controller, tol, budget) for goal in problem.goals]
        findings = [
            _finding(goal, loop, problem.decay_rate)
            for goal, loop in zip(problem.goals, loops, strict=True)
        ]
        pairs = list(zip(problem.goals, findings, strict=True))
        violations = tuple(max(0.0, f.value - g.bound) for g, f in pairs if g.bound is not None)
        free = [(g, f) for g, f in pairs if g.bound is None]
        aims = [f for g, f in free if g.is_minimized] or [f for _, f in free]
        worst = max(aims, key=lambda finding: finding.value, default=Finding(0.0))
        extra = problem.controller_penalty * float(np.linalg.norm(matrix_of(controller).stack()))
        lower, upper = (
            np.max([getattr(f, b) for f in aims or [worst]]) for b in ("lower", "upper")
        )
        worst = worst._replace(value=worst.value + extra, lower=lower + extra, upper=upper + extra)
        return cls(controller, loops, findings, violations, worst)

    @property
    def is_finite(self) -> bool:
        """Whether every loop that must be stable is."""
        return all(finding.value < np.inf for finding in self.findings)

    def rank(self, handicap: float) -> tuple[float, float]:
        """Return a key that sorts better controllers first, with the value raised by a share."""
        return sum(self.violations), self.worst.value + handicap * abs(self.worst.value)

    def missed(self, believed: Sequence[float], scale: float) -> list[Complex]:
        """Return, for each goal that the optimiser took for better than it is, what it missed."""
        return [
            f.points
            if f.value > value + 3e-7 * (abs(value) + (scale if np.isnan(f.upper) else 0))
            and (value > -np.inf or f.value == np.inf)
            else NO_POINTS
            for f, value in zip(self.findings, believed, strict=True)
        ]


def _finding(goal: Objective, loop: TrueLoop, decay_rate: float) -> Finding:
    if goal.needs_stability and not loop.decays(decay_rate):
        undecided = loop.verdict.verdict == "undecided"
        return Finding(np.inf, points=NO_POINTS if undecided else loop.roots)
    return goal.verify(loop)
