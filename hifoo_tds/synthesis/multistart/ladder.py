"""Design order by order, each from those below it, so that none ends worse than a lower one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...analysis.bounds.cancellation import Cancelled
from ..problem import Problem
from ..request import Request, least_order, space_for
from .context import Context, Field
from .descent import uses_sqp
from .growth import padded
from .halving import TWINS
from .record import Candidate
from .reference import with_reference
from .runs import Run
from .starts import DEFAULT_STARTS, first_runs
from .waves import Supply, minimized

_IDLE_ORDERS = 4  # Resonances can need two or three more states before the level falls again.
_ATTEMPTS = 4  # At stabilising. An order below the requested one gets a single attempt.


def climb(problem: Problem, request: Request, context: Context) -> Field:
    """Search at each order up to the problem's, for which the results go to the context's record.

    Once time is up, or after Ctrl-C, the best result so far is carried straight to that order.
    """
    orders, field = _orders(problem, request), Field(problem, [])
    lower: list[Candidate] = []
    for step, order in enumerate(orders):
        last = order == orders[-1]
        if not last and (context.is_late or _has_levelled_off(lower)):
            continue
        own = context.part(step, len(orders))
        own = own if last else own.with_new_record(problem)
        # If Ctrl-C comes before the last order holds a controller, a second pass carries one over.
        for _ in range(2):
            try:
                resized = _resized(problem, field.problem, request, order)
                field = _searched(resized, request, own, lower, last=last)
                break
            except KeyboardInterrupt:
                context.workers.interrupt.set()
            except Cancelled:
                context.workers.hold_back(np.inf)
            if not (last and lower) or own.record.candidates:
                break
        if context.is_late:
            own.record.salvage()
        if not last:
            context.record.evaluations += sum(run.evaluations for run in own.record.runs)
            lower += filter(None, [own.record.leading()])
    return field


def _resized(original: Problem, learned: Problem, request: Request, order: int) -> Problem:
    """Keep what the caches have learned, but not what a leader of another order needed."""
    known = learned if learned.decay_rate == original.decay_rate else original
    if known.space.order != order:
        known = known.resized(space_for(known.goals, request, known.space.scaling, order))
    return replace(known, penalty=original.penalty)


def _has_levelled_off(lower: Sequence[Candidate]) -> bool:
    """Whether several orders in a row have brought nothing, so that more are not tried."""
    if len(lower) <= _IDLE_ORDERS:
        return False
    return lower[-1].run.level > lower[-1 - _IDLE_ORDERS].run.level - TWINS


def _orders(problem: Problem, request: Request) -> range:
    """Return the orders to design for. Only a controller with no structure can grow."""
    last = problem.space.order
    near_initial = request.starts == 0 or (request.initial and request.options.spread is not None)
    if request.structure is not None or near_initial or not any(problem.terms):
        return range(last, last + 1)
    lowest = least_order(problem.goals, request, problem.space.scaling)
    above_initial = max((K.order + 1 for K in request.initial), default=0)
    lowest = max(lowest, int(problem.depends_on_realization), above_initial)
    return range(min(lowest, last), last + 1)


def _searched(
    problem: Problem, request: Request, context: Context, lower: Sequence[Candidate], *, last: bool
) -> Field:
    """Search at one order. `lower` holds the results of the orders before, the highest last."""
    # Each order has its own random numbers, the same whatever order is asked for in the end.
    space, record = problem.space, context.record
    rng = np.random.default_rng([request.seed, space.order])
    supply = Supply(lower, rng)
    count = DEFAULT_STARTS if request.starts is None else request.starts
    # Starts that grow from lower orders take the place of half of the random ones.
    fewer = bool(lower) and request.starts is None and problem.is_cheap
    runs, given = first_runs(problem, request, count // 2 if fewer else count, rng)
    runs = [*supply.grown(space, count if problem.is_cheap else count // 2), *runs]
    record.remember(problem, runs)
    for run in [*(_inherited(problem, candidate) for candidate in lower[-1:]), *given]:
        verification = record.verify(problem, run)
        if verification is not None and verification.is_finite and problem.reference is None:
            problem = problem.referenced(run.x)

    attempts, more = _ATTEMPTS if last else 1, rng if count else None
    field = with_reference(Field(problem, runs), context, attempts, more)
    record.remember(field.problem, field.runs)
    if not field.contenders or not any(problem.terms) or context.is_late:
        return field

    # An abscissa gets no more waves, as it has `restarts` of its own.
    is_adaptive = problem.is_cheap and request.starts is None and uses_sqp(problem, context.options)
    return minimized(field, context, supply, more=is_adaptive, full=last)


def _inherited(problem: Problem, candidate: Candidate) -> Run:
    """Return a lower order's result as a run at this order."""
    return candidate.run.restarted(padded(problem, candidate.verification.controller))
