"""SemiExplicitForm test functions, each as (function, start, minimum).

The nonsmooth ones and their minima are from Luksan and Vlcek's collection of test problems for
nonsmooth optimisation (2000), but for Nesterov's and the nonsmooth Rosenbrock function.
"""

import numpy as np


def largest(pieces):
    return max(pieces, key=lambda piece: piece[0])


def rosenbrock(x):
    r = x[1] - x[0] ** 2
    return 100 * r**2 + (1 - x[0]) ** 2, [-400 * r * x[0] - 2 * (1 - x[0]), 200 * r]


def nonsmooth_rosenbrock(x):
    r = x[1] - x[0] ** 2
    s = np.copysign(8, r)
    return s * r + (1 - x[0]) ** 2, [-2 * s * x[0] - 2 * (1 - x[0]), s]


def crescent(x):
    q, dq = x[0] ** 2 + (x[1] - 1) ** 2, 2 * (x - [0, 1])
    up = np.array([0, 1])
    return largest([(q + x[1] - 1, up + dq), (-q + x[1] + 1, up - dq)])


def cb2(x):
    e = 2 * np.exp(x[1] - x[0])
    first = x[0] ** 2 + x[1] ** 4, [2 * x[0], 4 * x[1] ** 3]
    return largest([first, ((2 - x) @ (2 - x), 2 * (x - 2)), (e, [-e, e])])


def lq(x):
    return largest([(-x.sum(), [-1, -1]), (-x.sum() + x @ x - 1, 2 * x - 1)])


def mifflin2(x):
    r = x @ x - 1
    c = 2 + np.copysign(1.75, r)
    return -x[0] + c * r, 2 * c * x - [1, 0]


def maxq(x):
    k = np.abs(x).argmax()
    return x[k] ** 2, 2 * x[k] * np.eye(x.size)[k]


def _maxquad():
    i = np.arange(1.0, 11)
    for k in range(1, 6):
        A = np.triu(np.exp(i[:, None] / i) * np.cos(i[:, None] * i) * np.sin(k), 1)
        A += A.T
        A += np.diag(i / 10 * abs(np.sin(k)) + np.abs(A).sum(axis=1))
        yield A, np.exp(i / k) * np.sin(i * k)


_MAXQUAD = list(_maxquad())


def maxquad(x):
    return largest([(x @ A @ x - b @ x, 2 * A @ x - b) for A, b in _MAXQUAD])


def nesterov(x):
    r = x[1:] - 2 * x[:-1] ** 2 + 1
    s = np.copysign(1, r)
    g = np.r_[0, s] - 4 * x * np.r_[s, 0]
    g[0] += (x[0] - 1) / 2
    return (x[0] - 1) ** 2 / 4 + s @ r, g


def one_norm(x):
    return np.abs(x).sum(), np.copysign(1, x)


PROBLEMS = {
    "rosenbrock": (rosenbrock, [-1.2, 1], 0),
    "nonsmooth_rosenbrock": (nonsmooth_rosenbrock, [-1.2, 1], 0),
    "crescent": (crescent, [-1.5, 2], 0),
    "cb2": (cb2, [1, -0.1], 1.9522245),
    "lq": (lq, [-0.5, -0.4], -np.sqrt(2)),
    "mifflin2": (mifflin2, [-1, -1], -1),
    "maxq": (maxq, np.r_[1:11, -np.r_[11:21]] + 0.1, 0),
    "maxquad": (maxquad, np.ones(10), -0.8414083),
    "nesterov": (nesterov, [-0.7, 0.3], 0),
}
