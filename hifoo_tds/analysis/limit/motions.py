"""Motions of the plant that are the same under every stabilising controller.

If ``w exp(s t)``, with Re s > 0, can drive the plant while y and u stay zero, then that is the
stable loop's response to it. So every closed loop T obeys ``T(s) w = z``. The transposed plant
gives such conditions from the left: they are the outputs that no control can reach.

At a zero of the equations S there are further motions. For any vector e, ``S(s)^-1 e`` misses the
condition by a function that is analytic in the right half-plane, so its integral round a circle
meets it. That needs neither the zero's exact place nor its multiplicity. With 16 nodes, and a
radius of a sixteenth of the way to the axis, the trapezoidal rule errs by less than rounding does.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Complex, Index, Real
from ...model.connect.assemble import transposed
from ...model.delayed import DelayedMatrix
from ...model.plant import Plant
from .equations import FINE_ROUNDING, ROUNDING, Equations, applied, moduli
from .zeros import CIRCLE, Circle

_LARGEST = 1e100  # Products of larger signals could overflow.
_MOST_ERROR = 1e-5  # A less accurate motion would cost more in allowances than it could add.


class Motions(NamedTuple):
    """Terms ``exp(s t) (x, w, z)``, one in each row, with entrywise error bounds.

    A motion is a sum of consecutive terms, and `counts` says of how many.
    """

    s: Complex
    values: Complex
    errors: Real
    counts: Index

    @classmethod
    def joined(cls, parts: Sequence[Motions]) -> Motions:
        """Return all the motions of these parts."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def conjugates(self) -> Motions:
        """Return the complex conjugates, which are motions too, as the plant is real."""
        return self._replace(s=self.s.conj(), values=self.values.conj())


class Bases(NamedTuple):
    """At each point, all motions with that exponent, as rows whose w are orthonormal over t < 0."""

    s: Complex
    values: Complex
    errors: Real

    def each(self) -> Motions:
        """Return every row as a motion."""
        count, width = self.values.shape[1:]
        s = np.repeat(self.s, count)
        values, errors = self.values.reshape(len(s), width), self.errors.reshape(len(s), width)
        return Motions(s, values, errors, np.ones(len(s), int))

    def combined(self, points: Index, weights: Complex) -> Motions:
        """Return one combination of the rows at each of these points, and its conjugate."""
        s = self.s[points]
        values, errors = _combined(weights[:, None], self.values[points], self.errors[points])
        twins = Bases(s[is_complex := s.imag != 0], values[is_complex], errors[is_complex])
        return Motions.joined([Bases(s, values, errors).each(), twins.each().conjugates()])

    def strongest(self, part: slice) -> Motions:
        """Return the combination at each point in which that part is largest, and its conjugate."""
        if not self.s.size:
            return self.each()
        directions = np.linalg.svd(self.values[:, :, part], full_matrices=False)[0][:, :, 0]
        return self.combined(np.arange(len(self.s)), directions.conj())


@dataclass(frozen=True, eq=False)
class Side:
    """A plant or its transpose, as a source of motions."""

    plant: Plant
    equations: Equations

    @classmethod
    def both(cls, plant: Plant) -> tuple[Side, Side]:
        """Return the sides of the measurements and of the controls."""
        dual = Plant.from_system(transposed(plant.system), plant.ncon, plant.nmeas)
        return cls(plant, Equations.of(plant)), cls(dual, Equations.of(dual))

    @property
    def w(self) -> slice:
        """The place of w in a row of values."""
        return slice(self.plant.nstates, self.plant.nstates + self.plant.D11.shape[1])

    @property
    def z(self) -> slice:
        """The place of z in a row of values."""
        return slice(self.w.stop, self.w.stop + self.plant.D11.shape[0])

    def at(self, s: Complex) -> Bases:
        """Return the motions at those of the points where they can be found accurately."""
        size, free = self.equations.size, self.equations.free
        if not (0 < free <= self.plant.D11.shape[1] and s.size):
            shape = (0, free, self.z.stop)
            return Bases(s[:0], np.zeros(shape, complex), np.zeros(shape))
        values, errors = self._solved(s, np.eye(size, free, free - size))
        known = np.isfinite(errors).all(axis=(1, 2))
        s, values, errors = s[known], values[known], errors[known]
        _, sizes, directions = np.linalg.svd(values[:, :, self.w].mT, full_matrices=False)
        lengths = np.sqrt(2 * s.real)[:, None, None]
        values, errors = _combined(lengths * directions.conj() / sizes[:, :, None], values, errors)
        good = (errors[:, :, self.w] < _MOST_ERROR * lengths).all(axis=(1, 2))
        good &= abs(values).max(axis=(1, 2), initial=0.0) < _LARGEST
        return Bases(s[good], values[good], errors[good])

    def around(self, circles: Sequence[Circle]) -> Motions:
        """Return a motion for each zero in the circles, and their conjugates."""
        parts, rng = [self.at(np.zeros(0, complex)).each()], np.random.default_rng(0)
        for circle in circles:
            s, count = circle.nodes, circle.zeros
            row_sizes = abs(self.equations(s[:1])[0]) @ self.equations.units[0]
            probes = row_sizes[:, None] * rng.normal(size=(len(row_sizes), count))
            values, errors = self._solved(s, probes)
            for k in range(count):
                size = abs(values[:, k, self.w.start :]).max()
                if np.isfinite(errors[:, k]).all() and abs(values[:, k]).max() < _LARGEST * size:
                    terms = CIRCLE[:, None] * values[:, k] / size
                    parts.append(Motions(s, terms, errors[:, k] / size, np.array([len(s)])))
                    parts += [parts[-1].conjugates()] * bool(circle.centre.imag)
        return Motions.joined(parts)

    def _solved(self, s: Complex, right: Real) -> tuple[Complex, Real]:
        """Return a row (x, w, z) for each point and right-hand side, with its error bounds."""
        unknowns = self.equations.unknowns
        output = DelayedMatrix.block([[self.plant.C1, self.plant.D11]])[:, unknowns]
        solution, error = self.equations.solve(s, right)
        values = np.zeros((len(s), self.z.stop, right.shape[1]), complex)
        errors = np.zeros(values.shape)
        values[:, unknowns], values[:, self.z] = solution, applied(output, s, solution)
        error += FINE_ROUNDING * abs(values[:, unknowns])
        errors[:, unknowns], errors[:, self.z] = error, moduli(output, s) @ error
        return values.mT, (errors + ROUNDING * abs(values)).mT


def _combined(weights: Complex, values: Complex, errors: Real) -> tuple[Complex, Real]:
    """The errors hold an allowance for rounding already, which covers these sums too."""
    return weights @ values, abs(weights) @ errors
