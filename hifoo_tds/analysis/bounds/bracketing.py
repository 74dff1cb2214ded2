"""The peak gain over all frequencies, bracketed from both sides."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Real
from ...model.delayed import DelayedMatrix
from ..forms.limits import TINY
from ..forms.scales import tail
from ..forms.semi_explicit import SemiExplicitForm
from .boxes import Bracket, Family, bracket
from .climb import climb
from .difference import Supremum, asymptotic_gain, multiples, resolvent_bound

_NEAR_TOP = 0.99  # Samples this close to the highest may belong to the highest peak.
_MOST_PEAKS = 16  # To climb. A delay can make endless ones that are nearly equal.
_OCTAVES_BELOW = 10  # The first intervals span this many octaves below the start of the tail.
_OCTAVES_ABOVE = 6  # And this many above it, if there is no bound to say where the sweep may end.
_ROUNDING = 1e-14  # Gains or frequencies this close, relatively, are not told apart.


class Peaks(NamedTuple):
    """The near-top peaks, highest first, and bounds on the larger of them and the limit."""

    frequencies: Real
    gains: Real
    lower: float
    upper: float
    exhausted: bool


def bracket_peaks(
    form: SemiExplicitForm, limit: Supremum, tol: float, guesses: Real, budget: int | None = None
) -> Peaks:
    """Bracket the strong norm, given the high-frequency `limit` and frequencies to try first."""
    family = Family.along_s(_without_dead_time(form), tol)
    resolvent = resolvent_bound(form)
    start, size = tail(form, resolvent)

    edges = start * 0.5 ** np.arange(_OCTAVES_BELOW, -1, -1)
    probes = np.concatenate([[0.0], edges, guesses[np.isfinite(guesses)]])
    first = family.enclose(1j * probes)
    lower = max(limit.lower, first.lower)

    ceiling = limit.upper if resolvent is not None else np.inf
    part = form.difference
    if len(part.delays) > 2 and lower < 1.05 * ceiling < np.inf:
        # Commensurate delays may keep the gain itself well under the limit of its neighbours.
        whole = multiples(part.delays)
        if whole is not None:
            ceiling = min(ceiling, asymptotic_gain(part, tol / 4, whole[None]).upper)
    # Sweep up to where the tail's term, size / w, fits between the ceiling and the level.
    room = max(lower * (1 + tol / 2) - ceiling, tol * lower / 4)
    octaves = np.log2(np.clip(size / (room * start + TINY), 1, 2.0**60))
    if resolvent is None:
        octaves = _OCTAVES_ABOVE
    edges = np.concatenate([[0.0], edges, start * 2.0 ** np.arange(1, np.ceil(octaves) + 1)])

    def beyond(corners: Real) -> Real:
        w = corners[:, 0]
        return np.where(w >= (1 - 1e-13) * start, ceiling + size / np.maximum(w, start), np.inf)

    centres, radii = (edges[1:, None] + edges[:-1, None]) / 2, np.diff(edges)[:, None] / 2
    whole_axis = bracket(family, centres, radii, lower, tol, budget or family.budget, beyond)
    frequencies, gains = _polish(family, whole_axis, probes, first.gain)
    upper = max(whole_axis.upper, limit.upper, ceiling + size / edges[-1], gains[0])
    return Peaks(frequencies, gains, whole_axis.lower, upper, whole_axis.exhausted)


def _polish(family: Family, found: Bracket, probes: Real, probed: Real) -> tuple[Real, Real]:
    """Climb from the highest local maxima among all samples."""
    w, unique = np.unique(np.concatenate([probes, found.points[:, 0]]), return_index=True)
    # A box and its middle piece share a centre up to rounding, which must not pass for a peak.
    apart = np.append(True, np.diff(w) > 2 * _ROUNDING * w[1:])
    w, unique = w[apart], unique[apart]
    gains = np.fmax(np.concatenate([probed, found.gains])[unique], 0.0)
    if np.isinf(gains.max()) or not gains.max():
        return w[[gains.argmax()]], gains[[gains.argmax()]]
    padded = np.concatenate([[0.0], gains, [0.0]])
    tops = np.flatnonzero((gains >= padded[:-2]) & (gains > padded[2:]))
    tops = tops[np.argsort(-gains[tops], kind="stable")[:_MOST_PEAKS]]
    tops = tops[gains[tops] >= _NEAR_TOP * gains.max()]
    # The gain is even, so zero is a peak exactly; and the last sample is on its way to the limit.
    inner = tops[(tops > 0) & (tops < len(w) - 1)]
    if inner.size:
        widths = np.minimum(w[inner] - w[inner - 1], w[inner + 1] - w[inner]) / 2
        points, gains[inner] = climb(family.gain, w[inner, None], widths)
        w[inner] = abs(points[:, 0])
    if gains[0] >= gains.max() * (1 - _ROUNDING):
        gains[0], tops = gains.max(), np.union1d(tops, [0])
    tops = tops[np.argsort(-gains[tops], kind="stable")]
    return w[tops], gains[tops]


def _without_dead_time(form: SemiExplicitForm) -> SemiExplicitForm:
    """Drop the delay common to all of an input's or an output's terms. It changes no gain."""
    n, core = form.n, form.core
    for axis in (2, 1):
        first = form.terms.any(axis=3 - axis).argmax(axis=0)
        first[:n] = 0
        if first.any():
            pairs = [
                (h - form.delays[k], term * np.expand_dims(first == k, 2 - axis))
                for k in np.unique(first)
                for h, term in zip(form.delays[k:], form.terms[k:], strict=True)
            ]
            form = SemiExplicitForm.of(DelayedMatrix.of(pairs, form.terms[0].shape), n, form.nd)
    return form if form.core is core else replace(form, shared=core)
