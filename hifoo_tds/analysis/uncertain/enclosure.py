"""Bounds on a transfer matrix over boxes of frequency and uncertain numbers.

The system matrix is ``G = [F B; C D] = sum_k f_k terms[k]``, and ``T = D - C F^-1 B``. On a box each
factor f_k is a `Jet`. As in `kernels.bounds.enclosure`, let ``X = left (G - G0) right``, where
`left` and `right` reduce G at the centre to ``diag(I, T0)``. Then, exactly,

    T = T0 + X22 - X21 (I + X11)^-1 X12

With ``|X| <= Z`` entry by entry, F is regular on the box if the spectral radius of Z11 is below 1.
The terms of T up to second order are kept as they are, since much cancels in them, and only the
rest is bounded through Z. With 1/2 in place of each square of a coordinate, the quadratic is affine
in each coordinate alone, so its norm is largest at a corner.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.jit import Complex, Real
from ...kernels.linalg.singular import decomposed
from ..forms.limits import EPS
from .jets import Jet

_CORNER_AXES = 6  # A box has 2^axes corners. Its less important axes join the remainder.
_SQUARINGS = 3  # The eighth power of I + Z11 shows which of its loops decide the spectral radius.


class Factors(NamedTuple):
    """The factors on some boxes, and for each the share of its slack that each axis causes."""

    jet: Jet
    shares: Real


class Enclosure(NamedTuple):
    """What `enclose` finds, with one entry or row for each box.

    Attributes
    ----------
    upper
        A bound on the gain; inf if F may be singular in the box.
    estimate, corner
        The highest gain of the quadratic at a corner, and the signs of that corner.
    noise
        The part of the bound that allows for rounding.
    blame
        For each axis, how much its width adds to the bound.
    """

    upper: Real
    estimate: Real
    corner: Real
    noise: Real
    blame: Real


def inverses(matrices: np.ndarray) -> np.ndarray:
    """Invert a stack of matrices, with NaN for the singular ones."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        singular = (np.linalg.slogdet(matrices)[0] == 0)[:, None, None]
        regular = np.where(singular, np.eye(matrices.shape[1]), matrices)
        return np.where(singular, np.nan, np.linalg.inv(regular))


def norms(matrices: Complex) -> Real:
    """Return the largest singular value of each matrix in a stack."""
    *stack, rows, columns = matrices.shape
    if min(rows, columns) <= 1:
        return _frobenius(matrices)
    tall = matrices if rows >= columns else matrices.swapaxes(-1, -2)
    finite = np.isfinite(size := _frobenius(matrices))
    tall = np.where(finite[..., None, None], tall, 0j).reshape(-1, *tall.shape[-2:])
    return np.where(finite, decomposed(np.ascontiguousarray(tall))[1][:, 0].reshape(stack), size)


def summed(factors: np.ndarray, terms: Real) -> np.ndarray:
    """Return ``sum_k factors[..., k] terms[k]``."""
    flat = factors.reshape(-1, len(terms)) @ terms.reshape(len(terms), -1)
    return flat.reshape(*factors.shape[:-1], *terms.shape[1:])


def gains(terms: Real, n: int, factors: Complex) -> Real:
    """Return the norm of T for each row of factors; 0 where F is singular."""
    G = summed(factors, terms)
    try:
        states = np.linalg.solve(G[:, :n, :n], G[:, :n, n:])
    except np.linalg.LinAlgError:
        states = inverses(G[:, :n, :n]) @ G[:, :n, n:]
    return np.nan_to_num(norms(G[:, n:, n:] - G[:, n:, :n] @ states), posinf=0.0)


@np.errstate(all="ignore")  # Whatever is not finite ends as a bound of inf.
def enclose(terms: Real, n: int, factors: Factors) -> Enclosure:
    """Bound T on each box; see the module's text. F is n x n."""
    X = _Change(terms, n, factors)
    loop = X.Z[:, :n, :n]
    resolvent = abs(inverses(np.eye(n) - loop))
    trial = resolvent.sum(axis=2, keepdims=True)
    regular = (loop @ trial < trial).all(axis=(1, 2))  # Collatz and Wielandt's test.
    if X.right.shape[2]:
        found = X.bound_gain(resolvent)
    else:
        by_box, by_axis = np.zeros(len(loop)), np.zeros(X.by_axis.shape[:2])
        found = Enclosure(by_box, by_box, by_axis, by_box, by_axis.copy())
    found.blame[~regular] = X.blame_for_loops(~regular)
    return found._replace(upper=np.where(regular & (found.upper >= 0), found.upper, np.inf))


class _Change:
    """The matrix X on some boxes: its `tangents` along each axis, and the bound `Z`."""

    def __init__(self, terms: Real, n: int, factors: Factors) -> None:
        self.terms, self.n, self.factors, self.sizes = terms, n, factors, abs(terms)
        f = factors.jet
        self.G = summed(f.value, terms)
        self.left, self.right = _reducers(self.G, n)
        tangents = summed(f.slopes.swapaxes(1, 2), terms)
        tangents[..., n:] = tangents @ self.right[:, None]
        self.tangents = self.left[:, None] @ tangents
        self.by_axis = abs(self.tangents)
        self.linear = self.by_axis.sum(axis=1)

        self.curved = f.slack + np.einsum("bkij->bk", abs(f.bends))
        self.rounding = 4 * EPS * np.sqrt(n + 1) * (abs(f.value) + f.reach)
        rest = summed(self.curved + self.rounding, self.sizes)
        rest[..., n:] = rest @ abs(self.right)
        self.Z = self.linear + abs(self.left) @ rest

    def bound_gain(self, resolvent: Real) -> Enclosure:
        """Bound the gain, given the inverse of ``I - Z11``."""
        n, f, Z, linear, right = self.n, self.factors.jet, self.Z, self.linear, self.right
        seen, (count, terms, axes) = self.left[:, n:], f.slopes.shape
        effects = np.tensordot(seen, self.terms, (2, 1)).swapaxes(1, 2) @ right[:, None]
        bends = f.bends.reshape(count, terms, -1).swapaxes(1, 2) @ effects.reshape(count, terms, -1)
        bends = bends.reshape(count, axes, axes, *effects.shape[2:])
        bends -= _products(self.tangents[:, :, n:, :n], self.tangents[:, :, :n, n:])
        T, slopes = self.G[:, n:] @ right, self.tangents[:, :, n:, n:]
        estimate, corner, excess = _highest_corner(T, slopes, bends)

        reached, reaching = resolvent @ Z[:, :n, n:], Z[:, n:, :n] @ resolvent
        remainder = abs(Z[:, n:, :n] @ reached - linear[:, n:, :n] @ linear[:, :n, n:])
        slack = f.slack[:, :, None, None] * abs(effects)
        # Pivoting can put errors where G has zeros, so the residual is charged as well.
        errors = summed(self.rounding, self.sizes) @ abs(right)
        errors[:, :n] += abs(self.G[:, :n] @ right)
        noise = _frobenius(abs(seen) @ errors)
        upper = estimate + excess.sum(axis=1) + _frobenius(remainder + slack.sum(axis=1)) + noise
        blame = self._blame(reaching.sum(axis=1), reached.sum(axis=2), slack.sum(axis=(2, 3)))
        return Enclosure(upper, estimate, corner, noise, blame / np.sqrt(T[0].size) + 2 * excess)

    def _blame(self, y: Real, x: Real, slack: Real) -> Real:
        """Differentiate the sum of the remainder's entries by the logarithm of each width.

        `y` and `x` are the sums of the rows of ``Z21 (I - Z11)^-1``, and of the columns of
        ``(I - Z11)^-1 Z12``. `slack` is what each factor adds to X22.
        """
        n, weights = self.n, np.zeros(self.Z.shape)
        weights[:, :n, :n] = y[:, :, None] * x[:, None]
        weights[:, :n, n:] = (y - self.linear[:, n:, :n].sum(axis=1))[:, :, None]
        weights[:, n:, :n] = (x - self.linear[:, :n, n:].sum(axis=2))[:, None]
        along_axes = np.einsum("baij,bij->ba", self.by_axis, weights)

        left, driven = abs(self.left), abs(self.right).sum(axis=2)
        inner = np.tensordot(np.einsum("bi,bij->bj", y, left[:, :n]), self.sizes, (1, 1))
        outer = np.tensordot(left[:, n:].sum(axis=1), self.sizes, (1, 1))
        paths = inner @ driven[:, :, None] + (inner + outer)[:, :, :n] @ x[:, :, None]
        by_term = self.curved * paths[:, :, 0] + slack
        return along_axes + 2 * np.einsum("bk,bka->ba", by_term, self.factors.shares)

    def blame_for_loops(self, boxes: NDArray[np.bool_]) -> Real:
        """Do the same for the spectral radius of Z11, on some of the boxes."""
        n = self.n
        # Powers tend to the product of the Perron vectors. Their trace does not depend on units.
        weights = np.eye(n) + self.Z[boxes, :n, :n].swapaxes(1, 2)
        for _ in range(_SQUARINGS):
            weights /= np.einsum("bii->b", weights)[:, None, None]
            weights = weights @ weights
        along_axes = np.einsum("baij,bij->ba", self.by_axis[boxes, :, :n, :n], weights)
        weights = abs(self.left[boxes, :n, :n]).swapaxes(1, 2) @ weights
        by_term = self.curved[boxes] * np.tensordot(weights, self.sizes[:, :n, :n], ((1, 2),) * 2)
        return along_axes + np.einsum("bk,bka->ba", by_term, self.factors.shares[boxes])


def _reducers(G: Complex, n: int) -> tuple[Complex, Complex]:
    """Return ``[R 0; -CR I]`` and ``[-RB; I]``, for R the inverse of F."""
    count, rows, columns = G.shape
    R = inverses(G[:, :n, :n])
    left = np.zeros((count, rows, rows), complex)
    left[:, :n, :n], left[:, n:, :n], left[:, n:, n:] = R, -G[:, n:, :n] @ R, np.eye(rows - n)
    right = np.zeros((count, columns, columns - n), complex)
    right[:, :n], right[:, n:] = -R @ G[:, :n, n:], np.eye(columns - n)
    return left, right


def _products(first: Complex, second: Complex) -> Complex:
    """Return ``first[:, a] @ second[:, b]`` for all pairs of axes a and b."""
    (count, axes, p, n), m = first.shape, second.shape[3]
    flat = first.reshape(count, axes * p, n) @ second.swapaxes(1, 2).reshape(count, n, axes * m)
    return flat.reshape(count, axes, p, axes, m).swapaxes(2, 3)


def _highest_corner(T: Complex, slopes: Complex, bends: Complex) -> tuple[Real, Real, Real]:
    """Return a quadratic's highest norm at a corner, that corner, and what each axis may add."""
    count, axes = slopes.shape[:2]
    excess = _frobenius(bends[:, range(axes), range(axes)]) / 2
    boxes, kept = np.arange(count)[:, None], np.tile(np.arange(axes), (count, 1))
    if axes > _CORNER_AXES:
        whole = _frobenius(slopes) + _frobenius(bends + bends.swapaxes(1, 2)).sum(axis=2)
        kept = np.argsort(-whole, axis=1)[:, :_CORNER_AXES]
        whole[boxes, kept] = excess[boxes, kept]
        excess, slopes = whole, slopes[boxes, kept]
        bends = bends[boxes[:, None], kept[:, :, None], kept[:, None]]
    signs, monomials = _corners(kept.shape[1])
    coefficients = [part.reshape(count, -1, T[0].size) for part in (T, slopes, bends)]
    values = monomials @ np.concatenate(coefficients, axis=1)
    heights = norms(values.reshape(count, len(signs), *T.shape[1:]))
    corner = np.zeros((count, axes))
    corner[boxes, kept] = signs[heights.argmax(axis=1)]
    return heights.max(axis=1), corner, excess


@cache
def _corners(axes: int) -> tuple[Real, Complex]:
    """Return the signs of the corners, and there 1, each t and each product of two."""
    signs = np.array(list(product((-1.0, 1.0), repeat=axes))).reshape(2**axes, axes)
    pairs = signs[:, :, None] * signs[:, None] - np.eye(axes) / 2
    return signs, np.hstack([np.ones((len(signs), 1)), signs, pairs.reshape(len(signs), -1)]) + 0j


def _frobenius(matrices: np.ndarray) -> Real:
    return np.sqrt(np.einsum("...ij,...ij->...", matrices, matrices.conj()).real)
