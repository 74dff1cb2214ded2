"""The factor by which the ranges can grow about the nominal values before stability is lost.

An unstable member gives an upper bound, which bisection towards the nominal member lowers. A box
that is a little smaller is then proved stable, or else it yields a nearer unstable member.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

import numpy as np

from ...kernels.jit import Real
from ...model.errors import InputError
from ...model.open.polynomial import Lag
from ...model.system import System
from .cover import Budget
from .form import UncertainForm
from .instability import UnstableMember, check_members, is_unstable, verdict_on
from .stability import corners, doubt_about_stability
from .weights import cancelled_poles

_GROWTH, REACH = 4.0, 1e6  # Of the factor, while no unstable member is known, and its limit.
NO_MARGIN = 1e-9  # A smaller margin is zero.
_RETREAT = 10  # After a proof has failed, the next keeps so many times as far from the edge.
_MOST_FAILURES, _MOST_TRIALS = 4, 60
_SHARE = 3  # One proof may take one part in so many of what is left of the budget.
_EDGE_TOL = 1e-3  # The edge on a ray is located to this share of the tolerance.
_HALVINGS = 60  # These exhaust a float.


@dataclass(frozen=True, eq=False, repr=False)
class StabilityMargin:
    """How far the ranges can grow, as a factor, with ``lower <= true margin <= upper``.

    Attributes
    ----------
    value : float
        The factor that reaches the member in `at`, or inf if no unstable member was found.
        The ranges as given are stable if it exceeds 1.
    lower, upper : float
    at : dict or None
        The nearest member found that is not stable, by name.
    ranges : dict
        For each name the (low, high) that the factor `lower` reaches. That box is proved stable.
    closed : bool
        Whether the bounds agree to the tolerance, or all is stable as far as the ranges can go.
    notes : tuple of str
    """

    value: float
    lower: float
    upper: float
    at: dict[str, float] | None = None
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    closed: bool = False
    notes: tuple[str, ...] = ()

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        lines = [
            f"Robust stability margin {self.value:.6g} in [{self.lower:.6g}, {self.upper:.6g}]"
        ]
        if self.lower:
            ranges = (f"{name} in [{a:.6g}, {b:.6g}]" for name, (a, b) in self.ranges.items())
            lines.append("  stable for " + ", ".join(ranges))
        if self.at:
            values = (f"{name} = {value:.6g}" for name, value in self.at.items())
            lines.append("  not stable for " + ", ".join(values))
        return "\n".join([*lines, *(f"  note: {note}" for note in self.notes)])


@dataclass(frozen=True, eq=False)
class Growth:
    """The boxes that reach a factor times `below` and `above` from the nominal member."""

    form: UncertainForm
    below: Real
    above: Real

    def box(self, factor: float) -> UncertainForm:
        """Return the system over a box. A delay's own range stops where the delay is zero."""
        nominal, (floor, ceiling) = self.form.nominal, self._stops
        low, high = nominal - factor * self.below, nominal + factor * self.above
        return self.form.within(np.maximum(low, floor), np.minimum(high, ceiling))

    def factor(self, member: Real) -> float:
        """Return the factor at which the box reaches a member."""
        change = member - self.form.nominal
        units = np.where(change < 0, self.below, self.above)
        return float((abs(change) / np.where(units, units, np.inf)).max())

    @cached_property
    def reach(self) -> float:
        """The largest factor to try. Beyond it, a delay may be negative or infinite."""
        if self._is_causal(REACH):
            return REACH
        inside, outside = 0.0, REACH
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self._is_causal(middle) else (inside, middle)
        return inside / (1 + 1 / REACH)

    def _is_causal(self, factor: float) -> bool:
        box = {p.name: (p.low, p.high) for p in self.box(factor).parameters}
        spans = ((lag.span(box), lag.time({})) for lag in self._lags)
        return all(-NO_MARGIN * nominal <= low and high < np.inf for (low, high), nominal in spans)

    @cached_property
    def _lags(self) -> set[Lag]:
        return {lag for _, lag in self.form.times if lag is not None}

    @cached_property
    def _stops(self) -> tuple[Real, Real]:
        """The values beyond which one number makes a delay negative, whatever the others are."""
        form = self.form
        floor, ceiling = np.full(len(form.nominal), -np.inf), np.full(len(form.nominal), np.inf)
        for lag, (i, p) in product(self._lags, enumerate(form.parameters)):
            powers = {sum(symbol.name == p.name for symbol in key) for key in lag.num.terms}
            is_alone = {each.name for each in lag.num.parameters} == {p.name}
            if powers == {1} or (powers == {0, 1} and is_alone):
                at_zero, at_one = (lag.num.span({p.name: (x, x)})[0] for x in (0.0, 1.0))
                if slope := (at_one - at_zero) * lag.den.span({})[0]:
                    stops, nearer = (floor, max) if slope > 0 else (ceiling, min)
                    stops[i] = nearer(stops[i], at_zero / (at_zero - at_one) + 0.0)
        return floor, ceiling


def stability_margin(system: System, tol: float, budget: int | None = None) -> StabilityMargin:
    """Bracket the margin, with at most about `budget` boxes."""
    form = cancelled_poles(UncertainForm.of(system)).dynamics
    if not (form.high > form.low).any():
        raise InputError(
            "system: expected one with uncertain numbers, found none that has a range. Make them "
            "with uncertain(name, nominal, range), or use margins for a loop's gain and phase"
        )
    growth = Growth(form, form.nominal - form.low, form.high - form.nominal)
    return bracket_margin(growth, tol, Budget.of(form, budget))


def bracket_margin(growth: Growth, tol: float, budget: Budget) -> StabilityMargin:
    """Bracket the factor at which these boxes first hold an unstable member."""
    form = growth.form
    if is_unstable(verdict := verdict_on(form, form.nominal)):
        note = f"the nominal member is {verdict}"
        return replace(_result(growth, 0.0, form.nominal, tol, ""), notes=(note,))

    lower, upper, nearest = 0.0, np.inf, None
    trial, doubt, failures = min(1.0, growth.reach), "", 0
    for _ in range(_MOST_TRIALS):
        try:
            reason = _doubt(growth, trial, budget, look_further=nearest is None)
        except UnstableMember as found:
            nearest = _edge(form, found.member, _EDGE_TOL * tol)
            upper = growth.factor(nearest)
            trial = min(trial, upper / (1 + tol / 2)) if lower < upper else lower
        else:
            if reason:
                doubt, failures = reason, failures + 1
                trial /= 1 + min(max(tol, _EDGE_TOL) * _RETREAT**failures, _GROWTH)
            else:
                lower = trial
                trial = min(upper / (1 + tol / 2), _GROWTH * lower, growth.reach)
                trial = lower if failures else trial
        if trial <= lower or upper < NO_MARGIN or failures > _MOST_FAILURES:
            break
    return _result(growth, lower, nearest, tol, doubt)


def _doubt(growth: Growth, factor: float, budget: Budget, look_further: bool) -> str:
    """Try to prove one box stable. If that fails, the corners of larger ones may still tell."""
    box, share = growth.box(factor), Budget(budget.left // _SHARE)
    check_members(box, corners(box))
    budget.left -= share.left
    try:
        doubt = doubt_about_stability(box, share)
    finally:
        budget.left += share.left
    while doubt and look_further and factor < growth.reach:
        box = growth.box(factor := min(_GROWTH * factor, growth.reach))
        check_members(box, corners(box))
    return doubt


def _edge(form: UncertainForm, unstable: Real, tol: float) -> Real:
    """Return a member that is only just unstable, between the nominal one and this."""
    inside, outside, member = 0.0, 1.0, unstable
    while outside - inside > tol * outside and outside > NO_MARGIN**2:
        middle = (inside + outside) / 2
        trial = form.nominal + middle * (unstable - form.nominal)
        if is_unstable(verdict_on(form, trial)):
            outside, member = middle, trial
        else:
            inside = middle
    return member


def _result(
    growth: Growth, lower: float, nearest: Real | None, tol: float, doubt: str
) -> StabilityMargin:
    form, box = growth.form, growth.box(lower)
    ranges = {p.name: (p.low, p.high) for p in box.parameters}
    if nearest is not None:
        upper, notes = growth.factor(nearest), []
        closed = upper <= lower * (1 + tol) or upper < NO_MARGIN
    else:
        upper, closed = np.inf, lower == growth.reach
        notes = [f"no unstable member was found up to the factor {growth.reach:.6g}"]
        if growth.reach < REACH:
            notes[0] += ", beyond which a delay may be negative or infinite"
        widest = growth.box(_GROWTH * lower)
        if closed and box.parameters == widest.parameters:
            lower, notes = np.inf, []
    if not closed:
        cause = doubt or "ever nearer unstable members were found"
        notes.append(f"stability is proved only up to the factor {lower:.6g}: {cause}")
    at = None if nearest is None else form.named(nearest)
    return StabilityMargin(upper, lower, upper, at, ranges, closed, tuple(notes))
