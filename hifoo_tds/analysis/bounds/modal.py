"""The bounds of `kernels.bounds.enclosure` for a condensed form, at O(n^2) a segment.

On the segment ``s + t step``, with ``g = 1 / (s - p)`` and ``u = -step g``, a mode adds

    g (1 + t u + (t u)^2 + ...)    times its residue to the small matrix, and
    -(t u + (t u)^2 / 2 + ...)     to the logarithm of the determinant.

The first few powers are summed over the modes before moduli are taken, since modes often cancel.
"""

import numpy as np

from ...kernels.bounds import enclosure as e
from ...kernels.jit import Complex, Real
from ..forms.condensed import CondensedForm, Elimination
from .cancellation import check_cancelled

_POWERS = 5  # The highest that is summed exactly.
_MOST_RATIO = 0.9  # Of a segment's half-length to its distance from a pole. The series needs < 1.


def enclose_condensed(form: CondensedForm, delays: Real, s: Complex, steps: Complex) -> Real:
    """Return the rows of `enclose` for the segments ``s + [-1, 1] steps``."""
    found = np.empty((9, len(s)))
    for part in form.at(s):
        check_cancelled()
        with np.errstate(
            over="ignore", invalid="ignore"
        ):  # Far left, the delays' factors overflow.
            found[:, part.places] = _enclose(part, delays, s[part.places], steps[part.places])
    return found


def _enclose(part: Elimination, delays: Real, s: Complex, steps: Complex) -> Real:
    form, k, g = part.form, part.count, part.fractions
    sizes = abs(g)
    ratios = abs(steps)[:, None] * sizes
    spread = np.sqrt((ratios**2).sum(axis=1))
    wide = ratios.max(axis=1) > _MOST_RATIO
    ratios[wide], steps = 0.0, np.where(wide, 0.0, steps)
    directions = np.where(steps == 0, 1.0, steps)

    value, powers = part.undelayed(), _POWERS if steps.any() else 1
    further = np.zeros((len(s), e.TANGENT + powers, *value.shape[1:]), complex)
    growth = np.exp(np.maximum(abs(steps.real) - s.real, 0.0) * delays[-1])
    further[:, e.VALUE], further[:, e.ERROR] = value, growth[:, None, None] * part.errors()
    u, term, logarithms = -directions[:, None] * g, g, []
    for power in range(1, powers + 1):
        logarithms.append(directions * term.sum(axis=1) / power)
        term = term * u
        further[:, e.TANGENT + power - 1, k:, k:] = part.summed(term)
    tails = abs(term * steps[:, None]) / (1 - ratios)  # Of the geometric series in |u|.
    rest = tails * sizes
    further[:, e.REMAINDER, k:, k:] = (rest @ abs(form.residues)).reshape(value[:, k:, k:].shape)
    slope, *bends = logarithms
    doubt = sum(abs(bend.imag) for bend in bends) + tails.sum(axis=1) / (powers + 1)

    terms = np.zeros((len(delays), *value.shape[1:]))
    terms[:, k:, k:] = form.delayed
    system = terms, delays[None], k + form.n, k + form.nd
    found = e.enclose(*system, s.reshape(-1, 1), steps.reshape(-1, 1), further)

    # The eliminated modes are factors of the determinant.
    turns = np.divide(-sizes, g, out=np.ones_like(g), where=sizes > 0)
    noise = growth * (sizes @ form.pole_errors)
    found[e.PHASE] = np.angle(np.exp(1j * found[e.PHASE]) * turns.prod(axis=1))
    found[e.SLOPE_REAL] += slope.real
    found[e.SLOPE_IMAG] += slope.imag
    found[e.DET_NOISE] += noise
    found[e.DOUBT] += doubt + noise
    found[e.SPREAD] = np.where(wide, spread, np.hypot(found[e.SPREAD], spread))
    unbounded = wide | ~(found[e.DET_NOISE] < e.MAX_DET_NOISE)
    found[e.UPPER, unbounded] = found[e.DOUBT, unbounded] = np.inf
    return found
