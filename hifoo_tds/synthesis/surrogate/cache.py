"""Sample a plant's response once, on panels fine enough to interpolate between the samples."""

from __future__ import annotations

import copy
from itertools import pairwise

import numpy as np

from ...analysis.bounds.difference import free_phases, is_neutral, phase_grid
from ...analysis.bounds.response import response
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
_HEADROOM = 1e8  # The panels end this far above the plant's dynamics, which bounds the gains.


class Cache:
    """The `Response` and `Torus` of one loop, and the means to refine them.

    Delays make a response oscillate without end. So it is resolved only up to `reach` and round
    the frequencies in `focus`; elsewhere the nodes are mere samples.
    """

    def __init__(
        self, loop: AffineLoop, pattern: Real, scaling: Scaling, shift: float = 0.0
    ) -> None:
        self.loop, self.scaling, self.shift = loop, scaling, float(shift)
        h = loop.base.max_delay
        self.reach = float(np.clip(2 * scaling.high, 12 / h, 50 / h)) if h else np.inf
        self.focus = np.zeros(0)
        self.gain0 = self._regularizing_gain()
        self._sampled: dict[tuple[float, float], tuple[Complex, Real]] = {}
        self.response = self._build()
        self.torus = _torus(loop, pattern, self.shift)

    def refined(self, frequencies: Real) -> Cache:
        """Return a cache that also resolves these frequencies, and scans near them."""
        finer = copy.copy(self)
        w = frequencies[np.isfinite(frequencies) & (frequencies > 0)]
        finer.focus = np.union1d(self.focus, w)
        if (near := w[(w > self.reach / 1.5) & (w < 4 * self.reach)]).size:
            finer.reach = 2 * near.max()
        finer.response = finer._build()
        return finer

    def _measure(self, panels: list[tuple[float, float]]) -> None:
        """Sample these panels, and note how fast their Chebyshev coefficients fall."""
        ends = np.array(panels)
        w = ends[:, :1] + np.diff(ends) * (1 + _NODES) / 2
        sampled = response(self.loop.open, self.shift + 1j * w.ravel(), self.gain0)
        values, noise = (x.reshape(*w.shape, *x.shape[1:]) for x in sampled)
        # Each entry is judged on its own scale, down to where it is only rounding.
        sizes = (abs(values) + noise / _EXACT).max(axis=1).reshape(len(w), 1, -1) + 1e-300
        shares = abs(_TO_COEFFICIENTS @ values.reshape(*w.shape, -1)) / sizes
        decays = np.nan_to_num(shares.max(axis=2), nan=0.0)
        self._sampled.update(zip(panels, zip(values, decays, strict=True), strict=True))

    def _regularizing_gain(self) -> Complex:
        """Return zero, unless the plant has a pole on the axis. Then any small complex gain helps.

        The gain need not stabilise, nor be real, as only positive frequencies are sampled.
        """
        P, scaling = self.loop.open, self.scaling
        zero = np.zeros((self.loop.plant.ncon, self.loop.plant.nmeas), complex)
        margin = 1e-4 * scaling.low
        counts = {
            stability(P.dynamics.shifted(self.shift + r), 20_000).unstable_roots
            for r in (-margin, margin)
        }
        if len(counts) == 1 and None not in counts:
            return zero
        generic = np.random.default_rng(0).normal(size=(2, *zero.shape))
        size = 0.5 / np.quantile(scaling.magnitudes, 0.75)
        return size * scaling.channels * (generic[0] + 1j * generic[1]) / np.linalg.norm(generic)

    def _build(self) -> Response:
        low, high = self.scaling.low, self.scaling.high
        edges = np.append(0, low * 2.0 ** np.arange(-1, np.log2(_HEADROOM * high / low) + 1))
        pending = [(a, b, np.inf) for a, b in pairwise(edges)]
        most = min(_MAX_PANELS, _MAX_BYTES / (16 * len(_NODES) * self.loop.entries))
        panels: list[tuple[float, float, Real, bool]] = []
        while pending:
            if new := [(a, b) for a, b, _ in pending if (a, b) not in self._sampled]:
                self._measure(new)
            halves, crowded = [], len(panels) + 2 * len(pending) > most
            for a, b, before in pending:
                decay = self._sampled[a, b][1]
                error, width = decay[-2:].max(), b - a
                wanted = (
                    a < self.reach or ((a - width <= self.focus) & (self.focus <= b + width)).any()
                )
                # An error that halving does not reduce is rounding.
                stuck = before / 8 < error < 1e-5 or width < 1e-11 * max(b, low)
                slow = width * self.loop.delays[-1] > 8
                # A panel that is nearly resolved would interpolate wrongly, so it is finished.
                wanted |= 1e-7 < error <= _ROUGH and width * self.loop.base.max_delay < 24
                if wanted and (slow or not (error <= _EXACT or stuck)) and not crowded:
                    halves += [(a, a + width / 2, error), (a + width / 2, b, error)]
                else:
                    panels.append((a, b, decay, wanted))
            pending = halves
        panels.sort(key=lambda panel: panel[0])

        edges = np.array([*(panel[0] for panel in panels), panels[-1][1]])
        values = np.nan_to_num([self._sampled[a, b][0] for a, b, _, _ in panels])
        smooth = np.array([decay[-2:].max() <= _ROUGH for _, _, decay, _ in panels])
        table = (edges, values, smooth, _NODES, _WEIGHTS, np.zeros(0), np.zeros(0))
        loop = (self.gain0, self.loop.delays, self.shift, self.loop.ports, np.full(2, np.nan))
        return with_grid(Response(*table, *loop), self._grid(panels))

    def _grid(self, panels: list[tuple[float, float, Real, bool]]) -> Real:
        """Choose the scan's frequencies: enough on each panel to show every peak of the plant."""
        low, high = self.scaling.low, self.scaling.high
        top = max(high, self.reach if self.reach < np.inf else 0.0)
        parts = [np.array([0.0, *low * 0.25 ** np.arange(1, 6), panels[-1][1]])]
        for index, (a, b, decay, wanted) in enumerate(panels):
            if a > 30 * top and not (wanted and self.reach < np.inf):
                count = int(index % 2 == 0)
            elif decay[-2:].max() > _ROUGH:
                count = 4
            else:
                degree = np.flatnonzero(decay > 0.01).max(initial=0)
                count = max(degree + 1, int(np.ceil(4 * (b - a) / b)))
                count += int(1.5 * (b - a) * self.loop.delays[-1]) if wanted else 0
            parts.append(np.linspace(a, b, count, endpoint=False))
        parts.append(np.outer(self.focus, [0.9, 0.97, 1, 1.03, 1.1]).ravel())
        grid = np.unique(np.concatenate(parts))
        return grid[grid <= panels[-1][1]]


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
