"""The interconnections of open systems. Each wires the cores, and passes the ports through."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...kernels.jit import Index, Real
from .. import transform
from ..connect import assemble, loop
from ..controller import Controller
from ..errors import InputError
from ..lifting import open_version
from ..plant import Plant, split
from ..system import System
from .system import Open, OpenPlant, parts_of, with_ports
from .wiring import IllPosedError, wired


@open_version(wired)
def _wired(parts: Sequence[System], wiring: Real) -> System:
    cores, ports = zip(*map(parts_of, parts), strict=True)
    own_outputs, own_inputs = (_own(parts, cores, axis) for axis in (0, 1))
    p, m = wiring.shape[0] - own_inputs.sum(), wiring.shape[1] - own_outputs.sum()
    read, driven = np.flatnonzero(~own_outputs), np.flatnonzero(~own_inputs)
    top, left = p + len(read), m + len(driven)
    whole = np.zeros((top + len(own_inputs), left + len(own_outputs)))
    rows = np.r_[:p, top + np.flatnonzero(own_inputs)]
    whole[np.ix_(rows, np.r_[:m, left + np.flatnonzero(own_outputs)])] = wiring
    whole[np.arange(p, top), left + read] = whole[top + driven, np.arange(m, left)] = 1.0
    try:
        return with_ports(wired(cores, whole), (port for own in ports for port in own))
    except IllPosedError as error:
        raise IllPosedError((np.cumsum(own_outputs) - 1)[error.outputs]) from None


def _own(parts: Sequence[System], cores: Sequence[System], axis: int) -> NDArray[np.bool_]:
    """Return which of the cores' outputs (axis 0) or inputs are no port's."""
    pairs = zip(parts, cores, strict=True)
    return np.concatenate([np.arange(core.shape[axis]) < part.shape[axis] for part, core in pairs])


@open_version(assemble.diagonal)
def _diagonal(systems: Sequence[System]) -> System:
    p, m = np.sum([system.shape for system in systems], axis=0)
    return _between(np.eye(p), systems, np.eye(m))


@open_version(assemble.with_gains)
def _with_gains(left: Real, system: System, right: Real) -> System:
    return _between(left, [system], right)


@open_version(transform.selected)
def _selected(system: System, outputs: Index, inputs: Index) -> System:
    return _between(np.eye(system.noutputs)[outputs], [system], np.eye(system.ninputs)[:, inputs])


def _between(left: Real, systems: Sequence[System], right: Real) -> System:
    corners = np.zeros((len(left), right.shape[1])), np.zeros((len(right), left.shape[1]))
    return wired(systems, np.block([[corners[0], left], [right, corners[1]]]))


@open_version(assemble.product)
def _product(second: System, first: System) -> System:
    r, between, y = _signals(first.ninputs, first.noutputs, second.noutputs)
    return wired([first, second], np.vstack([y, r, between]))


@open_version(assemble.inverse)
def _inverse(system: System) -> System:
    if (size := system.ninputs) != system.noutputs:
        raise InputError(f"expected a square system to divide by, found {system.noutputs} x {size}")
    # The loop u = u + r - y holds only where y is r.
    r, y, u = _signals(size, size, size)
    return wired([system, System(D=np.eye(size))], np.vstack([u, u, u + r - y]))


@open_version(loop.close_loop)
def _close_loop(plant: Plant, controller: Controller | System) -> System:
    K = controller.system if isinstance(controller, Controller) else controller
    loop.check_fit(plant, K)
    nz, nw = plant.D11.shape
    w, z, y, u = _signals(nw, nz, plant.nmeas, plant.ncon)
    return wired([plant.system, K], np.vstack([z, w, u, y]))


@open_version(split)
def _split(system: Open, nmeas: int, ncon: int) -> Plant:
    return OpenPlant(system, nmeas, ncon)


def _signals(*sizes: int) -> list[Real]:
    """Return the rows that pick each of some stacked signals."""
    return np.split(np.eye(sum(sizes)), np.cumsum(sizes[:-1]))
