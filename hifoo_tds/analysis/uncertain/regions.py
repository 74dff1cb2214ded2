"""The sets that boxes cover: a line in the complex plane, and the highest frequencies.

A point's first coordinate says where on the line it is, and the member's values follow.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...kernels.jit import Complex, Index, Real
from ...model.connect.paths import Mask, closure, reached
from ..bounds.difference import free_phases
from ..forms.limits import TINY
from .enclosure import Enclosure, Factors, enclose
from .form import UncertainForm
from .jets import Jet
from .stacks import gains


@dataclass(frozen=True, eq=False)
class Line:
    """The points ``s = origin + direction x``. By default, x is the frequency."""

    form: UncertainForm
    origin: complex = 0j
    direction: complex = 1j

    @cached_property
    def terms(self) -> Real:
        """The form's terms, and last the one that s multiplies."""
        return np.concatenate([self.form.terms, _minus_e(self.form)])

    def factors(self, s: Complex, members: Real) -> Complex:
        """Return the factors of the `terms`, for pairs of any complex point and a member."""
        return np.hstack([self.form.factors(s, members), s[:, None]])

    def gains(self, points: Real) -> Real:
        """Return the gain at each point."""
        s = self.origin + self.direction * points[:, 0]
        return gains(self.terms, self.form.n, self.factors(s, points[:, 1:]))

    @np.errstate(all="ignore")
    def enclose(self, centres: Real, radii: Real, shear: Real | float = 0.0) -> Enclosure:
        """Bound the gain on boxes."""
        form, box = self.form, Jet.coordinates(centres, radii, shear)
        x, values = box.columns([0]), box.columns(np.s_[1:])
        s, zero = x * self.direction + self.origin, x * 0.0
        times = form.delay_jets(values, zero)
        exponents = s * times * -1.0
        leftmost = s.value.real - abs(s.slopes.real).sum(axis=2)
        largest = np.where(leftmost < 0, np.exp(-leftmost * (times.value + times.reach)), 1.0)
        numbers = form.multiplier_jets(values, zero)
        turns, arcs = _turns(exponents, largest)
        jet = numbers * turns.columns(form.timing)
        radii = np.hstack([_radii(numbers, arcs[:, form.timing], largest[:, form.timing]), s.reach])
        shares = np.pad(_shares(exponents)[:, form.timing], ((0, 0), (0, 1), (0, 0)))
        return enclose(self.terms, form.n, Factors(Jet.joined(jet, s), shares, radii))


@dataclass(frozen=True, eq=False)
class Tail:
    """The frequencies ``1 / x``, with the phases of the delays set free. It includes x = 0.

    The differential equations are divided by s. The phases that still matter at infinite frequency
    are further coordinates, and each of the other delays is known only to lie in the unit disc.
    If `all_phases` are followed, the bounds close at far lower frequencies.
    """

    form: UncertainForm
    all_phases: bool = False

    @cached_property
    def terms(self) -> Real:
        """The rows that 1 / s multiplies, then the others, and last the constant that s leaves."""
        terms = self.form.terms
        is_differential = np.arange(terms.shape[1])[:, None] < self.form.nd
        parts = terms * is_differential, terms * ~is_differential, _minus_e(self.form)
        return np.concatenate(parts)

    @property
    def phases(self) -> int:
        """How many of the coordinates are phases."""
        return len(self._rates)

    @cached_property
    def _rates(self) -> Real:
        """For each of those, how it turns the followed times."""
        if not self.all_phases:
            return np.eye(len(self._followed))
        # Delays in series act only by their sum, and one delay can be a part of several times.
        form, times = self.form, self.form.times
        parts = dict.fromkeys(part for time in times for part in time if part)
        summands = np.array([[part in time for time in times] for part in parts], float)
        pattern = np.array([form.terms[form.timing == k].any(axis=0) for k in range(len(times))])
        pattern[0] |= _minus_e(form)[0] != 0
        return free_phases(pattern, summands)[:, 1:]

    @cached_property
    def _followed(self) -> Index:
        """The places of all the times, or else of those in a loop or a path without dynamics."""
        form, n = self.form, self.form.n - self.form.nd
        if self.all_phases:
            return np.arange(1, len(form.times))
        entries = form.terms[:, form.nd :, form.nd :] != 0
        links = entries.any(axis=0)
        driven = np.append(reached(links[:n, :n], links[:n, n:]), [True] * (links.shape[1] - n))
        seen = np.append(reached(links[:n, :n].T, links[n:, :n].T), [True] * (len(links) - n))
        matters = np.outer(seen, driven) > 0
        matters[:n, :n] |= closure(links[:n, :n]).T
        return np.setdiff1d(form.timing[(entries & matters).any(axis=(1, 2))], [0])

    def gains(self, points: Real) -> Real:
        """Return the gain at each point, with the delays that have no coordinate taken as 0."""
        form, first = self.form, 1 + len(self.form.parameters)
        turns = np.zeros((len(points), len(form.times)), complex)
        turns[:, 0], turns[:, self._followed] = 1.0, np.exp(-1j * points[:, first:] @ self._rates)
        factors = form.multipliers(points[:, 1:first]) * turns[:, form.timing]
        whole = np.hstack([-1j * points[:, :1] * factors, factors, turns[:, :1]])
        return gains(self.terms, form.n, whole)

    def enclose(self, centres: Real, radii: Real, shear: Real | float = 0.0) -> Enclosure:
        """Bound the gain on boxes."""
        form, first = self.form, 1 + len(self.form.parameters)
        box = Jet.coordinates(centres, radii, shear)
        x, exponents = box.columns([0]), box.columns(np.s_[first:]).sums(self._rates.T) * -1j
        zero = x * 0.0
        disc = Jet(zero.value, zero.slopes, zero.bends, zero.slack + 1.0)
        kinds = np.ones(len(form.times), int)
        kinds[0], kinds[self._followed] = 0, 2 + np.arange(len(self._followed))
        kinds = kinds[form.timing]
        turns, arcs = _turns(exponents, np.ones(1))
        numbers = form.multiplier_jets(box.columns(np.s_[1:first]), zero)
        jet = numbers * Jet.joined(zero + 1.0, disc, turns).columns(kinds)
        whole = _radii(numbers, np.hstack([zero.slack, disc.slack, arcs])[:, kinds], 1.0)
        divided = whole * abs(x.value) + x.reach * (abs(jet.value) + whole)

        shares = np.pad(_shares(exponents), ((0, 0), (2, 0), (0, 0)))[:, kinds]
        by_x = np.eye(radii.shape[1])[0] * (x.reach / (x.value + x.reach + TINY) / 2)[:, :, None]
        factors = Factors(
            Jet.joined(jet * (x * -1j), jet, zero + 1.0).columns(self._used),
            np.concatenate([shares + by_x, shares, 0 * by_x], axis=1)[:, self._used],
            np.hstack([divided, whole, zero.slack])[:, self._used],
        )
        return enclose(self.terms[self._used], form.n, factors)

    @cached_property
    def _used(self) -> Mask:
        used = np.array([term.any() for term in self.terms])
        used[-1] = True  # So that a system of zeros has a term too.
        return used


def _turns(exponents: Jet, largest: Real) -> tuple[Jet, Real]:
    """Return the exponentials, and how far each gets from its centre: no further than its arc."""
    turns = exponents.exp(largest)
    return turns, np.where(turns.value != 0, largest * exponents.reach, largest)


def _radii(numbers: Jet, arcs: Real, largest: Real | float) -> Real:
    """Return how far the products of numbers and exponentials get from their centres."""
    return abs(numbers.value) * arcs + numbers.reach * largest


def _minus_e(form: UncertainForm) -> Real:
    term = np.zeros((1, *form.terms.shape[1:]))
    term[0, range(form.nd), range(form.nd)] = -1.0
    return term


def _shares(exponents: Jet) -> Real:
    """Divide the blame for the slack of delays among the axes that turn them.

    A delay that turns far is a disc. It takes many cuts to change that, so each is worth less.
    """
    turns = abs(exponents.slopes)
    total = turns.sum(axis=2, keepdims=True)
    return turns / (total * np.maximum(total, 1.0) + TINY)
