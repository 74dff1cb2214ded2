"""The paper's objective and gradient in plain NumPy and SciPy, as the baseline for speed.

It is vectorised, builds each matrix once, starts the level sets from a few sampled gains, and
leaves all heavy work to LAPACK. It takes a retarded plant in the paper's form.
"""

import numpy as np
from scipy.interpolate import BarycentricInterpolator
from scipy.optimize import least_squares

N = 15  # As in the paper's second example: 2 x 5 x (2 N + 1) = 310.


def closed_loop(plant, AK, BK, CK):
    """Return the delays, the matrices A_k (the last two from B2 and D22), and B, C and D."""
    n, k = plant.nstates, len(AK)
    (tau_u, B2), (tau_y, D22) = next(iter(plant.B2)), next(iter(plant.D22))
    A = np.zeros((len(plant.A.delays) + 2, n + k, n + k))
    A[:-2, :n, :n] = plant.A.stack()
    A[0, n:] = np.hstack([BK @ plant.C2.undelayed, AK])
    A[-2, :n, n:], A[-1, n:, n:] = B2 @ CK, BK @ D22 @ CK
    B = np.vstack([plant.B1.undelayed, BK @ plant.D21.undelayed])
    C = np.hstack([plant.C1.undelayed, plant.D12.undelayed @ CK])
    return np.array([*plant.A.delays, tau_u, tau_y]), A, B, C, plant.D11.undelayed


def generator(mesh, row, M, tau):
    """Discretise ``phi' = d phi / d theta``, with ``phi'(0) = sum M_k phi(-tau_k)`` in `row`."""
    lagrange, size = BarycentricInterpolator(mesh, np.eye(len(mesh))), M.shape[1]
    L = np.kron(lagrange.derivative(mesh), np.eye(size))
    L[row * size : (row + 1) * size] = np.einsum("kj,krc->rjc", lagrange(-tau), M).reshape(size, -1)
    return L


def hamiltonian(tau, A, B, C, D, xi):
    inputs = np.linalg.inv(D.T @ D - xi**2 * np.eye(D.shape[1]))
    outputs = np.linalg.inv(D @ D.T - xi**2 * np.eye(D.shape[0]))
    n, F = len(B), B @ inputs @ D.T @ C
    M = np.zeros((2 * len(tau) + 1, 2 * n, 2 * n))
    M[0] = np.block([[-F, -B @ inputs @ B.T], [xi**2 * C.T @ outputs @ C, F.T]])
    M[1 : len(tau) + 1, :n, :n], M[len(tau) + 1 :, n:, n:] = A, -A.transpose(0, 2, 1)
    return M, np.concatenate([[0], tau, -tau])


def objective(plant, AK, BK, CK):
    """Return the closed loop's norm and its gradients by AK, BK and CK."""
    loop = tau, A, B, C, D = closed_loop(plant, AK, BK, CK)
    n = len(B)
    history = tau.max() * (np.cos(np.pi * np.arange(N + 1) / N) - 1) / 2
    if np.linalg.eigvals(generator(history, 0, A, tau)).real.max() >= 0:
        return np.inf, None

    def resolvent(w):
        s = 1j * np.atleast_1d(w)[:, None]
        return np.linalg.inv(s[:, None] * np.eye(n) - np.tensordot(np.exp(-s * tau), A, 1))

    def gain(w):
        return np.linalg.norm(C @ resolvent(w) @ B + D, 2, axis=(1, 2))

    def middles(xi):
        mesh = tau.max() * np.sin(np.pi * np.arange(-N, N + 1) / (2 * N))
        s = np.linalg.eigvals(generator(mesh, N, *hamiltonian(*loop, xi)))
        w = np.sort(s.imag[(s.imag > 0) & (abs(s.real) < 1e-7)])
        return np.sqrt(w[1:] * w[:-1])

    def residual(unknowns):
        w, xi, x = *unknowns[:2], unknowns[2:].view(complex)
        M, signed = hamiltonian(*loop, xi)
        Hx = 1j * w * x - np.tensordot(np.exp(-1j * w * signed), M, 1) @ x
        slope = np.eye(n) + np.tensordot(tau * np.exp(-1j * w * tau), A, 1)
        return [
            *Hx.view(float),
            np.vdot(x, x).real - 1,
            x[0].imag,
            (x[n:].conj() @ slope @ x[:n]).imag,
        ]

    def corrected(w):
        xi = gain(w)[0]
        M, signed = hamiltonian(*loop, xi)
        x = np.linalg.svd(1j * w * np.eye(2 * n) - np.tensordot(np.exp(-1j * w * signed), M, 1))[2][
            -1
        ]
        x = np.ascontiguousarray(x.conj() * x[0] / abs(x[0]))
        return least_squares(residual, [w, xi, *x.view(float)], method="lm").x[0]

    w = np.array([0.0, 0.1, 1.0, 10.0])
    level = max(gain(w).max(), np.linalg.norm(D, 2))
    while (higher := middles(level * 1.002)).size and gain(higher).max() > level * 1.001:
        level = gain(higher).max()
    # Several peaks tie at an optimum, so all those near the top are corrected.
    near = middles(0.999 * level)
    w = np.array([0.0, *map(corrected, near[gain(near) > 0.999 * level])])
    peak = w[gain(w).argmax()]

    R = resolvent(peak)[0]
    U, sigma, Vh = np.linalg.svd(C @ R @ B + D)
    left, right = (C @ R).conj().T @ U[:, :1], (R @ B @ Vh[:1].conj().T).conj().T
    by_A = (left @ right * np.exp(1j * peak * tau)[:, None, None]).real
    by_B, by_C, m = (left @ Vh[:1]).real, (U[:, :1] @ right).real, plant.nstates
    B2, D22 = plant.B2.terms[0], plant.D22.terms[0]
    by_BK = by_A[0, m:, :m] @ plant.C2.undelayed.T + by_A[-1, m:, m:] @ (D22 @ CK).T
    by_CK = B2.T @ by_A[-2, :m, m:] + (BK @ D22).T @ by_A[-1, m:, m:]
    by_BK, by_CK = (
        by_BK + by_B[m:] @ plant.D21.undelayed.T,
        by_CK + plant.D12.undelayed.T @ by_C[:, m:],
    )
    return sigma[0], (by_A[0, m:, m:], by_BK, by_CK)
