"""The Pick matrix of some motions, and the lowest norm that it admits.

If a closed loop's norm is at most g, then ``g^2 W + g L - Z`` is positive semidefinite. W and Z
hold the inner products of the motions' inputs and of their outputs, within each side, and L joins
the two sides. This is the condition of bitangential Nevanlinna-Pick interpolation.

So any vector on which that form is negative proves that the norm exceeds g. Bounds on the errors
of all entries are added to the diagonal, which makes the proof hold for the exact matrix.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from ...kernels.jit import Complex, Real
from ..forms.limits import MAX_MAGNITUDE
from .entries import Entries, coupling, inner_products
from .motions import Motions, Side
from .window import Window


class Group(NamedTuple):
    """Some motions of one side. In a sequence of groups, the windows come first."""

    side: Side
    motions: Motions | Window


class Solution(NamedTuple):
    """A proved level, and the eigenpairs of ``g L - Z`` against W at a g near it, ascending."""

    level: float
    g: float
    values: Real
    vectors: Complex


def solve(groups: Sequence[Group], guess: float = 0.0) -> Solution:
    """Raise a level by two steps of an iteration that converges quadratically, from below."""
    terms = _safe_terms(groups)
    scale = 1 / np.sqrt(terms[0].diagonal().real)
    W, L, minus_Z = terms = terms * np.outer(scale, scale)

    def proved_by(matrix: Complex) -> float:
        return _largest_root(terms, eigh(matrix, W, subset_by_index=(0, 0))[1][:, 0])

    guess = guess or proved_by(L)
    g = proved_by(guess * L + minus_Z)
    values, vectors = eigh(g * L + minus_Z, W)
    level = max(g, _largest_root(terms, vectors[:, 0]))
    return Solution(level, g, values, scale[:, None] * vectors)


def block(rows: Group, columns: Group) -> Entries:
    """Return the blocks of W, L and -Z between two groups, stacked."""
    (side, a), b = rows, columns.motions
    shape = 3, len(a.counts), len(b.counts)
    values, errors = np.zeros(shape, complex), np.zeros(shape)
    if 0 not in shape and side is columns.side:
        values[0], errors[0] = inner_products(a, b, side.w)
        values[2], errors[2] = inner_products(a, b, side.z)
        values[2] *= -1
    elif 0 not in shape:
        values[1], errors[1] = coupling(side, a, b)
    return Entries(values, errors)


def count(groups: Sequence[Group]) -> int:
    """Return the number of motions, which is the size of the Pick matrix."""
    return sum(len(group.motions.counts) for group in groups)


def _safe_terms(groups: Sequence[Group]) -> Complex:
    """Return W, L and -Z, each no less than the exact one in the order of Hermitian matrices."""
    size = count(groups)
    terms, errors = np.zeros((3, size, size), complex), np.zeros((3, size, size))
    places = [slice(count(groups[:i]), count(groups[: i + 1])) for i in range(len(groups))]
    for i, j in combinations_with_replacement(range(len(groups)), 2):
        values, bounds = block(groups[i], groups[j])
        terms[:, places[i], places[j]], terms[:, places[j], places[i]] = values, values.conj().mT
        errors[:, places[i], places[j]], errors[:, places[j], places[i]] = bounds, bounds.mT
    # An unstable mode that y cannot see has no w at all. This keeps its level finite.
    diagonal = np.arange(size)
    errors[0, diagonal, diagonal] += errors[2].diagonal() / MAX_MAGNITUDE**2
    # Gershgorin's bound holds with any weights. These keep a poor motion from spoiling good ones.
    weights = 1 / np.sqrt(errors[0].diagonal())
    terms[:, diagonal, diagonal] += errors @ weights / weights
    return terms


def _largest_root(terms: Complex, vector: Complex) -> float:
    """Return the level below which the form is negative on this vector, or 0."""
    a, b, c = ((terms @ vector) @ vector.conj()).real
    if (discriminant := b * b - 4 * a * c) <= 0:
        return 0.0
    root = np.sqrt(discriminant)
    return max(0.0, float((root - b) / (2 * a) if b <= 0 else -2 * c / (root + b)))
