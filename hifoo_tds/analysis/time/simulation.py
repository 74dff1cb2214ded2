"""Step, impulse and forced responses, with exact delays and a check of their error."""

import heapq
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.jit import Real
from ...model.blocks import real_array
from ...model.delayed import dense
from ...model.errors import InputError, warn_of_doubt
from ...model.system import System
from ..forms.limits import check_states
from ..forms.scales import frequency_range
from ..forms.semi_explicit import SemiExplicitForm, normalized_form
from ..spectrum.abscissa import rightmost
from .collocation import MOST_STEPS, SAME_TIME, Piecewise, Problem, Solution, integrate

_SAMPLES = 1001
_OVERRUN = 1 + 2.0**-12  # So that a jump at the very last time is seen.
_DECAYED, _GROWN = 10, 4  # Time constants to simulate: to 5e-5 of the start, or 55 times it.
_SETTLED = 0.005  # A share of the largest deviation that a plot would hardly show.
_ROUGH_STAGES, _ROUGH_TOL = 6, 1e-4  # Of the first solution, which measures the states' sizes.


class Impulse(NamedTuple):
    """A Dirac impulse in a response; `weight` has a row per output and a column per input."""

    time: float
    weight: Real


@dataclass(frozen=True, eq=False, repr=False)
class TimeResponse:
    """The response of a system that starts from rest.

    Attributes
    ----------
    time : ndarray
    outputs : ndarray
        Shape (len(time), outputs, inputs) for a step or an impulse on each input, and
        (len(time), outputs) for a forced response. At a jump, the value just after it.
    error : float
        An estimate of the largest error, relative to the peak of each signal: the difference from
        a second solution of lower order and accuracy.
    impulses : tuple of (time, weight)
        The Dirac impulses that an impulse response holds besides `outputs`.
    """

    time: Real
    outputs: Real
    error: float
    impulses: tuple[Impulse, ...] = ()

    def __repr__(self) -> str:
        diracs = f", and {len(self.impulses)} Dirac impulse(s)" if self.impulses else ""
        return (
            f"<TimeResponse: outputs of shape {self.outputs.shape} from time {self.time[0]:g} "
            f"to {self.time[-1]:g}, relative error about {self.error:.0e}{diracs}>"
        )


def forced_response(system: System, t: ArrayLike, u: ArrayLike, tol: float) -> TimeResponse:
    """Return the response to the input that is linear between the samples `u`, and 0 before."""
    form, times = _checked_form(system, tol), _read_times(t)
    samples = dense(real_array("u", u))
    if samples.ndim == 1 and system.ninputs == 1:
        samples = samples[:, None]
    if samples.shape != (times.size, system.ninputs):
        raise InputError(
            f"u: expected shape {(times.size, system.ninputs)}, with a row for each time, "
            f"found {samples.shape}"
        )
    elapsed = times - times[0]
    if not elapsed[-1]:
        raise InputError("t: expected at least two different times, found one")
    end = elapsed[-1] * _OVERRUN
    signal = _polyline(np.r_[elapsed, end], np.vstack([samples, samples[-1]]))
    problem = Problem(form, signal, (), end)
    solution, error = _solve(problem, elapsed, tol)
    return TimeResponse(times, _outputs(problem, solution, elapsed)[..., 0], error)


def unit_response(
    system: System, t: ArrayLike | None, tol: float, impulse: bool, detailed: bool = False
) -> TimeResponse:
    """Return the response to a unit step, or impulse, at time 0 on each input in turn.

    With `detailed`, the solver's own times are added, so that a plot shows fast transients too.
    """
    form, m = _checked_form(system, tol), system.ninputs
    times = _read_times(_horizon(system) if t is None else t)
    if t is None or np.ndim(t) == 0:
        times = np.linspace(0, times[0], _SAMPLES)
    if times.min() < 0 or not times[-1]:
        raise InputError(f"t: expected times from 0 on that end after 0, found {times.min():g}")
    end = times[-1] * _OVERRUN
    level = np.zeros((m, m)) if impulse else np.eye(m)
    kicks, impulses = _impulse_train(form, end) if impulse else ([], [])
    signal = Piecewise(np.array([0, end]), np.array([[level, 0 * level]]))
    problem = Problem(form, signal, kicks, end)
    solution, error = _solve(problem, times, tol)
    edges = solution.states.edges
    own = np.linspace(edges[:-1], edges[1:] - 4 * SAME_TIME * end, 6).ravel()
    own = np.union1d(times, own[(own >= times[0]) & (own <= times[-1])])
    if t is None:
        settled = _settling_time(own, _outputs(problem, solution, own))
        times = np.linspace(0, min(times[-1], 1.4 * max([settled, *system.delays])), _SAMPLES)
    if detailed:
        times = np.union1d(times, own[own <= times[-1]])
    shown = tuple(dirac for dirac in impulses if dirac.time <= times[-1] * (1 + SAME_TIME))
    return TimeResponse(times, _outputs(problem, solution, times), error, shown)


def _checked_form(system: System, tol: float) -> SemiExplicitForm:
    if not 1e-12 <= tol <= 0.1:
        raise InputError(f"tol: expected a number from 1e-12 to 0.1, found {tol!r}")
    if not system.ninputs or not system.noutputs:
        raise InputError("system: expected inputs and outputs to simulate, found none")
    check_states("system", system.nstates, "to simulate")
    return normalized_form(system)


def _read_times(t: ArrayLike) -> Real:
    times = np.atleast_1d(dense(real_array("t", t)))
    if times.ndim != 1 or not times.size:
        raise InputError(f"t: expected a vector of times, found shape {times.shape}")
    if (np.diff(times) < 0).any():
        raise InputError("t: expected ascending times, found a step back")
    return times


def _horizon(system: System) -> float:
    """Return a time by which the slowest mode has died out, or has clearly grown."""
    abscissa = rightmost(normalized_form(system)).real_part
    low, delays = frequency_range(system)[0], 2 * max(system.delays, default=0.0)
    if not np.isfinite(abscissa):
        return 2 * delays or 1.0
    if abs(abscissa) < 1e-9 * low:
        return delays + _DECAYED / low
    return delays + (_GROWN if abscissa > 0 else _DECAYED) / abs(abscissa)


def _settling_time(times: Real, outputs: Real) -> float:
    deviation = abs(outputs - outputs[-1])
    moving = (deviation > _SETTLED * deviation.max(axis=0)).any(axis=(1, 2))
    return times[np.flatnonzero(moving)[-1] + 1] if moving.any() else times[-1]


def _polyline(times: Real, samples: Real) -> Piecewise:
    """Join the samples by lines. A repeated time is a jump."""
    first = np.flatnonzero(np.diff(times) > 0)
    slopes = (samples[first + 1] - samples[first]) / np.diff(times)[first, None]
    bends = abs(np.diff(slopes, axis=0)) > 1e-12 * abs(slopes[1:])
    straight = (np.diff(first) == 1) & ~bends.any(axis=1)
    starts, stops = first[np.r_[True, ~straight]], first[np.r_[~straight, True]] + 1
    series = np.stack([samples[stops] + samples[starts], samples[stops] - samples[starts]], 1) / 2
    return Piecewise(np.r_[times[starts], times[-1]], series[..., None])


def _impulse_train(
    form: SemiExplicitForm, end: float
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
        if len(kicks) > MOST_STEPS:
            raise InputError(
                f"t: expected at most {MOST_STEPS} impulses in the response, found that many by "
                f"time {time:.4g}; end it earlier"
            )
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


def _solve(problem: Problem, times: Real, tol: float) -> tuple[Solution, float]:
    """Raise the order and tighten the steps until two solutions agree to `tol`."""
    form, n = problem.form, problem.form.n
    scale = np.ones((n, problem.input.series.shape[3]))
    solution = integrate(problem, _ROUGH_STAGES, _ROUGH_TOL, scale)
    outputs = _outputs(problem, solution, times)
    # The errors of the steps add up, so each step's must be smaller than the whole's.
    for stages, local in ((8, tol / 4), (9, tol / 100), (10, tol / 1e4)):
        scale = np.maximum(solution.states.peak, solution.noise) + 1e-200
        solution, previous = integrate(problem, stages, max(local, 1e-14), scale), outputs
        outputs = _outputs(problem, solution, times)
        between = _outputs(problem, solution, solution.states.edges[:-1])
        peak = np.maximum(abs(outputs).max(axis=0), abs(between).max(axis=0))
        # An output that is the difference of equal states is zero but for their rounding.
        noise = abs(form.terms[:, n:, :n]).sum(axis=0) @ (solution.noise + 1e-13 * scale)
        peak = np.where(peak > noise, peak, np.inf)
        error = float((abs(outputs - previous) / peak).max())
        if error <= tol:
            return solution, error
    warn_of_doubt(
        f"the response is accurate only to about {error:.0e} of its peak, not to {tol:.0e}",
        stacklevel=4,
    )
    return solution, error


def _outputs(problem: Problem, solution: Solution, times: Real) -> Real:
    form, n, nudge = problem.form, problem.form.n, SAME_TIME * problem.end
    return np.sum(
        [
            term[n:, :n] @ solution.states(times - delay, nudge)
            + term[n:, n:] @ problem.input(times - delay, nudge)
            for term, delay in zip(form.terms, form.delays, strict=True)
        ],
        axis=0,
    )
