"""Design order by order, each from those below it, so that none ends worse than a lower one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...analysis.bounds.cancellation import Cancelled
from ..problem import Problem
from ..request import Request, least_order, space_for
from ..structures.parametrization import Parametrization
from .context import Context, Field
from .descent import uses_sqp
from .evidence import is_confirmed, is_explored
from .final import finished
from .growth import IDLE_SHARE, grown_runs, padded, without_idle_mode
from .halving import TWINS, halved, with_wave
from .record import Candidate
from .reference import with_reference
from .runs import CONVERGED, Run
from .starts import DEFAULT_STARTS, first_runs, random_runs, scaled_runs

_WAVES, _MOST_WAVES = 4, 8  # Of starts: to confirm the leader, and to explore several optima.
# The effort after which no wave is added only to explore, and no round for want of convergence.
_WAVE_EFFORT, _ROUND_EFFORT = 5000, 20_000
_ROUNDS = 3
_ORDERS_PER_WAVE = 2  # From order 4 on, so many more states get one more wave at least.
_NEW_OPTIMUM = 0.01  # A leader that is lower by this much gets scaled restarts at once.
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
    lowest = max(
        [lowest, int(problem.depends_on_realization), *(K.order + 1 for K in request.initial)]
    )
    return range(min(lowest, last), last + 1)


def _searched(
    problem: Problem, request: Request, context: Context, lower: Sequence[Candidate], *, last: bool
) -> Field:
    """Search at one order. `lower` holds the results of the orders before, the highest last."""
    # Each order has its own random numbers, the same whatever order is asked for in the end.
    space, record = problem.space, context.record
    rng = np.random.default_rng([request.seed, space.order])
    count = DEFAULT_STARTS if request.starts is None else request.starts
    # Starts that grow from lower orders take the place of half of the random ones.
    fewer = bool(lower) and request.starts is None and problem.is_cheap
    runs, given = first_runs(problem, request, count // 2 if fewer else count, rng)
    runs = [*_grown(space, rng, lower, count if problem.is_cheap else count // 2), *runs]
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
    earlier: list[Run] = []
    # A static gain that does not converge has a leader in a long valley, and a better one may be
    # quicker to find afresh. The record keeps the best of all rounds.
    for _ in range(_ROUNDS if is_adaptive and not space.order else 1):
        if earlier:
            plain = replace(field.problem, decay_rate=problem.decay_rate)
            field = Field(plain, random_runs(space, rng, count))
        field = halved(field, context)
        if is_adaptive:
            field = _with_more_waves(field, context, lower, rng)
        field = finished(_with_idle_modes_freed(field, context, lower, rng), context, full=last)
        field, earlier = field._replace(dropped=[*earlier, *field.dropped]), [*earlier, *field.runs]
        record.remember(field.problem, field.runs)
        is_done = field.contenders[0].promise <= CONVERGED or field.effort >= _ROUND_EFFORT
        if is_done or context.is_late or not last or problem.is_zero(field.contenders[0].value):
            break
    return field


def _with_more_waves(
    field: Field, context: Context, lower: Sequence[Candidate], rng: np.random.Generator
) -> Field:
    """Add starts until there is evidence that the leader is the best that they can find."""
    space, amplified = field.problem.space, np.inf
    for waves in range(1, _MOST_WAVES):
        if field.problem.is_zero((leader := field.contenders[0]).value):
            break
        if (leader.level < amplified - _NEW_OPTIMUM or waves % 2) and not context.is_late:
            field = with_wave(field, scaled_runs(field.problem, rng, leader), context)
            amplified = leader.level
        # With a lower order to build on, the starts are not random, and their optima say little.
        explored = bool(lower) or field.effort >= _WAVE_EFFORT or is_explored(field)
        # Starts whose new mode stays idle confirm the leader, and high orders have many such.
        confirmed = is_confirmed(field) and waves >= space.order // _ORDERS_PER_WAVE - 1
        if context.is_late or (explored and (waves >= _WAVES or confirmed)):
            break
        runs = [
            *_grown(space, rng, lower, DEFAULT_STARTS),
            *random_runs(space, rng, DEFAULT_STARTS),
        ]
        field = with_wave(field, runs, context)
    return field


def _grown(
    space: Parametrization, rng: np.random.Generator, lower: Sequence[Candidate], count: int
) -> list[Run]:
    """Return starts that add a real pole to the order before, or a pair to the one before that."""
    runs = []
    for candidate in reversed(lower[-2:]):
        checked = candidate.verification
        runs += grown_runs(space, rng, checked.controller, checked.peaks, count // 2 or 1)
    return runs


def _with_idle_modes_freed(
    field: Field, context: Context, lower: Sequence[Candidate], rng: np.random.Generator
) -> Field:
    """Place an idle mode of the leader elsewhere, for as long as that lowers the level."""
    # A leader that is no better than the order before has had such starts already.
    level = min((candidate.run.level for candidate in lower), default=np.inf)
    for _ in range(field.problem.space.order):
        leader = field.contenders[0]
        if context.is_late or not leader.level < level - IDLE_SHARE or not leader.iterations:
            break
        if (smaller := without_idle_mode(field.problem, leader)) is None:
            break
        runs = grown_runs(field.problem.space, rng, smaller, (), DEFAULT_STARTS)
        field, level = with_wave(field, runs, context), leader.level
    return field


def _inherited(problem: Problem, candidate: Candidate) -> Run:
    """Return a lower order's result as a run at this order."""
    return candidate.run.restarted(padded(problem, candidate.verification.controller))
