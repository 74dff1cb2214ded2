"""The second phase: give ever more evaluations to ever fewer starts, then polish the winner."""

from __future__ import annotations

import logging
from dataclasses import replace
from itertools import cycle

import numpy as np

from ...kernels.jit import Real
from ...optimize import Limits, minimize
from ..objectives.true_loop import TrueLoop
from ..problem import Problem
from ..verification.checks import Audit
from .runs import Leg, Run
from .state import Search

logger = logging.getLogger(__name__)

# Each round's tether, and the share of the starts that go on after it.
_ROUNDS = ((3e-3, 0.6), (3e-3, 0.4), (1e-3, 0.25), (1e-3, 0.15), (3e-4, 0.1), (1e-4, 0.0))
_FINALISTS = 4
_MOST_TETHER = 0.03
_LAST_TETHER = 1e-5  # Where the infimum is at infinite gain, this stops about that far above it.
_DAMPINGS = (1e-4, 1e-6, 1e-2)  # No one blend suits every valley, so the legs take turns.
_SETTLED = 1e-5  # A finalist is done after two legs that each gain less than this share.


def default_starts(problem: Problem) -> int:
    """Take more starts where they are cheap. The estimate uses no clock, so seeds reproduce."""
    if not problem.is_cached:
        return 8
    if problem.compiled is None:
        return 12
    return int(np.clip(0.06 / (_leg_length(problem) * problem.compiled[1].seconds), 12, 48))


def _leg_length(problem: Problem) -> int:
    return 30 + 8 * problem.space.size


class Tournament:
    """Minimises the merit from the runs in ``search.alive``."""

    def __init__(self, search: Search) -> None:
        self.search, self.dampings = search, cycle(_DAMPINGS)
        self.least_tether = _LAST_TETHER
        self.reserve: list[Run] = []

    def play(self) -> None:
        """Run the rounds, the final and the polish, or as much of them as there is time for."""
        search, options = self.search, self.search.options
        sizes = [abs(entry.audit.worst.value) for entry in search.entries]
        unit = (
            min(sizes, default=0.0)
            if search.problem.is_positive
            else search.problem.space.scaling.low
        )
        search.problem = replace(search.problem, unit=unit or 1.0)

        entrants = len(search.alive)
        for stage, (tether, share) in enumerate(_ROUNDS):
            self._advance(search.alive, 1, tether, 1 - 0.7**stage)
            if search.is_late:
                return
            if stage in (0, 3) and not search.problem.is_exact:
                self._learn(full=False)
            self._select(max(_FINALISTS, round(share * entrants)))
        self._final()
        while not search.is_late and self._violates_bounds():
            penalty = search.problem.penalty * options.penalty_growth
            if penalty > options.penalty_max:
                break
            search.problem = replace(search.problem, penalty=penalty)
            self._final()
        self._polish()

    def _advance(self, runs: list[Run], length: int, tether: float, fraction: float) -> None:
        search = self.search
        search.report("minimising", fraction, min(run.value for run in search.alive))
        leg = Leg(
            length * _leg_length(search.problem),
            max(tether, self.least_tether),
            next(self.dampings),
        )
        search.workers.improve(search.problem, runs, leg, search.options.max_iterations)
        search.alive.sort(key=lambda run: run.value)

    def _select(self, count: int) -> None:
        """Keep the leader and the most promising others, but no two that have ended alike."""
        kept, *others = self.search.alive[:1], *self.search.alive[1:]
        others = [run for run in others if run.value < np.inf]
        for run in sorted(others, key=lambda r: r.value - min(r.gained, 0.3 * abs(r.value))):
            near = 1e-3 * abs(run.value)
            is_twin = run.gained < 3 * near and any(abs(run.value - k.value) < near for k in kept)
            if len(kept) < count and not is_twin:
                kept.append(run)
        self.reserve += [run for run in others if run not in kept]
        self.search.alive = kept

    def _final(self) -> None:
        """Run the finalists until they settle, and until the check agrees with the leader."""
        search = self.search
        for attempt in range(10):
            idle = dict.fromkeys(search.alive, 0)
            hopped = np.inf
            for left in range(4 if attempt or not search.problem.is_cached else 10, 0, -1):
                leader = search.alive[0]
                if not attempt and idle[leader] and leader.value < hopped * (1 - 10 * _SETTLED):
                    hopped = leader.value
                    idle |= dict.fromkeys(self._hops(leader), 0)
                running = [run for run in search.alive if idle[run] < 2]
                if not running or search.is_late:
                    break
                self._advance(running, 2 if left > 5 else 3, 0.0, 0.9)
                for run in running:
                    lag, small = run.value - search.alive[0].value, _SETTLED * abs(run.value)
                    # One that cannot catch up, or can only draw level, need not go on.
                    beaten = run is not search.alive[0] and left * run.gained < lag + small
                    idle[run] = 2 if beaten else idle[run] + 1 if run.gained <= small else 0
            # A full check is dear where it fails, so with delays a quick one goes first.
            checks = (True,) if search.problem.is_exact else (False, True)
            if search.is_late or not any(self._learn(full=full) for full in checks):
                break

    def _hops(self, leader: Run) -> list[Run]:
        """Enter runs at multiples of the leader's parameters.

        A valley that leads to high gain is curved, and BFGS stalls in it. These land further along.
        """
        search = self.search
        if search.problem.compiled is None or leader.iterations >= search.options.max_iterations:
            return []
        merit, hops = search.problem.merit(), []
        for factors in ((4, 2, 1.4), (0.25, 0.5, 0.7)):
            points = (factor * leader.x for factor in factors)
            if (x := next((x for x in points if merit(x)[0] < np.inf), None)) is not None:
                hops.append(Run(x, leader.scale, evaluations=1, iterations=leader.iterations))
        search.alive += hops
        search.hops += hops
        return hops

    def _learn(self, *, full: bool) -> bool:
        """Check the leader. If it was taken for better than it is, mend that and return True."""
        search = self.search
        leader, problem = search.alive[0], search.problem
        if leader.value == np.inf:
            return False
        audit = search.offer(problem.tidied(leader.x), full=full)
        if audit is not None:
            missed = audit.missed(problem.values(leader.x), problem.space.scaling.low)
            if self._is_barely_stable(audit):
                search.entries = [entry for entry in search.entries if entry.audit is not audit]
                search.problem = problem.with_decay_rate(search.least_decay)
            elif any(points.size for points in missed):
                logger.debug("refining near %s", np.concatenate(missed))
                search.problem = problem.refined(missed)
            elif audit.is_finite:
                return False
        if (audit is None or not audit.is_finite) and not search.is_late:
            self._retreat(leader)
        return True

    def _retreat(self, leader: Run) -> None:
        """Take a leader that failed its check back to a point that passes, or else replace it.

        The cause is nearly always extreme gain, so all runs are held tighter from now on.
        """
        search = self.search
        self.least_tether = min(_MOST_TETHER, 10 * max(self.least_tether, 1e-4))
        while leader.path and not search.is_late:
            del leader.path[len(leader.path) // 2 + 1 :]
            leader.x = leader.path.pop()
            if (audit := search.offer(leader.x)) is not None and audit.is_finite:
                return
        leader.value = np.inf
        if self.reserve:
            self.reserve.sort(key=lambda run: run.value)
            search.alive[0] = self.reserve.pop(0)

    def _is_barely_stable(self, audit: Audit) -> bool:
        """Whether the leader is slower than the default decay rate, which the anchor keeps."""
        problem, rate = self.search.problem, self.search.least_decay
        if not rate or problem.walls or problem.anchor is None:
            return False
        pairs = [p for p in zip(problem.goals, audit.loops, strict=True) if p[0].needs_stability]
        near = [loop for _, loop in pairs if loop.verdict.verdict in ("stable", "marginal")]
        if all(loop.decays(rate) for loop in near):
            return False
        anchor = problem.space.controller(problem.anchor)
        return all(
            TrueLoop(g.plant, anchor, loop.tol, loop.budget).decays(rate) for g, loop in pairs
        )

    def _violates_bounds(self) -> bool:
        problem = self.search.problem
        pairs = zip(problem.goals, problem.values(self.search.alive[0].x), strict=True)
        return any(goal.bound is not None and goal.bound < value < np.inf for goal, value in pairs)

    def _polish(self) -> None:
        """Run the local bundle method and gradient sampling, which also measure stationarity."""
        search, options = self.search, self.search.options
        best = None if search.is_late else search.best()
        if best is None or not best.x.size:
            return
        search.report("polishing", 0.95, best.audit.worst.value)
        function, unit = search.problem.merit(), abs(best.audit.worst.value) or 1.0
        scale = np.maximum(abs(best.x), search.alive[0].scale)

        def scaled(z: Real) -> tuple[float, Real]:
            value, gradient = function(best.x + scale * z)
            return value / unit, gradient * scale / unit

        budget = 20 + 2 * len(scale) if options.polish else 1
        found = minimize(
            scaled,
            0 * scale,
            rng=search.rng,
            tolerance=options.tolerance,
            radius=options.radius,
            max_iterations=0,
            limits=Limits(max_evaluations=budget, stop=search.workers.should_stop),
        )
        search.polishing = found.evaluations
        if found.value < scaled(0 * scale)[0] - options.norm_tol:
            search.offer(search.problem.tidied(best.x + scale * found.x), full=True)
        # If the polished point is not taken, its gradients lie a little further from the result.
        moved = 0.0 if search.best() is not best else float(np.linalg.norm(found.x))
        search.stationarity, search.radius = found.stationarity, found.radius + moved
