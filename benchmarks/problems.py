"""The problems that engineers pose: published ones, and generators of families like them.

Settings of the search are tuned on the even seeds of a generator, and reported on the odd ones.
"""

import csv

import numpy as np

import hifoo_tds as ht
from benchmarks.brute_force import best_pi
from tests.support import SHARED

s = ht.tf("s")


def load_rejection(G, bound=1.4, slowest=1e-5, roll_off=300.0):
    """The goals of a PI with the largest integral gain under a bound on S."""
    W = 1 / (s + slowest) / (roll_off * s + 1)  # This makes the norm about 1 / Ki.
    load = ht.Plant.from_system(ht.block([[W], [-1]]) * G * ht.block([[1, 1]]), 1, 1)
    return [load, ht.Goal(ht.augw(G, 1), bound=bound)]


def lags(gains, times, delays):
    """A matrix of first-order processes with dead time."""
    rows = zip(gains, times, delays, strict=True)
    return ht.block(
        [[k * ht.exp(-L * s) / (T * s + 1) for k, T, L in zip(*row, strict=True)] for row in rows]
    )


def wood_berry():
    """The goals of Boyd, Hast and Astrom (2016) for a MIMO PID with Tf = 0.3."""
    gains = [[12.8, -18.9], [6.6, -19.4]]
    G, unit = lags(gains, [[16.7, 21], [10.9, 14.2]], [[1, 3], [7, 3]]), np.eye(2)
    effort = 3 / np.linalg.svd(gains, compute_uv=False)[-1]
    return [
        ht.augw(G, unit / ((s + 1e-4) * (100 * s + 1))),
        ht.Goal(ht.augw(G, unit), bound=1.4),
        ht.Goal(ht.augw(G, None, None, unit), bound=1.4),
        ht.Goal(ht.augw(G, None, unit), bound=effort),
    ]


def disk_drive():
    """Return a head on a flexible arm, after MathWorks' example, and the weights on S, KS and T."""
    modes = [(1.15e-5, -0.00575, 0.05, 70), (0, 0.023, 0.005, 2200)]
    modes += [(0, 0.8185, 0.05, 4000), (0.0273, 0.1642, 0.005, 9000)]
    arm = 0
    for a, b, damping, hertz in modes:
        w = 2 * np.pi * hertz
        arm = arm + w * (a * s + b * w) / (s**2 + 2 * damping * w * s + w**2)
    G = 1e6 / (s * (s + 12.5)) * arm
    W1, W3 = ((s / 1.6**0.5 + 2000) / (s + 20)) ** 2, 0.7 * (s / 4e3 + 1 / 1.58) / (s / 1e5 + 1)
    return G, (W1, 1e-3, W3)


def disk_servo():
    """The drive with its delay, and half a sample more."""
    G, weights = disk_drive()
    return ht.augw(ht.exp(-4.5e-5 * s) * G, *weights)


def wide_band():
    """A plant whose weights have poles nine decades apart."""
    delayed = (2 * s + 7) * ht.exp(-1.5 * s) + (s - 1) * ht.exp(-2 * s)
    G = ht.exp(-0.2 * s) * (5 - s * ht.exp(-0.1 * s)) / ((s + 1) * (3 * s + 0.5) + delayed)
    W3 = (0.01 * s**2 + 0.3 * s + 0.2) / (s / 1e4 + 1) ** 2
    return ht.augw(G, 0.5 / (s + 1e-5), None, W3)


def unstable_process():
    """The example of Toker and Ozbay, whose optimum over all controllers is 0.6819."""
    G = ht.exp(-0.2 * s) / (s - 1)
    return ht.augw(G, 2 * (s + 1) / (10 * s + 1), 0.2 * (s + 1.1) / (s + 1))


def edge_of_stabilizability():
    """The sensitivity for a plant that no PID stabilises once its dead time is 2."""
    return ht.augw(ht.exp(-1.9 * s) / (s - 1), 1)


# Name: the goals, the options of `design`, and the level to be reached.
PUBLISHED = {
    "integrator PI": (lambda: load_rejection(ht.exp(-s) / s), {"structure": ht.PID("PI")}, 23.84),
    "Wood-Berry, full": (wood_berry, {"structure": ht.PID(filter_time=0.3)}, 2.27),
    "Wood-Berry, diagonal": (wood_berry, {"structure": ht.PID("PID", 0.3, True)}, 13.34),
    "disk servo": (disk_servo, {"order": 8}, 1.2),
    "wide band": (wide_band, {"order": 3, "strictly_proper": True}, 1.335),
    "unstable process": (unstable_process, {"order": 4}, 0.6835),
    "edge": (edge_of_stabilizability, {"structure": ht.PID()}, 680.0),
}


def more_compleib():
    """Yield (name, plant, the best level known with gains under 1e6)."""
    folder = SHARED / "compleib" / "more"
    with open(folder / "levels.csv", newline="") as file:
        for row in csv.DictReader(file):
            yield row["plant"], ht.load_plant(folder / f"{row['plant']}.mat"), float(row["best"])


def random_delay_plant(seed):
    """Return a plant and an order from 2 to 4: mixed sensitivity, or random matrices."""
    rng = np.random.default_rng([seed, 11])
    order = int(rng.integers(2, 5))
    if rng.random() < 0.5:
        G, rate = random_process(rng)
        crossover = rate * rng.uniform(0.1, 0.5)
        W1 = (s / 2 + crossover) / (s + crossover * 10 ** rng.uniform(-4, -2))
        gain = abs(G.response([crossover]).item())
        return ht.augw(G, W1, gain * 10 ** rng.uniform(-1.5, -0.5)), order
    n, nu, ny = int(rng.integers(2, 6)), int(rng.integers(1, 3)), int(rng.integers(1, 3))
    A0, A1 = rng.normal(size=(n, n)), 0.4 * rng.normal(size=(n, n))
    A0 -= (np.linalg.eigvals(A0 + A1).real.max() + rng.uniform(-0.2, 1)) * np.eye(n)
    plant = ht.Plant(
        A=[A0, A1],
        hA=[0, rng.uniform(0.2, 2)],
        B1=np.hstack([rng.normal(size=(n, 2)), np.zeros((n, ny))]),
        B2=rng.normal(size=(n, nu)),
        hB2=rng.uniform(0.02, 0.5),
        C1=np.vstack([rng.normal(size=(2, n)), np.zeros((nu, n))]),
        C2=rng.normal(size=(ny, n)),
        D12=rng.uniform(0.1, 1) * np.eye(2 + nu, nu, -2),
        D21=rng.uniform(0.1, 1) * np.eye(ny, 2 + ny, 2),
    )
    return plant, order


def random_process(rng):
    """Return a process in random units, and the reciprocal of its apparent dead time."""
    time, gain = 10 ** rng.uniform(-3, 3), rng.choice([-1, 1]) * 10 ** rng.uniform(-3, 3)
    p, ratio = time * s, 10 ** rng.uniform(-1.3, 1.7)
    kind = rng.integers(6)
    if kind == 0:  # From delay-dominated to lag-dominated.
        G, dead = ht.exp(-p) / (ratio * p + 1), 1.0
    elif kind == 1:
        second = ratio * rng.uniform(0.1, 1)
        G, dead = ht.exp(-p) / ((ratio * p + 1) * (second * p + 1)), 1 + second / 2
    elif kind == 2:  # Integrating.
        G, dead = ht.exp(-p) / (p * (ratio / 10 * p + 1)), 1 + ratio / 10
    elif kind == 3:  # Inverse response.
        zero, delay = rng.uniform(0.1, 3), rng.uniform(0, 1)
        G, dead = ht.exp(-delay * p) * (1 - zero * p) / (p + 1) ** 3, 1 + zero + delay
    elif kind == 4:
        count = int(rng.integers(3, 9))
        G, dead = 1 / (p + 1) ** count, count / 2
    else:  # Oscillating.
        damping, lag = rng.uniform(0.3, 1), ratio**0.5
        G, dead = ht.exp(-p) / ((lag * p) ** 2 + 2 * damping * lag * p + 1), 1 + lag / 2
    return gain * G, 1 / (time * dead)


def random_pi_task(seed):
    """Return the goals for a PI on a random process, and the level that brute force reaches."""
    rng = np.random.default_rng([seed, 7])
    (G, rate), bound = random_process(rng), rng.choice([1.2, 1.4, 1.4, 1.7, 2.0])
    slowest, roll_off = 1e-5 * rate, 300 / rate

    def weight(z):
        return 1 / (z + slowest) / (roll_off * z + 1)

    level = best_pi(lambda z: G(z).ravel(), rate, bound, weight)[0]
    return load_rejection(G, bound, slowest, roll_off), level


def random_gain_plant(seed):
    """Return a plant like those of COMPleib, which some matrix of static gains stabilises.

    Its rates span up to three decades. Half have no noise, which often puts the optimum at high
    gain.
    """
    rng = np.random.default_rng([seed, 13])
    n = int(rng.choice([4, 6, 8, 12, 20, 40]))
    nu, ny, nw, nz = rng.integers([1, 2, 1, 1], 5)
    rates = 10 ** rng.uniform(0, rng.uniform(0, 3), n)
    A = rng.normal(size=(n, n)) / np.sqrt(n)
    A = rates[:, None] * (A - (np.linalg.eigvalsh(A + A.T).max() / 2 + 0.01) * np.eye(n))
    B, C = rates[:, None] * rng.normal(size=(n, nu)), rng.normal(size=(ny, n))
    return ht.Plant(
        A=A - B @ rng.normal(size=(nu, ny)) @ C * rng.choice([0, 1 / n]),
        B1=np.hstack([rng.normal(size=(n, nw)), np.zeros((n, ny))]),
        B2=B,
        C1=np.vstack([rng.normal(size=(nz, n)), np.zeros((nu, n))]),
        C2=C,
        D12=10 ** rng.uniform(-2, 0) * np.eye(nz + nu, nu, -nz),
        D21=rng.choice([0, 0.1]) * np.eye(ny, nw + ny, nw),
    )
