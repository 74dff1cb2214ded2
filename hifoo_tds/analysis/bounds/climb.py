"""Local maximisation of a smooth function, from many starts at once."""

from collections.abc import Callable
from functools import cache
from itertools import combinations

import numpy as np

from ...kernels.jit import Real
from ..forms.limits import TINY

_MAX_AXES = 8  # The stencil grows with the square of the number of variables.
_MOST_STEPS = 60
_FLAT = 1e-12  # Values this close, relatively, over the whole stencil leave nothing to gain.
# Nor does a stencil so narrow that a quadratic fits it exactly, if that promises no more than this.
_EXACT_FIT, _NO_GAIN = 1e-8, 1e-13
_ROUNDING = 1e-13  # A larger relative fall means that the last step overshot.


def climb(function: Callable[[Real], Real], starts: Real, widths: Real) -> tuple[Real, Real]:
    """Return the local maximisers near `starts` (one a row) and the values there.

    Newton's method on a quadratic fitted to a stencil, whose width follows the step. `function`
    maps rows of points to values >= 0. Over `widths` it is roughly quadratic.
    """
    count, axes = starts.shape
    if axes > _MAX_AXES:
        tops = np.array(
            [_quasi_newton(function, *pair) for pair in zip(starts, widths, strict=True)]
        )
        return tops, function(tops)
    stencil, fit = _stencil(axes)
    x, width = starts.astype(float), widths.astype(float)
    best, highest = x.copy(), np.full(count, -np.inf)
    active = np.arange(count)
    for _ in range(_MOST_STEPS):
        points = x[active, None] + width[active, None, None] * stencil
        values = np.fmin(np.fmax(function(points.reshape(-1, axes)), 0.0), 1e300)
        values = values.reshape(len(active), -1)
        top, index = values.max(axis=1), values.argmax(axis=1)
        improved = top > highest[active]
        best[active[improved]] = points[improved, index[improved]]
        lost = top < highest[active] - _ROUNDING * abs(top)
        highest[active] = np.maximum(highest[active], top)

        model = (values - top[:, None]) @ fit
        curvature, frame = np.linalg.eigh(model[:, axes:].reshape(-1, axes, axes))
        slope = np.einsum("bij,bi->bj", frame, model[:, :axes])
        # Where the fit is not concave, this moves two widths uphill.
        step = slope / np.maximum(-curvature, abs(slope) / 2 + TINY)
        length = abs(step).max(axis=1)
        x[active] += width[active, None] * np.einsum("bij,bj->bi", frame, step)
        x[active[lost]] = best[active[lost]]
        # The stencil shrinks after an overshoot, and otherwise to half of the step.
        width[active] *= np.where(lost, 0.25, (length / 2).clip(0.01, 1.0))
        fall, promised = top - values.min(axis=1), (slope * step).sum(axis=1)
        arrived = (fall <= _EXACT_FIT * abs(top)) & (promised <= _NO_GAIN * abs(top)) & (length < 1)
        active = active[(fall > _FLAT * abs(top)) & (lost | ~arrived)]
        if not active.size:
            break
    return best, highest


def _quasi_newton(function: Callable[[Real], Real], start: Real, width: float) -> Real:
    from scipy.optimize import minimize  # Slow to import.

    step, size = 1e-5 * width, function(start[None])[0]
    stencil = step * np.vstack([np.zeros(len(start)), np.eye(len(start)), -np.eye(len(start))])

    def loss(x: Real) -> tuple[float, Real]:
        values = -np.nan_to_num(function(x + stencil) / size, posinf=1e100)
        return values[0], np.subtract(*values[1:].reshape(2, -1)) / (2 * step)

    if not 0 < size < np.inf:
        return start
    options = {"maxfun": 150, "ftol": 1e-14, "gtol": 1e-10}
    return minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x


@cache
def _stencil(axes: int) -> tuple[Real, Real]:
    """Return the points, and the matrix that maps values there to the gradient and Hessian."""
    unit = np.eye(axes)
    mixed = [unit[i] + unit[j] for i, j in combinations(range(axes), 2)]
    half = np.array([*unit, *mixed])
    points = np.vstack([np.zeros(axes), half, -half])
    squares = 0.5 * np.einsum("pi,pj->pij", points, points).reshape(len(points), -1)
    fit = np.linalg.pinv(np.hstack([np.ones((len(points), 1)), points, squares]))
    return points, fit[1:].T
