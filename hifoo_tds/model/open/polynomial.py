"""Quasi-polynomials whose coefficients and delays depend on named numbers."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import TypeAlias

import numpy as np

from ..errors import InputError
from ..transfer.quasi import ONE, Quasi
from .parameters import Box, Parameter, Tunable, Uncertain, Values, by_name, nominal_values

Interval: TypeAlias = tuple[float, float]

_ROUNDING = 1e-14  # A delay that is negative by this share of its terms is zero.


@dataclass(frozen=True, eq=False)
class Polynomial:
    """The sum of its `terms`: each is a product of symbols, times a quasi-polynomial in s."""

    terms: dict[Monomial, Quasi]

    @classmethod
    def of(cls, pairs: Iterable[tuple[Iterable[Symbol], Quasi]]) -> Polynomial:
        """Collect (symbols, quasi-polynomial) pairs, in any order and with repeats."""
        sums: dict[Monomial, Quasi] = {}
        for symbols, quasi in pairs:
            key = tuple(sorted(symbols, key=lambda symbol: symbol.name))
            sums[key] = sums[key] + quasi if key in sums else quasi
        return cls({key: quasi for key, quasi in sums.items() if quasi})

    @cached_property
    def text(self) -> str:
        """The same for equal polynomials, and different for others."""
        terms = (
            ([symbol.name for symbol in key], [(h, p.tolist()) for h, p in quasi])
            for key, quasi in self.terms.items()
        )
        return str(sorted(terms))

    @property
    def parameters(self) -> list[Parameter]:
        return [p for key in self.terms for symbol in key for p in parameters_of(symbol)]

    @property
    def constant(self) -> Quasi:
        """The term without a symbol."""
        return self.terms.get((), Quasi())

    @property
    def outline(self) -> Quasi:
        """A quasi-polynomial with the same powers of s, delayed or not, as for generic values."""
        return Quasi.of(
            (h + any(isinstance(symbol, Lag) for symbol in key), abs(p))
            for key, quasi in self.terms.items()
            for h, p in quasi
        )

    def fixed(self, values: Values) -> Polynomial:
        """Put numbers in the place of these names."""
        terms = (
            reduce(Polynomial.__mul__, (_fixed(s, values) for s in key), Polynomial({(): quasi}))
            for key, quasi in self.terms.items()
        )
        return self.of(pair for term in terms for pair in term.terms.items())

    def span(self, box: Box) -> Interval:
        """Enclose the values of a polynomial without s. Names not in `box` are nominal."""
        spans = []
        for key, quasi in self.terms.items():
            factors = [box.get(s.name) or (_number(s.nominal),) * 2 for s in key]  # type: ignore[union-attr]
            spans.append(reduce(_product, factors, (float(quasi.terms[0][0]),) * 2))
        return math.fsum(low for low, _ in spans), math.fsum(high for _, high in spans)

    def __add__(self, other: Polynomial) -> Polynomial:
        return self.of([*self.terms.items(), *other.terms.items()])

    def __mul__(self, other: Polynomial) -> Polynomial:
        return self.of(
            (mine + theirs, p * q)
            for mine, p in self.terms.items()
            for theirs, q in other.terms.items()
        )


@dataclass(frozen=True, eq=False)
class Lag:
    """The delay ``exp(-s num / den)``, where neither polynomial holds s."""

    num: Polynomial
    den: Polynomial

    shape = (1, 1)

    @cached_property
    def name(self) -> str:
        return f"{self.num.text}/{self.den.text}"

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        return by_name(self.num.parameters + self.den.parameters)

    def time(self, values: Values) -> float:
        """Return the delay. Names left out are nominal."""
        point = {name: (_number(values[name]),) * 2 for name in self.parameters if name in values}
        time, scale = self.span(point)[0], abs(self.span({})[0])
        if not -_ROUNDING * scale <= time < np.inf:
            shown = {
                k: _number(v) for k, v in {**nominal_values(self.parameters), **values}.items()
            }
            place = ", ".join(f"{name} = {shown[name]:g}" for name in self.parameters)
            raise InputError(f"expected a delay of zero or more, found {time:g} at {place}")
        return max(time, 0.0)

    def span(self, box: Box) -> Interval:
        """Enclose the delay over a box. That is exact if each name occurs once."""
        low, high = self.den.span(box)
        if low <= 0 <= high:
            return -np.inf, np.inf
        return _product(self.num.span(box), (1 / high, 1 / low))

    def fixed(self, values: Values) -> Lag | float:
        """Put numbers in the place of these names. If none is left, return the delay."""
        own = {name: values[name] for name in self.parameters if name in values}
        if len(own) == len(self.parameters):
            return self.time(own)
        return Lag(self.num.fixed(own), self.den.fixed(own)) if own else self

    def __eq__(self, other: object) -> bool:
        is_alike = isinstance(other, Lag) and self.name == other.name
        return is_alike and self.parameters == other.parameters  # type: ignore[attr-defined]

    def __hash__(self) -> int:
        return hash(self.name)


Symbol: TypeAlias = Uncertain | Tunable | Lag
Monomial: TypeAlias = tuple[Symbol, ...]
Port: TypeAlias = Parameter | Lag


def parameters_of(port: Port) -> list[Parameter]:
    """Return the parameter itself, or those of a delay."""
    return list(port.parameters.values()) if isinstance(port, Lag) else [port]


def _fixed(symbol: Symbol, values: Values) -> Polynomial:
    if isinstance(symbol, Lag):
        lag = symbol.fixed(values)
        return Polynomial({(lag,): ONE} if isinstance(lag, Lag) else {(): Quasi.of([(lag, 1.0)])})
    if symbol.name in values:
        return Polynomial.of([((), ONE * _number(values[symbol.name]))])
    return Polynomial({(symbol,): ONE})


def _number(value: object) -> float:
    return float(np.asarray(value).item())


def _product(first: Interval, second: Interval) -> Interval:
    corners = [a * b if a and b else 0.0 for a in first for b in second]
    return min(corners), max(corners)
