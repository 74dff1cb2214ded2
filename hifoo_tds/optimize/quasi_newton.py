"""BFGS, with full or limited memory."""

from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.bfgs import State, Step, advance, begin_search, new_state, search
from ..kernels.jit import Real
from ..model.errors import InputError
from .objective import NO_LIMITS, Callback, Function, Limits, Objective
from .result import Minimum, Status

_ENDS = {
    Step.LINE_SEARCH_FAILED: Status.LINE_SEARCH_FAILED,
    Step.NO_DESCENT: Status.NO_DESCENT,
    Step.UNBOUNDED: Status.UNBOUNDED,
}


def bfgs(
    function: Function,
    x0: ArrayLike,
    *,
    tolerance: float = 1e-6,
    radius: float = 1e-4,
    max_iterations: int = 1000,
    memory: int = 0,
    inverse_hessian: ArrayLike | None = None,
    scale: bool = True,
    wolfe: tuple[float, float] = (0.0, 0.5),
    gradients: int | None = None,
    persist: bool = False,
    limits: Limits = NO_LIMITS,
    callback: Callback | None = None,
) -> Minimum:
    """Minimise `function` by BFGS with a weak Wolfe line search.

    Parameters
    ----------
    function
        ``x -> (value, gradient)``.
    x0
        The start.
    tolerance, radius
        End when the recent gradients within `radius` of the best point have a convex combination
        no longer than `tolerance`.
    max_iterations
        The most line searches.
    memory
        0 keeps a full inverse Hessian. Otherwise only this many steps are kept, which is cheaper
        for many variables but much less accurate on a nonsmooth function.
    inverse_hessian
        The first approximation, positive definite; the identity by default.
    scale
        Rescale that to the curvature met: after the first step, or with limited memory after each.
    wolfe
        The line search's constants c1 and c2, for the decrease and for the slope.
    gradients
        How many recent gradients the stationarity test uses; min(100, 2 n + 10) by default.
    persist
        Go on after a failed line search, as long as it lowered the value.
    limits
        Reasons to end early.
    callback
        Called with an `Iterate` after each step.
    """
    objective = Objective(function, x0, limits, callback, gradients)
    H0 = None if inverse_hessian is None else _checked(inverse_hessian, objective.best.x.size)
    if not 0 <= wolfe[0] <= wolfe[1] < 1:
        raise InputError(f"wolfe: expected 0 <= c1 <= c2 < 1, found {wolfe}")
    state = new_state(
        objective.best.x,
        np.empty((0, 0)) if memory else H0,
        scale=scale,
        decrease=wolfe[0],
        curvature=wolfe[1],
    )
    consume = _LimitedMemory(memory, H0, scale).advance if memory else advance
    return objective.run(
        lambda: run_bfgs(objective, state, tolerance, radius, max_iterations, consume, persist),
        tolerance,
        [radius],
    )


def run_bfgs(
    objective: Objective,
    state: State,
    tolerance: float,
    radius: float,
    max_iterations: int,
    consume: Callable[[State, float, Real], Step] = advance,
    persist: bool = False,
) -> Status:
    """`bfgs`, from a new `state` at the best point of `objective`."""
    point = objective.best
    H = objective.inverse_hessian = state.H if state.H.size else None
    step = consume(state, point.value, point.gradient)
    while np.linalg.norm(objective.shortest(radius)) > tolerance:
        if step in _ENDS:
            return _ENDS[step]
        if state.iterations >= max_iterations:
            return Status.MAX_ITERATIONS
        before, step = state.value, Step.CONTINUE
        while step == Step.CONTINUE:
            point = objective(state.trial)
            step = consume(state, point.value, point.gradient)
        if state.value < before:
            objective.stepped("BFGS", state.x, state.value, H)
            if persist and step == Step.LINE_SEARCH_FAILED:
                step = consume(state, state.value, state.gradient.copy())
    return Status.STATIONARY


class _LimitedMemory:
    """Stands in for the kernel `advance`, with the two-loop recursion in place of H."""

    def __init__(self, memory: int, H0: Real | None, scale: bool) -> None:
        self.pairs: deque[tuple[Real, Real]] = deque(maxlen=memory)
        self.H0, self.scale = H0, scale

    def advance(self, state: State, f: float, g: Real) -> Step:
        step = search(state, f, g)
        if step not in (Step.STARTED, Step.ACCEPTED):
            return step
        if step == Step.ACCEPTED and state.s @ state.y > 0:
            self.pairs.append((state.s.copy(), state.y.copy()))
        state.direction[:] = -self._times(state.gradient)
        return step if begin_search(state) else Step.NO_DESCENT

    def _times(self, q: Real) -> Real:
        alphas = []
        for s, y in reversed(self.pairs):
            alphas.append(s @ q / (s @ y))
            q = q - alphas[-1] * y
        q = self._first(q)
        if self.scale and self.pairs:
            s, y = self.pairs[-1]
            q = q * (s @ y / (y @ self._first(y)))
        for (s, y), alpha in zip(self.pairs, reversed(alphas), strict=True):
            q = q + (alpha - y @ q / (s @ y)) * s
        return q

    def _first(self, q: Real) -> Real:
        return q if self.H0 is None else self.H0 @ q


def _checked(inverse_hessian: ArrayLike, n: int) -> Real:
    H = np.atleast_2d(np.asarray(inverse_hessian, dtype=np.float64))
    if H.shape != (n, n) or not np.isfinite(H).all():
        raise InputError(f"inverse_hessian: expected a finite {n} x {n} matrix, found {H!r}")
    H = (H + H.T) / 2
    # The last H of a nonsmooth run is singular to working precision, and must be welcome here.
    eigenvalues = np.linalg.eigvalsh(H)
    if n and eigenvalues[0] <= -1e-10 * eigenvalues[-1]:
        raise InputError(
            "inverse_hessian: expected a positive definite matrix, "
            f"found the eigenvalue {eigenvalues[0]:.3g}"
        )
    return H
