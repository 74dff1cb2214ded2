"""Newton's method on the determinant of the characteristic matrix."""

import numpy as np

from ..jit import Complex, Real, inner, kernel
from ..linalg.dense import modulus
from .enclosure import DET_NOISE, SLOPE_IMAG, SLOPE_REAL, enclose

MAX_EXPONENT = 200.0  # No root is followed to where a delay's factor exceeds exp(200), or 1e87.
MOST_ITERATIONS = 200  # Convergence to a multiple root is only linear.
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
    nothing = np.zeros((1, 0, 0, 0), np.complex128)
    for i in range(len(s)):
        before = np.inf
        for iteration in range(MOST_ITERATIONS):
            if not (before and -s[i].real * delays[0, -1] < MAX_EXPONENT):
                break
            point[0, 0] = s[i]
            found = enclose(terms, delays, terms.shape[1], nd, point, no_step, nothing)
            slope, noise = complex(found[SLOPE_REAL, 0], found[SLOPE_IMAG, 0]), found[DET_NOISE, 0]
            s[i], errors[i], before = newton_step(s[i], slope, noise, before, iteration, floor, tol)


@inner
def newton_step(
    s: complex,
    slope: complex,
    noise: float,
    before: float,
    iteration: int,
    floor: float,
    tol: float,
) -> tuple[complex, float, float]:
    """Take a step, given the determinant's logarithmic derivative and its relative rounding error.

    Returns the new point, its uncertainty, and the step's length, which is `before` for the next
    step. The uncertainty is inf unless the point has arrived, and the length is 0 at the end.
    """
    least, steepness = floor + tol * modulus(s), modulus(slope)
    if noise == np.inf:
        return s, least, 0.0
    if not 0.0 < steepness < np.inf:
        return s, np.inf, 0.0
    length = 1.0 / steepness
    step = slope.conjugate() * length * length
    if noise >= 1.0 or length <= least:
        # Inside the blur of a multiple root a step can be long, and then leads nowhere.
        s -= step if length <= (before if iteration else 1e6 * least) else 0.0j
        return s, max(min(length, before) * noise, least), 0.0
    # From a real point the iterates could never reach a complex pair.
    s -= step * (0.5j if s.imag == 0.0 and length > before else 1.0 + 0.0j)
    # Only a multiple root makes a true iteration slow, and then its steps are short.
    size = modulus(s) + 1e16 * floor  # The floor is the rounding of a typical rate.
    is_lost = iteration > _EARLY_ITERATIONS and length > _LONG_STEP * size
    return s, np.inf, 0.0 if is_lost else length
