"""Gradients of gains and of roots with respect to every term of a system.

Each function takes the place where an extreme value is reached, and returns an array shaped
like ``form.terms``, whose real part is the gradient. That of ``-s`` times it, weighted by a term's
entries, is the derivative by the term's delay. Chains and limits are reached at given `factors` in
place of ``exp(-s h)``.
"""

import numpy as np

from ...kernels.jit import Complex, Real
from .semi_explicit import SemiExplicitForm


def gain_gradient(form: SemiExplicitForm, s: complex) -> tuple[Complex, float]:
    """Differentiate the largest singular value of T(s): by the terms, and by Re s.

    With the singular vectors w_l and w_r, this is the paper's formula for each of A, B, C and D.
    The gradient by the terms is the real part. The rest gives that by their delays.
    """
    factors = np.exp(-s * form.delays)
    outer = _singular_outer(form.matrix(s), form.n)
    return _spread(factors, outer), _by_s(form, factors, outer).real


def limit_gradient(form: SemiExplicitForm, factors: Complex) -> Complex:
    """Differentiate the gain of the difference part."""
    nd, outer = form.nd, np.zeros(form.terms.shape[1:], complex)
    outer[nd:, nd:] = _singular_outer(np.tensordot(factors, form.terms, 1)[nd:, nd:], form.n - nd)
    return _spread(factors, outer)


def root_gradient(form: SemiExplicitForm, s: complex) -> Complex:
    """Differentiate the real part of the simple root `s`."""
    n, outer = form.n, np.zeros(form.terms.shape[1:], complex)
    factors = np.exp(-s * form.delays)
    outer[:n, :n] = _null_outer(form.matrix(s)[:n, :n])
    return _spread(factors, -outer / _by_s(form, factors, outer))


def chain_gradient(form: SemiExplicitForm, factors: Complex) -> Complex:
    """Differentiate `difference.strong_chain`."""
    block, outer = np.s_[form.nd : form.n], np.zeros(form.terms.shape[1:], complex)
    outer[block, block] = _null_outer(np.tensordot(factors, form.terms, 1)[block, block])
    return _spread(factors, -outer / _by_s(form, factors, outer))


def factors_for(form: SemiExplicitForm, delays: Real, factors: Complex) -> Complex:
    """Extend the `factors` of some `delays` to all of the system's, with 1 for the others."""
    known = dict(zip(delays, factors, strict=True))
    return np.array([known.get(h, 1.0) for h in form.delays], complex)


def _singular_outer(G: Complex, n: int) -> Complex:
    """Return W such that the gain of the Schur complement changes by ``Re sum(W dG)``."""
    F, B, C = G[:n, :n], G[:n, n:], G[n:, :n]
    X = np.linalg.solve(F, B)
    U, _, Vh = np.linalg.svd(G[n:, n:] - C @ X, full_matrices=False)
    u, v = U[:, 0].conj(), Vh[0].conj()
    return np.outer(np.append(-np.linalg.solve(F.T, u @ C), u), np.append(-X @ v, v))


def _null_outer(F: Complex) -> Complex:
    """Return the outer product of the left and right null vectors of a singular matrix.

    The inverse of a matrix within rounding of F is that product, whatever the scaling.
    """
    # If F is exactly singular, an irregular change at the level of rounding makes it regular.
    nudge = 1e-15 * abs(F) * np.cos(np.arange(F.size)).reshape(F.shape)
    for matrix in (F, F + nudge + 1e-30 * (abs(F).max() or 1.0) * np.eye(len(F))):
        try:
            inverse = np.linalg.inv(matrix)
        except np.linalg.LinAlgError:
            continue
        if np.isfinite(inverse).all():
            return inverse.T / abs(inverse).max()
    U, _, Vh = np.linalg.svd(F)
    return np.outer(U[:, -1].conj(), Vh[-1].conj())


def _by_s(form: SemiExplicitForm, factors: Complex, outer: Complex) -> complex:
    by_terms = form.terms.reshape(len(factors), -1) @ outer.ravel()
    return complex(-(form.delays * factors) @ by_terms - np.trace(outer[: form.nd, : form.nd]))


def _spread(factors: Complex, outer: Complex) -> Complex:
    return factors[:, None, None] * outer
