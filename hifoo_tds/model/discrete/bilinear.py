"""The bilinear map ``z = (a + s) / (a - s)``, with ``a = 2 / dt``, and its inverse.

It takes the unit disc to the left half-plane, and the unit circle to the imaginary axis. So a
system's continuous *image* has the same stability, order and H-infinity norm, and the image of a
loop is the loop of the images. The point z = 1 goes to s = 0, z = 0 to s = -a, and z = -1 to
infinity. Only the frequencies are warped: ``exp(j w dt)`` goes to ``j a tan(w / a)``.
"""

import numpy as np

from ...kernels.jit import Real
from ..connect.paths import closure
from ..errors import InputError
from ..system import System
from .system import DiscreteSystem, state_space

_SINGULAR = 1e13  # From this condition number on, rounding the entries could cause singularity.
_CANCELLED = 16 * np.finfo(float).eps  # A sum this small beside its terms is rounding error.


class NoImageError(InputError):
    """The map would take a pole to infinity."""


def image(system: DiscreteSystem) -> System:
    """Return the continuous system that has the same response at the warped frequencies."""
    A, B, C, D, a = system.A, system.B, system.C, system.D, 2 / system.dt
    identity = np.eye(len(A))
    M = _inverse(1.0, -A, "expected a model without a pole at z = -1, found one")
    # Subtracting first keeps the digits of the poles near z = 1, and an integrator exact.
    dynamics = a * M @ (A - identity)
    through = D - C @ M @ B
    # A zero at z = -1, as Tustin's rule leaves, must become a strictly proper image.
    through[abs(through) <= _CANCELLED * (abs(D) + abs(C) @ abs(M) @ abs(B))] = 0.0
    return state_space(dynamics, np.sqrt(2 * a) * M @ B, np.sqrt(2 * a) * C @ M, through)


def preimage(system: System, dt: float) -> DiscreteSystem:
    """Return the discrete system whose image is `system`, which has no delays and no E."""
    A, B, C, D = (getattr(system, name).undelayed for name in "ABCD")
    a = 2 / dt
    M = _inverse(a, A, "expected a causal controller, found one that needs future measurements")
    B, C, D = np.sqrt(2 * a) * M @ B, np.sqrt(2 * a) * C @ M, D + C @ M @ B
    return DiscreteSystem.of(np.eye(len(A)) + 2 * M @ A, B, C, D, dt)


def energy_image(system: System, dt: float, disturbances: int, errors: int) -> System:
    """Filter an image, so that its H2 norm between the leading signals is the discrete one.

    The angle ``2 atan(w / a)`` grows by ``dt / (1 + (w / a)^2)`` for each unit of w, and the
    filter ``sqrt(dt) / (1 + s / a)`` has the root of that for its gain.
    """

    def lags(count: int, total: int) -> System:
        a, leading = 2 / dt, np.eye(count, total)
        rest = np.eye(total) - leading.T @ leading
        return state_space(-a * np.eye(count), a * leading, np.sqrt(dt) * leading.T, rest)

    if disturbances <= errors:
        return system * lags(disturbances, system.ninputs)
    return lags(errors, system.noutputs) * system


def true_frequency(w: float, dt: float) -> float:
    """Return the frequency that an image's stands for. Infinity is the Nyquist frequency."""
    return float(2 / dt * np.arctan(w * dt / 2))


def image_frequencies(w: Real, dt: float) -> Real:
    """Return the image's frequencies for these."""
    return 2 / dt * np.tan(w * dt / 2)


def true_point(s: complex, dt: float) -> complex:
    """Return the z that a point of the image's plane stands for."""
    return (2 / dt + s) / (2 / dt - s) if s != 2 / dt else np.inf


def _inverse(point: float, A: Real, complaint: str) -> Real:
    """Return ``(point I - A)^-1``, with exact zeros between states that are not connected.

    Those zeros tell a weight from the feedback loop.
    """
    identity = np.eye(len(A))
    try:
        inverse = np.linalg.inv(point * identity - A) * closure(A != 0)
    except np.linalg.LinAlgError:
        raise NoImageError(complaint) from None
    # This sum is how far relative changes of the entries move the determinant, relatively.
    if not np.sum(abs(inverse) * (point * identity + abs(A)).T) < _SINGULAR:
        raise NoImageError(complaint)
    return np.asarray(inverse)
