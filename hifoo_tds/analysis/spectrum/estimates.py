"""Estimates of characteristic roots by Chebyshev collocation, and their Newton correction."""

from functools import cache

import numpy as np

from ...kernels.bounds.newton import MAX_EXPONENT, MOST_ITERATIONS, correct_roots, newton_step
from ...kernels.jit import Complex, Real
from ..bounds.boxes import Family
from ..bounds.cancellation import check_cancelled
from ..forms.condensed import LEAST_STATES, MOST_RANK
from ..forms.limits import EPS, TINY, batch_size, can_sweep
from ..forms.low_rank import lifted
from ..forms.semi_explicit import SemiExplicitForm


@cache
def chebyshev(N: int) -> tuple[Real, Real, Real]:
    """Return the N + 1 extremal nodes from 1 to -1, their barycentric weights, and d/dx there."""
    nodes = np.sin(np.pi * (N - 2 * np.arange(N + 1)) / (2 * N))
    weights = np.resize([1.0, -1.0], N + 1)
    weights[[0, -1]] /= 2
    derivative = weights / weights[:, None] / (nodes[:, None] - nodes + np.eye(N + 1))
    return nodes, weights, derivative - np.diag(derivative.sum(axis=1))


def lagrange(N: int, x: Real) -> Real:
    """Return the Lagrange polynomials of those nodes at `x`, one row for each point."""
    nodes, weights, _ = chebyshev(N)
    distances = x[:, None] - nodes
    ratios = weights / np.where(distances == 0, TINY, distances)
    return ratios / ratios.sum(axis=1, keepdims=True)


def history_size(form: SemiExplicitForm) -> int:
    """Return how many signals have a history to discretise."""
    return _delayed_signals(_with_least_history(form.dynamics))


def _delayed_signals(form: SemiExplicitForm) -> int:
    delayed = np.asarray(form.terms[1:].any(axis=0))
    return int(min(delayed.any(axis=0).sum(), delayed.any(axis=1).sum()))


def _with_least_history(form: SemiExplicitForm) -> SemiExplicitForm:
    """Return dynamics with the same roots, in which delays of low rank act on few signals."""
    if form.nd < LEAST_STATES or (signals := _delayed_signals(form)) < LEAST_STATES:
        return form
    whole = lifted(form.terms, form.n, form.nd, min(signals, MOST_RANK))
    return form if whole is None else SemiExplicitForm(whole.terms, form.delays, whole.n, form.nd)


def estimate_roots(form: SemiExplicitForm, N: int, shift: complex = 0.0) -> Complex:
    """Return the eigenvalues of the generator, discretised at N points of history.

    They approximate the roots within about ``N / max_delay`` of `shift`.
    """
    form = _with_least_history(form.dynamics)
    n, nd, h = form.n, form.nd, form.delays
    terms = form.terms * np.exp(-shift * h)[:, None, None] if shift else form.terms
    delayed = abs(terms[1:]).sum(axis=0)
    if delayed.any(axis=1).sum() < delayed.any(axis=0).sum():
        terms, delayed = terms.transpose(0, 2, 1), delayed.T
    past = np.flatnonzero(delayed.any(axis=0))
    size = n + N * past.size
    check_cancelled(size)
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
    return np.asarray(np.linalg.eigvals(L) + shift, complex)


def newton(
    form: SemiExplicitForm, starts: Complex, floor: float, tol: float = 4 * EPS
) -> tuple[Complex, Real]:
    """Correct `starts`; return the limits and their uncertainties, inf where there is none."""
    form = form.dynamics
    if not can_sweep(form.n, len(form.delays)) and form.condensed is not None:
        return condensed_newton(Family.along_s(form), starts, floor, tol)
    s, errors = starts.astype(complex), np.full(len(starts), np.inf)
    size = max(1, batch_size(form.n, len(form.delays)) // 8)
    for part in (slice(i, i + size) for i in range(0, len(s), size)):
        check_cancelled()
        correct_roots(form.terms, form.delays[None], form.nd, s[part], errors[part], floor, tol)
    return s, errors


def condensed_newton(
    family: Family, starts: Complex, floor: float, tol: float = 4 * EPS
) -> tuple[Complex, Real]:
    """Do the same for all starts at once, as a family with a condensed form needs."""
    s, errors = starts.astype(complex), np.full(len(starts), np.inf)
    lengths = np.full(len(s), np.inf)
    for iteration in range(MOST_ITERATIONS):
        (moving,) = ((lengths > 0) & (-s.real * family.form.max_delay < MAX_EXPONENT)).nonzero()
        if not moving.size:
            break
        found = family.enclose(s[moving])
        # Sums over complex modes would push a real point off the axis, by a rounding error.
        slopes = found.slope_real + 1j * np.where(s[moving].imag == 0, 0.0, found.slope_imag)
        for i, slope, noise in zip(moving, slopes, found.det_noise, strict=True):
            with np.errstate(all="ignore"):
                step = newton_step(s[i], slope, noise, lengths[i], iteration, floor, tol)
            s[i], errors[i], lengths[i] = step
    return s, errors
