"""What is done with the winner: the paper's last two phases, and the trade of level for gain."""

from dataclasses import replace

import numpy as np

from ...kernels.jit import Real
from ...optimize import Limits, minimize
from ..problem import Regularization
from .context import Context, Field
from .descent import uses_sqp
from .final import LAST_WEIGHT, finished
from .quasi_newton import unconstrained
from .record import Candidate, Check
from .restarts import restart
from .runs import Status

_SAMPLES = 10  # Evaluations of the last two phases, for each parameter and for five more.
_KEPT_DECAY = 0.5  # The share of the best loop's decay rate that a gentler one must keep.
_GENTLE_WEIGHT = 0.03  # Keeps the poles of a shrinking controller away from the axis.
_STATIONARY = 1e-3  # A shorter combination of scaled gradients counts as convergence.


def polish(context: Context) -> None:
    """Find out whether the winner is a minimum where its solver cannot tell, and improve it."""
    problem, by_sqp = context.record.problem, uses_sqp(context.record.problem, context.options)
    if context.is_late or (by_sqp and not problem.has_tied_roots):
        return
    if (best := context.record.best()) and best.run.x.size:
        (restart if by_sqp else _sample)(context, best)


def _sample(context: Context, best: Candidate) -> None:
    """After BFGS, run the local bundle method and gradient sampling, which measure stationarity."""
    record, options, problem = context.record, context.options, context.record.problem
    run, merit = best.run, problem.merit(Regularization(LAST_WEIGHT))
    if (start := merit(run.x)).merit == np.inf:
        return
    function = unconstrained(merit, start)
    scale = np.maximum(abs(run.x), problem.space.scale(run.x, run.frequency))

    def scaled(z: Real) -> tuple[float, Real]:
        _, value, gradient = function(run.x + scale * z)
        return value, gradient() * scale

    budget = _SAMPLES * (5 + len(scale)) if options.polish else 1
    found = minimize(
        scaled,
        0 * scale,
        tolerance=options.tolerance,
        radius=options.radius,
        max_iterations=0,
        limits=Limits(max_evaluations=budget, stop=context.workers.should_stop),
    )
    record.evaluations += found.evaluations
    measured = replace(run, gradient=found.stationarity, radius=found.radius)
    if found.stationarity <= _STATIONARY:
        measured = replace(measured, promise=0.0)
    # If the polished point is not taken, its gradients lie a little further from the result.
    radius = found.radius + float(np.linalg.norm(found.x))
    record.withdraw(best.verification)
    record.candidates.append(best._replace(run=replace(measured, radius=radius)))
    if found.value < 1 - options.norm_tol:
        x = problem.tidied(problem.space.clipped(run.x + scale * found.x))
        record.verify(problem, replace(measured, x=x), Check.FULL)


def with_gentlest(context: Context, slack: float) -> Context:
    """Return a context whose record has the smallest controller within `slack` of the best level.

    Nothing is traded while a bound is exceeded.
    """
    record = context.record
    best = None if context.is_late else record.best()
    if best is None or best.verification.excess or not any(record.problem.terms):
        return context
    value = best.verification.worst.value
    problem = replace(record.problem, level=value + slack * abs(value), reference=best.run.x)
    # Slow poles have small entries, so without this the loop would turn sluggish.
    loops = zip(problem.goals, best.verification.loops, strict=True)
    decays = [-loop.rightmost.real_part for goal, loop in loops if goal.needs_stability]
    if problem.decay_rate < (rate := _KEPT_DECAY * min(decays, default=0.0)) < np.inf:
        problem = problem.with_barriers(rate) if problem.space.order else problem
    gentle = context.with_new_record(problem)._replace(report=lambda *_: None)
    start = replace(best.run, status=Status.RUNNING, promise=np.inf, path=(), inverse_hessian=None)
    gentle.record.verify(problem, start)
    field = finished(Field(problem, [start], least_weight=_GENTLE_WEIGHT), gentle, full=True)
    polish(gentle)
    gentle.record.evaluations += (
        record.evaluations + field.contenders[0].evaluations - start.evaluations
    )
    gentle.record.is_level_sure = record.has_converged(best)
    gentle.record.remember(field.problem, record.runs)
    return gentle if gentle.record.candidates else context
