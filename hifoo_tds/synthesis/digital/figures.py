"""The figures of the sampled loop for a design with any number of goals."""

from collections.abc import Mapping, Sequence
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from ...analysis.digital.loop import SampledLoop, check_loop
from ...model.digital import Digital
from ...model.open.parameters import Parameter, Uncertain
from ...model.open.system import OpenPlant, parameters_in
from ...model.plant import Plant
from ..goals import Goal

MET = 1.001  # A sampled loop that exceeds a bound by more does not meet it.
_MOST_CORNERS = 16


class Reading(NamedTuple):
    """One goal, and the loops that have its gain at the samples. There may be none."""

    name: str
    weight: float
    bound: float | None
    loops: Sequence[SampledLoop]


def check_goals(
    goals: Sequence[Goal], digital: Digital, objective: str, worst: Mapping[str, float]
) -> SampledLoop:
    """Check each goal's plant, which has no stand-in for the hold, and keep the worst figures."""
    plants = {id(goal.plant): goal.plant for goal in goals if isinstance(goal.plant, Plant)}
    loops = {
        key: [check_loop(member, digital) for member in _members(plant, worst)]
        for key, plant in plants.items()
    }
    readings = [
        Reading(f"goal {i}", goal.weight, goal.bound, loops.get(id(goal.plant), []) * is_gain)
        for i, goal in enumerate(goals)
        for is_gain in [(goal.objective or objective) == "hinf"]
    ]
    is_uncertain = any(plant.is_open for plant in plants.values())
    return worst_figures([loop for own in loops.values() for loop in own], readings, is_uncertain)


def members_to_check(
    parameters: Mapping[str, Parameter], worst: Mapping[str, float]
) -> list[dict[str, float]]:
    """Return the nominal member, the stand-in's worst, and the corners or some of them."""
    ranges = {name: (p.low, p.high) for name, p in parameters.items() if isinstance(p, Uncertain)}
    step = 2 ** len(ranges) // _MOST_CORNERS | 1  # An odd step varies every number.
    corners = islice(product(*ranges.values()), 0, None, step)
    members = [{}, {name: worst[name] for name in ranges if name in worst}]
    members += [dict(zip(ranges, corner, strict=True)) for corner in corners]
    return [member for i, member in enumerate(members) if member not in members[:i]]


def _members(plant: Plant, worst: Mapping[str, float]) -> list[Plant]:
    if not isinstance(plant, OpenPlant):
        return [plant]
    return list(map(plant.at, members_to_check(parameters_in(plant), worst)))


def worst_figures(
    checked: Sequence[SampledLoop], readings: Sequence[Reading], is_uncertain: bool
) -> SampledLoop:
    """Join the checks of several loops. If one is not stable, that is the result."""
    if failed := [loop for loop in checked if not loop.stable]:
        return failed[0]
    every = [*checked, *(loop for reading in readings for loop in reading.loops)]
    values, aims, notes = [np.nan] * len(readings), [], [n for loop in every for n in loop.notes]
    if is_uncertain:
        notes.append(
            "the sampled loop was checked at the nominal values, the worst and the corners of the "
            "ranges. Only the stand-in is bounded between them"
        )
    for i, (name, weight, bound, loops) in enumerate(readings):
        if not loops:
            continue
        loop = loops[int(np.argmax([loop.gain for loop in loops]))]
        values[i] = value = weight * loop.gain
        if bound is None:
            aims.append((value, loop.frequency, weight * max(each.held_gain for each in loops)))
        elif value > MET * bound:
            notes.append(f"at the samples, {name} reaches {value:.6g} against {bound:.6g}")
    gains, frequencies, held = np.array(aims or [(np.nan,) * 3]).T
    return SampledLoop(
        checked[0].dt,
        stable=True,
        gain=float(gains.max()),
        frequency=float(frequencies[gains.argmax()]),
        held_gain=float(held.max()),
        sensitivity=max(loop.sensitivity for loop in checked),
        gain_margin=min(loop.gain_margin for loop in checked),
        gain_reduction_margin=max(loop.gain_reduction_margin for loop in checked),
        phase_margin=min((loop.phase_margin for loop in checked), key=abs),
        delay_margin=min(loop.delay_margin for loop in checked),
        disk_margin=min(loop.disk_margin for loop in checked),
        values=tuple(values),
        certified=all(loop.certified for loop in every),
        notes=tuple(dict.fromkeys(notes)),
    )
