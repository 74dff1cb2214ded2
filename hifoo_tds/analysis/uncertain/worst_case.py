"""The highest norm over a box of uncertain numbers, and whether all its members are stable.

Each function takes any system, with its tunable blocks at their nominal values. `starts` are dicts
of members to try first. A `band` limits the gain's frequencies, but not those that stability needs.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Real
from ...model.errors import InputError
from ...model.open.system import Open
from ...model.system import System
from ..norms.hinf import check_signals, checked_norm
from .bracket import upper_bound
from .cover import Budget
from .form import UncertainForm
from .instability import UnstableMember, check_members
from .search import Band, PeakSearch, compass_search, sample
from .stability import doubt_about_stability, shown
from .weights import cancelled_poles

Starts = Iterable[Mapping[str, float]]

_ALL = (0.0, np.inf)
_UNBOUNDED_BOXES = 3000  # Where the bracket cannot close, boxes only serve to find a higher peak.
_MEMBER_TOL, _MEMBER_BOXES = 1e-4, 20_000  # For the worst member's own norm.
_COMPASS_VALUES = 20  # For each uncertain number.


@dataclass(frozen=True, eq=False, repr=False)
class WorstCase:
    """The highest H-infinity norm over a box, with ``lower <= true worst case <= upper``.

    Attributes
    ----------
    value : float
        The norm of the worst member found. It is inf if that member is not stable.
    lower, upper : float
    at : dict
        That member's values, by name.
    frequency : float
        Where its norm is reached: inf at the high-frequency limit, NaN if it is not stable.
    closed : bool
        Whether the bounds agree to the tolerance. If not, `notes` says why.
    stable : bool or None
        True if all members are proved stable, False if the one in `at` is not, and otherwise None.
    notes : tuple of str
    """

    value: float
    lower: float
    upper: float
    at: dict[str, float] = field(default_factory=dict)
    frequency: float = np.nan
    closed: bool = False
    stable: bool | None = None
    notes: tuple[str, ...] = ()

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        lines = [f"Worst-case H-infinity norm {self.value:.6g}"]
        if not np.isnan(self.frequency):
            lines[0] += (
                f" in [{self.lower:.6g}, {self.upper:.6g}], at frequency {self.frequency:.6g}"
            )
        if self.at:
            lines.append("  for " + ", ".join(f"{k} = {value:.6g}" for k, value in self.at.items()))
        return "\n".join([*lines, *(f"  note: {note}" for note in self.notes)])


class RobustStability(NamedTuple):
    """True, False or None as in `WorstCase`; the member that is not stable; and the reason."""

    stable: bool | None
    at: dict[str, float] | None
    reason: str


def search_worst(
    system: System, starts: Starts = (), *, band: Band | None = None, budget: int | None = None
) -> WorstCase:
    """Search quickly, with no upper bound. `budget` is the number of random members to try."""
    check_signals(system)
    search = PeakSearch(form := UncertainForm.of(system), band or _ALL)
    try:
        search.explore(form.members(starts), budget)
    except UnstableMember as found:
        return _unstable(form, found)
    return _result(search, np.inf, 0.0, None, [])


def bracket_worst(
    system: System,
    starts: Starts = (),
    *,
    tol: float = 0.01,
    band: Band | None = None,
    budget: int | None = None,
    sharpen: bool = True,
) -> WorstCase:
    """Bracket the worst case, with at most about `budget` boxes.

    Without `sharpen` it is quicker, and the value may be as far from the truth as the bounds are.
    """
    check_signals(system)
    search = PeakSearch(form := UncertainForm.of(system), band or _ALL)
    boxes, dynamics = Budget.of(form, budget), search.poles.dynamics
    try:
        search.explore(form.members(starts))
        doubt = doubt_about_stability(dynamics, boxes)
        if doubt or not search.lower:
            boxes = Budget(min(_UNBOUNDED_BOXES, Budget.of(form, budget).left))
        upper = upper_bound(search, tol, boxes, sharpen)
        if doubt:
            check_members(dynamics, search.best.member[None])
    except UnstableMember as found:
        return _unstable(form, found)
    if doubt or upper > search.best.gain * (1 + tol):
        _try_whole_member(search)

    notes = []
    if search.poles.frequencies.size:
        where = ", ".join(f"{w:.6g}" for w in search.poles.frequencies)
        notes.append(f"the poles on the axis at frequency {where} cancel, and count as a weight's")
    if doubt:
        notes.append(f"the worst case is not bounded, since stability is not proved: {doubt}")
        return _result(search, np.inf, tol, None, notes)
    if not (worst := _result(search, upper, tol, True, notes)).closed:
        fault = "is not bounded" if upper == np.inf else f"is not bounded to within {tol:g}"
        is_spent = boxes.left <= 1 and worst.lower
        cause = (
            "the budget ran out" if is_spent else "rounding errors are too large beside the gain"
        )
        worst = _result(search, upper, tol, True, [*notes, f"the worst case {fault}: {cause}"])
    return worst


def robust_stability(
    system: System, starts: Starts = (), *, budget: int | None = None
) -> RobustStability:
    """Prove all members stable with at most about `budget` boxes, or find one that is not."""
    form = cancelled_poles(UncertainForm.of(system)).dynamics
    try:
        check_members(form, sample(form, form.members(starts), 0))
        doubt = doubt_about_stability(form, Budget.of(form, budget))
    except UnstableMember as found:
        return RobustStability(False, form.named(found.member), str(found.verdict))
    return RobustStability(None if doubt else True, None, doubt or "every member is stable")


def search_maximum(
    system: System,
    function: Callable[[System], float],
    starts: Starts = (),
    *,
    budget: int | None = None,
) -> tuple[float, dict[str, float]]:
    """Return the highest value found of a function of the member, and where. It ends at an inf.

    After the starts and the corners, the function is called at most `budget` more times.
    """
    form = UncertainForm.of(system)

    def value(values: Real) -> float:
        try:
            member = system.at(form.named(values)) if isinstance(system, Open) else system
        except InputError:  # An ill-posed member has no value.
            return np.nan
        return function(member)

    budget = _COMPASS_VALUES * len(form.parameters) if budget is None else budget
    highest, member = compass_search(form, value, form.members(starts), budget)
    return highest, form.named(member)


def _try_whole_member(search: PeakSearch) -> None:
    """Sweep the worst member alone, since an open bracket may have missed its highest peak."""
    member = search.best.member
    with suppress(InputError):
        if not search.poles.frequencies.size:
            own = search.form.member(member)
            norm = checked_norm(own, None, _MEMBER_TOL, np.zeros(0), budget=_MEMBER_BOXES)
            search.climb(np.append(norm.peak_frequency, member)[None])


def _result(
    search: PeakSearch, upper: float, tol: float, stable: bool | None, notes: list[str]
) -> WorstCase:
    form, (value, frequency, member, phases) = search.form, search.best
    if phases.size:
        # The delays' lengths do not matter here, as long as none is zero or equals another.
        member = np.where(np.isin(np.arange(len(member)), form.changes), member, form.generic)
    lower, upper = search.lower, max(upper, value)
    closed, frequency = upper <= lower * (1 + tol), search.poles.nearest(frequency)
    return WorstCase(value, lower, upper, form.named(member), frequency, closed, stable, (*notes,))


def _unstable(form: UncertainForm, found: UnstableMember) -> WorstCase:
    member = f"the member with {shown(form, found.member)}" if form.parameters else "the system"
    sure, note = found.is_certain, f"{member} is {found.verdict}"
    lower = np.inf if sure else 0.0
    return WorstCase(np.inf, lower, np.inf, form.named(found.member), np.nan, sure, False, (note,))
