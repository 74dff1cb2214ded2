"""`c2d`."""

from typing import Any

import hifoo_tds as ht
from hifoo_tds import InputError

from ..operand import current_system
from ..options import choice, finite_positive, nonnegative
from .analysis import like


def c2d(model: Any, Ts: Any, method: Any = "zoh", frequency: Any = None) -> Any:
    """Discretise a model, as `hifoo_tds.discretize` does. Its delays become states.

    Parameters
    ----------
    model : model
        Blocks are taken at their current values.
    Ts : float
        The sample time.
    method : {"zoh", "foh", "tustin", "prewarp"}
    frequency : float, optional
        Where ``"prewarp"``, which is Tustin's rule, is to be exact.

    Returns
    -------
    model
        A ``tf`` for a ``tf`` or a ``pid``, a ``zpk`` for a ``zpk``, and otherwise an `ss`.
    """
    method = choice("zoh", "foh", "tustin", "prewarp")("method", method)
    if method == "prewarp" or frequency is not None:
        frequency = nonnegative("frequency", frequency)
    if hasattr(system := current_system(model), "dt"):
        raise InputError(f"c2d: expected a continuous model, found one with Ts = {system.dt:g}")
    rule = "tustin" if method == "prewarp" else method
    return like(model, ht.discretize(system, finite_positive("Ts", Ts), rule, prewarp=frequency))
