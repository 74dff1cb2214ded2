"""Branch and bound: boxes that cover a region, and are cut until their bounds are low enough."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...kernels.jit import Real
from ..bounds.boxes import subdivide
from ..bounds.cancellation import check_cancelled
from .form import UncertainForm
from .regions import Line, Tail

_RESOLUTION = 1e-13  # A side this short beside its centre is not cut again.
_BATCH_ENTRIES = 2**17  # Of the tangents of one batch, which should stay in the cache.
_FEW = 48  # A batch of fewer boxes costs little more than its calls, so each is cut more often.
_FIRST_ROUND = 256  # Boxes to cut between two sortings. It grows, so that sorting stays cheap.
_FAR = 8.0  # A box whose excess is this many times too large needs more than one cut.
_OCTAVES_BELOW = 3  # The first cut of the frequencies lies so far under the slowest rate.
# The default budget, in entries of the tangents: about ten seconds. Each box has an overhead.
_WORK, _OVERHEAD = 3e8, 700


@dataclass
class Budget:
    """How many more boxes may be bounded."""

    left: int

    @classmethod
    def of(cls, form: UncertainForm, boxes: int | None) -> Budget:
        """Return the budget asked for, or else one that suits the system's size."""
        if boxes is None:
            boxes = int(_WORK / (_OVERHEAD + (2 + len(form.parameters)) * form.terms[0].size))
        return cls(boxes)


class Boxes(NamedTuple):
    """Boxes, with the fields of their `Enclosure`."""

    centres: Real
    radii: Real
    upper: Real
    estimate: Real
    corner: Real
    noise: Real
    blame: Real

    def chosen(self, index: Any) -> Boxes:
        """Select boxes."""
        return Boxes(*(part[index] for part in self))

    @property
    def tops(self) -> Real:
        """The corners at which the gain seems highest."""
        return self.centres + self.corner * self.radii


class Cover:
    """The `boxes` that may still be cut, and the `newest` of them. Others are only in `upper`."""

    def __init__(self, region: Line | Tail, edges: Real, budget: Budget) -> None:
        """Begin with the whole box of members, between each two `edges` of the first coordinate."""
        self.region, self.budget, self.spent = region, budget, 0
        form, phases = region.form, len(region.phases) if isinstance(region, Tail) else 0
        low, high = np.r_[form.low, [-np.pi] * phases], np.r_[form.high, [np.pi] * phases]
        low = np.column_stack([edges[:-1], np.tile(low, (len(edges) - 1, 1))])
        high = np.column_stack([edges[1:], np.tile(high, (len(edges) - 1, 1))])
        self._widths = (high - low)[0]
        self._settled = 0.0
        self.boxes = self.newest = self._bounded((low + high) / 2, (high - low) / 2)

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
        self.newest = self._bounded(*_pieces(boxes.chosen(high), level))
        self.boxes = Boxes(*map(np.concatenate, zip(boxes.chosen(~done), self.newest, strict=True)))
        return True

    def _bounded(self, centres: Real, radii: Real) -> Boxes:
        self.spent += len(centres)
        self.budget.left -= len(centres)
        size = 1 + _BATCH_ENTRIES // (_OVERHEAD // 4 + radii.shape[1] * self.region.terms[0].size)
        batches = []
        for part in (slice(start, start + size) for start in range(0, len(centres), size)):
            check_cancelled()
            batches.append(self.region.enclose(centres[part], radii[part]))
        boxes = Boxes(centres, radii, *map(np.concatenate, zip(*batches, strict=True)))

        # Where the enclosure blames no axis that can be cut, the widest is taken.
        can_cut = radii > _RESOLUTION * abs(centres)
        blame = np.where(can_cut & (boxes.blame > 0), boxes.blame, 0.0)
        scales = np.column_stack([abs(centres[:, 0]), np.tile(self._widths[1:], (len(radii), 1))])
        widths = np.divide(radii, scales + radii, out=np.zeros(radii.shape), where=can_cut)
        is_known = blame.any(axis=1) & np.isfinite(blame).all(axis=1)
        return boxes._replace(blame=np.where(is_known[:, None], blame, widths))


def octaves(form: UncertainForm, low: float, high: float) -> Real:
    """Return edges for the frequencies from `low` to `high`."""
    first = low or min(form.rates[0], high) / 2**_OCTAVES_BELOW
    edges = np.geomspace(first, high, 2 + int(np.log2(high / first))) if high else np.zeros(1)
    return edges if low else np.append(0.0, edges)


def _pieces(boxes: Boxes, level: float) -> tuple[Real, Real]:
    """Halve each box along the axis that is most to blame, and again if that will be needed."""
    room = np.maximum(level - boxes.estimate, 0.0)
    with np.errstate(invalid="ignore", over="ignore"):
        is_far = np.isfinite(boxes.upper) & (boxes.upper - boxes.estimate > _FAR * room)
    cuts = 1 + is_far if len(room) > _FEW else np.full(len(room), 2 + (len(room) <= _FEW // 4))
    centres, radii, blame = boxes.centres, boxes.radii, boxes.blame.copy()
    while (cuts > 0).any():
        counts, axes = 1 + (cuts > 0), blame.argmax(axis=1)
        blame[np.arange(len(blame)), axes] /= 3  # It falls by between one half and three quarters.
        centres, radii = subdivide(centres, radii, counts, axes)
        blame, cuts = blame.repeat(counts, axis=0), cuts.repeat(counts) - 1
    return centres, radii
