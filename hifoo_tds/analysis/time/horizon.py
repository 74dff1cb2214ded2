"""How long to simulate when the user does not say.

The roots and the delays give a first horizon. For a stable system it is doubled until every state
has kept still for longer than any delay, since nothing can then be on its way to the outputs.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Real
from ...model.errors import InputError, warn_of_doubt
from ...model.system import System
from ..forms.scales import frequency_range, own_rates
from ..forms.semi_explicit import SemiExplicitForm
from ..spectrum.abscissa import rightmost
from ..spectrum.roots import search_roots
from ..spectrum.stability import stability
from .collocation import TooLong
from .trajectory import OVERRUN, Trajectory, unit_trajectory

SAMPLES = 1001
STILL = 1e-6  # A signal that moves by less than this share of its peak is at rest...
LAST_PART = 0.25  # ...if it does so over this share of the horizon.
_DECAYED, _GROWN = 21, 4  # Time constants: to still before the last part, or to 55 times the start.
_PER_LAG = 3  # The time constants that each further lag in a chain adds.
_MOST_DOUBLINGS = 8
_MOST_STEPS = 25_000  # A few seconds' worth, which settles a damping ratio of about 1e-4.
_EXCERPT = 0.05  # The share of those steps that is shown of a response that outlasts them.
_ZERO_ROOT = 1e-13  # A root this small beside the fastest rate is an integrator's.
_UNDAMPED = 1e-7  # A smaller damping ratio is the rounding error of a root on the axis.
_VISIBLE = 0.005  # A share of a signal's size that a plot would hardly show.
_VANISHED = 1e-5  # A final value under this share of the transient is taken for zero.
_ROOM = 1.4  # The times go on beyond the transient by this factor.
_SAMPLES_A_SWING, _MOST_SAMPLES = 10, 200_001  # So that ringing is not aliased.


class Transient(NamedTuple):
    """A response, whether all its states came to rest, and whether it grows exponentially."""

    trajectory: Trajectory
    at_rest: bool
    grows: bool


def whole_transient(system: System, form: SemiExplicitForm, tol: float, impulse: bool) -> Transient:
    """Simulate a step or an impulse until all that can settle has, or growth is plain to see."""

    def simulate(end: float) -> Trajectory:
        return unit_trajectory(form, np.linspace(0, end, SAMPLES), tol, impulse, _MOST_STEPS)

    verdict = stability(form).verdict
    end, grows = _first_horizon(system, form, verdict), verdict == "unstable"
    try:
        if grows or verdict == "marginal":
            return Transient(simulate(end), at_rest=False, grows=grows)
        for doubling in range(_MOST_DOUBLINGS):
            found = simulate(end * 2**doubling)
            if _is_at_rest(found, max(STILL, tol)):
                return Transient(found, at_rest=True, grows=False)
    except TooLong as stop:
        found = simulate(_EXCERPT * stop.reached)
    warn_of_doubt(
        f"the response takes too many steps to settle, and ends at time {found.problem.end:.4g}",
        stacklevel=4,
    )
    return Transient(found, at_rest=False, grows=grows)


def transient_times(found: Trajectory) -> Real:
    """Return evenly spaced times that cover the visible part of a transient, and resolve it."""
    times = found.detailed_times
    outputs = found.outputs(times)
    deviation, final = outputs - outputs[-1], abs(outputs[-1])
    size = abs(deviation).max(axis=0)
    # After a large overshoot, the response must still come close to its final value.
    size = np.where(final > _VANISHED * size, np.minimum(final, size), size)
    visible = abs(deviation) > np.maximum(_VISIBLE * size, found.noise)
    events = [*times[1:][visible[:-1].any(axis=(1, 2))][-1:], *_visible_impulses(found)[-1:]]
    last_event = max([*events, found.problem.form.max_delay]) or np.inf
    end = min(found.problem.end / OVERRUN, _ROOM * last_event)
    swings = (visible[1:] & (deviation[1:] * deviation[:-1] < 0)).sum(axis=0).max()
    samples = int(_ROOM * _SAMPLES_A_SWING * swings)
    return np.linspace(0, end, min(max(samples, SAMPLES), _MOST_SAMPLES))


def _visible_impulses(found: Trajectory) -> list[float]:
    largest = np.max([abs(dirac.weight) for dirac in found.impulses], axis=0, initial=0.0)
    return [time for time, weight in found.impulses if (abs(weight) > _VISIBLE * largest).any()]


def _first_horizon(system: System, form: SemiExplicitForm, verdict: str) -> float:
    """Return a time by which the slowest mode has died out, or the fastest has clearly grown."""
    if verdict == "marginal":
        return _decay_time(form, _lags(system, form))
    abscissa = rightmost(form).real_part
    rate = abscissa if verdict == "unstable" else -abscissa
    if rate <= 0:  # Rounding has scattered a root of high multiplicity across the axis.
        rate = frequency_range(form)[0]
    if verdict == "unstable":
        return _dead_time(form) + _GROWN / rate
    return _decay_time(form, np.array([1 / rate]))


def _decay_time(form: SemiExplicitForm, lags: Real) -> float:
    """Return a time by which modes with the time constants `lags` have died out."""
    # The last part must outlast the longest delay, and an impulse may wait in each algebraic state.
    waiting = _dead_time(form) + form.max_delay * (1 / LAST_PART + form.n - form.nd)
    slowest = lags.max(initial=0.0)
    return float(waiting + _DECAYED * slowest + _PER_LAG * (lags.sum() - slowest)) or 1.0


def _lags(system: System, form: SemiExplicitForm) -> Real:
    """Return the time scales of a system with roots on the axis: of its decays and its swings."""
    roots = np.zeros(0, complex)
    with suppress(InputError):  # There are too many to list.
        roots = search_roots(system, None, None)[0].values
    roots = roots[abs(roots) > _ZERO_ROOT * frequency_range(form)[1]]
    rates = np.where(-roots.real > _UNDAMPED * abs(roots), -roots.real, abs(roots))
    # With delays, the roots far to the left are not listed.
    rates = np.append(rates, own_rates(form)) if form.max_delay else rates
    return 1 / rates if rates.size else np.ones(1)


def _dead_time(form: SemiExplicitForm) -> float:
    """Return the time by which each input has begun to act on all that it can reach."""
    from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

    n, (rows, columns) = form.n, form.terms.shape[1:]
    soonest = np.where(form.terms != 0, form.delays[:, None, None], np.inf).min(axis=0)
    # The nodes are the states, the outputs and then the inputs.
    links = np.full((rows + columns - n,) * 2, np.inf)
    inputs = np.arange(rows, len(links))
    links[np.r_[:n, inputs], :rows] = soonest.T
    arrivals = dijkstra(csgraph_from_dense(links, null_value=np.inf), indices=inputs)
    return float(arrivals[np.isfinite(arrivals)].max())


def _is_at_rest(found: Trajectory, level: float) -> bool:
    """Whether each state moved by under `level` times its peak over the last part."""
    states, noise = found.solution
    late = states.series[states.edges[1:] > (1 - LAST_PART) * found.problem.end]
    motion = abs(late[:, 0] - late[-1, 0]) + abs(late[:, 1:]).sum(axis=1)
    return bool((motion <= level * states.peak + noise).all())
