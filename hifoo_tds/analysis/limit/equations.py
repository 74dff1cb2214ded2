"""The equations of a motion that the controller cannot see, and their solution with error bounds.

A motion ``(x, w) exp(s t)`` with u = 0 leaves the measurements at zero if

    [A - s E   B1 ] [x]
    [C2        D21] [w] = 0.

No numerical rank is ever decided. The pattern of zeros says which unknowns must vanish. The other
equations are made square by prescribing some combinations of w. Where they are too near singular
for a proof, they yield nothing.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...kernels.jit import Complex, Index, Real
from ...model.connect.paths import reached
from ...model.delayed import DelayedMatrix
from ...model.plant import Plant
from ..forms.limits import EPS, TINY

ROUNDING = 16 * EPS  # The allowance for a sum of products, beside the sum of their moduli.
# The same in long doubles, where the processor has them. A stiff weight cancels many digits.
FINE_ROUNDING = 16 * float(np.finfo(np.longdouble).eps)
_UNDERFLOW = TINY / FINE_ROUNDING  # A delay's factor is never known better than this.
_INFLATIONS = 4  # Tries at an error bound that reproduces itself. Two do as a rule.
MOST_WORK = 2e10  # For a limit's rounds, in complex multiplications: about ten seconds.
FACTOR_WORK = 4  # Times size^3, for an inverse with its proof, or for an eigenproblem.
_LIST_SHARE = 0.04  # Of that work, for any one list of points.
_BATCH_ENTRIES = 2**19  # Bounds the memory of one batch of points.
_EXACT_UP_TO = 20  # Measurements. Elimination in fractions is slow for more.

Long = NDArray[np.clongdouble]

_join, _zeros, _constant = DelayedMatrix.block, DelayedMatrix.zeros, DelayedMatrix.constant


@dataclass(frozen=True, eq=False)
class Equations:
    """The square matrix ``A(s) - s E(s)``, whose last `free` rows prescribe combinations of w.

    Attributes
    ----------
    A, E : DelayedMatrix
    unknowns : ndarray
        The place in (x, w) of each column. The other entries of (x, w) are zero.
    free : int
        The number of independent motions at an ordinary point.
    """

    A: DelayedMatrix
    E: DelayedMatrix
    unknowns: Index
    free: int

    @classmethod
    def of(cls, plant: Plant, seed: int = 0) -> Equations:
        """Set up the equations. The seed chooses the combinations, and any will do."""
        P, n, nw = plant, plant.nstates, plant.D11.shape[1]
        measured = _join([[P.C2, P.D21]])
        measured = measured[_independent_rows(measured), :]
        A = _join([[_join([[P.A, P.B1]])], [measured]])
        E = _join([[P.E, None], [None, _zeros(measured.shape[0], nw)]])
        rows, unknowns = _solvable_part(abs(A.stack()).sum(0) + abs(E.stack()).sum(0) > 0)
        free, is_input = len(unknowns) - len(rows), unknowns >= n
        border = np.zeros((free, len(unknowns)))
        border[:, is_input] = np.random.default_rng(seed).normal(size=(free, is_input.sum()))
        A = _join([[A[rows, unknowns]], [_constant(border)]])
        return cls(A, _join([[E[rows, unknowns]], [_zeros(*border.shape)]]), unknowns, free)

    @property
    def size(self) -> int:
        """The number of equations."""
        return len(self.unknowns)

    @property
    def max_delay(self) -> float:
        """The longest delay, or 0."""
        return max(self.A.max_delay, self.E.max_delay)

    @property
    def work(self) -> float:
        """The cost of the motions at one point."""
        size, terms = max(self.size, 1), len(self.A.delays) + len(self.E.delays)
        return size**2 * (FACTOR_WORK * size + (self.free + 1) * (2 * FACTOR_WORK + 4 * terms))

    @property
    def affordable(self) -> int:
        """How many points one list may have."""
        return max(2, int(_LIST_SHARE * MOST_WORK / self.work))

    @cached_property
    def units(self) -> tuple[Real, float]:
        """A unit for each unknown and a rate, with which the entries are most alike in size."""
        m = self.size
        normal, right = np.zeros((2 * m + 1, 2 * m + 1)), np.zeros(2 * m + 1)
        for power, matrix in enumerate((self.A, self.E)):
            # Least squares on the logarithms of the factors of the rows, the columns and s.
            size = abs(matrix.stack()).sum(axis=0)
            i, j = np.nonzero(size)
            places = np.column_stack([i, m + j, np.full(len(i), 2 * m)])
            shares = np.array([1.0, 1.0, power])
            np.add.at(normal, (places[:, :, None], places[:, None]), np.outer(shares, shares))
            np.add.at(right, places, -np.log2(size[i, j])[:, None] * shares)
        factors = np.exp2(np.round(np.linalg.lstsq(normal, right)[0]))
        return factors[m:-1], float(factors[-1])

    def __call__(self, s: Complex) -> Complex:
        """Return the matrix at each point."""
        return self.A(s) - s[:, None, None] * self.E(s)

    def relative_slope(self, s: Complex) -> Complex:
        """Return the inverse times the derivative at each point; NaN where it is singular."""
        parts = [np.zeros((0, self.size, self.size), complex)]
        for z in self._batches(s):
            slope = _slope(self.A, z) - self.E(z) - z[:, None, None] * _slope(self.E, z)
            parts.append(self._inverse(self(z), self._moduli(z)) @ slope)
        return np.concatenate(parts)

    def solve(self, s: Complex, right: Real) -> tuple[Long, Real]:
        """Return long-double solutions at each point, and entrywise error bounds or else NaN."""
        solutions, errors = zip(*(self._solve(z, right) for z in self._batches(s)), strict=True)
        return np.concatenate(solutions), np.concatenate(errors)

    def _solve(self, s: Complex, right: Real) -> tuple[Long, Real]:
        """With any X, the error obeys ``e = X r + (I - X S) e``, where r is the residual.

        So a positive d with ``|X| |r| + |I - X S| d < d`` proves that S is regular and ``|e| < d``.
        """
        S, moduli = self(s), self._moduli(s)
        X = self._inverse(S, moduli)

        def residual(v: Complex | Long) -> Complex:
            image = applied(self.A, s, v) - s[:, None, None] * applied(self.E, s, v)
            return np.asarray(right - image, complex)

        rough = X @ right
        solution: Long = rough.astype(np.clongdouble) + X @ residual(rough)
        size, defect = abs(X), abs(np.eye(self.size) - X @ S)
        sums = moduli @ abs(solution.astype(complex))
        first = size @ (abs(residual(solution)) + FINE_ROUNDING * sums) + TINY
        error = first
        for _ in range(_INFLATIONS):
            trial = 2 * error
            error = first + defect @ trial + ROUNDING * size @ (moduli @ trial)
            if (proved := (error < trial).all(axis=(1, 2), keepdims=True)).all():
                break
        return solution, np.where(proved, error, np.nan)

    def _moduli(self, s: Complex) -> Real:
        return moduli(self.A, s) + abs(s)[:, None, None] * moduli(self.E, s)

    def _inverse(self, S: Complex, moduli: Real) -> Complex:
        rows = 1 / (moduli @ self.units[0] + TINY)  # Pivoting needs rows of one size.
        return _inverses(S * rows[:, :, None]) * rows[:, None]

    def _batches(self, s: Complex) -> Iterator[Complex]:
        count = max(1, _BATCH_ENTRIES // max(1, self.size) ** 2)
        return (s[start : start + count] for start in range(0, len(s), count))


def applied(matrix: DelayedMatrix, s: Complex, vectors: Complex | Long) -> Long:
    """Return ``matrix(s) @ vectors`` for each point, in long doubles."""
    points, size, count = vectors.shape
    columns = np.ascontiguousarray(vectors.transpose(1, 0, 2), np.clongdouble)
    parts = columns.reshape(size, points * count).view(np.longdouble)
    total = np.zeros((matrix.shape[0], points, count), np.clongdouble)
    for h, term in matrix:
        product = (sparse.csr_array(term, dtype=np.longdouble) @ parts).view(np.clongdouble)
        total += np.exp(-h * s.astype(np.clongdouble))[:, None] * product.reshape(total.shape)
    return total.transpose(1, 0, 2)


def moduli(matrix: DelayedMatrix, s: Complex) -> Real:
    """Return the sizes to which the rounding errors of ``matrix(s)`` are in proportion."""
    return np.tensordot(factor_moduli(s, np.array(matrix.delays)), abs(matrix.stack()), 1)


def factor_moduli(s: Complex, delays: Real | float) -> Real:
    """Return the same for ``exp(-s h)``, whose exponent is rounded too."""
    exponents = np.multiply.outer(s, delays)
    return np.exp(-exponents.real) * (1 + abs(exponents)) + _UNDERFLOW


def _slope(matrix: DelayedMatrix, s: Complex) -> Complex:
    return DelayedMatrix.of(((h, -h * term) for h, term in matrix), matrix.shape)(s)


def _inverses(matrices: Complex) -> Complex:
    try:
        return np.asarray(np.linalg.inv(matrices), complex)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full_like(matrices, np.nan)
        return np.concatenate([_inverses(half) for half in np.array_split(matrices, 2)])


def _solvable_part(pattern: NDArray[np.bool_]) -> tuple[Index, Index]:
    """Return the rows and columns outside Dulmage and Mendelsohn's overdetermined block."""
    from scipy.sparse.csgraph import maximum_bipartite_matching  # Slow to import.

    partners = maximum_bipartite_matching(sparse.csr_array(pattern), perm_type="column")
    # A surplus equation forces its unknowns to zero, which makes their partners surplus too.
    links = np.zeros((len(pattern), len(pattern)), bool)
    links[partners >= 0] = pattern[:, partners[partners >= 0]].T
    surplus = reached(links, (partners < 0)[:, None])
    return np.flatnonzero(~surplus), np.flatnonzero(~pattern[surplus].any(axis=0))


def _independent_rows(matrix: DelayedMatrix) -> Index:
    """Leave out the rows that are combinations of others in exact arithmetic."""
    count = matrix.shape[0]
    rows = np.hstack([np.zeros((count, 0)), *matrix.stack()])
    if count > _EXACT_UP_TO or not rows.size or np.linalg.matrix_rank(rows) == count:
        return np.arange(count)
    exact, kept = np.array([list(map(Fraction, row)) for row in rows]), []
    for i, row in enumerate(exact):
        if (entries := np.flatnonzero(row)).size:
            exact[i + 1 :] -= np.outer(exact[i + 1 :, entries[0]] / row[entries[0]], row)
            kept.append(i)
    return np.array(kept, int)
