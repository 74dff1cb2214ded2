"""Find the frequency from which bounds that ignore the delays' lengths are low enough."""

from __future__ import annotations

import numpy as np

from ..forms.limits import MAX_PHASES
from .cover import Budget, Cover
from .form import UncertainForm
from .regions import Tail

# Where no phase matters, the tail begins this far beyond the fastest rate. An octave costs little.
_FAR_BEYOND = 2.0**12
_TRIES, _GROWTH = 20, 4.0  # Starts of the tail, each so many times as high as the last.
_TRY_BOXES, _TRY_FACTOR = 400, 30  # A try may take these boxes, and this many times the limit's.
_WIDE_ARC = 2.0  # Radians. A delay whose range turns it further loses little by turning freely.
_MOST_PHASES = 6
_CHEAP = 50  # After a band that took fewer boxes, the next may be wide.
_WIDE_BAND, _NARROW_BAND = 2.0, 1.25
_BAND_SHARE = 10  # One band may take one part in so many of what is left of the budget.


def tail_start(limit: Cover, level: float) -> tuple[float, float]:
    """Return a frequency, and a bound on the gain beyond it. That is up to `level` if possible.

    `limit` is the cover of the infinite frequency, which shows how much work to expect.
    """
    form, budget = limit.region.form, limit.budget
    tail, fastest = Tail(form), form.rates[1]
    first = _FAR_BEYOND * fastest
    if tail.phases:
        first = _GROWTH / max(form.delays(form.generic[None]).max(), 1 / fastest)
    for start in first * _GROWTH ** np.arange(_TRIES):
        cover = _tried(tail, np.inf, start, level, budget, _TRY_BOXES + _TRY_FACTOR * limit.spent)
        if cover.upper <= level:
            return _extended(form, float(start), cover.upper, level, budget)
        if budget.left <= 0:
            break
    return float(start), cover.upper


def _extended(
    form: UncertainForm, start: float, upper: float, level: float, budget: Budget
) -> tuple[float, float]:
    """Extend the tail downwards with all phases free, if several delays are uncertain.

    Boxes of their lengths must shrink as the frequency rises, and boxes of their phases need not.
    """
    box = {p.name: (p.low, p.high) for p in form.parameters}
    lags = {lag for _, lag in form.times if lag is not None}  # One can be part of several times.
    ranges = sorted(np.ptp(lag.span(box)) for lag in lags)
    tail, ratio = Tail(form, all_phases=True), _WIDE_BAND
    if len(ranges) < 2 or len(form.times) > MAX_PHASES or tail.phases > _MOST_PHASES:
        return start, upper
    while start / ratio * ranges[-2] > _WIDE_ARC:
        cover = _tried(tail, start, start / ratio, level, budget, budget.left // _BAND_SHARE)
        if cover.upper <= level:
            start, upper = start / ratio, max(upper, cover.upper)
        elif ratio == _NARROW_BAND:
            break
        if cover.upper > level or cover.spent > _CHEAP:
            ratio = _NARROW_BAND
    return start, upper


def _tried(tail: Tail, high: float, low: float, level: float, budget: Budget, most: int) -> Cover:
    """Cut boxes between two frequencies, until they are under the level or cannot get there."""
    cover = Cover(tail, np.array([1 / high, 1 / low]), budget)
    while cover.spent < most and cover.cut(level, level):
        if (tail.gains(cover.newest.centres) > level).any():
            break
    return cover
