"""The spectral abscissa: the largest real part of a characteristic root."""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import Complex
from ...model.errors import warn_of_doubt
from ...model.system import System
from ..bounds.difference import Chain, is_neutral, nominal_chain, strong_chain
from ..forms.semi_explicit import SemiExplicitForm, normalized_form
from .counting import LOW_FREQUENCIES, Rectangle, count_roots, right_of
from .finder import RootFinder

_CHAIN_MARGIN = 1e-3  # The count stays this far, in units of 1 / max_delay, from a chain.
_FIRST_STARTS = 8  # The rightmost estimates. The others are corrected only if the count needs them.
_MOST_LINES = 12  # Each may lie twice as far behind the rightmost root as the last.
_MARGIN_LINES = (1e-8, 1e-6)  # How far right of a chain, in turn, the margin's search begins.


class Rightmost(NamedTuple):
    """The abscissa; the rightmost root, unless a chain lies further right; what is in doubt."""

    real_part: float
    root: complex | None
    complete: bool
    doubt: str = ""


def spectral_abscissa(system: System, *, strong: bool = False) -> float:
    """Return the abscissa; with `strong`, its limit superior under small changes of the delays."""
    found = rightmost(normalized_form(system), strong=strong)
    if not found.complete:
        message = f"the abscissa {found.real_part:.6g} is not certain: {found.doubt}"
        warn_of_doubt(message, stacklevel=3)
    return found.real_part


def rightmost(
    form: SemiExplicitForm, *, strong: bool = False, budget: int | None = None
) -> Rightmost:
    """Find the rightmost root, and confirm it by a count to the right of a line behind it."""
    search = RootFinder(form)
    form = search.form
    if not (strong and is_neutral(form)):
        return _right_of_chain(search, nominal_chain(form), budget)
    chain = Chain(strong_chain(form)[0])
    found = _right_of_chain(search, chain, budget)
    if not found.complete and (actual := nominal_chain(form)).real_part < chain.real_part:
        # A multiple root may sit on that chain's line, and the actual chains leave more room.
        found = _best(search, chain, _right_of_chain(search, actual, budget).complete)
    line = found.real_part + _CHAIN_MARGIN * search.unit
    if found.complete and line > -np.inf and right_of(form, line, strong=True) is None:
        return found._replace(
            complete=False, doubt="the chains could not be bounded for all phases"
        )
    return found


def _right_of_chain(search: RootFinder, chain: Chain, budget: int | None) -> Rightmost:
    form, unit = search.form, search.unit
    if form.is_ordinary and (root := form.modes.rightmost) is not None:
        return Rightmost(root.real, root, True)
    box = right_of(form, 0.0) if chain.real_part == -np.inf and form.max_delay else None
    estimates = search.discretize(0.0, box.top / 4 if box else 16 * unit)
    starts = estimates[estimates.imag >= 0]
    starts = starts[np.argsort(-starts.real)]
    if not form.nd and chain.real_part == -np.inf:
        return Rightmost(-np.inf, None, True)
    if not form.max_delay:
        return _rightmost_eigenvalue(search, starts)

    search.correct(starts[:_FIRST_STARTS])
    frontier = max(search.known.real, default=0.0)
    limit = chain.real_part + _CHAIN_MARGIN * unit
    # A count near a chain takes many pieces, so the first line stays close behind the roots.
    room = min(unit, frontier - limit) if frontier > limit else unit
    for attempt in range(_MOST_LINES):
        line = max(_gap(search.known, frontier, room * 2.0 ** (attempt - 1)), limit)
        box = right_of(form, line)
        count = count_roots(form, box, budget) if box else None
        if box is None or count is None or count == (None, None):
            break
        if count.obstacle is not None:
            search.correct(np.array([count.obstacle]))
            limit += _CHAIN_MARGIN * unit
        elif count.roots or line == limit:
            if (count.roots or 0) > box.contains(search.known).sum():
                search.correct(starts[_FIRST_STARTS:][box.contains(starts[_FIRST_STARTS:])])
            complete = search.complete(box, count.roots or 0)
            if not count.roots:
                complete &= _search_margin(search, chain.real_part, limit, budget)
            return _best(search, chain, complete)
    return _best(search, chain, False)


def _rightmost_eigenvalue(search: RootFinder, eigenvalues: Complex) -> Rightmost:
    """Refine the first of the sorted eigenvalues, which is right to within its blur as it is."""
    search.correct(eigenvalues[:3])
    first, found = complex(eigenvalues[0]), search.found
    if (abs(found.values - first) <= 4 * found.blurs + 1e-10 * search.scale).any():
        best = _best(search, Chain(-np.inf), True)
        if not (search.form.is_ordinary and search.form.modes.are_blurred):
            return best
        root = complex(max(search.gathered(search.estimates), key=lambda s: (s.real, s.imag)))
        return best._replace(real_part=root.real, root=root)
    return Rightmost(first.real, first, False, "Newton's method did not confirm that eigenvalue")


def _search_margin(search: RootFinder, chain: float, limit: float, budget: int | None) -> bool:
    """Search between a chain and `limit`, at the low frequencies where roots stray furthest."""
    top = LOW_FREQUENCIES * search.unit
    for nudge in _MARGIN_LINES:
        line = max([chain, *search.known.real]) + nudge * search.unit
        box = Rectangle(line, max(line, limit) + search.unit, -top, top)
        if (count := count_roots(search.form, box, budget).roots) is not None:
            return search.complete(box, count)
    return False


def _gap(known: Complex, frontier: float, width: float) -> float:
    """Return a line a little behind `frontier` that keeps as clear of the roots as it can."""
    parts = np.unique(known.real[known.real > frontier - width])[::-1]
    edges = np.array([frontier, *parts, frontier - width])[:7]
    widest = np.argmax(-np.diff(edges))
    return float(edges[widest : widest + 2].mean())


def _best(search: RootFinder, chain: Chain, complete: bool) -> Rightmost:
    known = search.known
    root = complex(max(known, key=lambda s: (s.real, s.imag), default=-np.inf))
    abscissa = max(root.real, chain.real_part)
    doubt = search.found.doubt(known.real + search.found.blurs >= abscissa)
    if not complete:
        doubt = doubt or "the argument principle could not confirm that no root lies further right"
    if root.real > chain.real_part:
        return Rightmost(root.real, root, not doubt, doubt)
    if not chain.exact:
        doubt = (
            "it is that of the chains of roots for unrelated delays, and these may lie further left"
        )
    return Rightmost(chain.real_part, None, not doubt, doubt)
