"""Published block diagrams. Each function returns the arguments of `tune`."""

import numpy as np

import hifoo_tds as ht

s = ht.tf("s")

# Astrom, Panagopoulos and Hagglund (1998): a process, and the largest Ki with Ms = 1.4.
PI_PROBLEMS = {
    "integrator": (ht.exp(-s) / s, 0.04183),
    "lag": (1 / (s + 1) ** 3, 0.3253),
    "dead time": (ht.exp(-15 * s) / (s + 1) ** 3, 0.02662),
}
SMITH_WEIGHT = (s / 2 + 0.004) / (s + 4e-6)


def unity_loop(C, G):
    return ht.connect({"e": "r - y", "u": (C, "e"), "y": (G, "u + d")})


def largest_ki(G, C=None):
    loop = unity_loop(ht.tunable("C", ht.PID("PI")) if C is None else C, G)
    return loop, ht.Gain("d", "y", weight=1 / s, band=(0, 1e-5)), ht.Sensitivity("u", 1.4)


WOOD_BERRY_GAINS = np.array([[12.8, -18.9], [6.6, -19.4]])


def wood_berry():
    lags = [[[16.7, 1], [21, 1]], [[10.9, 1], [14.2, 1]]]
    G = ht.tf(WOOD_BERRY_GAINS[..., None], lags, delay=[[1, 3], [7, 3]])
    loop = unity_loop(ht.tunable("C", ht.PID(filter_time=0.3), shape=(2, 2)), G)
    effort = 3 / np.linalg.svd(WOOD_BERRY_GAINS)[1][-1]
    limits = [ht.Sensitivity("e", 1.4), ht.Gain("r", "y", 1.4), ht.Gain("r", "u", effort)]
    return loop, ht.Gain("r", "e", weight=1 / s, band=(0, 1e-5)), limits


def cascade():
    outer, inner = ht.tunable("C1", ht.PID()), ht.tunable("C2", ht.PID("PI"))
    blocks = {"x": (3 / (s + 2), "u"), "y": (10 / (s + 1) ** 3, "x")}
    loop = ht.connect({"v": (outer, "r - y"), "u": (inner, "v - x"), **blocks})
    return loop, [], [ht.LoopShape("u", 2 / s, open="y"), ht.LoopShape("y", 0.2 / s)]


def predictor(G):
    C, lag = ht.tunable("C", ht.PID("PI")), ht.tunable("lag", 20.0, lower=1)
    model = {"m": (5.6 / (40.2 * s + 1), "u"), "p": (ht.delay(93.9), "m")}
    return ht.connect(
        {"u": (C, "r - m - f"), "f": (1 / (lag * s + 1), "y - p"), "y": (G, "u"), **model}
    )


def smith():
    models = [(5.6, 40.2, 93.9), (5, 38, 90), (6, 42, 100)]
    loops = [predictor(ht.tf(k, [T, 1], delay=L)) for k, T, L in models]
    return loops, ht.Gain("y", "y", weight=SMITH_WEIGHT), []


def decoupler():
    G = np.array([[87.8, -86.4], [108.2, -109.6]]) / (75 * s + 1)
    C = ht.append(*(ht.tunable(name, ht.PID("PI")) for name in ("C1", "C2")))
    weights = ht.append(*[(s / 2 + 0.25) / (s + 2.5e-5)] * 2, 0.1, 0.1)
    loop = unity_loop(C * ht.tunable("D", np.eye(2)), G)
    return loop, ht.Gain("r", ["e", "u"], weight=weights), []


def feedforward(delay=1.0):
    F = ht.tunable("k", 1.0) * ht.delay(ht.tunable("h", delay))
    paths = {"a": (ht.tf(2, [4, 1], delay=1.5), "u"), "b": (ht.tf(3, [4, 1], delay=4), "d")}
    return ht.connect({"u": (F, "d"), "y": "a + b", **paths}), ht.Gain("d", "y"), []


def uncertain_process():
    k, T = ht.uncertain("k", 5.6, (5, 6)), ht.uncertain("T", 40.2, (38, 42))
    return k * ht.exp(-ht.uncertain("L", 93.9, (90, 100)) * s) / (T * s + 1)


def fractionator():
    """The Shell heavy oil fractionator, with one uncertain number for each column."""
    gains = np.array([[4.05, 1.77, 5.88], [5.39, 5.72, 6.90], [4.38, 4.42, 7.20]])
    changes = np.array([[2.11, 0.39, 0.59], [3.29, 0.57, 0.89], [3.11, 0.73, 1.33]])
    lags = [[50, 60, 50], [50, 60, 40], [33, 44, 19]]
    delays = [[27, 28, 27], [18, 14, 15], [20, 22, 0]]
    e = [ht.uncertain(f"e{j}", 0, (-1, 1)) for j in range(3)]

    def entry(i, j):
        return ht.tf(gains[i, j] + changes[i, j] * e[j], [lags[i][j], 1], delay=delays[i][j])

    return ht.block([[entry(i, j) for j in range(3)] for i in range(3)])
