"""Quasi-polynomials: sums of polynomials, each with a delay."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..delayed import SAME_DELAY

Coefficients = NDArray[np.float64]  # Highest power first.

_CANCELLED = 16 * np.finfo(float).eps  # A sum this small beside its terms is rounding error.
_DIVIDES = 1e-12  # The backward error up to which one polynomial divides another.


@dataclass(frozen=True, eq=False)
class Quasi:
    """The function ``sum_k terms[k](s) exp(-s delays[k])``.

    The delays are distinct and ascending, and each term has a nonzero leading coefficient.
    """

    delays: tuple[float, ...] = ()
    terms: tuple[Coefficients, ...] = ()

    @classmethod
    def of(cls, pairs: Iterable[tuple[float, ArrayLike]]) -> Quasi:
        """Collect trusted (delay, coefficients) pairs, in any order and with repeats."""
        sums: dict[float, Coefficients] = {}
        last = -np.inf
        for delay, given in sorted(pairs, key=lambda pair: pair[0]):
            term = np.array(given, dtype=float, ndmin=1)
            if delay - last <= SAME_DELAY * delay:
                total, size = np.polyadd(sums[last], term), np.polyadd(abs(sums[last]), abs(term))
                sums[last] = np.where(abs(total) > _CANCELLED * size, total, 0.0)
            else:
                last = float(delay)
                sums[last] = term
        kept = {h: term[np.flatnonzero(term)[0] :] for h, term in sums.items() if term.any()}
        return cls(tuple(kept), tuple(kept.values()))

    @classmethod
    def polynomial(cls, coefficients: ArrayLike) -> Quasi:
        """Wrap a polynomial or a number."""
        return cls.of([(0.0, coefficients)])

    @property
    def degree(self) -> int:
        """The highest power of s, or -1 for zero."""
        return max((term.size for term in self.terms), default=0) - 1

    def advanced(self, time: float) -> Quasi:
        """Return this function with `time` taken off each delay."""
        return self.of((h - time if abs(h - time) > SAME_DELAY * h else 0.0, p) for h, p in self)

    def __iter__(self) -> Iterator[tuple[float, Coefficients]]:
        return zip(self.delays, self.terms, strict=True)

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __call__(self, s: NDArray[np.complex128]) -> NDArray[np.complex128]:
        return sum((np.polyval(p, s) * np.exp(-h * s) for h, p in self), np.zeros_like(s))

    def __add__(self, other: Quasi) -> Quasi:
        return self.of([*self, *other])

    def __mul__(self, other: Quasi | float) -> Quasi:
        right = other if isinstance(other, Quasi) else self.polynomial(other)
        return self.of((h + g, np.convolve(p, q)) for h, p in self for g, q in right)

    def __neg__(self) -> Quasi:
        return self * -1.0


ONE = Quasi.polynomial(1.0)


def cofactors(first: Quasi, second: Quasi) -> tuple[Quasi, Quasi]:
    """Divide two nonzero quasi-polynomials by what they have in common.

    That is the whole of them if they are proportional, and otherwise their polynomial factors.
    """
    ratio = first.terms[0][0] / second.terms[0][0]
    if not first + second * -ratio:
        return ONE * ratio, ONE
    for root in sorted([*np.roots(first.terms[0]), *np.roots(second.terms[0])], key=abs):
        factor = np.poly([root, root.conjugate()] if root.imag else [root]).real.astype(float)
        left, right = _divided(first, factor), _divided(second, factor)
        if left and right:
            return cofactors(left, right)
    return first, second


def _divided(quasi: Quasi, factor: Coefficients) -> Quasi:
    """Return ``quasi / factor``, or zero if that leaves a remainder."""
    quotients = []
    for delay, term in quasi:
        if term.size < factor.size:
            return Quasi()
        # Division from the top is stable for a small root, and from the bottom for a large one.
        trials = [np.polydiv(term, factor)[0]]
        if factor[-1]:
            trials.append(np.polydiv(term[::-1], factor[::-1])[0][::-1])
        for quotient in trials:
            quotient[np.flatnonzero(term)[-1] + 1 :] = 0.0  # Roots at zero stay exactly there.
            error = abs(np.convolve(quotient, factor) - term)
            if (error <= _DIVIDES * np.convolve(abs(quotient), abs(factor))).all():
                quotients.append((delay, quotient))
                break
        else:
            return Quasi()
    return Quasi.of(quotients)
