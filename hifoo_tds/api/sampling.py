"""Discretise any system or controller, and check any sampled loop."""

from dataclasses import replace
from numbers import Number

import numpy as np

from .. import io
from ..analysis.digital.hold import zero_order_hold
from ..analysis.digital.loop import SampledLoop
from ..analysis.digital.rules import first_order_hold, tustin
from ..io.convert import ControllerLike, PlantLike, SystemLike, plant_for
from ..io.discrete import discrete_controller
from ..io.sources import is_discrete
from ..model.digital import Digital
from ..model.discrete.system import UNSPECIFIED, common_time
from ..model.errors import InputError, warn_of_doubt
from ..model.plant import Plant
from ..model.system import System
from ..model.transfer.function import Transfer
from ..synthesis.digital.figures import check_goals
from ..synthesis.digital.stand_in import is_pid, to_digital
from ..synthesis.goals import Goal, check_number
from ..synthesis.result import Design

METHODS = ("foh", "tustin", "zoh")
_EXACT = 1e-6  # A zero-order hold with a larger relative error is warned of.


def discretize(
    system: SystemLike | ControllerLike,
    sample_time: float,
    method: str | None = None,
    *,
    prewarp: float | None = None,
) -> Digital:
    """Return a continuous controller, or any other system, as a difference equation.

    Its delays become buffers, whose states follow the system's own.

    Parameters
    ----------
    system : Controller, design result, System, gain, struct or LTI object
        A `Plant` is taken as a whole, from (w, u) to (z, y).
    sample_time : float
    method : {"foh", "tustin", "zoh"}, optional
        By default as in a design: Tustin's rule for a result that is a PID, and otherwise the
        first-order hold, which keeps the frequency of each pole. These two are for controllers,
        and interpolate a delay that ends between two samples. The zero-order hold is for plants:
        it is exact at the samples for a held input, whatever the delays.
    prewarp : float, optional
        A frequency at which Tustin's rule is to be exact. It selects that rule.

    Returns
    -------
    Digital

    Warns
    -----
    AccuracyWarning
        If delays between states leave a relative error above 1e-6 in the zero-order hold.
    """
    check_number("sample_time", sample_time, above=0)
    dt, continuous = float(sample_time), _continuous(system)
    gains = system.gains if isinstance(system, Design) else {}
    if method not in (None, *METHODS):
        raise InputError(f"method: expected one of {METHODS}, found {method!r}")
    if prewarp is not None:
        check_number("prewarp", prewarp, least=0)
        if method not in (None, "tustin") or prewarp >= np.pi / dt:
            raise InputError(
                f"prewarp: expected a frequency below the Nyquist frequency {np.pi / dt:g}, and "
                f'the method "tustin", found {prewarp:g} and {method!r}'
            )
        return tustin(continuous, dt, prewarp)
    if method is None and isinstance(system, Design) and system.digital and system.digital.dt == dt:
        return system.digital
    if method is None or (method == "tustin" and is_pid(gains)):
        return to_digital(continuous, dt, gains)
    if method != "zoh":
        return (tustin if method == "tustin" else first_order_hold)(continuous, dt)
    model, error = zero_order_hold(continuous, dt, balanced=False)
    if error > _EXACT:
        warn_of_doubt(
            "the delays between the system's states could not be resolved fully within a sample, "
            f"so its response may have a relative error of {error:.1g}",
            stacklevel=2,
        )
    return model.digital(dt)


def sampled_loop(
    plant: PlantLike, controller: Digital | ControllerLike, sample_time: float | None = None
) -> SampledLoop:
    """Check the loop of a continuous plant and a digital controller, with no delay rounded.

    The measurements are sampled, and the controls ``u = +K y`` are applied at once and held.

    Parameters
    ----------
    plant : Plant, struct or LTI object
        For a process G under negative feedback, pass ``augw(G, 1)``. Add any time for computing to
        its dead time, but add nothing for the hold. An uncertain plant is checked at its nominal
        values and at the corners of its ranges.
    controller : Digital, design result, or any continuous controller
    sample_time : float, optional
        Needed for a continuous controller, which goes through `discretize`.

    Returns
    -------
    SampledLoop
        With ``stable``, the ``gain`` from w to z at the samples, the peak ``sensitivity``, and the
        margins. None of them covers the signals between the samples.

    Warns
    -----
    AccuracyWarning
        If the result is not ``certified``; its ``notes`` say why.
    """
    digital = _digital(controller, sample_time)
    whole = plant_for(plant, System(D=digital.D))
    loop = check_goals([Goal(whole)], digital, "hinf", {})
    loop = replace(loop, values=())
    if not loop.certified:
        warn_of_doubt("; ".join(loop.notes), stacklevel=2)
    return loop


def _digital(controller: Digital | ControllerLike, sample_time: float | None) -> Digital:
    own = controller.digital if isinstance(controller, Design) else controller
    if not isinstance(own, Digital) and is_discrete(controller, "controller"):
        K = discrete_controller(controller)
        dt = common_time([K.dt, *([] if sample_time is None else [sample_time])])
        if dt is UNSPECIFIED:
            raise InputError(
                "sample_time: expected one, as the controller does not specify its own"
            )
        return Digital(K.A, K.B, K.C, K.D, dt)
    if isinstance(own, Digital) and sample_time in (None, own.dt):
        return own
    if isinstance(controller, Digital):
        raise InputError(
            f"sample_time: expected the controller's own, {controller.dt:g}, found {sample_time!r}"
        )
    if sample_time is None:
        raise InputError(
            "expected a Digital, or a continuous controller and a sample_time, found a "
            f"{type(controller).__name__} and no sample_time"
        )
    return discretize(controller, sample_time)


def _continuous(system: SystemLike | ControllerLike) -> System:
    if isinstance(system, Digital):
        raise InputError(f"expected a continuous system, found one sampled every {system.dt:g}")
    if isinstance(system, Transfer) and system.defect:
        raise InputError(
            f"expected a proper, causal system, but {system.defect}. A derivative needs a filter"
        )
    if isinstance(system, System):
        return system
    if isinstance(system, Plant):
        return system.system
    if isinstance(system, Design | Number | list | np.ndarray):
        return io.as_controller(system).system
    return io.as_system(system)
