"""Build a model from the properties of an ``ss``, ``tf`` or ``zpk``, or of a struct like one."""

import warnings
from typing import Any

from ...analysis.forms.limits import MAX_DENSE_STATES
from ...model.blocks import read_delays, real_array
from ...model.connect.delays import with_dead_times, with_internal_delays
from ...model.delayed import dense
from ...model.discrete.delays import difference_equation
from ...model.discrete.system import UNSPECIFIED
from ...model.errors import InputError
from ...model.plant import Plant
from ...model.system import System
from ...model.transform import slowed
from ..formats.values import is_empty, mention
from .fields import BLOCKS
from .plants import Source
from .rational import is_rational, rational_model
from .sampling import sample_time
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


def lti_model(fields: dict[str, Any]) -> Source:
    """Return the model in `fields`, with all its delays applied and its time in seconds."""
    dt = sample_time(fields)
    model = _core(fields)
    system = whole = model.system if isinstance(model, Plant) else model
    if internal := read_delays("InternalDelay", fields.get("InternalDelay")):
        if not isinstance(fields.get("classname"), str) or isinstance(model, Plant):
            raise InputError(
                "InternalDelay: a struct's A, B, C and D do not say where these delays act. "
                "Save the ss object itself"
            )
        system = with_internal_delays(system, internal)
    system = _with_outer_delays(system, fields)
    if dt:
        system = difference_equation(system, MAX_DENSE_STATES)
        dt = dt if dt is UNSPECIFIED else dt * _seconds(fields.get("TimeUnit"))
    elif (length := _seconds(fields.get("TimeUnit"))) != 1:
        system = slowed(system, length)
    if isinstance(model, System):
        return Source(system, fields, dt)
    if system is not whole:
        model = Plant.from_system(system, model.nmeas, model.ncon)
    return Source(model, fields, dt)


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


def _with_outer_delays(system: System, fields: dict[str, Any]) -> System:
    lags = []
    for name, count in (("InputDelay", system.ninputs), ("OutputDelay", system.noutputs)):
        delays = read_delays(name, fields.get(name)) or [0.0]
        if len(delays) not in (1, count):
            raise InputError(f"{name}: expected 1 or {count} delays, found {len(delays)}")
        lags.append(delays * count if len(delays) == 1 else delays)
    return with_dead_times(system, *lags) if any(map(any, lags)) else system


def _seconds(unit: Any) -> float:
    """Return the length of the model's unit of time, and warn unless it is a second."""
    if is_empty(unit):
        return 1.0
    if not isinstance(unit, str) or unit.lower() not in _SECONDS:
        found = repr(unit) if isinstance(unit, str) else mention(unit)
        raise InputError(f"TimeUnit: expected one of {', '.join(_SECONDS)}, found {found}")
    length = _SECONDS[unit.lower()]
    if length != 1:
        warnings.warn(
            f"the model's time unit is {unit}, and it was converted to seconds: delays, roots, "
            "frequencies and controllers are all in seconds",
            stacklevel=2,
        )
    return length
