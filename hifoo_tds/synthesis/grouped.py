"""A search in which each goal is the worst of several objectives, one for each model."""

from collections.abc import Sequence
from dataclasses import replace
from threading import Event

import numpy as np

from .objectives import Objective
from .request import Request
from .result import Design, bounds_exceeded
from .search import search

Goals = Sequence[Sequence[Objective]]


def grouped_search(goals: Goals, request: Request, interrupt: Event | None = None) -> Design:
    """Search for all objectives at once, and report one value for each goal."""
    result = search([objective for goal in goals for objective in goal], request, interrupt)
    owners = [index for index, goal in enumerate(goals) for _ in goal]
    values = [-np.inf] * len(goals)
    for owner, value in zip(owners, result.values, strict=True):
        values[owner] = max(values[owner], value)
    active = tuple(sorted({owners[index] for index in result.active}))
    return replace(with_goal_values(result, goals, values), active=active)


def with_goal_values(result: Design, goals: Goals, values: Sequence[float]) -> Design:
    """Give the result these values of its goals, and the violations that follow from them."""
    pairs = [(value, goal[0].bound) for value, goal in zip(values, goals, strict=True)]
    violations = [max(0.0, value - bound) for value, bound in pairs if bound is not None]
    of_options = result.violations[len(bounds_exceeded(result)) :]
    return replace(result, values=tuple(values), violations=(*violations, *of_options))
