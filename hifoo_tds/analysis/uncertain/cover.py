"""Branch and bound: boxes that cover a region, and are cut until their bounds are low enough.

A resonance whose frequency is uncertain is a narrow ridge that runs across the axes. Upright boxes
there would have to be as small as its damping on every side, so they are sheared to follow it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...kernels.jit import Real
from ...model.connect.paths import Mask
from ..bounds.boxes import subdivide
from ..bounds.cancellation import check_cancelled
from .form import UncertainForm
from .regions import Line, Tail

_RESOLUTION = 1e-13  # A side this short beside its centre is not cut again.
_BATCH_WORK = 2**20  # In the units of `_work`. One batch should stay in the cache.
_FEW = 48  # A batch of fewer boxes costs little more than its calls, so each is cut more often.
_FIRST_ROUND = 256  # Boxes to cut between two sortings. It grows, so that sorting stays cheap.
_FAR = 8.0  # A box whose excess is this many times too large needs more than one cut.
# A box is sheared if a root is so many times nearer than the origin, along the axes that leave
# less than this share of their effect, and if they move the root by this much beside its width.
_RESONANT, _UNEXPLAINED, _WIDER = 8.0, 0.4, 1.5
_OCTAVES_BELOW = 3  # The first cut of the frequencies lies so far under the slowest rate.
_WORK = 7e8  # The default budget: 15 to 25 s. A tuned Shell fractionator needs two fifths.
_CUBIC_FROM = 100  # With so many states, the products cost as much as all else.
_OVERHEAD = 700  # The work for a box of the smallest system.


@dataclass
class Budget:
    """How many more boxes may be bounded."""

    left: int

    @classmethod
    def of(cls, form: UncertainForm, boxes: int | None) -> Budget:
        """Return the budget asked for, or else one that suits the system's size."""
        return cls(int(_WORK / _work(form, 1 + len(form.parameters))) if boxes is None else boxes)


class Boxes(NamedTuple):
    """Boxes as in `Jet.coordinates`, with the fields of their `Enclosure`.

    Shearing widens a box. So that two ridges cannot undo the cuts for ever, a box `may_shear` only
    if one of its ranges has been cut since the last time.
    """

    centres: Real
    radii: Real
    shear: Real
    may_shear: Mask
    upper: Real
    estimate: Real
    corner: Real
    noise: Real
    blame: Real
    nearness: Real
    tilt: Real
    unexplained: Real

    def chosen(self, index: Any) -> Boxes:
        """Select boxes."""
        return Boxes(*(part[index] for part in self))

    @property
    def tops(self) -> Real:
        """The corners at which the gain seems highest."""
        steps = self.corner * self.radii
        steps[:, 0] += (self.shear * steps).sum(axis=1)
        return self.centres + steps


class Cover:
    """The `boxes` that may still be cut, and the `newest` of them. Others are only in `upper`."""

    def __init__(self, region: Line | Tail, edges: Real, budget: Budget) -> None:
        """Begin with the whole box of members, between each two `edges` of the first coordinate."""
        self.region, self.budget, self.spent = region, budget, 0
        form, phases = region.form, region.phases if isinstance(region, Tail) else 0
        low, high = np.r_[form.low, [-np.pi] * phases], np.r_[form.high, [np.pi] * phases]
        low = np.column_stack([edges[:-1], np.tile(low, (len(edges) - 1, 1))])
        high = np.column_stack([edges[1:], np.tile(high, (len(edges) - 1, 1))])
        self._widths, self._ends = (high - low)[0], (edges[0], edges[-1])
        self._settled = 0.0
        upright = np.zeros(low.shape), np.ones(len(low), bool)
        self.boxes = self.newest = self._bounded((low + high) / 2, (high - low) / 2, *upright)

    @property
    def upper(self) -> float:
        """A bound on the gain over the whole region."""
        return float(self.boxes.upper.max(initial=self._settled))

    def cut(self, level: float, floor: float) -> bool:
        """Cut the highest of the boxes whose bounds exceed `level`; False if there was none to cut.

        Boxes with bounds up to `floor` are not kept.
        """
        boxes = self.boxes
        is_exact = boxes.upper - boxes.estimate <= 2 * boxes.noise
        done = (boxes.upper <= floor) | (is_exact & np.isfinite(boxes.upper))
        done |= ~boxes.blame.any(axis=1)
        self._settled = float(boxes.upper[done].max(initial=self._settled))
        high = np.flatnonzero(~done & (boxes.upper > level))
        most = min(_FIRST_ROUND + self.spent // 8, self.budget.left // 2)
        if not high.size or most <= 0:
            return False
        high = high[np.argsort(-boxes.upper[high], kind="stable")[:most]]
        done[high] = True
        parents = boxes.chosen(high)
        if isinstance(self.region, Line) and not self.region.origin:
            parents = _sheared(parents, *self._ends)
        self.newest = self._bounded(*_pieces(parents, level))
        fields = zip(boxes.chosen(~done), self.newest, strict=True)
        self.boxes = Boxes._make(map(np.concatenate, fields))
        return True

    def _bounded(self, centres: Real, radii: Real, shear: Real, may_shear: Mask) -> Boxes:
        self.spent += len(centres)
        self.budget.left -= len(centres)
        size = 1 + _BATCH_WORK // _work(self.region.form, radii.shape[1])
        batches = []
        for part in (slice(start, start + size) for start in range(0, len(centres), size)):
            check_cancelled()
            batches.append(self.region.enclose(centres[part], radii[part], shear[part]))
        found = map(np.concatenate, zip(*batches, strict=True))
        boxes = Boxes(centres, radii, shear, may_shear, *found)

        # Where the enclosure blames no axis that can be cut, the widest is taken.
        can_cut = radii > _RESOLUTION * abs(centres)
        blame = np.where(can_cut & (boxes.blame > 0), boxes.blame, 0.0)
        scales = np.column_stack([abs(centres[:, 0]), np.tile(self._widths[1:], (len(radii), 1))])
        widths = np.divide(radii, scales + radii, out=np.zeros(radii.shape), where=can_cut)
        total = blame.sum(axis=1, keepdims=True)
        return boxes._replace(blame=np.where((total > 0) & (total < np.inf), blame, widths))


def octaves(form: UncertainForm, low: float, high: float) -> Real:
    """Return edges for the frequencies from `low` to `high`."""
    first = low or min(form.rates[0], high) / 2**_OCTAVES_BELOW
    edges = np.geomspace(first, high, 2 + int(np.log2(high / first))) if high else np.zeros(1)
    return edges if low else np.append(0.0, edges)


def _work(form: UncertainForm, axes: int) -> int:
    """Estimate the work for one box, as the entries of a matrix for each axis and each pair."""
    entries = axes * (axes + 5) // 2 * form.terms[0].size
    return _OVERHEAD + entries + entries * form.n // _CUBIC_FROM


@np.errstate(all="ignore")  # A box whose tilt is not finite is left as it is.
def _sheared(boxes: Boxes, low: float, high: float) -> Boxes:
    """Replace the boxes on a ridge by sheared ones that hold them, within these frequencies."""
    w, width, others = boxes.centres[:, 0], boxes.radii[:, 0], boxes.radii[:, 1:]
    follows = boxes.unexplained < _UNEXPLAINED
    follows[:, 0] = False
    steps = np.where(follows, boxes.tilt * width[:, None], 0.0)
    shear = boxes.shear + np.where(follows, steps / boxes.radii, 0.0)
    wider = width + abs(steps).sum(axis=1)
    reach = wider + (abs(shear[:, 1:]) * others).sum(axis=1)
    pays = (boxes.nearness * w > _RESONANT * width) & (wider > _WIDER * width)
    pays = (pays & boxes.may_shear & (low <= w - reach) & (w + reach <= high))[:, None]

    blame = np.where(follows, boxes.unexplained, 1.0) * boxes.blame
    blame[:, 0] += (boxes.blame - blame).sum(axis=1)
    return boxes._replace(
        radii=np.where(pays, np.column_stack([wider, others]), boxes.radii),
        shear=np.where(pays, shear, boxes.shear),
        may_shear=boxes.may_shear & ~pays[:, 0],
        blame=np.where(pays, blame, boxes.blame),
    )


def _pieces(boxes: Boxes, level: float) -> tuple[Real, Real, Real, Mask]:
    """Halve each box along the axis that is most to blame, and again if that will be needed."""
    room = np.maximum(level - boxes.estimate, 0.0)
    with np.errstate(invalid="ignore", over="ignore"):
        is_far = np.isfinite(boxes.upper) & (boxes.upper - boxes.estimate > _FAR * room)
    cuts = 1 + is_far if len(room) > _FEW else np.full(len(room), 2 + (len(room) <= _FEW // 4))
    centres, radii, blame = boxes.centres, boxes.radii, boxes.blame.copy()
    parents = np.arange(len(cuts))
    while (cuts > 0).any():
        counts, axes = 1 + (cuts > 0), blame.argmax(axis=1)
        blame[np.arange(len(blame)), axes] /= 3  # It falls by between one half and three quarters.
        centres, radii = subdivide(centres, radii, counts, axes)
        blame, cuts = blame.repeat(counts, axis=0), cuts.repeat(counts) - 1
        parents = parents.repeat(counts)
    shear = boxes.shear[parents]
    centres[:, 0] += (shear * (centres - boxes.centres[parents])).sum(axis=1)
    is_narrower = (radii < boxes.radii[parents])[:, 1:].any(axis=1)
    return centres, radii, shear, boxes.may_shear[parents] | is_narrower
