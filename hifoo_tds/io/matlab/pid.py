"""Read a ``pid`` or ``pidstd`` object as the transfer function that it is."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...model.blocks import real_number
from ...model.errors import InputError
from ..formats.values import PID_GAINS, MatlabObject


def is_pid(value: Any) -> bool:
    """Whether `value` is such an object, or the struct that `write_mat` makes of one."""
    name = value.get("classname") if isinstance(value, Mapping) else getattr(value, "classname", "")
    return isinstance(name, str) and name in PID_GAINS


def pid_transfer(value: Any) -> MatlabObject:
    """Return the ``tf`` of a PID, which has no pole for a term that is switched off.

    A ``pid`` is ``Kp + Ki/s + Kd s/(Tf s + 1)``, and a ``pidstd`` is
    ``Kp (1 + 1/(Ti s) + Td s/(Td s/N + 1))``. A gain that is left out has MATLAB's default.
    """
    is_struct = isinstance(value, Mapping)
    classname = value["classname"] if is_struct else value.classname
    stored = dict(value if is_struct else value.properties)
    if not stored.keys() & PID_GAINS[classname]:
        raise InputError(f"{classname}: expected {', '.join(PID_GAINS[classname])}, found none")
    gains = {
        name: real_number(name, stored.pop(name, default))
        for name, default in PID_GAINS[classname].items()
    }
    Kp, Ki, Kd, Tf = gains.values() if classname == "pid" else _parallel(**gains)
    if not np.isfinite([Kp, Ki, Kd, Tf]).all() or Tf < 0:
        raise InputError(f"{classname}: expected finite gains and a stable filter, found {gains}")

    integrator = [1.0, 0.0] if Ki else [1.0]
    lag = [Tf, 1.0] if Kd and Tf else [1.0]
    den = np.convolve(integrator, lag)
    num = np.polyadd(Kp * den, Ki * np.array(lag))
    num = np.polyadd(num, np.convolve([Kd, 0.0], integrator))
    return MatlabObject("tf", stored | {"num": num, "den": den})


def _parallel(Kp: float, Ti: float, Td: float, N: float) -> tuple[float, float, float, float]:
    for name, value in (("Ti", Ti), ("N", N)):
        if value <= 0:
            raise InputError(f"{name}: expected a positive number or Inf, found {value:g}")
    return Kp, Kp / Ti, Kp * Td, Td / N
