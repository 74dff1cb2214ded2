"""What the methods return."""

from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from ..kernels.jit import Real


class Status(Enum):
    """Why a method ended."""

    STATIONARY = "the stationarity test is met"
    MAX_ITERATIONS = "the iteration limit is reached"
    TARGET = "the target value is reached"
    TOO_LARGE = "the iterate is too large"
    MAX_EVALUATIONS = "the evaluation limit is reached"
    STOPPED = "stopped on request"
    BAD_START = "the function is not finite at the start"
    NO_DESCENT = "the search direction does not lead downhill"
    LINE_SEARCH_FAILED = "the line search found no acceptable step"
    UNBOUNDED = "the function seems to be unbounded below"


@dataclass(frozen=True, eq=False)
class Minimum:
    """The best point that a method found, with the evidence that it is a local minimiser.

    Attributes
    ----------
    x, value, gradient
        The point, and the function there. The value is inf if the start was not finite.
    status
        Why the method ended.
    stationarity, radius
        The length of the shortest convex combination of gradients taken within `radius` of `x`.
        If both are small, `x` is approximately Clarke stationary. NaN if the value is inf.
    points, gradients, weights
        Those gradients and where they were taken, one a row, and their weights.
    iterations, evaluations
        The work done.
    inverse_hessian
        The last approximation of full-memory BFGS, if that ran.
    """

    x: Real
    value: float
    gradient: Real = field(repr=False)
    status: Status
    stationarity: float
    radius: float
    points: Real = field(repr=False)
    gradients: Real = field(repr=False)
    weights: Real = field(repr=False)
    iterations: int
    evaluations: int
    inverse_hessian: Real | None = field(default=None, repr=False)


class Iterate(NamedTuple):
    """What a callback is told after each step.

    `trials` are the values computed since the step before. `inverse_hessian` is given by
    full-memory BFGS alone, which goes on to change it in place.
    """

    method: str
    iteration: int
    x: Real
    value: float
    trials: tuple[float, ...]
    inverse_hessian: Real | None
