"""The interval of one delay, round its present value, over which a system stays stable.

Write that delay's matrix as ``U V`` and let ``T(s) = -V (sE - A(s))^-1 U exp(-sh)``. With the delay
``h + tau`` there is a root at jw exactly when T(jw) has the eigenvalue ``1 / (1 - exp(-jw tau))``,
which lies on the line ``Re = 1/2``. So all critical delays follow from the crossings of that line.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...model.blocks import real_array
from ...model.errors import InputError, warn_of_doubt
from ...model.sharing import is_shared
from ...model.system import System
from ..forms.limits import check_states
from ..forms.scales import frequency_range
from ..forms.semi_explicit import SemiExplicitForm, normalized_form, semi_explicit
from ..sparse.prepared import PreparedSystem
from ..spectrum.stability import stability
from .crossings import CrossingFinder, crossovers, tail

_SAME_DELAY = 1e-9  # So that a delay which the user has typed or computed is recognised.
_APART = 1e-6  # A relative change that sets a delay apart, and hardly alters the system.
_RANK_TOL = 1e-14  # Relatively smaller singular values are rounding errors.
_UNBOUNDED_REACH = 100  # With no bound on the crossings, search to this times the fastest rate.


class DelayRange(NamedTuple):
    """The system is stable for every delay strictly between `lower` and `upper`.

    Attributes
    ----------
    lower, upper : float
        At each a root is on the imaginary axis, except at 0 and inf.
    """

    lower: float
    upper: float


def stable_range(prepared: PreparedSystem, delay: float | None) -> DelayRange:
    """Return the stable interval of `delay`, which moves wherever it occurs in the system."""
    system = prepared.small
    h = _chosen(system, delay)
    check_states("system", system.nstates, "for a delay range")
    if not (verdict := stability(system)):
        raise InputError(
            f"system: expected one that is stable at its present delays, found it "
            f"{verdict.verdict}; start from a delay at which it is stable"
        )
    if is_shared(prepared.full, h):
        warn_of_doubt(
            f"the delay {h:g} is shared by parts that were built apart, such as a process and its "
            "model, and this range moves it in all of them together. To vary it in one part alone, "
            f"build that part with a slightly different delay, such as {h * (1 + _APART):.9g}, and "
            "pass that as delay",
            stacklevel=3,
        )
    if not set(semi_explicit(system).delays) <= {0.0, *system.delays}:
        raise InputError(
            "system: expected one of index 1, found one whose reduction to that index adds its "
            "delays together, so that none can vary alone; write it without slack variables"
        )
    lower, upper = 0.0, np.inf
    for form in _delay_loops(normalized_form(system), h):
        high = _highest_crossing(form, _bendixson(semi_explicit(system)))
        unchecked = np.inf
        if np.isinf(high):
            unchecked = high = _UNBOUNDED_REACH * frequency_range(form)[1]
        found, left = CrossingFinder(form).find(0.0, high, 1.0, 0.5, lambda cells: cells.w >= 0)
        for T, w in zip(*crossovers(found), strict=True):
            if w:
                turn = np.angle(T / (T - 1)) % (2 * np.pi)
                lower, upper = max(lower, h + (turn - 2 * np.pi) / w), min(upper, h + turn / w)
        if np.isfinite(unchecked := (left.w - left.d).min(initial=unchecked)):
            warn_of_doubt(
                f"the stable range may be narrower: crossings above frequency {unchecked:.4g} "
                "could not be ruled out",
                stacklevel=3,
            )
    return DelayRange(float(lower), float(upper))


def _bendixson(form: SemiExplicitForm) -> float:
    """Bound the frequency of a root on the axis, in a way that fast real poles do not inflate."""
    A = form.terms[:, : form.n, : form.n]
    if form.nd < form.n:
        return np.inf
    return 1.01 * sum(float(np.linalg.norm(M, 2)) for M in [(A[0] - A[0].T) / 2, *A[1:]])


def _highest_crossing(form: SemiExplicitForm, known: float) -> float:
    """Improve a `known` frequency above which no root is on the axis, whatever the delays."""
    if np.isinf(tail(form, np.inf)[1]).any():
        return known
    w = frequency_range(form)[0]
    while w < known and np.isinf(tail(form, w)[1]).any():
        w *= 2
    return min(w, known)


def _chosen(system: System, delay: float | None) -> float:
    """Return the delay that is meant. It may be left out if only one can affect stability."""
    candidates = sorted({*system.A.delays, *system.E.delays} - {0.0}) or system.delays
    if delay is None and len(candidates) == 1:
        return candidates[0]
    if delay is not None and (value := real_array("delay", delay)).size == 1:
        nearest = min(system.delays, key=lambda h: abs(h - value.item()), default=np.inf)
        if abs(nearest - value.item()) <= _SAME_DELAY * value.item():
            return nearest
    raise InputError(
        f"delay: expected one of the system's delays {list(system.delays)}, found {delay!r}"
    )


def _delay_loops(form: SemiExplicitForm, h: float) -> Iterator[SemiExplicitForm]:
    """Yield T for each group of states that feed one another through the delay `h`.

    A cascade is split up because identical stages would give T defective eigenvalues.
    """
    from scipy.sparse.csgraph import connected_components

    k, A = int(np.argmin(abs(form.delays - h))), form.terms[:, : form.n, : form.n]
    if abs(form.delays[k] - h) > 1e-12 * h:
        return
    count, labels = connected_components(A.any(axis=0), connection="strong")
    for states in (np.flatnonzero(labels == label) for label in range(count)):
        own, n = A[:, states][:, :, states], states.size
        if not own[k].any():
            continue
        rows = abs(own[k]).max(axis=1, keepdims=True)
        scaled = own[k] / np.where(rows, rows, 1.0)
        columns = abs(scaled).max(axis=0)
        U, values, V = np.linalg.svd(scaled / np.where(columns, columns, 1.0))
        r = int((values > _RANK_TOL * values[0]).sum())
        terms = np.pad(own, ((0, 0), (0, r), (0, r)))
        terms[k, :n, n:], terms[0, n:, :n] = -rows * U[:, :r] * values[:r], V[:r] * columns
        yield SemiExplicitForm(terms, form.delays, n, int((states < form.nd).sum()))
