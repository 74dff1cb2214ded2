"""What the user should know of a design, beyond its numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..analysis.spectrum.abscissa import Rightmost
from .merit import Role
from .multistart.context import Context
from .multistart.descent import advanced
from .multistart.final import LAST_WEIGHT
from .multistart.halving import ORDINARY_SIZE
from .multistart.record import Candidate
from .multistart.runs import Run, Stage, Status
from .problem import Problem, Regularization
from .verification.checks import Verification
from .verification.diagnosis import is_open_loop_root

_ACTIVE = 1e-4  # A goal is active within this share of its bound, or of the worst value.
_IN_THE_WAY = 1e-3  # A bound resists a violated one if it has this share of the penalty's weight.
_SLOW = 1e-3  # A loop is barely stable with a root at this share of its plant's slowest rate.
# To see what holds a design back, it goes on for some steps with a regularization ten times weaker.
_PROBE = Stage(12, Regularization(LAST_WEIGHT / 10, reach=10.0), 1e-8)
_RUNAWAY = 1.5  # Something is unbounded if it grows by this factor then, while the value falls.


class Tendency(NamedTuple):
    """What grows if the search may go on: the controller's size, or the nearness of a root."""

    growth: float = 1.0
    saving: float = 0.0
    nears_boundary: bool = False


def active_goals(problem: Problem, verification: Verification) -> tuple[int, ...]:
    """Return the goals that are the worst of those without a bound, or that reach their bound."""
    values = [finding.value for finding in verification.findings]
    aims = [i for i, goal in enumerate(problem.goals) if goal.bound is None and goal.is_minimized]
    worst = max((values[i] for i in aims), default=0.0)
    limits = dict.fromkeys(aims, worst)
    limits |= {i: goal.bound for i, goal in enumerate(problem.goals) if goal.bound is not None}
    units = {i: problem.unit_of(limits[i], problem.goals[i].weight) for i in limits}
    return tuple(sorted(i for i in limits if values[i] >= limits[i] - _ACTIVE * units[i]))


def on_bounds(problem: Problem, best: Candidate) -> Iterator[str]:
    """Name the bounds that are exceeded, and those that stand in their way."""
    goals, findings = problem.goals, best.verification.findings
    limits = {i: goal.bound for i, goal in enumerate(goals) if goal.bound is not None}
    exceeded = [i for i, bound in limits.items() if findings[i].value > bound]
    if not exceeded:
        return
    resisting = [i for i in active_goals(problem, best.verification) if i in limits]
    if (multipliers := best.run.multipliers) is not None:
        shares = dict(zip(problem.bounded, multipliers / multipliers.max(), strict=False))
        resisting = [i for i in resisting if shares.get(i, 0.0) >= _IN_THE_WAY]

    def name(i: int) -> str:
        return goals[i].name if goals[i].is_option else goals[i].label or f"goal {i}"

    excesses = (
        f"{name(i)} reaches {findings[i].value:.6g} against {limits[i]:.6g}" for i in exceeded
    )
    conflict = list(dict.fromkeys(name(i) for i in sorted({*exceeded, *resisting})))
    cause = f"The bounds of {' and '.join(conflict)} conflict"
    if len(conflict) == 1:
        cause = "No other bound is in its way, so loosen it or allow a richer controller"
    yield f"no controller was found that meets all the bounds: {', '.join(excesses)}. {cause}"


def on_weights(problem: Problem) -> Iterator[str]:
    """Name the poles on the axis that the verdict on stability leaves out."""
    unnamed = [goal for goal in problem.goals if not goal.view]  # `tune` is told its weights.
    frequencies = sorted({w for goal in unnamed for w in goal.weighted.axis_frequencies})
    if frequencies:
        places = ", ".join(f"+/- {w:.6g}j" if w else "0" for w in frequencies)
        yield (
            f"the plant's poles at s = {places} lie outside the feedback loop, so they count as a "
            "weight's and not for stability; the loop cancels them from w to z"
        )


def on_limits(
    problem: Problem, best: Candidate, roots: Sequence[Rightmost], context: Context, *, decays: bool
) -> Iterator[str]:
    """Say if the infimum lies at infinite gain, or at the edge of stability unless `decays`."""
    tendency = _tendency(problem, best.run, context)
    if tendency.growth > _RUNAWAY:
        yield (
            "the infimum may be reached only at infinite gain or speed: a controller "
            f"{tendency.growth:.1f} times as large would lower the value by "
            f"{100 * tendency.saving:.2g}%. For a gentler one weight the control, add noise, or "
            "set slack or max_pole"
        )
    slow = _SLOW * problem.space.scaling.loop_low
    creeping = any(
        -slow < found.real_part < 0
        and not (found.root and is_open_loop_root(goal.weighted.feedback, found.root))
        for goal, found in zip(problem.goals, roots, strict=False)
        if goal.needs_stability
    )
    if not decays and (creeping or tendency.nears_boundary):
        yield (
            "the loop is barely stable, as when an integral gain has gone to zero or a zero "
            "cancels an integrator; ask for a decay_rate to keep it off the boundary"
        )


def _tendency(problem: Problem, run: Run, context: Context) -> Tendency:
    if context.is_late or problem.level is not None or not any(problem.terms):
        return Tendency()
    own, x = problem.for_run(guarded=run.guarded), problem.tidied(run.x, scaled=True)
    if (size := problem.size(x)) < ORDINARY_SIZE and not own.barriers:
        return Tendency()
    start = replace(run.restarted(x), status=Status.RUNNING, iterations=0)
    end = advanced(problem, start, _PROBE, context.options, context.workers.should_stop)
    merit = own.merit(_PROBE.regularization)
    before, after = merit(x), merit(end.x)
    if np.inf in (before.merit, after.merit) or not (value := before.value(Role.OBJECTIVE)):
        return Tendency()
    saving = (value - after.value(Role.OBJECTIVE)) / abs(value)
    if saving < LAST_WEIGHT / 10:
        return Tendency()
    # A barrier also grows with the size, though more slowly.
    growth = problem.size(end.x) / (size or 1.0)
    nears = after.value(Role.BARRIER) > _RUNAWAY * max(growth, 1) * before.value(Role.BARRIER)
    return Tendency(growth if size >= ORDINARY_SIZE else 1.0, saving, nears)
