"""Integrate a system with delays over one sample period, for all initial states and inputs at once.

Time counts samples. Delays at the inputs and the outputs only cut the period into steps, each of
which is one matrix exponential, so they are exact.

A delay between states needs the whole past of the signals v that it reads. Over each period they
are projected onto polynomials, piece by piece, and the coefficients become algebraic states. That
is Galerkin's method, and its projection is the only approximation.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from ...kernels.jit import Real
from ...model.delayed import DelayedMatrix
from ..forms.semi_explicit import SemiExplicitForm
from .recurrence import SAME_INSTANT, Recurrence, factored, in_samples
from .rules import exponential

COEFFICIENTS = 6  # Of each polynomial. More would lose digits in the integration by parts.

# Entry [j, :, i] is the j-th derivative of the i-th orthonormal polynomial, as a Legendre series.
_DERIVATIVES = np.array(
    [
        np.pad(legendre.legder(np.eye(COEFFICIENTS), j), ((0, j), (0, 0)))
        for j in range(COEFFICIENTS)
    ]
) * np.sqrt(2 * np.arange(COEFFICIENTS) + 1)


class Period:
    """A normalised form as ``x' = A x + B g``, where g sums the inputs and the delayed signals.

    All the form's states are ``C x + D g``, and the signals v are V times those. The first `ramps`
    inputs need not be constant: their rises over a period are further inputs, after the others.
    """

    def __init__(self, form: SemiExplicitForm, dt: float, ramps: int) -> None:
        n, nd, terms = form.n, form.nd, form.terms
        self.lags, self.outputs = in_samples(form.delays, dt), terms[:, n:]
        late = terms[:, :n, :n] * (form.delays > 0)[:, None, None]
        U, self.V = factored(list(late), (n, n))
        forcing = np.concatenate([U, terms[:, :n, n:]], axis=2).transpose(0, 2, 1)
        gains, directions = factored(list(forcing), forcing.shape[1:])
        self.from_signals, self.from_inputs = np.split(gains.transpose(0, 2, 1), [len(self.V)], 2)

        is_algebraic, rates = (np.arange(n) >= nd)[:, None], terms[0, :nd, :n] * dt
        self.C = np.where(is_algebraic, terms[0, :n, :nd], np.eye(n, nd))
        self.D = directions.T * is_algebraic
        self.A, self.B = rates @ self.C, rates @ self.D + directions.T[:nd] * dt
        inputs = terms.shape[2] - n
        self.level, self.rise = (np.eye(inputs, inputs + ramps, k) for k in (0, inputs))

    @property
    def input_lags(self) -> Real:
        """The delays with which the inputs drive the states."""
        return self.lags[self.from_inputs.any(axis=(1, 2))]

    @property
    def state_lags(self) -> Real:
        """The delays between states."""
        return self.lags[self.from_signals.any(axis=(1, 2))]

    def recurrence(self, mesh: Real) -> Recurrence:
        """Return the sampled system, with polynomials between the `mesh` points, from 0 to 1."""
        return _Integration(self, mesh).run()


class _Integration:
    """Each value is a linear map, whose last axes are the age and the place of what it acts on.

    The places are those of the recurrence: x, the coefficients of the pieces, and the inputs.
    """

    def __init__(self, period: Period, mesh: Real) -> None:
        self.period, self.mesh, P = period, mesh, period
        self.ages = np.unique(np.r_[np.floor(P.lags), np.ceil(P.lags)])
        self.nd, self.piece_size = len(P.A), COEFFICIENTS * len(P.V)
        self.n = self.nd + (len(mesh) - 1) * self.piece_size
        self.shape = len(self.ages), self.n + P.level.shape[1]
        self.offsets = np.ceil(P.lags) - P.lags  # Where in its period each output term is read.

    def run(self) -> Recurrence:
        P, nd, n = self.period, self.nd, self.n
        rows = np.zeros((n, *self.shape))
        rows[:nd, 0, :nd], rows[nd:, 0, nd:n] = np.eye(nd), -np.eye(n - nd)
        x, readings = rows[:nd], list[tuple[float, Real]]()
        for start, end in pairwise(self._cuts()):
            g = self._forcing(start, end)
            for k in self._terms_read(start, end):
                readings += self._reading(k, np.tensordot(P.C, x, 1) + np.tensordot(P.D, g[0], 1))
            x[:], integrals = self._step(x, g, end - start)
            piece, jets = self._basis((start + end) / 2, end, end - start)
            # Integration by parts turns the repeated integrals of v into its moments.
            share = (end - start) / (self.mesh[piece + 1] - self.mesh[piece])
            moments = np.tensordot(jets.T * (-1) ** np.arange(COEFFICIENTS), integrals, 1)
            rows[self._places(piece)] += share * moments.reshape(self.piece_size, *self.shape)
        dynamics = DelayedMatrix.of(self._by_age(rows), (n, self.shape[1]))
        outputs = DelayedMatrix.of(readings, (P.outputs.shape[1], self.shape[1]))
        return Recurrence(DelayedMatrix.block([[dynamics], [outputs]]), n, nd)

    def _cuts(self) -> Real:
        """Return the times between which the forcing is one polynomial, and nothing is read."""
        P = self.period
        shifted = np.add.outer(self.mesh, P.state_lags).ravel()
        return distinct_times(np.r_[self.mesh, shifted, P.input_lags, self.offsets])

    def _terms_read(self, start: float, end: float) -> list[int]:
        """Return the output terms that are read at the start of this step."""
        times = self.offsets + SAME_INSTANT / 2
        return [k for k, time in enumerate(times) if start <= time < end]

    def _forcing(self, start: float, end: float) -> Real:
        """Return g and its derivatives at the start of a step, with the step as unit of time."""
        P, length = self.period, end - start
        g = np.zeros((COEFFICIENTS, P.B.shape[1], *self.shape))
        for lag, signals, inputs in zip(P.lags, P.from_signals, P.from_inputs, strict=True):
            # The middle of the step tells the period and the piece, whatever the rounding.
            back, middle = divmod((start + end) / 2 - lag, 1)
            age, time = np.searchsorted(self.ages, -back), middle - length / 2
            if inputs.any():
                g[0, :, age, self.n :] += inputs @ (P.level + time * P.rise)
                g[1, :, age, self.n :] += inputs @ P.rise * length
            if signals.any():
                piece, jets = self._basis(middle, time, length)
                g[:, :, age, self._places(piece)] += np.kron(jets[:, None], signals)
        return g

    def _step(self, x: Real, g: Real, length: float) -> tuple[Real, Real]:
        """Return x at the end of a step, and the repeated integrals of v over it."""
        P, nd, (count, size) = self.period, self.nd, g.shape[:2]
        given, signals = nd + count * size, len(P.V)
        rates = np.zeros((given + self.piece_size,) * 2)
        rates[:nd, : nd + size] = np.hstack([P.A, P.B]) * length
        rates[nd:given, nd:given] = np.eye(count * size, k=size)
        rates[given:, given:] = np.eye(self.piece_size, k=-signals)
        rates[given : given + signals, : nd + size] = P.V @ np.hstack([P.C, P.D])
        start = np.concatenate([x, g.reshape(count * size, *self.shape)])
        flow = exponential(rates, nd)[np.r_[:nd, given : len(rates)], :given]
        end = np.tensordot(flow, start, 1)
        return end[:nd], end[nd:].reshape(count, signals, *self.shape)

    def _reading(self, k: int, states: Real) -> Iterator[tuple[float, Real]]:
        """Yield what the k-th term adds to the outputs, given the states at its offset."""
        P = self.period
        C, D = np.split(P.outputs[k], [len(states)], axis=1)
        y = np.tensordot(C, states, 1)
        y[:, 0, self.n :] += D @ (P.level + self.offsets[k] * P.rise)
        return ((age + np.ceil(P.lags[k]), term) for age, term in self._by_age(y))

    def _basis(self, inside: float, time: float, unit: float) -> tuple[int, Real]:
        """Return the piece that holds `inside`, and its polynomials' derivatives at `time`."""
        piece = int(np.searchsorted(self.mesh[1:-1], inside))
        left, half = self.mesh[piece], (self.mesh[piece + 1] - self.mesh[piece]) / 2
        values = legendre.legvander((time - left) / half - 1, COEFFICIENTS - 1)[0] @ _DERIVATIVES
        return piece, values * (unit / half) ** np.arange(COEFFICIENTS)[:, None]

    def _places(self, piece: int) -> slice:
        return slice(self.nd + piece * self.piece_size, self.nd + (piece + 1) * self.piece_size)

    def _by_age(self, value: Real) -> Iterator[tuple[float, Real]]:
        return zip(self.ages, value.transpose(1, 0, 2), strict=True)


def distinct_times(times: Real) -> Real:
    """Return 0, the distinct places of the `times` within their periods, and 1."""
    places = np.sort(np.r_[0.0, times % 1, 1.0])
    places = places[np.r_[True, np.diff(places) > SAME_INSTANT / 2]]
    return np.append(places[:-1], 1.0)
