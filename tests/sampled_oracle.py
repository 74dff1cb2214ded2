"""Sampled loops by textbook methods, which share no code with the package."""

import numpy as np
from scipy.linalg import expm


def held(A, B, C, dead_time, dt):
    """Return (A, B, C, D) of ``C (sI - A)^-1 B exp(-dead_time s)`` behind a zero-order hold."""
    (n, m), (whole, part) = B.shape, divmod(dead_time, dt)

    def flow(t):
        return np.hsplit(expm(np.block([[A, B], [np.zeros((m, n + m))]]) * t)[:n], [n])

    (first, older), (second, newer) = flow(part), flow(dt - part)
    # The columns are x, then u[k - whole - 1] to u[k - 1], and last u[k].
    size = n + m * (int(whole) + 1)
    rows = np.eye(size, size + m, k=m)
    rows[:n] = 0
    rows[:n, : n + 2 * m] = np.hstack([second @ first, second @ older, newer])
    return rows[:, :size], rows[:, size:], np.pad(C, ((0, 0), (0, size - n))), 0


def matrices(system):
    return system.A.undelayed, system.B.undelayed, system.C.undelayed


def parts(digital):
    return digital.A, digital.B, digital.C, digital.D


def response(model, angles):
    A, B, C, D = model
    z = np.exp(1j * np.asarray(angles))[:, None, None]
    return C @ np.linalg.solve(z * np.eye(len(A)) - A, B + 0 * z) + D


def radius(G, K):
    """Return the spectral radius of the loop of G, which has no D, under negative feedback."""
    (A, B, C, _), (a, b, c, d) = G, K
    return abs(np.linalg.eigvals(np.block([[A - B @ d @ C, B @ c], [-b @ C, a]]))).max()


def sensitivity_peak(G, K, points=1000):
    """Sweep a grid, and then a finer one round its highest point."""
    angles = np.union1d(np.geomspace(1e-7, np.pi, points), np.linspace(2e-4, 3.14, points))
    for _ in range(2):
        loop = response(G, angles) @ response(K, angles)
        gains = 1 / np.linalg.svd(np.eye(loop.shape[1]) + loop, compute_uv=False)[:, -1]
        top = gains.argmax()
        angles = np.linspace(*angles[np.clip([top - 1, top + 1], 0, len(angles) - 1)], 200)
    return gains.max()


def aliased(system, dt, angles, order=1, terms=1000):
    """Sum a strictly proper system's response over the aliases, behind `order` holds in series."""

    def summed(count):
        x = np.add.outer(angles, 2 * np.pi * np.arange(-count, count + 1))
        hold = ((1 - np.exp(-1j * x)) / (1j * x)) ** order
        return (system(1j * x / dt) * hold[..., None, None]).sum(axis=1)

    return 2 * summed(2 * terms) - summed(terms)  # The tail falls as 1 / count at worst.
