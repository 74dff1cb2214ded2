"""A closed-loop quantity as the optimiser sees it: the largest of several smooth functions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from ...kernels.jit import Complex, Real
from ..copying import changed
from ..structures.parametrization import Parametrization

LEAST_NOISE = 1e-100  # The kernels add 1e-300 to sums of squares, so no norm comes out as zero.


class Pieces(NamedTuple):
    """The functions that are near the top, and their derivatives by the moving entries of theta.

    `curvature` returns the sum of their Hessians with the given weights.
    """

    values: Real
    gradients: Real
    curvature: Callable[[Real], Real]


class Evaluation(NamedTuple):
    """A value, which is inf outside the domain. Its pieces cost more, so they wait to be called."""

    value: float
    pieces: Callable[[], Pieces]


class Term(ABC):
    """A fast and unchecked function of theta. It never changes; its methods return new terms.

    Attributes
    ----------
    has_curvature
        Whether the pieces are complete and know their Hessians, as SQP needs.
    is_exact
        Whether nothing is approximated, so that a check cannot find more than the term did.
    noise
        A smaller value is zero but for rounding.
    size
        That of the eigenvalue problem that an evaluation solves, if it solves one.
    has_tied_roots
        Whether it is an abscissa, whose optimum is usually a multiple root.
    """

    has_curvature, has_tied_roots = True, False
    noise = LEAST_NOISE

    def __init__(self, space: Parametrization) -> None:
        self.space = space

    @abstractmethod
    def evaluate(self, theta: Real) -> Evaluation:
        """Return the value at `theta`."""

    @property
    def is_exact(self) -> bool:
        return True

    @property
    def size(self) -> int:
        return 0

    def metric(self, theta: Real) -> Real | None:
        """Return the form that measures a step by the relative change of the loop's response."""
        return None

    def resized(self, space: Parametrization) -> Term:
        """Return the term for controllers of another order, keeping what is known of the plant."""
        return type(self)(space)

    def retimed(self, delays: Real) -> Term:
        """Return the term for a controller whose own delays have these lengths."""
        return self

    def summed(self, line: float) -> Term:
        """For an abscissa, return a smoother measure of the roots right of a line."""
        return self

    def has_multiple_root(self, theta: Real) -> bool:
        """Whether a piece is as sensitive as only a nearly multiple root is."""
        return False

    def refined(self, missed: Complex) -> Term:
        """Return a term that no longer overlooks these peaks (as jw) or roots."""
        return self

    def referenced(self, theta: Real) -> Term:
        """Return a term that knows `theta` to be stabilising."""
        return self

    def tracking(self, tolerance: float) -> Term:
        """Return a copy for one stage of one run. It may start each evaluation from the last."""
        return self

    def changed(self, **attributes: object) -> Self:
        """Return a copy with these attributes."""
        return changed(self, **attributes)


class Wrapper(Term):
    """A term that is a function of an `inner` one, and is as fast and as exact as that."""

    def __init__(self, space: Parametrization, inner: Term) -> None:
        super().__init__(space)
        self.inner = inner
        self.has_curvature, self.has_tied_roots = inner.has_curvature, inner.has_tied_roots

    @property
    def is_exact(self) -> bool:
        return self.inner.is_exact

    @property
    def size(self) -> int:
        return self.inner.size

    def tracking(self, tolerance: float) -> Term:
        return self.changed(inner=self.inner.tracking(tolerance))


Sum = Sequence[tuple[float, Term]]


def evaluator(pairs: Sum) -> Callable[[Real], Evaluation]:
    """Return the function that evaluates a sum at theta."""
    if len(pairs) == 1 and pairs[0][0] == 1:
        return pairs[0][1].evaluate
    return lambda theta: weighted_sum([(factor, term.evaluate(theta)) for factor, term in pairs])


def lowest_peak(missed: Complex) -> float:
    """Return the lowest frequency of the peaks among these points. Roots lie off the axis."""
    return float(missed.imag[missed.real == 0].min(initial=np.inf))


def no_pieces() -> Pieces:
    raise ArithmeticError("a value that is not finite has no derivatives")


OUTSIDE = Evaluation(np.inf, no_pieces)


def constant(values: Sequence[float], entries: int) -> Pieces:
    """Return pieces that none of so many entries can move."""
    flat = np.zeros((len(values), entries))
    return Pieces(np.array(values), flat, lambda _: np.zeros((entries, entries)))


def weighted_sum(parts: Sequence[tuple[float, Evaluation]]) -> Evaluation:
    """Add up (factor, evaluation) pairs. A sum of maxima is the maximum over all combinations."""
    (factor, first), *others = parts
    if factor == 1 and not others:
        return first
    rest = weighted_sum(others) if others else None

    def pieces() -> Pieces:
        a = first.pieces()
        if rest is None:
            return Pieces(
                factor * a.values, factor * a.gradients, lambda w: a.curvature(factor * w)
            )
        b = rest.pieces()

        def curvature(weights: Real) -> Real:
            table = weights.reshape(len(a.values), -1)
            return a.curvature(factor * table.sum(axis=1)) + b.curvature(table.sum(axis=0))

        values = np.add.outer(factor * a.values, b.values).ravel()
        gradients = factor * a.gradients[:, None] + b.gradients
        return Pieces(values, gradients.reshape(len(values), -1), curvature)

    return Evaluation(factor * first.value + (rest.value if rest else 0.0), pieces)


def joined(parts: Sequence[Pieces]) -> Pieces:
    """Put several sets of pieces side by side."""
    if len(parts) == 1:
        return parts[0]

    def curvature(weights: Real) -> Real:
        total, start = np.zeros((parts[0].gradients.shape[1],) * 2), 0
        for part in parts:
            own, start = weights[start : start + len(part.values)], start + len(part.values)
            if own.any():
                total += part.curvature(own)
        return total

    values = np.concatenate([part.values for part in parts])
    return Pieces(values, np.concatenate([part.gradients for part in parts]), curvature)
