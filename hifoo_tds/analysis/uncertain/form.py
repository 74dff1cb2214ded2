"""An uncertain system as a sum of constant matrices, each times a number and a delay."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import product
from operator import add, mul
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.jit import Complex, Index, Real
from ...model.delayed import DelayedMatrix
from ...model.errors import InputError
from ...model.open.parameters import Block, Tunable, Uncertain
from ...model.open.polynomial import Lag, Polynomial
from ...model.open.system import Open, parameters_in, parts_of
from ...model.reduction.scaling import balance
from ...model.system import System
from ..forms.limits import check_states
from ..forms.scales import frequency_range
from ..forms.semi_explicit import SemiExplicitForm, normalized_form
from .jets import Jet

_AT_END = 1e-7  # A value this near to an end of its range, relatively, is put there.


@dataclass(frozen=True, eq=False)
class UncertainForm:
    """The system matrix ``sum_k terms[k] change_k exp(-s time_k) - s diag(I, 0)``, over a box.

    The signals of the ports are algebraic states. A member is a row of values, one for each of
    the `parameters`.

    Attributes
    ----------
    terms : ndarray, shape (K, n + outputs, n + inputs)
    n, nd : int
        The number of states, and how many of them, the first, are differential.
    changes : ndarray, shape (K,)
        The parameter whose change from nominal multiplies each term, or -1 for none.
    timing : ndarray, shape (K,)
        Each term's place among the `times`.
    times : tuple
        Distinct sums of a fixed delay and an uncertain one or None. The first is zero.
    parameters : tuple of Uncertain
    """

    terms: Real
    n: int
    nd: int
    changes: Index
    timing: Index
    times: tuple[tuple[float, Lag | None], ...]
    parameters: tuple[Uncertain, ...]

    @classmethod
    def of(cls, system: System) -> UncertainForm:
        """Take any system. Its tunable blocks stay at their nominal values."""
        if isinstance(system, Open):
            system = system.frozen((Tunable, Block))
        core, ports = parts_of(system)
        check_states("system", core.nstates + len(ports), "for a worst case")
        parameters = tuple(p for p in parameters_in(system).values() if isinstance(p, Uncertain))
        form, count = _core_form(system, core), len(ports)
        rows, columns = (
            np.r_[: form.n, size - count : size, form.n : size - count]
            for size in form.terms.shape[1:]
        )
        stack = form.terms[:, rows[:, None], columns]
        owners = [None] * form.n + list(ports) + [None] * system.ninputs

        times: dict[tuple[float, Lag | None], int] = {(0.0, None): 0}
        own = np.zeros(stack.shape[1:])
        own[range(form.n, form.n + count), range(form.n, form.n + count)] = -1.0
        sums = {(-1, 0): own}
        for (h, whole), owner in product(
            zip(form.delays, stack, strict=True), dict.fromkeys(owners)
        ):
            if (term := whole * [each == owner for each in owners]).any():
                time = times.setdefault((h, owner if isinstance(owner, Lag) else None), len(times))
                key = parameters.index(owner) if isinstance(owner, Uncertain) else -1, time
                sums[key] = sums.get(key, 0.0) + term
        changes, timing = np.array(list(sums)).T
        terms = np.array(list(sums.values()))
        whole = cls(terms, form.n + count, form.nd, changes, timing, tuple(times), parameters)
        return whole._without_copies()._balanced()

    def _without_copies(self) -> UncertainForm:
        """Eliminate the algebraic states that only copy one other state, or an input.

        Most ports of a model in state space do. The bounds lose nothing, and cost far less.
        """
        terms, gone = self.terms.copy(), []
        for i in range(self.nd, self.n):
            row = terms[0, i] + np.eye(terms.shape[2])[i]
            if not (terms[1:, i].any() or row[i]) and np.count_nonzero(row) <= 1:
                terms += terms[:, :, i, None] * row
                terms[:, :, i] = 0.0
                gone.append(i)
        return replace(
            self, terms=np.delete(np.delete(terms, gone, 1), gone, 2), n=self.n - len(gone)
        )

    def _balanced(self) -> UncertainForm:
        """Scale the states, since the ports' signals come in the units of their numbers."""
        n, terms = self.n, self.terms.copy()
        sizes = np.append(np.where(self.high > self.low, self.high - self.low, 1.0), 1.0)
        longest = float(self.delays(self.generic[None]).max())
        scale = balance(np.tensordot(sizes[self.changes], abs(terms), 1), n, self.nd, longest)
        terms[:, :n] /= scale[:, None]
        terms[:, :, :n] *= scale
        return replace(self, terms=terms)

    @cached_property
    def nominal(self) -> Real:
        return np.array([p.nominal for p in self.parameters], float)

    @cached_property
    def low(self) -> Real:
        return np.array([p.low for p in self.parameters], float)

    @cached_property
    def high(self) -> Real:
        return np.array([p.high for p in self.parameters], float)

    @cached_property
    def generic(self) -> Real:
        """A member in which nothing vanishes or coincides by chance."""
        return self.placed(np.random.default_rng(0).uniform(-0.5, 0.5, len(self.parameters)))

    @cached_property
    def rates(self) -> tuple[float, float]:
        """The slowest and the fastest rate of the generic member."""
        return frequency_range(self.member(self.generic))

    @cached_property
    def dynamics(self) -> UncertainForm:
        """The system without its inputs and outputs."""
        return self.on_states(np.ones(self.n, bool))

    def on_states(self, kept: NDArray[np.bool_]) -> UncertainForm:
        """Return the dynamics of these states alone."""
        states = np.flatnonzero(kept)
        terms = self.terms[:, states[:, None], states]
        return replace(self, terms=terms, n=len(states), nd=int(kept[: self.nd].sum()))

    def within(self, low: Real, high: Real) -> UncertainForm:
        """Return the same system over another box."""
        ranges = zip(self.parameters, low.tolist(), high.tolist(), strict=True)
        return replace(self, parameters=tuple(replace(p, low=a, high=b) for p, a, b in ranges))

    def placed(self, places: Real) -> Real:
        """Return the members at these places, which go from -1 to 1 across each range."""
        values = (self.low + self.high) / 2 + places * (self.high - self.low) / 2
        values = np.where(places <= _AT_END - 1, self.low, values)
        return np.where(places >= 1 - _AT_END, self.high, values)

    def places(self, members: Real) -> Real:
        """Undo `placed`."""
        widths = self.high - self.low
        return np.clip(2 * (members - self.low) / np.where(widths, widths, 1.0) - 1, -1, 1)

    def named(self, member: Real) -> dict[str, float]:
        """Return a member's values by name."""
        return {p.name: float(value) for p, value in zip(self.parameters, member, strict=True)}

    def members(self, named: Iterable[Mapping[str, float]]) -> Real:
        """Return members of the box as rows. Other names are ignored, and missing ones nominal."""
        rows = [[each.get(p.name, p.nominal) for p in self.parameters] for each in named]
        return np.clip(np.reshape(rows, (len(rows), len(self.parameters))), self.low, self.high)

    def member(self, values: Real) -> SemiExplicitForm:
        """Return one member, or raise `InputError` if it is ill posed."""
        terms = self.terms * self.multipliers(values[None])[0, :, None, None]
        delays = self.delays(values[None])[0, self.timing]
        matrix = DelayedMatrix.of(zip(delays, terms, strict=True), self.terms.shape[1:])
        return SemiExplicitForm.of(matrix, self.n, self.nd).normalized()

    def multipliers(self, members: Real) -> Real:
        """Return the number that multiplies each term, for each member."""
        return np.hstack([members - self.nominal, np.ones((len(members), 1))])[:, self.changes]

    def delays(self, members: Real) -> Real:
        """Return the `times` of each member."""
        zero = np.zeros((len(members), 1))
        times = self._times(zero, [members[:, [i]] for i in range(members.shape[1])], np.reciprocal)
        return np.maximum(np.hstack(times), 0.0)

    def factors(self, s: Complex, members: Real) -> Complex:
        """Return the factor of each term, for pairs of a point and a member."""
        turns = np.exp(-s[:, None] * self.delays(members))
        return np.asarray(turns[:, self.timing] * self.multipliers(members), complex)

    def multiplier_jets(self, values: Jet, zero: Jet) -> Jet:
        """Do as `multipliers` does, on boxes."""
        return Jet.joined(values + -self.nominal, zero + 1.0).columns(self.changes)

    def delay_jets(self, values: Jet, zero: Jet) -> Jet:
        """Do as `delays` does, on boxes."""
        columns = [values.columns([i]) for i in range(len(self.parameters))]
        return Jet.joined(*self._times(zero, columns, Jet.reciprocal))

    def _times(self, zero: Any, columns: list[Any], reciprocal: Any) -> list[Any]:
        """Evaluate the `times`, on arrays or on jets."""
        values = {p.name: column for p, column in zip(self.parameters, columns, strict=True)}

        def evaluated(polynomial: Polynomial) -> Any:
            monomials = (
                reduce(mul, [*(values[symbol.name] for symbol in key), float(quasi.terms[0][0])])
                for key, quasi in polynomial.terms.items()
            )
            return reduce(add, monomials, zero if any(polynomial.terms) else 0.0)

        def time(lag: Lag) -> Any:
            num, den = zero + evaluated(lag.num), evaluated(lag.den)
            return num * (1 / den if isinstance(den, float) else reciprocal(den))

        lags = {lag: time(lag) for lag in {lag for _, lag in self.times if lag is not None}}
        return [(zero if lag is None else lags[lag]) + h for h, lag in self.times]


def _core_form(system: System, core: System) -> SemiExplicitForm:
    try:
        return normalized_form(core)
    except InputError as error:
        normalized_form(system)  # A fault of the nominal member is reported as it is.
        raise InputError(
            "system: expected one in which nothing differentiates the effect of an uncertain "
            "number, found such a part. If a weight is improper, give it a fast pole, as in "
            "(0.1 * s + 1) / (1e-4 * s + 1)"
        ) from error
