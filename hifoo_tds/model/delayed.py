"""A matrix with delays: the one building block of every model."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

Matrix = Any  # A 2-D float ndarray, or a SciPy CSR array when it is large and sparse.

SPARSE_FROM = 250**2  # Sparse matrices with fewer entries than this are stored dense.
SAME_DELAY = 4 * np.finfo(float).eps  # So that 0.1 + 0.2 and 0.3 are one delay.


@dataclass(frozen=True, eq=False)
class DelayedMatrix:
    """The matrix function ``M(s) = sum_k terms[k] exp(-s delays[k])``.

    Attributes
    ----------
    terms : tuple of matrices
        Read-only and nonzero. A zero matrix has no terms.
    delays : tuple of float
        Distinct and ascending.
    shape : tuple of int
    """

    terms: tuple[Matrix, ...]
    delays: tuple[float, ...]
    shape: tuple[int, int]

    @classmethod
    def of(cls, pairs: Iterable[tuple[float, Matrix]], shape: tuple[int, int]) -> DelayedMatrix:
        """Collect trusted (delay, matrix) pairs, in any order and with repeats."""
        sums: dict[float, Matrix] = {}
        last = -np.inf
        for delay, term in sorted(pairs, key=lambda pair: pair[0]):
            if delay - last <= SAME_DELAY * delay:
                sums[last] = sums[last] + term
            else:
                last = float(delay)
                sums[last] = term
        kept = {delay: _stored(term) for delay, term in sums.items() if _is_nonzero(term)}
        return cls(tuple(kept.values()), tuple(kept), shape)

    @classmethod
    def constant(cls, matrix: Matrix) -> DelayedMatrix:
        """Wrap a matrix that has no delay."""
        return cls.of([(0.0, matrix)], matrix.shape)

    @classmethod
    def zeros(cls, rows: int, columns: int) -> DelayedMatrix:
        """Return the zero matrix."""
        return cls((), (), (rows, columns))

    @classmethod
    def identity(cls, size: int) -> DelayedMatrix:
        """Return the identity."""
        return cls.constant(np.eye(size) if size**2 < SPARSE_FROM else sparse.eye_array(size))

    @classmethod
    def block(cls, rows: Sequence[Sequence[DelayedMatrix | None]]) -> DelayedMatrix:
        """Join blocks. None is a zero block; each block row and column needs one that is not."""
        heights = [next(b.shape[0] for b in row if b is not None) for row in rows]
        widths = [
            next(b.shape[1] for b in column if b is not None) for column in zip(*rows, strict=True)
        ]
        top, left = [0, *accumulate(heights)], [0, *accumulate(widths)]
        shape = (int(top[-1]), int(left[-1]))
        return cls.of(
            (
                (delay, _placed(term, top[i], left[j], shape))
                for i, row in enumerate(rows)
                for j, block in enumerate(row)
                if block is not None
                for delay, term in block
            ),
            shape,
        )

    @property
    def is_zero(self) -> bool:
        """Whether every entry is zero."""
        return not self.terms

    @property
    def max_delay(self) -> float:
        """The longest delay, or 0."""
        return self.delays[-1] if self.delays else 0.0

    @property
    def undelayed(self) -> NDArray[np.float64]:
        """The term without delay, as a dense array."""
        return dense(self.terms[0]) if self.delays[:1] == (0.0,) else np.zeros(self.shape)

    @property
    def T(self) -> DelayedMatrix:
        """The transpose."""
        return self.of(((h, term.T) for h, term in self), (self.shape[1], self.shape[0]))

    def stack(self) -> NDArray[np.float64]:
        """Return the terms as one dense array, with the delays along the first axis."""
        return np.array([dense(term) for term in self.terms]).reshape(len(self.terms), *self.shape)

    def __call__(self, s: ArrayLike) -> NDArray[np.complex128]:
        """Evaluate at the points `s`, densely; the result has shape ``(*s.shape, *shape)``."""
        factors = np.exp(-np.multiply.outer(np.asarray(s, dtype=complex), self.delays))
        return np.tensordot(factors, self.stack(), 1)

    def sparse_at(self, s: complex) -> sparse.csc_array:
        """Evaluate at one point, as a sparse array."""
        zero = sparse.csc_array(self.shape, dtype=complex)
        return sum((sparse.csc_array(term) * np.exp(-s * h) for h, term in self), zero)

    def __iter__(self) -> Iterator[tuple[float, Matrix]]:
        return zip(self.delays, self.terms, strict=True)

    def __getitem__(self, index: tuple[Any, Any]) -> DelayedMatrix:
        rows, columns = index
        shape = (np.arange(self.shape[0])[rows].size, np.arange(self.shape[1])[columns].size)
        return self.of(((h, term[rows, :][:, columns]) for h, term in self), shape)

    def __add__(self, other: DelayedMatrix) -> DelayedMatrix:
        return self.of([*self, *other], self.shape)

    def __sub__(self, other: DelayedMatrix) -> DelayedMatrix:
        return self + -other

    def __neg__(self) -> DelayedMatrix:
        return self * -1.0

    def __mul__(self, factor: float) -> DelayedMatrix:
        return self.of(((h, term * factor) for h, term in self), self.shape)

    def __matmul__(self, other: DelayedMatrix) -> DelayedMatrix:
        products = ((h + g, left @ right) for h, left in self for g, right in other)
        return self.of(products, (self.shape[0], other.shape[1]))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, DelayedMatrix)
            and self.shape == other.shape
            and (self - other).is_zero
        )


def dense(matrix: Matrix) -> NDArray[np.float64]:
    """Return `matrix` as an ndarray."""
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _is_nonzero(matrix: Matrix) -> bool:
    return bool(
        np.count_nonzero(matrix) if isinstance(matrix, np.ndarray) else matrix.count_nonzero()
    )


def _stored(matrix: Matrix) -> Matrix:
    if matrix.shape[0] * matrix.shape[1] >= SPARSE_FROM and sparse.issparse(matrix):
        return sparse.csr_array(matrix, dtype=float, copy=True)
    copy = np.array(dense(matrix), dtype=float, order="C")
    copy.flags.writeable = False
    return copy


def _placed(term: Matrix, top: int, left: int, shape: tuple[int, int]) -> Matrix:
    """Embed `term` in a zero matrix, which is sparse if it is large and mostly empty."""
    size = shape[0] * shape[1]
    if size >= SPARSE_FROM and (sparse.issparse(term) or 10 * term.size < size):
        entries = sparse.coo_array(term)
        return sparse.csr_array((entries.data, (entries.row + top, entries.col + left)), shape)
    whole = np.zeros(shape)
    whole[top : top + term.shape[0], left : left + term.shape[1]] = dense(term)
    return whole
