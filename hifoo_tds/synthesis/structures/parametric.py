"""A structure that the user's own function defines."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.jit import Index, Real
from ...model.blocks import real_array
from ...model.controller import Controller
from ...model.errors import InputError
from .parametrization import Parametrization, matrix_of, stacked
from .patterns import Structure, bounds_for
from .scaling import Scaling

# Relative steps of the differences. They balance truncation against rounding.
_FIRST_STEP, _SECOND_STEP = 1e-7, 1e-4
_NEGLIGIBLE = 1e-13  # A second difference under this share of an entry is rounding.


@dataclass(frozen=True, eq=False, repr=False)
class Parametric(Structure):
    """Any smooth map from parameters to a controller.

    Parameters
    ----------
    function : callable
        From a 1-D array to a `Controller`, always with the same order and delays. It is
        differentiated numerically.
    start : array_like
        The first start. It also tells the parameters' sizes.
    lower, upper : array_like, optional
    """

    function: Callable[[Real], Controller]
    start: ArrayLike
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None

    def _bind(self, scaling: Scaling) -> Parametrization:
        return UserFunction(self, scaling)


class UserFunction(Parametrization):
    """The map of a `Parametric` structure. It is never called outside the bounds."""

    linear = False

    def __init__(self, structure: Parametric, scaling: Scaling) -> None:
        self.function, self.start = structure.function, real_array("start", structure.start).ravel()
        lower, upper = bounds_for(structure, "parameters", ["parameters"], self.start.shape)
        # A term that is zero at the start shows its delay only a little way off.
        rng = np.random.default_rng(0)
        nearby = rng.normal(self.start, 1e-3 * self.typical(None, 1), (3, len(lower)))
        probes = [self.function(x) for x in np.clip([self.start, *nearby], lower, upper)]
        for K in probes:
            if not isinstance(K, Controller) or K.system.D.shape != scaling.channels.shape:
                nu, ny = scaling.channels.shape
                raise InputError(
                    f"function: expected it to return a Controller with {ny} input(s) and {nu} "
                    f"output(s), found {K!r}"
                )
        shapes = {(K.order, matrix_of(K).delays) for K in probes[1:]}
        if len(shapes) > 1 or probes[0].order != probes[1].order:
            raise InputError("function: expected it to keep the order and the delays fixed")
        delays = np.unique([0.0, *(h for K in probes for h in matrix_of(K).delays)])
        super().__init__(probes[0].order, delays, lower, upper, scaling)

    def theta(self, x: Real) -> Real:
        return stacked(self.function(x.copy()), self.delays)

    def draw(self, rng: np.random.Generator, w: float, size: float) -> Real:
        return rng.normal(self.start, size * self.unit)

    def typical(self, x: Real | None, w: float) -> Real:
        return np.where(self.start == 0, 1.0, abs(self.start))

    def fit(self, controller: Controller) -> Real:
        from scipy.optimize import least_squares  # Slow to import.

        target, x = stacked(controller, self.delays), self.clipped(self.start, 0.01)
        free = self.lower < self.upper

        def misfit(values: Real) -> Real:
            x[free] = values
            return (self.theta(x) - target).ravel()

        tight = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-15)
        bounds = self.lower[free], self.upper[free]
        x[free] = least_squares(misfit, x[free], bounds=bounds, **tight).x
        return x

    def gains(self, x: Real) -> dict[str, Real]:
        return {"parameters": x}

    def centre(self, w: float) -> Real:
        """Return a generic point near the start, where no product of parameters vanishes."""
        sizes = np.where(self.start == 0, 0.5, 0.01) * self.unit
        return self.clipped(self.start + sizes * np.cos(np.arange(self.size)), 0.01)

    @cached_property
    def moving(self) -> Index:
        return np.arange(self.pattern.size)

    def jacobian(self, x: Real) -> Real:
        steps, here = self._steps(x, _FIRST_STEP), self.theta(x)
        changes = np.array([self.theta(x + step) - here for step in np.diag(steps)])
        return changes.reshape(len(x), here.size) / np.where(steps, steps, 1.0)[:, None]

    def curvature(self, x: Real, weights: Real) -> Real | float:
        H = np.zeros((len(x), len(x)))
        steps = self._steps(x, _SECOND_STEP)
        for (i, j), change in self._second_differences(x, steps, self._coupled).items():
            H[i, j] = H[j, i] = weights @ change / (steps[i] * steps[j] or 1.0)
        return H

    @cached_property
    def _coupled(self) -> list[tuple[int, int]]:
        """The pairs of parameters with a second derivative. Most maps have few."""
        x, pairs = self.centre(1.0), list(combinations_with_replacement(range(self.size), 2))
        noise = _NEGLIGIBLE * abs(self.theta(x).ravel())
        changes = self._second_differences(x, self._steps(x, _SECOND_STEP), pairs)
        return [pair for pair in pairs if (abs(changes[pair]) > noise).any()]

    def _second_differences(
        self, x: Real, steps: Real, pairs: list[tuple[int, int]]
    ) -> dict[tuple[int, int], Real]:
        moves, here = np.diag(steps), self.theta(x)
        single = {i: self.theta(x + moves[i]) for i in {i for pair in pairs for i in pair}}
        return {
            (i, j): (self.theta(x + moves[i] + moves[j]) - single[i] - single[j] + here).ravel()
            for i, j in pairs
        }

    def _steps(self, x: Real, share: float) -> Real:
        """Return steps towards the further bound, short enough to be taken twice."""
        up, down = self.upper - x, x - self.lower
        sizes = np.minimum(share * np.maximum(abs(x), 0.01 * self.unit), np.maximum(up, down) / 3)
        return np.where(up >= down, sizes, -sizes)
