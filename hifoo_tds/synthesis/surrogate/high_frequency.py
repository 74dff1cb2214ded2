"""The strong norm's pieces at infinite frequency, where the delays' phases are free."""

import numpy as np

from ...kernels.jit import Real
from ...kernels.sampled.derivatives import IS_FLANK
from ...kernels.sampled.scan import FLANK
from ...kernels.sampled.torus import Torus, limit_at
from ..structures.parametrization import Parametrization
from .singular_values import Expansion, singular_pieces
from .term import Pieces, constant


def limit_pieces(
    torus: Torus, theta: Real, space: Parametrization, limits: Real, floor: float
) -> Pieces:
    """Return the pieces at infinite frequency, given the rows (gain, phases) of `limit_gain`."""
    gains, phases, entries = limits[:, 0], limits[:, 1:], space.entries
    if not space.moves_feedthrough:  # Nothing else moves the limit.
        return constant([max(gains.tolist())], len(entries))
    high = gains >= floor
    is_peak = (phases != torus.grid).any(axis=1)[high]
    phases, axes = phases[high], len(torus.rates)
    roles = np.zeros(len(phases))
    if is_peak.any():
        offsets = np.kron(FLANK * torus.spacing * np.eye(axes), [[-1], [1]])
        flanks = (phases[is_peak, None] + offsets).reshape(-1, axes)
        roles[is_peak] = len(phases) + np.arange(0, len(flanks), len(offsets))
        phases, roles = np.vstack([phases, flanks]), np.append(roles, [IS_FLANK] * len(flanks))

    loop = Expansion(*limit_at(torus[:], theta, space.order, phases), *torus.signals)
    if entries[:, 0].max() >= len(theta):  # The phases are free, so a delay's length is no matter.
        loop = loop.with_rates(np.zeros(len(phases), complex))
    return singular_pieces(loop, entries, roles, floor, axes)
