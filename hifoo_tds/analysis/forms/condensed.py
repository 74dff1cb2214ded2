"""A large system as a small one, in which the sum over its modes is a part that varies with s.

Delays of low rank are led through algebraic states (`low_rank`), and the differential states are
then changed to the modes of the undelayed matrix (`eigenbasis`). The system matrix becomes

    [ diag(p) - s    b                                   ]
    [ c              border + (delayed terms) - s E      ]

The border has the ill-conditioned modes, the algebraic states and the signals. Eliminating mode i
adds ``c_i b_i / (s - p_i)`` to it, and takes the factor ``p_i - s`` out of the determinant. So a
frequency costs O(n). Modes close to s are not eliminated, as the system may have no root there.

None of this is exact. The residual of both steps is measured, and `slack` bounds it entry by entry.
It counts as a rounding error of the matrix above, whose effect costs O(n^2) at a frequency.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...kernels.jit import Complex, Index, Real
from .eigenbasis import Core, Eigenbasis
from .limits import EPS
from .low_rank import Lifted, lifted

LEAST_STATES = 20  # With fewer, a sweep of dense factorisations is as quick.
_BORDER_SHARE = 0.4  # Of the states. With a larger border there is little to gain.
MOST_RANK = 64  # Algebraic states for the delays. The search for each passes over the matrix.
_MOST_RESIDUES = 2**24  # Their entries, for all modes together.
_ROUNDING = 4 * EPS  # For each term of the products that measure the residual.
_ACCURATE = 1e-9  # The most by which the residual may couple two modes, beside the faster one.
_UNAVOIDABLE = 100  # Unless it is within this factor of what rounding the matrix would do.
_NEAR = 1e-5  # Eliminating a mode this close, relatively, would cost five digits.
_MOST_KEPT = 100  # Modes with one pole, which all stay in the small matrix near it.
_BATCH = 2**16  # Entries of the arrays for one batch of points, which should stay in the cache.


@dataclass(frozen=True, eq=False)
class CondensedForm:
    """The system matrix in the module's text.

    Attributes
    ----------
    poles, b, c, border : ndarray
    delayed : ndarray
        The border's terms, one for each delay. The first is zero.
    n, nd : int
        The border's states, and how many of them, the first, are differential.
    slack : ndarray
        Bounds the errors of the whole matrix, as long as no delay's factor exceeds 1.
    """

    poles: Complex
    b: Complex
    c: Complex
    border: Complex
    delayed: Real
    n: int
    nd: int
    slack: Real

    @classmethod
    def of(cls, terms: Real, n: int, nd: int, core: Core) -> CondensedForm | None:
        """Condense a semi-explicit form, or return None if that is inaccurate or saves little."""
        if (whole := _lifted(terms, n, nd)) is None or (basis := core.basis) is None:
            return None
        m = basis.modes
        if not _is_small(whole.undelayed.shape, whole.n, m, nd):
            return None
        if (changed := _in_basis(whole, basis)) is None:
            return None
        G, slack = changed
        delayed = np.pad(whole.delayed, ((0, 0), (nd - m, 0), (nd - m, 0)))
        poles, b, c, border = map(np.array, (G.diagonal()[:m], G[:m, m:], G[m:, :m], G[m:, m:]))
        crowd = (abs(poles[:, None] - poles) <= 2 * _nearness(poles)).sum(axis=1).max()
        if crowd > min(_BORDER_SHARE * nd, _MOST_KEPT):
            return None
        return cls(poles, b, c, border, delayed, whole.n - m, nd - m, slack)

    @cached_property
    def residues(self) -> Complex:
        """The matrices ``c_i b_i``, each flattened to a row."""
        return (self.c.T[:, :, None] * self.b[:, None, :]).reshape(len(self.poles), -1)

    @cached_property
    def pole_errors(self) -> Real:
        """The radii of Gershgorin's discs, for the slack among the modes."""
        return self.slack[: len(self.poles), : len(self.poles)].sum(axis=1)

    @cached_property
    def _nearness(self) -> Real:
        return _nearness(self.poles)

    def at(self, s: Complex) -> Iterator[Elimination]:
        """Eliminate modes at the points `s`, in batches that keep equally many."""
        size = max(16, _BATCH // (len(self.poles) + self.border.size))
        for start in range(0, len(s), size):
            gaps = s[start : start + size, None] - self.poles
            near = abs(gaps) <= self._nearness
            fractions = np.divide(1, gaps, out=np.zeros_like(gaps), where=~near)
            counts = near.sum(axis=1)
            for count in np.unique(counts):
                (rows,) = (counts == count).nonzero()
                kept = near[rows].nonzero()[1].reshape(len(rows), count)
                yield Elimination(self, start + rows, kept, fractions[rows])


@dataclass(frozen=True, eq=False)
class Elimination:
    """The small system at some points. Its states are the kept modes, and then the border's.

    Attributes
    ----------
    places
        Where these points are among all.
    kept
        For each point, the modes that remain states.
    fractions
        For each point, ``1 / (s - p_i)``, with zeros for the kept modes.
    """

    form: CondensedForm
    places: Index
    kept: Index
    fractions: Complex

    @property
    def count(self) -> int:
        """How many modes are kept at each point."""
        return self.kept.shape[1]

    def summed(self, weights: Complex) -> Complex:
        """Return the weighted sums of the residues, one for each point."""
        return (weights @ self.form.residues).reshape(len(weights), *self.form.border.shape)

    def undelayed(self) -> Complex:
        """Return the small system matrices, without the delayed terms and without ``-s E``."""
        form, k, (rows, columns) = self.form, self.count, self.form.border.shape
        G = np.zeros((len(self.kept), k + rows, k + columns), complex)
        G[:, range(k), range(k)] = form.poles[self.kept]
        G[:, :k, k:], G[:, k:, :k] = form.b[self.kept], form.c.T[self.kept].swapaxes(1, 2)
        G[:, k:, k:] = form.border + self.summed(self.fractions)
        return G

    def errors(self) -> Real:
        """Bound, to first order, what the slack does to each entry of the small matrices."""
        form, sizes = self.form, np.asarray(abs(self.fractions), float)
        seen, driven = (self._reach(block, sizes) for block in (form.c, form.b.T))
        pushed = np.tensordot(driven, form.slack.T, 1)
        return seen @ pushed.swapaxes(1, 2)

    def _reach(self, block: Complex, sizes: Real) -> Real:
        """Return the moduli with which the whole matrix's rows, or columns, enter the small's."""
        (own, m), k = block.shape, self.count
        reach = np.zeros((len(sizes), k + own, m + own))
        np.put_along_axis(reach[:, :k], self.kept[:, :, None], 1.0, axis=2)
        np.multiply(abs(block), sizes[:, None], out=reach[:, k:, :m])
        reach[:, k:, m:] = np.eye(own)
        return reach


def _nearness(poles: Complex) -> Real:
    """Return the distance from each pole within which its mode is kept."""
    sizes = abs(poles)
    return _NEAR * np.maximum(sizes, np.median(sizes) or sizes.max() or 1.0)


def may_condense(terms: Real, n: int, nd: int) -> bool:
    """Whether a form can be condensed if its modes are well conditioned, which is dear to test."""
    return _lifted(terms, n, nd) is not None


def _lifted(terms: Real, n: int, nd: int) -> Lifted | None:
    if nd < LEAST_STATES or not _is_small(terms.shape[1:], n, nd, nd):
        return None
    return lifted(terms, n, nd, min(int(_BORDER_SHARE * nd) - (n - nd), MOST_RANK))


def _is_small(shape: tuple[int, ...], n: int, modes: int, nd: int) -> bool:
    """Whether the border that these `modes` leave is cheaper than a dense factorisation."""
    entries = (shape[0] - modes) * (shape[1] - modes)
    return n - modes <= _BORDER_SHARE * nd and entries <= min(nd**2 / 4, _MOST_RESIDUES / nd)


def _in_basis(whole: Lifted, basis: Eigenbasis) -> tuple[Complex, Real] | None:
    """Return the undelayed matrix with its modes uncoupled, and its slack; None if that is large.

    With X the basis, the true matrix is the returned G plus ``X^-1 (L X - X G)``.
    """
    L, (X, W, m), nd = whole.undelayed, basis, len(basis.right)
    LX = np.hstack([(L[:, :nd] @ X.view(float)).view(complex), L[:, nd:]])
    G = np.zeros_like(LX)
    G[nd:], G[:nd, nd:], G[m:nd, m:nd] = LX[nd:], W @ LX[:nd, nd:], W[m:] @ LX[:nd, m:nd]
    G[range(m), range(m)] = poles = np.einsum("ij,ji->i", W[:m], LX[:nd, :m])
    lengths = abs(X)

    def times(X: np.ndarray, G: np.ndarray) -> np.ndarray:
        return np.hstack([X[:, :m] * G.diagonal()[:m], X @ G[:nd, m:]])

    residual = abs(W @ (LX[:nd] - times(X, G)))
    # Rounding errors in different rows are independent, so their squares add up. What the low rank
    # dropped may not be, but a sum of nd terms is at most sqrt(nd) times that root.
    slack = _ROUNDING * abs(L) + np.sqrt(nd) * whole.dropped
    slack[:, :nd] = slack[:, :nd] @ lengths
    slack[:nd] += _ROUNDING * times(lengths, abs(G))
    slack[:nd] = np.sqrt(abs(W) ** 2 @ slack[:nd] ** 2)
    # LAPACK's errors go by the largest entry, so they can swamp the slow modes of a stiff system.
    rates = np.append(abs(poles), np.linalg.norm(G[m:nd, m:nd], axis=1))
    allowed = _ACCURATE * np.maximum.outer(rates, rates) + _UNAVOIDABLE * slack[:nd, :nd]
    if not (residual[:, :nd] <= allowed).all():
        return None
    slack[:nd] += 2 * residual  # Twice, since W is only nearly the inverse.
    return G, slack
