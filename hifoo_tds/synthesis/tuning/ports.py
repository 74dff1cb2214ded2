"""An open system as a plant, whose controls and measurements are the tunable blocks' ports."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Real
from ...model.connect.paths import on_path
from ...model.errors import InputError
from ...model.open.parameters import Tunable, Uncertain
from ...model.open.polynomial import Lag, Port, parameters_of
from ...model.open.system import parts_of, with_ports
from ...model.plant import Plant
from ...model.system import System
from ...model.transform import on_states, selected
from ..structures.blocks import Blocks, side_by_side
from ..structures.scaling import Scaling
from ..structures.view import NOWHERE, View

# The caches are laid out for a tuned delay this many times its first value. The odd factor keeps
# it from meeting another delay, with which it would be merged.
_HEADROOM = 1.4142135


class Opened(NamedTuple):
    """A `system` whose last inputs and outputs belong to the tuned `ports`.

    Its uncertain numbers are still open.
    """

    system: System
    ports: Sequence[Port]

    @property
    def plant(self) -> Plant:
        ncon, nmeas = np.sum([port.shape for port in self.ports], axis=0).tolist()
        return Plant.from_system(self.system, nmeas, ncon)


def opened(system: System) -> Opened:
    """Make the tunable blocks' ports inputs and outputs of the system."""
    core, ports = parts_of(system)
    is_tuned = np.array([_is_tuned(port) for port in ports], bool)

    def ranks(axis: int) -> np.ndarray:
        owners = np.repeat(~is_tuned, [port.shape[axis] for port in ports])
        return np.append(np.zeros(system.shape[1 - axis]), owners).argsort(kind="stable")

    tuned, others = ([p for p, t in zip(ports, is_tuned, strict=True) if t == k] for k in (1, 0))
    return Opened(with_ports(selected(core, ranks(1), ranks(0)), others), tuned)


def _is_tuned(port: Port) -> bool:
    kinds = {isinstance(parameter, Uncertain) for parameter in parameters_of(port)}
    if len(kinds) > 1:
        raise InputError(
            "expected each delay to be either tunable or uncertain, found one that is both; "
            "write it as the product of two delays"
        )
    return kinds == {False}


def line_of(lag: Lag) -> tuple[float, dict[str, float]]:
    """Return a tunable delay at zero, and its slope by each number."""
    if lag.den.parameters or any(len(key) > 1 for key in lag.num.terms):
        raise InputError(
            f"expected a tunable delay to be a sum of multiples of {list(lag.parameters)}, found "
            "a product or a quotient; make the delay itself the tunable number"
        )
    below = lag.den.constant.terms[0][0]
    slopes = {key[0].name: q.terms[0][0] / below for key, q in lag.num.terms.items() if key}
    return (lag.num.constant.terms[0][0] / below if lag.num.constant else 0.0), slopes


def viewed(
    loop: Opened, space: Blocks, scaling_of: Callable[[Plant], Scaling]
) -> tuple[Plant, View] | None:
    """Return the plant and the part of the blocks that lie on a path from w to z, if any do.

    So an integrator that a cut has left idle is in neither, even within a block.
    """
    lags = list(dict.fromkeys(port for port in loop.ports if isinstance(port, Lag)))
    order, sources, offset = _layout(loop.ports, lags, space)
    is_set = np.isin(sources, [*space.moving, *np.flatnonzero(space.pattern)]) | (offset != 0)
    is_used = np.asarray(is_set.any(axis=0))

    core, uncertain = parts_of(loop.system)
    found = on_path(core, _beside_identity(is_used, len(uncertain)), order)
    driven, read = (mask[: len(mask) - len(uncertain)] for mask in (found.driven, found.read))
    if not driven.any():
        return None
    nz, nw = np.subtract(loop.system.shape, (len(read), len(driven)))
    outputs, inputs = (
        np.flatnonzero(np.r_[np.ones(count), mask, np.ones(len(uncertain))])
        for count, mask in ((nz, read), (nw, driven))
    )
    core = selected(on_states(core, np.flatnonzero(found.states)), outputs, inputs)
    plant = Plant.from_system(with_ports(core, uncertain), int(read.sum()), int(driven.sum()))

    times, rates, typical = _delays(lags, space)
    rows, columns = (np.append(found.feedback_states, mask) for mask in (driven, read))
    layers = typical.argsort(kind="stable")
    place = np.ix_(layers, np.flatnonzero(rows), np.flatnonzero(columns))
    parts = sources[place], offset[place], typical[layers], times[layers], rates[layers]
    return plant, View(int(found.feedback_states.sum()), *parts, scaling_of(plant))


def _layout(ports: Sequence[Port], lags: list[Lag], space: Blocks) -> tuple[int, np.ndarray, Real]:
    """Return the order, the sources and the offset of the theta that closes these ports."""

    def size(port: Port) -> tuple[int, ...]:
        member = None if isinstance(port, Lag) else space.members[port.name]
        return (member.order, *member.pattern.shape[1:]) if member else (0, 1, 1)

    shape, places = side_by_side(sizes := [size(port) for port in ports])
    sources = np.full((len(space.delays) + len(lags), *shape), NOWHERE)
    offset = np.zeros(sources.shape)
    for port, (rows, columns) in zip(ports, places, strict=True):
        if isinstance(port, Lag):
            offset[len(space.delays) + lags.index(port), rows, columns] = 1.0
            continue
        layers = space.delays.searchsorted(space.members[port.name].delays)
        sources[np.ix_(layers, rows, columns)] = space.places[port.name]
        if isinstance(port, Tunable):
            offset[0][np.ix_(rows, columns)] = np.negative(port.nominal)
    return sum(size[0] for size in sizes), sources, offset


def _delays(lags: list[Lag], space: Blocks) -> tuple[Real, Real, Real]:
    """Return the offsets and the slopes of all layers' delays, and typical values of them."""
    fixed = len(space.delays)
    times, typical = (np.append(space.delays, np.zeros(len(lags))) for _ in range(2))
    rates = np.zeros((len(times), space.pattern.size))
    for layer, lag in enumerate(lags, fixed):
        times[layer], slopes = line_of(lag)
        for name, slope in slopes.items():
            rates[layer, space.places[name].item()] = slope
        typical[layer] = (lag.time({}) or 1 / space.scaling.middle) * _HEADROOM ** (1 + layer / 100)
    return times, rates, typical


def _beside_identity(pattern: np.ndarray, count: int) -> np.ndarray:
    whole = np.pad(pattern, (0, count))
    whole[len(pattern) :, pattern.shape[1] :] = np.eye(count)
    return whole


def delay_bounds(loops: Sequence[Opened]) -> Mapping[str, tuple[float, float]]:
    """Return the range in which each number keeps the delays that it alone sets from below zero."""
    bounds: dict[str, tuple[float, float]] = {}
    for lag in (port for loop in loops for port in loop.ports if isinstance(port, Lag)):
        time, slopes = line_of(lag)
        for name, slope in slopes.items() if len(slopes) == 1 else ():
            low, high = bounds.get(name, (-np.inf, np.inf))
            zero = -time / slope + 0.0
            bounds[name] = (max(low, zero), high) if slope > 0 else (low, min(high, zero))
    return bounds
