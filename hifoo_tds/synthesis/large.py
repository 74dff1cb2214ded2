"""Design for large sparse plants: on a projection, then checked on the plants themselves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..analysis.forms.semi_explicit import normalized_form
from ..analysis.norms.hinf import checked_norm
from ..analysis.sparse.prepared import prepare, small_plant
from ..analysis.sparse.projection import is_large
from ..analysis.spectrum.abscissa import rightmost
from ..analysis.weights import WeightedPlant
from ..model.connect.loop import close_loop
from ..model.errors import InputError
from .objectives import HInfinity, Objective
from .result import Design, StabilizationError


def projected(goals: Sequence[Objective]) -> list[Objective]:
    """Replace each large plant by its projection."""
    small: dict[int, WeightedPlant] = {}
    for goal in filter(has_large_plant, goals):
        if goal.perturbs_states:
            raise InputError(
                "the stability radius and the pseudospectral abscissa perturb every state, which "
                f"is too many for a large sparse plant ({goal.plant.nstates} states)"
            )
        if id(goal.weighted) not in small:
            small[id(goal.weighted)] = WeightedPlant(small_plant(goal.plant, warn=False))
    return [replace(goal, weighted=small.get(id(goal.weighted), goal.weighted)) for goal in goals]


def rechecked(result: Design, goals: Sequence[Objective]) -> Design:
    """Measure the result again on each large closed loop, unless Ctrl-C says not to wait."""
    if not any(map(has_large_plant, goals)):
        return result
    result = replace(result, upper=result.upper + np.inf, certified=False)
    try:
        return _measured(result, goals)
    except KeyboardInterrupt:
        note = "interrupted: the result was checked only on a projection of the plant"
        return replace(
            result, lower=0 * result.lower, stopped="interrupted", notes=(*result.notes, note)
        )


def _measured(result: Design, goals: Sequence[Objective]) -> Design:
    values, notes, abscissa = list(result.values), list(result.notes), -np.inf
    large = [(index, goal) for index, goal in enumerate(goals) if has_large_plant(goal)]
    for index, goal in large:
        loop = prepare(close_loop(goal.plant, result.controller), warn=False)
        notes.append(loop.caveat)
        form = normalized_form(loop.small)
        found = rightmost(form, strong=True, budget=5000).real_part
        abscissa = max(abscissa, found if loop.confirmed else -np.inf)
        if abscissa >= 0 and result.stable:
            raise StabilizationError(
                "the controller stabilises the plant's projection but not the plant, which has a "
                f"mode at Re s = {abscissa:.6g} that u and y hardly reach",
                result.controller,
                abscissa,
            )
        if isinstance(goal, HInfinity):
            norm = checked_norm(form, None, 1e-3, np.zeros(0))
            values[index] = goal.weight * loop.recheck_norm(norm).value

    def worst(numbers: Sequence[float]) -> float:
        pairs = zip(goals, numbers, strict=True)
        return max(
            (v for g, v in pairs if g.bound is None and g.name == result.objective), default=0
        )

    change = worst(values) - worst(result.values)
    return replace(
        result,
        value=result.value + change,
        lower=result.lower + change - abs(change),
        abscissa=max(abscissa, result.abscissa),
        values=tuple(values),
        violations=tuple(
            max(0.0, v - g.bound) for g, v in zip(goals, values, strict=True) if g.bound is not None
        ),
        notes=tuple(dict.fromkeys(filter(None, notes))),
    )


def has_large_plant(goal: Objective) -> bool:
    """Whether the goal's plant is designed for through a projection."""
    return is_large(goal.weighted.plant.open_loop)
