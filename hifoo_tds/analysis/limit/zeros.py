"""Where the equations of unseen motions are singular.

The plant's unstable poles and right half-plane zeros are among these points. The search need not
be exact or complete: a point that is missed or false can only lower the limit.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvals

from ...kernels.jit import Complex, Real
from ...model.plant import Plant
from ...model.reduction.scaling import equilibrate
from .equations import Equations
from .points import mirrored, ray

# The trapezoidal rule's error is below rounding with these: see `motions.py`.
CIRCLE: Complex = np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)
_RADIUS = 1 / 16  # Beside the distance from the axis,
_DELAY_RADIUS = 1 / 4  # and beside the reciprocal of the longest delay.

ON_AXIS = 1e-7  # A double root is blurred this far, beside its modulus.
_FINITE = 1e11  # Eigenvalues this far from the typical rate are blurred copies of 0 or infinity.
_MOST_ZEROS = 16  # In the upper half-plane. The slowest are kept, as they restrict the most.
_MOST_STEPS, _CONVERGED = 25, 0.02  # For Newton's method. The last step is beside the radius.
_SHIFT_SPACING, _SHIFTS = 1.5, 24  # Up the axis, in units of the longest delay's reciprocal.
_DAMPINGS, _PER_DECADE = (1.0, 0.7, 0.35, 0.15), 5  # The rays of further shifts,
_REACH = 5.0  # which pass this many times the shortest delay's reciprocal.
_STARTS_A_SHIFT = 4


class Circle(NamedTuple):
    """A small circle in the right half-plane, and the number of zeros in it."""

    centre: complex
    radius: float
    zeros: int

    @property
    def nodes(self) -> Complex:
        """The nodes of the trapezoidal rule."""
        return np.asarray(self.centre + self.radius * CIRCLE, complex)


class Zeros(NamedTuple):
    """Some equations, their rough zeros, and circles round those in the right half-plane."""

    equations: Equations
    rough: Complex
    circles: list[Circle]


def find_zeros(plant: Plant, equations: Equations) -> Zeros:
    """Search for the zeros of a plant's equations."""
    rough = rough_zeros(equations)
    return Zeros(equations, rough, _circles(equations, Equations.of(plant, seed=1), rough))


def rough_zeros(equations: Equations) -> Complex:
    """Return the zeros in the upper half-plane that there would be if all delays were 0."""
    if not equations.size:
        return np.zeros(0, complex)
    columns, rate = equations.units
    A, E = (columns * matrix.stack().sum(axis=0) for matrix in (equations.A, equations.E * rate))
    size = abs(A) + abs(E)
    rows = 1 / np.where(size.any(axis=1), size.max(axis=1), 1.0)
    left, right = equilibrate(size * rows[:, None])
    scale = np.outer(rows * left, right)
    values = eigvals(A * scale, E * scale)
    values = values[(abs(values) < _FINITE) & (values.imag >= 0)]
    return np.asarray(rate * np.where(abs(values) * _FINITE > 1, values, 0), complex)


def _circles(equations: Equations, other: Equations, rough: Complex) -> list[Circle]:
    """Enclose the zeros in the right half-plane that `other`, with its own border, has too."""
    starts = rough[rough.real > ON_AXIS * abs(rough)]
    if equations.max_delay:
        starts = _newton(equations, np.append(starts, _estimates(equations, rough)))
    centres: list[complex] = []
    for s in sorted(starts, key=abs):
        radius = _radius(equations, s)
        s = complex(s.real) if s.imag < radius / 4 else s
        if all(abs(s - known) > radius / 2 for known in centres):
            centres.append(s)
    centres = centres[: _STARTS_A_SHIFT * equations.affordable]
    if equations.free and centres:
        steps = _steps(other, np.array(centres))
        centres = [
            s for s, step in zip(centres, steps, strict=True) if abs(step) < _RADIUS * s.real
        ]
    found, left = [], _quota(equations)
    for s in centres:
        circle = Circle(s, float(_radius(equations, s)), 0)
        winding = ((circle.nodes - s) / _steps(equations, circle.nodes)).real.mean()
        if 1 / 2 < winding < np.inf:
            found.append(circle._replace(zeros=min(round(winding), left)))
            left -= found[-1].zeros
        if not left:
            break
    return found


def may_be_incomplete(equations: Equations, found: list[Circle]) -> bool:
    """Whether the zeros fill their quota, or reach the top of the shifts along the axis."""
    top = _SHIFT_SPACING * _SHIFTS - 2 * np.pi  # A chain of roots has one in each such step.
    is_high = any(circle.centre.imag * equations.max_delay > top for circle in found)
    return is_high or sum(circle.zeros for circle in found) >= _quota(equations)


def _quota(equations: Equations) -> int:
    return min(_MOST_ZEROS, equations.affordable)


def _radius(equations: Equations, s: Complex | complex) -> Real:
    longest = equations.max_delay
    return np.minimum(_RADIUS * np.asarray(s).real, _DELAY_RADIUS / longest if longest else np.inf)


def _estimates(equations: Equations, rough: Complex) -> Complex:
    """Linearise at shifts in the right half-plane, and return the eigenvalues near each."""
    unit, most = 1 / equations.max_delay, equations.affordable
    shortest = min(h for h in equations.A.delays + equations.E.delays if h)
    rates = np.append(abs(rough[abs(rough) > unit]), [unit, _REACH / shortest]) + 0j
    rays = [ray(rates, damping, _PER_DECADE, _SHIFTS) for damping in _DAMPINGS]
    upwards = unit * (1 / 2 + 1j * _SHIFT_SPACING * np.arange(_SHIFTS))
    shifts = np.concatenate([upwards, mirrored(rough)[:_SHIFTS] + unit / 2, *rays], dtype=complex)
    shifts = shifts[np.argsort(abs(shifts - unit / 2))][:most]
    slopes = equations.relative_slope(shifts)
    usable = np.isfinite(slopes).all(axis=(1, 2))
    shifts = shifts[usable, None]
    found = shifts - 1 / np.linalg.eigvals(slopes[usable])
    found = found[(abs(found - shifts) < shifts.real + 2 * unit) & (found.real > -unit / 2)]
    return found[np.argsort(found.real < 0, stable=True)][: _STARTS_A_SHIFT * most]


def _newton(equations: Equations, s: Complex) -> Complex:
    """Return the zeros of the determinant in the right half-plane to which the starts converge."""
    found = [s[:0]]
    for _ in range(_MOST_STEPS):
        if not s.size:
            break
        steps = _steps(equations, s)
        s = s - steps
        s = s.real + 1j * abs(s.imag)
        done = abs(steps) <= _CONVERGED * abs(_radius(equations, s)) + ON_AXIS * abs(s)
        found.append(s[done & (s.real > ON_AXIS * (abs(s) + 1 / equations.max_delay))])
        s = s[~done & (s.real * equations.max_delay > -1)]
    return np.concatenate(found)


def _steps(equations: Equations, s: Complex) -> Complex:
    """Return the determinant over its derivative, which is 0 where the matrix is singular."""
    return np.nan_to_num(1 / np.trace(equations.relative_slope(s), axis1=1, axis2=2))
