"""Difference equations whose delays are whole samples, and take no states.

A dead time of a thousand samples is one more term here. Only a `Digital` spells it out as a buffer.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.jit import Complex, Real
from ...model.delayed import DelayedMatrix
from ...model.difference import Difference
from ...model.digital import Digital
from ...model.errors import InputError
from ...model.reduction.elimination import cleaned, regular_inverse
from ...model.system import System

SAME_INSTANT = 1e-9  # In samples. So that 0.3 is three samples of 0.1, despite rounding.

_MOST_STATES = 4000  # The matrix A then takes 128 MB.

Rule = Callable[[Real, int], Real]  # From ``[A B; C D]`` and its number of states to another.


class Recurrence(NamedTuple):
    """The system ``[x[k+1]; 0; y[k]] = sum_j M_j [x; v; u][k - j]``, with algebraic states v.

    Attributes
    ----------
    matrix : DelayedMatrix
        The terms ``M_j``. Its delays count samples.
    n, nd : int
        The number of states, and how many of them, the first, are x.
    """

    matrix: DelayedMatrix
    n: int
    nd: int

    @classmethod
    def of(cls, digital: Digital) -> Recurrence:
        """Take a digital system, and turn its buffers back into delays."""
        found = Difference.of(digital.A, digital.B, digital.C, digital.D)
        shape = found.order + found.shape[0], found.order + found.shape[1]
        lags, layers = np.unique(found.lags, return_inverse=True)
        terms = np.zeros((len(lags), *shape))
        np.add.at(terms, (layers, found.targets, found.sources), found.gains)
        return cls(DelayedMatrix.of(zip(lags, terms, strict=True), shape), found.order, found.order)

    def response(self, angles: ArrayLike) -> Complex:
        """Return the transfer matrix at ``z = exp(j angles)``."""
        return self.system(1.0).response(angles)

    def system(self, dt: float) -> System:
        """Return the same in continuous time, with ``exp(s dt)`` for z and only algebraic states.

        Its response is the discrete one, and its roots lie on the right where z is outside the unit
        circle. So the algebra of systems applies, and so do the bounds on a band of frequencies.
        """
        n, (height, width) = self.n, self.matrix.shape
        is_next = (np.arange(height) < self.nd)[:, None]
        terms = [(0.0, -np.eye(height, width) * is_next)]
        for lag, term in self.matrix:
            terms += [((lag + 1) * dt, term * is_next), (lag * dt, term * ~is_next)]
        M = DelayedMatrix.of(terms, (height, width))
        return System(M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:], DelayedMatrix.zeros(n, n))

    def digital(self, dt: float, rule: Rule | None = None) -> Digital:
        """Return the system with shift registers for its delays, which follow x among the states.

        With a `rule`, the first rows give the derivative of x, and the rule discretises them.
        """
        nd, (outputs, inputs) = self.nd, np.subtract(self.matrix.shape, self.n)
        late = [(int(lag), term) for lag, term in self.matrix if lag][::-1]
        weights, signals = factored([term for _, term in late], self.matrix.shape)
        term_of, register_of = np.nonzero(weights.any(axis=1))
        ages = np.array([lag for lag, _ in late], int)[term_of]
        lengths = np.zeros(len(signals), int)
        np.maximum.at(lengths, register_of, ages)
        heads, size = nd + np.cumsum(lengths) - lengths, nd + int(lengths.sum())
        check_buffers(size - nd, dt)

        # The core has no delay. It reads the registers' taps, and feeds their heads.
        taps = weights[term_of, :, register_of].T
        unfed = np.zeros((len(signals), len(ages)))
        core = _solved(np.block([[self.matrix.undelayed, taps], [signals, unfed]]), self.n, nd)
        whole = np.zeros((size + outputs, size + inputs))
        shifted = np.setdiff1d(np.arange(nd, size), heads)
        whole[shifted, shifted - 1] = 1.0
        rows = np.r_[:nd, size : size + outputs, heads]
        columns = np.r_[:nd, size : size + inputs, heads[register_of] + ages - 1]
        whole[np.ix_(rows, columns)] = rule(core, nd) if rule else core
        x, ports = slice(size), slice(size, None)
        return Digital(whole[x, x], whole[x, ports], whole[ports, x], whole[ports, ports], dt)


def in_samples(delays: ArrayLike, dt: float) -> Real:
    """Return delays in samples. Those that are whole but for rounding become whole."""
    lags = np.asarray(delays, float) / dt
    return np.where(abs(lags - lags.round()) <= SAME_INSTANT, lags.round(), lags)


def check_buffers(cells: float, dt: float) -> None:
    """Refuse buffers that would make the matrix A too large."""
    if cells > _MOST_STATES:
        raise InputError(
            f"sample_time: expected one at which the delays fit into buffers of {_MOST_STATES} "
            f"samples in all, found {dt:g}, which needs {cells:.0f}. Sample more slowly"
        )


def factored(terms: list[Real], shape: tuple[int, int]) -> tuple[Real, Real]:
    """Return a stack U and the fewest rows V with ``terms[k] = U[k] V``.

    The earlier terms use as few of those rows as they can.
    """
    rest = np.reshape(terms, (len(terms), *shape))
    size, columns, rows = abs(rest), [], []
    while rest.any():
        first = rest[rest.any(axis=(1, 2)).argmax()]
        i, j = np.unravel_index(abs(first).argmax(), shape)
        columns.append(rest[:, :, j])
        rows.append(first[i] / first[i, j])
        change = columns[-1][:, :, None] * rows[-1]
        size = size + abs(change)
        rest = cleaned(rest - change, size)
    U = np.reshape(columns, (len(rows), len(terms), shape[0])).transpose(1, 2, 0)
    return U, np.reshape(rows, (len(rows), shape[1]))


def _solved(matrix: Real, n: int, nd: int) -> Real:
    """Eliminate the algebraic states from a system matrix that has no delay."""
    if (inverse := regular_inverse(matrix[nd:n, nd:n])) is None:
        raise InputError(
            "the sampled system is not well posed: a loop within it is shorter than a sample, and "
            "has the gain 1. Choose another sample_time"
        )
    rows, columns = np.delete(matrix, np.s_[nd:n], 0), np.delete(matrix[nd:n], np.s_[nd:n], 1)
    return np.delete(rows, np.s_[nd:n], 1) - rows[:, nd:n] @ inverse @ columns
