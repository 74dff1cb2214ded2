"""The first argument of `design`, as a list of goals."""

from typing import Any

from ..model.transfer.tuples import has_lti_form
from ..synthesis.goals import Goal


def listed_goals(plant: Any) -> list[Goal]:
    """A list or tuple of models is several, unless it is SciPy's form of one."""
    if plant is None:
        return []
    is_list = type(plant) in (list, tuple) and not has_lti_form(plant)
    return [
        item if isinstance(item, Goal) else Goal(item) for item in (plant if is_list else [plant])
    ]
