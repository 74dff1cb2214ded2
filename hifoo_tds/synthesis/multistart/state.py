"""What the phases of one design share, and its record of checked controllers."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...analysis.bounds.cancellation import Cancelled, cancelled_when
from ...kernels.jit import Real
from ...model.errors import InputError
from ..goals import SearchOptions
from ..problem import Problem
from ..verification.checks import Audit
from .runs import Run
from .workers import Deadline, Workers

logger = logging.getLogger(__name__)

_QUICK_TOL, _QUICK_BUDGET = 1e-3, 4000  # For checks along the way. Their peaks are still exact.
_GRACE = 0.3  # Seconds that each of the last checks may take, once time is up.


class Entry(NamedTuple):
    """A controller that stabilises, and whether its check was a full one."""

    audit: Audit
    x: Real
    full: bool


@dataclass(eq=False)
class Search:
    """One design in progress.

    Attributes
    ----------
    runs, alive
        All starts, and those that are stable and still in the running.
    hops
        Runs that branched off a finalist.
    least_decay
        The default decay rate. It is enforced only once a leader falls short of it.
    """

    problem: Problem
    runs: list[Run]
    options: SearchOptions
    workers: Workers
    rng: np.random.Generator
    report: Callable[[str, float, float], None]
    least_decay: float
    alive: list[Run] = field(default_factory=list)
    hops: list[Run] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    polishing: int = 0
    stationarity: float = np.nan
    radius: float = np.nan

    @property
    def is_late(self) -> bool:
        return self.workers.should_stop()

    def patience(self) -> AbstractContextManager[None]:
        """Abandon a check once time is up, after a short grace, if there is another to return."""
        grace = Deadline(time.time() + _GRACE)
        return cancelled_when(lambda: bool(self.entries) and grace() and self.is_late)

    def offer(self, x: Real, *, full: bool = False) -> Audit | None:
        """Check a controller on the true loops, and record it if they are stable."""
        tol, budget = (self.options.norm_tol, None) if full else (_QUICK_TOL, _QUICK_BUDGET)
        try:
            with self.patience():
                audit = Audit.of(self.problem, self.problem.space.controller(x), tol, budget)
        except (InputError, np.linalg.LinAlgError, Cancelled) as error:
            logger.info("a controller could not be checked: %r", error)
            return None
        if audit.is_finite:
            self.entries.append(Entry(audit, x, full))
        return audit

    def best(self) -> Entry | None:
        """Return the best controller, after a full check if there is time for one.

        A quick check can have missed a peak, so the full one may change the order.
        """
        while self.entries:
            entry = min(self.entries, key=lambda e: e.audit.rank(1e-9 * (not e.full)))
            if entry.full or (self.offer(entry.x, full=True) is None and self.is_late):
                return entry
            self.entries = [other for other in self.entries if other is not entry]
        return None

    def salvage(self) -> None:
        """After an early end, check the most promising points that have not been checked yet."""
        for run in sorted(self.alive or self.runs, key=lambda run: run.value)[:2]:
            audit = self.offer(run.x) if run.value < np.inf else None
            if audit is not None and audit.is_finite:
                break
