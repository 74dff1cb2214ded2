"""The one form on which all analysis runs: a semi-explicit delay differential-algebraic system."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.jit import Complex, Real
from ...model.delayed import DelayedMatrix
from ...model.errors import InputError
from ...model.reduction.elimination import regular_inverse
from ...model.reduction.index import lowered_index
from ...model.reduction.scaling import balance
from ...model.system import System
from .limits import check_dense_size, check_magnitude
from .modes import Modes


@dataclass(frozen=True, eq=False)
class SemiExplicitForm:
    """The system ``[diag(I, 0) s x; z] = sum_k terms[k] exp(-s delays[k]) [x; w]``.

    Retarded, neutral and descriptor systems all take this form. After `normalized`, the
    undelayed block that couples the algebraic states to themselves is ``-I``.

    Attributes
    ----------
    terms : ndarray, shape (K, n + outputs, n + inputs)
        The matrices ``[A B; C D]``.
    delays : ndarray, shape (K,)
        Distinct and ascending from 0.
    n, nd : int
        The number of states, and how many of them, the first, are differential.
    """

    terms: Real
    delays: Real
    n: int
    nd: int

    @classmethod
    def of(cls, matrix: DelayedMatrix, n: int, nd: int) -> SemiExplicitForm:
        """Stack the delayed system matrix ``[A B; C D]``."""
        if matrix.delays[:1] == (0.0,):
            return cls(matrix.stack(), np.array(matrix.delays), n, nd)
        terms = np.concatenate([np.zeros((1, *matrix.shape)), matrix.stack()])
        return cls(terms, np.array([0.0, *matrix.delays]), n, nd)

    @property
    def max_delay(self) -> float:
        """The longest delay, or 0."""
        return float(self.delays[-1])

    @property
    def is_ordinary(self) -> bool:
        """Whether this is ``x' = A x + B w``, with some states and with no delay."""
        return self.n == self.nd > 0 and not self.max_delay

    @cached_property
    def modes(self) -> Modes:
        """The poles of an ordinary system, with error bounds."""
        return Modes.of(self.terms[0, : self.n, : self.n])

    @cached_property
    def dynamics(self) -> SemiExplicitForm:
        """The system without its inputs and outputs."""
        if self.terms.shape[1:] == (self.n, self.n) and not self.max_delay:
            return self  # With what is already known of it.
        return self._with(self.terms[:, : self.n, : self.n], self.n, self.nd)

    @cached_property
    def characteristic(self) -> SemiExplicitForm:
        """The dynamics without the couplings that lie in no loop. It has the same determinant."""
        form = self.dynamics
        reach = form.terms.any(axis=0) | np.eye(form.n, dtype=bool)
        while not reach.all():
            paths = reach.astype(np.float32)
            reach, known = paths @ paths > 0, reach
            if np.array_equal(reach, known):
                return form._with(form.terms * (reach & reach.T), form.n, form.nd)
        return form

    @cached_property
    def difference(self) -> SemiExplicitForm:
        """What is left at infinite frequency: the algebraic equations and the feedthrough."""
        return self._with(self.terms[:, self.nd :, self.nd :], self.n - self.nd, 0)

    def shifted(self, r: float) -> SemiExplicitForm:
        """Return the system ``T(s + r)``, whose roots lie further left by `r`."""
        terms = self.terms * np.exp(-r * self.delays)[:, None, None]
        terms[0, : self.nd, : self.nd] -= r * np.eye(self.nd)
        return replace(self, terms=terms)

    def matrix(self, s: ArrayLike) -> Complex:
        """Return the system matrix ``[A - sE, B; C, D]`` at `s`, or one for each entry of `s`."""
        points, diagonal = np.asarray(s, complex)[..., None], np.arange(self.nd)
        G = np.exp(-points * self.delays) @ self.terms.reshape(len(self.delays), -1)
        G = G.reshape(*np.shape(s), *self.terms.shape[1:])
        G[..., diagonal, diagonal] -= points
        return G

    def normalized(self) -> SemiExplicitForm:
        """Solve the algebraic equations for their undelayed states, and balance the states."""
        n, nd, terms = self.n, self.nd, self.terms.copy()
        if n > nd:
            inverse = regular_inverse(terms[0, nd:n, nd:n])
            if inverse is None:
                raise InputError(
                    "the system is not well posed: its algebraic equations do not determine the "
                    "present value of its algebraic states. It has index above 1 (it "
                    "differentiates a signal), is of advanced type, or closes a singular loop"
                )
            terms[:, nd:n] = -inverse @ terms[:, nd:n]
            terms[0, nd:n, nd:n] = -np.eye(n - nd)
            # States that are driven, or read, without delay can go without adding delays up,
            # unless a delayed path could tie them to another delay at infinite frequency.
            rows, columns = terms[1:, nd:n].any(), terms[1:, :, nd:n].any()
            if not (rows and columns):
                kept = np.delete(terms, np.s_[nd:n], 1)
                driven = np.delete(terms[:, nd:n], np.s_[nd:n], 2)
                read = kept[:, :, nd:n]
                paths = read[0] @ driven if rows else read @ driven[0]
                terms, n = np.delete(kept, np.s_[nd:n], 2) + paths, nd
        scale = balance(abs(terms).sum(0), n, nd, self.max_delay)
        terms[:, :n] /= scale[:, None]
        terms[:, :, :n] *= scale
        return self._with(terms, n, nd)

    def _with(self, terms: Real, n: int, nd: int) -> SemiExplicitForm:
        used = terms.any(axis=(1, 2)) | (self.delays == 0)
        return SemiExplicitForm(np.ascontiguousarray(terms[used]), self.delays[used], n, nd)


def normalized_form(system: System) -> SemiExplicitForm:
    """Return the normalised standard form, or raise `InputError` if the system is ill posed."""
    form = semi_explicit(system).normalized()
    size, n = abs(form.terms).max(axis=0), form.n
    for name, block in (("A", size[:n, :n]), ("B and D", size[:, n:]), ("C and D", size[n:])):
        check_magnitude(name, block)
    return form


def semi_explicit(system: System) -> SemiExplicitForm:
    """Stack the equivalent system of index at most 1, whose E is ``diag(I, 0)``."""
    check_dense_size(system.nstates + max(system.D.shape), len(system.delays) + 1)
    S = lowered_index(system)
    matrix = DelayedMatrix.block([[S.A, S.B], [S.C, S.D]])
    return SemiExplicitForm.of(matrix, S.nstates, int(S.E.undelayed.trace()))


def spectral_radius(matrix: Real) -> float:
    """Return the largest modulus of an eigenvalue, or 0 for an empty matrix."""
    return float(abs(np.linalg.eigvals(matrix)).max(initial=0.0))
