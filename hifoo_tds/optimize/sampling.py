"""Gradient sampling (Burke, Lewis and Overton)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.bfgs import Step
from ..model.errors import InputError
from .line_search import descend
from .objective import NO_LIMITS, Callback, Function, Limits, Objective
from .result import Minimum, Status


def gradient_sampling(
    function: Function,
    x0: ArrayLike,
    *,
    rng: np.random.Generator | int | None = 0,
    tolerance: float = 1e-6,
    radii: Sequence[float] = (1e-3, 1e-4, 1e-5),
    max_iterations: int = 100,
    samples: int | None = None,
    limits: Limits = NO_LIMITS,
    callback: Callback | None = None,
) -> Minimum:
    """Descend against the shortest convex combination of gradients sampled around the iterate.

    Parameters
    ----------
    rng
        A random generator, or a seed for one.
    radii
        The sampling radii, used in turn. Each is kept until the combination is no longer than
        `tolerance` or the line search fails. The result is measured at the smallest radius at
        which the test is met, or else at the largest.
    max_iterations
        The most iterations for each radius.
    samples
        New gradients in each iteration; min(100, 2 n, n + 10) by default, for n variables.
    function, x0, tolerance, limits, callback
        As for `bfgs`.
    """
    if len(radii) == 0 or not all(0 < radius < np.inf for radius in radii):
        raise InputError(f"radii: expected one or more positive numbers, found {radii}")
    objective = Objective(function, x0, limits, callback)
    generator = np.random.default_rng(rng)
    return objective.run(
        lambda: run_sampling(objective, generator, tolerance, radii, max_iterations, samples),
        tolerance,
        radii,
    )


def run_sampling(
    objective: Objective,
    rng: np.random.Generator,
    tolerance: float,
    radii: Sequence[float],
    max_iterations: int,
    samples: int | None = None,
) -> Status:
    """`gradient_sampling`, from the best point of `objective`."""
    n = objective.best.x.size
    samples = samples or min(100, 2 * n, n + 10)
    objective.remember(3 * samples + 60)
    for radius in radii:
        status, length = Status.MAX_ITERATIONS, radius
        for _ in range(max_iterations):
            # Half the radius, so that all samples stay in reach if one of them becomes the best.
            offsets = rng.standard_normal((samples, n))
            lengths = radius / 2 * rng.random(samples) ** (1 / max(n, 1))
            offsets *= (lengths / np.linalg.norm(offsets, axis=1))[:, None]
            for x in objective.best.x + offsets:
                objective(x)
            shortest = objective.shortest(radius)
            if np.linalg.norm(shortest) <= tolerance:
                status = Status.STATIONARY
                break
            start = objective.best
            step = descend(objective, shortest, length, radius)
            objective.stepped("gradient sampling", objective.best.x, objective.best.value)
            if step == Step.UNBOUNDED:
                return Status.UNBOUNDED
            if step != Step.CONTINUE and objective.best is start:
                status = Status.LINE_SEARCH_FAILED
                break
            length = max(radius, float(np.linalg.norm(objective.best.x - start.x)))
    return status
