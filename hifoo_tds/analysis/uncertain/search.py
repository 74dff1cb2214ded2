"""Search a box for its worst member, without bounds."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Complex, Real
from ...model.errors import InputError
from ..bounds.cancellation import check_cancelled
from ..bounds.climb import climb
from ..bounds.difference import phase_grid
from .form import UncertainForm
from .instability import check_members, pushed_roots, suspects
from .regions import Line, Tail
from .stability import corners
from .weights import cancelled_poles

Band = tuple[float, float]

_INSIDE = 6  # Random members to try, besides the corners.
_A_DECADE, _MOST_FREQUENCIES = 8, 120  # The grid only has to find the hills.
_BEYOND = 10  # It reaches so far past the slowest and the fastest rate.
_MOST_PHASES = 64
_MOST_POLES = 12  # Of each member, the least damped.
_CLIMBED = 4  # The highest hills.
_NEAR_TOP = 0.7  # A sample under this share of the highest is not worth a climb.
_WIDTH = (
    0.1  # Over which the gain is roughly quadratic, in radians or in the frequency's logarithm.
)
_NUDGE = 0.999  # A climb cannot start at the very end of a range, where the sine is level.
_SAME = 1e-12  # Gains this close, relatively, are equal.
_LEAST_STEP = 1 / 64  # Of the compass search, in half-widths of a range.


class Peak(NamedTuple):
    """A gain that is reached, and its point of the `Tail` if the frequency is inf."""

    gain: float
    frequency: float
    member: Real
    phases: Real


class PeakSearch:
    """Keeps the `best` peak that has been found in a band."""

    def __init__(self, form: UncertainForm, band: Band) -> None:
        self.form, self.band = form, band
        self.line, self.tail = Line(form), Tail(form)
        self.poles = cancelled_poles(form)
        self.best = Peak(0.0, band[0], form.members([{}])[0], np.zeros(0))

    @property
    def lower(self) -> float:
        """The best gain, less its rounding error."""
        gain, frequency, member, phases = self.best
        region: Line | Tail = self.tail if frequency == np.inf else self.line
        point = np.concatenate([[0.0 if frequency == np.inf else frequency], member, phases])[None]
        return float(np.fmax(gain - region.enclose(point, 0 * point).noise[0], 0.0))

    def explore(self, starts: Real, inside: int | None = None) -> None:
        """Sample the box and climb its hills. Raises `UnstableMember` if one is met."""
        form, dynamics = self.form, self.poles.dynamics
        members = sample(form, starts, _INSIDE if inside is None else inside)
        guesses, owners = _rough_roots(dynamics, members)
        grid = _paired(self._grid[:, None], members)
        heights = self._gains(grid).reshape(len(members), -1)
        padded = np.pad(heights, ((0, 0), (1, 1)))
        hills = grid[((heights >= padded[:, :-2]) & (heights > padded[:, 2:])).ravel()]
        hills = hills[np.argsort(-self._gains(hills))[: 2 * len(members)]]

        seeds = np.append(guesses, 1j * hills[:, 0]), np.vstack([owners, hills[:, 1:]])
        roots, pushed = pushed_roots(dynamics, *seeds)
        # The random members are left to the roots, which are far cheaper than a count.
        counted = sample(form, starts, 0)
        check_members(dynamics, np.vstack([suspects(dynamics, roots, pushed), counted]))

        resonances = np.column_stack(
            [abs(np.append(guesses, roots).imag), np.vstack([owners, pushed])]
        )
        self.climb(np.vstack([hills, resonances]), roots)
        if self.band[1] == np.inf:
            phases = phase_grid(self.tail.phases, _MOST_PHASES)[0]
            points = _paired(phases, members)
            values, phases = points[:, phases.shape[1] :], points[:, : phases.shape[1]]
            self.climb_limit(np.column_stack([np.zeros(len(points)), values, phases]))

    def try_points(self, points: Real) -> float:
        """Keep the best of these points of the `Line`, and return its gain over the best before."""
        if not len(points):
            return 0.0
        points = self._allowed(points)
        gains, before = self.line.gains(points), self.best.gain
        top = points[gains.argmax()]
        self._keep(Peak(float(gains.max()), float(top[0]), top[1:], np.zeros(0)))
        return float(gains.max() / before) if before else np.inf

    def climb(self, points: Real, roots: Complex | None = None) -> None:
        """Climb from the highest of these points of the `Line`. A peak near `roots` is sharp."""
        points = self._allowed(points)
        points = points[_highest(self.line.gains(points))]
        self.try_points(points)
        ends = self.poles.avoided(np.array(self.band))
        if len(free := points[~np.isin(points[:, 0], ends)]):
            widths = np.full(len(free), _WIDTH)
            if roots is not None and len(roots):
                distances = abs(1j * free[:, :1] - (roots.real + 1j * abs(roots.imag))).min(axis=1)
                widths = np.minimum(widths, distances / free[:, 0] / 2)

            def gain(members: Real, logarithms: Real) -> Real:
                return self._gains(np.hstack([np.exp(logarithms), members]))

            members, logarithms = self._climbed(gain, free[:, 1:], np.log(free[:, :1]), widths)
            tops = self._allowed(np.hstack([np.exp(logarithms), members]))
            self.try_points(tops)
            points = np.vstack([points, tops])
        for end in np.intersect1d(ends, points[:, 0]):
            self._climb_at(end, points[points[:, 0] == end, 1:])

    def climb_limit(self, points: Real) -> None:
        """Climb from the highest of these points of the `Tail`, at infinite frequency."""
        first = 1 + len(self.form.parameters)

        def gain(members: Real, phases: Real) -> Real:
            return self.tail.gains(np.column_stack([np.zeros(len(members)), members, phases]))

        gains = gain(points[:, 1:first], points[:, first:])
        if gains.max(initial=0.0) > _NEAR_TOP * self.best.gain:
            points = points[_highest(gains)]
            widths = np.full(len(points), _WIDTH)
            members, phases = self._climbed(gain, points[:, 1:first], points[:, first:], widths)
            top = (gains := gain(members, phases)).argmax()
            self._keep(Peak(float(gains[top]), np.inf, members[top], phases[top]))

    def _climb_at(self, frequency: float, members: Real) -> None:
        def gain(members: Real, _: Real) -> Real:
            return self._gains(_paired(np.array([[frequency]]), members))

        tops = self._climbed(gain, members, members[:, :0], np.full(len(members), _WIDTH))[0]
        self.try_points(_paired(np.array([[frequency]]), tops))

    def _climbed(
        self, gain: Callable[[Real, Real], Real], members: Real, others: Real, widths: Real
    ) -> tuple[Real, Real]:
        """Maximise over the members and further free coordinates. Sines keep to the box."""
        form, axes = self.form, members.shape[1]
        if not axes + others.shape[1]:
            return members, others

        def height(x: Real) -> Real:
            check_cancelled()
            return gain(form.placed(np.sin(x[:, :axes])), x[:, axes:])

        starts = np.hstack([np.arcsin(_NUDGE * form.places(members)), others])
        tops = climb(height, starts, widths)[0]
        places = np.sin(tops[:, :axes])
        at_ends = np.where(abs(places) > 2 * _NUDGE - 1, np.sign(places), places)
        found = np.vstack([form.placed(at_ends), members, form.placed(places)])
        return found, np.vstack([tops[:, axes:], others, tops[:, axes:]])

    def _keep(self, peak: Peak) -> None:
        # A finite frequency that only matches the limit is on its way there.
        margin = -_SAME if peak.frequency == np.inf and self.best.frequency else _SAME
        if peak.gain > self.best.gain * (1 + margin):
            self.best = peak

    def _gains(self, points: Real) -> Real:
        return self.line.gains(self._allowed(points))

    def _allowed(self, points: Real) -> Real:
        frequencies = self.poles.avoided(np.clip(points[:, 0], *self.band))
        return np.column_stack([frequencies, self.form.placed(self.form.places(points[:, 1:]))])

    @cached_property
    def _grid(self) -> Real:
        (low, high), (slowest, fastest) = self.band, self.form.rates
        first = max(low, min(slowest, high or np.inf) / _BEYOND)
        last = max(first, min(high, _BEYOND * max(fastest, first)))
        count = min(_MOST_FREQUENCIES, 2 + int(_A_DECADE * np.log10(last / first)))
        ends = [end for end in self.band if end < np.inf]
        return np.unique(np.clip(np.append(np.geomspace(first, last, count), ends), low, high))


def sample(form: UncertainForm, starts: Real, inside: int) -> Real:
    """Return the `starts`, the nominal member, corners, and so many members from inside the box."""
    places = np.random.default_rng(1).uniform(-1, 1, (inside, len(form.parameters)))
    members = np.vstack([starts, form.members([{}]), corners(form), form.placed(places)])
    return members[np.sort(np.unique(members, axis=0, return_index=True)[1])]


def compass_search(
    form: UncertainForm, function: Callable[[Real], float], starts: Real, budget: int
) -> tuple[float, Real]:
    """Maximise a dear function of the member: on a sample, and then by steps along each range.

    The sample is always tried in full. The steps take at most `budget` more values.
    """
    known: dict[tuple[float, ...], float] = {}

    def value(member: Real) -> float:
        if (key := tuple(member)) not in known:
            check_cancelled()
            known[key] = -np.inf if np.isnan(found := function(member)) else float(found)
        return known[key]

    members = sample(form, starts, len(form.parameters))
    best = next((member for member in members if value(member) == np.inf), None)
    best = max(members, key=value) if best is None else best
    step, budget = 0.5, budget + len(known)
    directions = np.vstack([unit := np.eye(len(best)), -unit])
    while step >= _LEAST_STEP and value(best) < np.inf:
        places = form.places(best)
        for direction in directions[directions @ places < 1]:
            moved = form.placed(np.clip(places + step * direction, -1, 1))
            trial = np.where(direction, moved, best)
            if len(known) < budget and value(trial) > value(best):
                best = trial
                break
        else:
            step /= 2
    return value(best), best


def _rough_roots(form: UncertainForm, members: Real) -> tuple[Complex, Real]:
    """Return the poles that members have without their delayed terms, or without their delays."""
    roots, owners = [np.zeros(0, complex)], [members[:0]]
    for member in members:
        with suppress(InputError):
            A = (own := form.member(member)).terms[:, : own.nd, : own.nd]
            poles = np.unique(np.linalg.eigvals(np.array([A[0], A.sum(axis=0)])))
            poles = poles[poles.imag >= 0]
            roots.append(poles := poles[np.argsort(abs(np.angle(poles)))[:_MOST_POLES]])
            owners.append(np.tile(member, (len(poles), 1)))
    return np.concatenate(roots), np.vstack(owners)


def _paired(first: Real, members: Real) -> Real:
    """Return each row of `first` with each member, one member after another."""
    return np.hstack([np.tile(first, (len(members), 1)), members.repeat(len(first), axis=0)])


def _highest(gains: Real) -> np.ndarray:
    """Choose a few of the highest samples, and only one of any that are equal."""
    distinct = np.unique(-gains, return_index=True)[1][:_CLIMBED]
    return distinct[gains[distinct] >= _NEAR_TOP * gains.max(initial=0.0)]
