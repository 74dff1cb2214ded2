"""Integrate a linear delay system from rest, by Radau collocation with step-size control.

The method is L-stable and stiffly accurate, so fast poles and algebraic states need no special
care. A step may be longer than a delay: the equations are linear, so the overlap just enters the
step's matrix. Steps end where the solution is not smooth. Such a point is passed on through each
delay for as long as it can still be measured, which in a neutral system may be for ever.
"""

import heapq
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from ...kernels.jit import Real
from ...model.errors import InputError
from ..forms.limits import EPS, TINY
from ..forms.semi_explicit import SemiExplicitForm

SAME_TIME = 1e-13  # Times this close, relative to the final one, are not told apart.
MOST_STEPS = 100_000  # Besides one for each corner of the input.
_MOST_ENTRIES = 2**26  # Bounds the memory of the solution.
_ROUNDING = 200 * EPS  # The allowance for the relative rounding error of one step.
_OVERFLOW = 1e250  # Leaves room for the products of the next step.
_SAFETY = 0.9  # A step is a little shorter than its error suggests, so that few are rejected.
_AMPLE = 1e-3  # While errors stay under this share of the allowed, the growth of steps adds up.
_MOST_SHRINKING, _MOST_GROWTH = 1 / 16, 8.0  # Of a step at once, as that estimate is only local.


class TooLong(InputError):
    """A response took all the `steps` that it was allowed, and they `reached` only so far."""

    def __init__(self, steps: int, reached: float, end: float) -> None:
        super().__init__(steps, reached, end)
        self.steps, self.reached, self.end = steps, reached, end

    def __str__(self) -> str:
        return (
            f"t: expected a response that takes at most {self.steps} steps, but they reach only "
            f"time {self.reached:.4g} of {self.end:.4g}; end it earlier, or raise tol"
        )


def _basis(fraction: Real, size: int) -> Real:
    """Return the first Legendre polynomials on [0, 1], along a new last axis."""
    from scipy.special import eval_legendre  # Slow to import.

    return eval_legendre(np.arange(size), 2 * fraction[..., None] - 1)


class Piecewise(NamedTuple):
    """A signal that is zero before ``edges[0]``, and a Legendre series between two edges."""

    edges: Real
    series: Real  # Indexed by piece, degree, component and experiment.

    def __call__(self, t: Real, nudge: Real | float) -> Real:
        """Evaluate at `t` the pieces that hold ``t + nudge``, which picks the side of a jump."""
        if not len(self.series):
            return np.zeros((*t.shape, *self.series.shape[2:]))
        found = np.searchsorted(self.edges, t + nudge) - 1
        piece = np.clip(found, 0, len(self.series) - 1)
        fraction = (t - self.edges[piece]) / (self.edges[piece + 1] - self.edges[piece])
        weights = _basis(np.clip(fraction, 0, 1), self.series.shape[1]) * (found >= 0)[..., None]
        return np.einsum("...d,...dce->...ce", weights, self.series[piece])

    @property
    def peak(self) -> Real:
        """A bound on the size of each component."""
        return abs(self.series).sum(axis=1).max(axis=0)


class Problem(NamedTuple):
    """A system, its input, and the times at which impulses make its states jump."""

    form: SemiExplicitForm
    input: Piecewise
    kicks: Sequence[tuple[float, Real]]
    end: float


class Solution(NamedTuple):
    """The states, and how far rounding errors may reach in each."""

    states: Piecewise
    noise: Real


class _Stepper:
    """The collocation equations of one step."""

    def __init__(self, problem: Problem, stages: int) -> None:
        form, n = problem.form, problem.form.n
        self.problem, self.stages, self.delays = problem, stages, form.delays
        self.A, self.B = form.terms[:, :n, :n], form.terms[:, :n, n:]
        self.mass = (np.arange(n) < form.nd).astype(float)
        self.nodes = (legendre.legroots([0] * (stages - 1) + [-1, 1]).real + 1) / 2
        self.nodes[-1] = 1.0
        self.fit = np.linalg.inv(_basis(self.nodes, stages))
        through_start = np.linalg.inv(_basis(np.r_[0, self.nodes], stages + 1))
        self.slope = (_basis(self.nodes, stages) @ legendre.legder(through_start, scl=2))[:, 1:]
        self.nudge = np.where(self.nodes == 1, -SAME_TIME * problem.end, 0.0)
        self.inverse = lru_cache(max(2, min(256, 2**23 // (stages * n + 1) ** 2)))(self._inverse)

    def _inverse(self, step: float) -> tuple[Real, Real, Real, NDArray[np.bool_]]:
        """Return a step's matrix, its inverse, the gain from state to state, and the overlap."""
        s, n = self.stages, self.mass.size
        lagged = step * self.nodes - self.delays[:, None]
        inside = lagged + self.nudge > 0
        inside[0] = True
        weights = _basis(np.maximum(lagged / step, 0), s) @ self.fit * inside[..., None]
        weights[0] = np.eye(s)
        coupling = np.einsum("kij,kab->iajb", weights, self.A).reshape(s * n, s * n)
        matrix = np.kron(self.slope / step, np.diag(self.mass)) - coupling
        rows = abs(matrix).max(axis=1, initial=0.0)
        inverse = np.linalg.inv(matrix / rows[:, None]) / rows
        return matrix, inverse, abs(inverse).reshape(s, n, s, n).sum(axis=2).max(axis=0), inside

    def solve(self, past: Piecewise, t: float, step: float, start: Real) -> tuple[Real, Real]:
        """Return the series on ``[t, t + step]``, and the gain from its residual to its states."""
        matrix, inverse, gain, inside = self.inverse(step)
        times = t + step * self.nodes - self.delays[:, None]
        lagged = past(times, self.nudge) * ~inside[..., None, None]
        forcing = self.A[:, None] @ lagged + self.B[:, None] @ self.problem.input(times, self.nudge)
        carried = np.multiply.outer(self.slope.sum(axis=1) / step, self.mass[:, None] * start)
        right = (forcing.sum(axis=0) + carried).reshape(-1, start.shape[1])
        values = inverse @ right
        # The inverse leaks the rounding errors of large states into small ones, where they would
        # pass for the error of too long a step. One refinement leaves each state only its own.
        values += inverse @ (right - matrix @ values)
        series = self.fit @ values.reshape(self.stages, -1)
        return series.reshape(self.stages, *start.shape), gain


def integrate(
    problem: Problem, stages: int, tol: float, scale: Real, most: int, most_smooth: float = np.inf
) -> Solution:
    """Solve with a local error of `tol`, relative to the largest state so far.

    `scale` holds the typical size of each state in each experiment. Besides those for the input's
    corners, `most` steps are allowed, and `most_smooth` from one break to the next.
    """
    stepper, end, fuzz = _Stepper(problem, stages), problem.end, SAME_TIME * problem.end
    A, B, delays = abs(stepper.A), abs(stepper.B), stepper.delays
    corners = np.add.outer(problem.input.edges[:-1], delays[B.any(axis=(1, 2))]).ravel()
    kicks = list(problem.kicks)[::-1]
    breaks = sorted({0.0, end, *corners[corners < end].tolist(), *(time for time, _ in kicks)})
    most = min(most + 8 * len(breaks), _MOST_ENTRIES // (stages * scale.size + 1))
    edges, series = np.zeros(most + 1), np.zeros((most, stages, *scale.shape))

    coupling, drive = A.sum(axis=0), B.sum(axis=0) @ problem.input.peak
    state, peak, reach, noise = np.zeros((4, *scale.shape))
    t, count, wanted, signs = 0.0, 0, end / 16, (-1.0) ** np.arange(stages)
    smooth = 0
    while t < end - fuzz:
        at_break = breaks[0] <= t + fuzz
        while breaks[0] <= t + fuzz:
            heapq.heappop(breaks)
        while kicks and kicks[-1][0] <= t + fuzz:
            state = state + kicks.pop()[1]
        past = Piecewise(edges[: count + 1], series[:count])
        # An algebraic state may jump at a break; anywhere else a jump is an error.
        continuous = stepper.mass[:, None] if at_break else 1.0
        while True:
            # Lengths differ by powers of two, so that their matrices can be used again.
            step = min(end / 2.0 ** np.ceil(np.log2(end / wanted)), breaks[0] - t)
            piece, gain = stepper.solve(past, t, step, state)
            size = np.maximum(peak, abs(piece).sum(axis=0))
            if not size.max(initial=0.0) < _OVERFLOW:
                raise InputError(f"t: the response overflows at time {t:.4g}; end it earlier")
            rounding = _ROUNDING * gain @ (coupling @ np.maximum(size, reach) + drive)
            # Times are rounded too, which limits how well a very short step can be resolved.
            level = (tol + _ROUNDING * t / step) * (size / scale).max(axis=0, initial=0.0)
            allowed = level * scale + rounding + TINY
            gap = abs(np.tensordot(signs, piece, 1) - state) * continuous
            error = (np.maximum(gap, abs(piece[-1])) / allowed).max(initial=1e-30)
            if error <= 1 or step < 100 * fuzz:
                break
            wanted = step * np.clip(_SAFETY * error ** (-1 / (stages - 1)), _MOST_SHRINKING, 0.5)

        if at_break:
            rough = _roughness(past, piece, step) > 4 * allowed
            for delay in delays[1:][A[1:].any(axis=1) @ rough.any(axis=1)]:
                heapq.heappush(breaks, min(t + delay, end))
            if breaks[0] < t + step - fuzz:  # The step has passed an echo of its own start.
                wanted = step
                step = breaks[0] - t
                piece, gain = stepper.solve(past, t, step, state)
        # Each break may start a fast transient, whose steps say nothing of the rest.
        smooth = 0 if at_break else smooth + 1
        if count == most or smooth > most_smooth:
            raise TooLong(count, t, end)
        t = breaks[0] if breaks[0] - t <= step else t + step
        series[count], edges[count + 1], state, peak = piece, t, piece.sum(axis=0), size
        reach = np.maximum(reach, gain @ (coupling @ peak + drive))
        noise, count = np.maximum(noise, rounding), count + 1
        growth = min(_SAFETY * error ** (-1 / (stages - 1)), _MOST_GROWTH)
        if error < _AMPLE and wanted < 2 * step:
            # At a high order, even an error that is all rounding does not suggest twice the step.
            wanted *= min(growth, 2.0)
        wanted = min(end, max(wanted, step * growth) if growth > 1 else step)
    return Solution(Piecewise(edges[: count + 1], series[:count]), noise)


def _roughness(past: Piecewise, piece: Real, step: float) -> Real:
    """Return how far each state's new piece departs from the continuation of the last one."""
    if not len(past.series):
        return abs(piece).sum(axis=0)
    last = past.edges[-1] - past.edges[-2]
    # Beyond its piece, a series magnifies its errors at a rate that goes with its degree squared.
    ahead = np.array([0.0, min(0.1, 10 / len(piece) ** 2)]) * min(step, last)
    new = np.tensordot(_basis(ahead / step, len(piece)), piece, 1)
    old = np.tensordot(_basis(1 + ahead / last, len(piece)), past.series[-1], 1)
    return abs(new - old).max(axis=0)
