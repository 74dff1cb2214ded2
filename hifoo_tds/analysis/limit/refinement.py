"""Choose motions, round by round, until the level that they prove settles.

The candidates start on a few rays and at the mirror images of the plant's poles and zeros. Those
that promise most are taken, and their neighbours become candidates. No choice made here can make
the level wrong. The constants were set on the plants of benchmarks/test_limit.py.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Complex
from . import points
from .equations import FACTOR_WORK, MOST_WORK
from .motions import Bases, Motions, Side
from .pick import Group, Solution, count, solve
from .ranking import gains
from .window import Window

_PATIENCE, _SETTLED = 3, 5e-5  # A level has settled if so many rounds raise it by this share,
_SETTLED_BELOW = 1e-3  # or by this, while it is under one that is known already.
_PICKS, _GROWTH = 6, 0.1  # Points for a side in a round: so many, or this share of its motions.
_WORTH = 0.01  # The least gain of a pick, beside the best one of its round.
_APART = 0.6  # The least distance between the picks of a round.
_FIRST_GAIN, _LEAST_GAIN = 0.1, 1e-6  # What is expected of a candidate at first, and at least.
_FIRST_RAY = 0.6, 1.5  # The damping ratio and the points in a decade, for the first motions,
_RAYS = (1.0, 4), (0.6, 4), (0.2, 4)  # and for the first candidates.

_MOST_MOTIONS, _MOST_ROUNDS = 500, 40
_AMPLE = 10  # With fewer points on a ray, a level can stall for want of candidates.
_ENTRY_WORK = 100  # For the divisions and the memory traffic of an entry of the Pick matrix.


class Refined(NamedTuple):
    """A proved level, whether it had ceased to rise, and whether most points had no motions."""

    level: float
    settled: bool
    is_starved: bool


def refine(
    sides: Sequence[Side], special: Sequence[Motions], landmarks: Complex, known: float
) -> Refined:
    """Add motions to the special ones, to improve on a level that is known already."""
    searches = [_Search(*pair, landmarks) for pair in zip(sides, special, strict=True)]
    is_starved = any(search.is_starved for search in searches)
    windows = [Group(side, window) for side in sides if (window := Window.of(side.plant))]
    if sides[0].plant.E.max_delay:  # Between two windows, a neutral term would need derivatives.
        windows = windows[:1]
    levels, expected, settled = [0.0], _FIRST_GAIN, True
    while size := count(groups := windows + [Group(s.side, s.chosen) for s in searches]):
        solution = solve(groups, levels[-1])
        levels.append(max(solution.level, levels[-1]))
        if not solution.g or _has_settled(levels, known):
            break
        work = sum(search.work for search in searches)
        if size > _MOST_MOTIONS or work > MOST_WORK or len(levels) > _MOST_ROUNDS:
            settled = False
            break
        if not (best := _add_motions(searches, groups, solution, expected)):
            break
        expected = max(best, _LEAST_GAIN)
    is_sparing = any(side.equations.affordable < _AMPLE for side in sides)
    return Refined(max(levels[-1], known), settled and not is_sparing, is_starved)


class _Search:
    """One side's chosen motions and its candidates, and the work that they have cost."""

    def __init__(self, side: Side, special: Motions, landmarks: Complex) -> None:
        self.side, self.work = side, 0.0
        most = side.equations.affordable
        self.pool = side.at(points.ray(landmarks, *_FIRST_RAY, most))
        self.chosen = Motions.joined([special, self.pool.strongest(side.z)])
        images = points.mirrored(landmarks[np.argsort(abs(landmarks))])
        rays = [points.ray(landmarks, *ray, most) for ray in _RAYS]
        tried = self._offer(np.concatenate([points.new_among(images, self.pool.s, most), *rays]))
        self.is_starved = bool(side.equations.free) and 2 * len(self.pool.s) < tried

    def take(self, ranked: np.ndarray, directions: Complex) -> None:
        """Choose the first of these candidates that lie apart, and offer their neighbours."""
        most = max(_PICKS, int(_GROWTH * len(self.chosen.counts)))
        picks = ranked[points.spread(self.pool.s[ranked], _APART, most)]
        self.chosen = Motions.joined([self.chosen, self.pool.combined(picks, directions[picks])])
        self._offer(points.neighbours(self.pool.s[picks])[: 2 * self.side.equations.affordable])

    def charge_round(self, groups: Sequence[Group]) -> None:
        """Count the work of solving for these motions, and of ranking the candidates."""
        candidates, free, width = self.pool.values.shape
        terms, size = sum(group.motions.counts.sum() for group in groups), count(groups)
        entries = terms * (width + _ENTRY_WORK) * (1 + len(self.side.plant.system.delays))
        self.work += candidates * free * (entries + 2 * size**2 + 4 * FACTOR_WORK * free**2)
        self.work += FACTOR_WORK * size**3 + terms * entries

    def _offer(self, s: Complex) -> int:
        s = points.new_among(s, self.pool.s, len(s))
        self.pool = Bases._make(map(np.concatenate, zip(self.pool, self.side.at(s), strict=True)))
        self.work += len(s) * self.side.equations.work
        return len(s)


def _add_motions(
    searches: Sequence[_Search], groups: Sequence[Group], solution: Solution, expected: float
) -> float:
    """Take the best candidates, and return the highest gain that one of them promised."""
    rated = [gains(groups, solution, search.side, search.pool, expected) for search in searches]
    best = max(promised.max(initial=0.0) for promised, _ in rated)
    for search, (promised, directions) in zip(searches, rated, strict=True):
        search.charge_round(groups)
        ranked = np.argsort(-promised)
        search.take(ranked[promised[ranked] >= _WORTH * best], directions)
    return float(best)


def _has_settled(levels: Sequence[float], known: float) -> bool:
    share = _SETTLED_BELOW if levels[-1] < known else _SETTLED
    return len(levels) > _PATIENCE and levels[-1] <= levels[-1 - _PATIENCE] * (1 + share)
