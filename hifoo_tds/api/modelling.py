"""Interconnections and mixed-sensitivity design, from any kind of model."""

from collections.abc import Sequence
from functools import reduce
from numbers import Number
from typing import Any, TypeAlias, cast

import numpy as np

from .. import io
from ..analysis.spectrum.stability import stability
from ..analysis.weights import WeightedPlant
from ..io.convert import ControllerLike, SystemLike
from ..model import algebra
from ..model.errors import InputError
from ..model.plant import Plant
from ..model.reduction.minimal import minimal
from ..model.system import System
from ..model.transfer.tuples import gain_or_system, with_tuples_read
from ..model.transform import with_ports
from ..model.weighting import weighted_plant, with_derivatives
from ..synthesis.second_core import compiling_on_two_cores
from .design import DesignResult, design, takes_design_options
from .discrete import modelling as discrete

Operand: TypeAlias = SystemLike | ControllerLike  # The second brings in numbers and design results.


@discrete.also_discrete
def series(*systems: Operand) -> System:
    """Return the chain in which each system drives the next: ``series(K, G)`` is ``G * K``.

    Parameters
    ----------
    *systems : System, number, matrix, controller, design result, struct or LTI object

    Returns
    -------
    System
    """
    return reduce(algebra.multiply, _systems(systems)[::-1])


@discrete.also_discrete
def parallel(*systems: Operand) -> System:
    """Return the sum of systems that share their inputs.

    Parameters
    ----------
    *systems
        As for `series`.

    Returns
    -------
    System
    """
    return reduce(algebra.add, _systems(systems))


@discrete.also_discrete
def feedback(forward: Operand, backward: Operand = 1, sign: int = -1) -> System:
    """Return the loop ``y = forward (r + sign * backward y)``, from r to y.

    Parameters
    ----------
    forward, backward
        As for `series`. A scalar acts on each channel.
    sign : {-1, 1}, optional
        Negative feedback by default, as in python-control and MATLAB.

    Returns
    -------
    System
        It has the states of both, once each, so its stability is that of the loop. A formula such
        as ``G / (1 + G * K)`` can repeat unstable poles instead.
    """
    forward, backward = _connected([forward, backward])
    return algebra.feedback(any_system(forward, "forward"), any_system(backward, "backward"), sign)


@discrete.also_discrete
def block(rows: Sequence[Sequence[Operand]]) -> System:
    """Stack systems like the blocks of a matrix: ``block([[G11, G12], [0, G22]])``.

    Parameters
    ----------
    rows : list of lists
        Each item is as for `series`. A scalar 0 fills its place.

    Returns
    -------
    System
        Transfer functions share the states of common poles, as in `tf`. State-space blocks keep
        their own states.
    """
    if not isinstance(rows, Sequence) or not all(isinstance(row, Sequence) for row in rows):
        raise InputError("rows: expected a list of lists, such as [[G1, G2]] or [[G1], [G2]]")
    return algebra.block([_systems(row) for row in rows])


@discrete.also_discrete
def append(*systems: Operand) -> System:
    """Return the block-diagonal system, in which each keeps its own inputs and outputs.

    Parameters
    ----------
    *systems
        As for `series`.

    Returns
    -------
    System
    """
    return algebra.append(_systems([gain_or_system(value) for value in systems], connected=False))


def augw(
    G: Operand, W1: Operand | None = None, W2: Operand | None = None, W3: Operand | None = None
) -> Plant:
    """Return the plant whose closed loop is ``[W1 S; W2 K S; W3 T]``, with ``S = (I + G K)^-1``.

    Its disturbance is the reference r and its measurement the error ``e = r - y``, as in
    python-control and MATLAB. So its controller ``u = K e`` is one for negative feedback.

    Parameters
    ----------
    G : System, struct or LTI object
        The process.
    W1, W2, W3 : optional
        Weights on the error, the control and the output; at least one. Each is as for `series`,
        and a scalar weights every channel. A weight may be improper, or have poles on the
        imaginary axis as ``1/s`` has, if the controller can keep the weighted loop finite.

    Returns
    -------
    Plant

    Raises
    ------
    InputError
        If a weight is unstable or not causal. The message says how to mend it.
    """
    if discrete.has_discrete(G, W1, W2, W3):
        return cast(Plant, discrete.augw(G, W1, W2, W3))
    G, W1, W2, W3 = _connected([G, W1, W2, W3])
    weights = {"W1": W1, "W2": W2, "W3": W3}
    process = proper_system(G, "G")
    filters = [stable_weight(W, name) for name, W in weights.items()]
    return _without_copies(weighted_plant(process, *filters), process, filters)


@takes_design_options
def mixsyn(
    G: Operand,
    W1: Operand | None = None,
    W2: Operand | None = None,
    W3: Operand | None = None,
    *,
    order: int | None = None,
    **options: Any,
) -> DesignResult:
    """Minimise the H-infinity norm of ``[W1 S; W2 K S; W3 T]``: `design` on the plant from `augw`.

    Parameters
    ----------
    G, W1, W2, W3
        As for `augw`.
    order : int, optional
        By default that of `structure` or `initial`, or else that of G and the weights together,
        as in python-control and MATLAB.
    **options
        As for `design`.

    Returns
    -------
    DesignResult
        Its controller acts on the error, ``u = K (r - y)``, so the loop is ``feedback(G * K)``.
    """
    # The check of the weights is the first to need a kernel.
    with compiling_on_two_cores(["hinf"], "cached", options.get("workers")):
        plant = augw(G, W1, W2, W3)
        if order is None and options.get("structure") is None and options.get("initial") is None:
            order = _full_order(plant)
        return design(plant, order, **options)


def _without_copies(plant: Plant, process: System, weights: Sequence[System | None]) -> Plant:
    """Merge an integrator in a weight with one in the process, if both integrate one signal."""
    if plant.is_open:
        return plant
    proper = [W for W in weights if W is not None and not getattr(W, "defect", "")]
    if all(map(stability, proper)) or WeightedPlant(plant).is_improper:
        return plant
    found = minimal(plant.system)
    if stability(found.hidden) or not stability(minimal(process).hidden):
        return plant
    return Plant.from_system(found.system, plant.nmeas, plant.ncon)


def _full_order(plant: Plant) -> int:
    """Count the plant's states. An improper weight has some that only hold a signal."""
    is_improper = isinstance(plant, Plant) and WeightedPlant(plant).is_improper
    return int(np.linalg.matrix_rank(plant.E.undelayed)) if is_improper else plant.nstates


def _systems(values: Sequence[Operand], connected: bool = True) -> list[System]:
    if not values:
        raise InputError("expected at least one system, found none")
    values = _connected(values) if connected else values
    return [any_system(value, f"system {k}") for k, value in enumerate(values)]


def _connected(values: Sequence[Any]) -> list[Any]:
    """Read SciPy's tuples, which the sizes of the other systems tell from gains."""
    return with_tuples_read([None if value is None else _model(value) for value in values])


def any_system(value: Operand, name: str) -> System:
    """Return anything that `series` takes as a system, which may be improper."""
    return algebra.operand(_model(value), name)


def _model(value: Operand) -> Any:
    is_struct = isinstance(value, np.ndarray) and value.dtype.kind in "VO"
    if isinstance(value, System | Number | list | tuple | np.ndarray) and not is_struct:
        return value
    return io.as_system(getattr(value, "controller", value))


def proper_system(value: Operand, name: str) -> System:
    """Return anything that `series` takes as a system that has matrices."""
    system = any_system(value, name)
    if defect := getattr(system, "defect", ""):
        raise InputError(f"{name}: expected a proper, causal system, but {defect}")
    return system


def stable_weight(value: Operand, name: str) -> System | None:
    """Return a weight as a system, or None if there is none. Refuse one that is not stable."""
    if value is None or (isinstance(value, list | np.ndarray) and not len(np.atleast_1d(value))):
        return None
    weight = any_system(value, name)
    matrices = with_derivatives(weight, name)
    verdict = stability(with_ports(matrices, matrices.B[:, :0], matrices.C[:0, :]))
    if not verdict and (
        verdict.verdict != "marginal" or matrices.A.max_delay or matrices.E.max_delay
    ):
        raise InputError(
            f"{name}: expected a stable weight, found that {verdict.reason}. A weight is outside "
            "the loop, so no controller can move its poles. Mirror a pole on the right (1/(s - a) "
            "becomes 1/(s + a), which has the same gain)"
        )
    return weight
