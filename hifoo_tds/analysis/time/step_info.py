"""Measures of a step response: rise time, settling time, overshoot and the integrated error.

Each output is a polynomial between known times. Its extrema are found first. Between them it is
monotonic, so no crossing of a level can be missed, and bisection locates each one.
"""

from typing import Any

import numpy as np
from numpy.polynomial import legendre

from ...kernels.jit import Real
from ...model.blocks import real_array, real_number
from ...model.errors import InputError, warn_of_doubt
from ...model.system import System
from .collocation import Piecewise
from .horizon import LAST_PART, STILL, whole_transient
from .simulation import checked_form
from .trajectory import Trajectory

StepInfo = dict[str, float]

_TOL = 1e-8  # Of the response, relative to its peak. A smaller overshoot or final value is none.
_REACHED = 1e-11  # A value this close to the peak, relatively, is the peak.
_BISECTIONS = 50  # They leave only the rounding of the time.
_UNSETTLED = {
    **dict.fromkeys(("RiseTime", "SettlingTime", "SettlingMin", "SettlingMax"), np.nan),
    **dict.fromkeys(("Overshoot", "Undershoot"), np.nan),
    **dict.fromkeys(("Peak", "PeakTime"), np.inf),
    **dict.fromkeys(("SteadyStateValue", "IAE"), np.nan),
}


def step_measures(system: System, threshold: float, limits: Any) -> list[list[StepInfo]]:
    """Return the measures for each output and each input; see `hifoo_tds.step_info`."""
    if not 0 < (threshold := real_number("SettlingTimeThreshold", threshold)) < 1:
        raise InputError(
            f"SettlingTimeThreshold: expected a share between 0 and 1, found {threshold!r}"
        )
    shares = real_array("RiseTimeLimits", limits)
    if shares.shape != (2,) or not 0 <= shares[0] < shares[1] <= 1:
        raise InputError(
            f"RiseTimeLimits: expected two ascending shares from 0 to 1, found {limits!r}"
        )
    found, at_rest, grows = whole_transient(system, checked_form(system, _TOL), _TOL, impulse=False)
    found.warn_if_inaccurate(_TOL)
    outputs, gains = _as_series(found), system(0.0).real
    rows = [[dict(_UNSETTLED) for _ in range(system.ninputs)] for _ in range(system.noutputs)]
    for i, j in np.ndindex(system.shape):
        curve = _Curve(outputs.edges, outputs.series[:, :, i, j])
        if curve.peak <= found.noise[i, j]:
            rows[i][j].update(SettlingTime=0.0, Peak=0.0, PeakTime=0.0)
            rows[i][j].update(SteadyStateValue=0.0, IAE=0.0)
        elif at_rest or (curve.is_still and not grows):
            final = float(gains[i, j] if at_rest else curve.values[-1])
            rows[i][j].update(_measures(curve, final, threshold, shares))
    channels = np.ndindex(system.shape)
    unsettled = [(i, j) for i, j in channels if np.isnan(rows[i][j]["SettlingTime"])]
    if unsettled:
        where = "" if system.shape == (1, 1) else f" in the (output, input) channels {unsettled}"
        cause = "the system is unstable" if grows else f"it moves at time {found.problem.end:.4g}"
        warn_of_doubt(f"the step response does not settle{where}: {cause}", stacklevel=3)
    return rows


def _as_series(found: Trajectory) -> Piecewise:
    """Return the outputs as Legendre series, which they match exactly."""
    edges, size = found.edges, found.solution.states.series.shape[1]
    nodes = legendre.leggauss(size)[0]
    values = [found.outputs(edges[:-1] + (x + 1) / 2 * np.diff(edges)) for x in nodes]
    fit = np.linalg.inv(legendre.legvander(nodes, size - 1))
    return Piecewise(edges, np.tensordot(fit, values, 1).swapaxes(0, 1))


class _Curve:
    """One output, with its `values` at `times` between which it is monotonic."""

    def __init__(self, edges: Real, series: Real) -> None:
        self.edges, self.series = edges, series
        # Just after an edge is the far side of a jump. At the edge itself is the near side.
        samples = np.linspace(np.nextafter(edges[:-1], np.inf), edges[1:], 2 * series.shape[1])
        self.times = samples.T.ravel()
        slopes = np.asarray(legendre.legder(series, axis=1), float)
        self.times = np.union1d(self.times, self._zeros(slopes, 0.0))
        self.values = self._at(series, self.times)
        self.peak = float(abs(self.values).max())

    @property
    def is_still(self) -> bool:
        """Whether the curve is at rest over the last part of its time."""
        late = self.values[self.times > (1 - LAST_PART) * self.times[-1]]
        return bool(np.ptp(late) <= STILL * self.peak)

    def values_from(self, time: float) -> Real:
        """Return the values at `time` and at the later `times`."""
        first = np.clip([time], self.times[0], self.times[-1])
        return np.append(self._at(self.series, first), self.values[self.times > time])

    def crossings(self, level: float) -> Real:
        """Return the times at which the curve passes `level`."""
        return self._zeros(self.series, level)

    def first_above(self, level: float) -> float:
        """Return the first time at which the curve is above `level`, or inf."""
        return 0.0 if self.values[0] > level else self.crossings(level).min(initial=np.inf)

    def area_about(self, level: float) -> float:
        """Return the integral of the distance from `level`."""
        cuts = np.union1d(self.edges, self.crossings(level))
        piece = np.searchsorted(self.edges, cuts[1:]) - 1
        lengths = np.diff(self.edges)[:, None]
        integral = legendre.legint(self.series, axis=1) * lengths / 2
        parts = self._at(integral, cuts[1:], piece) - self._at(integral, cuts[:-1], piece)
        return float(abs(parts - level * np.diff(cuts)).sum())

    def _at(self, series: Real, t: Real, piece: Any = None) -> Real:
        piece = np.searchsorted(self.edges, t) - 1 if piece is None else piece
        x = 2 * (t - self.edges[piece]) / (self.edges[piece + 1] - self.edges[piece]) - 1
        return legendre.legval(x, series[piece].T, tensor=False)

    def _zeros(self, series: Real, level: float) -> Real:
        above = self._at(series, self.times) > level
        k = np.flatnonzero(above[1:] != above[:-1])
        low, high = self.times[k], self.times[k + 1]
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            early = (self._at(series, middle) > level) == above[k]
            low, high = np.where(early, middle, low), np.where(early, high, middle)
        return high


def _measures(curve: _Curve, final: float, threshold: float, shares: Real) -> StepInfo:
    """Measure a curve that tends to `final`."""
    final = final if abs(final) > _TOL * curve.peak else 0.0
    band = threshold * (abs(final) or curve.peak)
    exits = np.r_[0.0, curve.crossings(final - band), curve.crossings(final + band)]
    peak = curve.peak if curve.peak > abs(final) * (1 + _TOL) else abs(final)
    found = {
        "SettlingTime": exits.max() if abs(curve.values[-1] - final) < band else np.nan,
        "Peak": peak,
        "PeakTime": _peak_time(curve, peak, final),
        "SteadyStateValue": final,
        "IAE": curve.area_about(final),
    }
    if final:
        found |= _relative_measures(_Curve(curve.edges, curve.series / final), final, shares)
    return {name: float(value) for name, value in found.items()}


def _peak_time(curve: _Curve, peak: float, final: float) -> float:
    gaps = 1 - abs(curve.values) / peak
    # A curve that only tends to its peak is close to it well before it is there within rounding.
    first = np.argmax(gaps <= (STILL if peak == abs(final) else _REACHED))
    if gaps[first] > _REACHED:
        return np.inf
    return curve.times[first] if first else 0.0


def _relative_measures(curve: _Curve, final: float, shares: Real) -> StepInfo:
    """Measure a curve that was divided by its final value, and so tends to 1."""
    overshoot, undershoot = (
        excess if excess > _TOL * curve.peak else 0.0
        for excess in (curve.values.max() - 1, -curve.values.min())
    )
    start, risen = map(curve.first_above, shares)
    if shares[1] == 1 and not overshoot:
        risen = _peak_time(curve, 1.0, 1.0)
    extremes = final * np.append(curve.values_from(risen), 1.0)
    return {
        "RiseTime": risen - start,
        "SettlingMin": extremes.min(),
        "SettlingMax": extremes.max(),
        "Overshoot": 100 * overshoot,
        "Undershoot": 100 * undershoot,
    }
