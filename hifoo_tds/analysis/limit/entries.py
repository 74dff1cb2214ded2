"""The entries of the Pick matrix, each with a bound on its error.

Motions of one side have inner products over t < 0. Between a motion v of the plant and a motion q
of its transpose stands a divided difference of the closed loop, which is the same for all
controllers. With the plant's terms ``M_k`` in ``[A - s E, B1; C1, D11]`` it is

    - q(0)' E v(0) - sum_k integral from -h_k to 0 of q(-t - h_k)' M_k v(t) dt,

where a delayed term of E takes the derivative of q.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from ...kernels.jit import Complex, Index, Real
from ...model.delayed import DelayedMatrix
from .equations import factor_moduli
from .motions import Motions, Side
from .window import Window

_NEAR = 1.0  # Where exponents differ by less, the difference of their factors would cancel.


class Entries(NamedTuple):
    """An array with entrywise error bounds."""

    values: np.ndarray
    errors: Real

    def times(self, other: Entries) -> Entries:
        """Return the matrix product. The errors hold an allowance for rounding already."""
        errors = self.errors @ (abs(other.values) + other.errors) + abs(self.values) @ other.errors
        return Entries(self.values @ other.values, errors)

    @property
    def mT(self) -> Entries:
        """The same with the last two axes exchanged."""
        return Entries(self.values.mT, self.errors.mT)


def inner_products(a: Motions | Window, b: Motions | Window, part: slice) -> Entries:
    """Return the inner products of one part of the motions, such as w. A window comes first."""
    if isinstance(a, Motions):
        assert isinstance(b, Motions)
        values, errors = _signals(a.conjugates(), part).times(_signals(b, part).mT)
        sums = np.add.outer(a.s.conj(), b.s)
        return _by_motion(Entries(values / sums, errors / abs(sums)), a.counts, b.counts)
    if isinstance(b, Window):
        return Entries(*a.gram(part))
    found = _paired(Entries(*a.transform(b.s, part)), _signals(b, part))
    return _by_motion(found, a.counts, b.counts)


def coupling(side: Side, own: Motions | Window, dual: Motions | Window) -> Entries:
    """Return the entries between a side's motions and those of the other. A window comes first."""
    shape = own.counts.sum(), dual.counts.sum()
    values, errors = np.zeros(shape, complex), np.zeros(shape)
    for term in _terms(side):
        if isinstance(own, Motions):
            assert isinstance(dual, Motions)
            found = _between_exponentials(term, own.conjugates(), dual)
        elif 0 < term.delay < own.length:
            continue  # It acts on nothing that moves in the window.
        elif isinstance(dual, Motions):
            found = _from_window(term, own, dual)
        else:
            found = _between_windows(term, own, dual)
        values, errors = values + found.values, errors + found.errors
    return _by_motion(Entries(values, errors), own.counts, dual.counts)


class _Term(NamedTuple):
    """The term ``matrix exp(-s delay)``, times s if it is one of E."""

    matrix: Real
    delay: float
    has_s: bool

    @property
    def read(self) -> slice:
        """The place of (x, w) among a motion's signals."""
        return slice(self.matrix.shape[1])

    def weighted(self, signals: Entries) -> Entries:
        """Multiply the leading signals of the other side by the matrix."""
        values, errors = (part[..., : len(self.matrix)] for part in signals)
        return Entries(values @ self.matrix, errors @ abs(self.matrix))


def _terms(side: Side) -> Iterator[_Term]:
    """Yield the terms that vary with s."""
    P = side.plant
    matrix = DelayedMatrix.block([[P.A, P.B1], [P.C1, P.D11]])
    E = DelayedMatrix.block([[P.E, None], [None, DelayedMatrix.zeros(*P.D11.shape)]])
    yield from (_Term(M, h, False) for h, M in zip(matrix.delays, matrix.stack(), strict=True) if h)
    yield from (_Term(-M, h, True) for h, M in zip(E.delays, E.stack(), strict=True))


def _between_exponentials(term: _Term, own: Motions, dual: Motions) -> Entries:
    found = _signals(own, term.read).times(term.weighted(_signals(dual)).mT)
    if not (h := term.delay):
        return found
    factors, sizes = _divided_differences(own.s, dual.s, h)
    if term.has_s:
        factors = np.exp(-h * own.s)[:, None] + dual.s * factors
        sizes = factor_moduli(own.s, h)[:, None] + abs(dual.s) * sizes
    return Entries(found.values * factors, found.errors * sizes)


def _from_window(term: _Term, own: Window, dual: Motions) -> Entries:
    weighted = term.weighted(_signals(dual))
    if not term.delay:
        return _at_end(own, term.read).times(weighted.mT)
    values, errors = _paired(Entries(*own.transform(dual.s, term.read, from_start=True)), weighted)
    rest, power = term.delay - own.length, dual.s if term.has_s else np.ones(1, complex)
    factors, sizes = -power * np.exp(-dual.s * rest), abs(power) * factor_moduli(dual.s, rest)
    return Entries(values * factors, errors * sizes)


def _between_windows(term: _Term, own: Window, dual: Window) -> Entries:
    """Gauss's rule is exact where the windows overlap. A neutral plant never has two."""
    from scipy.special import roots_legendre  # Slow to import.

    if not term.delay:
        return _at_end(own, term.read).times(term.weighted(_at_end(dual)).mT)
    overlap = own.length + dual.length - term.delay if term.delay >= dual.length else 0.0
    nodes, weights = roots_legendre((len(own.series) + len(dual.series)) // 2 + 1)
    elapsed, weights = (1 + nodes) * max(overlap, 0.0) / 2, weights * max(overlap, 0.0) / 2
    v = _sampled(own, elapsed, term.read)
    values, errors = v.times(term.weighted(_sampled(dual, elapsed[::-1])).mT)
    return Entries(-np.tensordot(weights, values, 1), np.tensordot(weights, errors, 1))


def _signals(motions: Motions, part: slice = slice(None)) -> Entries:
    return Entries(motions.values[:, part], motions.errors[:, part])


def _at_end(window: Window, part: slice = slice(None)) -> Entries:
    return Entries(window.series[:, :, part].sum(axis=0), window.errors[:, part])


def _sampled(window: Window, elapsed: Real, part: slice = slice(None)) -> Entries:
    basis = legvander(2 * elapsed / window.length - 1, len(window.series) - 1)
    return Entries(np.tensordot(basis, window.series[:, :, part], 1), window.errors[:, part])


def _paired(matrices: Entries, rows: Entries) -> Entries:
    """Multiply each row by its own matrix, and return the results as columns."""
    values, errors = matrices.times(Entries(rows.values[:, :, None], rows.errors[:, :, None]))
    return Entries(values[:, :, 0].T, errors[:, :, 0].T)


def _divided_differences(a: Complex, b: Complex, h: float) -> tuple[Complex, Real]:
    """Return ``(exp(-h a_i) - exp(-h b_j)) / (a_i - b_j)``, and the scale of its errors."""
    gaps, factors = np.subtract.outer(a, b), np.exp(-h * b)
    distances = h * abs(gaps)
    sizes = (
        np.add.outer(factor_moduli(a, h), factor_moduli(b, h)) * h / np.maximum(distances, _NEAR)
    )
    i, j = np.nonzero(distances < _NEAR)
    near, gaps[i, j] = -h * gaps[i, j], 1.0
    result = (np.exp(-h * a)[:, None] - factors) / gaps
    ratios = np.divide(np.expm1(near), near, out=np.ones_like(near), where=near != 0)
    result[i, j] = -h * factors[j] * ratios
    return result, sizes


def _by_motion(entries: Entries, rows: Index, columns: Index) -> Entries:
    """Add up the rows and the columns that belong to one motion."""
    for axis, counts in enumerate((rows, columns)):
        if len(counts) < counts.sum():
            starts = np.cumsum(counts) - counts
            entries = Entries(*(np.add.reduceat(part, starts, axis) for part in entries))
    return entries
