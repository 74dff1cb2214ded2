"""Restarts round a winner whose abscissa is a multiple root.

Such a root traps a descent. It is a local minimum in most directions whatever the others do, and
steps along it are so short that SQP can seem stationary where it is not.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...kernels.jit import Real
from ..problem import Problem, Regularization
from .context import Context
from .descent import advanced
from .final import LAST_WEIGHT
from .record import Candidate, Check
from .runs import CONVERGED, Run, Stage, Status

_REGULAR = 1e-3  # At a simple optimum, SQP's gradient falls under this.
# Hops look for a better optimum nearby. One in four finds it on the paper's example 2.
_HOPS, _HOP_SPREAD = 12, 0.6  # Their number, and the spread of the logarithms of their factors.
_HOP_STEPS, _HOP_TOLERANCE = 16, 1e-5
_RETURNS, _SCATTER = 4, 0.01  # So small a relative change parts a triple root by a fifth.
# Each stage of a return lets the roots come closer; see `surrogate.tied_roots`.
_RETURN_STEPS, _RETURN_TOLERANCES = 30, (1e-4, 1e-5, 2e-6, 1e-8)
_SAME_LEVEL = 3e-4
_PRICE = Regularization(LAST_WEIGHT)


def restart(context: Context, best: Candidate) -> None:
    """Record the best that restarts find. It has converged if a second descent came back to it."""
    record, problem = context.record, context.record.problem
    merit = problem.for_run(guarded=best.run.guarded).merit(_PRICE)
    if _is_regular(problem, best.run) or (point := merit(best.run.x)).merit == np.inf:
        return
    # The winner's start may have had its dynamics anywhere, which would distort the steps' scale.
    middle, rng = problem.space.scaling.middle, np.random.default_rng(0)
    run = replace(best.run, merit=point.merit, level=point.level, frequency=middle)
    is_sure = False
    if context.options.polish:
        run, is_sure = _confirmed(context, _after_hops(context, run, rng), rng)

    # All the candidates so far have only SQP's word that they are stationary.
    promise = 0.0 if is_sure else np.inf
    own = promise if run.merit > point.merit - _SAME_LEVEL else np.inf
    record.candidates = [
        other._replace(run=replace(other.run, promise=own if other is best else np.inf))
        for other in record.candidates
    ]
    if run.merit < point.merit - context.options.norm_tol:
        record.verify(problem, replace(run, x=problem.tidied(run.x), promise=promise), Check.FULL)


def _is_regular(problem: Problem, run: Run) -> bool:
    """Whether the run is stationary at simple roots, where SQP can be believed."""
    theta, terms = problem.space.theta(run.x), [t for pairs in problem.terms for _, t in pairs]
    if not (run.promise <= CONVERGED and run.gradient <= _REGULAR):
        return False
    return not any(term.has_multiple_root(theta) for term in terms)


def _after_hops(context: Context, run: Run, rng: np.random.Generator) -> Run:
    """Return a lower optimum that is reached from multiples of the parameters, or else `run`."""
    stage = Stage(_HOP_STEPS, _PRICE, _HOP_TOLERANCE, bar=run.level)
    for factors in np.exp(_HOP_SPREAD * rng.normal(size=(_HOPS, len(run.x)))):
        if (
            hop := _descended(context, run, run.x * factors, [stage])
        ).merit < run.merit - _SAME_LEVEL:
            # A root that it lost on the way shows as soon as the next stage begins.
            return min(run, _returned(context, hop, hop.x), key=lambda other: other.merit)
    return run


def _confirmed(context: Context, run: Run, rng: np.random.Generator) -> tuple[Run, bool]:
    """Scatter the root and descend again, until that comes back to the lowest level so far."""
    problem = context.record.problem
    for _ in range(_RETURNS):
        if _is_regular(problem, run):
            break
        scale = np.maximum(abs(run.x), problem.space.scale(run.x, run.frequency))
        other = _returned(context, run, run.x + _SCATTER * scale * rng.normal(size=len(scale)))
        is_whole = other.iterations < context.options.max_iterations and not context.is_late
        is_same = is_whole and abs(other.merit - run.merit) < _SAME_LEVEL
        run = min(run, other, key=lambda other: other.merit)
        if is_same:
            return run, True
    return run, _is_regular(problem, run)


def _returned(context: Context, run: Run, x: Real) -> Run:
    stages = [Stage(_RETURN_STEPS, _PRICE, tolerance) for tolerance in _RETURN_TOLERANCES]
    return _descended(context, run, x, stages)


def _descended(context: Context, like: Run, x: Real, stages: Sequence[Stage]) -> Run:
    """Take a new run from `x` through the stages. Once time is up, its merit is inf."""
    problem = context.record.problem
    run = Run(problem.space.clipped(x), like.frequency, status=Status.RUNNING, guarded=like.guarded)
    for stage in () if context.is_late else stages:
        run = advanced(problem, run, stage, context.options, context.workers.should_stop)
    context.record.evaluations += run.evaluations
    return run
