"""A term of one loop's controller, as a term of all the blocks in a diagram."""

from __future__ import annotations

from typing import cast

from ...kernels.jit import Complex, Real
from ..structures.view import Seen
from .term import OUTSIDE, Evaluation, Pieces, Term, Wrapper


class Viewed(Wrapper):
    """The `inner` term's space is a `Seen`, which tells how its entries follow the whole's."""

    def __init__(self, inner: Term) -> None:
        self.seen = cast(Seen, inner.space)
        super().__init__(self.seen.whole, inner)
        self.view, self.noise = self.seen.view, inner.noise

    def evaluate(self, theta: Real) -> Evaluation:
        seen = self.seen
        if seen.moves_delays and self.view.lengths(theta).min() < 0:
            return OUTSIDE
        found, links = self._timed(theta).evaluate(self.view.part(theta)), seen.links

        def pieces() -> Pieces:
            own = found.pieces()
            return Pieces(
                own.values,
                own.gradients.dot(links),
                lambda weights: links.T.dot(own.curvature(weights)).dot(links),
            )

        return Evaluation(found.value, pieces)

    def metric(self, theta: Real) -> Real | None:
        form = self._timed(theta).metric(self.view.part(theta))
        return None if form is None else self.seen.links.T @ form @ self.seen.links

    def has_multiple_root(self, theta: Real) -> bool:
        return self._timed(theta).has_multiple_root(self.view.part(theta))

    def refined(self, missed: Complex) -> Term:
        return Viewed(self.inner.refined(missed))

    def referenced(self, theta: Real) -> Term:
        return Viewed(self._timed(theta).referenced(self.view.part(theta)))

    def summed(self, line: float) -> Term:
        return Viewed(self.inner.summed(line))

    def _timed(self, theta: Real) -> Term:
        return (
            self.inner.retimed(self.view.lengths(theta)) if self.seen.moves_delays else self.inner
        )
