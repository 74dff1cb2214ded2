"""Lead delayed terms of low rank through a few algebraic states.

If the delayed terms drive the differential states x only along U, and read only ``q = V x``, then

    x' = (undelayed terms) + U v,      0 = v - (delayed terms of q and the rest),      0 = q - V x

is the same system, with the same determinant. No delay touches x in it. U and V interpolate, so
the delayed terms that remain are entries of the given ones.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import Index, Real
from .limits import EPS

_ROUNDING = 1e-13  # What is left of a matrix whose rows and columns are levelled, if it is spanned.


class Lifted(NamedTuple):
    """The system matrix with the states (x, v, q, the given algebraic ones).

    Attributes
    ----------
    undelayed : ndarray
    delayed : ndarray
        The terms without the rows and columns of x, in which they are zero. The first is zero.
    n : int
        The number of states.
    dropped : ndarray
        Bounds the entries that U and V miss, summed over the delays. It is shaped as `undelayed`.
    """

    undelayed: Real
    delayed: Real
    n: int
    dropped: Real

    @property
    def terms(self) -> Real:
        """The whole matrices, one for each delay."""
        nd = len(self.undelayed) - self.delayed.shape[1]
        terms = np.pad(self.delayed, ((0, 0), (nd, 0), (nd, 0)))
        terms[0] = self.undelayed
        return terms


def lifted(terms: Real, n: int, nd: int, most: int) -> Lifted | None:
    """Lift a semi-explicit form's `terms`, unless that takes more than `most` new states."""
    late, (height, width) = terms[1:], terms.shape[1:]
    if (driving := _skeleton(late[:, :nd].transpose(1, 0, 2).reshape(nd, -1), most)) is None:
        return None
    rows, U = np.r_[driving[0], nd:height], driving[1]
    nv = U.shape[1]
    if (reading := _skeleton(late[:, rows, :nd].reshape(-1, nd).T, most - nv)) is None:
        return None
    columns, V = np.r_[reading[0], nd:width], reading[1].T
    core, added = late[:, rows][:, :, columns], nv + len(V)

    v, q = np.arange(nd, nd + nv), np.arange(nd + nv, nd + added)
    given = np.ix_(np.r_[:nd, nd + added : height + added], np.r_[:nd, nd + added : width + added])
    undelayed = np.zeros((height + added, width + added))
    undelayed[given], undelayed[:nd, v], undelayed[q, :nd] = terms[0], U, -V
    undelayed[v, v] = undelayed[q, q] = 1.0
    delayed = np.zeros((len(terms), height + added - nd, width + added - nd))
    delayed[1:, :nv, nv:], delayed[1:, added:, nv:] = -core[:, :nv], core[:, nv:]

    dropped = np.zeros_like(undelayed)
    for term, part in zip(late, core, strict=True):
        missed = abs(term - _spread(U, part, V)) + EPS * _spread(abs(U), abs(part), abs(V))
        dropped[given] += missed
    return Lifted(undelayed, delayed, n + added, dropped)


def _spread(U: Real, core: Real, V: Real) -> Real:
    """Return ``diag(U, I) core diag(V, I)``."""
    wide = np.hstack([core[:, : len(V)] @ V, core[:, len(V) :]])
    return np.vstack([U @ wide[: U.shape[1]], wide[U.shape[1] :]])


def _skeleton(matrix: Real, most: int) -> tuple[Index, Real] | None:
    """Find up to `most` rows, and U, with ``matrix = U matrix[rows]``, by complete pivoting."""
    rest = matrix[:, matrix.any(axis=0)]
    rest /= abs(rest).max(axis=0, initial=0.0)
    sizes = abs(rest).max(axis=1, initial=0.0)
    sizes[sizes == 0] = 1.0
    rest /= sizes[:, None]
    rows: list[int] = []
    multipliers = []
    while rest.size:
        i, j = divmod(int(abs(rest).argmax()), rest.shape[1])
        if abs(rest[i, j]) <= _ROUNDING:
            break
        if len(rows) >= most:
            return None
        rows.append(i)
        multipliers.append(rest[:, j] / rest[i, j])
        rest -= np.outer(multipliers[-1], rest[i])
    L = np.reshape(multipliers, (len(rows), len(matrix))).T
    return np.array(rows, int), sizes[:, None] * (L @ np.linalg.inv(L[rows])) / sizes[rows]
