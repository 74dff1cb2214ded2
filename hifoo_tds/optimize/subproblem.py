"""The quadratic programme that gives one step of `sqp`.

With a step z and one variable t for the rise of each group, it is

    minimise   z' B z / 2 + slope' z + sum of weight * t
    subject to each piece's linear model <= its group's level + t,   and bounds on z and t.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dsyevd

from ..kernels.jit import Index, Real
from ..kernels.subproblem import solve_step, stiffened

_LEAST_METRIC = 1e-5  # So much of the identity is added to a metric, which may be singular.
_REFLECTED = 0.1  # The share of a negative curvature that is kept, with the other sign.


class Groups(NamedTuple):
    """How the maxima of the groups of pieces make up the merit.

    Attributes
    ----------
    weights
        The merit is the weighted sum of the groups' levels, plus one smooth function.
    floors
        A level is its group's highest piece, but at least this. A floor makes the group the exact
        penalty of a constraint.
    rises
        The most that a step may be predicted to raise each level.
    """

    weights: Real
    floors: Real
    rises: Real


class Model(NamedTuple):
    """The smooth pieces that are near the top of their groups, at one point.

    `slope` is the gradient of the merit's smooth part. `curvature` returns that part's Hessian,
    plus those of the pieces with the given weights.
    """

    values: Real
    gradients: Real
    groups: Index
    slope: Real
    curvature: Callable[[Real], Real]


class Solution(NamedTuple):
    """A step, the decrease of the merit that it promises, the multipliers and the groups' t."""

    step: Real
    decrease: float
    multipliers: Real
    rises: Real
    gradient: float  # The length of the Lagrangian's.


class Subproblem:
    """The programme at one point, in variables that are divided by a scale."""

    def __init__(
        self, model: Model, levels: Real, groups: Real, box: Real, metric: Real | None
    ) -> None:
        """`groups` has the rows of `Groups`. Those of `box` bound the scaled step, and scale it."""
        self.model, self.levels, self.groups, self.box = model, levels, groups, box
        self.scale = box[2]
        self.metric = None if metric is None else metric * self.scale * self.scale[:, None]

    def solve(self, hessian: Real, damping: float) -> Solution | None:
        """Solve with ``B = hessian + damping metric``. Return None if rounding defeats that."""
        B = hessian
        if self.metric is not None:
            B, damping = hessian + damping * self.metric, damping * _LEAST_METRIC
        values, gradients, owners, slope, _ = self.model
        found, decrease, gradient = solve_step(
            hessian,
            B,
            damping,
            slope,
            values,
            gradients,
            owners,
            self.levels,
            self.groups,
            self.box,
        )
        if not math.isfinite(decrease):
            return None
        size, count = len(B), len(B) + len(self.levels)
        multipliers = found[count : count + len(values)]
        return Solution(found[:size], decrease, multipliers, found[size:count], gradient)

    def hessian(self, multipliers: Real, across: float, damping: float) -> Real:
        """Return the Lagrangian's scaled Hessian, stiffer `across` the ridge, and made convex."""
        model, scale = self.model, self.scale
        pieces = multipliers, model.gradients, model.groups
        curvature = model.curvature(multipliers)
        H, factors = stiffened(curvature, across, *pieces, self.groups, scale, damping)
        sizes, frame, failed = dsyevd(H)
        if failed:
            raise np.linalg.LinAlgError("the Hessian is not finite")
        frame = frame.T * factors
        return (frame.T * np.maximum(sizes, -_REFLECTED * sizes)).dot(frame)
