"""The spectral abscissa: the largest real part of a characteristic root."""

import warnings
from typing import NamedTuple

import numpy as np

from ..kernels.jit import Complex
from ..model.errors import AccuracyWarning
from ..model.system import System
from .counting import count_roots, right_of
from .difference import nominal_chain, strong_chain
from .search import Search
from .standard import Standard, standard_form

_CHAIN_MARGIN = 1e-3  # The count stays this far, in units of 1 / max_delay, from a chain.


class Rightmost(NamedTuple):
    """The abscissa; the rightmost root, unless a chain lies further right; whether it is sure."""

    real_part: float
    root: complex | None
    complete: bool


def spectral_abscissa(system: System, *, strong: bool = False) -> float:
    """Return the abscissa; with `strong`, its limit superior under small changes of the delays."""
    found = rightmost(standard_form(system), strong=strong)
    if not found.complete:
        warnings.warn(
            f"the rightmost root found has real part {found.real_part:.6g}, but the argument "
            "principle could not confirm that none lies further right",
            AccuracyWarning,
            stacklevel=3,
        )
    return found.real_part


def rightmost(form: Standard, *, strong: bool = False, budget: int | None = None) -> Rightmost:
    """Find the rightmost root, and confirm it by a count to the right of a line behind it."""
    search = Search(form)
    form, unit = search.form, search.unit
    chain = strong_chain(form)[0] if strong else nominal_chain(form)
    box = right_of(form, 0.0) if chain == -np.inf else None
    estimates = search.discretize(0.0, box.top / 4 if box else 16 * unit)
    starts = estimates[estimates.imag >= 0]
    starts = starts[np.argsort(-starts.real)]
    if not form.max_delay:
        search.correct(starts[:3])
        known = search.known if len(search.known) else starts
        return _best(known, chain, True)
    if not form.nd and chain == -np.inf:
        return Rightmost(-np.inf, None, True)

    search.correct(starts[:8])
    frontier = max(search.known.real, default=0.0)
    limit = chain + _CHAIN_MARGIN * unit
    for attempt in range(12):
        line = max(_gap(search.known, frontier, unit * 2.0 ** (attempt - 1)), limit)
        box = right_of(form, line)
        count = count_roots(form, box, budget) if box else None
        if box is None or count is None or count == (None, None):
            break
        if count.obstacle is not None:
            search.correct(np.array([count.obstacle]))
            limit += _CHAIN_MARGIN * unit
        elif count.roots or line == limit:
            if (count.roots or 0) > box.contains(search.known).sum():
                search.correct(starts[8:][box.contains(starts[8:])])
            complete = search.complete(box, count.roots or 0)
            return _best(search.known, chain, complete)
    return _best(search.known, chain, False)


def _gap(known: Complex, frontier: float, width: float) -> float:
    """Return a line a little behind `frontier` that keeps as clear of the roots as it can."""
    parts = np.unique(known.real[known.real > frontier - width])[::-1]
    edges = np.array([frontier, *parts, frontier - width])[:7]
    widest = np.argmax(-np.diff(edges))
    return float(edges[widest : widest + 2].mean())


def _best(known: Complex, chain: float, complete: bool) -> Rightmost:
    root = complex(max(known, key=lambda s: (s.real, s.imag), default=-np.inf))
    if root.real <= chain:
        return Rightmost(chain, None, complete)
    return Rightmost(root.real, root, complete)
