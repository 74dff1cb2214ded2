"""The second phase, by successive halving: ever more steps go to ever fewer starts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..problem import Regularization
from .context import Context, Field
from .descent import advanced
from .evidence import LONG_RUN, doubtful_optima
from .feedback import with_leader_checked
from .record import Check
from .runs import Run, Stage, Status

# For each stage: its steps, the regularization's weight, and the share of the starts that go on.
# A strong regularization keeps a start from running to high gain before it has found the direction.
_STAGES = ((6, 3e-3, 0.6), (8, 3e-3, 0.35), (12, 1e-3, 0.25), (16, 1e-3, 0.0))
ORDINARY_SIZE = 3.0  # In these stages it begins sooner, too: at this multiple of the typical size.
_CHECKED_STAGE = 1  # After it the first wave's leader is checked, so the caches learn early.
_ROUGH_TOLERANCE = 3e-5  # Enough to tell the optima apart.
_FINALISTS, _MOST_FINALISTS = 3, 5  # Of one wave of starts, and of all waves together.
_FEW_STEPS = 20  # Of 258 leaders of ordinary size that settled so soon, none had been misled.
TWINS = 1e-4  # Runs whose merits have settled this close together have found the same optimum.
_MOST_HOPE = 0.3  # A run is credited with repeating its last stage's gain, up to this much.


def halved(field: Field, context: Context) -> Field:
    """Run the stages, and return the finalists."""
    entrants, is_first = len(field.contenders), not any(run.iterations for run in field.dropped)
    before = None
    for number, (steps, weight, share) in enumerate(_STAGES):
        stage = _stage(field, steps, weight)
        # A run that has settled would only do so again, unless the problem or the price is new.
        is_same = stage.regularization == before and field.bar < np.inf
        chosen = [run for run in field.contenders if not (is_same and run.status == Status.SETTLED)]
        field = after_stage(field, context, stage, number / (len(_STAGES) + 1), chosen)
        before = stage.regularization
        if context.is_late:
            break
        if number == _CHECKED_STAGE and is_first and not is_trusted(field):
            field, _ = with_leader_checked(field, context, Check.PROVISIONAL)
        field = _survivors(field, max(_FINALISTS, round(share * entrants)))
    return field


def is_trusted(field: Field) -> bool:
    """Whether the fast terms are exact, or the leader is so plain that they will hardly mislead."""
    problem, leader = field.problem, field.contenders[0]
    is_quick = leader.status == Status.SETTLED and leader.iterations <= _FEW_STEPS
    return problem.is_exact or (is_quick and problem.size(leader.x) < ORDINARY_SIZE)


def with_wave(field: Field, runs: Sequence[Run], context: Context) -> Field:
    """Take more starts through the stages, and let their finalists join the others."""
    if not runs:
        return field
    return _merged(field, halved(field._replace(contenders=runs, dropped=field.runs), context))


def with_doubts_resolved(field: Field, context: Context) -> Field:
    """Follow each run that only seems to be at an optimum, however far behind it is.

    Most are on a plateau. They come down to a known optimum, and so no longer ask for more starts,
    or else to a new one that few starts reach quickly.
    """
    if not (runs := doubtful_optima(field)) or context.is_late:
        return field
    others = [run for run in field.runs if run not in runs]
    apart = field._replace(contenders=runs, dropped=others, bar=np.inf)
    apart = after_stage(apart, context, _stage(field, LONG_RUN, _STAGES[-1][1]), 0.0)
    return _merged(field, apart._replace(bar=min(field.bar, apart.bar)))


def _stage(field: Field, steps: int, weight: float) -> Stage:
    regularization = Regularization(max(weight, field.least_weight), ordinary=ORDINARY_SIZE)
    return Stage(steps, regularization, _ROUGH_TOLERANCE)


def _merged(field: Field, wave: Field) -> Field:
    """Let the finalists of a wave, among whose dropped runs are all the field's, join those."""
    contenders = sorted([*field.contenders, *wave.contenders], key=lambda run: run.merit)
    dropped = [run for run in wave.dropped if run not in field.contenders]
    return _survivors(wave._replace(contenders=contenders, dropped=dropped), _MOST_FINALISTS)


def after_stage(
    field: Field,
    context: Context,
    stage: Stage,
    fraction: float,
    chosen: Sequence[Run] | None = None,
) -> Field:
    """Advance the `chosen` contenders, by default all. Add the barriers if a run needs them."""
    problem, chosen = field.problem, field.contenders if chosen is None else chosen
    context.report("minimising", fraction, field.contenders[0].value)
    runs = context.workers.map(
        advanced, problem, chosen, stage._replace(bar=field.bar), context.options
    )
    resting = [run for run in field.contenders if run not in chosen]
    contenders = sorted([*resting, *runs], key=lambda run: run.merit)
    field = field._replace(contenders=contenders, bar=min(field.bar, contenders[0].level))
    context.record.remember(field.problem, field.runs)
    blocked = [run for run in runs if run.status == Status.BLOCKED]
    if not blocked or context.is_late:
        return field
    guarded = [replace(run, guarded=True) for run in blocked]
    field = field._replace(
        problem=problem if problem.barriers else problem.with_barriers(problem.decay_rate),
        contenders=[*(run for run in field.contenders if run not in blocked), *guarded],
    )
    return after_stage(field, context, stage, fraction, guarded)


def _survivors(field: Field, count: int) -> Field:
    """Keep the leader and the most promising others, but no two that have ended alike."""
    kept, others = list(field.contenders[:1]), field.contenders[1:]
    if kept and field.problem.is_zero(kept[0].value):
        count = 1  # No other run can do better.
    for run in sorted(others, key=lambda run: run.merit - min(run.gained, _MOST_HOPE)):
        settled = run.status != Status.RUNNING or min(run.gained, run.promise) < 3 * TWINS
        is_twin = settled and any(_are_alike(run, other) for other in kept)
        if (
            len(kept) < count
            and run.merit < np.inf
            and not (is_twin or run.status == Status.BEATEN)
        ):
            kept.append(run)
    dropped = [*field.dropped, *(run for run in others if run not in kept)]
    return field._replace(contenders=kept, dropped=dropped)


def _are_alike(run: Run, other: Run) -> bool:
    """Along a flat optimum, runs differ only in the price that they pay for their gain."""
    return abs(run.merit - other.merit) < TWINS or abs(run.level - other.level) < TWINS
