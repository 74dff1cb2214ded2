"""The closed loop's strong gain at infinite frequency, inside the optimiser."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ..jit import Complex, Fields, Index, Real, inner, kernel
from ..linalg.dense import largest_singular_value, modulus, solve
from ..linalg.lanes import LANES
from ..linalg.packed import put

_MOST_RADIUS = 0.98  # Nearer to 1 a loop is fragile, and its roots are slow to count.


class Torus(NamedTuple):
    """The loop's difference part without the controller, and a grid of its free phases."""

    terms: Real  # (K, n + nz, n + nw), with the algebraic states ending in u, then y.
    n: int
    slots: Index  # The term that each of the controller's delays belongs to.
    sizes: Real  # Each term's factor exp(-shift h).
    rates: Real  # (axes, K): the phases of the terms.
    grid: Real
    neighbours: Index
    spacing: float
    neutral: bool

    @property
    def signals(self) -> tuple[int, int]:
        """The numbers of the loop's outputs and inputs."""
        return self.terms.shape[1] - self.n, self.terms.shape[2] - self.n


@inner
def with_controller(torus: Torus, theta: Real, nu: int, ny: int) -> Real:
    """Return the terms with the controller's feedthrough in place."""
    terms, n = torus.terms.copy(), torus.n
    order = theta.shape[1] - nu
    for k in range(len(torus.slots)):
        for i in range(nu):
            for j in range(ny):
                terms[torus.slots[k], n - ny - nu + i, n - ny + j] += theta[k, order + i, order + j]
    return terms


@inner
def leading_sign(terms: Real, n: int) -> float:
    """Return the sign of the determinant of the undelayed algebraic equations."""
    F = np.zeros((n, n), np.complex128)
    for i in range(n):
        for j in range(n):
            F[i, j] = terms[0, i, j]
    return math.copysign(1.0, solve(F, n, n).real)


@inner
def assemble(torus: Torus, terms: Real, phases: Real, factors: Complex, G: Complex) -> None:
    """Set the terms' `factors` at these phases, and their sum `G`."""
    K, rows, columns = terms.shape
    for k in range(K):
        angle = 0.0
        for a in range(len(phases)):
            angle += phases[a] * torus.rates[a, k]
        factor = factors[k] = cmath.rect(torus.sizes[k], angle) if angle else torus.sizes[k] + 0.0j
        for i in range(rows):
            for j in range(columns):
                G[i, j] = (G[i, j] if k else 0.0j) + factor * terms[k, i, j]


@inner
def complement(G: Complex, n: int, T: Complex) -> bool:
    """Set ``T = D - C F^-1 B`` for ``G = [F B; C D]``, and B to ``F^-1 B``. False if singular."""
    if solve(G, n, G.shape[1]) == 0.0:
        return False
    for i in range(T.shape[0]):
        for j in range(T.shape[1]):
            total = G[n + i, n + j]
            for r in range(n):
                total -= G[n + i, r] * G[r, n + j]
            T[i, j] = total
    return True


@inner
def limit_gain(torus: Torus, terms: Real, rival: float, found: Real) -> float:
    """Return the highest gain over the phases; inf unless the loop is strongly stable there.

    Each row of `found` gets a gain and its phases: those of a point of the grid, or of the peak
    near it. Peaks well under `rival` are not refined.
    """
    K, rows, columns = terms.shape
    n, (count, axes) = torus.n, torus.grid.shape
    G, factors = np.zeros((rows, columns), np.complex128), np.zeros(K, np.complex128)
    T = np.zeros((rows - n, columns - n), np.complex128)
    gram, pair = np.zeros((rows, rows), np.complex128), np.zeros((n, 2 * n), np.complex128)
    gains, phases, best = np.zeros(count), np.zeros(axes), -1.0
    for g in range(count):
        assemble(torus, terms, torus.grid[g], factors, G)
        if (torus.neutral and not _contracts(terms, G, n, pair)) or not complement(G, n, T):
            return np.inf
        gains[g] = largest_singular_value(T, gram)
        rival, found[g, 0] = max(rival, gains[g]), gains[g]
        for a in range(axes):
            found[g, 1 + a] = torus.grid[g, a]

    for g in range(count):
        gain, is_peak = gains[g], True
        for other in torus.neighbours[g]:
            is_peak = is_peak and (gains[other] < gain or (gains[other] == gain and other >= g))
        if not is_peak:
            continue
        for a in range(axes):
            phases[a] = torus.grid[g, a]
        # Parabolic steps along each axis in turn, on a stencil that follows the steps' length.
        width = torus.spacing / 2.0
        for _ in range(40 if gain > 0.8 * rival else 0):
            before, longest = gain, 0.0
            for a in range(axes):
                centre, best_step, step = phases[a], 0.0, -width
                middle = below = gain
                for stage in range(3):
                    phases[a] = centre + step
                    assemble(torus, terms, phases, factors, G)
                    value = largest_singular_value(T, gram) if complement(G, n, T) else np.inf
                    if value > gain:
                        gain, best_step = value, step
                    if stage == 0:
                        below, step = value, width
                    elif stage == 1:
                        slope, bend = (value - below) / 2.0, 2.0 * middle - value - below
                        step = width * slope / max(bend, abs(slope) / 2.0 + 1e-300)
                phases[a], longest = centre + best_step, max(longest, abs(best_step))
            if gain - before <= 1e-13 * gain and width < 0.02 * torus.spacing:
                break
            if longest < width / 2.0 and gain + 10.0 * (gain - before) < 0.99 * rival:
                break
            width = max(min(longest, width), width / 100.0, 1e-6)
        best, rival, found[g, 0] = max(best, gain), max(rival, gain), gain
        for a in range(axes):
            found[g, 1 + a] = phases[a]
    return best if best >= 0.0 else np.inf


@kernel
def limit_at(difference: Fields, theta: Real, order: int, phases: Real) -> tuple[Real, Complex]:
    """Return what `survey.loop_at` does, but at infinite frequency, for each row of `phases`."""
    torus = Torus(*difference)
    (delays, rows, columns), n, count = theta.shape, torus.n, len(phases)
    nu, ny = rows - order, columns - order
    terms = with_controller(torus, theta, nu, ny)
    nz, nw = terms.shape[1] - n, terms.shape[2] - n
    loop = np.zeros(((count + LANES - 1) // LANES, nz + columns, nw + rows, 2 * LANES))
    own, factors = np.zeros((count, delays), np.complex128), np.zeros(len(terms), np.complex128)
    # Further inputs disturb the equations of u. The controller's states have no effect here.
    G = np.zeros((n + nz, n + nw + nu), np.complex128)
    closed = np.zeros((nz, nw + nu), np.complex128)
    for p in range(count):
        assemble(torus, terms, phases[p], factors, G)
        for i in range(n + nz):
            for j in range(nu):
                G[i, n + nw + j] = -1.0 if i == n - ny - nu + j else 0.0
        complement(G, n, closed)
        for k in range(delays):
            own[p, k] = factors[torus.slots[k]]
        block, lane = loop[p // LANES], p % LANES
        for j in range(nw + nu):
            column = j if j < nw else order + j
            for i in range(nz):
                put(block, i, column, lane, closed[i, j])
            for i in range(ny):
                put(block, nz + order + i, column, lane, G[n - ny + i, n + j])
    return loop, own


@inner
def _contracts(terms: Real, G: Complex, n: int, pair: Complex) -> bool:
    """Whether the difference equation's spectral radius is small enough, by repeated squaring."""
    for i in range(n):
        for j in range(n):
            pair[i, j], pair[i, n + j] = terms[0, i, j], (G[i, j] - terms[0, i, j]) / _MOST_RADIUS
    if solve(pair, n, 2 * n) == 0.0:
        return False
    for _ in range(12):
        size = 0.0
        for i in range(n):
            for j in range(n):
                pair[i, j] = pair[i, n + j]
                size += modulus(pair[i, j]) ** 2
        if size < 1.0 or not math.isfinite(size):
            return size < 1.0
        for i in range(n):
            for j in range(n):
                total = 0.0j
                for r in range(n):
                    total += pair[i, r] * pair[r, j]
                pair[i, n + j] = total
    return False
