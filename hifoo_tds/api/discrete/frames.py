"""How the controller that the search tunes stands for a discrete-time one.

The image of a free, decentralised or PID controller is again such a controller. A structure that
the map would not keep is moved into the plant, until what remains is a constant gain.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ...io.discrete import discrete_controller
from ...kernels.jit import Real
from ...model.connect import assemble
from ...model.connect.loop import check_fit
from ...model.controller import Controller
from ...model.discrete import bilinear
from ...model.discrete.system import (
    DiscretePlant,
    DiscreteSystem,
    closed,
    common_time,
    state_space,
    timeless,
)
from ...model.errors import InputError
from ...model.plant import Plant
from ...model.system import System
from ...synthesis.goals import check_count
from ...synthesis.request import Request
from ...synthesis.structures.parametric import Parametric
from ...synthesis.structures.patterns import Decentralized, Pattern, bounds_for, numbers
from ...synthesis.structures.pid import PID
from .poles import poles

_NEAR_NYQUIST = 1e-4  # Rounding moves a triple pole at z = -1 by less.
_PROBE = -1.2345  # Near z = -1, and on no pole: there the plant's gain sizes a first feedback.
_TRIALS = 8  # Of that feedback, which moves the pole for almost any gain.


@dataclass(frozen=True, eq=False)
class Frame:
    """The search tunes the controller's image."""

    dt: float

    def plant(self, plant: DiscretePlant) -> DiscretePlant:
        """Return the plant that the tuned part acts on."""
        return plant

    def tuned_part(self, controller: DiscreteSystem) -> Controller:
        """Return what the search would hold for this controller."""
        return Controller.from_system(bilinear.image(replace(controller, dt=self.dt)))

    def controller(self, tuned: Controller) -> DiscreteSystem:
        """Return the whole controller."""
        return bilinear.preimage(tuned.system, self.dt)

    def request(self, request: Request) -> Request:
        """Return the request for the tuned part, whose `initial` are converted already."""
        structure = request.structure
        if isinstance(structure, PID):
            structure = _without_ringing(structure, request.initial, self.dt)
        elif isinstance(structure, Parametric):
            structure = replace(structure, function=_Image(structure.function, self))
        return replace(request, structure=structure)


@dataclass(frozen=True, eq=False)
class Offset(Frame):
    """The controller is a fixed gain plus the tuned part. The gain moves poles off z = -1."""

    gain: Real

    def plant(self, plant: DiscretePlant) -> DiscretePlant:
        (nz, nw), nu, ny = plant.D11.shape, plant.ncon, plant.nmeas
        # A second copy of u and y closes the fixed loop.
        outputs = np.vstack([np.eye(nz + ny), np.eye(ny, nz + ny, nz)])
        inputs = np.hstack([np.eye(nw + nu), np.eye(nw + nu, nu, -nw)])
        doubled = plant.with_system(assemble.with_gains(outputs, plant.in_z.system, inputs))
        return plant.with_system(closed(doubled, timeless(System(D=self.gain))).in_z)

    def tuned_part(self, controller: DiscreteSystem) -> Controller:
        return super().tuned_part(controller - self.gain)

    def controller(self, tuned: Controller) -> DiscreteSystem:
        return super().controller(tuned) + self.gain


@dataclass(frozen=True, eq=False)
class Entries(Frame):
    """The controller's states join the plant as sums ``x[k+1] = x[k] + v[k]``.

    The gain from (x, y) to (v, u) is then ``[A - I, B; C, D]``, and the map leaves a gain as it is.
    `pattern` and its bounds are those of ``[A B; C D]``.
    """

    order: int
    pattern: Real
    lower: Real
    upper: Real

    def plant(self, plant: DiscretePlant) -> DiscretePlant:
        (nz, nw), k, eye = plant.D11.shape, self.order, np.eye(self.order)
        both = assemble.diagonal([plant.in_z.system, state_space(eye, eye, eye, 0 * eye)])
        rows, columns = (
            np.eye(size + k)[np.r_[:outer, size : size + k, outer:size]]
            for outer, size in zip((nz, nw), plant.system.shape, strict=True)
        )
        ordered = assemble.with_gains(rows, both, columns.T)
        return replace(plant, in_z=Plant.from_system(ordered, plant.nmeas + k, plant.ncon + k))

    def tuned_part(self, controller: DiscreteSystem) -> Controller:
        K, missing = controller, self.order - controller.order
        if missing < 0:
            raise InputError(
                f"initial: expected at most {self.order} state(s) for a strictly proper or "
                f"patterned discrete-time controller, found {K.order}"
            )
        whole = block_diag(np.zeros((missing, missing)), np.block([[K.A, K.B], [K.C, K.D]]))
        return Controller(D=whole - self._identity)

    def controller(self, tuned: Controller) -> DiscreteSystem:
        k, whole = self.order, np.clip(tuned.D + self._identity, self.lower, self.upper)
        whole = np.where(np.isnan(self.pattern), whole, self.pattern)  # To the last digit.
        return DiscreteSystem.of(
            whole[:k, :k], whole[:k, k:], whole[k:, :k], whole[k:, k:], self.dt
        )

    def request(self, request: Request) -> Request:
        if request.order not in (None, self.order):
            raise InputError(
                f"order: expected the structure's, {self.order}, found {request.order!r}"
            )
        D, lower, upper = (M - self._identity for M in (self.pattern, self.lower, self.upper))
        structure = Pattern(D=D, lower={"D": lower}, upper={"D": upper})
        return replace(request, order=None, structure=structure, strictly_proper=False)

    @property
    def _identity(self) -> Real:
        return np.eye(self.pattern.shape[0], self.order) @ np.eye(self.order, self.pattern.shape[1])


def frame_for(
    request: Request, plants: Sequence[DiscretePlant], initial: Sequence[DiscreteSystem], dt: float
) -> Frame:
    """Choose the frame in which the search covers the controllers that the request allows."""
    structure, nu, ny = request.structure, plants[0].ncon, plants[0].nmeas
    for controller in initial:
        check_fit(plants[0].in_z, controller.in_z)
    if request.strictly_proper:
        k = max([1, *(K.order for K in initial)]) if request.order is None else request.order
        check_count("order", k, 1)
        structure = Decentralized([(ny, nu)], k, strictly_proper=True)
    if isinstance(structure, Decentralized) and structure.strictly_proper:
        structure = structure._pattern(nu, ny)
    if isinstance(structure, Pattern):
        return _entries(structure, nu, ny, dt)
    if structure is None and _clearance(plants) < _NEAR_NYQUIST:
        return _offset(plants, dt)
    return Frame(dt)


def _entries(pattern: Pattern, nu: int, ny: int, dt: float) -> Entries:
    if any(np.any(numbers(f"h{name}", getattr(pattern, f"h{name}"))) for name in "ABCD"):
        raise InputError(
            "structure: expected a Pattern without delays for a discrete-time plant. Write each "
            "sample of a delay as a state"
        )
    k = round(np.sqrt(numbers("A", pattern.A).size))
    shapes = {"A": (k, k), "B": (k, ny), "C": (nu, k), "D": (nu, ny)}
    layers = {}
    for name, shape in shapes.items():
        block = numbers(name, getattr(pattern, name))
        block = block if block.size else np.zeros(shape)
        if [n for n in block.shape if n != 1] != [n for n in shape if n != 1]:
            raise InputError(
                f"structure: expected {name} to be {shape[0]} x {shape[1]}, found {block.shape}"
            )
        layers[name] = np.array([block.reshape(shape), *bounds_for(pattern, name, "ABCD", shape)])
    return Entries(dt, k, *np.block([[layers["A"], layers["B"]], [layers["C"], layers["D"]]]))


def _offset(plants: Sequence[DiscretePlant], dt: float) -> Frame:
    """Try some gains, and take the one that leaves the poles furthest from z = -1."""
    nu, ny, rng = plants[0].ncon, plants[0].nmeas, np.random.default_rng(0)
    gains = np.max([abs(P.in_z.system(_PROBE)[-ny:, -nu:]) for P in plants], axis=0).T
    sizes = np.divide(1, nu * ny * gains, out=np.zeros((nu, ny)), where=gains > 0)
    trials = [Offset(dt, sizes * rng.uniform(-1, 1, (nu, ny))) for _ in range(_TRIALS)]
    return max([Frame(dt), *trials], key=lambda frame: _clearance(list(map(frame.plant, plants))))


def _clearance(plants: Sequence[DiscretePlant]) -> float:
    return min(abs(poles(P.system) + 1).min(initial=np.inf) for P in plants)


def _without_ringing(pid: PID, initial: Sequence[Controller], dt: float) -> PID:
    """Keep a tuned Tf from dt / 2 up. Below, the filter's pole is negative and u alternates."""
    lower: Any = pid.lower
    if not isinstance(lower, Mapping):
        lower = {} if lower is None else dict.fromkeys(("Kp", "Ki", "Kd"), lower)
    most = pid.upper.get("Tf", np.inf) if isinstance(pid.upper, Mapping) else np.inf
    if "D" not in pid.terms.upper() or "Tf" in lower or np.any(numbers("upper", most) < dt / 2):
        return pid
    rates = [abs(np.linalg.eigvals(K.A)).max(initial=0.0) for K in initial]
    return replace(pid, lower={**lower, "Tf": 1 / max([2 / dt, *rates])})


@dataclass(frozen=True)
class _Image:
    """A `Parametric` structure's function, followed by the map. An executor can pickle it."""

    function: Any
    frame: Frame

    def __call__(self, x: Real) -> Controller:
        controller = discrete_controller(self.function(x))
        common_time([self.frame.dt, controller.dt])
        return self.frame.tuned_part(controller)
