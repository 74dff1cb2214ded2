"""Step, impulse and forced responses, with exact delays and a check of their error."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.jit import Real
from ...model.blocks import real_array
from ...model.delayed import dense
from ...model.errors import InputError
from ...model.system import System
from ..forms.limits import check_states
from ..forms.semi_explicit import SemiExplicitForm, normalized_form
from .collocation import SAME_TIME, Piecewise, Problem
from .horizon import SAMPLES, transient_times, whole_transient
from .trajectory import OVERRUN, Impulse, solve, unit_trajectory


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
    form, times = checked_form(system, tol), _read_times(t)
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
    end = elapsed[-1] * OVERRUN
    signal = _polyline(np.r_[elapsed, end], np.vstack([samples, samples[-1]]))
    problem = Problem(form, signal, (), end)
    found = solve(problem, elapsed, tol)
    found.warn_if_inaccurate(tol)
    return TimeResponse(times, found.outputs(elapsed)[..., 0], found.error)


def unit_response(
    system: System, t: ArrayLike | None, tol: float, impulse: bool, detailed: bool = False
) -> TimeResponse:
    """Return the response to a unit step, or impulse, at time 0 on each input in turn.

    With `detailed`, the solver's own times are added, so that a plot shows fast transients too.
    """
    form = checked_form(system, tol)
    if t is None:
        found = whole_transient(system, form, tol, impulse).trajectory
        times = transient_times(found)
    else:
        times = _read_times(t)
        if np.ndim(t) == 0:
            times = np.linspace(0, times[0], SAMPLES)
        if times.min() < 0 or not times[-1]:
            raise InputError(f"t: expected times from 0 on that end after 0, found {times.min():g}")
        found = unit_trajectory(form, times, tol, impulse)
    found.warn_if_inaccurate(tol)
    if detailed:
        own = found.detailed_times
        times = np.union1d(times, own[(own >= times[0]) & (own <= times[-1])])
    shown = tuple(dirac for dirac in found.impulses if dirac.time <= times[-1] * (1 + SAME_TIME))
    return TimeResponse(times, found.outputs(times), found.error, shown)


def checked_form(system: System, tol: float) -> SemiExplicitForm:
    """Return the form to simulate, or refuse the system or the tolerance."""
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


def _polyline(times: Real, samples: Real) -> Piecewise:
    """Join the samples by lines. A repeated time is a jump."""
    first = np.flatnonzero(np.diff(times) > 0)
    slopes = (samples[first + 1] - samples[first]) / np.diff(times)[first, None]
    bends = abs(np.diff(slopes, axis=0)) > 1e-12 * abs(slopes[1:])
    straight = (np.diff(first) == 1) & ~bends.any(axis=1)
    starts, stops = first[np.r_[True, ~straight]], first[np.r_[~straight, True]] + 1
    series = np.stack([samples[stops] + samples[starts], samples[stops] - samples[starts]], 1) / 2
    return Piecewise(np.r_[times[starts], times[-1]], series[..., None])
