"""All characteristic roots in a half-plane or a rectangle, checked against their count."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...kernels.jit import Complex
from ...model.blocks import real_array, real_number
from ...model.errors import InputError, warn_of_doubt
from ...model.system import System
from ..bounds.difference import nominal_chain
from ..forms.limits import MAX_ROOTS
from ..forms.semi_explicit import normalized_form
from .abscissa import rightmost
from .counting import Rectangle, count_roots, right_of
from .estimates import history_size
from .finder import RootFinder

_NUDGES = (1e-7, 1e-4, 1e-2, 0.1)  # How far a contour moves, in turn, to get clear of a root.
_LEFTMOST = 190  # In units of 1 / max_delay; a little short of where Newton's method gives up.
_ON_BOUNDARY = 1e-13  # The relative distance from a region that is put down to rounding.
_REFINED_UP_TO = 50  # Larger delay-free systems keep their eigenvalues as they are.


@dataclass(frozen=True, eq=False)
class Roots:
    """Characteristic roots, and how they were found.

    Attributes
    ----------
    values : ndarray
        Rightmost first, each as often as its multiplicity.
    estimates : ndarray
        The discretisation's eigenvalues in the region, before Newton's correction.
    points, size : int
        The number of collocation points, and the size of the eigenvalue problem.
    complete : bool
        Whether the number of roots agrees with the argument principle.
    """

    values: Complex
    estimates: Complex
    points: int
    size: int
    complete: bool


def find_roots(
    system: System, min_real: float | None = None, *, region: Sequence[float] | None = None
) -> Roots:
    """Find the roots with ``Re s >= min_real``, or in ``(re_min, re_max, im_min, im_max)``."""
    found, doubts = search_roots(system, min_real, region)
    for doubt in doubts:
        warn_of_doubt(doubt, stacklevel=3)
    return found


def search_roots(
    system: System, min_real: float | None, region: Sequence[float] | None
) -> tuple[Roots, list[str]]:
    """Do the work of `find_roots`, and return its warnings as text."""
    if min_real is not None and region is not None:
        raise InputError("expected min_real or region, found both")
    search = RootFinder(normalized_form(system))
    form = search.form
    if region is not None:
        wanted = _rectangle(region)
    elif min_real is None:
        wanted = Rectangle(_default_line(search), np.inf, -np.inf, np.inf)
    elif (line := real_number("min_real", min_real)) < np.inf:
        wanted = Rectangle(line, np.inf, -np.inf, np.inf)
    else:
        raise InputError("min_real: expected a number below infinity, found inf")

    if form.max_delay:
        complete, near = _search_region(search, wanted), search.known
    else:
        complete, near = True, _eigenvalues(search)
    values = near[_belong(near, wanted, search.scale)]
    doubts = [search.found.doubt(_belong(search.known, wanted, search.scale))]
    if not complete:
        doubts.append(
            f"found {len(values)} roots, but could not confirm by the argument principle that "
            "these are all; try a smaller region"
        )
    estimates = search.estimates[wanted.contains(search.estimates)]
    found = Roots(
        _rightmost_first(values),
        _rightmost_first(estimates),
        search.points,
        len(search.estimates),
        complete,
    )
    return found, [doubt for doubt in doubts if doubt]


def _belong(values: Complex, wanted: Rectangle, scale: float) -> np.ndarray:
    """A root on the boundary belongs to the region, wherever rounding has put it."""
    pulled = np.clip(values.real, *wanted[:2]) + 1j * np.clip(values.imag, *wanted[2:])
    return abs(values - pulled) <= _ON_BOUNDARY * (abs(values) + scale)


def _eigenvalues(search: RootFinder) -> Complex:
    """Return all roots of a system without delay, with the multiple ones gathered if possible."""
    form, eigenvalues = search.form, search.discretize(0.0, 0.0)
    if form.is_ordinary and form.modes.are_accurate:
        return form.modes.corrected
    if form.n <= _REFINED_UP_TO:
        search.correct(eigenvalues[eigenvalues.imag >= 0])
    if form.is_ordinary and form.modes.are_blurred:
        return search.gathered(eigenvalues)
    return search.known if len(search.known) == len(eigenvalues) else eigenvalues


def _search_region(search: RootFinder, wanted: Rectangle) -> bool:
    form, unit = search.form, search.unit
    chain, exact = nominal_chain(form)
    advice = "Ask for a rectangle, region=(re_min, re_max, im_min, im_max)"
    if wanted.right == np.inf and wanted.left <= chain:
        cause = f", as a chain of them tends to Re s = {chain:.6g}" if chain > -np.inf else ""
        claim = f"holds infinitely many roots{cause}" if exact else "may hold infinitely many roots"
        raise InputError(f"min_real: the half-plane Re s >= {wanted.left:g} {claim}. {advice}")
    if wanted.left < -_LEFTMOST * unit:
        raise InputError(
            f"the region reaches Re s = {wanted.left:g}, where the delays' factors overflow; the "
            f"limit is {-_LEFTMOST * unit:.6g}"
        )
    for nudge in _NUDGES:
        margin = nudge * min(unit, wanted.left - chain if wanted.right == np.inf else np.inf)
        box = Rectangle(*(np.array(wanted) + margin * np.array([-1, 1, -1, 1])))
        outer = right_of(form, box.left) if box.left > chain else None
        if outer is not None:
            top, bottom = min(box.top, outer.top), max(box.bottom, outer.bottom)
            box = Rectangle(box.left, min(box.right, outer.right), bottom, top)
            if bottom >= top:
                return True
        elif box.right == np.inf:
            raise InputError(f"min_real: found no bound on the roots of this half-plane. {advice}")
        count, height = count_roots(form, box), (box.top - box.bottom) / unit
        if (count.roots or 0) > MAX_ROOTS or (count == (None, None) and height > 1e4):
            number = count.roots or f"up to about {height / (2 * np.pi) * history_size(form):.1g}"
            raise InputError(
                f"the region holds {number} roots, and the limit is {MAX_ROOTS}. Move min_real to "
                "the right, or ask for a smaller rectangle"
            )
        if count.obstacle is None:
            break
    if count.roots == 0:
        return True
    middle = 0.0 if box.bottom < 0 < box.top else 0.5j * (box.bottom + box.top)
    reach = min(box.top - box.bottom, 4 * np.pi * unit * (count.roots or np.inf)) / 2
    starts = search.discretize(min(0.0, box.left / 2) + middle, reach + abs(box.left) / 2)
    near = Rectangle(box.left - 0.2 * unit, *box[1:]).contains
    starts = np.unique(starts.real + 1j * abs(starts.imag))
    search.correct(starts[near(starts) | near(starts.conj())])
    return count.roots is not None and search.complete(box, count.roots)


def _default_line(search: RootFinder) -> float:
    """The line ``Re s = -1 / max_delay``, moved to take in the rightmost root and no chain."""
    form = search.form
    if not form.max_delay:
        return -np.inf
    abscissa, chain = rightmost(form).real_part, nominal_chain(form).real_part
    line = min(-search.unit, abscissa - 0.01 * search.unit) if abscissa > -np.inf else -search.unit
    return max(line, (abscissa + chain) / 2)


def _rectangle(region: Sequence[float]) -> Rectangle:
    edges = real_array("region", region).ravel()
    if edges.size != 4 or edges[0] > edges[1] or edges[2] > edges[3]:
        raise InputError(
            f"region: expected (re_min, re_max, im_min, im_max), with neither minimum above its "
            f"maximum, found {region!r}"
        )
    return Rectangle(*edges)


def _rightmost_first(values: Complex) -> Complex:
    return values[np.lexsort((-values.imag, -values.real))]
