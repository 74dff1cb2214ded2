"""Read a ``pid`` or ``pidstd`` object as the transfer function that it is."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...kernels.jit import Real
from ...model.blocks import real_number
from ...model.discrete.system import UNSPECIFIED
from ...model.errors import InputError
from ..formats.values import PID_GAINS, MatlabObject
from .fields import known_names, model_fields
from .sampling import sample_time

# The weights of the new and the old sample in forward Euler, backward Euler and the trapezoid.
_RULES = {"F": (0.0, 1.0), "B": (1.0, 0.0), "T": (0.5, 0.5)}


def is_pid(value: Any) -> bool:
    """Whether `value` is such an object, or the struct that `write_mat` makes of one."""
    name = value.get("classname") if isinstance(value, Mapping) else getattr(value, "classname", "")
    return isinstance(name, str) and name in PID_GAINS


def pid_transfer(value: Any) -> MatlabObject:
    """Return the ``tf`` of a PID, which has no pole for a term that is switched off.

    A ``pid`` is ``Kp + Ki/s + Kd s/(Tf s + 1)``, and a ``pidstd`` is
    ``Kp (1 + 1/(Ti s) + Td s/(Td s/N + 1))``. A gain that is left out has MATLAB's default. In
    discrete time, ``IFormula`` and ``DFormula`` say what stands for ``1/s`` in each term.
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

    num, den = np.array([Kp]), np.ones(1)
    terms: list[tuple[Any, Any]] = []
    if Ki:
        above, below = _integrator(stored, "IFormula")
        terms.append((Ki * above, below))
    if Kd:
        above, below = _integrator(stored, "DFormula")
        terms.append((Kd * below, np.polyadd(Tf * below, above)))
    for above, below in terms:
        num = np.polyadd(np.convolve(num, below), np.convolve(above, den))
        den = np.convolve(den, below)
    return MatlabObject("tf", stored | {"num": num, "den": den})


def _integrator(stored: dict[str, Any], formula: str) -> tuple[Real, Real]:
    """Return the numerator and the denominator of 1/s, or of what stands for it."""
    dt = sample_time(model_fields({n: stored[n] for n in stored if known_names([n])}))
    if not dt:
        return np.ones(1), np.array([1.0, 0.0])
    if dt is UNSPECIFIED:
        raise InputError("Ts: expected the sample time of a discrete-time PID, found none")
    rule = stored.get(formula, "ForwardEuler")
    if not isinstance(rule, str) or rule[:1].upper() not in _RULES:
        raise InputError(
            f"{formula}: expected ForwardEuler, BackwardEuler or Trapezoidal, found {rule!r}"
        )
    return dt * np.array(_RULES[rule[0].upper()]), np.array([1.0, -1.0])


def _parallel(Kp: float, Ti: float, Td: float, N: float) -> tuple[float, float, float, float]:
    for name, value in (("Ti", Ti), ("N", N)):
        if value <= 0:
            raise InputError(f"{name}: expected a positive number or Inf, found {value:g}")
    return Kp, Kp / Ti, Kp * Td, Td / N
