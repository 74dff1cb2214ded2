"""Hand a controller to python-control or SciPy."""

from typing import Any

from ..model.errors import InputError
from .convert import ControllerLike, as_controller


def to_control(controller: ControllerLike) -> Any:
    """Return a controller as python-control's ``StateSpace``. The feedback stays ``u = +K y``.

    Parameters
    ----------
    controller : Controller or design result
        Or anything else that `as_controller` takes. It must have no delays.

    Returns
    -------
    control.StateSpace
    """
    import control

    return control.ss(*_matrices(controller, "python-control"), dt=0)


def to_scipy(controller: ControllerLike) -> Any:
    """Return a controller as SciPy's ``StateSpace``. The feedback stays ``u = +K y``.

    Parameters
    ----------
    controller : Controller or design result
        Or anything else that `as_controller` takes. It must have no delays.

    Returns
    -------
    scipy.signal.StateSpace
    """
    from scipy import signal

    return signal.StateSpace(*_matrices(controller, "SciPy"))


def _matrices(obj: ControllerLike, library: str) -> list[Any]:
    K = as_controller(obj)
    if K.system.delays:
        raise InputError(
            f"expected a controller without delays, since {library}'s models have none, "
            f"found the delays {list(K.system.delays)}"
        )
    return [matrix.copy() for matrix in (K.A, K.B, K.C, K.D)]
