"""Project a large sparse system onto a small one with the same delays and the same response.

The basis holds the states' responses from the inputs and to the outputs at sample points, so the
projection matches the response and its derivative there. It also holds the modes nearest those
points, so that modes hidden from the signals show. Only sparse factorisations touch the system.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import schur

from ...kernels.bounds.newton import MAX_EXPONENT
from ...kernels.jit import Complex, Real
from ...model.delayed import DelayedMatrix
from ...model.errors import InputError
from ...model.system import System, sparse_factors
from ...model.transform import restricted
from ..forms.limits import TINY
from ..forms.semi_explicit import normalized_form
from ..spectrum.abscissa import rightmost
from ..spectrum.estimates import estimate_roots

LARGE_FROM = 400  # Sparse systems with more states than this are projected.
MAX_PROJECTED, MAX_SIGNALS, MAX_ALGEBRAIC = 400, 40, 100
_ACCURACY = 1e-8  # Of the response, unless the spread of the rates makes rounding errors larger.
_MOST_ROUNDS = 12
_NEW_POINTS = 6  # Each round samples at this many of the worst test points.
_WEAK_CHANNEL = 1e-6  # A channel weaker than this, beside the strongest, is judged at this size.
_SAME_ROOT = 1e-6  # A root is confirmed if the full system has one this close, relatively.
_ROOT_BUDGET = 5000  # The count may stay unfinished, since only the root itself is used.
_NEW_DIRECTION = 1e-7  # A snapshot of length 1 must leave the basis by this much to extend it.


class Projection(NamedTuple):
    """A small system, and how well it was seen to stand for the large one.

    Attributes
    ----------
    error
        The largest error at the test points, relative to each channel's peak.
    confirmed
        Whether its rightmost root is also a root of the large system.
    """

    system: System
    error: float
    confirmed: bool


def is_large(system: System) -> bool:
    """Whether the system is analysed through a projection."""
    return system.is_sparse and system.nstates > LARGE_FROM


def project(system: System) -> Projection:
    """Add sample points until the response and the rightmost root agree with the system's."""
    algebraic = _algebraic_states(system)
    if max(system.shape) > MAX_SIGNALS or algebraic.size > MAX_ALGEBRAIC:
        raise InputError(
            f"a large sparse system may have {MAX_SIGNALS} inputs or outputs and {MAX_ALGEBRAIC} "
            f"algebraic states, found {max(system.shape)} and {algebraic.size}; reduce it first"
        )
    rng = np.random.default_rng(0)
    low, high = _range(system, rng)
    # The points lie just right of the axis, which may hold a root.
    edge = 1e-3 * low
    w = np.geomspace(low / 10, high, 3 + int(2 * np.log10(10 * high / low)))
    points, tests = edge + 1j * w[::2], edge + 1j * w[1::2]
    exact, basis = system(tests), np.zeros((system.nstates, 0))
    for _ in range(_MOST_ROUNDS):
        for s in points:
            slow = abs(s) < 1e3 * low  # Modes are sought only near the slow end.
            basis = _extended(basis, _snapshots(system, s, rng, modes=slow), algebraic)
        small = _reduced(system, basis, algebraic)
        form = normalized_form(small)
        # Errors hide at resonances, and between the points that were needed.
        poles = estimate_roots(form, 4)
        poles = poles[poles.imag > 3 * abs(poles.real)]
        resonances = poles.imag[np.argsort(-poles.real)[:8]]
        more = edge + 1j * np.append(resonances, 1.3 * abs(points.imag[:8]))
        tests, exact = np.append(tests, more), np.concatenate([exact, system(more)])
        peaks = abs(exact).max(axis=0, initial=0.0)
        floor = _WEAK_CHANNEL * peaks.max(initial=0.0) + TINY
        errors = (abs(small(tests) - exact) / (peaks + floor)).max(axis=(1, 2), initial=0.0)

        root = rightmost(form, budget=_ROOT_BUDGET).root
        true = 0j if root is None else refine_root(system, root)
        confirmed = root is None or abs(true - root) <= _SAME_ROOT * (abs(root) + low)
        worst = np.argsort(-errors)[:_NEW_POINTS]
        points = tests[worst[errors[worst] > max(_ACCURACY, 4e-16 * high / low)]]
        if not confirmed:
            points = np.append(points, np.array([root, true]) + edge)
        if not points.size or basis.shape[1] >= MAX_PROJECTED:
            break
    return Projection(small, float(errors.max()), bool(confirmed))


def refine_root(system: System, s: complex) -> complex:
    """Correct a root by Newton's method with inverse iteration."""
    v = np.random.default_rng(0).normal(size=system.nstates) + 0j
    for iteration in range(12):
        if (factors := sparse_factors(system, s)) is None:
            break
        E, A = system.E, system.A
        change = sum((1 - s * h) * np.exp(-s * h) * (term @ v) for h, term in E)
        x = factors.solve(change + sum(h * np.exp(-s * h) * (term @ v) for h, term in A))
        # The first pass only finds the vector.
        step = np.vdot(v, v) / np.vdot(v, x) if iteration else 0.0
        s, v = s - step, x / np.linalg.norm(x)
        if iteration and not (abs(step) > 1e-9 * abs(s) and -s.real * A.max_delay < MAX_EXPONENT):
            break
    return complex(s)


def _range(system: System, rng: np.random.Generator) -> tuple[float, float]:
    """Estimate the slowest and the fastest rate."""
    E, A = _row_sums(system.E), _row_sums(system.A)
    high = float(np.max(A[E > 0] / E[E > 0]))
    slow = 1 / system.delays[-1] if system.delays else 1e-10 * high
    factors, v = sparse_factors(system, (0.3 + 1j) * slow), rng.normal(size=system.nstates)
    for _ in range(3 if factors else 0):
        v = factors.solve(system.E.sparse_at(0) @ (v / np.linalg.norm(v)))
    low = min(1 / float(np.linalg.norm(v)), slow if system.delays else np.inf)
    return low, max(high, 10 * low)


def _snapshots(system: System, s: complex, rng: np.random.Generator, *, modes: bool) -> Complex:
    if (factors := sparse_factors(system, s)) is None:
        return np.zeros((system.nstates, 0), complex)
    parts = [factors.solve(system.B(s)), factors.solve(system.C(s).T, "T")]
    if modes:
        v, E = rng.normal(size=(system.nstates, 2)), system.E.sparse_at(s)
        for _ in range(8):
            v = np.linalg.qr(factors.solve(E @ v))[0]
        parts.append(v)
    return np.hstack(parts)


def _extended(basis: Real, snapshots: Complex, algebraic: np.ndarray) -> Real:
    """Add what the snapshots hold that the orthonormal `basis` does not."""
    snapshots[algebraic] = 0.0
    snapshots /= np.linalg.norm(snapshots, axis=0) + TINY
    new = np.hstack([snapshots.real, snapshots.imag])
    U, sizes, _ = np.linalg.svd(new - basis @ (basis.T @ new), full_matrices=False)
    U = U[:, sizes > _NEW_DIRECTION][:, : MAX_PROJECTED - basis.shape[1]]
    return np.hstack([basis, np.linalg.qr(U - basis @ (basis.T @ U))[0]])


def _reduced(system: System, basis: Real, algebraic: np.ndarray) -> System:
    """Galerkin's projection. Algebraic states stay as they are, and with them the limit."""
    kept = sparse.eye_array(system.nstates, format="csc")[:, algebraic].toarray()
    # In Schur's basis the fast modes stand apart, which makes entrywise bounds far tighter.
    undelayed = system.A.terms[0] @ basis
    V = np.hstack([basis @ schur(basis.T @ undelayed)[1], kept])
    V[algebraic, : basis.shape[1]] = 0.0
    return restricted(system, V)


def _algebraic_states(system: System) -> np.ndarray:
    return np.flatnonzero((_row_sums(system.E) == 0) | (_row_sums(system.E.T) == 0))


def _row_sums(matrix: DelayedMatrix) -> Real:
    return np.sum([abs(term).sum(axis=1) for term in matrix.terms], axis=0)
