"""BFGS on a merit, for the terms that have no curvature and for the paper's method."""

from collections.abc import Callable, Iterator

import numpy as np

from ...kernels import bfgs
from ...kernels.jit import Real
from ..merit import Merit, Point

_FIRST_STEP = 0.3  # Relative to the parameters' scale.


def first_state(
    point: Point, scale: Real, inverse_hessian: Real | None, noise: float
) -> bfgs.State:
    """Begin at `point`, afresh or with the inverse Hessian of an earlier stage."""
    if inverse_hessian is not None:
        return bfgs.new_state(point.x, inverse_hessian, scale=False, noise=noise)
    scale = np.maximum(scale, _FIRST_STEP * abs(point.x))
    slope = np.linalg.norm(point.gradient * scale) or 1.0
    return bfgs.new_state(point.x, np.diag(scale**2) * _FIRST_STEP / slope, noise=noise)


def bfgs_points(merit: Merit, start: Point, state: bfgs.State) -> Iterator[Point]:
    """Yield every point that BFGS tries, until its line search fails."""
    function, (value, gradient) = unconstrained(merit, start), (1.0, start.gradient)
    while bfgs.advance(state, value, gradient) <= bfgs.Step.ACCEPTED:
        point, value, slope = function(state.trial)
        yield point
        if value < state.value:  # The line search does not read the gradient of a higher point.
            gradient = slope()


def unconstrained(
    merit: Merit, start: Point
) -> Callable[[Real], tuple[Point, float, Callable[[], Real]]]:
    """Return the function from any x to the nearest point in bounds, a value and its gradient.

    Outside the bounds the value rises with the distance. It is 1 at `start`, as a line search
    judges rounding relative to it. The gradient waits to be called.
    """
    space = merit.space

    def function(x: Real) -> tuple[Point, float, Callable[[], Real]]:
        point = merit(space.clipped(x) if space.bounded else x.copy())
        value = 1 + point.merit - start.merit
        if point.merit == np.inf:
            return point, np.inf, lambda: x
        if not space.bounded:
            return point, value, lambda: point.gradient
        outside = (x - point.x) / space.unit
        walls = np.sign(outside) / space.unit
        return point, value + abs(outside).sum(), lambda: np.where(outside, walls, point.gradient)

    return function
