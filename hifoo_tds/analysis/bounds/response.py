"""The transfer matrix at many points, with an estimate of its rounding errors."""

from collections.abc import Iterator

import numpy as np

from ...kernels.jit import Complex, Index, Real
from ...kernels.linalg.packed import solve_stack
from ..forms.condensed import CondensedForm
from ..forms.limits import batch_size, can_sweep
from ..forms.semi_explicit import SemiExplicitForm
from .cancellation import check_cancelled

_ROUNDING = 1e-15
_BATCH = 2**16  # Entries of the dense matrices in one call. More would not stay in the cache.
_SMALL = 100  # Up to so many states, the kernel beats LAPACK: sevenfold at 8, and twofold at 60.
_SOLVES_A_BOX = 8  # A solve is so many times cheaper than a bound.
_PROBES = (0.0, 0.1, 0.5, 1.0)  # Quantiles of the modes' rates, at which the two ways are compared.
_AGREEMENT = 1e-9  # Of a channel's highest gain at the probes.
_WEAK_CHANNEL = 1e-4  # A channel is judged at this share of its neighbours' gain, if it is weaker.
_ZERO_RATE = 1e-7  # Beside the fastest. A slower mode is taken for an integrator.

# For matrices that hold sums over modes: factors for the rows and columns that size their terms.
_Sizes = tuple[Real, Real] | None
# Places among the points, the system matrices there, and their number of states.
_Batch = tuple[Index | slice, Complex, int, _Sizes]


class Sampler:
    """Evaluates a system in condensed form, unless the sums over its modes cancel too much."""

    def __init__(self, form: SemiExplicitForm) -> None:
        self.form, self.small = form, form.condensed
        if self.small is not None and can_sweep(form.n, 1) and not _agree(form, self.small):
            self.small = None

    def __call__(self, s: Complex, feedback: Complex | None = None) -> tuple[Complex, Real]:
        """Return the transfer matrices at `s` and their likely errors; NaN where a solve fails.

        `feedback` is added from the last outputs to the last inputs.
        """
        return _response(self.form, self.small, s, feedback)


def _agree(form: SemiExplicitForm, small: CondensedForm) -> bool:
    rates = abs(small.poles)
    s = (1 + 1j) * np.quantile(rates[rates >= _ZERO_RATE * rates.max()], _PROBES)
    dense, summed = (_response(form, way, s, None)[0] for way in (None, small))
    peaks = abs(dense).max(axis=0)
    neighbours = np.minimum.outer(peaks.max(axis=1, initial=0.0), peaks.max(axis=0, initial=0.0))
    return bool((abs(summed - dense) <= _AGREEMENT * (peaks + _WEAK_CHANNEL * neighbours)).all())


def _response(
    form: SemiExplicitForm, small: CondensedForm | None, s: Complex, feedback: Complex | None
) -> tuple[Complex, Real]:
    shape = len(s), *np.subtract(form.terms.shape[1:], form.n)
    values, noise = np.full(shape, np.nan, complex), np.zeros(shape)
    for places, G, n, sizes in _dense(form, s) if small is None else _summed(small, form.delays, s):
        check_cancelled()
        try:
            if feedback is not None and feedback.any():
                G, sizes = _closed(G, sizes, feedback)
            X = solve_stack(G, n) if n <= _SMALL else np.linalg.solve(G[:, :n, :n], G[:, :n, n:])
            errors = abs(G[:, n:, :n]).sum(2)[:, :, None] * abs(X).sum(1)[:, None]
            if sizes is not None:
                Y, (seen, driven) = G[:, n:, :n] @ np.linalg.inv(G[:, :n, :n]), sizes
                seen = seen[:, n:, None] + abs(Y) @ seen[:, :n, None]
                errors += seen * (driven[:, None, n:] + driven[:, None, :n] @ abs(X))
        except np.linalg.LinAlgError:
            continue
        values[places], noise[places] = G[:, n:, n:] - G[:, n:, :n] @ X, _ROUNDING * errors
    return values, noise


def _dense(form: SemiExplicitForm, s: Complex) -> Iterator[_Batch]:
    size = min(_BATCH // max(1, form.terms[0].size), _SOLVES_A_BOX * batch_size(form.n, 1)) or 1
    for part in (slice(start, start + size) for start in range(0, len(s), size)):
        yield part, form.matrix(s[part]), form.n, None


def _summed(small: CondensedForm, delays: Real, s: Complex) -> Iterator[_Batch]:
    for part in small.at(s):
        G, k, points = part.undelayed(), part.count, s[part.places, None]
        G[:, k:, k:] += np.tensordot(np.exp(-points * delays), small.delayed, 1)
        G[:, range(k + small.nd), range(k + small.nd)] -= points
        seen, driven = np.zeros(G.shape[:2]), np.zeros(G.shape[::2])
        seen[:, k:], driven[:, k:] = abs(small.c).sum(1), abs(part.fractions) @ abs(small.b)
        yield part.places, G, k + small.n, (seen, driven)


def _closed(G: Complex, sizes: _Sizes, feedback: Complex) -> tuple[Complex, _Sizes]:
    nu, ny = feedback.shape
    u, y = np.s_[G.shape[2] - nu :], np.s_[G.shape[1] - ny :]
    fed = G[:, :, u] @ feedback
    measured = np.linalg.solve(np.eye(ny) - fed[:, y], G[:, y])
    if sizes is not None:
        (seen, driven), returned = sizes, fed @ np.linalg.inv(np.eye(ny) - fed[:, y])
        seen = seen + np.einsum("pij,pj->pi", abs(returned), seen[:, y])
        sizes = seen, driven + np.einsum("pi,pij->pj", driven[:, u], abs(feedback @ measured))
    return G + fed @ measured, sizes
