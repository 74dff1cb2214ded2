"""Bounds on a transfer function, and on the phase of its determinant, over whole boxes.

The system matrix is ``G = [F B; C D] = sum_k terms[k] exp(-z . rates[:, k]) - z[0] E``, with
``E = diag(I, 0)``, and ``T = D - C F^-1 B``. With the delays as rates and z = s this is the
system; with z = j theta it is the difference part on its torus of phases.

On the box ``z = point + t * step``, ``|t_j| <= 1``, let ``X = left (G(z) - G(point)) right``,
where `left` and `right` reduce G(point) to ``diag(I, T0)``. Then, exactly,

    T = T0 + X22 - X21 (I + X11)^-1 X12        det F = det F0 det(I + X11)

X is a tangent plus a remainder. The norm is convex along the tangent of X22, so the corners bound
it. Everything else is bounded entry by entry, ``|X| <= Z``, which no scaling of the states can
change. Gaussian elimination on ``I - Z`` then shows that F is regular and bounds both formulas.

G may have a further part, which the caller has expanded on each box. A large system comes as a
small one in that way, with its modes summed up in that part.
"""

import cmath
import math

import numpy as np

from ..jit import Complex, Real, inner, kernel
from ..linalg.dense import largest_singular_value, modulus, solve

# The rows of the result of `enclose`.
GAIN, UPPER, NOISE, PHASE, DOUBT, SPREAD, DET_NOISE, SLOPE_REAL, SLOPE_IMAG = range(9)

# What `enclose` is told of the further part of G: its VALUE at the centre, to within ERROR, and the
# coefficients of t[0], t[0]^2 and so on, from TANGENT onwards. At most REMAINDER is left out. For
# a zero step, TANGENT is the derivative.
VALUE, ERROR, REMAINDER, TANGENT = range(4)

# With a larger DET_NOISE, F is too near singular to trust a first-order estimate of rounding.
MAX_DET_NOISE = 0.1

_EPS = 2.0**-52
_LAPACK_FROM = 24  # Smaller matrices do not repay the cost of calling LAPACK and BLAS.
_SPARSE_ROW = 4  # With fewer entries in a row, on average, loops that skip zeros are used.
_MAX_PIVOT_SHIFT = 0.999  # A pivot that may lie 1 away from 1 may be zero.


@kernel
def enclose(
    terms: Real, rates: Real, n: int, nd: int, points: Complex, steps: Complex, further: Complex
) -> Real:
    """Evaluate and bound T on each box; see the module's text. F is n x n, and I in E is nd x nd.

    `further` holds those matrices for each box, or none if there is no further part.
    The result has a column for each box, and these rows:

    GAIN, NOISE : the norm of T at the centre, and the allowance for its rounding error.
    UPPER : a bound on the norm over the box; inf if F may be singular there.
    PHASE, SLOPE_*, DOUBT : arg det F is within DOUBT of ``PHASE + t[0] SLOPE_IMAG``. For a zero
        step, the slope is instead the derivative of log det F by z[0].
    SPREAD : roughly the spectral radius of Z11, which must be below 1.
    DET_NOISE : the allowance for the relative rounding error of det F.
    """
    count, axes = points.shape
    K, rows, columns = terms.shape
    out = np.zeros((9, count))
    G, X = np.zeros((rows, columns), np.complex128), np.zeros((rows, columns), np.complex128)
    left, right = np.zeros((rows, rows), np.complex128), np.zeros((n, columns - n), np.complex128)
    T = np.zeros((rows - n, columns - n), np.complex128)
    corner = np.zeros((rows - n, columns - n), np.complex128)
    tangents = np.zeros((axes, rows, columns), np.complex128)
    Z, size = np.zeros((rows, columns)), np.zeros((rows, columns))
    side = min(rows, columns) - n + 1
    work, pair = np.zeros((side, side), np.complex128), np.zeros((n, 2 * n), np.complex128)
    factors = K + 1 + max(0, further.shape[1] - TANGENT)
    values, slack = np.zeros(K + 1, np.complex128), np.zeros(factors)
    slopes = np.zeros((axes, factors), np.complex128)
    for k in range(K + 1, factors):  # The powers of t[0].
        slopes[0, k], slack[k] = (1.0, 0.0) if k == K + 1 else (0.0, 1.0)

    # E joins the terms as the last one, so that one loop serves all.
    basis = np.zeros((K + 1, rows, columns))
    for k in range(K):
        for i in range(rows):
            for j in range(columns):
                basis[k, i, j] = terms[k, i, j]
    for i in range(nd):
        basis[K, i, i] = 1.0

    for b in range(count):
        is_point, part = True, further[b]
        for a in range(axes):
            is_point = is_point and steps[b, a] == 0.0
        # A factor that turns by over a radian is better taken as 0 plus a disc. The gain needs
        # the true factors, so such a box takes two passes.
        determinant, noise = 0.0j, 0.0
        for stage in range(2):
            wide = _expand(rates, points[b], steps[b], stage == 1, values, slopes, slack)
            determinant = _reduce(basis, values, part, n, G, size, pair, left, right, T)
            noise, out[DET_NOISE, b] = _rounding(G, size, n, left, right)
            if stage == 0:
                regular = determinant != 0.0
                out[GAIN, b] = largest_singular_value(T, work) if regular else np.inf
                out[NOISE, b] = noise
            if not wide:
                break
        out[UPPER, b] = out[DOUBT, b] = out[SPREAD, b] = np.inf
        if determinant == 0.0:
            out[DET_NOISE, b] = np.inf
            continue
        out[PHASE, b] = math.atan2(determinant.imag, determinant.real)

        slope = 0.0j
        for k in range(K + 1):
            weight = slopes[0, k]
            if is_point:
                weight = -rates[0, k] * values[k] if k < K else -1.0 + 0.0j
            if weight != 0.0:
                for i in range(n):
                    for j in range(n):
                        slope += weight * (left[i, j] * basis[k, j, i])
        for i in range(n if len(part) else 0):
            for j in range(n):
                slope += left[i, j] * part[TANGENT, j, i]
        out[SLOPE_REAL, b], out[SLOPE_IMAG, b] = slope.real, slope.imag
        if is_point:
            continue

        _majorize(basis, part, slopes, slack, n, left, right, G, X, tangents, Z)
        if len(part):
            _add_remainder(part, n, left, right, Z)
        out[SPREAD, b], doubt = _eliminate(Z, tangents, n)
        if doubt < np.inf and out[DET_NOISE, b] < MAX_DET_NOISE:
            out[DOUBT, b] = doubt + out[DET_NOISE, b]
            out[UPPER, b] = noise + _largest_corner(T, tangents, Z, n, corner, work)
    return out


@inner
def _expand(
    rates: Real,
    point: Complex,
    step: Complex,
    use_discs: bool,
    values: Complex,
    slopes: Complex,
    slack: Real,
) -> bool:
    """Write each factor as ``value + t . slope`` plus at most `slack`. Say if any turns far."""
    axes, K = rates.shape
    wide = False
    for k in range(K):
        exponent, turn, growth = 0.0j, 0.0, 0.0
        for a in range(axes):
            exponent -= point[a] * rates[a, k]
            turn += modulus(step[a]) * abs(rates[a, k])
            growth += abs(step[a].real * rates[a, k])
        largest = math.exp(exponent.real + growth)
        wide = wide or turn > 1.0
        if use_discs and turn > 1.0:
            values[k], slack[k] = 0.0j, largest
        else:
            values[k] = cmath.rect(math.exp(exponent.real), exponent.imag)
            slack[k] = largest * (0.5 * turn * turn + _EPS * modulus(exponent))
        for a in range(axes):
            slopes[a, k] = -rates[a, k] * step[a] * values[k]
    values[K], slopes[0, K] = -point[0], -step[0]
    return wide


@inner
def _reduce(
    basis: Real,
    values: Complex,
    part: Complex,
    n: int,
    G: Complex,
    size: Real,
    pair: Complex,
    left: Complex,
    right: Complex,
    T: Complex,
) -> complex:
    """Sum G, then set ``left = [R 0; -CR I]``, ``right = -RB`` and T, for R the inverse of F."""
    K, rows, columns = basis.shape
    per_unit = 1.0 / _rounding_unit(n)
    for i in range(rows):
        for j in range(columns):
            G[i, j], size[i, j] = 0.0j, 0.0
            if len(part):
                G[i, j] = part[VALUE, i, j]
                size[i, j] = modulus(G[i, j]) + per_unit * part[ERROR, i, j].real
    for k in range(K):
        value, magnitude = values[k], modulus(values[k])
        for i in range(rows):
            for j in range(columns):
                G[i, j] += complex(value.real * basis[k, i, j], value.imag * basis[k, i, j])
                size[i, j] += magnitude * abs(basis[k, i, j])
    determinant = _invert(G, n, pair, left)
    for i in range(n):
        for j in range(columns - n):
            total = 0.0j
            for r in range(n):
                total -= left[i, r] * G[r, n + j]
            right[i, j] = total
    for i in range(n, rows):
        left[i, i] = 1.0
        for j in range(n):
            total = 0.0j
            for r in range(n):
                total -= G[i, r] * left[r, j]
            left[i, j] = total
        for j in range(n, columns):
            total = G[i, j]
            for r in range(n):
                total += G[i, r] * right[r, j - n]
            T[i - n, j - n] = total
    return determinant


@inner
def _invert(G: Complex, n: int, pair: Complex, inverse: Complex) -> complex:
    """Invert the leading n x n block, and return the direction of its determinant."""
    nonzeros = 0
    for i in range(n):
        for j in range(n):
            pair[i, j], pair[i, n + j] = G[i, j], 1.0 if i == j else 0.0
            if not modulus(G[i, j]) < np.inf:
                return 0.0j
            nonzeros += G[i, j] != 0.0
    if n < _LAPACK_FROM or nonzeros < _SPARSE_ROW * n:
        determinant = solve(pair, n, 2 * n)
        for i in range(n):
            for j in range(n):
                inverse[i, j] = pair[i, n + j]
        return determinant
    F = np.zeros((n, n), np.complex128)
    for i in range(n):
        for j in range(n):
            F[i, j] = G[i, j]
    determinant, logarithm = np.linalg.slogdet(F)
    if not abs(logarithm) < np.inf:
        return 0.0j
    R = np.linalg.inv(F)
    for i in range(n):
        for j in range(n):
            inverse[i, j] = R[i, j]
    return determinant


@inner
def _rounding_unit(n: int) -> float:
    return 4.0 * _EPS * math.sqrt(n + 1.0)


@inner
def _rounding(G: Complex, size: Real, n: int, left: Complex, right: Complex) -> tuple[float, float]:
    """The first-order effect on T and on log det F of a few roundings in every entry of G.

    Pivoting can put errors where G has zeros, so the residual of `right` is charged as well.
    """
    unit = _rounding_unit(n)
    rows, columns = size.shape
    condition = squares = 0.0
    for i in range(n):
        for j in range(n):
            condition += modulus(left[i, j]) * size[j, i]
    for i in range(rows):
        # The norm of |left| size |right| is at most the sum of its rank-one parts' norms.
        seen = 0.0
        for r in range(n, rows):
            seen += left[r, i].real ** 2 + left[r, i].imag ** 2
        driven = 0.0
        for c in range(n, columns):
            total, residual = size[i, c], G[i, c]
            for j in range(n):
                if size[i, j] != 0.0:
                    total += size[i, j] * modulus(right[j, c - n])
                    residual += G[i, j] * right[j, c - n]
            if i < n:
                total += (abs(residual.real) + abs(residual.imag)) / unit
            driven += total * total
        squares += math.sqrt(seen) * math.sqrt(driven)
    return unit * squares, unit * condition


@inner
def _majorize(
    basis: Real,
    part: Complex,
    slopes: Complex,
    slack: Real,
    n: int,
    left: Complex,
    right: Complex,
    U: Complex,
    X: Complex,
    tangents: Complex,
    Z: Real,
) -> None:
    """Set the tangents of X, and Z >= |X|, leaving the tangent of X22 out of Z."""
    K, rows, columns = basis.shape
    axes = tangents.shape[0]
    for i in range(rows):
        for j in range(columns):
            Z[i, j] = 0.0
            for a in range(axes):
                tangents[a, i, j] = 0.0j
    for k in range(len(slack)):
        if slack[k] == 0.0 and slopes[0, k] == 0.0:
            continue
        nonzeros = 0
        for i in range(rows):
            for j in range(columns):
                U[i, j] = complex(basis[k, i, j], 0.0) if k < K else part[TANGENT + k - K, i, j]
                X[i, j] = 0.0j
            for r in range(n):
                if U[i, r] != 0.0:
                    nonzeros += 1
                    for j in range(n, columns):
                        U[i, j] += U[i, r] * right[r, j - n]
        if n >= _LAPACK_FROM and nonzeros > _SPARSE_ROW * n:
            np.dot(left, U, X)
        else:
            for r in range(rows):
                for j in range(columns):
                    entry = U[r, j]
                    if entry != 0.0:
                        for i in range(rows):
                            X[i, j] += left[i, r] * entry
        for i in range(rows):
            for j in range(columns):
                Z[i, j] += slack[k] * modulus(X[i, j])
        for a in range(axes):
            slope = slopes[a, k]
            for i in range(rows):
                for j in range(columns):
                    tangents[a, i, j] += slope * X[i, j]
    for a in range(axes):
        for i in range(rows):
            for j in range(columns if i < n else n):
                Z[i, j] += modulus(tangents[a, i, j])


@inner
def _add_remainder(part: Complex, n: int, left: Complex, right: Complex, Z: Real) -> None:
    """Add to Z what the remainder of the further part can add to ``|X|``."""
    rows, columns = Z.shape
    for r in range(rows):
        for j in range(columns):
            entry = part[REMAINDER, r, j].real
            for c in range(n if j >= n else 0):
                entry += part[REMAINDER, r, c].real * modulus(right[c, j - n])
            for i in range(rows if entry != 0.0 else 0):
                Z[i, j] += modulus(left[i, r]) * entry


@inner
def _eliminate(Z: Real, tangents: Complex, n: int) -> tuple[float, float]:
    """Replace Z22 by ``Z22 + Z21 (I - Z11)^-1 Z12``. Return the spread and the phase's doubt."""
    rows, columns = Z.shape
    squares = doubt = 0.0
    for i in range(n):
        for j in range(n):
            squares += Z[i, j] * Z[j, i]
    for k in range(n):
        z = Z[k, k]  # The k-th pivot of I + X11 lies within z of 1.
        if not z < _MAX_PIVOT_SHIFT:
            return math.sqrt(squares), np.inf
        tangent = tangents[0, k, k]
        doubt += min(math.asin(z) + abs(tangent.imag), -math.log1p(-z) - modulus(tangent))
        for i in range(k + 1, rows):
            factor = Z[i, k] / (1.0 - z)
            if factor != 0.0:
                for j in range(k + 1, columns):
                    Z[i, j] += factor * Z[k, j]
    return math.sqrt(squares), doubt


@inner
def _largest_corner(
    T: Complex, tangents: Complex, Z: Real, n: int, corner: Complex, work: Complex
) -> float:
    axes, (p, m) = tangents.shape[0], T.shape
    largest = 0.0
    for signs in range(1 << axes):
        for i in range(p):
            for j in range(m):
                corner[i, j] = T[i, j]
                for a in range(axes):
                    corner[i, j] += (1.0 - 2.0 * (signs >> a & 1)) * tangents[a, n + i, n + j]
        largest = max(largest, largest_singular_value(corner, work))
    for i in range(p):
        for j in range(m):
            corner[i, j] = Z[n + i, n + j]
    return largest + largest_singular_value(corner, work)
