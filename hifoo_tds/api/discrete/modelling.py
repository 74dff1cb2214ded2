"""Connections of discrete-time models."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import wraps
from numbers import Number
from typing import Any, TypeVar, cast

import numpy as np

from ...io.discrete import discrete_controller, discrete_plant, discrete_plant_for, discrete_system
from ...io.formats.values import is_numeric
from ...io.sources import is_discrete
from ...model import algebra
from ...model.connect.paths import reached
from ...model.discrete.system import DiscretePlant, DiscreteSystem, closed, common_time, timeless
from ...model.errors import InputError
from ...model.plant import control_path
from ...model.transfer.tuples import is_lti_tuple
from ...model.transform import on_states
from ...model.weighting import weighted_plant
from ...synthesis.result import Design
from .images import reduced
from .poles import stability

_Function = TypeVar("_Function", bound=Callable[..., Any])


def has_discrete(*values: Any) -> bool:
    """Whether a discrete-time model is among the values, or in their lists."""
    return any(map(is_discrete, _leaves(values)))


def also_discrete(connect: _Function) -> _Function:
    """Let a function that only connects systems take discrete-time ones, with z in place of s."""

    @wraps(connect)
    def either(*args: Any, **kwargs: Any) -> Any:
        if not has_discrete(*args, *kwargs.values()):
            return connect(*args, **kwargs)
        times = []

        def in_z(value: Any) -> Any:
            if value is None or isinstance(value, Number) or is_numeric(value):
                return value
            if _is_list(value):
                return list(map(in_z, value))
            times.append((system := _operand(value)).dt)
            return system.in_z

        given, named = list(map(in_z, args)), {name: in_z(v) for name, v in kwargs.items()}
        dt = common_time(times)
        return DiscreteSystem(connect(*given, **named), dt)

    return cast(_Function, either)


def close_loop(plant: Any, controller: Any) -> DiscreteSystem:
    """Close the loop ``u = +K y``; see `hifoo_tds.close_loop`."""
    P = discrete_plant_for(plant, controller)
    K = discrete_controller(controller, P)
    loop, (feedback, weights) = closed(P, K), loop_and_weights(P)
    if stability(weights).verdict == "marginal" and stability(closed(feedback, K)):
        return reduced(loop)[0]
    return loop


def loop_and_weights(plant: DiscretePlant) -> tuple[DiscretePlant, DiscreteSystem]:
    """Split the states into those between u and y, and the rest, whose poles nothing moves."""
    path, links = control_path(plant.in_z), plant.A != 0
    inside = reached(links, plant.B2 != 0) & reached(links.T, plant.C2.T != 0)
    inside |= plant.D11.shape == (0, 0)  # Without w and z there is nothing to weight.
    feedback, weights = (on_states(path, np.flatnonzero(part)) for part in (inside, ~inside))
    return plant.with_system(feedback), DiscreteSystem(weights, plant.dt)


def augw(G: Any, W1: Any, W2: Any, W3: Any) -> DiscretePlant:
    """Return the plant whose closed loop is ``[W1 S; W2 K S; W3 T]``; see `hifoo_tds.augw`."""
    process, weights = _operand(G), [_weight(W1, "W1"), _weight(W2, "W2"), _weight(W3, "W3")]
    given = [W for W in weights if W is not None]
    dt = common_time(system.dt for system in (process, *given))
    filters = [None if W is None else W.in_z for W in weights]
    plant = DiscretePlant(weighted_plant(process.in_z, *filters), dt)
    if all(map(stability, given)) or stability(process):
        return plant
    # An integrator in a weight and one in the process may integrate the same signal.
    merged, hidden = reduced(plant.system)
    if stability(hidden) or not stability(reduced(process)[1]):
        return plant
    return plant.with_system(merged.in_z)


def minreal(model: Any, tol: float) -> DiscreteSystem | DiscretePlant:
    """Remove the hidden modes of a system or a plant; see `hifoo_tds.minreal`."""
    is_plant = isinstance(model, Mapping) and {"B2", "C2"} <= set(model)
    plant = discrete_plant(model) if is_plant or isinstance(model, DiscretePlant) else None
    smaller, hidden = reduced(plant.system if plant else _operand(model), tol)
    if not (verdict := stability(hidden)):
        warnings.warn(
            f"minreal removed unstable hidden modes ({verdict.reason}). If the real system has "
            "them, it is unstable with any controller, and the reduced model does not show it",
            stacklevel=3,
        )
    return plant.with_system(smaller.in_z) if plant else smaller


def _weight(value: Any, name: str) -> DiscreteSystem | None:
    if value is None or (isinstance(value, list | np.ndarray) and not len(np.atleast_1d(value))):
        return None
    weight = _operand(value)
    if (verdict := stability(weight)).verdict == "unstable":
        raise InputError(
            f"{name}: expected a stable weight, found that {verdict.reason}. A weight is outside "
            "the loop, so no controller can move its poles. Mirror a pole outside (1/(z - a) "
            "becomes 1/(a z - 1), which has the same gain)"
        )
    return weight


def _operand(value: Any) -> DiscreteSystem:
    if isinstance(value, Design):
        return discrete_controller(value)
    if isinstance(value, Number) or is_numeric(value) or _is_list(value):
        return timeless(algebra.operand(value))
    return discrete_system(value)


def _is_list(value: Any) -> bool:
    """Whether `value` lists models or numbers, and is not SciPy's form of one model."""
    return type(value) in (list, tuple) and not (is_discrete(value) or is_lti_tuple(value))


def _leaves(values: Any) -> Iterator[Any]:
    for value in values:
        if not isinstance(value, Number):
            yield value
        if type(value) in (list, tuple):
            yield from _leaves(value)
