"""The poles of a discrete-time system, and the verdict on its stability.

They are eigenvalues of its own A. The image would lose a pole at z = -1, and would hide how far
rounding has moved one near z = 1.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import eig, matrix_balance

from ...analysis.forms.limits import EPS
from ...analysis.spectrum.roots import Roots
from ...analysis.spectrum.stability import Stability
from ...kernels.jit import Complex, Index, Real
from ...model.discrete.system import DiscreteSystem
from ...model.errors import InputError

ROUNDING = 8 * EPS  # The error of A and of its eigenvalues' computation, relative to its norm.
_BLUR = 0.05  # Rounding moves even a tenfold pole by less.
_ON_THE_WAY = 0.618  # An irregular share of the way to the circle, where no other pole will lie.


def poles(system: DiscreteSystem) -> Complex:
    """Return the poles, the largest first."""
    values = np.array([z for block in _blocks(system.A) for z in np.linalg.eigvals(block)], complex)
    return values[np.lexsort((-values.imag, -abs(values)))]


def find_roots(system: DiscreteSystem, min_real: Any, region: Any) -> Roots:
    """Return all the poles; see `hifoo_tds.find_roots`."""
    if min_real is not None or region is not None:
        raise InputError(
            "expected neither min_real nor region for a discrete-time system. It has finitely many "
            "roots in z, and all are returned"
        )
    values = poles(system)
    return Roots(values, values, 0, len(values), True)


def abscissa(system: DiscreteSystem) -> float:
    """Return the rate at which the slowest mode grows, ``log |z| / dt``."""
    with np.errstate(divide="ignore"):
        return float(np.log(abs(poles(system)).max(initial=0.0)) / system.dt)


def stability(system: DiscreteSystem) -> Stability:
    """Decide whether every pole lies inside the unit circle, by more than rounding."""
    found = [pair for block in _blocks(system.A) for pair in placed(block)]
    if count := sum(bool(abs(z) > 1) for z, on_circle in found if not on_circle):
        lie = "roots lie" if count > 1 else "root lies"
        return Stability("unstable", count, 0.0, f"{count} {lie} outside the unit circle")
    if angles := [abs(np.angle(z)) for z, on_circle in found if on_circle]:
        where = f"at frequency {min(angles) / system.dt:.6g}"
        reason = f"a root lies on the unit circle {where}, to within rounding"
        return Stability("marginal", None, 0.0, reason)
    return Stability("stable", 0, 0.0, "every root lies inside the unit circle")


def groups(A: Real) -> list[Index]:
    """Return the groups of states that drive one another.

    A delay outside any loop falls into single states, so its poles are exactly 0. As one block,
    rounding would spread them over a circle, whose radius is 0.7 for 100 samples.
    """
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(A != 0, connection="strong")
    return [np.flatnonzero(labels == label) for label in range(count)]


def _blocks(A: Real) -> list[Real]:
    return [A[np.ix_(group, group)] for group in groups(A)]


def placed(block: Real) -> Iterator[tuple[complex, bool]]:
    """Yield each eigenvalue, and whether rounding errors could move it onto the circle."""
    A = matrix_balance(block, permute=False)[0]
    error = ROUNDING * np.linalg.norm(A)
    values, left, right = eig(A, left=True)

    def could_be_pole(z: complex) -> bool:
        return bool(np.linalg.norm(z * np.eye(len(A)) - A, -2) <= error)

    for z, overlap in zip(values, abs(np.einsum("ij,ij->j", left.conj(), right)), strict=True):
        # The first-order bound is cheap, but much too wide for a multiple pole.
        gap = 1 - abs(z)
        is_near = abs(gap) < _BLUR and abs(gap) * overlap <= error
        way = (z + share * gap * z / abs(z) for share in (1, _ON_THE_WAY))
        yield z, bool(is_near) and all(map(could_be_pole, way))
