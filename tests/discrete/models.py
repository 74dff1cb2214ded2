"""Discrete-time models, and figures of them that do not use the package."""

import control
import numpy as np

DT = 0.1
z = control.tf([1, 0], 1, DT)
s = control.tf("s")
LAG = control.c2d(1 / (5 * s + 1) / (s + 1), DT)
WEIGHT = control.c2d((s / 2 + 0.3) / (s + 0.003), DT, "tustin")
INTEGRATING_WEIGHT = control.c2d((s / 2 + 0.3) / s, DT, "tustin")


def as_control(model):
    return control.ss(model.A, model.B, model.C, model.D, model.dt)


def random_stable(rng, states, inputs, outputs, dt, radius=0.95):
    A = rng.normal(size=(states, states))
    A *= radius / abs(np.linalg.eigvals(A)).max()
    B, C = rng.normal(size=(states, inputs)), rng.normal(size=(outputs, states))
    return control.ss(A, B, C, rng.normal(size=(outputs, inputs)), dt)


def mixed_sensitivity(G, K, W1, W2):
    """Return the peak of [W1 S; W2 K S] on a grid, and the loop's largest pole."""
    K = as_control(K)
    points = np.exp(1j * np.r_[np.geomspace(1e-6, 0.1, 3000), np.linspace(0.1, np.pi - 1e-7, 6000)])
    g, k, w1, w2 = (M(points) if callable(M) else M for M in (G, K, W1, W2))
    peak = (np.hypot(abs(w1), abs(w2 * k)) / abs(1 + g * k)).max()
    return peak, abs(control.feedback(control.ss(G) * K).poles()).max()
