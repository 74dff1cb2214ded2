"""The descriptor form of a delay system, and its difference equation. Both work on terms."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import linalg

from .structs import dense

Terms = list[tuple[float, Any]]  # (delay, matrix)

_ROUNDING = 8 * np.finfo(float).eps  # For each state, in a product with two orthonormal bases.


def left_null_space(E: Terms) -> np.ndarray:
    """An orthonormal basis of the combinations of equations in which no derivative occurs."""
    if not E:
        return np.zeros((0, 0))
    return linalg.null_space(np.vstack([dense(matrix).T for _, matrix in E]))


def without_delayed_derivatives(blocks: Mapping[str, Terms]) -> dict[str, Terms]:
    """The same system in the states (x, v), where ``U v`` is ``sum E_k x(t - hE_k)``.

    Its equations are ``U v' = A x + B u`` and ``0 = U' sum E_k x(t - hE_k) - v``. The columns of U
    span what the E_k can reach, so U is the identity unless some equations are algebraic.
    """
    algebraic = left_null_space(blocks["E"])
    U = linalg.null_space(algebraic.T) if algebraic.size else np.eye(len(algebraic))
    n, slack = U.shape

    def padded(name: str) -> Terms:
        rows, columns = slack * (name[0] in "AB"), slack * (name[0] in "AC")
        return [(h, np.pad(dense(M), ((0, rows), (0, columns)))) for h, M in blocks[name]]

    result = {name: padded(name) for name in blocks}
    result["E"] = [(0.0, np.pad(U, ((0, slack), (n, 0))))]
    result["A"] += [(h, np.pad(U.T @ dense(E), ((n, 0), (0, slack)))) for h, E in blocks["E"]]
    result["A"] += [(0.0, np.pad(-np.eye(slack), (n, 0)))]
    return result


def algebraic_part(E: Any, A: Terms) -> Terms:
    """The terms ``uE' A_k vE`` that are not zero, with uE and vE the null spaces of `E`."""
    left, right = linalg.null_space(dense(E).T), linalg.null_space(dense(E))
    projected = [(h, left.T @ dense(M) @ right, abs(M).max()) for h, M in A if left.size]
    return [(h, M) for h, M, size in projected if abs(M).max() > _ROUNDING * len(left) * size]
