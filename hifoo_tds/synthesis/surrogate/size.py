"""Measures of the controller alone: the size of its entries, and its fastest pole."""

import numpy as np

from ...kernels.jit import Real
from .term import Evaluation, Pieces, Term

_COINCIDENT = 1e-8  # Poles this close, as in a PID with several filters, are taken as uncoupled.


class FrobeniusNorm(Term):
    """The root of the sum of all the entries' squares."""

    def evaluate(self, theta: Real) -> Evaluation:
        value = float(np.linalg.norm(theta))
        length = value or 1.0
        slopes = self.space.moving_part(theta) / length

        def curvature(weights: Real) -> Real:
            return weights[0] / length * (np.eye(len(slopes)) - np.outer(slopes, slopes))

        return Evaluation(value, lambda: Pieces(np.array([value]), slopes[None], curvature))


class PoleModulus(Term):
    """The largest modulus of an eigenvalue of the controller's A, which must have no delays."""

    def evaluate(self, theta: Real) -> Evaluation:
        order = self.space.order
        poles, right = np.linalg.eig(theta[0, :order, :order])
        return Evaluation(float(abs(poles).max(initial=0.0)), lambda: self._pieces(poles, right))

    def _pieces(self, poles: Real, right: Real) -> Pieces:
        order, (delay, row, column) = self.space.order, self.space.entries.T
        in_A = (delay == 0) & (row < order) & (column < order)
        # E[j, k, e] is what the entry e adds to the place (j, k) of A in modal coordinates.
        E = np.linalg.pinv(right)[:, None, row % order] * right[column % order].T * in_A
        kept = (poles.imag >= 0).nonzero()[0]
        moduli = abs(poles[kept])
        turns = np.exp(-1j * np.angle(poles[kept]))
        slopes = turns[:, None] * E[kept, kept]

        def curvature(weights: Real) -> Real:
            H = np.zeros((len(row), len(row)))
            for piece in weights.nonzero()[0]:
                j, sideways = kept[piece], slopes[piece].imag
                gaps = poles[j] - poles
                apart = abs(gaps) > _COINCIDENT * moduli[piece]
                coupling = (turns[piece] * (E[j, apart].T / gaps[apart]) @ E[apart, j]).real
                turning = np.outer(sideways, sideways) / (moduli[piece] or 1.0)
                H += weights[piece] * (coupling + coupling.T + turning)
            return H

        return Pieces(moduli, slopes.real, curvature)
