"""The limit of a design's goals."""

from collections.abc import Sequence
from dataclasses import replace

from ..analysis.limit.bound import Limit, plant_limit
from ..model.errors import InputError
from ..model.plant import Plant
from .goals import Goal


def goals_limit(goals: Sequence[Goal], objective: str = "hinf") -> Limit:
    """Return the largest weighted limit among the H-infinity norms that are minimised."""
    minimised = [
        goal
        for goal in goals
        if isinstance(goal.plant, Plant)
        and goal.bound is None
        and (goal.objective or objective) == "hinf"
    ]
    if not minimised:
        raise InputError(
            "plant: expected a plant whose H-infinity norm is minimised, found none. There is no "
            "limit for other objectives, or for goals that only have a bound"
        )
    limits, notes = [], []
    for goal in minimised:
        try:
            limit = plant_limit(goal.plant)
        except InputError as error:
            refusal = error
            notes.append(f"a goal was left out: {error}")
        else:
            limits.append(replace(limit, value=goal.weight * limit.value))
    if not limits:
        raise refusal
    if len(goals) > 1 or minimised[0].robustness:
        notes.append(
            "the limit is that of the hardest norm on its own. It leaves out the price of meeting "
            "the other goals and bounds with the same controller, and may be far too low"
        )
    notes = [note for limit in limits for note in limit.notes] + notes
    value, settled = max(map(float, limits)), all(limit.settled for limit in limits)
    return Limit(value, settled, tuple(dict.fromkeys(notes)))
