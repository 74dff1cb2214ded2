"""The one function that a search minimises: a weighted sum of the levels of groups of terms."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..kernels.jit import Real
from ..optimize.subproblem import Groups, Model
from .structures.parametrization import Parametrization
from .surrogate.term import Evaluation, Pieces, Sum, joined, weighted_sum

# From a value to a level and its slope. A change of a level is a relative change of the value.
Scale = Callable[[float], tuple[float, float]]

_TINY = 1e-300  # A norm can be exactly zero.
_OUT_OF_REACH = 0.7  # A group this far under its floor is left out of a step's model.


class Group(NamedTuple):
    """The largest of some sums of terms, and its part in the merit; see `Groups`."""

    sums: Sequence[Sum]
    scale: Scale
    weight: float = 1.0
    floor: float = -np.inf
    rise: float = np.inf


def logarithmic(unit: float = 1.0) -> Scale:
    """Return the scale for a norm."""
    return lambda value: (math.log(value / unit + _TINY), 1 / (value + unit * _TINY))


def signed(unit: float) -> Scale:
    """Return the scale for an abscissa: logarithmic on either side, but linear within `unit`."""
    return lambda value: (math.asinh(max(value / unit, -1 / _TINY)), 1 / math.hypot(value, unit))


def excess(bound: float, unit: float) -> Scale:
    """Return the scale that is zero at `bound`, linear under it and logarithmic above."""

    def scale(value: float) -> tuple[float, float]:
        over = (value - bound) / unit
        return (math.log1p(over), 1 / (unit + unit * over)) if over > 0 else (over, 1 / unit)

    return scale


class Merit:
    """Calling it with parameters gives a `Point`."""

    def __init__(self, space: Parametrization, groups: Sequence[Group]) -> None:
        self.space, self.parts = space, groups
        self.groups = Groups(*np.array([group[2:] for group in groups]).T)

    def __call__(self, x: Real) -> Point:
        return Point(self, x)


class Point:
    """The merit at `x`, which is inf if a loop is unstable. Its derivatives wait to be asked for.

    Attributes
    ----------
    values, levels
        Each group's largest sum, and that on the group's scale.
    """

    def __init__(self, function: Merit, x: Real) -> None:
        self.function, self.x, self.merit = function, x, np.inf
        self.values: list[float] = []
        self.evaluations: list[list[Evaluation]] = []
        theta, levels = function.space.theta(x), []
        for group in function.parts:
            self.evaluations.append([])
            for pairs in group.sums:
                found = weighted_sum([(factor, term.evaluate(theta)) for factor, term in pairs])
                if not found.value < np.inf:
                    return
                self.evaluations[-1].append(found)
            self.values.append(max(found.value for found in self.evaluations[-1]))
            levels.append(max(group.scale(self.values[-1])[0], group.floor))
        self.levels = np.array(levels)
        self.merit = float(function.groups.weights @ self.levels)

    @cached_property
    def model(self) -> Model:
        """All the pieces, on their groups' scales and by the parameters."""
        space, parts, rows = self.function.space, [], []
        for index, (group, top) in enumerate(zip(self.function.parts, self.values, strict=True)):
            level, slope = group.scale(top)
            if level > group.floor - _OUT_OF_REACH:
                parts += [found.pieces() for found in self.evaluations[index]]
                rows += [(index, level, slope, top)] * len(self.evaluations[index])
        owners, levels, slopes, tops = np.repeat(rows, [len(p.values) for p in parts], axis=0).T
        pieces: Pieces = joined(parts)
        x = self.x  # The closure must not hold the point, or only the collector could free it.
        jacobian = space.jacobian(x)

        def curvature(multipliers: Real) -> Real:
            weights = multipliers * slopes
            through_entries = jacobian @ pieces.curvature(weights) @ jacobian.T
            return through_entries + space.curvature(x, weights @ pieces.gradients)

        values = levels + slopes * (pieces.values - tops)
        gradients = slopes[:, None] * pieces.gradients @ jacobian.T
        return Model(values, gradients, owners.astype(np.int64), curvature)

    @property
    def gradient(self) -> Real:
        """The merit's gradient, from each group's highest piece."""
        function, total = self.function, np.zeros(len(self.function.space.moving))
        for group, top, found in zip(function.parts, self.values, self.evaluations, strict=True):
            level, slope = group.scale(top)
            if level > group.floor:
                pieces = max(found, key=lambda evaluation: evaluation.value).pieces()
                total += group.weight * slope * pieces.gradients[pieces.values.argmax()]
        return function.space.jacobian(self.x) @ total
