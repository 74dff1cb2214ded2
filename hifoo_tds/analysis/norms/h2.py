"""The H2 norm with exact delays, by quadrature of ``|T(jw)|_F^2 / pi`` over w >= 0.

The integrand falls only as 1 / w^2, and may oscillate for ever. Cutting it off with a smooth
window makes the oscillations cancel, and leaves an error ``a / W + b / W^3 + ...`` in the
window's position W, which Richardson extrapolation removes.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import Real
from ...model.errors import warn_of_doubt
from ...model.system import System
from ..bounds.boxes import Family
from ..bounds.difference import asymptotic_gain, resolvent_bound
from ..bounds.response import Sampler
from ..forms.limits import TINY
from ..forms.scales import tail
from ..forms.semi_explicit import SemiExplicitForm, normalized_form
from ..spectrum.stability import stability
from .hinf import check_signals

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
# From values at the nodes to the highest Legendre coefficients, which estimate the error.
_HIGHEST = np.linalg.inv(np.polynomial.legendre.legvander(_NODES, 23))[-3:].T
# Weights for the windows at W, 2 W and 4 W. They add up to 1, and cancel 1 / W and 1 / W^3.
_RICHARDSON = np.array([1.0, -10.0, 16.0]) / 7
_TOL = 1e-9
_NO_FEEDTHROUGH = 1e-12  # A limit this small beside the gain at lower frequencies is rounding.
_MOST_OCTAVES = 60
_RESOLVED_TURN = 16  # Radians of a delay's phase, over half a panel, that the nodes can follow.


class Quadrature(NamedTuple):
    """The norm, the rule that gave it, and whether the rule converged."""

    value: float
    nodes: Real
    weights: Real
    converged: bool


def h2norm(system: System) -> float:
    """Return the H2 norm: inf if the system is not stable or has a feedthrough."""
    check_signals(system)
    form = normalized_form(system)
    verdict = stability(form)
    if verdict.verdict == "undecided":
        warn_of_doubt(f"the system is {verdict}", stacklevel=3)
    if not verdict or has_feedthrough(form):
        return np.inf
    rule = integrate(form, _TOL)
    if not rule.converged:
        message = f"the H2 quadrature did not reach its tolerance of {_TOL:g} within its budget"
        warn_of_doubt(message, stacklevel=3)
    return rule.value


def has_feedthrough(form: SemiExplicitForm) -> bool:
    """Whether the gain at high frequency is more than a rounding error."""
    if not form.difference.terms[:, form.n - form.nd :].any():
        return False
    limit = asymptotic_gain(form.difference, 0.5).lower
    if not limit:
        return False
    start = tail(form).start
    gains = Family.along_s(form).gain(start * 0.1 ** np.arange(6))
    return bool(limit > _NO_FEEDTHROUGH * gains.max())


def integrate(form: SemiExplicitForm, tol: float, budget: int | None = None) -> Quadrature:
    """Integrate a strongly stable system without feedthrough, to the relative accuracy `tol`."""
    edge = tail(form, resolvent_bound(form)).start
    budget = budget or 10 * Family.along_s(form).budget
    # Two paths whose delays nearly agree look like one, up to a frequency that tells them apart.
    gaps = _path_gaps(form)
    least = 16 / gaps[gaps * edge > tol].min(initial=np.inf)
    edges, known, estimates = edge * np.append(0, 0.5 ** np.arange(6, -1, -1)), 0.0, []
    nodes = weights = values = np.zeros(0)
    sampler = Sampler(form)
    for octave in range(_MOST_OCTAVES):
        *more, budget = _panels(sampler, edges, tol, known, budget)
        nodes, weights, values = map(np.append, (nodes, weights, values), more)
        known, edges = float(weights @ values), edges[-1] * np.array([1.0, 2.0])
        if octave < 3:  # The lowest window is still to clear the start of the tail.
            continue
        rule = weights * (_RICHARDSON @ _window(nodes * np.array([[8], [4], [2]]) / edges[0]))
        estimates.append(rule @ values)
        steady = octave > 3 and abs(estimates[-1] - estimates[-2]) <= tol * estimates[-1]
        settled = bool(steady and edges[0] >= 8 * least and budget >= 0)
        if settled or budget < 0:
            break
    return Quadrature(float(np.sqrt(max(0, estimates[-1]) / np.pi)), nodes, rule / np.pi, settled)


def h2_gradient(form: SemiExplicitForm, rule: Quadrature, power: int = 0) -> Real:
    """Differentiate the `rule`'s norm by ``form.terms``, or with `power` 1 by their delays."""
    n, gradient = form.n, np.zeros_like(form.terms)
    for part in _batches(form, len(rule.nodes)):
        w = rule.nodes[part]
        factors, G = np.exp(-1j * w[:, None] * form.delays), form.matrix(1j * w)
        R = np.linalg.inv(G[:, :n, :n])
        X, Y = R @ G[:, :n, n:], G[:, n:, :n] @ R
        T = (G[:, n:, n:] - G[:, n:, :n] @ X).conj()
        left = np.concatenate([-Y.swapaxes(1, 2) @ T, T], axis=1)
        outer = np.concatenate([-left @ X.swapaxes(1, 2), left], axis=2)
        gradient += np.tensordot(factors.T * rule.weights[part] * (-1j * w) ** power, outer, 1).real
    return gradient / (rule.value or 1.0)


def _path_gaps(form: SemiExplicitForm) -> Real:
    """Return the differences between the delays of the paths that integrate only once."""
    nd = form.nd
    into, out = (
        form.delays[block.any(axis=(1, 2))]
        for block in (form.terms[:, : form.n, nd:], form.terms[:, nd:, : form.n])
    )
    return np.diff(np.unique(np.add.outer(into, out)))


def _panels(
    sampler: Sampler, edges: Real, tol: float, known: float, budget: int
) -> tuple[Real, Real, Real, int]:
    """Halve Gauss panels until each is clear of the roots and accurate beside the whole.

    Also returns what is left of the budget. If that is negative, some panels are not accurate.
    """
    form = sampler.form
    poles = Family.along_s(form.characteristic)
    centres, radii = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    done = []
    while len(centres):
        nodes, weights = centres[:, None] + radii[:, None] * _NODES, radii[:, None] * _WEIGHTS
        T = sampler(np.multiply(1j, nodes.ravel(), dtype=complex))[0]
        values = (abs(T) ** 2).sum(axis=(1, 2)).reshape(nodes.shape)
        parts = (weights * values).sum(axis=1)
        # A Gauss rule is exact to twice the degree, so its error is near the coefficients' square.
        highest = 10 * abs(values @ _HIGHEST).max(1) / (values.mean(1) + TINY)
        error = parts * np.minimum(1, highest) ** 2
        error = np.where(radii * form.max_delay > _RESOLVED_TURN, np.sqrt(error * parts), error)
        good = error <= 0.1 * tol * np.maximum(parts, (known + parts.sum()) / (4 * len(parts)))
        good &= poles.enclose(1j * centres, 0.5j * radii).doubt < np.inf
        budget -= nodes.size
        good |= (radii < 1e-14 * centres) | (budget < 0)
        done.append((nodes[good].ravel(), weights[good].ravel(), values[good].ravel()))
        known += parts[good].sum()
        centres, radii = centres[~good], radii[~good] / 2
        centres, radii = np.append(centres - radii, centres + radii), np.tile(radii, 2)
    nodes, weights, values = (np.concatenate(part) for part in zip(*done, strict=True))
    return nodes, weights, values, budget


def _batches(form: SemiExplicitForm, count: int) -> list[slice]:
    size = max(1, 2**20 // form.terms[0].size)
    return [slice(start, start + size) for start in range(0, count, size)]


def _window(x: Real) -> Real:
    """Fall from 1 at x = 1 to 0 at x = 2, with eight continuous derivatives."""
    from scipy.special import betainc  # Slow to import.

    return betainc(9, 9, np.clip(2 - x, 0, 1))
