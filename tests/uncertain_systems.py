"""Random uncertain systems, each also as plain formulas, and a dense search on those formulas."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

import hifoo_tds as ht

S = ht.tf("s")
TICKS = {1: 61, 2: 15, 3: 7}  # Along each range, by the number of ranges.
FREQUENCIES = np.append(0.0, np.geomspace(1e-3, 300, 1500))


class Case(NamedTuple):
    """`gain` and `characteristic` take s and a dict. The second tends to a right half-plane."""

    system: ht.System
    ranges: dict
    gain: Callable
    characteristic: Callable


def numbers(rng, nominal, widest=0.4):
    """Make one to three of the numbers uncertain. Return them all, and the ranges."""
    count = min(rng.integers(1, 4), len(nominal))
    ranges = {}
    for name in map(str, rng.choice(list(nominal), count, replace=False)):
        below, above = rng.uniform(0.02, widest, 2)
        if name.startswith("h"):  # Delays range further, some of them from zero.
            below, above = min(1.0, 3 * below), 3 * above
        ranges[name] = tuple(sorted([nominal[name] * (1 - below), nominal[name] * (1 + above)]))
    opened = {name: ht.uncertain(name, nominal[name], ends) for name, ends in ranges.items()}
    return nominal | opened, ranges


def scalar_case(rng, nominal, build, ratio, degree):
    """`ratio` gives the numerator and the characteristic function, with a leading coefficient 1."""
    p, ranges = numbers(rng, nominal)
    return Case(
        build(**p),
        ranges,
        lambda s, at: abs(np.divide(*ratio(s, **nominal | at))),
        lambda s, at: ratio(s, **nominal | at)[1] / (s + 1) ** degree,
    )


def oscillator(rng):
    damping = 10 ** rng.uniform(-2.3, -0.7)
    nominal = {"m": 1.0, "c": 2 * damping, "k": 1.0, "h": rng.uniform(0.1, 8)}
    nominal["g"] = damping * rng.uniform(-2.5, 2.5)

    def build(m, c, k, h, g):
        return ht.feedback(1 / (m * S**2 + c * S + k), g * ht.exp(-h * S))

    def ratio(s, m, c, k, h, g):
        return 1 / m, s**2 + (c * s + k + g * np.exp(-h * s)) / m

    return scalar_case(rng, nominal, build, ratio, 2)


def two_modes(rng):
    z1, z2 = 10 ** rng.uniform(-2.3, -1, 2)
    nominal = {
        "a": 1.0,
        "b": rng.uniform(1.1, 3),
        "r": rng.uniform(-3, 3),
        "h": rng.uniform(0.2, 4),
    }

    def build(a, b, r, h):
        first, second = (1 / (S**2 + 2 * z * w * S + w * w) for z, w in ((z1, a), (z2, b)))
        return first + r * ht.exp(-h * S) * second

    def ratio(s, a, b, r, h):
        first, second = (s**2 + 2 * z * w * s + w * w for z, w in ((z1, a), (z2, b)))
        return second + r * np.exp(-h * s) * first, first * second

    return scalar_case(rng, nominal, build, ratio, 4)


def process(rng):
    nominal = {"k": rng.uniform(0.5, 3), "t": rng.uniform(0.5, 8), "h": rng.uniform(0.2, 3)}
    gain, reset = rng.uniform(0.2, 1.1) * nominal["t"] / nominal["k"] / nominal["h"], nominal["t"]
    corner = rng.uniform(0.05, 0.5) / nominal["h"]

    def build(k, t, h):
        loop = k * ht.exp(-h * S) / (t * S + 1) * gain * (1 + 1 / (reset * S))
        return (S / 2 + corner) / (S + corner / 100) * ht.feedback(1, loop)

    def ratio(s, k, t, h):
        own = s * (s + 1 / t)
        closed = own + k * gain / t * (s + 1 / reset) * np.exp(-h * s)
        return (s / 2 + corner) * own, (s + corner / 100) * closed

    return scalar_case(rng, nominal, build, ratio, 3)


def predictor(rng):
    t0, h0, speed = rng.uniform(0.5, 3), rng.uniform(1, 5), rng.uniform(0.3, 2)

    def build(k, t, h):
        definitions = {
            "y": (k * ht.exp(-h * S) / (t * S + 1), "u"),
            "model": (1 / (t0 * S + 1), "u"),
            "late": (ht.exp(-h0 * S), "model"),
            "u": (speed * (t0 + 1 / S), "r - model - y + late"),
        }
        return ht.connect(definitions).transfer("r", "y")

    def ratio(s, k, t, h):
        forward = speed * k / t * (t0 * s + 1) * np.exp(-h * s)
        return forward, (s + speed * (1 - np.exp(-h0 * s))) * (s + 1 / t) + forward

    return scalar_case(rng, {"k": 1.0, "t": t0, "h": h0}, build, ratio, 2)


def neutral(rng):
    nominal = {"k": rng.uniform(-0.7, 0.7), "z": rng.uniform(0.2, 2), "p": 1.0}
    nominal["h"] = rng.uniform(0.2, 2)

    def build(k, z, p, h):
        return ht.feedback(1, k * (S + z) / (S + p) * ht.exp(-h * S))

    def ratio(s, k, z, p, h):
        return s + p, s + p + k * (s + z) * np.exp(-h * s)

    return scalar_case(rng, nominal, build, ratio, 1)


def matrices(rng):
    n, inputs, outputs = rng.integers(2, 5), *rng.integers(1, 3, 2)
    A, B, C = rng.normal(size=(n, n)), rng.normal(size=(n, inputs)), rng.normal(size=(outputs, n))
    decay = 10 ** rng.uniform(-1.5, 0)
    A -= (np.linalg.eigvals(A).real.max() + decay) * np.eye(n)
    first, second, late = 0.4 * decay * rng.normal(size=(3, n, n))
    second[1:] = 0.0
    D = rng.normal(size=(outputs, inputs)) * rng.integers(2)
    nominal = {"a": 1.0, "b": 1.0, "g": 1.0, "h": rng.uniform(0.2, 4)}
    p, ranges = numbers(rng, nominal, 0.6)
    changes = (p["a"] - 1) * ht.System(D=first) + (p["b"] - 1) * ht.System(D=second)
    delayed = p["g"] * ht.exp(-p["h"] * S) * ht.System(D=late)
    states = ht.feedback(ht.System(A, np.eye(n), np.eye(n)), -(changes + delayed))

    def pencil(s, at):
        a, b, g, h = (nominal | at).values()
        s = np.asarray(s)[..., None, None]
        return s * np.eye(n) - A - (a - 1) * first - (b - 1) * second - g * np.exp(-h * s) * late

    def gain(s, at):
        T = C @ np.linalg.solve(pencil(s, at), B) + D
        # The larger eigenvalue of a Gram matrix of order two.
        trace = (abs(T) ** 2).sum(axis=(-1, -2))
        det = abs(np.linalg.det(T)) ** 2 if T.shape[-2:] == (2, 2) else 0.0
        return np.sqrt(trace / 2 + np.sqrt(abs(trace**2 / 4 - det)))

    system = C * states * B + D
    return Case(system, ranges, gain, lambda s, at: np.linalg.det(pencil(s, at)) / (s + 1) ** n)


FAMILIES = (oscillator, two_modes, process, predictor, neutral, matrices)


def members(case):
    ticks = (np.linspace(*ends, TICKS[len(case.ranges)]) for ends in case.ranges.values())
    return [dict(zip(case.ranges, values, strict=True)) for values in product(*ticks)]


def is_stable(case, at):
    """Count the turns of the characteristic function, on a grid refined where it turns fast."""
    w = FREQUENCIES[::3]
    for _ in range(40):
        values = case.characteristic(1j * w, at)
        turns = np.angle(values[1:] / values[:-1])
        if not (fast := abs(turns) > 1).any():
            break
        w = np.sort(np.append(w, (w[1:] + w[:-1])[fast] / 2))
    highest = case.characteristic(1j * np.linspace(1e6, 1e6 + 100, 300), at)
    return highest.real.min() > 0 and abs(turns.sum() - np.angle(values[-1])) < 1


def dense_search(case):
    """Return the highest gain on a grid, after a local search from its three best members."""
    peaks = []
    for at in members(case):
        gains = case.gain(1j * FREQUENCIES, at)
        # A resonance can be narrower than the grid's spacing.
        w = FREQUENCIES[gains.argmax()] * np.linspace(0.99, 1.01, 81)
        gains = case.gain(1j * w, at)
        peaks.append((gains.max(), w[gains.argmax()], *at.values()))

    def loss(x):
        return -np.log(1e-300 + case.gain(1j * x[0], dict(zip(case.ranges, x[1:], strict=True))))

    bounds = [(0, None), *case.ranges.values()]
    best = sorted(peaks)[-3:]
    tops = [minimize(loss, peak[1:], method="SLSQP", bounds=bounds, tol=1e-12) for peak in best]
    return max(best[-1][0], *(np.exp(-loss(top.x)) for top in tops))


def faults(case, worst):
    """Return what the formulas contradict in a worst case."""
    inside = all(low <= worst.at[name] <= high for name, (low, high) in case.ranges.items())
    checks = {"the member is outside the box": inside}
    if worst.stable is False:
        checks["the member called unstable is stable"] = not is_stable(case, worst.at)
    else:
        highest = dense_search(case)
        w = np.linspace(1e7, 1e7 + 300, 300_000) if worst.frequency == np.inf else worst.frequency
        reached = np.max(case.gain(1j * w, worst.at))
        checks |= {
            "a member is unstable": not worst.stable
            or all(is_stable(case, at) for at in members(case)),
            "the upper bound is exceeded": highest <= worst.upper * (1 + 1e-12),
            "the value is beaten by over 0.1%": highest <= worst.value * 1.001,
            "the value is not reached": abs(reached / worst.value - 1) < 1e-5,
        }
    return [fault for fault, holds in checks.items() if not holds]
