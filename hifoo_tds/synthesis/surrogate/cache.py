"""Sample a plant's response once, on panels fine enough to interpolate between the samples."""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...analysis.bounds.bracketing import WHOLE_AXIS, Band
from ...analysis.bounds.difference import free_phases, is_neutral, phase_grid
from ...analysis.bounds.response import Sampler
from ...analysis.forms.semi_explicit import SemiExplicitForm
from ...analysis.spectrum.estimates import chebyshev
from ...analysis.spectrum.stability import stability
from ...kernels.jit import Complex, Real
from ...kernels.sampled.response import Response, with_grid
from ...kernels.sampled.torus import Torus
from ..structures.scaling import Scaling
from .affine import AffineLoop

_DEGREE = 16
_NODES, _WEIGHTS, _ = chebyshev(_DEGREE)
_TO_COEFFICIENTS = np.linalg.inv(np.polynomial.chebyshev.chebvander(_NODES, _DEGREE))
_EXACT, _ROUGH = 1e-9, 1e-2  # Relative errors of a panel that is resolved, and that is not at all.
_MAX_PANELS, _MAX_BYTES = 1500, 5e8
_MARGIN = 1e-4  # A pole is on the axis if it is within this share of the plant's slowest rate.
_BLUR = 1e-3  # Rounding moves a fivefold pole by this share of the matrix's size.
_COUNTED_STATES = 50  # With more, a count of the poles would cost more than the samples.
_BAND_SAMPLES = 9  # A narrow band gets at least so many.
_HEADROOM = 1e8  # The panels end this far above the plant's dynamics, which bounds the gains.


class _Panels(NamedTuple):
    """Intervals from a to b, their samples, and whether each was to be resolved."""

    a: Real
    b: Real
    values: Complex
    decays: Real
    wanted: NDArray[np.bool_]


class Cache:
    """The `Response` and `Torus` of one loop, and the means to refine them.

    Delays make a response oscillate without end. So it is resolved only up to `reach` and round
    the frequencies in `focus`; elsewhere the nodes are mere samples.
    """

    def __init__(
        self,
        loop: AffineLoop,
        pattern: Real,
        scaling: Scaling,
        shift: float = 0.0,
        band: Band = WHOLE_AXIS,
    ) -> None:
        self.loop, self.scaling, self.shift = loop, scaling, float(shift)
        h = loop.base.max_delay
        self.reach = float(np.clip(2 * scaling.high, 12 / h, 50 / h)) if h else np.inf
        self.band = np.array(band, float)
        self.focus = self.band[(self.band > 0) & (self.band < np.inf)]
        self.gain0 = self._regularizing_gain()
        self._sampler = Sampler(loop.open)
        self._sampled: dict[tuple[float, float], tuple[Complex, Real]] = {}
        self.response = self._build()
        self.torus = _torus(loop, pattern, self.shift)

    def refined(self, frequencies: Real, lowest: float) -> Cache:
        """Return a cache that also resolves these frequencies, with gains from `lowest` up."""
        finer = copy.copy(self)
        finer.band = np.minimum(self.band, [lowest, np.inf])
        w = frequencies[np.isfinite(frequencies) & (frequencies > 0)]
        finer.focus = np.union1d(self.focus, w)
        if (near := w[(w > self.reach / 1.5) & (w < 4 * self.reach)]).size:
            finer.reach = 2 * near.max()
        finer.response = finer._build()
        return finer

    def _measured(self, a: Real, b: Real) -> tuple[Complex, Real]:
        """Return the samples on these panels, and how fast their Chebyshev coefficients fall."""
        panels = list(zip(a.tolist(), b.tolist(), strict=True))
        if new := [panel for panel in panels if panel not in self._sampled]:
            ends = np.array(new)
            w = ends[:, :1] + (ends[:, 1:] - ends[:, :1]) * (1 + _NODES) / 2
            sampled = self._sampler(self.shift + 1j * w.ravel(), self.gain0)
            values, noise = (x.reshape(*w.shape, *x.shape[1:]) for x in sampled)
            # Each entry is judged on its own scale, down to where it is only rounding.
            sizes = (abs(values) + noise / _EXACT).max(axis=1).reshape(len(w), 1, -1) + 1e-300
            shares = abs(_TO_COEFFICIENTS @ values.reshape(*w.shape, -1)) / sizes
            decays = np.fmax(shares.max(axis=2), 0.0)  # Zero where a fixed mode left no sample.
            self._sampled.update(zip(new, zip(values, decays, strict=True), strict=True))
        known = [self._sampled[panel] for panel in panels]
        return np.array([pair[0] for pair in known]), np.array([pair[1] for pair in known])

    def _regularizing_gain(self) -> Complex:
        """Return zero, unless the plant may have a pole on the axis. Then a small gain helps.

        The gain need not stabilise, nor be real, as only positive frequencies are sampled.
        """
        scaling, zero = (
            self.scaling,
            np.zeros((self.loop.plant.ncon, self.loop.plant.nmeas), complex),
        )
        if _is_clear(self.loop.open.characteristic, self.shift, _MARGIN * scaling.low):
            return zero
        generic = np.random.default_rng(0).normal(size=(2, *zero.shape))
        size = 0.5 / np.quantile(scaling.magnitudes, 0.75)
        return size * scaling.channels * (generic[0] + 1j * generic[1]) / np.linalg.norm(generic)

    def _build(self) -> Response:
        a, b, values, decays, _ = panels = self._panels()
        smooth = decays[:, -2:].max(axis=1) <= _ROUGH
        values[np.isnan(values)] = 0.0
        table = (np.append(a, b[-1]), values, smooth, _NODES, _WEIGHTS, np.zeros(0), np.zeros(0))
        loop = (self.gain0, self.loop.delays, self.shift, self.loop.ports, np.full(2, np.nan))
        return with_grid(Response(*table, *loop, self.band), self._grid(panels, smooth))

    def _panels(self) -> _Panels:
        """Halve the octaves until those that are wanted are resolved."""
        low, high = self.scaling.low, self.scaling.high
        edges = np.append(0, low * 2.0 ** np.arange(-1, np.log2(_HEADROOM * high / low) + 1))
        a, b, before = edges[:-1], edges[1:], np.full(len(edges) - 1, np.inf)
        room = min(_MAX_PANELS, _MAX_BYTES / (16 * len(_NODES) * self.loop.entries))
        finished = []
        while len(a):
            values, decays = self._measured(a, b)
            error, width = decays[:, -2:].max(axis=1), b - a
            focus = self.focus[:, None]
            wanted = (a < self.reach) | ((a - width <= focus) & (focus <= b + width)).any(axis=0)
            # A panel that is nearly resolved would interpolate wrongly, so it is finished.
            wanted |= (error > 1e-7) & (error <= _ROUGH) & (width * self.loop.open.max_delay < 24)
            # An error that halving does not reduce is rounding.
            stuck = (before / 8 < error) & (error < 1e-5) | (width < 1e-11 * np.maximum(b, low))
            slow = width * self.loop.delays[-1] > 8
            halved = wanted & (slow | ~((error <= _EXACT) | stuck)) & (2 * len(a) <= room)
            finished.append([column[~halved] for column in (a, b, values, decays, wanted)])
            room -= (~halved).sum()
            middles = (a + width / 2)[halved]
            a, b = np.append(a[halved], middles), np.append(middles, b[halved])
            before = np.tile(error[halved], 2)
        columns = [np.concatenate(parts) for parts in zip(*finished, strict=True)]
        order = columns[0].argsort()
        return _Panels(*(column[order] for column in columns))

    def _grid(self, panels: _Panels, smooth: NDArray[np.bool_]) -> Real:
        """Choose the scan's frequencies: enough on each panel to show every peak of the plant."""
        a, b, _, decays, wanted = panels
        top = max(self.scaling.high, self.reach if self.reach < np.inf else 0.0)
        degrees = ((decays > 0.01) * np.arange(len(_NODES))).max(axis=1)
        counts = np.maximum(degrees + 1, np.ceil(4 * (b - a) / b))
        counts += wanted * np.floor(1.5 * (b - a) * self.loop.delays[-1])
        counts[~smooth] = 4
        far = (a > 30 * top) & ~(wanted & (self.reach < np.inf))
        counts = np.where(far, np.arange(len(a)) % 2 == 0, counts).astype(int)
        owner = np.arange(len(a)).repeat(counts)
        places = np.arange(len(owner)) - (counts.cumsum() - counts)[owner]
        spread = a[owner] + places * ((b - a)[owner] / counts[owner])
        lowest = self.scaling.low * 0.25 ** np.arange(1, 6)
        focused = np.outer(self.focus, [0.9, 0.97, 1, 1.03, 1.1]).ravel()
        first, last = self.band
        inside = np.linspace(first, last, _BAND_SAMPLES) if last < np.inf else np.zeros(0)
        grid = np.unique(np.concatenate([[0.0, b[-1]], lowest, spread, focused, inside]))
        return grid[grid <= b[-1]]


def _is_clear(form: SemiExplicitForm, line: float, margin: float) -> bool:
    """Whether no root lies within `margin` of ``Re s = line``, as far as that is quickly seen."""
    lines = line - margin, line + margin
    if form.is_ordinary:
        distance = abs(form.poles.real - line).min()
        if not margin <= distance <= _BLUR * max(abs(form.poles).max(), abs(form.terms).max()):
            return bool(distance > margin)
    counts = set(map(form.modes.count_right_of, lines)) if form.is_ordinary else {None}
    if None in counts and form.n <= _COUNTED_STATES:
        counts = {stability(form.shifted(r), 20_000).unstable_roots for r in lines}
    return len(counts) == 1 and None not in counts


def _torus(loop: AffineLoop, pattern: Real, shift: float) -> Torus:
    base, nd = loop.base, loop.base.nd
    generic = loop.at(pattern).terms[:, nd:, nd:]
    used = np.array([term.any() for term in generic])
    used[loop.slots] = True
    part = SemiExplicitForm(generic[used], base.delays[used], base.n - nd, 0)
    rates = free_phases(part.terms != 0)
    grid, spacing = phase_grid(
        len(rates), 8 if len(rates) < 2 else 20 * 2 ** min(len(rates) - 1, 4)
    )
    # The gain is even in the phases, so a point's mirror image is a neighbour too.
    gaps = [abs(np.angle(np.exp(1j * (grid[:, None] + sign * grid)))).sum(2) for sign in (-1, 1)]
    neighbours = np.argsort(np.minimum(*gaps), axis=1, kind="stable")[:, 1 : 2 * len(rates) + 1]
    return Torus(
        np.ascontiguousarray(base.terms[used, nd:, nd:]),
        part.n,
        (np.cumsum(used) - 1)[loop.slots],
        np.exp(-shift * part.delays),
        np.ascontiguousarray(rates),
        np.ascontiguousarray(grid),
        np.ascontiguousarray(neighbours),
        spacing,
        is_neutral(part.normalized()),
    )
