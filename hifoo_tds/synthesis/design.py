"""From goals and a structure to a checked controller."""

from __future__ import annotations

import time
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from threading import Event

import numpy as np

from ..kernels.jit import Real
from ..model.errors import AccuracyWarning
from ..model.plant import Plant
from .goals import Goal, SearchOptions
from .large import has_large_plant, projected, rechecked
from .multistart.halving import Tournament, default_starts
from .multistart.stabilization import stabilize_starts
from .multistart.starts import first_runs
from .multistart.state import Search
from .multistart.workers import Workers, one_blas_thread
from .request import Request, formulate, resolved
from .result import Design, Progress
from .verification.conclusion import conclude

_LEAST_DECAY = 1e-6  # By default no root may be slower than this share of the plant's slowest.


def design(given_goals: Sequence[Goal], request: Request, interrupt: Event | None = None) -> Design:
    """Stabilise, minimise and check; see `hifoo_tds.design`. `interrupt` acts as Ctrl-C."""
    if request.time_limit is not None:
        _compile()
    began = time.time()
    limit = np.inf if request.time_limit is None else request.time_limit

    def report(phase: str, fraction: float, best: float) -> None:
        if request.progress is not None:
            request.progress(Progress(phase, fraction, best, time.time() - began))

    with one_blas_thread():
        goals = resolved(given_goals, request.objective)
        problem = formulate(projected(goals), request)
        rng = np.random.default_rng(request.seed)
        count = default_starts(problem) if request.starts is None else request.starts
        runs, given, notes = first_runs(problem, request, count, rng)
        team = Workers(request.workers, request.executor, began + limit, interrupt)
        least_decay = _LEAST_DECAY * problem.space.scaling.low * (request.decay_rate is None)
        # Tight bounds on a projection would be dear, and say nothing of the plant.
        options = (
            replace(request.options, norm_tol=1e-3)
            if any(map(has_large_plant, goals))
            else request.options
        )
        search = Search(problem, runs, options, team, rng, report, least_decay)
        stopped = _run(search, given, more_starts=request.starts != 0)
        try:
            result = conclude(search, stopped, notes, request.decay_rate or 0.0)
        except KeyboardInterrupt:  # The last checks are slow: hurry them.
            team.interrupt.set()
            result = conclude(search, "interrupted", notes, request.decay_rate or 0.0)
        result = rechecked(result, goals)
    if not result.certified:
        warnings.warn("; ".join(result.notes), AccuracyWarning, stacklevel=3)
    return replace(
        result, seconds=time.time() - began, seed=request.seed, settings=request.settings()
    )


def _run(search: Search, given: Sequence[Real], *, more_starts: bool) -> str:
    """Run both phases, and say why if they were cut short."""
    try:
        for x in given:
            search.offer(x)
        stabilize_starts(search, more_starts=more_starts)
        if search.alive and any(search.problem.terms):
            Tournament(search).play()
    except KeyboardInterrupt:
        search.workers.interrupt.set()
    finally:
        search.workers.close()
    if not search.is_late:
        return ""
    search.salvage()
    if not search.workers.interrupt.is_set():
        return "time limit"
    if not search.entries:
        raise KeyboardInterrupt
    return "interrupted"


@cache
def _compile() -> None:
    """Compile the kernels on a tiny design, so that a time limit is not spent on them."""
    plant = Plant(A=-1, B1=1, B2=1, C1=1, C2=1, D12=1, D21=1)
    design([Goal(plant)], Request(starts=1, options=SearchOptions(max_iterations=2), workers=1))
