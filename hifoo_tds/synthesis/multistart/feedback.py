"""Check the leader on the true loops, and mend whatever misled the search."""

import logging
from dataclasses import replace

import numpy as np

from ..objectives.true_loop import FeedbackLoop
from ..problem import Problem
from ..verification.checks import Verification
from .context import Context, Field
from .record import Check
from .runs import Status

logger = logging.getLogger(__name__)

# A failed check nearly always comes of extreme gain, so it raises the regularization's least
# weight: tenfold, within these limits.
_RETREAT_WEIGHTS = (1e-3, 0.03)


def with_leader_checked(field: Field, context: Context, check: Check) -> tuple[Field, bool]:
    """Record the leader. Also return whether the check agreed, so that nothing had to change."""
    problem, leader = field.problem, field.contenders[0]
    if leader.merit == np.inf:
        return field, True
    checked = context.record.verify(problem, replace(leader, x=problem.tidied(leader.x)), check)
    if checked is not None:
        believed = problem.values(leader.x)
        missed = checked.missed(believed, problem.space.scaling.low)
        if _is_barely_stable(problem, checked, context.least_decay):
            context.record.withdraw(checked)
            field = field._replace(problem=problem.with_barriers(context.least_decay))
        elif any(points.size for points in missed):
            logger.debug("refining near %s", np.concatenate(missed))
            field = field._replace(problem=problem.refined(missed))
        elif (terms := checked.corrected(problem, believed)) is not None:
            unbiased = replace(problem, terms=terms).referenced(problem.reference)
            field = field._replace(problem=unbiased)
        elif checked.is_finite:
            return field, True
    if (checked is None or not checked.is_finite) and not context.is_late:
        field = _retreated(field, context)
    return field._replace(bar=np.inf), False


def _retreated(field: Field, context: Context) -> Field:
    """Take the leader back along its path to a point that passes, or else replace it."""
    leader, *others = field.contenders
    field = field._replace(least_weight=float(np.clip(10 * field.least_weight, *_RETREAT_WEIGHTS)))
    while leader.path and not context.is_late:
        middle = len(leader.path) // 2
        leader = replace(leader, x=leader.path[middle], path=leader.path[:middle], promise=np.inf)
        checked = context.record.verify(field.problem, leader)
        if checked is not None and checked.is_finite:
            return field._replace(contenders=[leader, *others])
    failed = replace(leader, status=Status.FAILED, merit=np.inf)
    best, *rest = sorted([*field.dropped, failed], key=lambda run: run.merit)
    return field._replace(contenders=[*others, best], dropped=rest)


def _is_barely_stable(problem: Problem, checked: Verification, rate: float) -> bool:
    """Whether the leader is slower than the default decay rate, which the reference keeps."""
    if not rate or problem.decay_rate or problem.reference is None:
        return False
    pairs = zip(problem.goals, checked.loops, strict=True)
    loops = {loop.feedback: goal for goal, loop in pairs if goal.needs_stability}
    if all(loop.decays(rate) for loop in loops if loop.verdict.verdict in ("stable", "marginal")):
        return False
    return all(
        FeedbackLoop(loop.plant, goal.seen(problem.space).controller(problem.reference)).decays(
            rate
        )
        for loop, goal in loops.items()
    )
