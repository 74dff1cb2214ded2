"""The line search of the bundle and sampling methods."""

import numpy as np

from ..kernels.bfgs import Step, begin_search, new_state, search
from ..kernels.jit import Real
from .objective import Objective


def descend(objective: Objective, shortest: Real, length: float, radius: float) -> Step:
    """Search from the best point along ``-shortest``, first trying a step of `length`.

    The search also ends, with CONTINUE, at a null step: a point within `radius` that is no better,
    but whose gradient will shorten `shortest`.
    """
    start = objective.best
    state = new_state(start.x, np.empty((0, 0)))
    # The slope to go by is that of the whole set of gradients, not of the one at the start.
    search(state, start.value, shortest)
    state.direction[:] = -shortest * (length / np.linalg.norm(shortest))
    if not begin_search(state):
        return Step.NO_DESCENT
    while True:
        point = objective(state.trial)
        step = search(state, point.value, point.gradient)
        if step != Step.CONTINUE:
            return step
        if (
            point.gradient @ shortest < 0.5 * (shortest @ shortest)
            and np.linalg.norm(point.x - objective.best.x) <= radius
        ):
            return Step.CONTINUE
