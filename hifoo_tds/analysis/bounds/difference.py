"""The difference part, which rules a system at high frequency, with the delays' phases set free.

An arbitrarily small change of the delays lets their phases ``w h_k`` take any values together at
some high frequency. The strong quantities are therefore maxima over a torus of phases.
"""

from fractions import Fraction
from itertools import combinations
from math import lcm
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Complex, Real
from ...model.reduction.elimination import regular_inverse
from ..forms.limits import check_phases
from ..forms.semi_explicit import SemiExplicitForm, spectral_radius
from .boxes import Family, bracket
from .climb import climb

_MAX_MULTIPLE = 2000  # Delays that need larger multiples of one step count as independent.
_MAX_AXES = 8  # A box has 2^axes corners.
_MOST_TICKS = 16  # Along each phase. The grid only has to find the hills, which are then climbed.
_GAIN_GRID, _RADIUS_GRID = 512, 256  # The most points; each of the second is an eigenproblem.
_OWN_PHASE = 1e-6  # The equations have whole coefficients, so a smaller residual is rounding.
_SAME_DELAY = 1e-15  # A few roundings, relatively.
_ZERO_PHASE = 1e-5  # A maximum is located only to about the square root of its value's accuracy.
_CHAIN_TOL = 1e-13  # On the logarithm of the radius.
_LONGEST_STEP = 10  # To the left, in units of 1 / max_delay: no factor grows by over exp(10).
_CONTRACTS = 0.9  # Below this, the geometric series gives a bound of modest size, and cheaply.
_ROUGH_TOL = 0.2  # The bound on the resolvent only decides where a sweep or a contour ends.


class Supremum(NamedTuple):
    """A maximum over the phases, its bounds, and each term's factor where it is reached."""

    value: float
    lower: float
    upper: float
    factors: Complex


class Chain(NamedTuple):
    """The real part that the rightmost chain of roots tends to; unless `exact`, a bound on it."""

    real_part: float
    exact: bool = True


def free_phases(pattern: np.ndarray, summands: Real | None = None) -> Real:
    """Return rates, one row for each phase that matters to terms with this nonzero `pattern`.

    Turning a row or a column of the system matrix by a phase changes no singular value and no
    spectral radius. Phases that such turns can absorb are fixed at zero. Each delayed term has a
    phase of its own, unless `summands` is given, whose rows each mark the terms that share one.
    """
    K = len(pattern)
    summands = np.eye(K)[1:] if summands is None else summands
    if not pattern[1:].any():
        return np.zeros((0, K))
    check_phases(int(pattern[1:].any(axis=(1, 2)).sum()), 0)
    # The normal equations for absorbing each term's phase, with one equation for each entry.
    links, by_rows, by_columns = pattern.sum(0), pattern.sum(2), pattern.sum(1)
    turns = np.block([[np.diag(links.sum(1)), -links], [-links.T, np.diag(links.sum(0))]])
    shared = np.hstack([by_rows, -by_columns])
    residual = np.diag(by_rows.sum(1)) - shared @ np.linalg.lstsq(turns, shared.T, rcond=1e-11)[0]
    residual, free = summands @ residual @ summands.T, []
    for k in range(len(summands)):
        if residual[k, k] > _OWN_PHASE:
            free.append(k)
            residual -= np.outer(residual[k], residual[k]) / residual[k, k]
    return summands[free]


def multiples(delays: Real) -> Real | None:
    """Return the delays as whole multiples of one step, or None if they are not commensurate."""
    ratios = [Fraction(h / (delays[-1] or 1.0)).limit_denominator(_MAX_MULTIPLE) for h in delays]
    last = lcm(*(ratio.denominator for ratio in ratios))
    whole = np.array([float(ratio * last) for ratio in ratios])
    fits = np.allclose(whole * delays[-1], delays * last, rtol=_SAME_DELAY, atol=0)
    return whole if fits and last <= _MAX_MULTIPLE else None


def phase_grid(axes: int, most: int) -> tuple[Real, float]:
    """Return up to about `most` points on half of the torus, which suffices, and their spacing."""
    count = min(_MOST_TICKS, 2 * int((2 * most) ** (1 / max(axes, 1)) / 2))
    if axes == 0:
        return np.zeros((1, 0)), np.pi
    if count < 4:
        return np.random.default_rng(0).uniform(-np.pi, np.pi, (most, axes)), np.pi / 2
    ticks = 2 * np.pi * np.arange(count) / count
    grid = np.meshgrid(ticks[: count // 2 + 1], *[ticks] * (axes - 1), indexing="ij")
    return np.stack(grid, -1).reshape(-1, axes), 2 * np.pi / count


def asymptotic_gain(part: SemiExplicitForm, tol: float, rates: Real | None = None) -> Supremum:
    """Maximise the gain of the difference `part` over the phases; by default all are free."""
    rates = free_phases(part.terms != 0) if rates is None else rates
    axes = len(rates)
    family = Family(part, rates if axes else np.zeros((1, len(part.delays))))
    if not axes:
        found = family.enclose(np.zeros(1, complex))
        value, noise = float(found.gain[0]), float(found.noise[0])
        return Supremum(
            value, max(0, value - noise), value + noise, np.ones_like(part.delays, complex)
        )

    fastest = rates.max()
    grid, spacing = phase_grid(axes, min(_GAIN_GRID, family.budget // 4))
    if fastest > 1:
        spacing = max(spacing / fastest, np.pi / family.budget)
        grid = np.arange(0, np.pi + spacing, spacing)[:, None]
    starts = grid[np.argsort(-family.gain(grid))[:4]]
    points, values = climb(family.gain, starts, np.full(len(starts), spacing / 2))
    point, value = points[values.argmax()], float(values.max())
    lower = max(0.0, value - float(family.enclose(1j * point).noise[0]))
    if axes > _MAX_AXES:
        return Supremum(value, lower, _crude_gain(part), np.exp(-1j * point @ rates))

    centre, radius = np.zeros((1, axes)), np.full((1, axes), np.pi)
    centre[0, 0] = radius[0, 0] = np.pi / 2
    budget = family.budget // 2 ** (axes // 2)  # A box costs more, the more corners it has.
    whole = bracket(family, centre, radius, lower, tol, budget)
    if whole.gains.max() > value:
        start = whole.points[[whole.gains.argmax()]]
        (point,), (value,) = climb(family.gain, start, np.array([spacing / 8]))
    upper = max(whole.upper, value)
    return Supremum(float(value), whole.lower, upper, np.exp(-1j * point @ rates))


def is_neutral(form: SemiExplicitForm) -> bool:
    """Whether an algebraic state feeds back on itself through a delay."""
    return form.n > form.nd and form.difference.characteristic.max_delay > 0


def difference_radius(form: SemiExplicitForm, r: float = 0.0) -> tuple[float, Complex]:
    """Maximise the spectral radius of the difference equation on the line ``Re s = r``.

    Also returns the factors of its loops' delays, turned to make the dominant eigenvalue positive.
    """
    if not is_neutral(form):
        return 0.0, np.zeros(0, complex)
    part = form.difference.characteristic
    sizes = np.exp(-r * part.delays[1:])
    check_phases(len(sizes), int(part.terms[1:].any(axis=(0, 2)).sum()))
    # A phase common to all terms does not change the radius, so the first stays at zero.
    rates = np.eye(len(sizes))[1:]

    def eigenvalues(phases: Real) -> Complex:
        return np.linalg.eigvals(
            np.tensordot(sizes * np.exp(1j * phases @ rates), part.terms[1:], 1)
        )

    def radii(phases: Real) -> Real:
        return abs(eigenvalues(phases)).max(axis=1)

    grid, spacing = phase_grid(len(rates), int(np.clip(2e7 / part.n**3, 16, _RADIUS_GRID)))
    if len(rates):
        starts = grid[np.argsort(-radii(grid))[:3]]
        points, values = climb(radii, starts, np.full(len(starts), spacing / 2))
        grid = points[[values.argmax()]]
    dominant = max(eigenvalues(grid)[0], key=abs)
    return abs(dominant), sizes * np.exp(1j * (grid[0] @ rates - np.angle(dominant)))


def strong_chain(form: SemiExplicitForm) -> tuple[float, Complex]:
    """Return how far right small changes of the delays can move the chains of roots.

    That is the r at which `difference_radius` is 1. The factors there are returned too.
    """
    part, delays = form.difference.characteristic, form.difference.dynamics.delays[1:]
    every = np.ones(len(delays), complex)
    radius, factors = difference_radius(form)
    if radius < 1e-100:
        return -np.inf, every
    # The logarithm of the radius is convex in r, and falls at a rate between the extreme delays.
    slopes = -part.delays[-1], -part.delays[1]
    r, excess, slope = 0.0, np.log(radius), slopes[0]
    for _ in range(60):
        if abs(excess) < _CHAIN_TOL:
            break
        # Far to the left, a long delay with a small coefficient suddenly takes over.
        step = max(-excess / slope, _LONGEST_STEP / slopes[0])
        radius, factors = difference_radius(form, r + step)
        slope = np.clip((np.log(radius) - excess) / step, slopes[0], slopes[1] / max(1, part.n))
        r, excess = r + step, np.log(radius)
    every[np.searchsorted(delays, part.delays[1:])] = factors
    return float(r), every


def nominal_chain(form: SemiExplicitForm) -> Chain:
    """Locate the rightmost chain of roots for the delays as given."""
    if not is_neutral(form):
        return Chain(-np.inf)
    part = form.difference.characteristic
    whole, n = multiples(part.delays), part.n
    if whole is None or whole[-1] * n > _MAX_MULTIPLE:
        # Unrelated delays reach every combination of phases, and all delays reach phase zero.
        r, factors = strong_chain(form)
        return Chain(r, abs(np.angle(factors)).max() < _ZERO_PHASE or not _are_related(part.delays))
    companion = np.eye(int(whole[-1]) * n, k=-n)
    for multiple, term in zip(whole[1:].astype(int), part.terms[1:], strict=True):
        companion[:n, (multiple - 1) * n : multiple * n] += term
    radius = spectral_radius(companion)
    return Chain(float(np.log(radius) * whole[-1] / part.max_delay) if radius else -np.inf)


def resolvent_bound(form: SemiExplicitForm, *, strong: bool = True) -> Real | float | None:
    """Bound the difference equation's inverse on the closed right half-plane: its entries or norm.

    With `strong` the bound holds for all phases, which proves that the radius is below 1. Without,
    it holds for the given delays, whose chains the caller knows to lie left of the axis.
    """
    part = form.difference.dynamics
    n, identity = part.n, np.eye(part.n)
    total = abs(part.terms[1:]).sum(0)
    radius = spectral_radius(total) if is_neutral(form) else 0.0
    crude = regular_inverse(identity - total) if radius < 1 else None
    crude = None if crude is None else abs(crude)
    # For one state the series is exact, so it serves until the radius is all but 1.
    if radius < _CONTRACTS or (n == 1 and radius < 0.9999):
        return crude
    contraction = float(np.linalg.norm(part.terms[1:], 2, axis=(1, 2)).sum())
    if contraction < _CONTRACTS:
        return 1 / (1 - contraction)
    whole = None if strong else multiples(part.delays)
    if whole is None and spectral_radius(part.terms[1:].sum(0)) >= 1:
        return None
    terms = np.zeros((len(part.delays), 2 * n, 2 * n))
    terms[:, :n, :n], terms[0, :n, n:], terms[0, n:, :n] = part.terms, identity, identity
    resolvent = SemiExplicitForm(terms, part.delays, n, 0)
    size = asymptotic_gain(resolvent, _ROUGH_TOL, None if whole is None else whole[None]).upper
    return float(size) if np.isfinite(size) else crude


def _are_related(delays: Real) -> bool:
    """Whether two delays are commensurate, or two sums of up to two of them are equal."""
    sums = np.sort(np.add.outer(delays, delays)[np.triu_indices(len(delays))])
    return bool((np.diff(sums) <= 1e-14 * sums[1:]).any()) or any(
        multiples(np.array(pair)) is not None for pair in combinations(delays[1:], 2)
    )


def _crude_gain(part: SemiExplicitForm) -> float:
    """Bound the gain for all phases by adding up absolute values."""
    n, size = part.n, abs(part.terms).sum(0)
    loop = abs(part.terms[1:, :n, :n]).sum(0)
    inverse = regular_inverse(np.eye(n) - loop)
    if inverse is None or spectral_radius(loop) >= 1:
        return np.inf
    return float(np.linalg.norm(size[n:, n:] + size[n:, :n] @ inverse @ size[:n, n:], 2))
