"""Global maximisation of a gain by branch and bound, on intervals or on boxes of phases."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.bounds import enclosure
from ...kernels.jit import Complex, Index, Real
from ..forms.condensed import LEAST_STATES, CondensedForm
from ..forms.limits import batch_size, box_budget, can_sweep, check_sweep_size, condensed_budget
from ..forms.semi_explicit import SemiExplicitForm
from .cancellation import check_cancelled
from .modal import enclose_condensed

RESOLUTION = 1e-15  # A box this narrow beside its centre is a few floating-point numbers wide.
_FIRST_BATCH = 1024  # Boxes between two sortings. It grows, so that sorting stays a small part.
_FAIR_TRIAL = 5000  # Boxes to try before concluding that rounding errors swamp the gain.
_FEW_POINTS = 16  # Dense factorisations, which cost as much as condensing a form.
_NOISE_SHARE = 1 / 8  # Of a bracket's tolerance, which a condensed form's rounding may take.


class Enclosure(NamedTuple):
    """What `kernels.enclosure.enclose` finds, with one entry for each box."""

    gain: Real
    upper: Real
    noise: Real
    phase: Real
    doubt: Real
    spread: Real
    det_noise: Real
    slope_real: Real
    slope_imag: Real

    @property
    def reliable(self) -> np.ndarray:
        """Where the gain is finite, and the allowance for its rounding error can be trusted."""
        return np.isfinite(self.gain) & (self.det_noise < enclosure.MAX_DET_NOISE)

    @property
    def lower(self) -> float:
        """The highest gain that is certainly reached."""
        sure = self.reliable
        return float((self.gain[sure] - self.noise[sure]).max(initial=0.0))


@dataclass
class _Tally:
    """The highest certain gain that a family has found, and the boxes that it has done again."""

    level: float = 0.0
    redone: int = 0


@dataclass(frozen=True, eq=False)
class Family:
    """A system whose k-th term has the factor ``exp(-z . rates[:, k])``.

    A large one is bounded in condensed form. Where that rounds too much for the determinant, or
    for the highest gains to be known to `tol`, the box is done again with the dense matrices.
    """

    form: SemiExplicitForm
    rates: Real
    tol: float = field(default=1e-6, kw_only=True)
    is_dense: bool = field(default=False, kw_only=True)  # Never use the condensed form.
    _tally: _Tally = field(default_factory=_Tally, kw_only=True, repr=False)

    first_pieces: ClassVar = 1  # Of each octave, at the start of a sweep.
    # The fewest and the most pieces of one box at a time. The number wanted is only an estimate.
    fewest_pieces: ClassVar = 2
    most_pieces: ClassVar = 8

    def __post_init__(self) -> None:
        if not can_sweep(*self._size) and self.form.condensed is None:
            check_sweep_size(*self._size)

    @classmethod
    def along_s(cls, form: SemiExplicitForm, tol: float = 1e-6) -> Family:
        """The system itself, with z = s."""
        return cls(form, form.delays[None], tol=tol)

    @property
    def budget(self) -> int:
        """How many boxes one sweep may try."""
        if (small := self.condensed(_FEW_POINTS)) is None:
            return box_budget(*self._size)
        own = condensed_budget(len(small.poles), max(small.border.shape), len(small.delayed))
        return max(own, box_budget(*self._size))

    @property
    def _size(self) -> tuple[int, int]:
        return max(self.form.terms.shape[1:]), len(self.form.delays)

    def densely(self) -> Family | None:
        """Return the family on the dense matrices, if that is another way and can be afforded."""
        is_other = self.condensed(_FEW_POINTS) is not None and can_sweep(*self._size)
        return Family(self.form, self.rates, tol=self.tol, is_dense=True) if is_other else None

    def condensed(self, boxes: int) -> CondensedForm | None:
        """Return the condensed form, if there is one and it pays for this many boxes."""
        if self.is_dense or self.form.nd < LEAST_STATES:
            return None
        # With delays, a whole sweep is bound to follow.
        pays = boxes > _FEW_POINTS or self.form.max_delay or not can_sweep(*self._size)
        return self.form.condensed if pays else None

    def enclose(self, points: ArrayLike, steps: ArrayLike | None = None) -> Enclosure:
        """Bound the system on the boxes ``points + [-1, 1] steps``, or evaluate it at `points`."""
        axes = len(self.rates)
        points = np.ascontiguousarray(points, complex).reshape(-1, axes)
        steps = np.zeros_like(points) if steps is None else steps
        steps = np.ascontiguousarray(steps, complex).reshape(-1, axes)
        if (small := self.condensed(len(points))) is None:
            return Enclosure(*self._dense(points, steps))
        rows = enclose_condensed(small, self.form.delays, points[:, 0], steps[:, 0])
        if (rough := self._too_rough(Enclosure(*rows))).size:
            rows[:, rough] = self._dense(points[rough], steps[rough])
        return Enclosure(*rows)

    def _dense(self, points: Complex, steps: Complex) -> Real:
        form, size, parts = self.form, batch_size(*self._size), []
        for i in range(0, max(1, len(points)), size):
            check_cancelled()
            boxes = points[i : i + size], steps[i : i + size], np.zeros((size, 0, 0, 0), complex)
            parts.append(enclosure.enclose(form.terms, self.rates, form.n, form.nd, *boxes))
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def _too_rough(self, found: Enclosure) -> Index:
        """Choose the boxes to do again, as far as the budget of a dense sweep goes."""
        tally = self._tally
        level = tally.level = max(tally.level, found.lower)
        is_high = found.gain + 3 * found.noise >= level
        rough = is_high & (found.noise > _NOISE_SHARE * self.tol * level)
        rough |= ~(found.det_noise < enclosure.MAX_DET_NOISE / 2)
        spare = box_budget(*self._size) - tally.redone if can_sweep(*self._size) else 0
        chosen = np.flatnonzero(rough)[:spare]
        tally.redone += len(chosen)
        return chosen

    def gain(self, angles: Real) -> Real:
        """Return the largest singular value at ``z = j angles``."""
        return self.enclose(1j * angles).gain


class Bracket(NamedTuple):
    """Bounds on a supremum, and the samples that were taken on the way."""

    lower: float
    upper: float
    points: Real
    radii: Real
    gains: Real
    exhausted: bool


def bracket(
    family: Family,
    centres: Real,
    radii: Real,
    lower: float,
    tol: float,
    budget: int,
    cap: Callable[[Real], Real] | None = None,
) -> Bracket:
    """Bound ``max(lower, gain)`` over the boxes ``z = j (centres + [-1, 1] radii)``.

    Boxes whose bound exceeds the best gain by more than `tol` are split, the worst first, until
    none is left, rounding error dominates, or the budget is spent. `cap` is a further bound that
    holds beyond a given lower corner.
    """
    weights = abs(family.rates).max(axis=1)
    bounds = np.full(len(centres), np.inf)
    upper, spent, samples, drowned = lower, 0, [], False
    while len(centres) and spent < budget and not drowned:
        batch = min(_FIRST_BATCH + spent // 4, max(64, budget - spent))
        order = np.argsort(-bounds, kind="stable") if len(bounds) > batch else slice(None)
        centres, radii, bounds = centres[order], radii[order], bounds[order]
        c, r = centres[:batch], radii[:batch]
        found = family.enclose(1j * c, 1j * r)
        spent += len(c)
        samples.append((c, r, found.gain))
        lower = max(lower, found.lower)
        bound = np.fmin(found.upper, bounds[:batch])
        if cap is not None:
            bound = np.fmin(bound, cap(c - r))

        level = lower * (1 + tol)
        with np.errstate(invalid="ignore", divide="ignore"):
            excess = bound - found.gain
            hopeless = (excess <= 2 * found.noise) | (r <= RESOLUTION * abs(c)).all(axis=1)
            split = (bound > level) & ~(hopeless & np.isfinite(found.spread))
            # The excess falls with the square of the width.
            wanted = np.sqrt(excess / np.maximum(level - found.gain, 0.0))
        upper = max(upper, float(bound[~split].max(initial=0.0)))
        if len(c) == len(centres) and not split.any():
            centres, bounds = centres[:0], bounds[:0]
            break
        if spent > _FAIR_TRIAL:
            # If the gain is at the level of rounding, no effort would close the bracket.
            drowned = found.noise[found.reliable].min(initial=np.inf) > tol * lower
        # A box that has no bound yet gets one once its spread is below 1.
        pieces = np.ceil(np.where(np.isinf(bound), 2 * found.spread, 1.3 * wanted))
        counts = np.fmin(pieces[split], family.most_pieces).clip(family.fewest_pieces).astype(int)
        c, r = subdivide(c[split], r[split], counts, np.argmax(r[split] * weights, axis=1))

        waiting = bounds[batch:] > level
        upper = max(upper, float(bounds[batch:][~waiting].max(initial=0.0)))
        centres = np.concatenate([c, centres[batch:][waiting]])
        radii = np.concatenate([r, radii[batch:][waiting]])
        bounds = np.concatenate([np.repeat(bound[split], counts), bounds[batch:][waiting]])
    upper = max(upper, lower, float(bounds.max(initial=0.0)))
    points, radii, gains = (np.concatenate(part) for part in zip(*samples, strict=True))
    return Bracket(lower, upper, points, radii, gains, len(centres) > 0 and not drowned)


def subdivide(centres: Real, radii: Real, counts: Index, axes: Index) -> tuple[Real, Real]:
    """Cut box i into ``counts[i]`` equal pieces along the axis ``axes[i]``."""
    along = axes[:, None] == np.arange(centres.shape[1])
    # Measuring from the lower end keeps an end at zero there, so that no gap opens round it.
    ends = (centres - radii * along).repeat(counts, 0)
    radii = (radii / np.where(along, counts[:, None], 1)).repeat(counts, 0)
    place = np.arange(len(radii)) - (counts.cumsum() - counts).repeat(counts)
    return ends + (2 * place[:, None] + 1) * along.repeat(counts, 0) * radii, radii
