"""Find every frequency at which an eigenvalue of a system's response meets a line.

On an interval of frequencies the response is enclosed by its tangent and a bound on the rest.
Intervals whose enclosure misses the line are dropped and the others are halved, so no crossing
can fall between two samples. All bounds are entrywise, so they do not depend on units.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.jit import Complex, Index, Real
from ..forms.limits import EPS
from ..forms.semi_explicit import SemiExplicitForm

Mask = NDArray[np.bool_]

NEIGHBOURS = 8  # Intervals within this many half-widths of each other hold the same crossing.

_BATCH_ENTRIES = 2**20
_WORK = 4e9  # Of one search, in cubes of the matrix size; but see `CrossingFinder.budget`.
_FEWEST_CELLS, _MOST_CELLS = 4000, 150_000
_FIRST_EDGE, _FEWEST_PIECES = 1e-9, 8  # A band starts as octaves, down to this share of its top.
_LOCATED = 1e-12  # The relative width at which an interval is taken as a crossing.
_SAME = 1e-9  # Eigenvalues this close to a line are on it.
_DEFECTIVE = 1e6  # Eigenvectors with a larger condition number would inflate the bounds.
_SQUARINGS = 9  # They sum 512 terms of the series.
_VANISHED = 1e-30  # Once a power of Q is this small, the rest of the series is lost in rounding.


class Cells(NamedTuple):
    """Intervals ``w +- d``, on which eigenvalue i is near ``value[i] + slope[i] (omega - w)``.

    In a fixed basis, the response differs from that diagonal matrix by at most `error`.
    """

    w: Real
    d: Real
    value: Complex
    slope: Complex
    error: Real
    noise: Real  # The part of the diagonal of `error` that is rounding, and will not shrink.

    def select(self, index: Mask | Index) -> "Cells":
        """Return some of the intervals."""
        return Cells._make(field[index] for field in self)


class Tangents(NamedTuple):
    """On ``w +- d``, each entry of the response is within `error` of its tangent at w."""

    value: Complex
    slope: Complex
    error: Real


class CrossingFinder:
    """The crossings of the response of one square system, which has no roots on the axis."""

    def __init__(self, form: SemiExplicitForm) -> None:
        # Bordered, so that the response is the last diagonal block of the inverse of
        # N(w) = jw mass - sum terms[k] exp(-jw delays[k]), wherever the delays are.
        n, self.rank = form.n, form.terms.shape[1] - form.n
        size, r = n + 2 * self.rank, self.rank
        self.terms = np.zeros((len(form.delays), size, size))
        self.terms[:, : n + r, : n + r] = form.terms
        self.terms[0, n:-r, -r:], self.terms[0, -r:, n:-r] = -np.eye(r), -np.eye(r)
        self.delays, self.mass = form.delays, np.diag(np.arange(size) < form.nd).astype(float)
        # The number of intervals that may still be examined.
        self.budget = int(np.clip(_WORK / size**3, _FEWEST_CELLS, _MOST_CELLS))

    def find(
        self,
        low: float,
        high: float,
        normal: complex,
        offset: float,
        matters: Callable[[Cells], Mask],
    ) -> tuple[Cells, Cells]:
        """Return the crossings of ``Re(normal z) = offset``, and the intervals left in doubt.

        Intervals are given up as soon as `matters` says that a crossing in them would not.
        """
        start = max(low, _FIRST_EDGE * high)
        count = max(_FEWEST_PIECES, math.ceil(math.log2(high / start)))
        edges = np.r_[low, np.geomspace(start, high, count + 1)[1:]]
        w, d = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        found = []
        while True:
            cells = self.enclose(w, d)
            self.budget -= w.size
            gap = abs((normal * cells.value).real - offset)
            variation = abs((normal * cells.slope).real) * cells.d[:, None]
            variation += np.einsum("kii->ki", cells.error)
            open_ = ~_dominant(gap - variation, cells.error) & matters(cells)
            # Where rounding outweighs the change over an interval, halving it would not help.
            flat = ((gap <= 4 * variation) & (variation < 2 * cells.noise)).any(axis=1)
            done = (cells.d < _LOCATED * cells.w) | flat
            found.append(cells.select(open_ & done))
            cells = cells.select(open_ & ~done)
            if not cells.w.size or 2 * cells.w.size > self.budget:
                return Cells(*map(np.concatenate, zip(*found, strict=True))), cells
            w, d = _narrowed(cells, normal, offset)

    def enclose(self, w: Real, d: Real) -> Cells:
        """Return the enclosures on the intervals ``w +- d``."""
        parts = [self._enclose(w[k], d[k], diagonalize=True) for k in self._batches(w.size)]
        value, slope, error, noise = map(np.concatenate, zip(*parts, strict=True))
        error += (abs(value) + d[:, None, None] * abs(slope)) * (1 - np.eye(self.rank))
        value, slope, noise = (np.einsum("kii->ki", M) for M in (value, slope, noise))
        return Cells(w, d, value, slope, error, noise)

    def tangents(self, w: Real, d: Real) -> Tangents:
        """Return the enclosures of the response itself, not of its eigenvalues."""
        parts = [self._enclose(w[k], d[k], diagonalize=False)[:3] for k in self._batches(w.size)]
        return Tangents(*map(np.concatenate, zip(*parts, strict=True)))

    def _batches(self, count: int) -> list[Index]:
        batches = min(math.ceil(count * self.terms.size / _BATCH_ENTRIES), count)
        return np.array_split(np.arange(count), batches)

    def _enclose(self, w: Real, d: Real, diagonalize: bool) -> tuple[Complex, Complex, Real, Real]:
        """Return the response, its slope, a bound on the rest, and the rounding in that bound."""
        r, width = self.rank, d[:, None, None]
        factors, turn = np.exp(-1j * np.outer(w, self.delays)), np.outer(d, self.delays)
        # A factor that turns far is not linearised: it stays within 2 of its value anyway.
        rates = np.where(turn < 2, 1j * self.delays * factors, 0)
        rests = np.minimum(turn**2 / 2, 2.0)[:, 1:, None, None]
        N = 1j * w[:, None, None] * self.mass - np.tensordot(factors, self.terms, 1)
        R = np.linalg.inv(N)
        # The allowance for rounding is entrywise, which holds only after a step of refinement.
        R += R @ (np.eye(N.shape[-1]) - N @ R)
        basis: Complex = np.eye(r, dtype=complex)[None]
        if diagonalize and r > 1:
            basis = np.linalg.eig(R[:, -r:, -r:])[1]
            basis[~(np.linalg.cond(basis) < _DEFECTIVE)] = np.eye(r)  # Keep the given basis.
        left = np.asarray(np.linalg.solve(basis, R[:, -r:]), complex)
        right = R[:, :, -r:] @ basis
        slope = 1j * self.mass + np.tensordot(rates, self.terms, 1)

        def change(L: Complex, M: Complex | None) -> tuple[Complex, Real]:
            """Return the slope of ``L N M`` and a bound on its departure from the tangent."""
            first, second = L @ slope, L[:, None] @ self.terms[1:]
            if M is not None:
                first, second = first @ M, second @ M[:, None]
            return first, (rests * abs(second)).sum(axis=1)

        def bound(L: Complex, M: Complex | None) -> Real:
            first, rest = change(L, M)
            return width * abs(first) + rest

        series, converges = neumann(bound(R, None), bound(R, right))
        first, error = change(left, right)
        terms = np.tensordot(1 + np.outer(w, self.delays), abs(self.terms), 1)
        sizes = w[:, None, None] * self.mass + terms
        noise = 16 * EPS * abs(left) @ sizes @ abs(right)
        error += bound(left, None) @ series + noise
        error[~converges] = np.inf
        return left[:, :, -r:] @ basis, -first, error, noise


def _narrowed(cells: Cells, normal: complex, offset: float) -> tuple[Real, Real]:
    """Return smaller intervals that hold the same crossings: halves, or a Newton step's."""
    w, d, error = cells.w, cells.d, cells.error[:, 0, 0]
    gap, slope = (normal * cells.value[:, 0]).real - offset, (normal * cells.slope[:, 0]).real
    # A single curve can meet the line only where its tangent is within the error of it.
    steep = (2 * error < abs(slope) * d) & (cells.value.shape[1] == 1)
    middle, reach = (w - gap / np.where(steep, slope, 1))[steep], error[steep] / abs(slope[steep])
    low, high = (
        np.clip(x, (w - d)[steep], (w + d)[steep]) for x in (middle - reach, middle + reach)
    )
    widths = np.maximum(high - low, _LOCATED * high) / 2
    w, d = w[~steep], d[~steep] / 2
    return np.r_[(low + high) / 2, w - d, w + d], np.r_[widths, d, d]


def crossovers(found: Cells) -> tuple[Complex, Real]:
    """Return the eigenvalues that lie on ``Re = 1/2``, and their frequencies.

    A curve that touches the line at frequency zero stays on it, within rounding, for a while.
    That stretch is reported as zero.
    """
    found = found.select(np.argsort(found.w))
    apart = found.w - NEIGHBOURS * found.d > np.r_[0.0, (found.w + NEIGHBOURS * found.d)[:-1]]
    w = np.where(np.cumsum(apart) > 0, found.w, 0.0)
    gap = abs(found.value.real - 0.5)
    rows, columns = np.nonzero(gap <= np.maximum(gap.min(axis=1, keepdims=True), _SAME))
    return found.value[rows, columns], w[rows]


def neumann(Q: Real, right: Real) -> tuple[Real, Mask]:
    """Return ``(I + Q + Q^2 + ...) right`` for a stack of nonnegative Q, and where it converges.

    Repeated squaring adds only nonnegative numbers, so small entries keep their accuracy.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(_SQUARINGS):
            right, Q = right + Q @ right, Q @ Q
            Q[Q < 1e-150] = 0.0  # Products that underflow are very slow.
            converges = Q.max(axis=(-2, -1), initial=0.0) < _VANISHED
            if converges.all():
                break
    return np.where(converges[..., None, None], right, 0.0), converges


def _dominant(room: Real, error: Real) -> Mask:
    """Whether eigenvalues `room` from the line stay off it, by the best scaled Gershgorin discs."""
    clear = np.asarray((room > 0).all(axis=1))
    if room.shape[1] > 1 and clear.any():
        coupling = error[clear] * (1 - np.eye(room.shape[1])) / room[clear][:, :, None]
        clear[clear] = abs(np.linalg.eigvals(coupling)).max(axis=1) < 1
    return clear


def tail(form: SemiExplicitForm, w: float) -> tuple[Real, Real]:
    """Return a centre and an entrywise radius that hold the response at `w` and above.

    They hold whatever the delays are. The radius is inf if a root cannot be ruled out there.
    """
    n, nd = form.n, form.nd
    direct = form.terms[0, n:, nd:n], form.terms[0, nd:n, n:], form.terms[0, n:, n:]
    sizes = abs(form.terms)
    distance = np.hypot(w, np.diagonal(sizes[0])[:nd])  # The least of |jw - a| for each state.
    sizes[0, range(n), range(n)] = 0.0
    sizes = sizes.sum(axis=0)
    sizes[:nd] /= distance[:, None]
    states, converges = neumann(sizes[:n, :n], sizes[:n, n:])
    total = sizes[n:, :n] @ states + sizes[n:, n:]
    radius = np.maximum(total - abs(direct[0]) @ abs(direct[1]) - abs(direct[2]), 0.0)
    return direct[0] @ direct[1] + direct[2], np.where(converges, radius, np.inf)
