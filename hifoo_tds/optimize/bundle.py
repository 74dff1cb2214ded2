"""The local bundle method, which tries to verify that a point is stationary."""

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.bfgs import Step
from .line_search import descend
from .objective import NO_LIMITS, Callback, Function, Limits, Objective
from .result import Minimum, Status


def local_bundle(
    function: Function,
    x0: ArrayLike,
    *,
    tolerance: float = 1e-6,
    radius: float = 1e-4,
    max_iterations: int | None = None,
    limits: Limits = NO_LIMITS,
    callback: Callback | None = None,
) -> Minimum:
    """Collect gradients near `x0` until they surround zero, moving on where the value falls.

    Each iteration searches against the shortest convex combination of the gradients within
    `radius`. It finds either a lower value or a gradient that shortens the combination. At a
    minimiser that takes about one evaluation for each smooth piece that meets there.

    Parameters
    ----------
    max_iterations
        2 n + 10 by default, for n variables.
    function, x0, tolerance, radius, limits, callback
        As for `bfgs`.
    """
    objective = Objective(function, x0, limits, callback)
    return objective.run(
        lambda: run_bundle(objective, tolerance, radius, max_iterations), tolerance, [radius]
    )


def run_bundle(
    objective: Objective, tolerance: float, radius: float, max_iterations: int | None = None
) -> Status:
    """`local_bundle`, from the best point of `objective`."""
    usual = 2 * objective.best.x.size + 10
    remaining = usual if max_iterations is None else max_iterations
    objective.remember(3 * usual)
    while np.linalg.norm(shortest := objective.shortest(radius)) > tolerance:
        if remaining <= 0:
            return Status.MAX_ITERATIONS
        remaining -= 1
        start = objective.best
        step = descend(objective, shortest, radius / 2, radius)
        objective.stepped("local bundle", objective.best.x, objective.best.value)
        if step == Step.UNBOUNDED:
            return Status.UNBOUNDED
        if step != Step.CONTINUE and objective.best is start:
            return Status.LINE_SEARCH_FAILED
    return Status.STATIONARY
