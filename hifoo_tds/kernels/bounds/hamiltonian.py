"""The paper's operator L_xi^N and its characteristic matrix H_xi.

Both are given by the terms of ``phi'(0) = sum_k M[k] phi(-tau[k])``, where tau has either sign.
"""

import cmath

import numpy as np

from ..jit import Complex, Real, kernel


@kernel
def discretized_operator(M: Real, lagrange: Real, derivative: Real) -> Real:
    """Build L_xi^N on a mesh of 2N + 1 points, whose middle one is 0.

    ``lagrange[k, i]`` is the i-th Lagrange polynomial at ``-tau[k]``, and `derivative`
    differentiates on the mesh.
    """
    K, size, _ = M.shape
    points = derivative.shape[0]
    middle = points // 2
    L = np.zeros((points * size, points * size))
    for i in range(points):
        for j in range(points):
            for r in range(size):
                if i != middle:
                    L[i * size + r, j * size + r] = derivative[i, j]
                    continue
                for k in range(K):
                    for c in range(size):
                        L[i * size + r, j * size + c] += lagrange[k, j] * M[k, r, c]
    return L


@kernel
def hamiltonian(M: Real, tau: Real, s: complex) -> Complex:
    """Return ``H_xi(s) = s I - sum_k M[k] exp(-s tau[k])`` and its first two derivatives."""
    K, size, _ = M.shape
    H = np.zeros((3, size, size), np.complex128)
    for r in range(size):
        H[0, r, r], H[1, r, r] = s, 1.0
    for k in range(K):
        factor = -cmath.exp(-s * tau[k])
        for order in range(3):
            for r in range(size):
                for c in range(size):
                    H[order, r, c] += factor * M[k, r, c]
            factor *= -tau[k]
    return H
