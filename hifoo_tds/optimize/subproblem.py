"""The quadratic programme that gives one step of `sqp`.

With a step z and one variable t for the rise of each group, it is

    minimise   z' B z / 2 + sum of weight * t
    subject to each piece's linear model <= its group's level + t,   and bounds on z and t.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import daqp
import numpy as np

from ..kernels.jit import Index, Real

# The solver needs a definite matrix, so each t costs this much of its square too. The term
# vanishes with the step, and so does not move the solution.
_EPIGRAPH_CURVATURE = 1e-2
_DEFINITE = 1e-13  # Covers the rounding errors in a semidefinite matrix with a unit diagonal.
# The solver's defaults are too coarse for the last steps, and for a Hessian that spans 16 decades.
_SETTINGS = {"primal_tol": 1e-11, "zero_tol": 1e-15, "eps_prox": 0.0, "iter_limit": 2000}


class Groups(NamedTuple):
    """How the maxima of the groups of pieces make up the merit.

    Attributes
    ----------
    weights
        The merit is the weighted sum of the groups' levels.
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

    `curvature` returns the sum of the pieces' Hessians with the given weights.
    """

    values: Real
    gradients: Real
    groups: Index
    curvature: Callable[[Real], Real]


class Solution(NamedTuple):
    """A step, the decrease of the merit that it promises, the multipliers and the groups' t."""

    step: Real
    decrease: float
    multipliers: Real
    rises: Real


class Subproblem:
    """The programme at one point, in variables that are divided by `scale`."""

    def __init__(
        self, model: Model, levels: Real, groups: Groups, scale: Real, down: Real, up: Real
    ) -> None:
        """`down` and `up` are the bounds on the step, before it is scaled."""
        pieces, size = model.gradients.shape
        self.model, self.weights, self.size = model, groups.weights, size
        self.rows = np.zeros((pieces, size + len(levels)))
        self.gradients = self.rows[:, :size] = model.gradients * scale
        self.rows[np.arange(pieces), size + model.groups] = -1.0
        gaps = levels[model.groups] - model.values
        self.upper = np.concatenate([up / scale, groups.rises, gaps])
        self.lower = np.concatenate([down / scale, groups.floors - levels, gaps - np.inf])
        self.limits = np.array([self.upper[:-pieces], self.lower[:-pieces]])
        self.linear = np.concatenate([np.zeros(size), groups.weights])
        self.quadratic = np.diag(_EPIGRAPH_CURVATURE * self.linear)

    def solve(self, hessian: Real, damping: float) -> Solution | None:
        """Solve with ``B = hessian + damping I``. Return None if rounding defeats the solver."""
        size, B = self.size, self.quadratic.copy()
        B[:size, :size] = hessian
        B.ravel()[: size * (len(B) + 1) : len(B) + 1] += damping
        # A unit diagonal keeps the solver's tests for definiteness and for zero meaningful.
        sizes = np.sqrt(B.diagonal())
        B /= sizes * sizes[:, None]
        B.ravel()[:: len(B) + 1] += _DEFINITE
        self.upper[: len(B)], self.lower[: len(B)] = self.limits * sizes
        problem = B, self.linear / sizes, self.rows / sizes, self.upper, self.lower
        solution, _, flag, info = daqp.solve(*problem, **_SETTINGS)
        solution /= sizes
        step, rises = solution[:size], solution[size:]
        decrease = -(self.weights @ rises + step @ hessian @ step / 2)
        if flag < 1 or not math.isfinite(decrease):
            return None
        return Solution(step, decrease, np.maximum(info["lam"][len(B) :], 0.0), rises)

    def spread(self, multipliers: Real) -> Real:
        """Return the matrix that measures how far a step moves the active pieces apart.

        Curvature matters only along the ridge on which they tie, as across it they hold the step.
        A multiple of this, added to a Hessian, removes concave directions across the ridge, and
        leaves the curvature along it as it is.
        """
        active = multipliers.nonzero()[0]
        weights, gradients = multipliers[active], self.gradients[active]
        owners = self.model.groups[active]
        # In a group that rests on its floor, the rest of the weight lies on a constant.
        sums = ((owners[:, None] == owners) * weights) @ gradients
        deviations = gradients - sums / self.weights[owners, None]
        return (deviations.T * weights) @ deviations
