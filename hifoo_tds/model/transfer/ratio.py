"""Ratios of quasi-polynomials: the entries of a transfer matrix."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..errors import InputError
from ..system import System
from .quasi import ONE, Quasi, cofactors

_MOST_STATES = 10  # Expanding a determinant takes 2^n products.
_MOST_DELAYS = 24


@dataclass(frozen=True, eq=False)
class Ratio:
    """The function ``num(s) / den(s)``.

    A product cancels nothing, so a pole that is hidden by a zero still counts for stability. A
    sum or a quotient counts the poles that its two sides share only once.
    """

    num: Quasi
    den: Quasi = ONE

    @classmethod
    def of(cls, num: Quasi, den: Quasi) -> Ratio:
        """Take out the delay that `num` and `den` have in common."""
        if not den:
            raise InputError("den: expected a nonzero denominator, found zero")
        common = min(num.delays[:1] + den.delays[:1])
        return cls(num.advanced(common), den.advanced(common))

    @property
    def defect(self) -> str:
        """Why no state-space model has this transfer function, and the remedy; or empty."""
        excess = self.num.degree - self.den.degree
        if self.den.delays[0]:
            return (
                f"it predicts its input by {self.den.delays[0]:g}; "
                "multiply it by a delay at least that long"
            )
        if self.den.terms[0].size <= self.den.degree:
            return (
                "it is of advanced type, with the highest power of s in its denominator only in "
                "delayed terms; give the undelayed term that degree too"
            )
        if excess > 0:
            power = f"**{excess}" if excess > 1 else ""
            return (
                f"it is improper, with degree {self.num.degree} over degree {self.den.degree}; "
                f"divide it by (s/w + 1){power}, with w well above the frequencies that matter"
            )
        return ""

    @property
    def is_neutral(self) -> bool:
        """Whether the highest power of s in the denominator has a delay."""
        return any(h and term.size > self.den.degree for h, term in self.den)

    def cancelled(self) -> Ratio:
        """Return the same function without the factors that its two sides share."""
        return Ratio(*cofactors(self.num, self.den)) if self.num else Ratio(self.num)

    def __add__(self, other: Ratio) -> Ratio:
        mine, theirs = cofactors(self.den, other.den)
        return self.of(self.num * theirs + other.num * mine, self.den * theirs)

    def __mul__(self, other: Ratio) -> Ratio:
        return self.of(self.num * other.num, self.den * other.den)

    def __truediv__(self, other: Ratio) -> Ratio:
        mine, theirs = cofactors(self.den, other.den)
        return self.of(self.num * theirs, other.num * mine)


def expand(system: System, row: int = 0, column: int = 0) -> Ratio | None:
    """Return one entry of a system's transfer matrix by Cramer's rule; None if it is too large."""
    n = system.nstates
    if n > _MOST_STATES:
        return None
    B, C = system.B[:, [column]], system.C[[row], :]
    rest = B.block([[-system.A, -B], [C, system.D[[row], [column]]]])

    def entry(i: int, j: int) -> Quasi:
        slopes = [(h, [term[i, j], 0.0]) for h, term in system.E if max(i, j) < n]
        return Quasi.of([*slopes, *((h, term[i, j]) for h, term in rest)])

    pencil = [[entry(i, j) for j in range(n + 1)] for i in range(n + 1)]

    @cache
    def minor(columns: tuple[int, ...]) -> Quasi:
        """The determinant of these columns of the leading rows."""
        total = Quasi() if columns else ONE
        for k, j in enumerate(reversed(columns)):
            if pivot := pencil[len(columns) - 1][j]:
                total += pivot * (-1.0) ** k * minor(tuple(c for c in columns if c != j))
        if len(total.delays) > _MOST_DELAYS:
            raise OverflowError
        return total

    try:
        with np.errstate(over="ignore", invalid="ignore"):
            num, den = minor(tuple(range(n + 1))), minor(tuple(range(n)))
    except OverflowError:
        return None
    if not den or not all(np.isfinite(term).all() for term in num.terms + den.terms):
        return None
    scale = 1 / den.terms[0][0]
    return Ratio.of(num * scale, den * scale)
