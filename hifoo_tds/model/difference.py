"""A difference equation as a list of terms, in which a shift register is only a lag.

A delay of a thousand samples is a thousand states of ``[A B; C D]``, but each merely copies
another. Without them, the equation is as small as the continuous controller.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..kernels.jit import Index, Real
from .delayed import DelayedMatrix
from .system import System

_SHORTEST_REGISTER = 3  # A shorter one stays as states, which cost less than a buffer's index.


class Difference(NamedTuple):
    """Each entry of ``[x[k+1]; u[k]]`` is a sum of terms ``gain * [x; y][source][k - lag]``.

    Attributes
    ----------
    order : int
        The length of x, which leaves out the shift registers.
    shape : tuple of int
        The lengths of u and of y.
    targets, sources, lags, gains : ndarray
        One entry for each term.
    """

    order: int
    shape: tuple[int, int]
    targets: Index
    sources: Index
    lags: Index
    gains: Real

    @classmethod
    def of(cls, A: Real, B: Real, C: Real, D: Real) -> Difference:
        """Find the shift registers of a state-space model, and list the terms of the rest."""
        whole = np.block([[A, B], [C, D]])
        origins, ages = _copies(whole[: len(A)])
        states = np.flatnonzero(ages[: len(A)] == 0)
        kept = whole[np.concatenate([states, len(A) + np.arange(len(D))])]
        targets, columns = np.nonzero(kept)
        renumbered = np.cumsum(ages == 0) - 1
        sources, gains = renumbered[origins[columns]], kept[targets, columns]
        return cls(len(states), (len(D), D.shape[1]), targets, sources, ages[columns], gains)

    @property
    def depths(self) -> Index:
        """How many past values of each entry of ``[x; y]`` must be kept."""
        depths = np.zeros(self.order + self.shape[1], int)
        np.maximum.at(depths, self.sources, self.lags)
        return depths

    def response(self, angles: Real) -> NDArray[np.complex128]:
        """Return the transfer matrix at ``z = exp(j angles)``, and NaN at a pole."""
        n, (nu, ny) = self.order, self.shape

        def term(lag: int) -> sparse.csr_array:
            at = self.lags == lag
            places = self.targets[at], self.sources[at]
            return sparse.csr_array((self.gains[at], places), shape=(n + nu, n + ny))

        # With a sample as the unit of time, this is a delay system with algebraic states alone.
        M = DelayedMatrix.of([(lag, term(lag)) for lag in np.unique(self.lags)], (n + nu, n + ny))
        x, signals = slice(n), slice(n, None)
        step = DelayedMatrix.of([(1.0, sparse.eye_array(n))], (n, n))
        A, B = step @ M[x, x] - DelayedMatrix.identity(n), step @ M[x, signals]
        system = System._of(DelayedMatrix.zeros(n, n), A, B, M[signals, x], M[signals, signals])
        return system(1j * angles)


def _copies(updates: Real) -> tuple[Index, Index]:
    """For each entry of ``[x; y]``, find the one of which it is an old copy, and the copy's age.

    `updates` is ``[A B]``. An entry that is no copy is its own origin, with the age 0.
    """
    size = updates.shape[1]
    copies = np.flatnonzero((np.count_nonzero(updates, axis=1) == 1) & (updates.max(axis=1) == 1))
    origins, ages = np.arange(size), np.zeros(size, int)
    origins[copies], ages[copies] = updates[copies].argmax(axis=1), 1
    is_copy = ages > 0
    for _ in range(size.bit_length()):  # Each pass looks twice as far back.
        origins, ages = origins[origins], ages + ages[origins]
    ages[is_copy[origins]] = 0  # Copies that go round in a circle have no origin.
    longest = np.zeros(size, int)
    np.maximum.at(longest, origins, ages)
    ages[longest[origins] < _SHORTEST_REGISTER] = 0
    return np.where(ages > 0, origins, np.arange(size)), ages
