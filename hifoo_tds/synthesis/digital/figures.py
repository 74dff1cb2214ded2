"""The figures of the sampled loop for a design with any number of goals."""

from collections.abc import Sequence

import numpy as np

from ...analysis.digital.loop import SampledLoop, check_loop
from ...model.digital import Digital
from ...model.plant import Plant
from ..goals import Goal

_MET = 1.001  # A bound that the sampled loop exceeds by more is worth a note.


def check_goals(goals: Sequence[Goal], digital: Digital, objective: str = "hinf") -> SampledLoop:
    """Check each goal's plant, which has no stand-in for the hold, and keep the worst figures."""
    loops: dict[int, SampledLoop] = {}
    for goal in goals:
        if isinstance(goal.plant, Plant) and id(goal.plant) not in loops:
            loops[id(goal.plant)] = loop = check_loop(goal.plant, digital)
            if not loop.stable:
                return loop
    checked = loops.values()
    values, aims, notes = [np.nan] * len(goals), [], [n for loop in checked for n in loop.notes]
    for i, goal in enumerate(goals):
        if id(goal.plant) not in loops or (goal.objective or objective) != "hinf":
            continue
        loop = loops[id(goal.plant)]
        values[i] = value = goal.weight * loop.gain
        if goal.bound is None:
            aims.append((value, loop.frequency, goal.weight * loop.held_gain))
        elif value > _MET * goal.bound:
            notes.append(f"at the samples, goal {i} reaches {value:.6g} against {goal.bound:.6g}")
    gains, frequencies, held = np.array(aims or [(np.nan,) * 3]).T
    return SampledLoop(
        digital.dt,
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
        certified=all(loop.certified for loop in checked),
        notes=tuple(dict.fromkeys(notes)),
    )
