"""Set apart the weights whose poles lie on the imaginary axis, as that of 1/s does.

Such a weight is a group of states that lies in no loop with any other, and holds nothing uncertain.
If the rest cancels its poles, T is analytic there. So near each, the gain is at most its maximum on
a small square round the pole, where the system matrix is regular.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...kernels.jit import Complex, Real
from ...model.connect.paths import Mask, closure
from ..bounds.removable import patch_at, widest_patch
from ..forms.limits import TINY
from ..spectrum.abscissa import rightmost
from .form import UncertainForm
from .regions import Line

_ON_AXIS = 1e-7  # A double pole is blurred this far, beside its weight's largest entry.
# A square's half-width, beside the distance to the nearest other root. The gain varies by as much.
_SMALL = 3e-5
_HIDDEN = 1e-10  # Hautus's test, on scaled matrices.


class AxisPoles(NamedTuple):
    """The `dynamics` that must be stable, the `frequencies` of the poles, and the squares' size."""

    dynamics: UncertainForm
    frequencies: Real
    radius: float

    def avoided(self, w: Real) -> Real:
        """Move frequencies out of the squares, in which the gain cannot be computed."""
        for pole in self.frequencies:
            w = np.where(abs(w - pole) < self.radius, pole + self.radius, w)
        return w

    def nearest(self, w: float) -> float:
        """Return the pole that a frequency stands for, or else that frequency."""
        return next((float(p) for p in self.frequencies if abs(w - p) < 2 * self.radius), w)

    def pieces(self, low: float, high: float) -> list[tuple[float, float]]:
        """Return the parts of a band that lie outside the squares."""
        lows = np.maximum(np.append(low, self.frequencies + self.radius), low)
        highs = np.minimum(np.append(self.frequencies - self.radius, high), high)
        return [(a, b) for a, b in zip(lows.tolist(), highs.tolist(), strict=True) if a <= b]

    def sides(self, form: UncertainForm, low: float, high: float) -> list[Line]:
        """Return the sides of the squares that meet a band. Each runs from x = 1 to x = 3."""
        r, w = self.radius, self.frequencies
        return [
            Line(form, 1j * pole + r * turn * (1 - 2j), r * turn * 1j)
            for pole in w[(low - r <= w) & (w <= high + r)]
            for turn in (1, 1j, -1, -1j)
        ]


def cancelled_poles(form: UncertainForm) -> AxisPoles:
    """Find the weights' poles on the axis. There are none unless the rest cancels them all."""
    none, n = AxisPoles(form.dynamics, np.zeros(0), 0.0), form.n
    entries = form.terms[:, :n, :n] != 0
    paths = closure(entries.any(axis=0))
    is_weight, poles, others = np.zeros(n, bool), [], []
    for group in np.unique(paths & paths.T, axis=0) if n else ():
        block = np.ix_(group, group)
        if group[form.nd :].any() or entries[1:].any(axis=0)[block].any():
            continue
        A = form.terms[0][block]
        own, blur = np.linalg.eigvals(A), _ON_AXIS * abs(A).max()
        on_axis = abs(own.real) <= blur
        is_exact = abs(own[on_axis].real.sum()) <= _ON_AXIS * blur  # A slow pole is no blurred one.
        is_marginal = on_axis.any() and is_exact and (own.real <= blur).all()
        if is_marginal and _passes(form, group, own[on_axis]):
            is_weight |= group
            poles += np.where(abs(own.imag) > blur, abs(own.imag), 0.0)[on_axis].tolist()
            others += (-own[~on_axis].real).tolist()
    if not poles or not form.terms[0, n:, n:].size:
        return none

    frequencies = np.sort(poles)
    frequencies = frequencies[np.diff(frequencies, prepend=-np.inf) > _ON_AXIS * frequencies]
    member, loop = form.member(form.generic), form.on_states(~is_weight)
    # A residue is analytic in the parameters. If it vanishes by no chance, it does everywhere.
    if any(patch_at(member, w, widest_patch(member)) is None for w in frequencies):
        return none
    decay = -rightmost(loop.member(form.generic)).real_part
    gaps = np.diff(np.append(0.0, frequencies))
    distance = min(abs(decay) or np.inf, form.rates[0], *others, *gaps[gaps > 0])
    return AxisPoles(loop, frequencies, _SMALL * distance)


def _passes(form: UncertainForm, group: Mask, poles: Complex) -> bool:
    """Whether a group's own inputs and outputs reach these poles, as they do a weight's.

    Otherwise the group may be a loop in which a controller cancels a plant's pole or zero.
    """
    states = np.flatnonzero(group)
    for terms in (form.terms, form.terms.swapaxes(1, 2)):
        A = terms[0][np.ix_(states, states)]
        inputs = np.hstack([*np.delete(terms[:, states], states, axis=2)])
        inputs = inputs / (abs(inputs).max(axis=0) + TINY)
        for pole in poles:
            pencil = np.hstack([(A - pole * np.eye(len(A))) / (abs(A).max() + TINY), inputs])
            if np.linalg.svd(pencil, compute_uv=False)[-1] < _HIDDEN:
                return False
    return True
