"""Run the finalists until the leader is stationary, meets the bounds and passes its check."""

from dataclasses import replace

import numpy as np

from ..problem import Regularization
from .context import Context, Field
from .descent import uses_sqp
from .feedback import with_leader_checked
from .halving import TWINS, after_stage, is_trusted
from .record import Check
from .runs import CONVERGED, Run, Stage, Status

LAST_WEIGHT = 1e-4  # Where the infimum is at infinite gain, a design stops about this far above it.
_FINAL_STEPS = 25
_FINAL_STAGES, _FINAL_BFGS_STAGES = 20, 4  # BFGS gains less from a further stage, and pays more.
_RIVALS_EFFORT = 5000  # After this much of the final, only the leader goes on.
_HORIZON = 5  # A finalist goes on if repeating its last gain so often would give it the lead.
_SHARP = 1e-8  # The tolerance of the first stage.
_PROGRESS = 0.9  # The share of an order's work that is done when its final begins.
_AMPLE_PENALTY = 1e4  # The objective no longer counts beside a violation with this factor.
_CLOSE = 0.05  # Parameters that differ by a smaller share give the same peaks.
_ATTEMPTS = 10  # The final is repeated at most this often, when a check disagrees with the leader.


def finished(field: Field, context: Context, *, full: bool) -> Field:
    """Return the field after the final. Unless it is `full`, it ends sooner, on a quick check."""
    patience = CONVERGED if full else TWINS
    for _ in range(_ATTEMPTS):
        field = _within_bounds(_settled(field, context, patience), context, patience)
        if context.is_late:
            break
        # A full check is dear where it fails, so a quick one goes first if there is any doubt.
        agreed = True
        if not (full and _is_foreseen(field, context)):
            field, agreed = with_leader_checked(field, context, Check.QUICK)
        if full and agreed:
            field, agreed = with_leader_checked(field, context, Check.FULL)
        if agreed:
            break
    return field


def _is_foreseen(field: Field, context: Context) -> bool:
    """Whether the leader is trusted, or a check close to it has borne the search out."""
    leader = field.contenders[0]
    return is_trusted(field) or any(
        np.allclose(run.x, leader.x, rtol=_CLOSE, atol=0.0)
        and np.isclose(checked.worst.value, leader.value, rtol=TWINS, atol=0.0)
        for checked, run, _ in context.record.candidates
    )


def _settled(field: Field, context: Context, patience: float) -> Field:
    """Advance the finalists while a stage gains more than `patience` and they can take the lead."""
    regularization = Regularization(max(LAST_WEIGHT, field.least_weight))
    # Near a regular optimum a few more steps give several more digits, so they are tried once.
    running, tolerance = field.contenders, _SHARP
    # Along a multiple root SQP crawls too, and `restarts` does better.
    is_quick = uses_sqp(field.problem, context.options) and field.problem.is_cheap
    stages = _FINAL_STAGES if is_quick else _FINAL_BFGS_STAGES
    most = field.effort + _RIVALS_EFFORT
    for left in reversed(range(stages)):
        # A run that needs several stages crawls along a valley. Damping in the loop's own metric
        # allows long steps along it, and plain damping does better elsewhere, so they take turns.
        natural = (stages - left) % 2 == 0
        stage = Stage(_FINAL_STEPS, regularization, tolerance, natural=natural)
        field, tolerance = after_stage(field, context, stage, _PROGRESS, running), CONVERGED
        leader, *others = field.contenders
        rivals = [run for run in others if _may_overtake(run, leader, min(left, _HORIZON))]
        hopeful = [leader, *rivals] if field.effort < most else [leader]
        running = [run for run in hopeful if run.promise > tolerance and run.gained > patience]
        if not running or context.is_late:
            break
    return field


def _may_overtake(run: Run, leader: Run, stages: int) -> bool:
    """Whether repeating its last gain in so many stages would give a run the lead."""
    return run.status != Status.BEATEN and stages * run.gained > run.merit - leader.merit + TWINS


def _within_bounds(field: Field, context: Context, patience: float) -> Field:
    """Raise the penalty while the leader exceeds a bound, for as long as that helps."""
    options, before = context.options, np.inf
    while not context.is_late and (excess := field.problem.violation(field.contenders[0].x)):
        penalty = field.problem.penalty * options.penalty_growth
        is_futile = penalty > _AMPLE_PENALTY and excess > (1 - TWINS) * before
        if is_futile or penalty > options.penalty_max:
            break
        stricter = field._replace(problem=replace(field.problem, penalty=penalty), bar=np.inf)
        field, before = _settled(stricter, context, patience), excess
    return field
