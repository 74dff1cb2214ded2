"""Time responses, margins and stable delay ranges, for any kind of model."""

from numpy.typing import ArrayLike

from .. import io
from ..analysis.robustness.delay_range import DelayRange, stable_range
from ..analysis.robustness.margins import Margins, loop_margins, loop_transfer
from ..analysis.sparse.prepared import prepare, small_plant
from ..analysis.time import simulation
from ..analysis.time.simulation import TimeResponse
from ..analysis.time.step_info import StepInfo, step_measures
from ..analysis.uncertain.delay_range import named_delay_range
from ..io.convert import ControllerLike, SystemLike, plant_for


def step_response(
    system: SystemLike, t: ArrayLike | None = None, *, tol: float = 1e-8
) -> TimeResponse:
    """Return the response, from rest, to a unit step at time 0 on each input in turn.

    Parameters
    ----------
    system : System, struct or LTI object
    t : float or array_like, optional
        The final time, or the times to report. They do not affect the accuracy. By default, until
        every channel has settled, or an unstable one has clearly grown.
    tol : float, optional
        The error to aim for, relative to each signal's peak. A miss gives an `AccuracyWarning`.

    Returns
    -------
    TimeResponse
        With ``time``, ``outputs`` of shape (len(time), outputs, inputs), and ``error``.
    """
    return simulation.unit_response(prepare(io.as_system(system)).small, t, tol, impulse=False)


def step_info(
    system: SystemLike,
    *,
    SettlingTimeThreshold: float = 0.02,
    RiseTimeLimits: tuple[float, float] = (0.1, 0.9),
) -> StepInfo | list[list[StepInfo]]:
    """Return the rise time, settling time, overshoot and other measures of the step response.

    The names are python-control's. The measures are those of the response itself, not of samples.

    Parameters
    ----------
    system : System, struct or LTI object
    SettlingTimeThreshold : float, optional
        The half-width of the band that counts as settled, as a share of the final value.
    RiseTimeLimits : (float, float), optional
        The shares of the final value between which the rise is timed.

    Returns
    -------
    dict, or a list of lists of them
        With several inputs or outputs, ``info[i][j]`` is for output i and input j. The keys are:

        - ``RiseTime`` and ``SettlingTime``. The second includes any dead time.
        - ``SettlingMin``, ``SettlingMax``: the extremes once the response has risen.
        - ``Overshoot``, ``Undershoot``: in percent of the final value.
        - ``Peak``, ``PeakTime``: the largest absolute value, and when it first occurs. The time is
          inf if the response only tends to it.
        - ``SteadyStateValue``: the final value.
        - ``IAE``: the integral of the absolute difference from the final value.

        If the final value is 0, as after a load step, the band is a share of the peak, and the
        other measures that refer to the final value are NaN.

    Warns
    -----
    AccuracyWarning
        If a channel does not settle. Its measures are NaN, but for a peak and a peak time of inf.
    """
    small = prepare(io.as_system(system)).small
    rows = step_measures(small, SettlingTimeThreshold, RiseTimeLimits)
    return rows[0][0] if small.shape == (1, 1) else rows


def impulse_response(
    system: SystemLike, t: ArrayLike | None = None, *, tol: float = 1e-8
) -> TimeResponse:
    """Return the response, from rest, to a unit impulse at time 0 on each input in turn.

    Parameters
    ----------
    system, t, tol
        As for `step_response`.

    Returns
    -------
    TimeResponse
        ``outputs`` is the regular part. Impulses that reach the outputs without being integrated
        are listed in ``impulses``, as (time, weight).
    """
    return simulation.unit_response(prepare(io.as_system(system)).small, t, tol, impulse=True)


def forced_response(
    system: SystemLike, t: ArrayLike, u: ArrayLike, *, tol: float = 1e-8
) -> TimeResponse:
    """Return the response to a sampled input, with everything at rest before ``t[0]``.

    Parameters
    ----------
    system : System, struct or LTI object
    t : array_like
        Ascending times, with any spacing. Give a time twice to make the input jump there.
    u : array_like, shape (len(t), inputs) or (len(t),)
        The input, which is linear between its samples.
    tol : float, optional
        As for `step_response`.

    Returns
    -------
    TimeResponse
        With ``outputs`` of shape (len(t), outputs).
    """
    return simulation.forced_response(prepare(io.as_system(system)).small, t, u, tol)


def margins(loop: SystemLike, controller: ControllerLike | None = None) -> Margins:
    """Return the gain, phase, delay and disk margins of a feedback loop.

    All frequencies are covered by bounds, not sampled. If a crossing cannot be ruled out
    somewhere, an `AccuracyWarning` and the result's ``notes`` say so.

    Parameters
    ----------
    loop : System, struct or LTI object; or a plant
        The loop transfer function, such as ``G * K``, under unit negative feedback.
    controller : Controller or design result, optional
        If given, `loop` is a generalised plant with ``u = +K y``, opened at its controls.

    Returns
    -------
    Margins
        With ``stable``, ``gain``, ``gain_reduction``, ``phase`` (degrees), ``delay``, and
        ``loops``, which has these for each channel with their frequencies. ``crossings`` lists
        every crossover of each channel, also if the loop is unstable. ``disk`` is the disk margin
        of all channels at once, and ``disks`` has that of each.
    """
    if controller is None:
        return loop_margins(prepare(io.as_system(loop)).small)
    plant = small_plant(plant_for(loop, controller))
    return loop_margins(loop_transfer(plant, io.as_controller(controller, plant).system))


def delay_range(system: SystemLike, delay: float | str | None = None) -> DelayRange:
    """Return the interval of one delay, round its present value, that keeps a system stable.

    Parameters
    ----------
    system : System, struct or LTI object
        Stable at its present delays.
    delay : float or str, optional
        Which of ``system.delays`` to vary; needed if A and E have several. Every term with this
        delay moves, and the others stay, even those that arose as sums or multiples of it. The name
        of an `uncertain` delay moves just what was built from it, and all else stays nominal.

    Returns
    -------
    DelayRange
        The named tuple (lower, upper). Further stable intervals may lie beyond it.

    Warns
    -----
    AccuracyWarning
        If the delay acts through several parts that were built apart, as in a Smith predictor. To
        vary it in one of them, give that one a slightly different delay.
    """
    if isinstance(delay, str):
        return named_delay_range(io.as_system(system), delay)
    return stable_range(prepare(io.as_system(system)), delay)
