"""Build a model from the properties of an ``ss``, ``tf`` or ``zpk``, or of a struct like one."""

import warnings
from typing import Any

import numpy as np
from scipy import sparse

from ...model.blocks import read_delays, real_array
from ...model.delayed import DelayedMatrix, dense
from ...model.errors import InputError
from ...model.plant import Plant
from ...model.system import System
from ..formats.values import is_empty, mention
from .fields import BLOCKS
from .rational import is_rational, rational_model
from .structs import struct_model

_DAY = 86400.0
_SECONDS = {
    "nanoseconds": 1e-9,
    "microseconds": 1e-6,
    "milliseconds": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": _DAY,
    "weeks": 7 * _DAY,
    "months": 365.25 / 12 * _DAY,
    "years": 365.25 * _DAY,
}


def lti_model(fields: dict[str, Any]) -> Plant | System:
    """Return the model in `fields`, with all its delays applied and its time in seconds."""
    period = fields.get("Ts")
    if not is_empty(period) and (periods := dense(real_array("Ts", period))).any():
        raise InputError(
            "expected a continuous-time model, found a discrete-time one, with the sample time "
            f"{periods.flat[0]:g}. Convert it with d2c or, if it is continuous, set Ts to 0"
        )
    model = _core(fields)
    system = whole = model.system if isinstance(model, Plant) else model
    if internal := read_delays("InternalDelay", fields.get("InternalDelay")):
        if not isinstance(fields.get("classname"), str) or isinstance(model, Plant):
            raise InputError(
                "InternalDelay: a struct's A, B, C and D do not say where these delays act. "
                "Save the ss object itself"
            )
        system = _with_internal_delays(system, internal)
    system = _in_seconds(_with_outer_delays(system, fields), fields.get("TimeUnit"))
    if system is whole:
        return model
    return (
        Plant.from_system(system, model.nmeas, model.ncon) if isinstance(model, Plant) else system
    )


def _core(fields: dict[str, Any]) -> Plant | System:
    """Return the model as it is before its input, output and internal delays."""
    if is_rational(fields):
        if not {*"ABC"} <= {name[0] for name in fields if name in BLOCKS}:
            return rational_model(fields)
        warnings.warn(
            "there is a transfer function too, but the model read is A, B, C and D", stacklevel=2
        )
    if not fields.keys() & set(BLOCKS):
        raise InputError("expected the fields A, B, C and D, or num and den, or z, p and k")
    if (
        not is_empty(fields.get("IODelay"))
        and dense(real_array("IODelay", fields["IODelay"])).any()
    ):
        raise InputError("IODelay: expected none beside state-space matrices")
    return struct_model(fields)


def _diagonal(delays: list[float]) -> DelayedMatrix:
    """Return ``diag(exp(-s delays))``."""
    pairs = ((h, sparse.diags_array(np.equal(delays, h) * 1.0).tocsr()) for h in set(delays))
    return DelayedMatrix.of(pairs, (len(delays), len(delays)))


def _with_internal_delays(system: System, delays: list[float]) -> System:
    """Feed the last outputs v back to the last inputs, delayed, with v as algebraic states."""
    count = len(delays)
    ny, nu = system.noutputs - count, system.ninputs - count
    if min(ny, nu) < 0:
        raise InputError(
            f"InternalDelay: expected an input and an output for each of {count} delays, "
            f"found {system.ninputs} and {system.noutputs}"
        )
    lag, join = _diagonal(delays), DelayedMatrix.block
    B, C, D = system.B, system.C, system.D
    A = join(
        [
            [system.A, B[:, nu:] @ lag],
            [C[ny:, :], D[ny:, nu:] @ lag - DelayedMatrix.identity(count)],
        ]
    )
    E = join([[system.E, None], [None, DelayedMatrix.zeros(count, count)]])
    B, C = join([[B[:, :nu]], [D[ny:, :nu]]]), join([[C[:ny, :], D[:ny, nu:] @ lag]])
    return System._of(E, A, B, C, D[:ny, :nu])


def _with_outer_delays(system: System, fields: dict[str, Any]) -> System:
    lags = []
    for name, count in (("InputDelay", system.ninputs), ("OutputDelay", system.noutputs)):
        delays = read_delays(name, fields.get(name)) or [0.0]
        if len(delays) not in (1, count):
            raise InputError(f"{name}: expected 1 or {count} delays, found {len(delays)}")
        lags.append(delays * count if len(delays) == 1 else delays)
    if not any(map(any, lags)):
        return system
    before, after = map(_diagonal, lags)
    B, C, D = system.B @ before, after @ system.C, after @ system.D @ before
    return System._of(system.E, system.A, B, C, D)


def _in_seconds(system: System, unit: Any) -> System:
    if is_empty(unit):
        return system
    if not isinstance(unit, str) or unit.lower() not in _SECONDS:
        found = repr(unit) if isinstance(unit, str) else mention(unit)
        raise InputError(f"TimeUnit: expected one of {', '.join(_SECONDS)}, found {found}")
    length = _SECONDS[unit.lower()]
    if length == 1:
        return system
    warnings.warn(
        f"the model's time unit is {unit}, and it was converted to seconds: delays, roots, "
        "frequencies and controllers are all in seconds",
        stacklevel=2,
    )

    def stretched(block: DelayedMatrix, divisor: float = 1.0) -> DelayedMatrix:
        return DelayedMatrix.of(((h * length, term / divisor) for h, term in block), block.shape)

    A, B = stretched(system.A, length), stretched(system.B, length)
    return System._of(stretched(system.E), A, B, stretched(system.C), stretched(system.D))
