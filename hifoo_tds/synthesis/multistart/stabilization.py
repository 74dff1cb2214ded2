"""Bring one start to a stable point."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ...kernels.jit import Real
from ..copying import changed
from ..merit import Merit
from ..problem import Problem
from .quasi_newton import bfgs_points, first_state
from .runs import Run, Status, Stop

_CHEAP, _DEAR = 30, 100  # Total sizes of the eigenproblems for the loops' abscissae.
_ENOUGH_DECAY = 1e-3  # The abscissa is lowered to this share of the slowest rate, if it can be.
_NOISE = 1e-9  # The relative accuracy of an abscissa.


def stabilized(problem: Problem, run: Run, effort: int, stop: Stop) -> Run:
    """Return the run at a stable point, or else FAILED at the lowest abscissa that it reached."""
    if not problem.abscissae:
        return changed(run, status=Status.RUNNING)
    if problem.reference is not None and problem.has_curvature:
        merit, spent = problem.plain_merit, run.evaluations
        for x in _alternatives(problem, run):
            spent += 1
            if merit(x).merit < np.inf:
                return changed(run, x=x, status=Status.RUNNING, evaluations=spent)
            if stop():
                break
        run = changed(run, evaluations=spent)
        if stop() or (run.origin is not None and _cost(problem) > _DEAR):
            return changed(run, status=Status.FAILED)
    return _with_lower_abscissa(problem, run, effort, stop)


def _with_lower_abscissa(problem: Problem, run: Run, effort: int, stop: Stop) -> Run:
    if effort > 1 and run.status == Status.NEW:  # The abscissa alone has failed on other starts.
        run, _ = _lowered(problem.total_instability(), run, 0.0, effort, stop)
    target = -_ENOUGH_DECAY * problem.space.scaling.band[0]
    run, abscissa = _lowered(problem.instability(), run, target, effort, stop)
    return changed(run, abscissa=abscissa, status=Status.RUNNING if abscissa < 0 else Status.FAILED)


def _lowered(
    function: Merit, run: Run, target: float, effort: int, stop: Stop
) -> tuple[Run, float]:
    """Run BFGS until the function is under `target`, or the effort is spent."""
    quick = function.tracking(0.0)
    space, best, spent = function.space, quick(run.x), 1
    if target <= best.merit < np.inf:
        state = first_state(best, space.scale(run.x, run.frequency), None, _NOISE * abs(best.merit))
        for point in islice(bfgs_points(quick, best, state), effort * (40 + 10 * space.size)):
            best, spent = point if point.merit < best.merit else best, spent + 1
            if best.merit < target or stop():
                break
        best = function(best.x)  # A root that was not followed may have passed the others.
    return changed(run, x=best.x, evaluations=run.evaluations + spent), best.merit


def _alternatives(problem: Problem, run: Run) -> Iterator[Real]:
    """Yield the start and others like it. The cache tests one far faster than it is stabilised."""
    yield run.x
    if run.origin is None:
        return
    space, (size, seed) = problem.space, run.origin
    rng, cost = np.random.default_rng(seed), _cost(problem)
    for shrinking in [0] * 4 + list(
        np.arange(24) / 4 if cost > _CHEAP or not problem.is_exact else ()
    ):
        yield space.clipped(space.draw(rng, run.frequency, size / 3**shrinking))
    if cost > _DEAR and (reference := problem.reference) is not None:
        yield from (reference + (run.x - reference) / 2**halving for halving in range(1, 12))


def _cost(problem: Problem) -> int:
    return problem.eigenproblem_size * len(problem.abscissae)
