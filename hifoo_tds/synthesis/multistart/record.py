"""What must survive a time limit or Ctrl-C: the checked controllers, and the latest runs."""

from __future__ import annotations

import logging
import time
from collections.abc import Sequence
from contextlib import AbstractContextManager
from enum import Enum
from typing import NamedTuple

import numpy as np

from ...analysis.bounds.cancellation import Cancelled, cancelled_when
from ...model.errors import InputError
from ..problem import Problem
from ..verification.checks import Verification
from .runs import CONVERGED, Run
from .workers import Deadline, Workers, clock

logger = logging.getLogger(__name__)

_QUICK_TOL, _QUICK_BUDGET = 1e-3, 4000  # For checks along the way. Their peaks are still exact.
_ALIKE = 1e-3  # A result within this share of a stationary point's value has converged too.
_GRACE = 0.3  # Seconds that each of the last checks may take, once time is up.
_LAST_CHECKS = 2  # Time is kept for the latest run, and for carrying it to the last order.


class Check(float, Enum):
    """How closely a controller is checked. The value is its handicap when controllers are ranked.

    A run that is still under way may have a far higher gain than it needs. It should not be
    preferred to a finished one for a slightly lower level.
    """

    PROVISIONAL = 3e-4
    QUICK = 1e-9
    FULL = 0.0


class Candidate(NamedTuple):
    """A run whose controller stabilises."""

    verification: Verification
    run: Run
    check: Check


class Record:
    """The one thing that the phases at one order change in place."""

    def __init__(self, problem: Problem, norm_tol: float, workers: Workers) -> None:
        self.problem, self.norm_tol, self.workers = problem, norm_tol, workers
        self.candidates: list[Candidate] = []
        self.runs: Sequence[Run] = ()
        self.evaluations = 0  # Those that are not counted in `runs`.
        self.is_level_sure = True  # False if the problem's level is from an unconverged search.

    def remember(self, problem: Problem, runs: Sequence[Run]) -> None:
        self.problem, self.runs = problem, runs

    def cancellation(self) -> AbstractContextManager[None]:
        """Abandon a check once time is up, after a short grace, if there is another to return."""
        grace = Deadline(time.time() + _GRACE)
        return cancelled_when(
            lambda: bool(self.candidates) and grace() and self.workers.must_stop()
        )

    def verify(self, problem: Problem, run: Run, check: Check = Check.QUICK) -> Verification | None:
        """Check a run's controller on the true loops, and keep it if they are stable."""
        tol, budget = (self.norm_tol, None) if check is Check.FULL else (_QUICK_TOL, _QUICK_BUDGET)
        known = [loop.feedback for last in self.candidates[-1:] for loop in last.verification.loops]
        began = clock()
        try:
            with self.cancellation():
                verification = Verification.of(problem, run.x, tol, budget, known)
        except (InputError, np.linalg.LinAlgError, Cancelled) as error:
            logger.info("a controller could not be checked: %r", error)
            return None
        if verification.is_finite:
            if check is not Check.FULL:
                self.workers.hold_back(_LAST_CHECKS * (clock() - began))
            self.candidates.append(Candidate(verification, run, check))
        return verification

    def withdraw(self, verification: Verification) -> None:
        self.candidates = [c for c in self.candidates if c.verification is not verification]

    def leading(self) -> Candidate | None:
        """Return the best controller, however it was checked."""
        return min(self.candidates, key=lambda c: c.verification.rank(c.check), default=None)

    def best(self) -> Candidate | None:
        """Return the best controller, after a full check if one can be completed.

        A quick check can have missed a peak, so the full one may change the order.
        """
        while (candidate := self.leading()) and candidate.check is not Check.FULL:
            if self.verify(self.problem, candidate.run, Check.FULL) is None:
                break
            self.withdraw(candidate.verification)
        return candidate

    def has_converged(self, best: Candidate) -> bool:
        """Whether `best` is stationary, or as good as a point that is and was held back more."""
        is_zero = self.problem.is_zero(best.verification.worst.value)
        if not (any(self.problem.terms) and best.run.x.size) or is_zero:
            return True
        excess, cost = best.verification.rank(0.0)
        return self.is_level_sure and any(
            other.run.promise <= CONVERGED
            and other.check is not Check.PROVISIONAL
            and other.verification.excess <= excess * (1 + _ALIKE)
            and other.verification.cost <= cost + _ALIKE * abs(cost)
            for other in self.candidates
        )

    def salvage(self) -> None:
        """After an early end, check the most promising points that have not been checked yet."""
        for run in sorted(self.runs, key=lambda run: run.merit)[:2]:
            verification = self.verify(self.problem, run) if run.merit < np.inf else None
            if verification is not None and verification.is_finite:
                break
