"""Robustness to a complex perturbation of the undelayed state matrix."""

from typing import NamedTuple

import numpy as np

from ...model.blocks import real_number
from ...model.delayed import DelayedMatrix
from ...model.errors import InputError, warn_of_doubt
from ...model.system import System
from ...model.transform import with_ports
from ..bounds.bracketing import bracket_peaks
from ..bounds.difference import asymptotic_gain
from ..forms.gradients import gain_gradient
from ..forms.limits import TINY
from ..forms.semi_explicit import SemiExplicitForm, normalized_form
from ..norms.hinf import hinfnorm
from ..spectrum.abscissa import rightmost
from ..spectrum.stability import stability

_TOL = 1e-7  # Of the resolvent's peak on each line.
_LEFTMOST = 50  # The first line, in units of 1 / max_delay. Far left, the delays' factors overflow.
_MOST_LINES = 80  # Enough for bisection alone to reach rounding.


class Boundary(NamedTuple):
    """The rightmost point of a pseudospectrum, and whether it was confirmed."""

    point: complex
    confirmed: bool


def perturbed_ports(system: System) -> System:
    """Return the resolvent, between the equations and the states that have a derivative."""
    dynamic = abs(system.E.stack()).sum(axis=0)
    identity = DelayedMatrix.identity(system.nstates)
    B, C = identity[:, np.flatnonzero(dynamic.any(1))], identity[np.flatnonzero(dynamic.any(0)), :]
    return with_ports(system, B, C)


def stability_radius(system: System) -> float:
    """Return the norm of the smallest perturbation that destabilises; 0 if none is needed."""
    ports = perturbed_ports(system)
    if not ports.ninputs:
        return np.inf if stability(system) else 0.0
    return 1 / hinfnorm(ports).value


def pseudospectral_abscissa(system: System, epsilon: float) -> float:
    """Return how far right a perturbation of norm `epsilon` can move a root."""
    if not 0 <= (epsilon := real_number("epsilon", epsilon)) < np.inf:
        raise InputError(f"epsilon: expected a number of zero or more, found {epsilon!r}")
    form = normalized_form(perturbed_ports(system))
    start = rightmost(form, strong=True)
    found = pseudospectrum_edge(form, epsilon, start.real_part, _TOL)
    if not (start.complete and found.confirmed):
        doubt = start.doubt or "the bounds on the resolvent did not close"
        message = f"the pseudospectral abscissa {found.point.real:.6g} is not certain: {doubt}"
        warn_of_doubt(message, stacklevel=3)
    return found.point.real


def pseudospectrum_edge(
    form: SemiExplicitForm, epsilon: float, abscissa: float, tol: float, budget: int | None = None
) -> Boundary:
    """Find the line right of `abscissa` on which the resolvent `form` peaks at ``1 / epsilon``.

    The reciprocal of the peak grows with the line's position, so Newton's method is kept
    inside a bracket.
    """
    if not epsilon or not np.isfinite(abscissa):
        return Boundary(complex(abscissa), True)
    left, right, guesses = abscissa, np.inf, np.zeros(0)
    r = max(abscissa + epsilon, -_LEFTMOST / (form.max_delay or TINY))
    for _ in range(_MOST_LINES):
        line = form.shifted(r)
        peaks = bracket_peaks(line, asymptotic_gain(line.difference, tol), tol, guesses, budget)
        guesses, gain = peaks.frequencies, peaks.gains[0]
        point, excess = complex(r, guesses[0]), 1 / gain - epsilon
        left, right = (left, r) if excess > 0 else (r, right)
        step = np.nan
        if np.isfinite(gain):
            # Far left the gain falls exponentially, and the step for its logarithm is the safer.
            ratio = epsilon * gain
            change = min(ratio - 1, 4 * np.log(ratio)) if ratio > 1 else ratio - 1
            step = -change * gain / gain_gradient(form, point)[1]
        if abs(excess) <= 1e-2 * tol * epsilon or right - left <= 1e-14 * abs(r):
            closed = peaks.upper <= peaks.lower * (1 + 10 * tol)
            return Boundary(point + (step if left <= r + step <= right else 0.0), closed)
        r += step
        if not left < r < right:
            r = (left + right) / 2 if right < np.inf else 2 * left - abscissa
    return Boundary(point, False)
