"""From a continuous controller to a difference equation with nearly the same response.

Both rules are free of the lag that a zero-order hold on the controller's input would add. They
treat an integrator alike. Tustin's moves every other pole and zero to a lower frequency, by 8% at a
third of the Nyquist frequency. The first-order hold keeps each pole where it is.
"""

from functools import partial

import numpy as np
from scipy.linalg import expm

from ...kernels.jit import Real
from ...model.delayed import DelayedMatrix
from ...model.digital import Digital
from ...model.errors import InputError
from ...model.reduction.elimination import regular_inverse
from ...model.reduction.scaling import balance
from ...model.system import System
from ..forms.semi_explicit import semi_explicit
from .recurrence import Recurrence, Rule, in_samples


def tustin(system: System, dt: float, prewarp: float = 0.0) -> Digital:
    """Put ``(2 / dt) (z - 1) / (z + 1)`` for s, or the multiple that is exact at `prewarp`."""
    step = 2 * np.tan(prewarp * dt / 2) / prewarp if prewarp else dt
    return _discretized(system, dt, partial(_trapezoids, step))


def first_order_hold(system: System, dt: float) -> Digital:
    """Return the system that is exact at the samples for an input that is linear between them."""
    return _discretized(system, dt, partial(_ramps, dt))


def exponential(rates: Real, n: int) -> Real:
    """Return the matrix exponential, as accurately for any units of the first `n` states."""
    scale = np.append(balance(abs(rates), n, n, 1.0), np.ones(len(rates) - n))
    with np.errstate(over="ignore", invalid="ignore"):
        result = expm(rates * scale / scale[:, None]) * scale[:, None] / scale
    if not np.isfinite(result).all():
        raise InputError(
            "sample_time: expected one within which the system stays finite, found that an "
            "unstable mode overflows. Sample far faster"
        )
    return result


def _discretized(system: System, dt: float, rule: Rule) -> Digital:
    """Apply a rule. A delay that ends between two samples interpolates them linearly."""
    form, terms = semi_explicit(system), []
    for lag, term in zip(in_samples(form.delays, dt), form.terms, strict=True):
        whole, share = divmod(lag, 1)
        terms += [(whole, (1 - share) * term), (whole + 1, share * term)]
    matrix = DelayedMatrix.of(terms, form.terms[0].shape)
    return Recurrence(matrix, form.n, form.nd).digital(dt, rule)


def _trapezoids(step: float, matrix: Real, n: int) -> Real:
    A, B, C, D = matrix[:n, :n] * step, matrix[:n, n:] * step, matrix[n:, :n], matrix[n:, n:]
    if (R := regular_inverse(np.eye(n) - A / 2)) is None:
        raise InputError(
            f"expected no pole at s = {2 / step:g}, which Tustin's rule takes to infinity, found "
            "one. Choose another sample_time or method"
        )
    return np.block([[np.eye(n) + R @ A, R @ B], [C @ R, D + C @ R @ B / 2]])


def _ramps(dt: float, matrix: Real, n: int) -> Real:
    C, D, width = matrix[n:, :n], matrix[n:, n:], matrix.shape[1]
    # Over one sample, the states are x, the input, and the input's rise.
    rates = np.eye(2 * width - n, k=width - n)
    rates[:n], rates[:n, :width] = 0.0, matrix[:n] * dt
    A, held, ramped = np.split(exponential(rates, n)[:n], [n, width], axis=1)
    # Taking ``x - ramped u`` as the state removes the next sample of u from the equation.
    return np.block([[A, held + (A - np.eye(n)) @ ramped], [C, D + C @ ramped]])
