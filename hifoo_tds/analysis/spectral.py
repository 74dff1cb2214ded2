"""Estimates of characteristic roots by Chebyshev collocation, and their Newton correction."""

from functools import cache

import numpy as np

from ..kernels.jit import Complex, Real
from ..kernels.newton import correct_roots
from .boxes import Family
from .limits import batch_size
from .standard import Standard

_EPS = np.finfo(float).eps


@cache
def chebyshev(N: int) -> tuple[Real, Real, Real]:
    """Return the N + 1 extremal nodes from 1 to -1, their barycentric weights, and d/dx there."""
    nodes = np.sin(np.pi * (N - 2 * np.arange(N + 1)) / (2 * N))
    weights = (-1.0) ** np.arange(N + 1)
    weights[[0, -1]] /= 2
    derivative = weights / weights[:, None] / (nodes[:, None] - nodes + np.eye(N + 1))
    return nodes, weights, derivative - np.diag(derivative.sum(axis=1))


def lagrange(N: int, x: Real) -> Real:
    """Return the Lagrange polynomials of those nodes at `x`, one row for each point."""
    nodes, weights, _ = chebyshev(N)
    distances = x[:, None] - nodes
    ratios = weights / np.where(distances == 0, 1e-300, distances)
    return ratios / ratios.sum(axis=1, keepdims=True)


def history_size(form: Standard) -> int:
    """Return how many signals have a history to discretise."""
    delayed = form.dynamics.terms[1:].any(axis=0)
    return int(min(delayed.any(axis=0).sum(), delayed.any(axis=1).sum()))


def estimate_roots(form: Standard, N: int, shift: complex = 0.0) -> Complex:
    """Return the eigenvalues of the generator, discretised at N points of history.

    They approximate the roots within about ``N / max_delay`` of `shift`.
    """
    form = form.dynamics
    n, nd, h = form.n, form.nd, form.delays
    terms = form.terms * np.exp(-shift * h)[:, None, None] if shift else form.terms
    delayed = terms[1:].any(axis=0)
    if delayed.any(axis=1).sum() < delayed.any(axis=0).sum():
        terms, delayed = terms.transpose(0, 2, 1), delayed.T
    past = np.flatnonzero(delayed.any(axis=0))
    size = n + N * past.size
    L = np.zeros((size, size), terms.dtype)
    L[:n, :n] = terms[0]
    if past.size:
        # Column i of `mesh` lists the unknowns that hold signal past[i] at the nodes.
        mesh = np.vstack([past, n + np.arange(N * past.size).reshape(N, -1)])
        weights = lagrange(N, 1 - 2 * h[1:] / h[-1])
        L[:n, mesh] += np.einsum("kj,kri->rji", weights, terms[1:, :, past])
        L[mesh[1:, None], mesh] = chebyshev(N)[2][1:, :, None] * (2 / h[-1])
    L[range(nd), range(nd)] -= shift
    if n > nd:
        rest = np.r_[:nd, n:size]
        algebraic = np.linalg.solve(L[nd:n, nd:n], L[nd:n, rest])
        L = L[np.ix_(rest, rest)] - L[rest, nd:n] @ algebraic
    return np.linalg.eigvals(L) + complex(shift)


def newton(
    form: Standard, starts: Complex, floor: float, tol: float = 4 * _EPS
) -> tuple[Complex, Real]:
    """Correct `starts`; return the limits and their uncertainties, inf where there is none."""
    form = form.dynamics
    s, errors = starts.astype(complex), np.full(len(starts), np.inf)
    size = max(1, batch_size(form.n, len(form.delays)) // 8)
    for part in (slice(i, i + size) for i in range(0, len(s), size)):
        correct_roots(form.terms, form.delays[None], form.nd, s[part], errors[part], floor, tol)
    return s, errors


def distinct_roots(form: Standard, points: Complex, errors: Real) -> Complex:
    """Turn Newton's limits into roots with their multiplicities, both of each conjugate pair.

    An integral of the logarithmic derivative round each limit counts the roots that it stands for.
    It also gives the mean of a multiple root far better than Newton's method can.
    """
    order = np.argsort(-errors)
    order = order[np.isfinite(errors[order])]
    points, errors = points[order].real + 1j * abs(points[order].imag), errors[order]
    points.imag[points.imag <= 8 * errors] = 0.0
    kept = np.ones(len(points), bool)
    for i in range(len(points)):
        if kept[i]:
            kept[i + 1 :] &= abs(points[i + 1 :] - points[i]) > 16 * errors[i]
    points, errors = points[kept], errors[kept]
    if not len(points):
        return points

    everyone = np.concatenate([points, points[points.imag > 0].conj()])
    gaps = np.array(
        [np.delete(abs(everyone - s), i).min(initial=np.inf) for i, s in enumerate(points)]
    )
    radii = np.minimum(gaps / 3, 300 * errors)
    multiplicities = np.rint(_power_sums(form, points, radii, 4)[:, 0].real)
    found = [points[multiplicities == 1]]
    for i in np.flatnonzero(multiplicities != 1):
        found.append(_cluster(form, points[i], radii[i], errors[i]))
    upper = np.concatenate(found)
    return np.concatenate([upper, upper[upper.imag > 0].conj()])


def _power_sums(form: Standard, centres: Complex, radii: Real, count: int) -> Complex:
    """Return the sums of ``((root - centre) / radius)^k`` inside each circle, for k < count."""
    offsets = radii[:, None] * np.exp(2j * np.pi * np.arange(count) / count)
    found = Family.along_s(form.dynamics).enclose(centres[:, None] + offsets)
    slopes = (found.slope_real + 1j * found.slope_imag).reshape(offsets.shape)
    return np.fft.ifft(slopes * offsets, axis=1)


def _cluster(form: Standard, centre: complex, radius: float, error: float) -> Complex:
    """Return the roots in a small circle that lie on or above the real axis."""
    sums = _power_sums(form, np.array([centre]), np.array([radius]), 256)[0]
    count = round(sums[0].real)
    if not 0 < count < 128 or abs(sums[0] - count) > 0.1:
        return np.zeros(0, complex)
    sums = sums.real if centre.imag == 0 else sums
    mean = sums[1] / count
    variance = abs(sums[2] / count - mean**2) if count > 1 else 0.0
    if np.sqrt(variance) * radius <= 16 * error:
        return np.full(count, centre + radius * mean, complex)
    coefficients = [1.0]
    for k in range(1, count + 1):  # Newton's identities.
        coefficients.append(-np.dot(coefficients[::-1], sums[1 : k + 1]) / k)
    roots = centre + radius * np.roots(coefficients).astype(complex)
    return roots[roots.imag >= 0]
