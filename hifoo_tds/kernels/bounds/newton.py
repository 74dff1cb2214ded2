"""Newton's method on the determinant of the characteristic matrix."""

import numpy as np

from ..jit import Complex, Real, kernel
from ..linalg.dense import modulus
from .enclosure import DET_NOISE, SLOPE_IMAG, SLOPE_REAL, enclose

MAX_EXPONENT = 200.0  # No root is followed to where a delay's factor exceeds exp(200), or 1e87.
_MOST_ITERATIONS = 200  # Convergence to a multiple root is only linear.
_EARLY_ITERATIONS = 12  # After these, a long step means that the iteration is lost.
_LONG_STEP = 0.01  # Relative to the size of the point.


@kernel
def correct_roots(
    terms: Real, delays: Real, nd: int, s: Complex, errors: Real, floor: float, tol: float
) -> None:
    """Move each point of `s` to a root, and set its uncertainty if it arrives.

    An iteration ends when rounding hides the determinant, or the step is under ``floor + tol |s|``.
    """
    point, no_step = np.zeros((1, 1), np.complex128), np.zeros((1, 1), np.complex128)
    for i in range(len(s)):
        before = np.inf
        for iteration in range(_MOST_ITERATIONS):
            if not -s[i].real * delays[0, -1] < MAX_EXPONENT:
                break
            point[0, 0] = s[i]
            found = enclose(terms, delays, terms.shape[1], nd, point, no_step)
            slope, noise = complex(found[SLOPE_REAL, 0], found[SLOPE_IMAG, 0]), found[DET_NOISE, 0]
            length, least = 1.0 / modulus(slope), floor + tol * modulus(s[i])
            if noise == np.inf:
                errors[i] = least
            if noise == np.inf or not 0.0 < length < np.inf:
                break
            step = slope.conjugate() * length * length
            if noise >= 1.0 or length <= least:
                # Inside the blur of a multiple root a step can be long, and then leads nowhere.
                errors[i] = max(min(length, before) * noise, least)
                s[i] -= step if length <= (before if iteration else 1e6 * least) else 0.0j
                break
            # From a real point the iterates could never reach a complex pair.
            s[i] -= step * (0.5j if s[i].imag == 0.0 and length > before else 1.0 + 0.0j)
            # Only a multiple root makes a true iteration slow, and then its steps are short.
            size = modulus(s[i]) + 1e16 * floor  # The floor is the rounding of a typical rate.
            if iteration > _EARLY_ITERATIONS and length > _LONG_STEP * size:
                break
            before = length
