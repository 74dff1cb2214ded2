"""The function being minimised, with the limits on it and the gradients seen so far."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.jit import Real
from ..model.errors import InputError
from .hull import shortest_vector
from .result import Iterate, Minimum, Status

Function = Callable[[Real], tuple[float, ArrayLike]]
Callback = Callable[[Iterate], object]


@dataclass(frozen=True)
class Limits:
    """Reasons to end early with the best point so far. The start is always evaluated.

    Attributes
    ----------
    target
        End at the first value below this.
    max_evaluations
        Call the function at most this often.
    stop
        Polled after each evaluation; end when it returns true.
    max_norm
        End when the best point is longer than this.
    """

    target: float = -math.inf
    max_evaluations: float = math.inf
    stop: Callable[[], bool] | None = None
    max_norm: float = math.inf


NO_LIMITS = Limits()
_STALLED = (Status.MAX_ITERATIONS, Status.NO_DESCENT, Status.LINE_SEARCH_FAILED)


class Point(NamedTuple):
    """One evaluation. The value is inf outside the function's domain."""

    x: Real
    value: float
    gradient: Real


class _Ended(Exception):
    """Leaves a method from any depth. Its argument is the status."""


class Objective:
    """Counts and checks evaluations, enforces the limits, and keeps the best and latest points."""

    def __init__(
        self,
        function: Function,
        x0: ArrayLike,
        limits: Limits,
        callback: Callback | None,
        gradients: int | None = None,
    ) -> None:
        x = np.array(x0, dtype=np.float64).ravel()
        if not np.isfinite(x).all():
            raise InputError(f"x0: expected finite numbers, found {x}")
        self.function, self.limits, self.callback = function, limits, callback
        self.evaluations = self.iterations = 0
        self.best = Point(x, math.inf, np.full(x.size, math.nan))
        self.recent: deque[Point] = deque(maxlen=gradients or min(100, 2 * x.size + 10))
        self.inverse_hessian: Real | None = None
        self._trials: list[float] = []

    def __call__(self, x: Real) -> Point:
        x = x.copy()
        value, slope = self.function(x.copy())
        value = float(value)
        self.evaluations += 1
        if self.callback:
            self._trials.append(value)
        point = Point(x, math.inf, np.full(x.size, math.nan))
        if math.isfinite(value):
            gradient = np.array(slope, dtype=np.float64).ravel()
            if gradient.size != x.size:
                raise InputError(f"gradient: expected {x.size} entries, found {gradient.size}")
            if np.isfinite(gradient).all():
                point = Point(x, value, gradient)
                self.recent.append(point)
        if point.value < self.best.value:
            self.best = point
        if status := self._limit_reached():
            raise _Ended(status)
        return point

    def _limit_reached(self) -> Status | None:
        limits = self.limits
        if self.best.value == math.inf:
            return Status.BAD_START
        if self.best.value < limits.target:
            return Status.TARGET
        if np.linalg.norm(self.best.x) > limits.max_norm:
            return Status.TOO_LARGE
        if limits.stop and limits.stop():
            return Status.STOPPED
        return Status.MAX_EVALUATIONS if self.evaluations >= limits.max_evaluations else None

    def stepped(self, method: str, x: Real, value: float, H: Real | None = None) -> None:
        """Count an iteration and tell the callback."""
        self.iterations += 1
        if self.callback:
            self.callback(Iterate(method, self.iterations, x.copy(), value, tuple(self._trials), H))
            self._trials.clear()

    def near(self, radius: float) -> list[Point]:
        """The best point, then the other recent ones within `radius` of it."""
        others = [point for point in self.recent if point is not self.best]
        if not others:
            return [self.best]
        distances = np.linalg.norm(np.array([point.x for point in others]) - self.best.x, axis=1)
        return [self.best, *(others[k] for k in np.flatnonzero(distances <= radius))]

    def shortest(self, radius: float) -> Real:
        """The shortest convex combination of the gradients near the best point."""
        return shortest_vector([point.gradient for point in self.near(radius)])[0]

    def remember(self, count: int) -> None:
        """Keep at least `count` recent points from now on."""
        self.recent = deque(self.recent, maxlen=max(count, self.recent.maxlen or 0))

    def run(
        self, method: Callable[[], Status], tolerance: float, radii: Sequence[float]
    ) -> Minimum:
        """Evaluate the start, run `method`, and measure the stationarity of the best point.

        The measure is taken at the smallest of `radii` that meets `tolerance`, or at the largest.
        """
        try:
            self(self.best.x)
            self._trials.clear()
            status = method()
        except _Ended as ended:
            status = ended.args[0]
        points, gradients, weights = self.best.x[None], self.best.gradient[None], np.ones(1)
        stationarity = reach = math.nan
        for radius in sorted(radii) if status is not Status.BAD_START else ():
            near = self.near(radius)
            vector, weights = shortest_vector([point.gradient for point in near])
            points = np.array([point.x for point in near])[weights > 0]
            gradients = np.array([point.gradient for point in near])[weights > 0]
            weights = weights[weights > 0]
            stationarity = float(np.linalg.norm(vector))
            reach = float(np.linalg.norm(points - self.best.x, axis=1).max())
            if stationarity <= tolerance:
                status = Status.STATIONARY if status in _STALLED else status
                break
        return Minimum(
            *self.best,
            status,
            stationarity,
            reach,
            points,
            gradients,
            weights,
            self.iterations,
            self.evaluations,
            self.inverse_hessian,
        )
