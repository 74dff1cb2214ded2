"""Open systems that are written as transfer functions, such as ``k / (tau * s + 1)``."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from functools import cached_property, reduce
from typing import Any, TypeGuard

import numpy as np

from .. import algebra
from ..connect import assemble
from ..delayed import DelayedMatrix
from ..errors import InputError
from ..lifting import open_version, plain_version
from ..system import System
from ..transfer.function import Transfer
from ..transfer.quasi import ONE, Quasi
from ..transfer.ratio import Ratio, expand
from .fraction import Fraction, Product
from .parameters import Parameter, Values, by_name, checked
from .polynomial import Polynomial, Port, Symbol
from .system import Open, alone, parameters_in, parts_of, with_values
from .wiring import IllPosedError, wired

_MOST_TERMS = 200  # A longer formula is kept only as an interconnection, if it has one.

Recipe = tuple[Callable[..., System], tuple[Any, ...]]


class Formula(Open):
    """An open system that remembers its `fraction`, and finds its core when that is first needed.

    So an improper function can be a step on the way to a proper one. The `recipe` is the operation
    and the operands that it came from.
    """

    fraction: Fraction
    recipe: Recipe | None
    ninputs = noutputs = 1

    def __init__(self, fraction: Fraction, recipe: Recipe | None = None) -> None:
        vars(self).update(fraction=fraction, recipe=recipe)
        self.parameters  # noqa: B018  # This refuses a name that has two meanings.

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """The tunable and the uncertain numbers, by name."""
        return by_name(self.fraction.parameters)

    @property
    def defect(self) -> str:
        """Why there is no state-space model, and the remedy; empty if there is one."""
        return self.fraction.outline.defect

    def fixed(self, values: Values) -> System:
        """Close the numbers with these names, and leave the others open."""
        values = checked(values, self.parameters)
        if len(values) < len(self.parameters) and not self.defect:
            return super().fixed(values)
        return _system(self.fraction.fixed(values))

    @cached_property
    def _lft(self) -> tuple[System, tuple[Port, ...]]:
        if self.defect:
            raise InputError(f"the transfer function has no state-space model: {self.defect}")
        # Wiring the operands takes fewer ports, but would repeat a pole that they share.
        if self.recipe and (found := _rewired(*self.recipe)) is not None:
            core, ports = parts_of(found)
            names = Open(core, ports).parameters.keys()
            order = np.count_nonzero(core.E.undelayed.any(axis=1))
            if order <= self.fraction.outline.den.degree and names == self.parameters.keys():
                return core, ports
        return parts_of(_realized(self.fraction))


class Improper(Open):
    """A `system` that is no formula, times an improper `factor` that waits for its denominator.

    That is the first step of ``C * (s + a) / (s + b)``, where C is a block or a matrix.
    """

    system: System
    factor: System

    def __init__(self, system: System, factor: System) -> None:
        vars(self).update(system=system, factor=factor)

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """The tunable and the uncertain blocks, by name."""
        return by_name([*parameters_in(self.system).values(), *parameters_in(self.factor).values()])

    @property
    def ninputs(self) -> int:
        """The number of inputs."""
        return self.system.ninputs

    @property
    def noutputs(self) -> int:
        """The number of outputs."""
        return self.system.noutputs

    @property
    def defect(self) -> str:
        """Why there is no state-space model, and the remedy."""
        return f"of its scalar factor, {self.factor.defect}"  # type: ignore[attr-defined]

    def fixed(self, values: Values) -> System:
        """Close the blocks with these names, and leave the others open."""
        values = checked(values, self.parameters)
        return with_values(self.system, values) * with_values(self.factor, values)

    @cached_property
    def _lft(self) -> tuple[System, tuple[Port, ...]]:
        raise InputError(f"the product has no state-space model: {self.defect}")


def symbol_system(symbol: Symbol) -> Formula:
    """Return the system that is just this number or delay."""
    return Formula(
        Fraction(Product.of(Polynomial({(symbol,): ONE})), Product()), (alone, (symbol,))
    )


def is_number(value: object) -> TypeGuard[Formula]:
    """Whether `value` is made of named numbers, with no s and no delay."""
    if not isinstance(value, Formula):
        return False
    num, den = value.fraction.outline.num, value.fraction.outline.den
    return num.degree == den.degree == 0 and num.delays == den.delays == (0.0,)


def _system(fraction: Fraction, recipe: Recipe | None = None) -> System:
    if fraction.num.known and fraction.parameters:
        return Formula(fraction, recipe)
    den = fraction.den.known if not fraction.den.factors else ONE
    return Transfer([[Ratio.of(fraction.num.known, den)]])


def _by_formula(operation: Callable[..., System], combine: Callable[..., Fraction | None]) -> None:
    """Make an operation of the algebra keep its operands' formulas where it can."""

    @open_version(operation)
    def version(first: System, second: System, *more: Any) -> System:
        must = any(getattr(system, "defect", "") for system in (first, second))
        left, right = _fraction(first, must), _fraction(second, must)
        is_short = left and right and _size(left) * _size(right) <= _MOST_TERMS
        is_kept = must or (is_short and operation is not algebra.feedback)
        if left and right and is_kept and (result := combine(left, right, *more)):
            return _system(result, None if must else (operation, (first, second, *more)))
        if must and operation in (algebra.multiply, algebra.divide):
            return _with_factors_joined(operation, first, second)
        return plain_version(operation)(first, second, *more)


def _with_factors_joined(operation: Callable[..., System], first: System, second: System) -> System:
    """Multiply or divide, and do the scalar formulas first, as they may be proper together."""
    (left, above), (right, below) = _factored(first), _factored(second)
    rests = [rest for rest in (left, right) if rest is not None]
    is_inverted = right is not None and operation is algebra.divide
    if is_inverted or any(getattr(rest, "defect", "") for rest in rests):
        return plain_version(operation)(first, second)
    rest, factor = reduce(algebra.multiply, rests), operation(above, below)
    return Improper(rest, factor) if getattr(factor, "defect", "") else rest * factor


def _factored(system: System) -> tuple[System | None, System]:
    """Return what is no scalar formula, if anything, and the formula that multiplies it."""
    if isinstance(system, Improper):
        return system.system, system.factor
    is_formula = isinstance(system, Formula | Transfer) and system.shape == (1, 1)
    return (None, system) if is_formula else (system, algebra.operand(1))


def _closed(forward: Fraction, backward: Fraction, sign: float) -> Fraction | None:
    if sign not in (1, -1):
        return None
    return forward.closed(backward * Fraction.of(Ratio(ONE * sign)))


_by_formula(algebra.add, Fraction.__add__)
_by_formula(algebra.multiply, Fraction.__mul__)
_by_formula(algebra.divide, Fraction.__truediv__)
_by_formula(algebra.feedback, _closed)


def _size(fraction: Fraction) -> int:
    return max(fraction.num.size, fraction.den.size)


def _fraction(system: System, must: bool) -> Fraction | None:
    if isinstance(system, Open) or system.shape != (1, 1):
        return system.fraction if isinstance(system, Formula) else None
    ratio = system.entries[0][0] if isinstance(system, Transfer) else must and expand(system)
    # Multiplying out a neutral denominator would add delays that strong stability needs apart.
    return Fraction.of(ratio) if ratio and (must or not ratio.is_neutral) else None


def _rewired(operation: Callable[..., System], operands: tuple[Any, ...]) -> System | None:
    """Do an operation again, on its operands' cores."""
    if operation is alone:
        return operation(*operands)
    try:
        parts = [Open(*parts_of(S)) if isinstance(S, Open) else S for S in operands]
        return plain_version(operation)(*parts)
    except InputError:  # A quotient of strictly proper functions has no such wiring.
        return None


def _realized(fraction: Fraction) -> System:
    """Solve ``den v = u`` for v's highest derivative, and read ``y = num v``."""
    num, den = fraction.num.expanded, fraction.den.expanded
    nominal = fraction.den.fixed({p.name: p.nominal for p in fraction.parameters}).known or ONE
    order, rate = fraction.outline.den.degree, _rate(nominal)
    common = min(q.delays[0] for side in (num, den) for q in side.terms.values())
    lead = abs(nominal.terms[0][0])

    def row(quasi: Quasi) -> System:
        """The gain from v's scaled derivatives, the highest first."""
        scales = rate ** -np.arange(order + 1.0) / lead
        terms = (
            (h, [np.pad(p, (order + 1 - p.size, 0)) * scales]) for h, p in quasi.advanced(common)
        )
        return System(D=DelayedMatrix.of(((h, np.array(t)) for h, t in terms), (1, order + 1)))

    shift = np.eye(order + 1, k=-1)
    chain = rate * np.eye(order, order + 1)
    A, B, C, D = chain[:, 1:], chain[:, :1], shift[:, :order], np.eye(order + 1, 1)
    derivatives = System(A, B, C, D) if order else System(D=D)
    u, v, y, residual = np.split(np.eye(order + 4), [1, order + 2, order + 3])
    wiring = np.vstack([y, v[:1] + u - residual, v, v])
    try:
        return wired([derivatives, _horner(num, row), _horner(den, row)], wiring)
    except IllPosedError:
        raise InputError(
            "expected a denominator whose highest power of s is there at the nominal values of "
            f"{list(by_name(den.parameters))}, found that its coefficient is zero"
        ) from None


def _horner(polynomial: Polynomial, row: Callable[[Quasi], System]) -> System:
    """Take out the commonest symbol again and again, as each use of one is a port."""
    counts = Counter(symbol for key in polynomial.terms for symbol in dict.fromkeys(key))
    if not counts:
        return row(polynomial.constant)
    symbol, inside, rest = counts.most_common(1)[0][0], {}, {}
    for key, quasi in polynomial.terms.items():
        if symbol in key:
            place = key.index(symbol)
            inside[key[:place] + key[place + 1 :]] = quasi
        else:
            rest[key] = quasi
    term = assemble.product(alone(symbol), _horner(Polynomial(inside), row))
    return assemble.summed([term, _horner(Polynomial(rest), row)]) if rest else term


def _rate(den: Quasi) -> float:
    """Return a power of two near the geometric mean of the poles."""
    p = np.trim_zeros(den.terms[0], "b")
    return float(2.0 ** round(np.log2(abs(p[-1] / p[0])) / max(p.size - 1, 1)))
