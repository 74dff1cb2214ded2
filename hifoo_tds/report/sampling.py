"""Frequencies at which a response is drawn: closer together where its curve bends."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..analysis.forms.scales import frequency_range
from ..kernels.jit import Complex, Real
from ..model.blocks import real_array
from ..model.errors import InputError
from ..model.system import System
from ..model.transfer.function import Transfer
from ..model.transfer.ratio import expand

_FIRST, _MOST = 300, 3000  # Frequencies in the first grid, and after refining it.
_BEYOND = 20  # The axis reaches this factor past the slowest and the fastest rate.
_STRAIGHT = 0.004  # How far a curve may leave its chord. Callers scale it to a height of a few.


def frequencies(
    systems: Sequence[System],
    given: ArrayLike | None,
    curve: Callable[[Real], NDArray[np.inexact]],
    marks: ArrayLike = (),
) -> Real:
    """Return the `given` frequencies, or ones that resolve `curve` and include the `marks`."""
    if given is not None:
        w = np.unique(real_array("frequencies", given))
        if w.size < 2 or w[0] <= 0:
            raise InputError(f"frequencies: expected two or more positive ones, found {given!r}")
        return w
    marks = np.asarray(marks, dtype=float)
    marks = marks[(marks > 0) & np.isfinite(marks)]
    rates = np.concatenate([*map(_rates, systems), marks])
    w = np.union1d(np.geomspace(rates.min() / _BEYOND, rates.max() * _BEYOND, _FIRST), marks)
    values = curve(w).reshape(w.size, -1)
    for _ in range(12):
        x = np.log(w)
        share = ((x[1:-1] - x[:-2]) / (x[2:] - x[:-2]))[:, None]
        bend = abs(values[:-2] + share * (values[2:] - values[:-2]) - values[1:-1])
        bent = np.nan_to_num(bend).max(axis=1) > _STRAIGHT
        # If there are too many, low frequencies come first: a delay ripples on for ever.
        split = np.flatnonzero(np.r_[bent, False] | np.r_[False, bent])[: (_MOST - w.size) // 3]
        if not split.size:
            break
        new = np.sqrt(w[split] * w[split + 1])
        w = np.insert(w, split + 1, new)
        values = np.insert(values, split + 1, curve(new).reshape(new.size, -1), axis=0)
    return w


def _rates(system: System) -> Real:
    """Return the frequencies at which something happens."""
    if isinstance(system, Transfer):
        entries = [g for row in system.entries for g in row]
    elif system.delays or system.nstates > 6:
        return np.array(frequency_range(system))
    else:  # A controller, typically, whose zeros matter as much as its poles.
        entries = [g for i, j in np.ndindex(system.shape) if (g := expand(system, i, j))]
    sides = [side for g in entries for side in (g.num, g.den)]
    rates = [abs(r) for side in sides for h, p in side for r in (*np.roots(p), h and 1 / h) if r]
    return np.array(rates or [1.0])


def singular_values(response: Complex) -> Real:
    """Return the singular values at each frequency; NaN where the response is not finite."""
    is_finite = np.isfinite(response.sum(axis=(1, 2)))
    values = np.linalg.svd(np.where(is_finite[:, None, None], response, 0), compute_uv=False)
    return np.where(is_finite[:, None], values, np.nan)


def unwrapped_phase(system: System, w: Real) -> Real:
    """Return the phase in degrees. Its slope tells how often a delay turns it between samples."""
    response, nudge = system.response(w), np.minimum(1e-7 * w, 0.01 / _longest_delay(system))
    slope = np.nan_to_num(np.angle(system.response(w + nudge) * response.conj()))
    slope /= nudge[:, None, None]
    # Near a resonance the slope is steep but brief, so trust the gentler of the two ends.
    gentle = np.where(abs(slope[1:]) < abs(slope[:-1]), slope[1:], slope[:-1])
    expected = np.cumsum(np.r_[0 * slope[:1], gentle * np.diff(w)[:, None, None]], axis=0)
    phase = expected + np.unwrap(np.nan_to_num(np.angle(response)) - expected, axis=0)
    # Each integrator lags by 90 degrees, so start on the branch that the gain's slope suggests.
    with np.errstate(divide="ignore", invalid="ignore"):
        order = np.log(abs(response[1] / response[0])) / np.log(w[1] / w[0])
    start = np.nan_to_num(order, posinf=0, neginf=0).clip(-8, 8) * np.pi / 2 - np.pi / 4
    return np.degrees(phase - 2 * np.pi * np.round((phase[0] - start) / (2 * np.pi)))


def _longest_delay(system: System) -> float:
    if isinstance(system, Transfer):
        return max(max(g.num.delays + g.den.delays) for r in system.entries for g in r) or 1e-300
    return max(system.delays, default=1e-300)
