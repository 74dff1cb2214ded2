"""The transfer matrix at many points, with an estimate of its rounding errors."""

from collections.abc import Iterator

import numpy as np

from ...kernels.jit import Complex, Index, Real
from ..forms.limits import batch_size
from ..forms.semi_explicit import SemiExplicitForm
from .cancellation import check_cancelled

_ROUNDING = 1e-15
_BATCH = 2**20  # Entries of the dense matrices that are factorised in one call.


def response(
    form: SemiExplicitForm, s: Complex, feedback: Complex | None = None
) -> tuple[Complex, Real]:
    """Return the transfer matrices at `s` and their likely errors; NaN in a batch with a root.

    `feedback` is added from the last outputs to the last inputs.
    """
    shape = len(s), *np.subtract(form.terms.shape[1:], form.n)
    values, noise = np.full(shape, np.nan, complex), np.zeros(shape)
    for places, G, n, sizes in _matrices(form, s):
        check_cancelled()
        try:
            G = G if feedback is None or not feedback.any() else _closed(G, feedback)
            X = np.linalg.solve(G[:, :n, :n], G[:, :n, n:])
            Y = None if sizes is None else G[:, n:, :n] @ np.linalg.inv(G[:, :n, :n])
        except np.linalg.LinAlgError:
            continue
        values[places] = G[:, n:, n:] - G[:, n:, :n] @ X
        noise[places] = abs(G[:, n:, :n]).sum(2)[:, :, None] * abs(X).sum(1)[:, None]
        if sizes is not None and Y is not None:
            seen = sizes[0][:, n:, None] + abs(Y) @ sizes[0][:, :n, None]
            noise[places] += seen * (sizes[1][:, None, n:] + sizes[1][:, None, :n] @ abs(X))
    return values, _ROUNDING * noise


def _matrices(
    form: SemiExplicitForm, s: Complex
) -> Iterator[tuple[Index | slice, Complex, int, tuple[Real, Real] | None]]:
    """Yield batches of system matrices, with their places in `s` and their number of states.

    If they are condensed, a factor for each row and for each column gives the size of the sums.
    """
    if (small := form.condensed) is None:
        size = min(_BATCH // max(1, form.terms[0].size), 16 * batch_size(form.n, 1)) or 1
        for start in range(0, len(s), size):
            yield slice(start, start + size), form.matrix(s[start : start + size]), form.n, None
        return
    for part in small.at(s, 0):
        G, k, points = part.undelayed(), part.count, s[part.places, None]
        G[:, k:, k:] += np.tensordot(np.exp(-points * form.delays), small.delayed, 1)
        G[:, range(k + small.nd), range(k + small.nd)] -= points
        seen, driven = np.zeros(G.shape[:2]), np.zeros(G.shape[::2])
        seen[:, k:], driven[:, k:] = abs(small.c).sum(1), abs(part.fractions) @ abs(small.b)
        yield part.places, G, k + small.n, (seen, driven)


def _closed(G: Complex, feedback: Complex) -> Complex:
    nu, ny = feedback.shape
    fed, y = G[:, :, G.shape[2] - nu :] @ feedback, np.s_[G.shape[1] - ny :]
    return G + fed @ np.linalg.solve(np.eye(ny) - fed[:, y], G[:, y])
