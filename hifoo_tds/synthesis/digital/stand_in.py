"""The continuous problem that stands in for a sampled one, and the way back from its solution."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...analysis.digital.rules import first_order_hold, tustin
from ...kernels.jit import Real
from ...model.digital import Digital
from ...model.plant import Plant
from ...model.system import System
from ..request import Request
from ..structures.patterns import Pattern, Structure, numbers
from ..structures.pid import PID


class Caution(NamedTuple):
    """The stand-in's delay in samples, and its controller's fastest pole in radians a sample."""

    delay: float
    fastest: float


# First the hold's own delay, and the fastest pole that Tustin's rule does not turn into ringing.
# With poles up to the Nyquist frequency, the benchmarks' disk servo leans on modes that alias.
# The others give up bandwidth for a loop that the sampling disturbs less.
CAUTIONS = (Caution(0.5, 2.0), Caution(0.7, 1.0), Caution(1.2, 0.5), Caution(2.5, 0.2))


def with_hold(plant: Plant, dt: float, caution: Caution) -> Plant:
    """Return the plant with a delay at its controls, which takes the place of the hold."""
    system = plant.system
    is_control = np.arange(system.ninputs) >= system.ninputs - plant.ncon
    prompt, late = np.diag(1.0 * ~is_control), np.diag(1.0 * is_control)
    hold = System(D=[prompt, late], hD=[0, caution.delay * dt])
    return Plant.from_system(system * hold, plant.nmeas, plant.ncon)


def with_pole_limit(request: Request, dt: float, caution: Caution) -> Request:
    """Return the request with a `max_pole`, unless it leaves the search no pole to choose."""
    if request.order == 0 or not has_free_poles(request.structure):
        return request
    return replace(request, max_pole=min(caution.fastest / dt, request.max_pole or np.inf))


def to_digital(controller: System, dt: float, gains: Mapping[str, Real]) -> Digital:
    """Discretise a controller. A PID, known by its `gains`, gets the rule of its usual form."""
    if is_pid(gains):
        return replace(tustin(controller, dt), gains=dict(gains))
    return first_order_hold(controller, dt)


def is_pid(gains: Mapping[str, Real]) -> bool:
    """Whether a result's `gains` are those of a PID."""
    return bool(gains) and gains.keys() <= {"Kp", "Ki", "Kd", "Tf"}


def has_free_poles(structure: Structure | None) -> bool:
    """Whether the search can move a pole of such a controller."""
    if isinstance(structure, PID):
        return "D" in structure.terms.upper() and structure.filter_time is None
    return not isinstance(structure, Pattern) or bool(np.isnan(numbers("A", structure.A)).any())
