"""The tunable blocks of a diagram, side by side as one controller."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ...kernels.jit import Index, Real
from ...model.controller import Controller
from .parametrization import Parametrization, controller_of, stacked
from .scaling import Scaling

# The logarithm of a drawn number spreads by this much, from the gentlest start to the boldest.
_SPREADS, _SIZES = (0.1, 1.5), (0.03, 10.0)
_FLIPS = 0.2  # The share of the boldest starts in which a number changes its sign.
_LEAST_STEP = 0.1  # A number that is near zero matters on this share of its first value.


class Numbers(Parametrization):
    """A number or a matrix. Its first value says how large it is, and where the starts lie."""

    def __init__(self, first: Real, lower: Real, upper: Real, scaling: Scaling) -> None:
        super().__init__(0, np.zeros(1), lower.ravel(), upper.ravel(), scaling)
        self.first, self.shape = first.ravel(), first.shape
        room = np.where(self.lower < self.upper, self.upper - self.lower, np.inf)
        usual = abs(first).max() or np.where(room < np.inf, room / 2, 1.0)
        self.sizes = np.where(self.first != 0, abs(self.first), np.minimum(usual, room))

    def theta(self, x: Real) -> Real:
        return x.reshape(1, *self.shape)

    def draw(self, rng: np.random.Generator, w: float, size: float) -> Real:
        spread = np.interp(np.log(size), np.log(_SIZES), _SPREADS)
        steps = spread * rng.normal(size=self.size)
        signs = np.where(rng.random(self.size) < _FLIPS * spread / _SPREADS[1], -1, 1)
        x = np.where(self.first != 0, signs * self.first * np.exp(steps), steps * self.sizes)
        # A start on a bound is often singular, as a time constant of zero is.
        inside = np.clip(x, self.lower, self.upper)
        return np.where(inside == x, x, self.first + rng.random(self.size) * (inside - self.first))

    def typical(self, x: Real | None, w: float) -> Real:
        return self.sizes if x is None else np.maximum(abs(x), _LEAST_STEP * self.sizes)

    def fit(self, controller: Controller) -> Real:
        return controller.D.ravel()

    def gains(self, x: Real) -> dict[str, Real]:
        return {"value": x.reshape(self.shape)}


class Blocks(Parametrization):
    """Its parameters are those of its members in turn, and so are its states and its signals.

    Attributes
    ----------
    places
        For each member, the flat index in theta of each entry of its own theta.
    """

    def __init__(self, members: Mapping[str, Parametrization], scaling: Scaling) -> None:
        self.members, parts = dict(members), list(members.values())
        lower, upper = (np.concatenate([getattr(p, n) for p in parts]) for n in ("lower", "upper"))
        delays = np.unique(np.concatenate([part.delays for part in parts]))
        super().__init__(sum(part.order for part in parts), delays, lower, upper, scaling)
        self.linear = all(part.linear for part in parts)
        self.shape, places = side_by_side([(p.order, *p.pattern.shape[1:]) for p in parts])
        flat = np.arange(len(delays) * np.prod(self.shape)).reshape(len(delays), *self.shape)
        self.places = {
            name: flat[np.ix_(delays.searchsorted(part.delays), *place)]
            for (name, part), place in zip(members.items(), places, strict=True)
        }
        self._own = _slices([part.size for part in parts])
        self._moved = _slices([len(part.moving) for part in parts])

    def _each(self, x: Real) -> Iterator[tuple[Parametrization, Real]]:
        return zip(self.members.values(), (x[own] for own in self._own), strict=True)

    def theta(self, x: Real) -> Real:
        theta = np.zeros((len(self.delays), *self.shape))
        for (part, own), places in zip(self._each(x), self.places.values(), strict=True):
            theta.put(places, part.theta(own))
        return theta

    @cached_property
    def moving(self) -> Index:
        pairs = zip(self.members.values(), self.places.values(), strict=True)
        return np.concatenate([places.take(part.moving) for part, places in pairs])

    def jacobian(self, x: Real) -> Real:
        jacobian = np.zeros((self.size, len(self.moving)))
        for (part, own), rows, columns in zip(self._each(x), self._own, self._moved, strict=True):
            jacobian[rows, columns] = part.jacobian(own)
        return jacobian

    def curvature(self, x: Real, weights: Real) -> Real | float:
        H = np.zeros((self.size, self.size))
        for (part, own), rows, columns in zip(self._each(x), self._own, self._moved, strict=True):
            H[rows, rows] = part.curvature(own, weights[columns])
        return H

    def draw(self, rng: np.random.Generator, w: float, size: float) -> Real:
        return np.concatenate([part.draw(rng, w, size) for part in self.members.values()])

    def typical(self, x: Real | None, w: float) -> Real:
        if x is None:
            return np.concatenate([part.typical(None, w) for part in self.members.values()])
        return np.concatenate([part.typical(own, w) for part, own in self._each(x)])

    def centre(self, w: float) -> Real:
        return np.concatenate([part.centre(w) for part in self.members.values()])

    def tidied(self, x: Real, *, scaled: bool) -> Real:
        return np.concatenate([part.tidied(own, scaled=scaled) for part, own in self._each(x)])

    def fit(self, controller: Controller) -> Real:
        parts = self.split(controller)
        return np.concatenate([part.fit(parts[name]) for name, part in self.members.items()])

    def split(self, controller: Controller) -> dict[str, Controller]:
        """Return each member's controller, given that of all."""
        theta = stacked(controller, self.delays)
        return {
            name: controller_of(theta.take(self.places[name]), part.order, part.delays)
            for name, part in self.members.items()
        }

    def gains(self, x: Real) -> dict[str, Any]:
        """Return the gains of each member, by its name."""
        pairs = zip(self.members, self._each(x), strict=True)
        return {name: part.gains(own) for name, (part, own) in pairs}


def side_by_side(
    sizes: list[tuple[int, ...]],
) -> tuple[tuple[int, int], list[tuple[Index, Index]]]:
    """Join controllers, given the order and the shape of theta of each.

    Return the shape of the joint theta, and the rows and the columns that each has in it.
    """
    orders, rows, columns = np.array(sizes).T
    states, total = _slices(orders), orders.sum()
    outputs, inputs = (_slices(counts - orders, total) for counts in (rows, columns))
    places = [(np.r_[x, u], np.r_[x, y]) for x, u, y in zip(states, outputs, inputs, strict=True)]
    return (int(rows.sum()), int(columns.sum())), places


def _slices(counts: Any, start: int = 0) -> list[slice]:
    ends = start + np.cumsum(counts)
    return [slice(int(end - count), int(end)) for count, end in zip(counts, ends, strict=True)]
