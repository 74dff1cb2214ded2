"""The part of a diagram's blocks that one goal's loop contains, as a controller of its own."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...kernels.jit import Index, Real
from ...model.controller import Controller
from .parametrization import Parametrization, controller_of, stacked
from .scaling import Scaling

NOWHERE = -1


@dataclass(frozen=True, eq=False)
class View:
    """An affine map from the theta of all blocks to one loop's theta and its delays.

    A block can be missing from the loop, or be there several times.

    Attributes
    ----------
    sources, offset
        Each entry is the whole theta's at this flat index, or `NOWHERE`, plus the offset.
    delays
        Typical ones, for which the caches are laid out. The true ones are `times`, plus `rates`
        times the flat theta.
    """

    order: int
    sources: Index
    offset: Real
    delays: Real
    times: Real
    rates: Real
    scaling: Scaling
    _spaces: dict[Parametrization, Seen] = field(default_factory=dict, repr=False)

    def of(self, whole: Parametrization) -> Seen:
        """Return the map from the parameters of `whole` to this loop's controller."""
        if whole not in self._spaces:
            self._spaces[whole] = Seen(whole, self)
        return self._spaces[whole]

    def part(self, theta: Real) -> Real:
        """Return this loop's theta, given that of all blocks."""
        return theta.take(self.sources) * self._is_used + self.offset

    def lengths(self, theta: Real) -> Real:
        """Return this loop's delays, given the theta of all blocks."""
        return self.times + self.rates.dot(theta.ravel())

    def controller(self, whole: Controller) -> Controller:
        """Return this loop's controller, given the one that holds all blocks."""
        theta = stacked(whole, self.times[~self.rates.any(axis=1)])
        return controller_of(self.part(theta), self.order, np.maximum(self.lengths(theta), 0.0))

    @cached_property
    def _is_used(self) -> Real:
        return 1.0 * (self.sources != NOWHERE)

    def __eq__(self, other: object) -> bool:
        names = "sources", "offset", "times", "rates"
        return isinstance(other, View) and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in names
        )


class Seen(Parametrization):
    """One loop's controller. It serves that loop's terms, and is not searched itself."""

    def __init__(self, whole: Parametrization, view: View) -> None:
        super().__init__(view.order, view.delays, whole.lower, whole.upper, view.scaling)
        self.whole, self.view = whole, view
        self.moves_delays = bool(view.rates.any())

    def theta(self, x: Real) -> Real:
        return self.view.part(self.whole.theta(x))

    def controller(self, x: Real) -> Controller:
        return self.view.controller(self.whole.controller(x))

    @cached_property
    def links(self) -> Real:
        """The derivatives of the moving entries, in rows, by those of the whole."""
        return self._links[self.moving]

    @cached_property
    def moving(self) -> Index:
        return np.flatnonzero(self._links.any(axis=1))

    @cached_property
    def _links(self) -> Real:
        view, moving = self.view, self.whole.moving
        copies = view.sources[..., None] == moving
        lengths = view.offset[..., None] * view.rates[:, None, None, moving]
        return np.concatenate([copies, lengths]).reshape(2 * view.sources.size, len(moving))

    @cached_property
    def entries(self) -> Index:
        count, *shape = self.view.sources.shape
        return np.column_stack(np.unravel_index(self.moving, (2 * count, *shape)))

    @cached_property
    def entry_sizes(self) -> Real:
        return abs(self.links) @ np.nan_to_num(self.whole.entry_sizes, posinf=1.0)

    def moving_part(self, theta: Real) -> Real:
        """In a theta without a second half, a delay's entry stands in for its length."""
        return theta.take(self.moving, mode="wrap")

    def draw(self, rng: np.random.Generator, w: float, size: float) -> Real:
        return self.whole.draw(rng, w, size)

    def typical(self, x: Real | None, w: float) -> Real:
        return self.whole.typical(x, w)

    def fit(self, controller: Controller) -> Real:
        raise TypeError("a part of the blocks does not settle all their parameters")
