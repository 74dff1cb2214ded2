"""The paper's norm: level sets of a discretised operator, then Gauss-Newton on every high peak."""

import numpy as np

from ...kernels.bounds.hamiltonian import discretized_operator, hamiltonian
from ...kernels.jit import Real
from ...model.errors import InputError
from ..bounds.boxes import Family
from ..forms.limits import MAX_EIGENPROBLEM
from ..forms.scales import tail
from ..forms.semi_explicit import SemiExplicitForm
from ..spectrum.estimates import chebyshev, lagrange

_STEP = 1e-3  # Each level lies this far above the best gain so far.
_NEAR_TOP = 0.98  # Predicted peaks this close to the highest are all corrected.
_ON_AXIS = 1e-6  # Rounding moves a double eigenvalue, as at a peak, by about 1e-8 of its size.
_DIFFERENCE = 1e-7  # The relative step of the derivative by xi, near the square root of rounding.
_CONVERGED = 1e-10  # The step of Gauss-Newton, in the frequency and the level, at which it ends.
_CHEAP = 1000  # N is not chosen so high that the eigenproblem outgrows this.


def corrected_peaks(
    form: SemiExplicitForm, guesses: Real, N: int | None = None
) -> tuple[Real, Real]:
    """Return the frequencies and the gains of the peaks near the top, highest first."""
    n = form.n
    if form.nd < n or form.terms[1:, n:, n:].any():
        raise InputError(
            'method: "predictor-corrector" needs a retarded system without delayed feedthrough; '
            "the default method takes all systems"
        )
    gain = Family.along_s(form).gain
    start = tail(form).start
    w = np.concatenate([[0.0], start * 0.5 ** np.arange(0, 10, 0.5), guesses])
    gains = gain(w)
    limit = float(np.linalg.norm(form.terms[0, n:, n:], 2))
    best, level = w[gains.argmax()], max(gains.max(), limit)
    if not n or not 0 < level < np.inf:
        return np.array([best]), gains[[gains.argmax()]]
    form = _unit_gain(form, level)

    N = N or _points(form, start)
    if (size := 2 * n * (2 * N + 1)) > MAX_EIGENPROBLEM and form.max_delay:
        raise InputError(
            f'method: "predictor-corrector" needs an eigenproblem of size {size}, and the limit '
            f"is {MAX_EIGENPROBLEM}; use the default method"
        )
    top = 1.0
    for _ in range(50):
        middles = _middles(form, top * (1 + 2 * _STEP), N)
        gains = gain(middles) / level
        if gains.max(initial=0.0) <= top * (1 + _STEP):
            break
        best, top = middles[gains.argmax()], gains.max()

    # At an optimum several peaks tie, and the prediction cannot tell which is the highest.
    lowered = max(_NEAR_TOP * top, (top + limit / level) / 2, limit / level * (1 + 1e-6))
    # One stretch above that level may hold several, so each stretch is sampled.
    edges = np.unique(np.concatenate([[0.0, best, 2 * best], crossings(form, lowered, N), guesses]))
    samples = np.unique(np.linspace(edges[:-1], edges[1:], 17)) if len(edges) > 1 else edges
    gains = np.concatenate([[0.0], gain(samples) / level, [0.0]])
    local = (gains[1:-1] >= np.maximum(gains[:-2], gains[2:])) & (gains[1:-1] >= _NEAR_TOP * top)
    corrected = [
        _correct(form, *guess) for guess in zip(samples[local], gains[1:-1][local], strict=True)
    ]
    w = np.unique(np.abs([0.0, best, *corrected]))
    gains = gain(w)
    order = np.argsort(-gains, kind="stable")
    order = order[gains[order] >= _NEAR_TOP * gains.max()]
    repeated = np.triu(np.isclose(w[order, None], w[order], rtol=1e-6, atol=0), 1).any(axis=0)
    return w[order[~repeated]], gains[order[~repeated]]


def hamiltonian_terms(form: SemiExplicitForm, xi: float) -> tuple[Real, Real]:
    """Return the matrices M_k and the signed delays of the operator L_xi.

    With B and C undelayed these are the paper's M_0, M_i and M_-i, with the lower-left block of
    M_0 corrected. Delays in B and C add terms at their sums and differences.
    """
    n, h = form.n, form.delays
    A, B, C = form.terms[:, :n, :n], form.terms[:, :n, n:], form.terms[:, n:, :n]
    D = form.terms[0, n:, n:]
    inputs = np.linalg.inv(D.T @ D - xi**2 * np.eye(D.shape[1]))
    outputs = np.linalg.inv(D @ D.T - xi**2 * np.eye(D.shape[0]))
    M: dict[float, Real] = {}

    def add(tau: float, row: int, column: int, block: Real) -> None:
        term = M.setdefault(tau + 0.0, np.zeros((2, n, 2, n)))
        term[row, :, column] += block

    driven, seen = (np.flatnonzero(X.any(axis=(1, 2))) for X in (B, C))
    for k in range(len(h)):
        add(h[k], 0, 0, A[k])
        add(-h[k], 1, 1, -A[k].T)
    for i in driven:
        for j in driven:
            add(h[i] - h[j], 0, 1, -B[i] @ inputs @ B[j].T)
        for j in seen:
            add(h[i] + h[j], 0, 0, -B[i] @ inputs @ D.T @ C[j])
            add(-h[i] - h[j], 1, 1, C[j].T @ D @ inputs @ B[i].T)
    for i in seen:
        for j in seen:
            add(h[j] - h[i], 1, 0, xi**2 * C[i].T @ outputs @ C[j])
    return np.array(list(M.values())).reshape(-1, 2 * n, 2 * n), np.array(list(M))


def crossings(form: SemiExplicitForm, xi: float, N: int) -> Real:
    """Predict the frequencies at which a singular value equals `xi`, in ascending order."""
    M, tau = hamiltonian_terms(form, xi)
    if reach := tau.max():
        derivative = chebyshev(2 * N)[2] / reach
        L = discretized_operator(M, lagrange(2 * N, -tau / reach), derivative)
    else:
        L = M[0]
    s = np.linalg.eigvals(L).astype(complex)
    return np.sort(s.imag[(s.imag > 0) & (abs(s.real) <= _ON_AXIS * abs(s))])


def _middles(form: SemiExplicitForm, xi: float, N: int) -> Real:
    w = crossings(form, xi, N)
    # If the level is just above the limit at infinity, the last crossing may be lost.
    return np.concatenate([w[:1] / 2, np.sqrt(w[1:] * w[:-1]), 2 * w[-1:]])


def _unit_gain(form: SemiExplicitForm, level: float) -> SemiExplicitForm:
    """Scale the gain by ``1 / level``, leaving B and C equally large."""
    n, terms = form.n, form.terms.copy()
    ratio = np.sqrt(np.linalg.norm(terms[:, n:, :n]) / (np.linalg.norm(terms[:, :n, n:]) or 1.0))
    terms[:, n:] /= (ratio or 1.0) * np.sqrt(level)
    terms[:, :, n:] *= (ratio or 1.0) / np.sqrt(level)
    return SemiExplicitForm(terms, form.delays, n, n)


def _points(form: SemiExplicitForm, start: float) -> int:
    """Choose N to resolve the frequencies at which the gain can come close to its peak."""
    family, edges = Family.along_s(form), start * 2.0 ** np.arange(-8, 2.1, 0.25)
    bounds = family.enclose(0.5j * (edges[1:] + edges[:-1]), 0.5j * np.diff(edges)).upper
    highest = edges[1:][bounds >= _NEAR_TOP].max(initial=0.0)
    wanted = 4 + 0.6 * highest * hamiltonian_terms(form, 2.0)[1].max()
    return int(min(wanted, max(5, _CHEAP // (4 * form.n))))


def _correct(form: SemiExplicitForm, w: float, xi: float) -> float:
    """Solve the paper's equations for a peak by Gauss-Newton, and return its frequency.

    The unknowns are w, xi and ``x = [u; v]``. The equations are ``H_xi(jw) x = 0``, a
    normalisation, and ``(Jx)* H_xi'(jw) x = 0``, which is the paper's last one over all delays.
    """
    n, first = form.n, w
    if w == 0:
        return w
    J = np.kron([[0, 1], [-1, 0]], np.eye(n))
    x = None
    for _ in range(30):
        try:
            H = hamiltonian(*hamiltonian_terms(form, xi), 1j * w)
            nearby = hamiltonian(*hamiltonian_terms(form, xi * (1 + _DIFFERENCE)), 1j * w)
            H_xi = (nearby - H) / (_DIFFERENCE * xi)
            x = np.linalg.svd(H[0])[2][-1].conj() if x is None else x
        except np.linalg.LinAlgError:
            return first
        # J H(jw) is Hermitian, so these forms are real.
        slope, bend, mixed = (x.conj() @ J @ X for X in (1j * H[1], -H[2], 1j * H_xi[1]))
        by_x = np.vstack([H[0] / w, x.conj(), 2 * slope])
        by_w = np.concatenate([1j * H[1] @ x, [0, w * bend @ x]])
        by_xi = np.concatenate([H_xi[0] @ x / w, [0, mixed @ x]])
        jacobian = np.column_stack([by_x, 1j * by_x, by_w, by_xi])
        residual = np.concatenate([H[0] @ x / w, [0, slope @ x]])
        real = np.vstack([jacobian.real, jacobian[:-1].imag])
        step = np.linalg.lstsq(real, -np.append(residual.real, residual[:-1].imag), rcond=None)[0]
        step /= max(1.0, 4 * abs(step[-2:]).max())  # At most a quarter, so that w stays positive.
        x = x + step[: 2 * n] + 1j * step[2 * n : 4 * n]
        x, w, xi = x / np.linalg.norm(x), w * (1 + step[-2]), xi + step[-1]
        if abs(step[-2:]).max() < _CONVERGED:
            break
    return w
