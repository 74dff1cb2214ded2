"""The time constant of a loop's slowest root."""

from ...kernels.jit import Complex, Real
from .term import OUTSIDE, Evaluation, Pieces, Term, Wrapper, constant


class Slowness(Wrapper):
    """``-1 / a``, where the `inner` term is the abscissa a. It is inf if the loop is not stable."""

    def evaluate(self, theta: Real) -> Evaluation:
        found = self.inner.evaluate(theta)
        if not found.value < 0:
            return OUTSIDE
        value = -1 / found.value

        def pieces() -> Pieces:
            if not value:
                return constant([0.0], len(self.space.moving))
            own, slope = found.pieces(), value**2
            values = value + slope * (own.values - found.value)
            return Pieces(values, slope * own.gradients, lambda w: own.curvature(slope * w))

        return Evaluation(value, pieces)

    def has_multiple_root(self, theta: Real) -> bool:
        return self.inner.has_multiple_root(theta)

    def retimed(self, delays: Real) -> Term:
        return self.changed(inner=self.inner.retimed(delays))

    def refined(self, missed: Complex) -> Term:
        return self.changed(inner=self.inner.refined(missed))
