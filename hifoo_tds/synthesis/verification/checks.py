"""Establish a controller's value and stability on the true closed loops."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...analysis.forms.semi_explicit import SemiExplicitForm, normalized_form
from ...analysis.norms import h2
from ...analysis.norms.hinf import Norm, checked_norm
from ...analysis.robustness.perturbation import perturbed_ports, pseudospectrum_edge
from ...analysis.spectrum.abscissa import Rightmost, rightmost
from ...analysis.spectrum.stability import stability
from ...kernels.jit import Complex
from ...model.connect.loop import close_loop
from ...model.controller import Controller
from ..goals import Goal
from ..problem import NEED_STABILITY, Problem
from ..surrogate.affine import matrix_of

FEEDTHROUGH = "the closed loop has a feedthrough from w to z"

_NONE = np.zeros(0, complex)


class Finding(NamedTuple):
    """One goal's weighted value, its bounds, and the peaks (as jw) or roots that decide it."""

    value: float
    lower: float = np.nan
    upper: float = np.nan
    frequency: float = np.nan
    points: Complex = _NONE
    doubts: tuple[str, ...] = ()


class Loop:
    """A true closed loop, analysed as far as it is asked to be."""

    def __init__(self, goal: Goal, controller: Controller, tol: float, budget: int | None) -> None:
        self.goal, self.tol, self.budget = goal, tol, budget
        self.system = close_loop(goal.plant, controller)
        self.form = normalized_form(self.system)
        self.verdict = stability(self.form, budget and 10 * budget)

    @cached_property
    def rightmost(self) -> Rightmost:
        return rightmost(self.form, strong=True, budget=self.budget and 5 * self.budget)

    def decays(self, rate: float) -> bool:
        """Whether the loop is strongly stable, with all its roots left of ``-rate``."""
        return bool(self.verdict and (not rate or stability(self.form.shifted(-rate))))

    def finding(self, rate: float) -> Finding:
        goal = self.goal
        if goal.objective in NEED_STABILITY and not self.decays(rate):
            undecided = self.verdict.verdict == "undecided"
            return Finding(np.inf, points=_NONE if undecided else self._roots())
        if goal.objective == "h2":
            if h2.has_feedthrough(self.form):
                return Finding(np.inf, doubts=(FEEDTHROUGH,))
            rule = h2.integrate(self.form, self.tol / 1000)
            doubts = () if rule.converged else ("the H2 quadrature did not converge",)
            return Finding(goal.weight * rule.value, doubts=doubts)
        if goal.objective in ("hinf", "radius"):
            return self._norms()
        value, doubts = self.rightmost.real_part, ()
        if goal.objective == "pseudo-abscissa":
            edge = pseudospectrum_edge(self._ports(), goal.epsilon, value, self.tol, self.budget)
            value = edge.point.real
            doubts = () if edge.confirmed else ("the pseudospectral abscissa was not confirmed",)
        return Finding(goal.weight * value, points=self._roots(), doubts=doubts)

    def _norms(self) -> Finding:
        goal = self.goal
        radius = goal.robustness if goal.objective == "hinf" else 1.0
        parts = [(goal.weight, self._norm(self.form))] if goal.objective == "hinf" else []
        if radius and self.form.nd:
            parts.append((goal.weight * radius, self._norm(self._ports())))
        value, lower, upper = (
            float(sum(factor * getattr(norm, name) for factor, norm in parts))
            for name in ("value", "lower", "upper")
        )
        peaks = np.concatenate([_NONE, *(1j * norm.peaks[:4] for _, norm in parts)])
        frequency = parts[0][1].frequency if goal.objective == "hinf" else np.nan
        doubts = tuple(note for _, norm in parts for note in norm.notes)
        return Finding(value, lower, upper, frequency, peaks, doubts)

    def _norm(self, form: SemiExplicitForm) -> Norm:
        return checked_norm(form, self.verdict, self.tol, np.zeros(0), budget=self.budget)

    def _ports(self) -> SemiExplicitForm:
        return normalized_form(perturbed_ports(self.system))

    def _roots(self) -> Complex:
        root = self.rightmost.root
        return _NONE if root is None else np.array([complex(root.real or 1e-300, root.imag)])


@dataclass(frozen=True, eq=False)
class Audit:
    """What is true of one controller."""

    controller: Controller
    loops: Sequence[Loop]
    findings: Sequence[Finding]
    violations: tuple[float, ...]
    worst: Finding

    @classmethod
    def of(cls, problem: Problem, controller: Controller, tol: float, budget: int | None) -> Audit:
        """Close every loop and measure it, to the relative accuracy `tol`."""
        loops = [Loop(goal, controller, tol, budget) for goal in problem.goals]
        findings = [loop.finding(problem.decay_rate) for loop in loops]
        pairs = list(zip(problem.goals, findings, strict=True))
        violations = tuple(max(0.0, f.value - g.bound) for g, f in pairs if g.bound is not None)
        free = [(g, f) for g, f in pairs if g.bound is None]
        aims = [f for g, f in free if g.objective != "stabilize"] or [f for _, f in free]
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
            else _NONE
            for f, value in zip(self.findings, believed, strict=True)
        ]
