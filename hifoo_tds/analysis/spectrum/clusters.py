"""Turn the limits of Newton's method into roots, each as often as its multiplicity.

The logarithmic derivative of the determinant, less its poles at the known roots, is integrated
round each limit. That counts the new roots which the limit stands for. It also gives the mean of
a multiple root far better than Newton's method can.
"""

import numpy as np

from ...kernels.jit import Complex, Real
from ..bounds.boxes import Family

_CLEAR = 0.3  # The determinant's relative rounding error up to which its phase means something.
_WHOLE = 0.02  # An integral this close to a whole number is taken as a count of roots.
_CLEARANCE = 300  # The first circle's radius, in Newton's errors, so that it is clear of rounding.
_SMALL = 1e-6  # The relative radius up to which that circle's few points are trusted.
_NODES = 64  # On a fine circle. The power sum of half this order estimates the error.
# A root is too blurred to use if its blur exceeds both these shares, of itself and of the scale.
_BLUR_OF_ROOT, _BLUR_OF_SCALE = 1e-2, 3e-3


class RootSet:
    """The roots found so far, with both of each conjugate pair.

    Within its blur, rounding errors hide a root. `scale` is the system's typical rate.
    """

    def __init__(self, family: Family, scale: float) -> None:
        self.family, self.scale = family, scale
        self.values, self.blurs = np.zeros(0, complex), np.zeros(0)

    def add(self, limits: Complex, errors: Real) -> None:
        """Add the roots that Newton's `limits` stand for, unless they are known."""
        arrived = np.isfinite(errors)
        limits, errors = limits[arrived].real + 1j * abs(limits[arrived].imag), errors[arrived]
        limits.imag[limits.imag <= 8 * errors] = 0.0
        radii = _CLEARANCE * errors
        offsets, slopes, clear = self._circles(limits, radii, 8)
        # Most roots are simple, alone in a small circle, and need nothing more.
        clear &= radii < _SMALL * (abs(limits) + self.scale)
        clear &= (limits.imag == 0) | (limits.imag > 2 * radii)
        for i, s in enumerate(limits):
            count = self._power_sums(s, offsets[i], slopes[i])[0] if clear[i] else np.nan
            if abs(count - 1) < _WHOLE:
                self._append(s, np.array([s]), errors[i])
            elif not abs(count) < _WHOLE:
                self._add_cluster(s, self._blur(s, errors[i]))

    def doubt(self, among: np.ndarray) -> str:
        """Describe the most blurred of the roots `among` these, if it is too blurred to use."""
        values, blurs = self.values[among], self.blurs[among]
        excess = blurs - np.maximum(_BLUR_OF_ROOT * abs(values), _BLUR_OF_SCALE * self.scale)
        if not (excess > 0).any():
            return ""
        worst = excess.argmax()
        return (
            f"rounding errors in the matrices could move the roots near {values[worst]:.4g} "
            f"by about {blurs[worst]:.1g}"
        )

    def _blur(self, s: complex, error: float) -> float:
        """Measure how far from `s` rounding hides the determinant."""
        radii = (abs(s) + self.scale) * 0.5 ** np.arange(52, -1, -1)  # From the last bit upwards.
        for part in np.array_split(radii, 4):
            clear = self._circles(np.full(len(part), s), part, 3)[2]
            if clear.any():
                first = part[clear.argmax()]
                return float(max(first, 2 * error) if first == radii[0] else first)
        return float(radii[-1])

    def _add_cluster(self, limit: complex, blur: float) -> None:
        """Add the new roots in the smallest circle round `limit` that can be trusted."""
        for radius in blur * 3 * 1.6 ** np.arange(10):
            # A circle that would cross the real axis takes in the conjugates too.
            centre = limit if limit.imag > 1.2 * radius else complex(limit.real)
            radius += 1.2 * abs(limit - centre)
            sums, defect = self._integrate(centre, radius)
            if defect < _WHOLE:
                break
        count, coefficients = round(sums[0].real), [1.0]
        if not (defect < _WHOLE and 0 < count < _NODES // 2):
            return
        for k in range(1, count + 1):  # Newton's identities.
            coefficients.append(-np.dot(coefficients[::-1], sums[1 : k + 1]) / k)
        spread = radius * (np.roots(coefficients) - sums[1] / count)
        # A wider circle is further from the rounding errors, and may give a better mean.
        mean, error = radius * sums[1] / count, radius * defect
        for wider in (8 * radius, 64 * radius):
            sums, defect = self._integrate(centre, wider)
            if abs(sums[0] - count) < _WHOLE and wider * defect < error:
                mean, error = wider * sums[1] / count, wider * defect
        apart = abs(spread).max() > max(blur, 1e-13 * abs(centre))
        self._append(centre, centre + mean + spread * apart, blur)

    def _integrate(self, centre: complex, radius: float) -> tuple[np.ndarray, float]:
        """Return `_power_sums` on a fine circle, and an estimate of their error."""
        circle = self._circles(np.array([centre]), np.array([radius]), _NODES)
        (offsets,), (slopes,), (clear,) = circle
        if not clear:
            return np.zeros(_NODES, complex), np.inf
        sums = self._power_sums(centre, offsets, slopes)
        defect = abs(sums[0] - round(sums[0].real)) + abs(sums[_NODES // 2])
        return sums if centre.imag else sums.real, defect

    def _append(self, centre: complex, roots: Complex, blur: float) -> None:
        roots = np.concatenate([roots, roots.conj()]) if centre.imag else roots
        self.values = np.concatenate([self.values, roots])
        self.blurs = np.concatenate([self.blurs, np.full(len(roots), blur)])

    def _circles(
        self, centres: Complex, radii: Real, count: int
    ) -> tuple[Complex, Complex, np.ndarray]:
        """Return points on circles, the logarithmic derivative there, and which are clear."""
        offsets = np.exp(2j * np.pi * np.arange(count) / count) * radii[:, None].astype(complex)
        found = self.family.enclose(centres[:, None] + offsets)
        slopes = (found.slope_real + 1j * found.slope_imag).reshape(offsets.shape)
        return offsets, slopes, found.det_noise.reshape(offsets.shape).max(axis=1) < _CLEAR

    def _power_sums(self, centre: complex, offsets: Complex, slopes: Complex) -> Complex:
        """Return the sums of ``((root - centre) / radius)^k`` over the new roots in a circle."""
        known = self.values - centre
        known = known[abs(known) < 4 * abs(offsets[0])]
        return np.fft.ifft(offsets * (slopes - (1 / (offsets[:, None] - known)).sum(axis=1)))
