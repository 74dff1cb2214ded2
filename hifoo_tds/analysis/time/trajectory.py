"""A solution at all times up to a final one, with an estimate of its error."""

import heapq
from itertools import count
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Real
from ...model.errors import warn_of_doubt
from ..forms.semi_explicit import SemiExplicitForm
from .collocation import MOST_STEPS, SAME_TIME, Piecewise, Problem, Solution, TooLong, integrate

OVERRUN = 1 + 2.0**-12  # So that a jump at the very last time is seen.
_ROUGH_STAGES, _ROUGH_TOL = 6, 1e-4  # Of the first solution, which measures the states' sizes.
# A response that takes the first solution this many steps, breaks aside, rings. With more stages
# a step spans a whole period, and for a small system it costs little more.
_RINGING_STEPS, _RINGING_STAGES, _RINGING_STATES = 200, 22, 30


class Impulse(NamedTuple):
    """A Dirac impulse in a response; `weight` has a row per output and a column per input."""

    time: float
    weight: Real


class Trajectory(NamedTuple):
    """A problem and its solution. `error` is relative to the peak of each output."""

    problem: Problem
    solution: Solution
    error: float = np.nan
    impulses: tuple[Impulse, ...] = ()

    def outputs(self, times: Real) -> Real:
        """Return the outputs, indexed by time, output and experiment; at a jump, those after it."""
        form, n, nudge = self.problem.form, self.problem.form.n, SAME_TIME * self.problem.end
        return np.sum(
            [
                term[n:, :n] @ self.solution.states(times - delay, nudge)
                + term[n:, n:] @ self.problem.input(times - delay, nudge)
                for term, delay in zip(form.terms, form.delays, strict=True)
            ],
            axis=0,
        )

    @property
    def edges(self) -> Real:
        """The times between which each output is one polynomial."""
        form, end = self.problem.form, self.problem.end
        read = form.terms[:, form.n :].any(axis=(1, 2)) | (form.delays == 0)
        edges = np.sort(np.add.outer(form.delays[read], self.solution.states.edges), axis=None)
        edges = np.append(edges[edges < end], end)
        return edges[np.r_[True, np.diff(edges) > 8 * SAME_TIME * end]]

    @property
    def detailed_times(self) -> Real:
        """Times that show every transient, however fast, and both sides of each jump."""
        edges, stages = self.edges, self.solution.states.series.shape[1]
        before_next = edges[1:] - 4 * SAME_TIME * self.problem.end
        return np.linspace(edges[:-1], before_next, stages, axis=1).ravel()

    @property
    def noise(self) -> Real:
        """The size of an output that is zero but for rounding, as a difference of equal states."""
        form, (states, noise) = self.problem.form, self.solution
        return abs(form.terms[:, form.n :, : form.n]).sum(axis=0) @ (noise + 1e-13 * states.peak)

    def warn_if_inaccurate(self, tol: float) -> None:
        """Tell the caller of the entry function if the error is above `tol`."""
        if not self.error <= tol:
            warn_of_doubt(
                f"the response is accurate only to about {self.error:.0e} of its peak, "
                f"not to {tol:.0e}",
                stacklevel=4,
            )


def unit_trajectory(
    form: SemiExplicitForm, times: Real, tol: float, impulse: bool, most_steps: int = MOST_STEPS
) -> Trajectory:
    """Solve for a unit step, or impulse, on each input in turn. The error is that at `times`."""
    m, end = form.terms.shape[2] - form.n, times[-1] * OVERRUN
    level = np.zeros((m, m)) if impulse else np.eye(m)
    kicks, impulses = _impulse_train(form, end, most_steps) if impulse else ([], [])
    signal = Piecewise(np.array([0, end]), np.array([[level, 0 * level]]))
    found = solve(Problem(form, signal, kicks, end), times, tol, most_steps)
    return found._replace(impulses=tuple(impulses))


def solve(problem: Problem, times: Real, tol: float, most_steps: int = MOST_STEPS) -> Trajectory:
    """Raise the order and tighten the steps until two solutions agree to `tol` at `times`."""
    found = Trajectory(problem, _rough_solution(problem, most_steps))
    outputs, rough_stages = found.outputs(times), found.solution.states.series.shape[1]
    # The errors of the steps add up, so each step's must be smaller than the whole's.
    for added, local in ((2, tol / 4), (3, tol / 100), (4, tol / 1e4)):
        scale = np.maximum(found.solution.states.peak, found.solution.noise) + 1e-200
        solution = integrate(problem, rough_stages + added, max(local, 1e-14), scale, most_steps)
        found, previous = Trajectory(problem, solution), outputs
        outputs, between = found.outputs(times), found.outputs(solution.states.edges[:-1])
        peak = np.maximum(abs(outputs).max(axis=0), abs(between).max(axis=0))
        error = float((abs(outputs - previous) / np.where(peak > found.noise, peak, np.inf)).max())
        if error <= tol:
            break
    return found._replace(error=error)


def _rough_solution(problem: Problem, most_steps: int) -> Solution:
    """Solve loosely, with the number of stages that suits the problem."""
    scale = np.ones((problem.form.n, problem.input.series.shape[3]))
    if problem.form.n > _RINGING_STATES:
        return integrate(problem, _ROUGH_STAGES, _ROUGH_TOL, scale, most_steps)
    try:
        return integrate(problem, _ROUGH_STAGES, _ROUGH_TOL, scale, most_steps, _RINGING_STEPS)
    except TooLong as stop:
        if stop.steps >= most_steps:
            raise
    return integrate(problem, _RINGING_STAGES, _ROUGH_TOL, scale, most_steps)


def _impulse_train(
    form: SemiExplicitForm, end: float, most: int
) -> tuple[list[tuple[float, Real]], list[Impulse]]:
    """Follow the impulses through the algebraic states, to the jumps and impulses they cause."""
    n, nd, m = form.n, form.nd, form.terms.shape[2] - form.n
    maps = form.terms[:, :, nd:].copy()
    maps[0, nd:n, : n - nd] = 0.0
    kicks: list[tuple[float, Real]] = []
    impulses, order = [], count(1)
    queue, largest = [(0.0, 0, np.zeros((maps.shape[1], m)))], np.zeros((n - nd + m, m))
    while queue:
        time, number, arrived = heapq.heappop(queue)
        while queue and queue[0][0] <= time + SAME_TIME * end:
            arrived = arrived + heapq.heappop(queue)[2]
        if len(kicks) > most:
            raise TooLong(most, time, end)
        source = np.eye(m) * (number == 0)
        weights = np.vstack([arrived[nd:n] + maps[0, nd:n, n - nd :] @ source, source])
        total = arrived + maps[0] @ weights
        kicks.append((time, total[:n] * (np.arange(n) < nd)[:, None]))
        if total[n:].any():
            impulses.append(Impulse(time, total[n:]))
        largest = np.maximum(largest, abs(weights))
        weights[abs(weights) < 1e-16 * largest] = 0.0
        for delay, echo in zip(form.delays[1:], maps[1:] @ weights, strict=True):
            if echo.any() and time + delay < end:
                heapq.heappush(queue, (float(time + delay), next(order), echo))
    return kicks, impulses
