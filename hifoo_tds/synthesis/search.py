"""The one search, from objectives and a structure to a checked controller."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from threading import Event

import numpy as np
from numba.core import config

from ..analysis.bounds.cancellation import Cancelled
from ..model.errors import InputError
from ..model.plant import Plant
from .conclusion import conclude
from .goals import Goal, SearchOptions
from .large import has_large_plant, projected, rechecked
from .multistart.blas import one_blas_thread
from .multistart.context import Context, Field
from .multistart.ladder import climb
from .multistart.record import Record
from .multistart.refinement import polish, with_gentlest
from .multistart.workers import Workers, clock
from .objectives import Objective
from .problem import Problem
from .request import Request, formulate, resolved
from .result import Design, Progress
from .second_core import compiling_on_two_cores
from .time_limit import held_to

_LEAST_DECAY = 1e-6  # By default no root may be slower than this share of the plant's slowest.
_VISIBLE_DECAY = 1e-4  # The notch in a softened weight would hide what a slower root does.
_PROJECTION_TOL = 1e-3  # Tighter bounds on a projection would say nothing of the plant.


def search(goals: Sequence[Objective], request: Request, interrupt: Event | None = None) -> Design:
    """Stabilise, minimise and check, for plants that are known. `interrupt` acts as Ctrl-C."""
    if vars(config)["DISABLE_JIT"]:
        raise InputError(
            "a design needs compiled code, but NUMBA_DISABLE_JIT is set: unset it, or set it to 0"
        )
    objectives = list(dict.fromkeys(goal.name for goal in goals))
    if request.time_limit is not None and request.executor is not None:
        # The clock does not stop while the executor's processes compile, so fill the cache first.
        with compiling_on_two_cores(objectives, request.method, request.workers):
            rehearse(objectives, request.method)
    began = clock()
    limit = np.inf if request.time_limit is None else request.time_limit

    done = 0.0

    def report(phase: str, fraction: float, best: float) -> None:
        nonlocal done
        done = max(done, fraction)  # A further wave of starts does not set the progress back.
        if request.progress is not None:
            request.progress(Progress(phase, done, best, clock() - began))

    with (
        one_blas_thread(),
        compiling_on_two_cores(objectives, request.method, request.workers),
        held_to(limit, goals, lambda: clock() - began),
    ):
        problem, options = formulate(projected(goals), request), request.options
        if any(map(has_large_plant, goals)):
            options = replace(options, norm_tol=_PROJECTION_TOL)
        workers = Workers(request.workers, request.executor, began + limit, interrupt)
        least_decay = _least_decay(problem) if request.decay_rate is None else 0.0
        record = Record(problem, options.norm_tol, workers)
        context = Context(options, workers, record, report, least_decay)
        try:
            field = climb(problem, request, context)
            result = _concluded(field, context, request)
        finally:
            workers.close()
        result = rechecked(result, goals)
    return replace(result, seconds=clock() - began, seed=request.seed, settings=request.settings())


def _least_decay(problem: Problem) -> float:
    scaling = problem.space.scaling
    is_softened = any(goal.weighted.axis_poles.size for goal in problem.goals)
    return _VISIBLE_DECAY * scaling.loop_low if is_softened else _LEAST_DECAY * scaling.low


def _concluded(field: Field, context: Context, request: Request) -> Design:
    """Refine the winner and describe it. Ctrl-C skips what is left, and hurries the checks."""
    chosen = context
    try:
        context.report("polishing", 1.0, field.contenders[0].value if field.contenders else np.inf)
        polish(context)
        if request.slack is not None:
            chosen = with_gentlest(context, request.slack)
        return conclude(chosen, request)
    except KeyboardInterrupt:
        context.workers.interrupt.set()
    except Cancelled:
        context.workers.hold_back(np.inf)
    return conclude(chosen, request)


def rehearse(objectives: Iterable[str], method: str) -> None:
    """Run a tiny design for each objective, only for the kernels that it calls."""
    signals = {"B1": [[1, 0]], "C1": [[1], [0]], "D12": [[0], [1]], "D21": [[0, 1]]}
    plant = Plant(A=-1, B2=1, hB2=0.1, C2=1, **signals)
    options = SearchOptions(max_iterations=2, norm_tol=0.1, polish=False)
    request = Request(order=1, method=method, starts=1, options=options, workers=1)
    for objective in objectives:
        search(resolved([Goal(plant)], objective), request)
