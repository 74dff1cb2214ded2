"""A system as one matrix, with its differential states apart from its algebraic ones."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...kernels.jit import Real
from ..delayed import DelayedMatrix
from ..system import System
from .elimination import ROUNDING, product, regular_inverse
from .scaling import equilibrate

_DEBRIS = 1e-15  # Smaller entries of a unit vector are rounding errors, and would hide zeros.

_join, _constant = DelayedMatrix.block, DelayedMatrix.constant


class Pencil(NamedTuple):
    """The system ``[diag(I, 0) s x; z] = matrix [x; w]``, with `nd` of `n` states differential."""

    matrix: DelayedMatrix
    n: int
    nd: int

    @classmethod
    def of(cls, system: System) -> Pencil:
        """Change variables and combine equations so that E becomes ``diag(I, 0)``."""
        n, E = system.nstates, system.E
        if (split := _split_descriptor(E)) is None:
            return cls.of(_with_derivative_states(system))
        P, Q, nd = split
        A, B, C = product(P, system.A, Q), product(P, system.B), product(system.C, Q)
        memory = product(P[:nd], delayed_part(E), Q)
        neutral = np.flatnonzero(memory.stack().any(axis=(0, 2)))
        # A neutral equation integrates v = x_i + memory x. So v takes the place of x_i among the
        # differential states, and x_i moves to the end, as an algebraic one.
        size = n + neutral.size
        places = np.arange(n)
        places[neutral] = np.arange(n, size)
        x, v = _constant(np.eye(size)[places]), _constant(np.eye(size)[neutral])
        link = (_constant(np.eye(n)[neutral]) + memory[neutral, :]) @ x - v
        return cls(_join([[A @ x, B], [link, None], [C @ x, system.D]]), size, nd)

    @property
    def system(self) -> System:
        """The same as a `System`."""
        G, n = self.matrix, self.n
        E = _constant(np.diag(np.arange(n) < self.nd) * 1.0)
        return System._of(E, G[:n, :n], G[:n, n:], G[n:, :n], G[n:, n:])

    @property
    def algebraic_inverse(self) -> Real | None:
        """The inverse of the undelayed A22. It exists if the index is at most 1."""
        return regular_inverse(self.matrix.undelayed[self.nd : self.n, self.nd : self.n])


def delayed_part(matrix: DelayedMatrix) -> DelayedMatrix:
    """Return the terms that have a delay."""
    return DelayedMatrix.of([(h, term) for h, term in matrix if h], matrix.shape)


def _with_derivative_states(system: System) -> System:
    """Make each derivative that is delayed a state of its own, which leaves E without delays."""
    S, memory = system, delayed_part(system.E)
    delayed = np.flatnonzero(memory.stack().any(axis=(0, 1)))
    count, zeros = delayed.size, DelayedMatrix.zeros
    derivatives = _constant(np.eye(S.nstates)[delayed])
    E = _join([[_constant(S.E.undelayed), None], [derivatives, zeros(count, count)]])
    A = _join([[S.A, -memory[:, delayed]], [None, DelayedMatrix.identity(count)]])
    B, C = _join([[S.B], [zeros(count, S.ninputs)]]), _join([[S.C, zeros(S.noutputs, count)]])
    return System._of(E, A, B, C, S.D)


def _split_descriptor(E: DelayedMatrix) -> tuple[Real, Real, int] | None:
    """Find P and Q with ``P E_0 Q = diag(I, 0)``, such that the last rows of P annihilate E.

    There are none if an equation has a delayed derivative and no present one of its own.
    """
    stack, n = E.stack(), E.shape[0]
    rows, columns = equilibrate(abs(stack).sum(0))
    scaled = stack * rows[:, None] * columns
    P, nd = _compress(scaled.transpose(1, 0, 2).reshape(n, -1))
    leading = P[:nd] @ (E.undelayed * rows[:, None] * columns)
    Q, rank = _compress(leading.T)
    if rank < nd:
        return None
    P[:nd] = np.linalg.solve(leading @ Q[:nd].T, P[:nd])
    return P * rows, columns[:, None] * Q.T, nd


def _compress(matrix: Real) -> tuple[Real, int]:
    """Return an orthogonal U, a permutation if it can, and r with ``(U matrix)[r:] = 0``."""
    used = matrix.any(axis=1)
    U, count = np.eye(len(matrix))[np.argsort(~used, kind="stable")], int(used.sum())
    core = matrix[used][:, matrix.any(axis=0)]
    vectors, values, _ = np.linalg.svd(core, full_matrices=core.shape[1] < count)
    rank = int(np.sum(values > ROUNDING * values.max(initial=0.0)))
    if rank < count:
        U[:count] = np.where(abs(vectors) > _DEBRIS, vectors, 0.0).T @ U[:count]
    return U, rank
