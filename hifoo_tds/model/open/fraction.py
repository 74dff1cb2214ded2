"""Ratios of such polynomials. They keep their factors apart, so that sums can share poles."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, reduce

from ..errors import InputError
from ..transfer.quasi import ONE, Quasi, cofactors
from ..transfer.ratio import Ratio
from .parameters import Parameter, Values
from .polynomial import Polynomial


@dataclass(frozen=True, eq=False)
class Product:
    """A quasi-polynomial times `factors` that hold symbols."""

    known: Quasi = ONE
    factors: tuple[Polynomial, ...] = ()

    @classmethod
    def of(cls, polynomial: Polynomial) -> Product:
        """Wrap a polynomial. A single term is taken apart."""
        if len(polynomial.terms) > 1:
            return cls(ONE, (polynomial,))
        symbols, quasi = next(iter(polynomial.terms.items()), ((), Quasi()))
        return cls(quasi, tuple(Polynomial({(symbol,): ONE}) for symbol in symbols))

    @cached_property
    def expanded(self) -> Polynomial:
        return reduce(Polynomial.__mul__, self.factors, Polynomial.of([((), self.known)]))

    @property
    def size(self) -> int:
        """The most terms that it can have when it is expanded."""
        return math.prod(len(factor.terms) for factor in self.factors)

    @property
    def outline(self) -> Quasi:
        return reduce(Quasi.__mul__, (factor.outline for factor in self.factors), self.known)

    def fixed(self, values: Values) -> Product:
        factors = (self.of(factor.fixed(values)) for factor in self.factors)
        return reduce(Product.__mul__, factors, Product(self.known))

    def cofactors(self, other: Product) -> tuple[Product, Product]:
        """Divide both by what they have in common."""
        mine, theirs = [], list(other.factors)
        for factor in self.factors:
            if twin := next((each for each in theirs if _are_same(each, factor)), None):
                theirs.remove(twin)
            else:
                mine.append(factor)
        first, second = cofactors(self.known, other.known)
        return Product(first, tuple(mine)), Product(second, tuple(theirs))

    def __mul__(self, other: Product) -> Product:
        return Product(self.known * other.known, self.factors + other.factors)


@dataclass(frozen=True, eq=False)
class Fraction:
    """The function ``num / den``. It cancels what a `Ratio` does."""

    num: Product
    den: Product

    def __post_init__(self) -> None:
        if not self.den.known:
            raise InputError("den: expected a nonzero denominator, found zero")

    @classmethod
    def of(cls, ratio: Ratio) -> Fraction:
        return cls(Product(ratio.num), Product(ratio.den))

    @property
    def parameters(self) -> list[Parameter]:
        return [p for factor in self.num.factors + self.den.factors for p in factor.parameters]

    @cached_property
    def outline(self) -> Ratio:
        """A ratio with the degrees that this has for generic values."""
        return Ratio.of(self.num.outline, self.den.outline)

    def fixed(self, values: Values) -> Fraction:
        """Put numbers in the place of these names."""
        return Fraction(self.num.fixed(values), self.den.fixed(values))

    def __add__(self, other: Fraction) -> Fraction:
        mine, theirs = self.den.cofactors(other.den)
        total = (self.num * theirs).expanded + (other.num * mine).expanded
        return Fraction(Product.of(total), self.den * theirs)

    def __mul__(self, other: Fraction) -> Fraction:
        return Fraction(self.num * other.num, self.den * other.den)

    def __truediv__(self, other: Fraction) -> Fraction:
        mine, theirs = self.den.cofactors(other.den)
        return Fraction(self.num * theirs, other.num * mine)

    def closed(self, back: Fraction) -> Fraction:
        """Return ``self / (1 - self back)``, with the poles of both in the loop."""
        loop = (Product(-ONE) * self.num * back.num).expanded + (self.den * back.den).expanded
        return Fraction(self.num * back.den, Product.of(loop))


def _are_same(first: Polynomial, second: Polynomial) -> bool:
    return first.text == second.text and first.terms.keys() == second.terms.keys()
