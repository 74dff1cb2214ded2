"""What the phases of one design share, and its record of checked controllers."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..kernels.jit import Real
from ..model.errors import InputError
from .audit import Audit
from .goals import SearchOptions
from .problem import Problem
from .runs import Run
from .workers import Workers

logger = logging.getLogger(__name__)

_QUICK_TOL, _QUICK_BUDGET = 1e-3, 4000  # For checks along the way. Their peaks are still exact.
HURRIED_BUDGET = 30_000  # For the last check, once time is up.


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
    entries: list[Entry] = field(default_factory=list)
    polishing: int = 0
    stationarity: float = np.nan
    radius: float = np.nan

    @property
    def is_late(self) -> bool:
        return self.workers.should_stop()

    def offer(self, x: Real, *, full: bool = False) -> Audit | None:
        """Check a controller on the true loops, and record it if they are stable."""
        tol, budget = _QUICK_TOL, _QUICK_BUDGET
        if full:
            tol, budget = self.options.norm_tol, HURRIED_BUDGET if self.is_late else 0
        try:
            audit = Audit.of(self.problem, self.problem.space.controller(x), tol, budget or None)
        except (InputError, np.linalg.LinAlgError) as error:
            logger.info("a controller could not be checked: %s", error)
            return None
        if audit.is_finite:
            self.entries.append(Entry(audit, x, full))
        return audit

    def best(self) -> Entry | None:
        """Return the best controller, after a full check. A quick one can have missed a peak."""
        while self.entries:
            entry = min(
                self.entries, key=lambda e: (*e.audit.rank(1e-9 * (not e.full)), not e.full)
            )
            if entry.full:
                return entry
            self.offer(entry.x, full=True)
            self.entries = [other for other in self.entries if other is not entry]
        return None

    def salvage(self) -> None:
        """After an early end, check the most promising point that has not been checked yet."""
        for run in sorted(self.alive or self.runs, key=lambda run: run.value)[:3]:
            audit = self.offer(run.x, full=True) if run.value < np.inf else None
            if audit is not None and audit.is_finite:
                break
