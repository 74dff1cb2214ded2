"""An upper bound on the gain of all members, at all frequencies of a band."""

from __future__ import annotations

import numpy as np

from ...kernels.jit import Real
from .cover import Boxes, Budget, Cover, octaves
from .regions import Tail
from .search import PeakSearch
from .tail import tail_start

SHARP = 1e-3  # The value is meant to be this accurate, relatively, however wide the bracket is.

_INSIDE = 0.95  # Of a tolerance, which leaves room for rounding in the lower bound.
_TRIED = 16  # The most promising boxes of a round, whose best corners and centres are evaluated.
# Once a bracket is closed, sharpening may take these boxes, and this many times as many as it did.
_SPARE_BOXES, _SPARE_FACTOR = 2000, 1
_LIMIT_SHARE = 4  # The limit at infinite frequency may take one part in so many of the budget.


def upper_bound(search: PeakSearch, tol: float, budget: Budget, sharpen: bool) -> float:
    """Bound the gain to within `tol` of the best peak of `search`, which improves on the way.

    With `sharpen`, some more work then goes into ruling out peaks that are only a little higher.
    """
    form, (low, high), tol = search.form, search.band, _INSIDE * tol
    fine = min(tol, _INSIDE * SHARP) if sharpen else tol
    beyond = 0.0
    if high == np.inf:
        high, beyond = _tail(search, tol, fine, budget)
    pieces = search.poles.pieces(low, max(low, high))
    covers = [Cover(search.line, octaves(form, *piece), budget) for piece in pieces]
    sides = search.poles.sides(form, *search.band)
    covers += [Cover(side, np.array([1.0, 3.0]), budget) for side in sides]

    for cover in covers:
        _tighten(search, cover, tol, fine, np.inf)
    for cover in covers[: len(pieces)]:
        if sharpen:
            _tighten(search, cover, fine, fine, _SPARE_BOXES + (1 + _SPARE_FACTOR) * cover.spent)
        best = np.append(search.best.frequency, search.best.member)
        points = np.vstack([best[None][: int(best[0] < np.inf)], _promising(cover.boxes)])
        if sharpen and len(points):
            search.climb(points)
    return max(beyond, *(cover.upper for cover in covers))


def _tail(search: PeakSearch, tol: float, fine: float, budget: Budget) -> tuple[float, float]:
    """Return the frequency at which the sweep may end, and a bound beyond it."""
    # Where the gain keeps oscillating, every further octave is dear. So it gets more room.
    tol = tol if search.tail.phases else fine
    limit = Cover(search.tail, np.zeros(2), budget)
    _tighten(search, limit, tol / 2, tol / 2, budget.left / _LIMIT_SHARE)
    if limit.upper == np.inf:
        return search.form.rates[1], np.inf
    return tail_start(limit, max(search.best.gain * (1 + tol), limit.upper * (1 + tol / 4)))


def _tighten(search: PeakSearch, cover: Cover, tol: float, fine: float, most: float) -> None:
    """Cut boxes until their bounds are within `tol` of the best peak, and seek higher peaks."""
    while True:
        points = _promising(cover.newest)
        if isinstance(cover.region, Tail):
            if len(points) and cover.region.gains(points).max() > search.best.gain * (1 + fine / 4):
                search.climb_limit(points)
        elif cover.region is search.line and search.try_points(points) > 1 + tol / 2:
            search.climb(points)
        best = search.best.gain
        if cover.spent >= most or not cover.cut(best * (1 + tol), best * (1 + fine)):
            return


def _promising(boxes: Boxes) -> Real:
    """Return the points of these boxes at which the gain may well be highest."""
    with np.errstate(invalid="ignore"):
        # An estimate is as uncertain as the bound is loose.
        sure = np.nan_to_num(2 * boxes.estimate - boxes.upper, nan=-np.inf, neginf=-np.inf)
    picks = (np.argsort(-key)[: _TRIED // 2] for key in (sure, np.nan_to_num(boxes.estimate)))
    chosen = boxes.chosen(np.union1d(*picks))
    return np.vstack([chosen.tops, chosen.centres])
