"""Close the bracket of a delay-free system with one eigenvalue problem in place of a sweep.

A level above the feedthrough's gain is a singular value of T(jw) exactly when jw is an eigenvalue
of a Hamiltonian matrix (Boyd, Balakrishnan and Kabamba, 1989). So the level is an upper bound if
the eigenvalues' error bounds keep them all off the axis. If they do not, the eigenvalues say
where to look for a higher peak.
"""

import numpy as np

from ...kernels.jit import Real
from ..forms.coordinates import spanning_frequencies
from ..forms.modes import Modes
from ..forms.semi_explicit import SemiExplicitForm
from .boxes import Family
from .difference import Supremum
from .peaks import Peaks, highest_peaks

_MOST_LEVELS = 6  # Each follows a climb to the top of a peak, so one or two are usually enough.
_NEAR_TOP = 0.9  # The samples are sparse, so one that is this far down may lie on the top peak.
_RESONANCES = 20  # The sharpest are sampled at first. The level set finds the others.
_NEAR_AXIS = 1e-3  # An eigenvalue at a smaller angle to the axis may mark a crossing of the level.


def level_set_peaks(
    form: SemiExplicitForm, limit: Supremum, tol: float, guesses: Real
) -> Peaks | None:
    """Bracket the peak gain to `tol`, or return None if rounding errors leave that in doubt."""
    family = Family.along_s(form)
    w = np.append(spanning_frequencies(form.dynamics.modes.values, _RESONANCES), guesses)
    gains, lower = family.gain(w), 0.0
    for _ in range(_MOST_LEVELS):
        frequencies = highest_peaks(family.gain, w, gains, _NEAR_TOP)[0]
        found = family.enclose(1j * frequencies)
        before, lower = lower, max(limit.lower, found.lower)
        level = lower * (1 + tol)
        if not (lower > before * (1 + tol / 2) and level > max(limit.upper, found.gain.max())):
            return None
        spectrum = Modes.of(*_hamiltonian(form, level))
        if spectrum.count_right_of(0.0) == form.n:
            order = np.argsort(-found.gain, kind="stable")
            return Peaks(frequencies[order], found.gain[order], lower, level, False)
        s = spectrum.values
        crossings = np.unique(abs(s.imag[abs(s.real) <= _NEAR_AXIS * abs(s.imag)]))
        more = np.concatenate([(crossings[1:] + crossings[:-1]) / 2, 2 * crossings[-1:]])
        w, gains = np.append(w, more), np.append(gains, family.gain(more))
    return None


def _hamiltonian(form: SemiExplicitForm, level: float) -> tuple[Real, Real]:
    """Return the Hamiltonian matrix of this level, and the sizes that set its rounding errors.

    With the level scaled to 1, it joins ``x' = A x + B u``, ``y = C x + D u`` to its adjoint
    ``p' = -A' p - C' y``, ``u = B' p + D' y``.
    """
    n, G, root = form.n, form.terms[0], np.sqrt(level)
    A, B, C, D = G[:n, :n], G[:n, n:] / root, G[n:, :n] / root, G[n:, n:] / level
    m, signals = B.shape[1], sum(D.shape)
    H, loop = np.zeros((2 * n, 2 * n)), np.eye(signals)
    into, out = np.zeros((2 * n, signals)), np.zeros((signals, 2 * n))
    H[:n, :n], H[n:, n:] = A, -A.T
    into[:n, :m], into[n:, m:] = B, -C.T
    out[:m, n:], out[m:, :n] = B.T, C
    loop[:m, m:], loop[m:, :m] = -D.T, -D
    inverse = np.linalg.inv(loop)
    left, right = into @ inverse, inverse @ out
    # To first order, each of the three factors of ``into inverse out`` adds its own error.
    size = abs(into) @ abs(right) + abs(left) @ (abs(loop) @ abs(right) + abs(out))
    return H + left @ out, abs(H) + size
