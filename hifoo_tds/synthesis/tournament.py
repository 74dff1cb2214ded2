"""The search: stabilise many starts, then give ever more evaluations to ever fewer of them."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace
from itertools import cycle

import numpy as np

from ..kernels.jit import Real
from ..model.errors import InputError
from ..optimize import Limits, minimize
from .audit import Audit, Loop
from .diagnosis import fixed_mode
from .goals import SearchOptions
from .problem import NEED_STABILITY, Problem
from .runs import Leg, Run, improve, stabilize
from .starts import random_runs
from .workers import Workers

logger = logging.getLogger(__name__)

_QUICK_TOL, _QUICK_BUDGET = 1e-3, 30_000  # For checks along the way. Their peaks are still exact.
_LEAST_DECAY = 1e-6  # By default no root may be slower than this share of the plant's slowest.

# Each round's tether, and the share of the starts that go on after it.
_ROUNDS = ((3e-3, 0.6), (3e-3, 0.4), (1e-3, 0.25), (1e-3, 0.15), (3e-4, 0.1), (1e-4, 0.0))
_FINALISTS = 3
_DAMPINGS = (1e-4, 1e-6, 1e-2)  # No one blend suits every valley, so the legs take turns.
_SETTLED = 2e-6  # A finalist is done after two legs that each gain less than this share.


def default_starts(problem: Problem) -> int:
    """Take more starts where they are cheap. The estimate uses no clock, so seeds reproduce."""
    if not problem.is_cached:
        return 8
    if problem.compiled is None:
        return 12
    return int(np.clip(0.08 / (_leg_length(problem) * problem.compiled[1].seconds), 12, 40))


def _leg_length(problem: Problem) -> int:
    return 30 + 8 * problem.space.size


class Tournament:
    """One design in progress. `best` is always the best controller that has passed a check."""

    def __init__(
        self,
        problem: Problem,
        runs: list[Run],
        options: SearchOptions,
        workers: Workers,
        rng: np.random.Generator,
        report: Callable[[str, float, float], None],
        default_decay: bool,
    ) -> None:
        self.problem, self.runs, self.options = problem, runs, options
        self.workers, self.rng, self.report = workers, rng, report
        self.least_decay = _LEAST_DECAY * problem.space.scaling.low if default_decay else 0.0
        self.best: tuple[Audit, Real] | None = None
        self.alive: list[Run] = []
        self.polishing, self._dampings = 0, cycle(_DAMPINGS)
        self.stationarity = self.radius = np.nan

    def play(self, more_starts: bool) -> None:
        """Run both phases, or as much of them as there is time for."""
        self._stabilize(more_starts)
        if self.alive and any(self.problem.terms):
            self._minimize()
            while self._needs_stiffer_penalty():
                self._resume(self.problem.penalty * self.options.penalty_growth)
            self._polish()

    def offer(self, x: Real) -> Audit | None:
        """Check a controller on the true loops, and keep it if it is the best so far."""
        try:
            controller = self.problem.space.controller(x)
            audit = Audit.of(self.problem, controller, _QUICK_TOL, _QUICK_BUDGET)
        except (InputError, np.linalg.LinAlgError) as error:
            logger.info("a controller could not be checked: %s", error)
            return None
        if audit.is_finite and (self.best is None or audit.rank < self.best[0].rank):
            self.best = audit, x
        return audit

    def salvage(self) -> None:
        """After an early end, check the most promising points that have not been checked yet."""
        for run in sorted(self.alive or self.runs, key=lambda run: run.value)[:3]:
            audit = self.offer(run.x) if run.value < np.inf else None
            if audit is not None and audit.is_finite:
                break

    def _stabilize(self, more_starts: bool) -> None:
        problem, size = self.problem, self.problem.space.size
        if not problem.guards:
            self.alive = list(self.runs)
            return
        fresh = list(self.runs)
        for attempt in range(5):
            budget = (60 + 10 * size) * 2 ** min(attempt, 3)
            self.report("stabilising", 0.0, np.inf)
            # One checked start lets the cache screen the others, at a fraction of the cost.
            while (
                fresh
                and self.problem.anchor is None
                and not (self.runs[0].evaluations and self._late())
            ):
                batch, fresh = (
                    (fresh[:2], fresh[2:]) if self.runs[0].evaluations else (fresh[:1], fresh[1:])
                )
                self.workers.apply(stabilize, self.problem, batch, budget)
                for run in batch:
                    if run.value < 0 and self._anchor(run, budget):
                        break
            if self.problem.anchor is not None:
                if not any(problem.terms):
                    return
                if not self._late():
                    self.workers.apply(stabilize, self.problem, fresh, budget)
                self.alive = [run for run in self.runs if run.value < 0]
                for run in self.alive:
                    run.value = np.inf
                return
            nearest = sorted(self.runs, key=lambda run: run.value)[:2]
            if self._late() or fixed_mode(problem, nearest[0].x):
                return
            count = 8 if more_starts else 0
            new = random_runs(problem.space, self.rng, count)
            self.runs += new
            fresh = nearest + new

    def _anchor(self, run: Run, budget: int) -> bool:
        """Confirm that a run's loops are stable, resuming it while the check finds new roots."""
        for _ in range(6):
            if self.problem.anchor is not None or not run.value < 0:
                break
            audit = self.offer(run.x)
            if audit is not None and audit.is_finite:
                self.problem = self.problem.anchored(run.x)
                return True
            if audit is None or self._late():
                break
            if any("feedthrough" in doubt for f in audit.findings for doubt in f.doubts):
                raise InputError(
                    'objective "h2": the closed loop has a feedthrough from w to z, so its H2 norm '
                    "is infinite. Use strictly_proper=True, or weights that roll off"
                )
            self.problem = self.problem.refined([finding.points for finding in audit.findings])
            self.workers.apply(stabilize, self.problem, [run], budget)
        run.value = max(run.value, 0.0)
        return False

    def _minimize(self) -> None:
        if self.best is not None:
            self.problem = replace(self.problem, unit=abs(self.best[0].worst.value) or 1.0)
        elif all(goal.objective not in NEED_STABILITY for goal in self.problem.goals):
            self.problem = replace(self.problem, unit=self.problem.space.scaling.low)
        entrants = len(self.alive)
        for stage, (tether, share) in enumerate(_ROUNDS):
            self._advance(self.alive, 1, tether, 1 - 0.7**stage)
            if self._late():
                return
            if stage in (0, 3):
                self._learn()
            self._select(max(_FINALISTS, round(share * entrants)))
        self._finish()

    def _select(self, count: int) -> None:
        """Keep the leader and the most promising others, but no two that have ended alike."""
        kept = self.alive[:1]
        others = (run for run in self.alive[1:] if run.value < np.inf)
        for run in sorted(
            others, key=lambda run: run.value - min(run.gained, 0.3 * abs(run.value))
        ):
            near = 1e-3 * abs(run.value)
            is_twin = run.gained < 3 * near and any(abs(run.value - k.value) < near for k in kept)
            if len(kept) < count and not is_twin:
                kept.append(run)
        self.alive = kept

    def _finish(self) -> None:
        """Run the finalists until they settle, and until the check agrees with the leader."""
        for _ in range(10):
            idle = dict.fromkeys(self.alive, 0)
            for left in range(12, 0, -1):
                running = [run for run in self.alive if idle[run] < 2]
                if not running or self._late():
                    break
                self._advance(running, 2 if left > 9 else 4, 0.0, 0.9)
                for run in running:
                    behind = run.value - self.alive[0].value > left * run.gained
                    settled = behind or run.gained <= _SETTLED * abs(run.value)
                    idle[run] = idle[run] + 1 if settled else 0
            if self._late() or not self._learn():
                break

    def _advance(self, runs: list[Run], length: int, tether: float, fraction: float) -> None:
        self.report("minimising", fraction, min(run.value for run in self.alive))
        leg = Leg(length * _leg_length(self.problem), tether, next(self._dampings))
        self.workers.apply(improve, self.problem, runs, leg, self.options.max_iterations)
        self.alive.sort(key=lambda run: run.value)

    def _learn(self) -> bool:
        """Check the leader. If it was taken for better than it is, mend that and return True."""
        leader, problem = self.alive[0], self.problem
        if leader.value == np.inf:
            return False
        before, audit = self.best, self.offer(leader.x)
        if audit is None:
            leader.x = leader.path.pop() if leader.path else leader.x
            return True
        missed = audit.missed(problem.values(leader.x), problem.space.scaling.low)
        if self._is_barely_stable(audit):
            self.best = before
            problem = problem.with_decay_rate(self.least_decay)
        elif any(points.size for points in missed):
            logger.debug("refining near %s", np.concatenate(missed))
            problem = problem.refined(missed)
        elif audit.is_finite:
            return False
        if not audit.is_finite and leader.path:
            leader.x = leader.path.pop()
        self.problem = problem
        return True

    def _is_barely_stable(self, audit: Audit) -> bool:
        """Whether the leader is slower than the default decay rate, which the anchor keeps."""
        problem, rate = self.problem, self.least_decay
        loops = [loop for loop in audit.loops if loop.goal.objective in NEED_STABILITY]
        if not rate or problem.walls or problem.anchor is None:
            return False
        if not any(
            loop.verdict.verdict in ("stable", "marginal") and not loop.decays(rate)
            for loop in loops
        ):
            return False
        anchor = problem.space.controller(problem.anchor)
        return all(
            Loop(loop.goal, anchor, _QUICK_TOL, _QUICK_BUDGET).decays(rate) for loop in loops
        )

    def _needs_stiffer_penalty(self) -> bool:
        problem, options = self.problem, self.options
        if self._late() or problem.penalty * options.penalty_growth > options.penalty_max:
            return False
        bounds = [goal.bound for goal in problem.goals]
        values = problem.values(self.alive[0].x)
        return any(b is not None and b < v < np.inf for b, v in zip(bounds, values, strict=True))

    def _resume(self, penalty: float) -> None:
        self.problem = replace(self.problem, penalty=penalty)
        self._finish()

    def _polish(self) -> None:
        """Run the local bundle method and gradient sampling, which also measure stationarity."""
        if self.best is None or self._late() or not self.problem.space.size:
            return
        self.report("polishing", 0.95, self.best[0].worst.value)
        start, function, options = self.best[1], self.problem.merit(), self.options
        scale, unit = (
            np.maximum(abs(start), self.alive[0].scale),
            abs(self.best[0].worst.value) or 1.0,
        )

        def scaled(z: Real) -> tuple[float, Real]:
            value, gradient = function(start + scale * z)
            return value / unit, gradient * scale / unit

        budget = 20 + 8 * len(start) if options.polish else 1
        found = minimize(
            scaled,
            np.zeros(len(start)),
            rng=self.rng,
            tolerance=options.tolerance,
            radius=options.radius,
            max_iterations=0,
            limits=Limits(max_evaluations=budget, stop=self.workers.should_stop),
        )
        self.polishing = found.evaluations
        self.stationarity, self.radius = found.stationarity, found.radius
        if found.value < scaled(0 * start)[0] - 1e-8:
            self.offer(start + scale * found.x)
        if not np.array_equal(self.best[1], start + scale * found.x):
            self.radius += float(np.linalg.norm(found.x))

    def _late(self) -> bool:
        return self.workers.should_stop()
