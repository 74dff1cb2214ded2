"""Prove that every member of a box is strongly stable, or find one that is not.

A root can enter the right half-plane only across the imaginary axis or from infinity. The first
needs a singular system matrix at some frequency. The second needs one at infinite frequency, for
some phases of the delays, and so does a member that is ill posed. If boxes rule out both, then one
stable member makes all of them stable.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import product

import numpy as np

from ...kernels.jit import Real
from .cover import Boxes, Budget, Cover, octaves
from .form import UncertainForm
from .instability import check_members, pushed_roots, suspects, verdict_on
from .regions import Line, Tail
from .tail import tail_start

_REGULAR = np.finfo(float).max  # Any finite bound shows that the matrix is regular.
# Boxes before the first search for an unstable member: at infinite frequency, and on the axis.
_FIRST_COUNT, _FIRST_HUNT = 60, 300
_HUNT_GROWTH = 2  # The next search follows once so many times as many boxes are spent.
_GUESSES, _COUNTED = 64, 3  # Open boxes from which a root is sought, and whose roots are counted.
_LIMIT_SHARE = 8  # The limit at infinite frequency may take one part in so many of the budget.
_MOST_CORNERS = 16


def doubt_about_stability(form: UncertainForm, budget: Budget) -> str:
    """Return why the dynamics `form` could not be proved stable, or nothing if it was.

    Raises `UnstableMember` if one is found.
    """
    if not (verdict := verdict_on(form, form.generic)):
        check_members(form, form.generic[None])
        return f"the stability of one member is {verdict}"
    if not form.n:
        return ""

    limit = Cover(Tail(form), np.zeros(2), budget)
    share = budget.left // _LIMIT_SHARE
    if (member := _irregular(limit, _count_roots, _FIRST_COUNT, share)) is not None:
        return (
            f"near {shown(form, member)} the system is ill posed, as when a time constant is zero, "
            "or on the edge of strong stability"
        )
    start, upper = tail_start(limit, _REGULAR)
    sweep = Cover(Line(form), octaves(form, 0.0, start), budget)
    if (member := _irregular(sweep, _follow_roots, _FIRST_HUNT, budget.left)) is not None:
        place = shown(form, member)
        return f"the budget did not suffice to rule out a root on the imaginary axis near {place}"
    return "" if upper < np.inf else "roots at the highest frequencies could not be ruled out"


def corners(form: UncertainForm) -> Real:
    """Return the corners of the box, or some of them at random if they are many."""
    axes = len(form.parameters)
    if 2**axes > _MOST_CORNERS:
        return form.placed(np.random.default_rng(0).choice([-1.0, 1.0], (_MOST_CORNERS, axes)))
    return form.placed(np.array(list(product((-1.0, 1.0), repeat=axes))).reshape(2**axes, axes))


def shown(form: UncertainForm, member: Real) -> str:
    """Name a member in a line of text."""
    return ", ".join(f"{name} = {value:.6g}" for name, value in form.named(member).items())


def _irregular(
    cover: Cover, hunt: Callable[[UncertainForm, Boxes], None], due: int, most: int
) -> Real | None:
    """Cut boxes until all are regular, or return the member of one that is not."""
    form, is_cutting = cover.region.form, True
    while is_cutting and cover.upper == np.inf:
        is_cutting = cover.spent < most and cover.cut(_REGULAR, _REGULAR)
        if cover.upper == np.inf and (cover.spent >= due or not is_cutting):
            due = _HUNT_GROWTH * cover.spent
            hunt(form, cover.boxes.chosen(_spread(np.isinf(cover.boxes.upper), _GUESSES)))
    if cover.upper < np.inf:
        return None
    centres = cover.boxes.centres[np.isinf(cover.boxes.upper), 1 : 1 + len(form.parameters)]
    return centres[-1] if len(centres) else form.generic


def _follow_roots(form: UncertainForm, boxes: Boxes) -> None:
    members = boxes.centres[:, 1:]
    # Multiple roots escape Newton's method, so a few members are counted whatever it finds.
    found = suspects(form, *pushed_roots(form, 1j * boxes.centres[:, 0].astype(complex), members))
    check_members(form, np.vstack([found, members[_spread(np.ones(len(members)), _COUNTED)]]))


def _count_roots(form: UncertainForm, boxes: Boxes) -> None:
    members = boxes.centres[:, 1 : 1 + len(form.parameters)]
    members = members[_spread(np.ones(len(members)), 2 * _COUNTED)]
    check_members(form, np.vstack([form.placed(np.sign(form.places(members))), members]))


def _spread(mask: np.ndarray, most: int) -> np.ndarray:
    """Choose evenly among the places where `mask` is true."""
    places = np.flatnonzero(mask)
    return places[:: 1 + len(places) // most]
