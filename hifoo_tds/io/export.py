"""Hand a controller to python-control or SciPy. `Digital` finds all its exports here."""

from typing import Any

from ..model.digital import Digital
from ..model.discrete.system import DiscreteSystem
from ..model.errors import InputError
from ..synthesis.result import Design
from .c99.source import save_c
from .convert import ControllerLike, as_controller
from .sections import to_sos

__all__ = ["save_c", "to_control", "to_scipy", "to_sos"]


def to_control(controller: ControllerLike | Digital) -> Any:
    """Return a controller as python-control's ``StateSpace``. The feedback stays ``u = +K y``.

    Parameters
    ----------
    controller : Controller, Digital or design result
        Or anything else that `as_controller` takes. A continuous one must have no delays.
        A result that has a digital controller gives that one.

    Returns
    -------
    control.StateSpace
        With the sample time of a digital controller.
    """
    import control

    matrices, dt = _state_space(controller, "python-control")
    return control.ss(*matrices, dt=dt)


def to_scipy(controller: ControllerLike | Digital) -> Any:
    """Return a controller as SciPy's ``StateSpace``. The feedback stays ``u = +K y``.

    Parameters
    ----------
    controller : Controller, Digital or design result
        Or anything else that `as_controller` takes. A continuous one must have no delays.
        A result that has a digital controller gives that one.

    Returns
    -------
    scipy.signal.StateSpace
        With the sample time of a digital controller.
    """
    from scipy import signal

    matrices, dt = _state_space(controller, "SciPy")
    return signal.StateSpace(*matrices, dt=dt) if dt else signal.StateSpace(*matrices)


def _state_space(obj: ControllerLike | Digital, library: str) -> tuple[list[Any], float]:
    """Return copies of A, B, C and D, and the sample time, which is 0 in continuous time."""
    if isinstance(obj, Design) and obj.digital is not None:
        obj = obj.digital
    if isinstance(obj, Digital | DiscreteSystem):
        return [getattr(obj, name).copy() for name in "ABCD"], obj.dt
    K = as_controller(obj)
    if K.system.delays:
        raise InputError(
            f"expected a controller without delays, since {library}'s models have none, "
            f"found the delays {list(K.system.delays)}"
        )
    return [getattr(K, name).copy() for name in "ABCD"], 0
