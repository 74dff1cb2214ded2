"""Bounds on a transfer matrix over boxes of frequency and uncertain numbers.

The system matrix is ``G = [F B; C D] = sum_k f_k terms[k]``, and ``T = D - C F^-1 B``. On a box,
each f_k is a `Jet`. As in `kernels.bounds.enclosure`, let ``X = left (G - G0) right``, where
`left` and `right` reduce G at the centre to ``diag(I, T0)``. With ``Pij = Xi1 X1j``, exactly,

    T = T0 + X22 - X21 (I + X11)^-1 X12 = T0 + X22 - P22 + P21 (I - P11)^-1 (X12 - P12)

Let ``|X| <= Z`` and ``|P| <= W`` entry by entry. F is regular on the box if the spectral radius of
W11 is below 1. In a loop of several channels much cancels in P, so W is far less than Z Z would be.

The terms of T up to second order are kept as they are. Only the rest is bounded through Z and W.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import Complex, Real
from ...model.connect.paths import Mask
from ..forms.limits import EPS
from .jets import Jet
from .quadratic import highest_corner
from .stacks import frobenius, inverses, summed

_NEAR_SINGULAR = 5.0  # F is, if its determinant is so many times as sensitive as an entry.
# Bounds by terms are tried if there are at most so many more terms than axes, and if some factor
# leaves its tangent by this share.
_MORE_TERMS, _FAR_TURN = 2, 0.02
_SQUARINGS = 3  # The eighth power of I + W11 shows which of its loops decide the spectral radius.


class Factors(NamedTuple):
    """The factors on some boxes, and for each the share of its slack that each axis causes.

    Each is also known to stay within its entry of `radii` from its value at the centre.
    """

    jet: Jet
    shares: Real
    radii: Real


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
    nearness
        The half-width along the first axis, over the distance to the nearest root.
    tilt, unexplained
        For each axis, the step along the first that follows that root, in half-widths, and the
        share of the axis's effect that is then left.
    """

    upper: Real
    estimate: Real
    corner: Real
    noise: Real
    blame: Real
    nearness: Real
    tilt: Real
    unexplained: Real


@np.errstate(all="ignore")  # Whatever is not finite ends as a bound of inf.
def enclose(terms: Real, n: int, factors: Factors) -> Enclosure:
    """Bound T on each box; see the module's text. F is n x n."""
    # An axis that moves no factor would cost as much as any other.
    jet = factors.jet
    parts = jet.slopes, factors.shares, jet.bends.any(axis=2), jet.bends.any(axis=3)
    used = np.append(True, np.concatenate(parts)[:, :, 1:].any(axis=(0, 1)))
    fewer = Factors(jet.along(used), factors.shares[:, :, used], factors.radii)
    found = _enclose(terms, n, fewer)
    restore = np.eye(len(used))[used]
    return Enclosure(*(np.nan_to_num(part) @ restore if part.ndim > 1 else part for part in found))


def _enclose(terms: Real, n: int, factors: Factors) -> Enclosure:
    X = _Change(terms, n, factors)
    loop = X.W[:, :n, :n]
    resolvent = abs(inverses(np.eye(n) - loop))
    trial = resolvent @ resolvent.sum(axis=2, keepdims=True)  # Twice, to take out the units.
    regular = (loop @ trial < trial).all(axis=(1, 2))  # Collatz and Wielandt's test.

    upper, estimate, noise = np.zeros((3, len(loop)))
    corner, blame = np.zeros((2, *X.by_axis.shape[:2]))
    weights = np.zeros(X.W.shape)  # How much each entry of W matters to the bound.
    if signals := terms[0, n:, n:].size:
        reached = resolvent @ (X.Z[:, :n, n:] + X.W[:, :n, n:])
        upper, estimate, corner, noise, blame = X.bound_gain(X.W[:, n:, :n] @ reached)
        weights += 1 / np.sqrt(signals)
        weights[:, :n] *= (X.W[:, n:, :n] @ resolvent).sum(axis=1)[:, :, None]
        weights[:, :, :n] *= reached.sum(axis=2)[:, None]
        weights[~regular] = blame[~regular] = 0.0
    weights[~regular, :n, :n] = _perron_weights(loop[~regular])
    upper = np.where(regular & (upper >= 0), upper, np.inf)
    return Enclosure(upper, estimate, corner, noise, blame + X.blame(weights), *X.ridge())


class _Change:
    """The matrices X and P on some boxes, with their bounds `Z` and `W`."""

    def __init__(self, terms: Real, n: int, factors: Factors) -> None:
        self.terms, self.n, self.factors, self.sizes = terms, n, factors, abs(terms)
        f = factors.jet
        self.G = summed(f.value, terms)
        self.left, self.right = _reducers(self.G, n)
        self.tangents = self._reduced(summed(f.slopes.swapaxes(1, 2), terms))
        self.by_axis = abs(self.tangents)
        linear = self.by_axis.sum(axis=1)

        self.rounding = 4 * EPS * np.sqrt(n + 1) * (abs(f.value) + f.reach)
        self.bent, self.by_bend = self._bend_sizes()
        rest = summed(f.slack + self.rounding, self.sizes)
        self.rest = self.by_bend.sum(axis=1) + abs(self.left) @ rest @ abs(self.right)
        self.Z = linear + self.rest

        # P is the products of the tangents, and what the rest of X adds to them.
        self.by_pair = _pair_sizes(self.tangents, n)
        self.by_pair[..., n:, n:] = 0.0  # That part stays in the quadratic.
        self.W = self.by_pair.sum(axis=1) + linear[:, :, :n] @ self.rest[:, :n]
        self.W += self.rest[:, :, :n] @ self.Z[:, :n]
        self._tighten_by_terms()

    def _reduced(self, changes: Complex) -> Complex:
        """Turn several changes of G on each box into those of X."""
        count, each, rows, columns = changes.shape
        changed = changes.reshape(count, each * rows, columns) @ self.right
        return self.left[:, None] @ changed.reshape(changes.shape)

    def _bend_sizes(self) -> tuple[Mask, Real]:
        """Return which pairs of axes bend a factor, and the moduli of what each adds to X.

        The terms are added before the moduli are taken, as under high gain they nearly cancel.
        """
        bends = self.factors.jet.bends
        first, second = np.triu_indices(bends.shape[2])
        pairs = bends[:, :, first, second] + (first != second) * bends[:, :, second, first]
        bent = np.asarray(pairs.any(axis=(0, 1)))
        return bent, np.abs(self._reduced(summed(pairs[:, :, bent].swapaxes(1, 2), self.terms)))

    def _tighten_by_terms(self) -> None:
        """Bound X and P again, with each factor in a disc. That is better where delays turn far."""
        f, n = self.factors.jet, self.n
        moving = f.reach.any(axis=0)
        if moving.sum() > f.slopes.shape[2] + _MORE_TERMS:
            return
        off_tangent = f.slack + np.einsum("bkij->bk", abs(f.bends))
        if not (off_tangent > _FAR_TURN * abs(f.value)).any():
            return
        radii = (np.fmin(f.reach, self.factors.radii) + self.rounding)[:, moving]
        by_term = self._reduced(radii[:, :, None, None] * self.terms[moving])
        by_pair = _pair_sizes(by_term, n)
        # The quadratic keeps the products of the factors' tangents.
        curved, (first, second) = off_tangent[:, moving] / radii, np.triu_indices(moving.sum())
        linear = abs(f.slopes[:, moving]).sum(axis=2) / radii
        left_out = linear[:, first] * curved[:, second] + curved[:, first]
        by_pair[..., n:, n:] *= left_out[:, :, None, None]
        self.Z = np.fmin(self.Z, abs(by_term).sum(axis=1))
        self.W = np.fmin(self.W, by_pair.sum(axis=1))

    def bound_gain(self, cubic: Real) -> tuple[Real, Real, Real, Real, Real]:
        """Return an `Enclosure`'s first fields, given a bound on the formula's last term.

        The blame is only that for X22.
        """
        n, f, right = self.n, self.factors.jet, self.right[:, :, self.n :]
        seen, (count, terms, axes) = self.left[:, n:], f.slopes.shape
        # The terms are real, and a real product takes half the work.
        driven = self.terms.reshape(-1, right.shape[1]) @ right.view(float)
        effects = seen[:, None] @ driven.view(complex).reshape(count, terms, -1, right.shape[2])
        bends = f.bends.reshape(count, terms, -1).swapaxes(1, 2) @ effects.reshape(count, terms, -1)
        bends = bends.reshape(count, axes, axes, *effects.shape[2:])
        bends -= _products(self.tangents[:, :, n:, :n], self.tangents[:, :, :n, n:])
        T, slopes = self.G[:, n:] @ right, self.tangents[:, :, n:, n:]
        estimate, corner, excess = highest_corner(T, slopes, bends)

        slack = f.slack[:, :, None, None] * abs(effects)
        remainder = frobenius(cubic + self.W[:, n:, n:] + slack.sum(axis=1))
        # Pivoting can put errors where G has zeros, so the residual is charged as well.
        errors = summed(self.rounding, self.sizes) @ abs(right)
        errors[:, :n] += abs(self.G[:, :n] @ right)
        noise = frobenius(abs(seen) @ errors)
        upper = estimate + excess.sum(axis=1) + remainder + noise
        blame = 2 * excess + 3 * np.einsum("bk,bka->ba", frobenius(slack), self.factors.shares)
        return upper, estimate, corner, noise, blame

    def ridge(self) -> tuple[Real, Real, Real]:
        """Return the last fields of an `Enclosure`.

        Near a root, each tangent of X11 has one large eigenvalue: how far that axis moves the root,
        over its distance. Traces of products give those eigenvalues.
        """
        tangents = self.tangents[:, :, : self.n, : self.n]
        mixed = np.einsum("baij,bji->ba", tangents, tangents[:, 0])
        squares = np.einsum("baij,baji->ba", tangents, tangents)
        tilt = -(mixed / mixed[:, :1]).real
        left = squares + 2 * tilt * mixed + tilt**2 * mixed[:, :1]
        return np.sqrt(abs(mixed[:, 0])), tilt, np.sqrt(abs(left / squares))

    def blame(self, weights: Real) -> Real:
        """Differentiate a weighted sum of W and Z12 by the logarithm of each axis's width."""
        n, (first, second) = self.n, np.triu_indices(self.by_axis.shape[1])

        def through(other: Real) -> Real:
            """Return the weights of a matrix that is multiplied by `other` on either side."""
            own = np.zeros(weights.shape)
            own[:, :, :n] = weights @ other[:, :n].swapaxes(1, 2)
            own[:, :n] += other[:, :, :n].swapaxes(1, 2) @ weights
            own[:, :n, n:] += weights[:, :n, n:]
            return own

        unit, of_rest = np.eye(self.by_axis.shape[1]), through(self.Z)
        pairs = unit[first] + unit[second]
        blame = np.einsum("bpij,bij->bp", self.by_pair, weights) @ pairs
        blame += np.einsum("bpij,bij->bp", self.by_bend, of_rest) @ pairs[self.bent]
        blame += np.einsum("baij,bij->ba", self.by_axis, through(self.rest))
        left, right = abs(self.left).swapaxes(1, 2), abs(self.right).swapaxes(1, 2)
        of_terms = np.tensordot(left @ of_rest @ right, self.sizes, ((1, 2), (1, 2)))
        by_term = self.factors.jet.slack * of_terms
        return blame + 2 * np.einsum("bk,bka->ba", by_term, self.factors.shares)


def _pair_sizes(parts: Complex, n: int) -> Real:
    """Return the moduli of what each pair of parts of X adds to P."""
    pairs = list(zip(*np.triu_indices(parts.shape[1]), strict=True))
    sizes = np.empty((len(parts), len(pairs), *parts.shape[2:]))
    for place, (a, b) in enumerate(pairs):
        both = parts[:, a, :, :n] @ parts[:, b, :n]
        if a != b:
            both += parts[:, b, :, :n] @ parts[:, a, :n]
        np.abs(both, out=sizes[:, place])
    return sizes


def _perron_weights(matrices: Real) -> Real:
    """Estimate how the spectral radius of each nonnegative matrix changes with its entries."""
    # Powers tend to the product of the Perron vectors. Their trace does not depend on units.
    weights = np.eye(matrices.shape[1]) + matrices.swapaxes(1, 2)
    for _ in range(_SQUARINGS):
        weights /= np.einsum("bii->b", weights)[:, None, None]
        weights = weights @ weights
    return weights


def _reducers(G: Complex, n: int) -> tuple[Complex, Complex]:
    """Return ``[S^-1 R, 0; -C R, I]`` and ``[S, -R B; 0, I]``, for R the inverse of F.

    S is the identity, unless F is near to singular. Then all columns of R point nearly one way, and
    S makes that a coordinate. Only one row of X is large then, which bounds on entries can see.
    """
    count, rows, columns = G.shape
    R = inverses(G[:, :n, :n])
    left, right = (np.tile(np.eye(size, dtype=complex), (count, 1, 1)) for size in (rows, columns))
    left[:, :n, :n], left[:, n:, :n], right[:, :n, n:] = R, -G[:, n:, :n] @ R, -R @ G[:, :n, n:]

    shares = abs(R * G[:, :n, :n].swapaxes(1, 2)).reshape(count, n * n)  # The relative gain array.
    if (near := np.flatnonzero(shares.max(axis=1, initial=0.0) > _NEAR_SINGULAR)).size:
        row, column = np.divmod(shares[near].argmax(axis=1), n)
        direction = R[near, :, column] / R[near, row, column][:, None] - np.eye(n)[row]
        left[near, :n, :n] -= direction[:, :, None] * R[near, row][:, None]
        right[near, :n, row] += direction
    return left, right


def _products(first: Complex, second: Complex) -> Complex:
    """Return ``first[:, a] @ second[:, b]`` for all pairs of axes a and b."""
    (count, axes, p, n), m = first.shape, second.shape[3]
    flat = first.reshape(count, axes * p, n) @ second.swapaxes(1, 2).reshape(count, n, axes * m)
    return flat.reshape(count, axes, p, axes, m).swapaxes(2, 3)
