"""A delay-free system as partial fractions, whose gain is bounded at O(n) an interval.

In the terms of `forms.modes`, with b = W B, c = C V and ``K = G + F (s - L)^-1``, exactly

    T = D + c (s - L)^-1 b + c (s - L)^-1 (I - K)^-1 K b

The last term is what rounding has done, and it joins the allowance of every gain.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.bounds.fractions import enclose_fractions
from ...kernels.jit import Complex, Real
from ..forms.modes import rounding_unit
from ..forms.scales import Tail
from ..forms.semi_explicit import SemiExplicitForm
from .boxes import Enclosure, Family
from .cancellation import check_cancelled

_MOST_ENTRIES = 400  # Of the transfer matrix. With more, the fractions save little time.
_BUDGET = 10_000  # Intervals. A gain that needs more is flat, which a level set handles better.


@dataclass(frozen=True, eq=False)
class Fractions(Family):
    """A family on the imaginary axis only; see `enclose_fractions` for the attributes."""

    poles: Complex
    residues: Complex
    D: Real
    sizes: Real
    errors: Real
    floor: float

    # An interval costs far less than a round of splitting, and these usually need two or three.
    first_pieces: ClassVar = 12
    fewest_pieces: ClassVar = 40
    most_pieces: ClassVar = 200

    @classmethod
    def of(cls, form: SemiExplicitForm) -> Fractions | None:
        """Expand an ordinary system, unless its poles are defective or too near the axis."""
        n, G, modes = form.n, form.terms[0], form.dynamics.modes
        B, C, D = G[:n, n:], G[n:, :n], G[n:, n:].copy()
        if D.size > _MOST_ENTRIES or (spill := modes.spill) is None:
            return None
        unit = rounding_unit(n)
        b, c = modes.left @ B, (C @ modes.right).T
        b_error = unit * (abs(modes.left) @ _lengths(B))
        c_error = unit * (_lengths(C.T) @ abs(modes.right))
        driven, seen = _lengths(b) + b_error, _lengths(c) + c_error
        errors = seen * (spill @ driven + b_error + unit * driven) + c_error * driven
        residues = np.ascontiguousarray(c[:, :, None] * b[:, None, :])
        floor = unit * float(np.linalg.norm(D))
        return cls(form, form.delays[None], modes.values, residues, D, seen * driven, errors, floor)

    @property
    def budget(self) -> int:
        """How many intervals one sweep may try."""
        return _BUDGET

    @property
    def tail(self) -> Tail:
        """The bound at high frequency, where ``|s - p| >= |s| / 2`` for every pole."""
        return Tail(2 * float(abs(self.poles).max()), 2 * float((self.sizes + self.errors).sum()))

    def enclose(self, points: ArrayLike, steps: ArrayLike | None = None) -> Enclosure:
        """Bound the gain on the intervals ``points + [-1, 1] steps``, or evaluate it."""
        check_cancelled()
        centres = np.asarray(points).imag.flatten()
        radii = np.zeros(len(centres)) if steps is None else np.asarray(steps).imag.flatten()
        system = self.poles, self.residues, self.D, self.sizes, self.errors, self.floor
        return Enclosure(*enclose_fractions(*system, centres, radii))


def _lengths(rows: np.ndarray) -> Real:
    return np.sqrt((abs(rows) ** 2).sum(axis=1))
