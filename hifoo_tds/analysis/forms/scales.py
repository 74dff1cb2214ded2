"""Where a system's dynamics lie, and the frequency beyond which they no longer matter."""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import Real
from ...model.system import System
from .semi_explicit import SemiExplicitForm, normalized_form, spectral_radius

# A double root at zero comes out as the square root of a rounding error, about 1e-8.
_ZERO_RATE = 1e-7
_ITERATED_FROM = 20  # The eigenvalues of a smaller matrix cost no more than the power iteration.
_POWER_STEPS, _CLOSE = 30, 1.1  # It ends once its bounds are this close, which is ample for a tail.


class Tail(NamedTuple):
    """For ``Re s >= 0`` and ``|s| >= start``: no root, and ``|T - T_inf| <= size / |s|``."""

    start: float
    size: float


def tail(form: SemiExplicitForm, resolvent: Real | float | None = None) -> Tail:
    """Bound the high-frequency behaviour, given `difference.resolvent_bound`.

    Without that, the difference equation is taken to have no delays. If it has, the result is
    only an estimate.
    """
    n, nd = form.n, form.nd
    resolvent = np.eye(n - nd) if resolvent is None else resolvent
    size = abs(form.terms).sum(0)
    if isinstance(resolvent, float):
        rows = np.linalg.norm(form.terms[:, :, nd:n], axis=2).sum(0)
        size += resolvent * np.outer(rows, np.linalg.norm(form.terms[:, nd:n], axis=1).sum(0))
    elif n > nd:
        size += size[:, nd:n] @ resolvent @ size[nd:n]
    A, B, C = size[:nd, :nd], size[:nd, n:], size[n:, :nd]
    start = 2 * _perron_bound(A) or 1 / (form.max_delay or 1.0)
    if not (B.size and C.size):
        return Tail(start, 0.0)
    return Tail(start, float(np.linalg.norm(C @ np.linalg.solve(np.eye(nd) - A / start, B))))


def frequency_range(system: System | SemiExplicitForm) -> tuple[float, float]:
    """Return the slowest and the fastest rate in the system, the longest delay's included."""
    rates = own_rates(normalized_form(system) if isinstance(system, System) else system)
    return (float(rates.min()), float(rates.max())) if rates.size else (1.0, 1.0)


def own_rates(form: SemiExplicitForm) -> Real:
    """Estimate the rates of a system's modes, and add that of its longest delay."""
    A, rates = form.terms[:, : form.nd, : form.nd], abs(form.poles)
    if A[1:].any():
        rates = np.append(rates, abs(np.linalg.eigvals(A.sum(0))))
    rates = rates[rates > _ZERO_RATE * _perron_bound(abs(A).sum(0))]
    return np.append(rates, [1 / form.max_delay] if form.max_delay else [])


def _perron_bound(matrix: Real) -> float:
    """Return the spectral radius of a nonnegative matrix, or a little more."""
    x = np.ones(len(matrix))
    for _ in range(_POWER_STEPS if len(x) >= _ITERATED_FROM and matrix.any() else 0):
        image = matrix @ x
        # Any positive x gives an upper bound. So does its large part a lower one, on its own.
        upper, large = (image / x).max(), image * _CLOSE >= (image / x).max() * x
        if (_CLOSE**2 * (matrix @ (x * large)) >= upper * x)[large].all():
            return float(upper)
        x = x / 4 + image / upper  # The shift damps the oscillation of a periodic matrix.
    return spectral_radius(matrix)
