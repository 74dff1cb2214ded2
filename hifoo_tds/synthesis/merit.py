"""The one function that a search minimises: the levels of groups of terms, and a price on gain."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..kernels.chain_rule import on_scales
from ..kernels.jit import Real
from ..optimize.subproblem import Groups, Model
from .copying import changed
from .structures.factors import Factors
from .structures.parametrization import Parametrization
from .surrogate.term import Evaluation, Sum, constant, evaluator, joined

# From a value to a level and its slope. A change of a level is a relative change of the value.
Scale = Callable[[float], tuple[float, float]]

_TINY = 1e-300  # A norm can be exactly zero.
_OUT_OF_REACH = 0.7  # A group this far under its floor is left out of a step's model.


class Role(Enum):
    """What a group stands for."""

    BOUND = auto()
    OBJECTIVE = auto()
    BARRIER = auto()


class Group(NamedTuple):
    """The largest of some sums of terms, and its part in the merit; see `Groups`."""

    sums: Sequence[Sum]
    scale: Scale
    weight: float = 1.0
    floor: float = -np.inf
    rise: float = np.inf
    role: Role = Role.OBJECTIVE


class Price(NamedTuple):
    """A smooth charge on the controller: `scale` of its moving entries' weighted sum of squares."""

    weights: Real
    scale: Scale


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
    """Calling it with `variables`, which at first are the parameters, gives a `Point`."""

    def __init__(
        self, space: Parametrization, groups: Sequence[Group], prices: Sequence[Price] = ()
    ) -> None:
        self.space, self.parts, self.prices = space, groups, prices
        self.variables: Parametrization | Factors = space
        self.evaluators = [[evaluator(pairs) for pairs in group.sums] for group in groups]
        table = np.array([(g.weight, g.floor, g.rise) for g in groups]).reshape(-1, 3)
        self.groups = Groups(*table.T)
        self.price_weights = np.array([p.weights for p in prices]).reshape(
            len(prices), len(space.moving)
        )

    def __call__(self, x: Real) -> Point:
        return Point(self, x)

    def over(self, factors: Factors) -> Merit:
        """Return the same function of theta, in its factors."""
        return changed(self, variables=factors)

    def tracking(self, tolerance: float) -> Merit:
        """Return a quicker copy for one stage of one run; see `Term.tracking`."""
        evaluators = [
            [evaluator([(c, t.tracking(tolerance)) for c, t in pairs]) for pairs in group.sums]
            for group in self.parts
        ]
        return changed(self, evaluators=evaluators)


class Point:
    """The merit at `x`, which is inf if a loop is unstable. Its derivatives wait to be asked for.

    Attributes
    ----------
    values, levels
        Each group's largest sum, and that on the group's scale.
    level
        The part of the merit that is due to the goals.
    """

    merit = level = np.inf
    levels = np.zeros(0)
    _model: Model | None = None

    def __init__(self, function: Merit, x: Real) -> None:
        self.function, self.x = function, x
        self.values: list[float] = []
        self.evaluations: list[list[Evaluation]] = []
        theta, levels, goals, rest = function.variables.theta(x), [], 0.0, 0.0
        for index, group in enumerate(function.parts):
            evaluations, top = [], -np.inf
            for evaluate in function.evaluators[index]:
                if not (found := evaluate(theta)).value < np.inf:
                    return
                evaluations.append(found)
                top = max(top, found.value)
            self.evaluations.append(evaluations)
            self.values.append(top)
            levels.append(level := max(group.scale(top)[0], group.floor))
            if group.role is Role.BARRIER:
                rest += group.weight * level
            else:
                goals += group.weight * level
        self.entries, self.rates = function.variables.moving_part(theta), []
        sums = function.price_weights.dot(self.entries * self.entries).tolist()
        for index, price in enumerate(function.prices):
            charge, rate = price.scale(sums[index])
            rest += charge
            self.rates.append(2 * rate)
        self.levels, self.level, self.merit = np.array(levels), goals, goals + rest

    def of(self, function: Merit, x: Real) -> Point:
        """Return this point as the one at `x` of a `function` in other variables."""
        return changed(self, function=function, x=x, _model=None)

    def value(self, role: Role) -> float:
        """Return the value of the group with this role, or 0 if there is none."""
        pairs = zip(self.function.parts, self.values, strict=True)
        return next((value for group, value in pairs if group.role is role), 0.0)

    @property
    def model(self) -> Model:
        """All the pieces, on their groups' scales and by the parameters."""
        self._model = self._model or self._expanded()
        return self._model

    def _expanded(self) -> Model:
        space, x = self.function.variables, self.x  # The closure must not hold the point.
        parts, lines = [], list[float]()
        for index, group in enumerate(self.function.parts):
            level, slope = group.scale(top := self.values[index])
            for found in self.evaluations[index] if level > group.floor - _OUT_OF_REACH else ():
                parts.append(part := found.pieces())
                lines += len(part.values), index, level, slope, top
        pieces = joined(parts) if parts else constant([], len(self.entries))
        jacobian = space.jacobian(x)
        gradients = pieces.gradients.dot(jacobian.T)
        values, groups, slopes = on_scales(pieces.values, gradients, np.array(lines))
        stiffness = np.dot(self.rates, self.function.price_weights)
        charge = stiffness * self.entries

        def curvature(multipliers: Real) -> Real:
            weights = multipliers * slopes
            H = (jacobian.dot(pieces.curvature(weights)) + jacobian * stiffness).dot(jacobian.T)
            if not space.linear:
                H += space.curvature(x, weights.dot(pieces.gradients) + charge)
            return H

        return Model(values, gradients, groups, jacobian.dot(charge), curvature)

    @property
    def gradient(self) -> Real:
        """The merit's gradient, from each group's highest piece."""
        function = self.function
        total = np.dot(self.rates, function.price_weights) * self.entries
        for group, top, found in zip(function.parts, self.values, self.evaluations, strict=True):
            level, slope = group.scale(top)
            if level > group.floor:
                pieces = max(found, key=lambda evaluation: evaluation.value).pieces()
                total += group.weight * slope * pieces.gradients[pieces.values.argmax()]
        return function.variables.jacobian(self.x).dot(total)
