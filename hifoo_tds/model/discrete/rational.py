"""State-space models of transfer matrices in z, whose delays count samples.

Fast sampling crowds the poles near z = 1, where a polynomial in z loses their digits. Such a model
is realised in the variable ``z - 1``.
"""

from fractions import Fraction
from math import comb
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.jit import Real
from ..delayed import DelayedMatrix
from ..errors import InputError, warn_of_doubt
from ..system import System
from ..transfer.factored import factored
from ..transfer.function import Transfer
from ..transfer.quasi import Quasi
from ..transfer.ratio import Ratio

_HARMLESS_DEGREE = 8  # Up to this degree the change of variable costs few digits for any poles.
_EPS = np.finfo(float).eps
_CANCELLED = 4 * _EPS  # A sum this small beside its terms is their rounding.
_DOUBTFUL = 1e-6  # The default tolerance of a norm.


def from_polynomials(transfer: System) -> System:
    """Realise a matrix of ratios, which `tf` made with z in the place of s."""
    assert isinstance(transfer, Transfer)
    entries = [[_with_delay(g) for g in row] for row in transfer.entries]
    if not _are_near_one([g.den.terms[0] for row in entries for g in row]):
        return Transfer(entries)
    return shifted(Transfer(map(_about_one, row) for row in entries), 1)


def from_roots(
    zeros: NDArray[np.object_], poles: NDArray[np.object_], gains: NDArray[Any], delays: Any
) -> System:
    """Realise a matrix whose entries have these zeros, poles and gains."""
    zeros, poles, lags = zeros.copy(), poles.copy(), np.zeros(gains.shape)
    if np.size(delays) not in (1, gains.size):
        raise InputError(f"IODelay: expected 1 or {gains.size} delays, found {np.size(delays)}")
    for place in np.ndindex(gains.shape):
        z, p = zeros[place] if gains[place] else np.zeros(0), poles[place]
        _check_causal(z.size, p.size)
        idle = np.flatnonzero(p == 0)[: p.size - z.size]
        zeros[place], poles[place], lags[place] = z, np.delete(p, idle), idle.size
    origin = int(_are_near_one([np.atleast_1d(np.poly(p)).real for p in poles.flat]))
    lags += np.resize(delays, gains.shape)
    return shifted(factored(zeros - origin, poles - origin, gains, lags), origin)


def shifted(system: System, step: float) -> System:
    """Return the system whose poles and zeros all lie further right by `step`."""
    S = system
    return System._of(S.E, S.A + DelayedMatrix.identity(S.nstates) * step, S.B, S.C, S.D)


def _with_delay(ratio: Ratio) -> Ratio:
    """Write poles at z = 0 as a delay, which costs no accuracy however long it is."""
    den = ratio.den.terms[0]
    _check_causal(ratio.num.degree, ratio.den.degree)
    if not ratio.num:
        return Ratio(ratio.num)
    idle = min(len(den) - 1 - np.flatnonzero(den)[-1], ratio.den.degree - ratio.num.degree)
    lag = Quasi.of([(float(idle), 1.0)])
    return Ratio(ratio.num * lag, Quasi.polynomial(den[: len(den) - idle]))


def _check_causal(zeros: int, poles: int) -> None:
    if zeros > poles:
        raise InputError(
            f"expected a causal transfer function, found degree {zeros} in z over degree {poles}. "
            f"Delay it by {zeros - poles} sample(s), as a factor of its denominator"
        )


def _are_near_one(dens: list[Real]) -> bool:
    """Whether some denominator gains from the variable ``z - 1``, and none suffers."""
    gains = [len(p) > 1 and -p[1] / p[0] > (len(p) - 1) / 2 for p in dens]  # By the mean pole.
    integrates = [abs(p.sum()) <= _CANCELLED * abs(p).sum() for p in dens]
    bears = [gain or len(p) - 1 <= _HARMLESS_DEGREE for p, gain in zip(dens, gains, strict=True)]
    return any(gains + integrates) and all(bears)


def _about_one(ratio: Ratio) -> Ratio:
    """Expand in powers of ``z - 1``. A pole that only rounding keeps from z = 1 is put there."""
    p = ratio.den.terms[0]
    den, sizes = _expanded(p), _expanded(abs(p))
    last = np.flatnonzero(abs(den) > _CANCELLED * sizes).max(initial=0)
    den[last + 1 :] = 0.0
    if (error := _EPS * sizes[last] / abs(den[last])) > _DOUBTFUL:
        warn_of_doubt(
            "the poles of a transfer function lie so near z = 1 that rounding its coefficients "
            f"may have changed its gain by {100 * error:.2g}%. Give it in state space, or by its "
            "zeros and poles",
            stacklevel=2,
        )
    return Ratio(Quasi.of((h, _expanded(q)) for h, q in ratio.num), Quasi.polynomial(den))


def _expanded(p: Real) -> Real:
    """Return the coefficients in ``z - 1``. Their sums cancel, so they are formed exactly."""
    rising = list(enumerate(map(Fraction, p[::-1].tolist())))
    sums = [sum(c * comb(k, power) for k, c in rising) for power in range(len(p))]
    return np.array(sums[::-1], float)
