"""Better coordinates for a delay-free system that is far from normal, reached without error.

Rounding errors in a change of basis would be amplified by the very ill conditioning that it is
to remove. So each basis is taken as exact, and applied in exact arithmetic. Only the result is
rounded, entry by entry, and the bounds allow for that in any case. A poor basis can therefore
leave a question open, but cannot make its answer wrong.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.linalg import schur

from ...kernels.jit import Complex, Real
from ...model.reduction.scaling import balance
from .exact import in_basis, trimmed
from .semi_explicit import SemiExplicitForm

# Every state counts as driven and seen by at least this share of its response. That bounds the
# condition of a balancing basis by about 1e12, even with hidden modes.
_LEAST_SHARE = 1e-6
_MOST_STATES = 300  # An exact change of basis then takes a few seconds.
_PER_DECADE = 4  # Frequencies at which the Gramians are sampled, besides the resonances.
_MARGIN = 5.0  # They reach this factor beyond the slowest and the fastest pole.


@lru_cache(maxsize=2)  # A verdict and an abscissa often ask for the same one.
def triangular(form: SemiExplicitForm) -> SemiExplicitForm:
    """Return the system with a nearly triangular A, which suits its poles; or else as it is."""
    # The first Schur basis is blurred by the ill conditioning, and the second is not.
    return [form, *_changed(form, [_schur_basis, _scaling_basis, _schur_basis])][-1]


def balanced(form: SemiExplicitForm) -> list[SemiExplicitForm]:
    """Return up to two balanced realisations, which suit the gain; the triangular one first."""
    return _changed(form, [_balancing_basis, _schur_basis])[::-1]


def spanning_frequencies(poles: Complex, resonances: int) -> Real:
    """Return zero, a logarithmic grid over the poles' range, and the sharpest resonances."""
    rates = abs(poles[poles != 0]) if poles.any() else np.ones(1)
    low, high = np.log10(rates.min() / _MARGIN), np.log10(rates.max() * _MARGIN)
    pairs = poles[poles.imag > abs(poles.real)]
    sharpest = pairs[np.argsort(abs(pairs.real) / pairs.imag)[:resonances]]
    return np.unique([0.0, *10 ** np.arange(low, high, 1 / _PER_DECADE), *sharpest.imag])


def _changed(
    form: SemiExplicitForm, steps: Sequence[Callable[[SemiExplicitForm], Real]]
) -> list[SemiExplicitForm]:
    """Return the system after each change of basis, as far as they succeed."""
    forms, basis = [form], np.eye(form.n)
    for step in steps if form.n <= _MOST_STATES else ():
        try:
            basis = trimmed(basis @ step(forms[-1]))
            forms.append(replace(form, terms=in_basis(form.terms[0], basis)[None]))
        except np.linalg.LinAlgError:
            break
    return forms[1:]


def _schur_basis(form: SemiExplicitForm) -> Real:
    return schur(form.terms[0, : form.n, : form.n])[1]


def _scaling_basis(form: SemiExplicitForm) -> Real:
    return np.diag(balance(abs(form.terms[0]), form.n, form.n, 0.0))


def _balancing_basis(form: SemiExplicitForm) -> Real:
    """Make the Gramians equal and diagonal. As sums over frequencies, they need no stability."""
    n = form.n
    w = spanning_frequencies(form.dynamics.modes.values, n)
    driven, seen = [], []
    for frequency, weight in zip(w, np.sqrt(np.gradient(w)), strict=True):
        G = form.matrix(1j * frequency)
        driven.append(weight * np.linalg.solve(G[:n, :n], G[:n, n:]).T)
        seen.append(weight * np.linalg.solve(G[:n, :n].T, G[n:, :n].T).T)
    reach, sight = _gramian_root(np.vstack(driven)), _gramian_root(np.vstack(seen))
    _, values, Vh = np.linalg.svd(sight @ reach.T)
    if not values[-1] > 0:
        raise np.linalg.LinAlgError("no state is both driven and seen")
    return reach.T @ Vh.T / np.sqrt(values)


def _gramian_root(samples: Complex) -> Real:
    """Return a regular R for which ``R' R`` is nearly the real part of ``samples* samples``."""
    sizes = np.linalg.norm(samples, axis=0)
    floor = _LEAST_SHARE * np.diag(sizes + _LEAST_SHARE**2 * sizes.max())
    return np.asarray(np.linalg.qr(np.vstack([samples.real, samples.imag, floor]), mode="r"))
