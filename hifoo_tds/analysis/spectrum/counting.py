"""Count characteristic roots by the argument principle, with no discretisation.

The contour is cut until the phase of the determinant is known to within a quarter turn on every
piece. The whole turns are then certain.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.bounds.enclosure import MAX_DET_NOISE
from ...kernels.jit import Complex
from ..bounds.boxes import RESOLUTION, Family, subdivide
from ..bounds.difference import resolvent_bound
from ..forms.limits import TINY
from ..forms.scales import tail
from ..forms.semi_explicit import SemiExplicitForm

LOW_FREQUENCIES = 100  # In units of 1 / max_delay. A chain has about 16 roots up to there.

# The largest error in the phase, in radians, with which a piece is accepted. Where two pieces meet,
# their errors must add up to less than pi, or a whole turn could be lost between them.
_SURE = 1.5
_MOST_PIECES = 6  # Of one piece at a time, since the number wanted is only an estimate.
_OVERFLOW = 1e100  # The kernels could not multiply larger entries.


class Rectangle(NamedTuple):
    """A closed rectangle in the complex plane."""

    left: float
    right: float
    bottom: float
    top: float

    def contains(self, s: Complex) -> np.ndarray:
        """Return which of the points lie inside."""
        across = (self.left <= s.real) & (s.real <= self.right)
        return across & (self.bottom <= s.imag) & (s.imag <= self.top)


class Count(NamedTuple):
    """The number of roots; or None, with the root on the contour if that was the cause."""

    roots: int | None
    obstacle: complex | None = None


def right_of(form: SemiExplicitForm, r: float, *, strong: bool = False) -> Rectangle | None:
    """Return a rectangle that holds every root with ``Re s >= r``, or None if none is found."""
    with np.errstate(over="ignore", invalid="ignore"):
        shifted = form.characteristic.shifted(r)
    if not abs(shifted.terms).max(initial=0.0) < _OVERFLOW:
        return None
    resolvent = resolvent_bound(shifted, strong=strong)
    if resolvent is None:
        return None
    reach = tail(shifted, resolvent).start
    return Rectangle(r, r + reach, -reach, reach)


def count_roots(form: SemiExplicitForm, box: Rectangle, budget: int | None = None) -> Count:
    """Count the roots in `box`, with multiplicity."""
    form = form.characteristic
    family = Family.along_s(form)
    left, right, bottom, top = box
    symmetric = bottom == -top
    if symmetric:  # The lower half mirrors the upper. Most happens near the axis, on the left.
        heights = top * np.append(0.0, 0.5 ** np.arange(7, -1, -1))
        corners = np.append(left + 1j * heights, [complex(right, top), right])
    else:
        xs, ys = np.array([[left, right, right, left, left], [bottom, bottom, top, top, bottom]])
        corners = xs + 1j * ys
    centres, steps = (corners[1:] + corners[:-1]) / 2, (corners[1:] - corners[:-1]) / 2
    places = np.arange(len(centres), dtype=float)  # Only their order matters.
    # Each piece's phase at its start and at its end, and its place along the contour.
    starts, ends, sides, keys = [], [], [], []
    shortest, spent = 1e-18 * min(right - left, 1 / (form.max_delay or TINY)), 0
    while len(centres):
        spent += len(centres)
        if spent > (budget or family.budget):
            return Count(None)
        found = family.enclose(centres, steps)
        sure = found.doubt < _SURE
        starts.append((found.phase - found.slope_imag)[sure])
        ends.append((found.phase + found.slope_imag)[sure])
        sides.append(places[sure])
        keys.append((centres * steps.conj() / abs(steps)).real[sure])
        # A root is on the contour where a piece cannot shrink, or rounding hides the determinant.
        stuck = ~sure & (abs(steps) <= shortest + RESOLUTION * abs(centres))
        stuck |= (found.det_noise >= MAX_DET_NOISE) & (abs(steps) * form.max_delay <= 1)
        if stuck.any():
            return Count(None, complex(centres[stuck][0]))
        counts = np.fmax(np.fmin(np.ceil(1.5 * found.spread[~sure]), _MOST_PIECES), 2).astype(int)
        places = np.repeat(places[~sure], counts)
        pieces = subdivide(centres[~sure, None], steps[~sure, None], counts, 0 * counts)
        centres, steps = pieces[0][:, 0], pieces[1][:, 0]

    order = np.lexsort((np.concatenate(keys), np.concatenate(sides)))
    start, end = np.concatenate(starts)[order], np.concatenate(ends)[order]
    turn = np.sum(end - start) + np.sum(_wrapped(start[1:] - end[:-1], 2 * np.pi))
    if not symmetric:
        return Count(round((turn + _wrapped(start[0] - end[-1], 2 * np.pi)) / (2 * np.pi)))
    # On the real axis the phase is a multiple of pi. This half was followed clockwise.
    return Count(-round((turn + _wrapped(start[0], np.pi) - _wrapped(end[-1], np.pi)) / np.pi))


def _wrapped(angle: np.ndarray, period: float) -> np.ndarray:
    return angle - period * np.round(angle / period)
