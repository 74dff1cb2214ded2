"""Motions within a dead time, which no sum of exponentials gives.

If no disturbance reaches a measurement at once, then any w that starts at ``t = -h`` is unseen
until t = 0. With h no longer than the first delay that it meets, the plant acts as an ordinary
system meanwhile. The inputs here are Legendre polynomials, and the responses are Legendre series.
Their error is measured against a series twice as long.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...kernels.jit import Complex, Index, Real
from ...model.connect.assemble import transposed
from ...model.connect.paths import reached
from ...model.delayed import DelayedMatrix
from ...model.plant import Plant
from ...model.reduction.elimination import regular_inverse
from ...model.system import System

_DEGREES, _MOST_MOTIONS = 16, 96  # For each input, and in all.
_LAYER_TERMS = 8  # Times the root of rate times length: the terms that resolve a fast mode.
_MOST_WORK, _MOST_TERMS = 2e8, 1500  # The first is for terms times states^3.
_ALLOWANCE = 1e-13  # For the rounding of the series, and of Bessel functions.


class Window(NamedTuple):
    """Motions that start from rest at ``t = -length``.

    Attributes
    ----------
    length : float
    series : ndarray, shape (terms, motions, signals)
        The Legendre coefficients of (x, w, z).
    errors : ndarray, shape (motions, signals)
        The largest error at any time.
    """

    length: float
    series: Real
    errors: Real

    @classmethod
    def of(cls, plant: Plant) -> Window | None:
        """Return None if there is no such dead time, or if the motions cannot be resolved."""
        P, (nz, nw) = plant, plant.D11.shape
        A, B, E = P.A.undelayed, P.B1.undelayed, P.E.undelayed
        moving = reached((A != 0) | (E != 0), B != 0)
        if P.D21.undelayed.any() or P.C2.undelayed[:, moving].any():
            return None
        x = np.flatnonzero(moving)
        blocks = [M[:, x] for M in (P.E, P.A, P.C1, P.C2)] + [P.B1, P.D11, P.D21]
        h = min((delay for M in blocks for delay in M.delays if delay), default=0.0)
        if not h or (inverse := regular_inverse(E[np.ix_(x, x)])) is None:
            return None
        A, B = h * inverse @ A[np.ix_(x, x)], h * inverse @ B[x]
        poles, degrees = np.linalg.eigvals(A), max(1, min(_DEGREES, _MOST_MOTIONS // nw))
        needed = _LAYER_TERMS * np.sqrt(abs(poles).max(initial=0)) + abs(poles.imag).max(initial=0)
        terms = 2 * _DEGREES + int(needed)
        if terms > _MOST_TERMS or terms * len(x) ** 3 > _MOST_WORK:
            return None

        w = np.eye(2 * terms * nw, degrees * nw).reshape(2 * terms, nw, -1).mT
        states, change = _response(A, B, w), np.zeros((*w.shape[:2], len(x)))
        change[:terms] = _response(A, B, w[:terms])
        errors = abs(states - change).sum(axis=0) + _ALLOWANCE * abs(states).sum(axis=0)
        errors += abs(states[terms:]).sum(axis=0)
        placed = np.eye(P.nstates)[x]
        series = np.concatenate([states[:terms] @ placed, w[:terms]], axis=2)
        errors = np.hstack([errors @ placed, _ALLOWANCE * w.sum(axis=0)])
        output = DelayedMatrix.block([[P.C1, P.D11]]).undelayed.reshape(nz, -1)
        series = np.concatenate([series, series @ output.T], axis=2)
        errors = np.hstack([errors, errors @ abs(output.T)])
        return cls(h, series, errors) if np.isfinite(errors).all() else None

    @property
    def counts(self) -> Index:
        """How many terms each motion has, as for sums of exponentials."""
        return np.ones(len(self.errors), int)

    def gram(self, part: slice) -> tuple[Real, Real]:
        """Return the inner products of one part of the motions, such as w, and their errors."""
        series, errors = self.series[:, :, part], self.errors[:, part]
        squares = self.length / (2 * np.arange(len(series)) + 1)
        sizes = np.sqrt(np.einsum("m,mik->ik", squares, series**2))
        errors = np.sqrt(self.length) * errors
        bound = errors @ (sizes + errors).T + sizes @ errors.T
        return np.einsum("m,mik,mjk->ij", squares, series, series, optimize=True), bound

    def transform(
        self, s: Complex, part: slice, *, from_start: bool = False
    ) -> tuple[Complex, Real]:
        """Return the integrals of one part times ``exp(s t)``, and their errors, for each s.

        With `from_start`, the factor is ``exp(-s (t + length))``.
        """
        from scipy.special import ive  # Slow to import.

        series, errors = self.series[:, :, part], self.errors[:, part]
        orders = np.flatnonzero(series.any(axis=(1, 2)))
        points, copies = np.unique(s, return_inverse=True)
        a = points[:, None] * self.length / 2
        kernel = (
            self.length * np.sqrt(np.pi / (2 * a)) * ive(orders + 0.5, a) * np.exp(-1j * a.imag)
        )
        kernel *= (-1.0 if from_start else 1.0) ** orders
        is_known = np.isfinite(kernel).all(axis=1, keepdims=True)
        values = np.asarray(np.tensordot(np.where(is_known, kernel, 0), series[orders], 1), complex)
        rounding = np.where(is_known, _ALLOWANCE * (1 + abs(a.imag)), 1.0)[:, :, None]
        areas = np.minimum(self.length, 1 / points.real)[:, None, None]
        return values[copies], (areas * (errors + rounding * abs(series).sum(axis=0)))[copies]


def without_outer_delays(plant: Plant) -> Plant:
    """Take out the dead time of each disturbance and each performance output.

    That changes no norm, and it lengthens the windows.
    """
    for _ in range(2):
        P, n = plant.system, plant.nstates
        ports = DelayedMatrix.block([[P.B], [P.D]])
        delays = np.where(ports.stack().any(axis=1), np.c_[list(ports.delays)], np.inf)
        first = delays.min(axis=0, initial=np.inf)
        first[plant.D11.shape[1] :] = 0.0
        pairs = (
            (h - lead, term * (first == lead))
            for h, term in zip(ports.delays, ports.stack(), strict=True)
            for lead in np.unique(first[first <= h])
        )
        ports = DelayedMatrix.of(pairs, ports.shape)
        advanced = System(P.A, ports[:n, :], P.C, ports[n:, :], P.E)
        plant = Plant.from_system(transposed(advanced), plant.ncon, plant.nmeas)
    return plant


def _response(A: Real, B: Real, w: Real) -> Real:
    """Solve ``x = integral of (A x + B w)`` over a unit of time, by Galerkin's method."""
    from scipy.sparse.linalg import splu  # Slow to import.

    (terms, motions), n = w.shape[:2], len(A)
    if not n:
        return np.zeros((terms, motions, 0))
    halves = 1 / (4 * np.arange(terms) + 2)
    first = np.eye(1, terms)[0] / 2
    integral = sparse.diags_array([halves[:-1], first, -halves[1:]], offsets=[-1, 0, 1])
    matrix = sparse.eye_array(terms * n) - sparse.kron(integral, A)
    right = sparse.kron(integral, B) @ w.mT.reshape(-1, motions)
    factors = splu(sparse.csc_array(matrix), permc_spec="NATURAL")
    x = factors.solve(right)
    x += factors.solve(right - matrix @ x)
    return x.reshape(terms, n, motions).mT
