"""The shortest vector in a convex hull."""

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.jit import Real
from ..model.errors import InputError


def shortest_vector(vectors: ArrayLike) -> tuple[Real, Real]:
    """Minimise ``|w @ vectors|`` over weights ``w >= 0`` that sum to one.

    Parameters
    ----------
    vectors
        One vector a row. They may repeat, and differ in length by many orders of magnitude.

    Returns
    -------
    vector, weights
        ``w @ vectors`` and ``w``.
    """
    from scipy.optimize import lsq_linear, nnls

    G = np.asarray(vectors, dtype=np.float64)
    if G.ndim != 2 or len(G) == 0 or not np.isfinite(G).all():
        raise InputError(f"vectors: expected one or more finite rows, found {G!r}")
    sizes = np.abs(G).max(axis=1, initial=0.0)
    smallest = sizes.argmin()
    if len(G) == 1 or sizes[smallest] == 0:
        weights = np.zeros(len(G))
        weights[smallest] = 1.0
        return G[smallest].copy(), weights

    # The minimiser of |u @ G|^2 + c^2 (sum(u) - 1)^2 over u >= 0 is a multiple of w, for any
    # c > 0. With c the smallest size and each column scaled to size one, no entry exceeds one.
    shrink = sizes[smallest] / sizes
    matrix = np.vstack([G.T / sizes, shrink])
    target = np.zeros(len(matrix))
    target[-1] = 1.0
    try:
        u = nnls(matrix, target, maxiter=30 * len(G))[0]
    except (RuntimeError, np.linalg.LinAlgError):  # Some SciPy versions cycle on repeated columns.
        u = lsq_linear(matrix, target, bounds=(0.0, np.inf), method="bvls").x.clip(0.0)
    weights = u * shrink / (u @ shrink)
    return weights @ G, weights
