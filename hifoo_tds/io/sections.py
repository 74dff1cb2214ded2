"""One channel of a digital controller as a cascade of second-order sections.

Poles and zeros are eigenvalues, since the roots of a polynomial that has many near ``z = 1`` are
lost in its coefficients. A delay needs care in two ways. If every path has it, it is a multiple
root, which rounding would scatter, so it is taken out first. If only some paths have it, it puts
hundreds of roots near the unit circle, and the order of the sections decides whether the signals
between them stay in range.
"""

from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from ..kernels.jit import Index, Real
from ..model.difference import Difference
from ..model.digital import Digital
from ..model.errors import InputError, warn_of_doubt

_Complex = NDArray[np.complex128]

_EPS = np.finfo(float).eps
_TOLERANCE = 1e-6  # The relative error of the sections above which the user is warned.
_SMALLEST_PIVOT = 1e-3  # Dividing by a D that is smaller than this, beside C, loses digits.
_NEGLIGIBLE_GAIN = 1e-2  # Below this share of the median gain, errors count as absolute.

# Frequencies times the sample time, at which an export is compared with the controller.
CHECKED_ANGLES = np.geomspace(1e-4, 3.1, 200)


def to_sos(digital: Digital, output: int | None, input: int | None) -> Real:
    """Return the rows ``b0 b1 b2 1 a1 a2``; see `Digital.to_sos`."""
    nu, ny = digital.D.shape
    i, j = _index("output", output, nu), _index("input", input, ny)
    whole = Difference.of(digital.A, digital.B, digital.C, digital.D)
    channel, delay = _channel(whole, i, j)
    wanted = channel.response(CHECKED_ANGLES)[:, 0, 0]
    if not wanted.any():
        return np.array([[0.0, 0, 0, 1, 0, 0]])

    matrix = _balanced(_matrix(channel))
    poles = _eigenvalues(matrix[:-1, :-1])
    numerators = _quadratics(*_zeros(matrix), delay)
    denominators = _quadratics(poles, np.ones(len(poles)), 0)
    sections, amplification = _ordered(_paired(numerators, denominators))

    wanted *= np.exp(-1j * delay * CHECKED_ANGLES)
    found = _responses(sections, CHECKED_ANGLES).prod(axis=0)
    gain = np.nanmedian((wanted / found).real)
    sections[0, :3] *= gain
    error = np.maximum(relative_error(gain * found, wanted), _EPS * amplification)
    if not error <= _TOLERANCE:
        warn_of_doubt(
            f"the sections may differ from the controller by a relative {error:.1g}. "
            "Use its matrices, or save_c",
            stacklevel=3,
        )
    return sections + 0.0  # No negative zeros.


def relative_error(found: _Complex, wanted: _Complex) -> float:
    """Compare responses along their first axis, without dwelling on the depth of a notch."""
    scale = abs(wanted) + _NEGLIGIBLE_GAIN * np.median(abs(wanted), axis=0)
    return float(np.max(abs(found - wanted) / np.maximum(scale, np.finfo(float).tiny)))


def _index(name: str, value: int | None, count: int) -> int:
    if value is None and count > 1:
        raise InputError(
            f"expected one {name}, since sections hold one transfer function, found {count}. "
            "Choose a channel, as in to_sos(output=0, input=0)"
        )
    if value is not None and not (isinstance(value, Integral) and 0 <= value < count):
        raise InputError(f"{name}: expected an integer from 0 to {count - 1}, found {value!r}")
    return int(value or 0)


def _channel(whole: Difference, output: int, input: int) -> tuple[Difference, int]:
    """Return the terms on paths from an input to an output, and the lag that all paths share."""
    n = whole.order
    start, end = n + input, n + whole.shape[1] + output
    heads = np.where(whole.targets < n, whole.targets, whole.targets + whole.shape[1])
    size = n + sum(whole.shape)
    since_start = _least_lags(whole.sources, heads, whole.lags, start, size)
    until_end = _least_lags(heads, whole.sources, whole.lags, end, size)
    on_path = np.isfinite(since_start + until_end)
    used = on_path[whole.sources] & on_path[heads]
    sources, heads, lags = whole.sources[used], heads[used], whole.lags[used]

    order = int(on_path[:n].sum())
    renumbered = np.append(np.cumsum(on_path[:n]) - 1, [order] * sum(whole.shape)).astype(int)
    plain = Difference(
        order, (1, 1), renumbered[heads], renumbered[sources], lags, whole.gains[used]
    )
    if not used.any():
        return plain, 0
    # Advancing each signal by the lag with which it first moves leaves no lag negative.
    advance = np.minimum(since_start, since_start[end]).astype(int)
    advanced = plain._replace(lags=lags + advance[sources] - advance[heads])
    # In a feedback loop, the lag moves to the way back, where it may need several registers.
    return (advanced, advance[end]) if advanced.depths.sum() <= plain.depths.sum() else (plain, 0)


def _least_lags(tails: Index, heads: Index, lags: Index, start: int, size: int) -> Real:
    """Return the least sum of lags on a path from `start` to each signal, by Bellman and Ford."""
    least = np.where(np.arange(size) == start, 0, np.inf)
    while (least[tails] + lags < least[heads]).any():
        np.minimum.at(least, heads, least[tails] + lags)
    return least


def _matrix(channel: Difference) -> Real:
    """Return ``[A B; C D]``, with one shift register for each signal that has a lag."""
    depths = channel.depths
    size = channel.order + depths.sum()
    signals = np.append(np.arange(channel.order), size)
    registers = channel.order + np.cumsum(depths) - depths
    matrix = np.zeros((size + 1, size + 1))
    for signal, first, depth in zip(signals, registers, depths, strict=True):
        chain = np.append(signal, first + np.arange(depth))
        matrix[chain[1:], chain[:-1]] = 1
    delayed = registers[channel.sources] + channel.lags - 1
    columns = np.where(channel.lags > 0, delayed, signals[channel.sources])
    np.add.at(matrix, (signals[channel.targets], columns), channel.gains)
    return matrix


def _balanced(matrix: Real) -> Real:
    """Scale the states and the gain of ``[A B; C D]``, which moves no pole and no zero."""
    from scipy.linalg import matrix_balance

    for edge in (matrix[-1], matrix[:, -1]):
        edge /= 2.0 ** np.frexp(abs(edge).max())[1]
    # Fast sampling makes A nearly the identity, which would pass as balanced.
    diagonal = np.diag(np.diag(matrix))
    return matrix_balance(matrix - diagonal, permute=False)[0] + diagonal


def _eigenvalues(A: Real) -> _Complex:
    """Solve each irreducible block alone, so that an integrator or a register stays exact."""
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(A != 0, connection="strong")
    blocks = (A[np.ix_(labels == label, labels == label)] for label in range(count))
    return np.concatenate([np.zeros(0, complex), *map(np.linalg.eigvals, blocks)])


def _zeros(matrix: Real) -> tuple[_Complex, Real]:
    """Return one zero ``alpha / beta`` for each state. An infinite one is a lag of one sample."""
    from scipy.linalg import eigvals, null_space

    A, B, C, D = matrix[:-1, :-1], matrix[:-1, -1], matrix[-1, :-1], matrix[-1, -1]
    if abs(D) > _SMALLEST_PIVOT * np.linalg.norm(C) * min(1, np.linalg.norm(B)):
        inverse = A - np.outer(B, C / D)
        inverse[abs(inverse) < 8 * _EPS * abs(A)] = 0  # Such as a predictor's loop, which cancels.
        return _eigenvalues(inverse), np.ones(len(A))
    # The QZ algorithm needs no division, but is ten times slower.
    silent = null_space(matrix[-1:])
    alpha, beta = eigvals(matrix[:-1] @ silent, silent[:-1], homogeneous_eigvals=True)
    return alpha, beta.real


def _quadratics(alpha: _Complex, beta: Real, delay: int) -> Real:
    """Group the factors ``beta - alpha / z``, and `delay` factors ``1 / z``, in real pairs."""
    sizes = np.maximum(abs(alpha), abs(beta))[alpha != 0]
    alpha, beta = alpha[alpha != 0] / sizes, beta[alpha != 0] / sizes
    a, b = alpha[alpha.imag > 0], beta[alpha.imag > 0]
    conjugates = np.column_stack([b**2, -2 * b * a.real, abs(a) ** 2])

    linear = np.column_stack([beta, -alpha.real])[alpha.imag == 0]
    padding = [[0.0, 1.0]] * delay + [[1.0, 0.0]] * ((len(linear) + delay) % 2)
    linear = np.vstack([linear, *padding])
    # Two close roots are sensitive to their quadratic's coefficients, so far ones go together.
    linear = linear[np.argsort(abs(linear.sum(axis=1)), kind="stable")]
    reals = [np.convolve(linear[k], linear[-1 - k]) for k in range(len(linear) // 2)]
    return np.vstack([conjugates, *reals])


def _paired(numerators: Real, denominators: Real) -> Real:
    """Give each pair of poles the pair of zeros that is most like it, so each section is flat."""
    from scipy.optimize import linear_sum_assignment

    count = max(len(numerators), len(denominators), 1)
    b, a = (
        np.vstack([side, *[[1.0, 0, 0]] * (count - len(side))])
        for side in (numerators, denominators)
    )
    a /= a[:, :1]
    angles = _grid(count)
    # The sum of the squares of log |b / a| is least where the sum of these products is greatest.
    likeness = _log_gains(_values(a, angles)) @ _log_gains(_values(b, angles)).T
    return np.hstack([b[linear_sum_assignment(likeness, maximize=True)[1]], a])


def _ordered(sections: Real) -> tuple[Real, float]:
    """Order the sections so that any first few have about their share of the whole gain in dB.

    Also return the most by which the later sections amplify the rounding of the earlier ones.
    """
    gains = _log_gains(_responses(sections, _grid(len(sections))))
    excess = gains - gains.mean(axis=0)
    products = excess @ excess.T
    growth, order = np.diag(products).copy(), []
    for _ in sections:  # Take the section that adds least to the square of the summed excess.
        order.append(best := int(growth.argmin()))
        growth += 2 * products[best]
        growth[best] = np.inf
    earlier = np.cumsum(gains[order], axis=0)
    peaks = earlier.max(axis=1) + (earlier[-1] - earlier).max(axis=1)
    return sections[order], float(np.exp(peaks.max() - earlier[-1].max()))


def _grid(sections: int) -> Real:
    """Return angles from 0 to pi, with several between neighbouring roots of a delay."""
    count = 4 * sections + 64
    return np.pi * (np.arange(count) + 0.5) / count


def _values(quadratics: Real, angles: Real) -> _Complex:
    return np.matmul(quadratics, np.exp(-1j * np.outer(range(3), angles)))


def _responses(sections: Real, angles: Real) -> _Complex:
    return _values(sections[:, :3], angles) / _values(sections[:, 3:], angles)


def _log_gains(values: _Complex) -> Real:
    return np.log(np.maximum(abs(values), _EPS))
