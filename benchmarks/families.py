"""Families of random delay systems, and changes of units that disguise them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import brentq

import hifoo_tds as ht

from .oracle import Model


@dataclass(frozen=True)
class Case:
    """A well-scaled model, and the same system with its rates and its gain multiplied."""

    model: Model
    system: ht.System
    rate: float = 1.0
    gain: float = 1.0


def draw(family, seed, *, scaled=False):
    """Return a member of the named family. With `scaled`, every unit changes by up to 1e6."""
    rng = np.random.default_rng(seed)
    model = FAMILIES[family](rng)
    n = len(model.E[0.0])
    left = right = np.eye(n)
    if family == "descriptor":  # Hide which equations and states are algebraic.
        left, right = _rotation(rng, n), _rotation(rng, n)
    rate, inputs, outputs = 10 ** rng.uniform(-6, 6, 3) if scaled else np.ones(3)
    states = 10 ** rng.uniform(-3, 3, n) if scaled else np.ones(n)
    left, right = left / states[:, None], right * states
    change = {
        "A": lambda A: rate * left @ A @ right,
        "B": lambda B: rate * inputs * left @ B,
        "C": lambda C: outputs * C @ right,
        "D": lambda D: inputs * outputs * D,
        "E": lambda E: left @ E @ right,
    }
    fields = {}
    for name, block in model.blocks.items():
        delays = rng.permutation(list(block))
        fields[name], fields[f"h{name}"] = [change[name](block[h]) for h in delays], delays / rate
    return Case(model, ht.System(**fields), rate, inputs * outputs)


def retarded(rng, count=None, n=None):
    """Up to four states and three delays. About two in three are stable."""
    n, (p, m) = n or rng.integers(1, 5), rng.integers(1, 4, 2)
    count = rng.integers(1, 4) if count is None else count
    A = {h: rng.normal(size=(n, n)) * 0.6 / np.sqrt(n * count) for h in rng.uniform(0.1, 3, count)}
    A[0.0] = rng.normal(size=(n, n))
    A[0.0] -= (np.linalg.eigvals(A[0.0]).real.max() + rng.uniform(0, 1.5)) * np.eye(n)
    B, C, D = (rng.normal(size=shape) for shape in ((n, m), (p, n), (p, m)))
    return Model(A, {0.0: B}, {0.0: C}, {0.0: D * rng.integers(2)})


def delay_free(rng):
    return retarded(rng, 0, rng.integers(1, 9))


def delayed_ports(rng):
    """Two delays, in A, B, C and D."""
    model = retarded(rng, 2)
    first, second = model.delays

    def with_delays(block, *delays):
        return block | {h: 0.4 * rng.normal(size=block[0.0].shape) for h in delays}

    D = with_delays(model.D, *model.delays[: rng.integers(3)])
    return replace(model, B=with_delays(model.B, first), C=with_delays(model.C, second), D=D)


def no_undelayed_term(rng):
    model = retarded(rng, 0)
    A = model.A[0.0]
    return replace(model, A={rng.uniform(0.1, 1.2) / np.linalg.norm(A, 2): A})


def spread_delays(rng):
    """Delays six orders of magnitude apart."""
    model = retarded(rng, 2)
    short, long = model.delays
    return replace(model, A={0.0: model.A[0.0], 1e-6 * long: model.A[short], long: model.A[long]})


def weak_couplings(rng):
    """Couplings that are absent, or up to thirty orders of magnitude under the others."""
    model = retarded(rng, n=rng.integers(2, 6))
    shape = model.E[0.0].shape
    weights = np.triu(rng.choice([0, 0, 1, 1e-9, 1e-17, 1e-30], shape), -rng.integers(2))
    A = {h: M * weights for h, M in model.A.items()}
    np.fill_diagonal(A[0.0], -(10 ** rng.uniform(-1.5, 0.5, len(weights))))
    order = np.ix_(*[rng.permutation(len(weights))] * 2)
    return replace(model, A={h: M[order] for h, M in A.items()})


def light_damping(rng):
    """A mode with damping down to 1e-6."""
    return _with_mode(rng, 10 ** rng.uniform(-1, 1), 10 ** rng.uniform(-6, -2))


def fast_peak(rng):
    """A resonance at up to 10,000 radians per delay."""
    return _with_mode(rng, 10 ** rng.uniform(1.5, 3.5), 10 ** rng.uniform(-6, -4))


def long_delay(rng):
    """Many nearly equal peaks."""
    model = retarded(rng, 1, rng.integers(1, 3))
    delayed = model.A[model.delays[0]]
    return replace(model, A={0.0: model.A[0.0], 10 ** rng.uniform(1, 2.3): 0.5 * delayed})


def all_pass(rng):
    """A gain of 1 at every frequency, behind a dead time."""
    n = rng.integers(1, 4)
    B, skew, h = rng.normal(size=(n, n)) + 2 * np.eye(n), rng.normal(size=(n, n)), rng.uniform(0, 2)
    return Model({0.0: skew - skew.T - B @ B.T / 2}, {h: B}, {0.0: -B.T}, {h: np.eye(n)})


def near_feedthrough(rng):
    """A norm barely above the gain of D."""
    model = retarded(rng)
    D, B = rng.normal(size=model.D[0.0].shape), model.B[0.0] * 10 ** rng.uniform(-7, -2)
    return replace(model, B={0.0: B}, D={0.0: D})


def repeated(rng):
    """Two copies of one system: every root and every singular value is double."""
    model = retarded(rng, n=rng.integers(1, 3))
    twice = {k: {h: np.kron(M, np.eye(2)) for h, M in b.items()} for k, b in model.blocks.items()}
    return _rotated(rng, Model(**twice))


def hidden_mode(rng):
    """A mode, stable or not, that w does not drive and z does not see."""
    model = retarded(rng, n=rng.integers(1, 4))
    mode = rng.choice([-1, 1]) * 10 ** rng.uniform(-3, 0)
    A = {h: block_diag(M, 0 if h else mode) for h, M in model.A.items()}
    B, C = np.pad(model.B[0.0], ((0, 1), (0, 0))), np.pad(model.C[0.0], ((0, 0), (0, 1)))
    return _rotated(rng, Model(A, {0.0: B}, {0.0: C}, model.D))


def root_on_axis(rng):
    """An integrator or an undamped mode, driven by the other states."""
    model = retarded(rng, n=rng.integers(1, 3))
    w = 10 ** rng.uniform(-1, 1)
    mode = np.array([[0, w], [-w, 0]] if rng.integers(2) else [[0.0]])
    n, k = len(model.E[0.0]), len(mode)
    A = {h: block_diag(M, 0 * mode if h else mode) for h, M in model.A.items()}
    A[model.delays[0]][n:, :n] = rng.normal(size=(k, n))
    return Model(A, {0.0: rng.normal(size=(n + k, 1))}, {0.0: rng.normal(size=(1, n + k))})


def nearly_double_root(rng):
    """A scalar equation whose two rightmost roots almost meet."""
    a, h, offset = rng.uniform(-1, 1), rng.uniform(0.3, 2), 10 ** rng.uniform(-8, -3)
    b, one = -np.exp(a * h - 1) / h * (1 + rng.choice([-1, 1]) * offset), np.ones((1, 1))
    return Model({0.0: a * one, h: b * one}, {0.0: one}, {0.0: one})


def neutral(rng):
    """A delayed derivative: one matrix, or two scalars with unrelated delays."""
    radius = rng.uniform(0.05, 0.8) if rng.integers(8) else rng.uniform(1.05, 1.5)
    if rng.integers(3):
        model = retarded(rng, 1, rng.integers(1, 4))
        (h,), E = model.delays, rng.normal(size=model.E[0.0].shape)
        E *= radius / abs(np.linalg.eigvals(E)).max()
        return replace(model, E=model.E | {h: E}, chain=np.log(radius) / h)
    model, E = retarded(rng, 2, 1), rng.normal(size=2)
    E, h = E * radius / abs(E).sum(), np.array(model.delays)
    chain = brentq(lambda r: abs(E) @ np.exp(-r * h) - 1, -50, 50, xtol=1e-14)
    return replace(model, E=model.E | dict(zip(h, E.reshape(2, 1, 1), strict=True)), chain=chain)


def descriptor(rng):
    """One algebraic state, which may feed back on itself through the delay."""
    model = retarded(rng, 1, rng.integers(2, 5))
    (h,), loop = model.delays, rng.uniform(-0.8, 0.8) * rng.integers(2)
    model.E[0.0][-1, -1], model.A[0.0][-1, -1], model.A[h][-1, -1] = 0.0, -2.0, 2 * loop
    return replace(model, chain=np.log(abs(loop)) / h if loop else -np.inf)


def _with_mode(rng, frequency, damping):
    model = retarded(rng, n=rng.integers(1, 3))
    mode = frequency * np.array([[-damping, 1], [-1, -damping]])
    n, weak = len(model.E[0.0]) + 2, 0.3 * damping * frequency
    A = {
        h: block_diag(M, 0 * mode if h else mode) + weak * rng.normal(size=(n, n))
        for h, M in model.A.items()
    }
    p, m = model.D[0.0].shape
    return Model(A, {0.0: rng.normal(size=(n, m))}, {0.0: rng.normal(size=(p, n))}, model.D)


def _rotation(rng, n):
    return np.linalg.qr(rng.normal(size=(n, n)))[0]


def _rotated(rng, model):
    Q = _rotation(rng, len(model.E[0.0]))
    A = {h: Q.T @ M @ Q for h, M in model.A.items()}
    return replace(model, A=A, B={0.0: Q.T @ model.B[0.0]}, C={0.0: model.C[0.0] @ Q})


FAMILIES = {
    family.__name__: family
    for family in (
        retarded,
        delay_free,
        delayed_ports,
        no_undelayed_term,
        spread_delays,
        weak_couplings,
        light_damping,
        fast_peak,
        long_delay,
        all_pass,
        near_feedthrough,
        repeated,
        hidden_mode,
        root_on_axis,
        nearly_double_root,
        neutral,
        descriptor,
    )
}
