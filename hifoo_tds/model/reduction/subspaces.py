"""Proposals for a subspace that holds all that the inputs can reach, at every delay."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.linalg import eig

from ...kernels.jit import Complex, Real
from ..system import System
from .elimination import cleaned, product, row_echelon

_SAME_POLE = 1e-4  # Rounding spreads a triple pole about this far, relatively.
_BLURRED_ZERO = 1e-7  # And a double pole at zero this far, beside the matrix.
_UNSEEN = 1e-11  # An output that cancels to this share sees only the errors of the basis.
_SURELY_REACHED = 1e-5  # A mode that the inputs drive by a larger share is not worth a trial.


class Subspace(NamedTuple):
    """The span of `basis`, whose rows `kept` are the identity: those states stand for all."""

    basis: Real
    kept: list[int]

    def split(self, system: System) -> tuple[System, System]:
        """Return the system on this invariant subspace, and the dynamics that are left over."""
        S, V, kept = system, self.basis, self.kept
        rest = np.setdiff1d(np.arange(len(V)), kept)
        normals = np.eye(len(V))[rest]
        normals[:, kept] = -V[rest]
        E, A = (product(M[kept, :], V) for M in (S.E, S.A))
        hidden = {name: product(normals, getattr(S, name)[:, rest]) for name in "EA"}
        signals = S.B[rest, :0], S.C[:0, rest], S.D[:0, :0]
        return (
            System._of(E, A, S.B[kept, :], product(S.C, V, tol=_UNSEEN), S.D),
            System._of(hidden["E"], hidden["A"], *signals),
        )


def krylov_subspace(system: System, tol: float) -> Subspace:
    """Return the smallest subspace that holds the terms of B, and that those of A and E keep.

    Elimination finds it with no orthogonal step, which would mix slow states with fast ones.
    """
    n = system.nstates
    maps = np.concatenate([system.A.stack(), system.E.stack()])
    waiting = [(column, abs(column)) for term in system.B.stack() for column in term.T]
    V, kept = np.zeros((n, 0)), list[int]()
    while waiting and len(kept) < n:
        vector, size = waiting.pop(0)
        vector = cleaned(vector - V @ vector[kept], size + abs(V) @ size[kept], tol)
        if vector.any():
            kept.append(int(abs(vector).argmax()))
            vector /= vector[kept[-1]]
            change = np.outer(vector, V[kept[-1]])
            V = np.column_stack([cleaned(V - change, abs(change)), vector])
            waiting += zip(maps @ vector, abs(maps) @ abs(vector), strict=True)
    order = np.argsort(kept)
    return Subspace(V[:, order], sorted(kept))


def modal_subspaces(system: System, tol: float) -> Iterator[Subspace]:
    """Yield subspaces that leave out one mode, or one pair, which the inputs hardly drive.

    Rounding errors grow along a Krylov sequence, and can conceal what this test by Popov,
    Belevitch and Hautus finds.
    """
    n = system.nstates
    # What every term keeps, so does an irregular combination of them.
    terms = np.concatenate([system.A.stack(), system.E.stack()[1:]])
    A = np.tensordot(np.cos(np.arange(len(terms))), terms, 1)
    B = np.hstack([np.zeros((n, 0)), *system.B.stack()])
    B = B[:, B.any(axis=0)] / np.linalg.norm(B[:, B.any(axis=0)], axis=0)
    poles, left = eig(A, left=True, right=False)
    rate, most = np.linalg.norm(A, 1) or 1.0, max(_SURELY_REACHED, tol**0.5)
    for normal in chain(
        left.T[poles.imag >= 0], _multiple_normals(A / rate, B, poles / rate, most)
    ):
        if abs(normal.conj() @ B).max(initial=0.0) <= most:
            yield _orthogonal_to(normal)


def _multiple_normals(A: Real, B: Real, poles: Complex, most: float) -> Iterator[Complex]:
    """Yield, for each multiple pole, the left eigenvector that is driven least. A has norm 1."""
    zero = abs(poles) <= _BLURRED_ZERO
    near = (abs(poles - poles[:, None]) <= _SAME_POLE * abs(poles)) | np.outer(zero, zero)
    for cluster in np.unique(near, axis=0):
        members = poles[cluster]
        if len(members) > 1 and members.imag.max() >= 0:
            pole = members.mean() if members.imag.min() > 0 else members.mean().real
            pencil = np.hstack([A - pole * np.eye(len(A)), B])
            vectors, values, _ = np.linalg.svd(pencil, full_matrices=False)
            if values[-1] <= most:
                yield vectors[:, -1]


def _orthogonal_to(normal: Complex) -> Subspace:
    normals = np.array([normal.real, normal.imag] if normal.imag.any() else [normal.real])
    normals = cleaned(normals, abs(normal).max(), tol=1e-15)  # Debris would fill in zeros.
    L, dropped = row_echelon(normals)
    kept = np.setdiff1d(np.arange(len(normal)), dropped)
    basis = np.eye(len(normal))[:, kept]
    basis[dropped] = -(L @ normals)[: len(dropped), kept]
    return Subspace(basis, kept.tolist())
