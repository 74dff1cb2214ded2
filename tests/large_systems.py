"""Random dense systems with tens of states and delays of low rank, and their plain response."""

import numpy as np
from scipy.linalg import block_diag

import hifoo_tds as ht


def _pairs(frequencies, damping):
    return block_diag(*[w * np.array([[-damping, 1], [-1, -damping]]) for w in frequencies])


def _flexible(rng, n):
    return _pairs(rng.uniform(0.5, 30, n // 2), 10 ** rng.uniform(-4, -1))


def _generic(rng, n):
    A = rng.normal(size=(n, n)) / np.sqrt(n)
    return A - (np.linalg.eigvals(A).real.max() + rng.uniform(0.02, 0.5)) * np.eye(n)


def _defective(rng, n):
    k = rng.integers(2, 5)
    return block_diag(np.eye(k, k=1) - rng.uniform(0.2, 2) * np.eye(k), _generic(rng, n - k))


def _nearly_defective(rng, n):
    gap = 10 ** rng.uniform(-7, -2)
    return block_diag([[-0.5, 1], [0, -0.5 - gap]], _generic(rng, n - 2))


def _repeated(rng, n):
    return np.kron(np.eye(2), _generic(rng, n // 2))


def _stiff(rng, n):
    return -np.diag(10 ** rng.uniform(-3, rng.uniform(2, 7), n))


def _cascade(rng, n):
    return np.diag(rng.uniform(0, 1, n - 1), 1) - np.diag(10 ** rng.uniform(-0.5, 1.5, n))


def _integrators(rng, n):
    """Three poles at zero, which only the delayed feedback moves."""
    return block_diag(np.zeros((3, 3)), _generic(rng, n - 3))


def _undamped(rng, n):
    return block_diag(_pairs([1.0], 0.0), _flexible(rng, n - 2))


CORES = {
    core.__name__[1:]: core
    for core in (
        _flexible,
        _generic,
        _defective,
        _nearly_defective,
        _repeated,
        _stiff,
        _cascade,
        _integrators,
        _undamped,
    )
}


def large_system(kind, seed, n=30):
    """Return a system with this kind of undelayed matrix, and the same one in other coordinates.

    The seed also decides on delays in the signals, on a neutral algebraic state, on a rotation,
    and on states whose units are up to 1e8 apart.
    """
    rng = np.random.default_rng(seed)
    A0, (p, m), h = CORES[kind](rng, n), rng.integers(1, 4, 2), np.sort(rng.uniform(0.05, 1.5, 2))
    rank, strength = rng.integers(1, 3), 10 ** rng.uniform(-2, 0.3) / n
    first, second = strength * rng.normal(size=(2, n, rank)) @ rng.normal(size=(2, rank, n))
    if k := {"integrators": 3, "undamped": 2}.get(kind):
        first, second = -0.3 * np.diag(np.arange(n) < k), 0.1 * second
    A, E = np.array([A0, first, second * rng.integers(2)]), np.eye(n)
    late = rng.integers(2, size=(2, 1, 1))
    B = rng.normal(size=(2, n, m)) * np.array([1, late[0, 0, 0]])[:, None, None]
    C = rng.normal(size=(2, p, n)) * np.array([1, late[1, 0, 0]])[:, None, None] / np.sqrt(n)
    D = rng.normal(size=(p, m)) * rng.integers(2) / 3
    if rng.integers(2):
        Q = np.linalg.qr(rng.normal(size=(n, n)))[0]
        A, B, C = Q @ A @ Q.T, Q @ B, C @ Q.T
    if not rng.integers(4):
        A, E = np.pad(A, ((0, 0), (0, 1), (0, 1))), np.pad(E, (0, 1))
        B, C = np.pad(B, ((0, 0), (0, 1), (0, 0))), np.pad(C, ((0, 0), (0, 0), (0, 1)))
        A[0, -1, :-1], A[0, :-1, -1] = rng.normal(size=(2, n)) * 0.03 / np.sqrt(n)
        A[0, -1, -1], A[1, -1, -1] = -1.0, rng.uniform(-0.6, 0.6)
    units = 10 ** (rng.uniform(-4, 4, len(E)) * rng.integers(2))
    delays = {"hA": [0, *h], "hB": [0, h[0]], "hC": [0, h[1]]}
    return tuple(
        ht.System(
            A=list(A * u / u[:, None]), B=list(B / u[:, None]), C=list(C * u), D=D, E=E, **delays
        )
        for u in (np.ones(len(E)), units)
    )


def plain_response(system, s):
    """The transfer matrices and the directions of the determinants, by dense NumPy."""
    F = system.A(s) - s[:, None, None] * system.E(s)
    return system.D(s) - system.C(s) @ np.linalg.solve(F, system.B(s)), np.linalg.slogdet(F)[0]
