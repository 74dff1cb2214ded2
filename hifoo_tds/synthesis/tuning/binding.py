"""Measure the loop round each tunable block, and bind the block's structure to that."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...analysis.forms.semi_explicit import spectral_radius
from ...analysis.weights import WeightedPlant
from ...model.controller import Controller
from ...model.errors import InputError
from ...model.open.parameters import Block, Tunable, by_name, nominal_values
from ...model.open.polynomial import parameters_of
from ...model.open.system import OpenPlant, parameters_in, pruned, with_values
from ...model.plant import Plant, control_path
from ...model.system import System
from ...model.transform import selected
from ..request import measured
from ..structures.blocks import Blocks, Numbers
from ..structures.modes import tridiagonal
from ..structures.parametrization import Parametrization
from ..structures.patterns import Structure, full
from ..structures.scaling import Scaling
from .ports import Opened, delay_bounds, opened

_STAND_IN_GAIN = 0.5  # Of the loop through a block that is closed so that another can be measured.


def bound_blocks(
    systems: Sequence[System],
    loops: Sequence[Opened],
    starts: Sequence[Mapping[str, Any]],
    strictly_proper: bool,
) -> Blocks:
    """Return the map of all the blocks in these `systems`, which are opened in `loops`."""
    tuned = by_name(p for loop in loops for port in loop.ports for p in parameters_of(port))
    blocks = {name: p for name, p in tuned.items() if isinstance(p, Block)}
    own, in_loops = _scalings(systems, blocks)
    others = [] if len(in_loops) == len(tuned) else [loop.plant for loop in loops]
    whole = _joined([*in_loops, *(scaling_for(plant) for plant in others if plant.nstates)])
    bounds, members = delay_bounds(loops), dict[str, Parametrization]()
    for name, parameter in tuned.items():
        if isinstance(parameter, Block):
            given = [start[name] for start in starts if name in start]
            members[name] = _bound(parameter, own[name], given, strictly_proper)
        elif isinstance(parameter, Tunable):
            low, high = bounds.get(name, (-np.inf, np.inf))
            lower, upper = np.maximum(parameter.lower, low), np.minimum(parameter.upper, high)
            members[name] = Numbers(np.array(parameter.nominal), lower, upper, whole)
    ncon, nmeas = np.sum([parameter.shape for parameter in tuned.values()], axis=0)
    return Blocks(members, replace(whole, controls=np.ones(ncon), measurements=np.ones(nmeas)))


def scaling_for(*plants: Plant) -> Scaling:
    """Measure plants of one shape, at their nominal values."""
    members = (plant.at() if isinstance(plant, OpenPlant) else plant for plant in plants)
    return measured([WeightedPlant(plant, are_known=True) for plant in members])


def _scalings(
    systems: Sequence[System], blocks: Mapping[str, Block]
) -> tuple[dict[str, Scaling], list[Scaling]]:
    """Return each block's scaling, and in a list those of the blocks that lie in a loop.

    The outer loop of a cascade shows only once the inner block has some gain. So the blocks are
    measured in turn, and each then stands in with a gain of its typical size.
    """
    scalings: dict[str, Scaling] = {}
    stand_ins = {name: block.nominal for name, block in blocks.items()}
    for must in (False, True):
        for name in [*blocks] * len(blocks):
            if name in scalings:
                continue
            plants = _plants_round(name, systems, stand_ins)
            if looped := [plant for plant in plants if _has_path(plant)] or (must and plants):
                scalings[name] = scaling = scaling_for(*looped)
                gain = _STAND_IN_GAIN * scaling.gain(scaling.middle) * scaling.channels
                signs = np.random.default_rng(0).uniform(0.5, 1, gain.shape)
                stand_ins[name] = (
                    stand_ins[name] if blocks[name].initial else System(D=gain * signs)
                )
        if not must:
            in_loops = list(scalings.values())
    return scalings, in_loops


def _plants_round(
    name: str, systems: Sequence[System], stand_ins: Mapping[str, Any]
) -> list[Plant]:
    """Return the plants that one block closes, with the others closed and its copies as one."""
    plants = []
    for system in (system for system in systems if name in parameters_in(system)):
        values = {**nominal_values(parameters_in(system)), **stand_ins}
        loop = opened(with_values(system, {k: v for k, v in values.items() if k != name}))
        (ncon, nmeas), (nz, nw) = loop.ports[0].shape, system.shape
        first = selected(loop.system, np.arange(nz + nmeas), np.arange(nw + ncon))
        plants.append(Plant.from_system(first, nmeas, ncon))
    return plants


def _has_path(plant: Plant) -> bool:
    path = pruned(control_path(plant))
    return bool(path.nstates) or not path.D.is_zero


def _joined(scalings: Sequence[Scaling]) -> Scaling:
    """Return a scaling whose ranges hold those of all. Its gains are only for finding the band."""
    if not scalings:
        return scaling_for(Plant(D22=1.0))
    fastest = max(scalings, key=lambda scaling: scaling.band[1])
    ends = {
        name: pick(getattr(scaling, name) for scaling in scalings)
        for name, pick in {"low": min, "high": max, "loop_low": min, "loop_high": max}.items()
    }
    return replace(fastest, **ends)


def _bound(
    block: Block, scaling: Scaling, given: Sequence[Controller], strictly_proper: bool
) -> Parametrization:
    matrices = [K.system.A.undelayed for K in given]
    speed = max(map(spectral_radius, matrices), default=0.0)
    # A slower filter would be a second integrator, with which Ki could grow without bound.
    rates = [scaling.loop_low, *(rate for rate in map(spectral_radius, matrices) if rate)]
    try:
        if not isinstance(structure := block.structure, Structure):
            banded = all(np.array_equal(A, tridiagonal(A)) for A in matrices)
            structure = full(structure, *block.shape, strictly_proper, banded=banded)
        return structure._bind(replace(scaling, given_speed=speed, longest_filter=1 / min(rates)))
    except InputError as error:
        raise InputError(f"block {block.name!r}: {error}") from None
