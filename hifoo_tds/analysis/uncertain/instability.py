"""Find members that are not stable, by following characteristic roots across the box."""

from __future__ import annotations

import numpy as np

from ...kernels.jit import Complex, Real
from ...model.errors import InputError
from ..bounds.cancellation import check_cancelled
from ..spectrum.stability import Stability, stability
from .form import UncertainForm
from .regions import Line
from .stacks import in_batches, inverses

_FIRST_STEPS, _LATER_STEPS = 6, 3  # Of Newton's method: from a guess, and after each move.
_CONVERGED = 1e-4  # A relative step. The error that it leaves is about its square.
_FOLLOWED = 4  # The least damped roots, and as many of the rightmost.
_MOVES = 12
_FIRST_MOVE, _LEAST_MOVE = 0.5, 1e-2  # In half-widths of a range.
_DIFFERENCE = 1e-7  # The step for the derivatives of the factors, in the same unit.
_ON_AXIS = 1e-9  # A root this near to the axis, relatively, is worth a count.
_MOST_COUNTS = 3
_COUNT_BUDGET = 50_000  # Pieces of contour. Near the edge of strong stability no number is enough.


class UnstableMember(Exception):
    """Ends a search, with the `member` that was found not to be stable, and its `verdict`."""

    def __init__(self, member: Real, verdict: Stability) -> None:
        super().__init__(member, verdict)
        self.member, self.verdict = member, verdict

    @property
    def is_certain(self) -> bool:
        """Whether it is beyond the edge of stability, and not on it to within rounding."""
        return self.verdict.verdict != "marginal"


def verdict_on(form: UncertainForm, member: Real) -> Stability:
    """Decide whether one member is stable."""
    check_cancelled()
    try:
        return stability(form.member(member), _COUNT_BUDGET)
    except InputError as error:
        return Stability("undecided", None, np.nan, str(error))


def is_unstable(verdict: Stability) -> bool:
    """Whether a verdict says that a member is not stable, and not merely that it is undecided."""
    return verdict.verdict not in ("stable", "undecided")


def check_members(form: UncertainForm, members: Real) -> None:
    """Raise `UnstableMember` for the first that is unstable, or else for a marginal one."""
    marginal = None
    for member in members[np.sort(np.unique(members, axis=0, return_index=True)[1])]:
        if is_unstable(verdict := verdict_on(form, member)):
            if (found := UnstableMember(member, verdict)).is_certain:
                raise found
            marginal = marginal or found
    if marginal:
        raise marginal


@np.errstate(all="ignore")  # Newton's method may run off to the left, where delays overflow.
def pushed_roots(form: UncertainForm, guesses: Complex, members: Real) -> tuple[Complex, Real]:
    """Find roots near the guesses, and move the members so as to push them to the right.

    Returns the roots, rightmost first, and their members.
    """
    line, places = Line(form), form.places(members)
    roots, slopes = _corrected(line, guesses, places, _FIRST_STEPS)
    # Several guesses lead to each root.
    keys = np.column_stack([places, np.log(abs(roots)).round(3), abs(np.angle(roots)).round(3)])
    found = np.unique(np.nan_to_num(keys), axis=0, return_index=True)[1]
    found = found[np.isfinite(roots[found])]
    orders = (np.argsort(-key[found]) for key in (roots.real, roots.real / abs(roots)))
    found = found[np.union1d(*(order[:_FOLLOWED] for order in orders))]
    roots, slopes, places = roots[found], slopes[found], places[found]

    moves = np.full(places.shape, _FIRST_MOVE)
    for _ in range(_MOVES):
        trial = np.clip(places + moves * np.sign(slopes.real), -1, 1)
        if not (abs(trial - places) > _LEAST_MOVE).any():
            break
        predicted = roots + (slopes * (trial - places)).sum(axis=1)
        moved, turned = _corrected(line, predicted, trial, _LATER_STEPS)
        better = moved.real > roots.real
        keeps_on = (turned.real * slopes.real > 0) & better[:, None]
        moves = np.where(keeps_on, np.minimum(1.5 * moves, 1.0), moves / 2.5)
        roots[better], slopes[better], places[better] = moved[better], turned[better], trial[better]
    order = np.argsort(-roots.real)
    return roots[order], form.placed(places[order])


def suspects(form: UncertainForm, roots: Complex, members: Real) -> Real:
    """Return the first few of the members whose roots are not clearly left of the axis."""
    return members[roots.real >= -_ON_AXIS * (abs(roots) + form.rates[0])][:_MOST_COUNTS]


def _corrected(line: Line, s: Complex, places: Real, steps: int) -> tuple[Complex, Complex]:
    """Return roots, or NaN where Newton's method has not settled, and their derivatives."""
    form = line.form

    def by_factors(F: Complex) -> Complex:
        """Differentiate the logarithm of the determinant by each term's factor."""
        return np.tensordot(inverses(F), line.terms, ((1, 2), (2, 1)))

    members, step = form.placed(places), np.zeros(len(s), complex)
    multipliers, delays = form.multipliers(members), form.delays(members)[:, form.timing]
    traces, rates = np.zeros((len(s), len(line.terms)), complex), np.ones(len(s), complex)
    for _ in range(steps):
        factors = np.column_stack([multipliers * np.exp(-s[:, None] * delays), s])
        new = in_batches(by_factors, factors, line.terms)
        regular = np.isfinite(new).all(axis=1)  # Otherwise s is a root already, or far off.
        traces[regular] = new[regular]
        rates[regular] = (new[:, -1] - (delays * (new * factors)[:, :-1]).sum(axis=1))[regular]
        step = np.where(regular, 1 / rates, np.where(np.isfinite(factors).all(axis=1), 0, np.nan))
        s = s - step
    settled = abs(step) <= _CONVERGED * (abs(s) + _ON_AXIS * form.rates[0])

    count, axes = places.shape
    shifted = members[:, None] + _DIFFERENCE * np.diag((form.high - form.low) / 2)
    changes = form.factors(s.repeat(axes), shifted.reshape(count * axes, axes))
    changes = changes.reshape(count, axes, len(form.terms)) - form.factors(s, members)[:, None]
    slopes = -np.einsum("bak,bk->ba", changes, traces[:, :-1]) / (_DIFFERENCE * rates[:, None])
    return np.where(settled, s, np.nan), np.nan_to_num(slopes)
