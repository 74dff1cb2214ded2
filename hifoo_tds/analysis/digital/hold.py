"""A continuous system as a computer sees it: its inputs are held, and its outputs sampled.

No delay is rounded. With delays only at the inputs and the outputs, the model is exact. With delays
between states, the polynomials of `period` are refined until the response no longer changes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Complex, Real
from ...model.delayed import DelayedMatrix
from ...model.system import System
from ..forms.limits import TINY
from ..forms.semi_explicit import normalized_form, semi_explicit, spectral_radius
from .period import COEFFICIENTS, Period, distinct_times
from .recurrence import Recurrence

_TOL = 1e-9  # The relative change of the response at which the refinement ends.
_PROBES = np.geomspace(1e-4, 3.1, 24)  # In radians a sample.
_FAINT = 1e-3  # Where the response is under this share of its peak, errors are judged beside that.
_MOST_COEFFICIENTS = 400  # In all pieces. The work of one model grows with their square.
_MOST_KEPT = 45  # No finer model is made once this many stay as states, as the checks are cubic.
_RADIANS_A_PIECE = 3.0  # A piece's polynomial follows an oscillation this far, to about 1e-3.
_UNEVEN = 3.0  # A piece that is this many times as long as the average is halved first.
_NEGLIGIBLE = 1e-13  # An echo is dropped at this share of the signal that caused it.
_MOST_ECHOES, _MOST_TERMS = 60, 300  # With more, it is cheaper to keep the coefficients as states.


class Held(NamedTuple):
    """A sampled system, and an estimate of the relative error in its response."""

    recurrence: Recurrence
    error: float


def zero_order_hold(system: System, dt: float, *, ramps: int = 0, balanced: bool = True) -> Held:
    """Sample a system. Where an output jumps at a sample, its new value is taken.

    The first `ramps` inputs may rise linearly within a period. Their rises are further inputs.
    Unless `balanced`, x keeps its units, if the system has no algebraic states or state delays.
    """
    form = normalized_form(system)
    if not form.dynamics.max_delay:
        given = form if balanced else semi_explicit(system)
        period = Period(given if given.n == given.nd else form, dt, ramps)
        return Held(period.recurrence(np.array([0.0, 1.0])), 0.0)

    period, before = Period(form, dt, ramps), None
    echoes = spectral_radius(abs(form.terms[1:, : form.nd, : form.nd]).sum(axis=0)) * dt
    radians = abs(np.linalg.eigvals(period.A).imag).max(initial=0.0) + echoes
    for mesh in _meshes(period):
        model = _without_coefficients(period.recurrence(mesh))
        response = model.response(_PROBES)
        error = np.inf if before is None else _difference(response, before)
        is_resolved = radians * np.diff(mesh).max() <= _RADIANS_A_PIECE
        if (error <= _TOL and is_resolved) or (model.n - model.nd > _MOST_KEPT and error < np.inf):
            break
        before = response
    # A mode that the polynomials cannot follow may be missing, though the response has settled.
    return Held(model, error if is_resolved else np.inf)


def _meshes(period: Period) -> Iterator[Real]:
    """Yield meshes with twice as many pieces each time. They are cut first where v has kinks."""
    most = max(2, _MOST_COEFFICIENTS // (COEFFICIENTS * len(period.V)))
    mesh, kinks = np.array([0.0, 1.0]), _kinks(period)
    for pieces in range(1, most + 1):
        if pieces.bit_count() == 1 or pieces == most:
            yield mesh
        lengths = np.diff(mesh)
        middle = mesh[lengths.argmax()] + lengths.max() / 2
        while len(mesh) == pieces + 1:
            cut = middle if lengths.max() > _UNEVEN / pieces else next(kinks, middle)
            mesh = distinct_times(np.append(mesh, cut))


def _kinks(period: Period) -> Iterator[float]:
    """Yield the times at which the inputs jump, then their echoes through the delays, and so on."""
    known, news = np.array([0.0, 1.0]), np.append(0.0, period.input_lags)
    while news.size:
        yield from news
        known = distinct_times(np.r_[known, news])
        echoes = distinct_times(np.add.outer(news, period.state_lags).ravel())
        news = np.array([t for t in echoes if len(distinct_times(np.r_[known, t])) > len(known)])


def _without_coefficients(model: Recurrence) -> Recurrence:
    """Substitute the coefficients into one another, if their echoes end or soon die away.

    They end for dead times in series, which have a finite model. They die away if the delayed
    terms change the states little within a sample, which is so at any usual sample time.
    """
    M, n, nd = model
    (height, width), own = M.shape, slice(nd, n)
    rows, columns = np.r_[:nd, n:height], np.r_[:nd, n:width]
    present = DelayedMatrix.constant(M[own, own].undelayed)
    solve = DelayedMatrix.constant(-np.linalg.inv(present.undelayed))
    loop, echo = solve @ (M[own, own] - present), solve @ M[own, columns]
    floor = _NEGLIGIBLE * abs(echo.stack()).max(axis=(0, 1), initial=0.0)
    total = echo
    for _ in range(_MOST_ECHOES):
        heard = ((lag, term) for lag, term in loop @ echo if (abs(term) > floor).any())
        echo = DelayedMatrix.of(heard, echo.shape)
        if echo.is_zero:
            return Recurrence(M[rows, columns] + M[rows, own] @ total, nd, nd)
        total += echo
        if len(total.terms) > _MOST_TERMS:
            break
    return model


def _difference(response: Complex, other: Complex) -> float:
    """Return the largest relative difference. A weak entry is judged by its row and its column."""
    peaks = abs(response).max(axis=0)
    unit = np.sqrt(np.outer(peaks.max(axis=1, initial=0.0), peaks.max(axis=0, initial=0.0)))
    return float((abs(response - other) / (abs(response) + _FAINT * unit + TINY)).max(initial=0.0))
