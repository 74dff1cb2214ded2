"""BFGS with a weak Wolfe line search, as a state machine that asks its caller for evaluations.

    state = new_state(x0)
    while advance(state, *function(state.trial)) <= Step.ACCEPTED:
        ...

The caller owns the loop, so the same code serves Python and other kernels. On a function that is
not smooth at its minimiser, the normal end is a line search that fails at rounding level.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .jit import Real, kernel


class Step(IntEnum):
    """What became of an evaluation. Everything above ACCEPTED ends the run."""

    CONTINUE = 0  # The line search wants another point.
    STARTED = 1  # The start is finite.
    ACCEPTED = 2  # x has moved to a point that meets both Wolfe conditions.
    LINE_SEARCH_FAILED = 3  # No such point. x has moved to the best one seen, if any was better.
    NO_DESCENT = 4  # The gradient at x is zero, or rounding has made H indefinite.
    BAD_START = 5  # The value or the gradient at the start is not finite.
    UNBOUNDED = 6  # The function still fell steeply at a huge step. x has moved there.


# Positions in State.scalars.
VALUE, ITERATIONS, EVALUATIONS = 0, 1, 2
_T, _LOW, _HIGH, _SLOPE, _BEST_T, _BEST_VALUE = 3, 4, 5, 6, 7, 8
_RESCALE, _FIRST_STEP, _CURVATURE, _NOISE, _DECREASE = 9, 10, 11, 12, 13

_EPS = 2.0**-52


class State(NamedTuple):
    """All that a run knows. Kernels change the arrays in place; `copy.deepcopy` forks a run."""

    trial: Real  # The point to evaluate next.
    x: Real  # The current iterate.
    gradient: Real  # At x.
    H: Real  # Approximates the inverse Hessian.
    direction: Real
    s: Real  # The last change of x.
    y: Real  # The last change of the gradient.
    work: Real
    scalars: Real

    @property
    def value(self) -> float:
        """The value at x. A kernel reads ``scalars[VALUE]``."""
        return float(self.scalars[VALUE])

    @property
    def iterations(self) -> int:
        return int(self.scalars[ITERATIONS])

    @property
    def evaluations(self) -> int:
        return int(self.scalars[EVALUATIONS])


def new_state(
    x0: ArrayLike,
    H0: ArrayLike | None = None,
    *,
    scale: bool = True,
    first_step: float = math.inf,
    decrease: float = 0.0,
    curvature: float = 0.5,
    noise: float = _EPS,
) -> State:
    """A run that is about to evaluate `x0`.

    Parameters
    ----------
    H0
        The first inverse Hessian; the identity by default.
    scale
        Rescale H0 to the curvature that the first step meets.
    first_step
        The first trial point lies at most this far from `x0`.
    decrease, curvature
        Wolfe's c1 and c2. The value must fall by `decrease` times what the first slope promises,
        and the slope must rise to `curvature` times the first.
    noise
        The relative accuracy of the values. A line search gives up when it can gain no more.
    """
    x = np.array(x0, dtype=np.float64).ravel()
    H = np.eye(x.size) if H0 is None else np.array(H0, dtype=np.float64, order="C")
    scalars = np.zeros(_DECREASE + 1)
    scalars[VALUE] = math.inf
    scalars[_RESCALE:] = scale, first_step, curvature, noise, decrease
    gradient, direction, s, y, work = (np.zeros(x.size) for _ in range(5))
    return State(x.copy(), x, gradient, H, direction, s, y, work, scalars)


@kernel
def restart(state: State) -> None:
    """Ask for x again and go on from there, keeping H. Needed when the function has changed."""
    state.scalars[_T] = 0.0
    for i in range(state.x.size):
        state.trial[i] = state.x[i]


@kernel
def begin_search(state: State) -> bool:
    """Begin a line search along `state.direction`. False if that does not lead downhill."""
    x, d, v = state.x, state.direction, state.scalars
    slope = length = 0.0
    for i in range(x.size):
        slope += state.gradient[i] * d[i]
        length += d[i] * d[i]
    descends = -math.inf < slope < 0.0
    t = 1.0 if descends else 0.0
    if v[ITERATIONS] == 0.0 and math.sqrt(length) > v[_FIRST_STEP]:
        t *= v[_FIRST_STEP] / math.sqrt(length)
    v[_T], v[_LOW], v[_HIGH], v[_SLOPE] = t, 0.0, math.inf, slope
    v[_BEST_T], v[_BEST_VALUE] = 0.0, v[VALUE]
    for i in range(x.size):
        state.trial[i] = x[i] + t * d[i] if descends else x[i]
    return descends


@kernel
def search(state: State, f: float, g: Real) -> Step:
    """One step of the line search: double the step until it is too long, then bisect.

    Unless the answer is CONTINUE the search is over, and `state.trial` is `state.x`.
    """
    x, d, v, best_gradient = state.x, state.direction, state.scalars, state.work
    v[EVALUATIONS] += 1.0
    t = v[_T]
    finite = math.isfinite(f)
    slope = 0.0
    for i in range(x.size):
        finite &= math.isfinite(g[i])
        slope += g[i] * d[i]

    if t == 0.0:
        v[VALUE] = f if finite else math.inf
        for i in range(x.size):
            state.gradient[i] = g[i]
        return Step.STARTED if finite else Step.BAD_START

    lower = finite and f < v[VALUE] + v[_DECREASE] * t * v[_SLOPE]
    accepted = lower and slope >= v[_CURVATURE] * v[_SLOPE]
    if accepted or (finite and f < v[_BEST_VALUE]):
        v[_BEST_T], v[_BEST_VALUE] = t, f
        for i in range(x.size):
            best_gradient[i], state.s[i] = g[i], state.trial[i]

    status = Step.ACCEPTED
    if not accepted:
        v[_LOW if lower else _HIGH] = t
        width = v[_HIGH] - v[_LOW]
        reach = size = 0.0
        resolved = False
        for i in range(x.size):
            reach += abs(t * d[i])
            size += abs(x[i])
            resolved |= width * abs(d[i]) > 2.0 * _EPS * abs(state.trial[i])
        # At x = 0 with a value of 0 nothing is ever at rounding level, hence the last test.
        hopeless = (
            not resolved
            or -width * v[_SLOPE] <= v[_NOISE] * abs(v[VALUE])
            or width <= 4.0 * _EPS * t
            or (t < _EPS and reach < _EPS * _EPS)
        )
        if width == math.inf and t > 1e3 and reach > 1e9 * (1.0 + size):
            status = Step.UNBOUNDED
        elif width < math.inf and hopeless:
            status = Step.LINE_SEARCH_FAILED
        else:
            t = v[_T] = 2.0 * t if width == math.inf else v[_LOW] + 0.5 * width
            for i in range(x.size):
                state.trial[i] = x[i] + t * d[i]
            return Step.CONTINUE

    t = v[_BEST_T]
    if t > 0.0:
        v[VALUE] = v[_BEST_VALUE]
        v[ITERATIONS] += 1.0
        for i in range(x.size):
            x[i], state.s[i] = state.s[i], t * d[i]
            state.y[i] = best_gradient[i] - state.gradient[i]
            state.gradient[i] = best_gradient[i]
    restart(state)
    return status


@kernel
def advance(state: State, f: float, g: Real) -> Step:
    """Consume the value `f` and gradient `g` at `state.trial`, and choose the next trial point.

    A value or gradient that is not finite counts as a step too far. After a status that ends the
    run, `state.trial` is `state.x`, and a further call starts again from there with the same H.
    """
    status = search(state, f, g)
    if status != Step.ACCEPTED and status != Step.STARTED:
        return status
    H, s, y, Hy = state.H, state.s, state.y, state.work
    n = s.size
    if status == Step.ACCEPTED:
        sy = yHy = 0.0
        for i in range(n):
            total = 0.0
            for j in range(n):
                total += H[i, j] * y[j]
            Hy[i] = total
            sy += s[i] * y[i]
            yHy += total * y[i]
        if sy > 0.0 and yHy > 0.0:  # So they are, but for rounding.
            # H <- (I - s y'/sy) gamma H (I - y s'/sy) + s s'/sy
            gamma = sy / yHy if state.scalars[_RESCALE] else 1.0
            state.scalars[_RESCALE] = 0.0
            a, b = (1.0 + gamma * yHy / sy) / sy, gamma / sy
            for i in range(n):
                for j in range(i + 1):
                    entry = gamma * H[i, j] + a * s[i] * s[j] - b * (s[i] * Hy[j] + Hy[i] * s[j])
                    H[i, j] = H[j, i] = entry
    for i in range(n):
        total = 0.0
        for j in range(n):
            total += H[i, j] * state.gradient[j]
        state.direction[i] = -total
    return status if begin_search(state) else Step.NO_DESCENT
