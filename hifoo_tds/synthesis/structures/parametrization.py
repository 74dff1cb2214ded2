"""A controller structure at work: a smooth map from parameters to ``theta = [A B; C D]``."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property
from itertools import combinations, product

import numpy as np

from ...kernels.jit import Index, Real
from ...model.controller import Controller, controller_from_matrix
from ...model.delayed import DelayedMatrix, dense
from ...model.errors import InputError
from .modes import modal
from .scaling import Scaling

# A level that keeps falling with the gain stops before an entry reaches a million. The plant's
# units may make that far too little or too much, so the limit stays within these multiples of the
# gain that would close the loop at the plant's fastest rate.
_BUILDABLE, _LIMITS = 9e5, (1e3, 1e10)
_SAME_ENTRY = 1e-12  # Beside the largest, a smaller difference is a rounding error.


class Parametrization(ABC):
    """Maps parameters x, which may have bounds, to the controller.

    A map that is not `linear` overrides `moving`, `jacobian` and `curvature`. One that
    `has_free_modes` may have its poles exchanged for others. If it `moves_delays`, its `moving`
    entries run on into a second theta, where each stands for the length of that entry's delay. If
    it `has_factors`, x is a whole matrix theta of order 0 or 1, without bounds.
    """

    linear, has_free_modes, moves_delays, has_factors = True, False, False, False

    def __init__(
        self, order: int, delays: Real, lower: Real, upper: Real, scaling: Scaling
    ) -> None:
        if (lower > upper).any():
            raise InputError("lower: expected bounds that are not above upper, found some that are")
        self.order, self.delays, self.scaling = order, delays, scaling
        self.lower, self.upper = lower, upper
        self.bounded = bool(np.isfinite([lower, upper]).any())

    @abstractmethod
    def theta(self, x: Real) -> Real:
        """Return theta, with one matrix for each delay."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, w: float, size: float) -> Real:
        """Return a random x with dynamics near the frequency `w`, and loop gain `size` there."""

    @abstractmethod
    def typical(self, x: Real | None, w: float) -> Real:
        """Return how far each parameter must move to matter at the frequency `w`."""

    @abstractmethod
    def fit(self, controller: Controller) -> Real:
        """Return the x that comes closest to a controller of the right order."""

    def gains(self, x: Real) -> dict[str, Real]:
        """Name the parameters for the user."""
        return {}

    def tidied(self, x: Real, *, scaled: bool) -> Real:
        """Return the same transfer function in a clearer realisation, if the structure has one.

        It is balanced in the user's units, or if `scaled` in those that the search works in.
        """
        return x

    @property
    def size(self) -> int:
        return len(self.lower)

    @cached_property
    def unit(self) -> Real:
        """The parameters' sizes in the middle of the band."""
        return self.typical(None, self.scaling.middle)

    @cached_property
    def affine(self) -> tuple[Real, Real]:
        """The offset and the basis of a linear map."""
        offset = self.theta(np.zeros(self.size))
        basis = [(self.theta(e) - offset).ravel() for e in np.eye(self.size)]
        return offset, np.array(basis).reshape(self.size, offset.size)

    @cached_property
    def pattern(self) -> Real:
        """A small generic theta, nonzero wherever the structure allows."""
        rng = np.random.default_rng(0)
        return self.theta(self.clipped(self.draw(rng, self.scaling.band[0], 0.01), 0.01))

    @cached_property
    def moving(self) -> Index:
        """Where in the flattened theta the entries lie that depend on the parameters."""
        return np.flatnonzero(self.affine[1].any(axis=0))

    @cached_property
    def entries(self) -> Index:
        """The same as rows of (delay, row, column)."""
        return np.column_stack(np.unravel_index(self.moving, self.pattern.shape))

    @cached_property
    def moves_feedthrough(self) -> bool:
        return bool((self.entries[:, 1:] >= self.order).all(axis=1).any())

    @cached_property
    def entry_sizes(self) -> Real:
        """The moving entries' typical sizes, in the middle of the band."""
        return self._entry_sizes(self.scaling.middle)

    @cached_property
    def entry_limits(self) -> Real:
        """The sizes beyond which the entries can hardly be built."""
        fast = np.maximum(self.entry_sizes, self._entry_sizes(self.scaling.high))
        return np.clip(_BUILDABLE, _LIMITS[0] * fast, _LIMITS[1] * fast)

    def _entry_sizes(self, w: float) -> Real:
        sizes = self.typical(None, w) @ abs(self.jacobian(self.clipped(self.centre(w))))
        return np.where(sizes > 0, sizes, np.inf)

    def centre(self, w: float) -> Real:
        """Return parameters of a typical size for the frequency `w`."""
        return self.typical(None, w)

    def scale(self, x: Real, w: float) -> Real:
        """Return how far each parameter must move from `x` to matter, if its bounds allow that."""
        if not self.bounded:
            return self.typical(x, w)
        room = (self.upper - self.lower) / 2
        return np.minimum(self.typical(x, w), np.where(room > 0, room, np.inf))

    def moving_part(self, theta: Real) -> Real:
        return theta.take(self.moving)

    def controller(self, x: Real) -> Controller:
        return controller_of(self.theta(x), self.order, self.delays)

    def jacobian(self, x: Real) -> Real:
        """Return the derivatives of the moving entries, with one row for each parameter."""
        return self._basis

    def curvature(self, x: Real, weights: Real) -> Real | float:
        """Return the weighted sum of the moving entries' Hessians."""
        return 0.0

    def clipped(self, x: Real, margin: float = 0.0) -> Real:
        """Return the nearest parameters that lie `margin` units inside the bounds."""
        if not self.bounded:
            return x.copy()
        room = margin * np.minimum(self.unit, self.upper - self.lower)
        return np.clip(x, self.lower + room, self.upper - room)

    @cached_property
    def _basis(self) -> Real:
        return self.affine[1][:, self.moving]


class Entries(Parametrization):
    """The parameters are the entries of theta that are NaN in a template."""

    has_free_modes = True

    def __init__(
        self, template: Real, order: int, delays: Real, lower: Real, upper: Real, scaling: Scaling
    ) -> None:
        self.template, self.free = template, np.isnan(template)
        super().__init__(order, delays, lower[self.free], upper[self.free], scaling)
        # What every start and stage would otherwise work out anew.
        self._free_places = np.flatnonzero(self.free)
        self._places = self._free_places % template[0].size
        is_joined = self.free[0, :order, order:].all() and self.free[0, order:, :order].all()
        self._is_tidied = bool(order and is_joined and not self.bounded and len(delays) == 1)
        is_whole = order <= 1 and not self.bounded and len(delays) == 1 and self.free.all()
        self.has_factors = bool(is_whole and min(template.shape[1:]) > 1)

    def theta(self, x: Real) -> Real:
        if len(x) == self.template.size:
            return np.array(x, float).reshape(self.template.shape)
        theta = self.template.copy()
        theta.put(self._free_places, x)
        return theta

    def draw(self, rng: np.random.Generator, w: float, size: float) -> Real:
        if not (k := self.order):
            gain = size * self.scaling.gain(w) / len(self.delays)
            return rng.normal(size=self.template.shape)[self.free] * self._channels * gain
        poles = w * np.exp(rng.uniform(-1.5, 1.5, k))
        theta = rng.normal(size=self.template.shape) * self._sizes(poles, w) / len(self.delays)
        theta[:, k:] *= size
        theta[:, :k, :k] *= 0.01
        theta[0, range(k), range(k)] = -poles
        for i in range(0, k - 1, 2):
            if rng.random() < 0.5:  # A complex pair.
                turn = np.sqrt(poles[i] * poles[i + 1]) * rng.uniform(0.3, 2)
                theta[0, i, i + 1], theta[0, i + 1, i] = turn, -turn
        return theta[self.free]

    def typical(self, x: Real | None, w: float) -> Real:
        if not (k := self.order):
            return self.scaling.gain(w) * self._channels
        rates = np.full(k, w) if x is None else abs(self.theta(x)[0].diagonal()[:k])
        sizes = self._sizes(np.maximum(rates, w / 5), w)
        # Coupling a slow mode to a fast one would shift it far, and to second order only. So the
        # couplings are kept near the slower rate, which keeps a near-integrator in place.
        floored = (rates + 1e-3 * self.scaling.low).tolist()
        for (i, a), (j, b) in combinations(enumerate(floored), 2):
            sizes[i, j] = sizes[j, i] = min(a, b) ** 0.75 * max(a, b) ** 0.25
        return sizes.take(self._places)

    def fit(self, controller: Controller) -> Real:
        theta, fixed = stacked(controller, self.delays), ~self.free
        if self.order and len(self.delays) == 1 and (theta != self.template)[fixed].any():
            clear = modal(theta[0], self.order)[None]  # This may have the fixed poles in place.
            if abs(clear - self.template)[fixed].max() <= _SAME_ENTRY * abs(clear).max():
                return clear[self.free]
        return theta[self.free]

    def tidied(self, x: Real, *, scaled: bool) -> Real:
        """Use modal coordinates, in which slow and fast states do not blur each other."""
        if not self._is_tidied:
            return x
        sizes = self._middle_sizes if scaled else 1.0
        clear = (modal(self.theta(x)[0] / sizes, self.order) * sizes)[None]
        tidy = clear.take(self._free_places)
        return x if np.count_nonzero(self.theta(tidy) != clear) else tidy

    @cached_property
    def _channels(self) -> Real:
        """The relative sizes of a static gain's free entries."""
        return self.scaling.channels.take(self._places)

    @cached_property
    def _middle_sizes(self) -> Real:
        return self._sizes(np.full(self.order, self.scaling.middle), self.scaling.middle)

    def _sizes(self, poles: Real, w: float) -> Real:
        """The entries' sizes in a balanced controller with these poles."""
        scaling, states, root = self.scaling, np.sqrt(poles), math.sqrt(self.scaling.gain(w))
        rows = np.concatenate([states, root * scaling.controls])
        return rows[:, None] * np.concatenate([states, root * scaling.measurements])


class Restricted(Parametrization):
    """A linear map, confined to the parameters ``origin + directions @ x``."""

    def __init__(self, whole: Parametrization, origin: Real, directions: Real) -> None:
        self.whole, self.origin, self.directions = whole, origin, directions
        self.has_free_modes = whole.has_free_modes
        self._inverse = np.linalg.pinv(directions / whole.unit[:, None]) / whole.unit
        # A direction that is one parameter alone keeps its bounds; the others have none.
        alone = (directions != 0).sum(axis=0) == 1
        index = abs(directions).argmax(axis=0)
        lower = np.where(alone, whole.lower[index], -np.inf)
        upper = np.where(alone, whole.upper[index], np.inf)
        super().__init__(whole.order, whole.delays, lower, upper, whole.scaling)

    def theta(self, x: Real) -> Real:
        return self.whole.theta(self.origin + self.directions @ x)

    def draw(self, rng: np.random.Generator, w: float, size: float) -> Real:
        return self._inverse @ (self.whole.draw(rng, w, size) - self.origin)

    def typical(self, x: Real | None, w: float) -> Real:
        whole = None if x is None else self.origin + self.directions @ x
        return np.linalg.norm(self._inverse * self.whole.typical(whole, w), axis=1)

    def fit(self, controller: Controller) -> Real:
        return self._inverse @ (self.whole.fit(controller) - self.origin)

    def gains(self, x: Real) -> dict[str, Real]:
        return self.whole.gains(self.origin + self.directions @ x)


def controller_of(theta: Real, order: int, delays: Real) -> Controller:
    """Split `theta` into a controller."""
    whole = DelayedMatrix.of(zip(delays, theta, strict=True), theta.shape[1:])
    return controller_from_matrix(whole, order)


def matrix_of(controller: Controller) -> DelayedMatrix:
    """Join a controller's blocks into ``[A B; C D]``."""
    K = controller.system
    return DelayedMatrix.block([[K.A, K.B], [K.C, K.D]])


def stacked(controller: Controller, delays: Real) -> Real:
    """Return the controller's theta, with one matrix for each of `delays`."""
    K, k = controller.system, controller.order
    theta = np.zeros((len(delays), k + K.noutputs, k + K.ninputs))
    places = product((slice(k), slice(k, None)), repeat=2)
    for block, (rows, columns) in zip((K.A, K.B, K.C, K.D), places, strict=True):
        for h, term in block:
            slot = abs(delays - h).argmin() if h else 0
            if not math.isclose(delays[slot], h, rel_tol=1e-14):
                raise InputError(
                    f"the controller has the delay {h:g}, but its structure has only "
                    f"{delays.tolist()}"
                )
            theta[slot, rows, columns] += dense(term)
    return theta
