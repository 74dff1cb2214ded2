"""Turn the end of a search into a result, or into an error that explains the failure."""

from contextlib import suppress

import numpy as np

from ..analysis.bounds.cancellation import Cancelled
from ..analysis.forms.semi_explicit import normalized_form
from ..analysis.spectrum.abscissa import Rightmost, rightmost
from ..kernels.jit import Real
from ..model.connect.loop import close_loop
from ..model.errors import InputError
from .multistart.context import Context
from .multistart.record import Check, Record
from .multistart.starts import fits
from .notes import active_goals, on_bounds, on_limits, on_weights
from .objectives import Objective
from .objectives.true_loop import TrueLoop
from .problem import Problem
from .request import Request
from .result import Design, StabilizationError
from .verification.diagnosis import fixed_mode

_BRIEF = 20_000  # Pieces of contour for the abscissa of a failed attempt.
_ON_AXIS = 1e-6  # An abscissa under this share of the slowest rate is that of an integrator.


def conclude(context: Context, request: Request) -> Design:
    """Say all that is known about the best controller."""
    record, problem, decay_rate = context.record, context.record.problem, request.decay_rate or 0.0
    stopped = "time limit" if context.is_late else ""
    stopped = "interrupted" if context.workers.interrupt.is_set() else stopped
    if (best := record.best()) is None:
        if stopped == "interrupted":
            raise KeyboardInterrupt
        nearest = min(record.runs, key=lambda run: run.abscissa).x
        raise _failure(problem, nearest, stopped, decay_rate)

    checked, run, worst = best.verification, best.run, best.verification.worst
    count = sum(not goal.is_option for goal in problem.goals)
    roots = [_rightmost(record, loop) for loop in checked.loops[:count]]
    doubts = [doubt for finding in checked.findings for doubt in finding.doubts]
    doubts += [f"the abscissa is not certain: {root.doubt}" for root in roots if root.doubt]
    if best.check is not Check.FULL:
        cause = "there was no time" if stopped else "it was not possible"
        doubts.append(f"{cause} to close the bounds to the full tolerance")
    converged = not stopped and record.has_converged(best)

    notes = list(dict.fromkeys(doubts))
    if not all(fits(problem, controller) for controller in request.initial):
        notes.insert(0, "the initial controller does not fit the structure, so a near one was used")
    notes += [*on_weights(problem), *on_bounds(problem, best)]
    notes += on_limits(problem, best, roots, context, decays=bool(decay_rate))
    if stopped:
        notes.append(f"the search ended early ({stopped}); this is the best controller so far")
    elif not converged:
        notes.append(
            "the search did not converge: it spent its budget or stalled before a stationary "
            "point, so a lower value may be near. Pass this result as initial to go on"
        )

    aims = [goal for goal in problem.goals if goal.bound is None] or [problem.goals[0]]
    result = Design(
        checked.controller,
        max(aims, key=lambda goal: goal.is_minimized).name,
        value=float(worst.value),
        lower=float(worst.lower),
        upper=float(worst.upper),
        frequency=float(worst.frequency),
        abscissa=float(max(root.real_part for root in roots)),
        stable=all(loop.verdict for loop in checked.loops[:count]),
        certified=not doubts,
        values=tuple(float(finding.value) for finding in checked.findings[:count]),
        violations=tuple(map(float, checked.violations)),
        gains=problem.space.gains(run.x),
        stationarity=float(run.gradient),
        stationarity_radius=float(run.radius),
        histories=tuple(np.array(run.history, float) for run in record.runs if run.history),
        evaluations=sum(run.evaluations for run in record.runs) + record.evaluations,
        stopped=stopped,
        notes=tuple(notes),
        converged=converged,
        active=tuple(i for i in active_goals(problem, checked) if i < count),
    )
    pairs = zip(problem.goals, checked.loops, strict=True)
    if not all(loop.feedback.decays(decay_rate) for goal, loop in pairs if goal.bound is None):
        error = _failure(problem, run.x, stopped, decay_rate)
        error.result = result
        raise error
    return result


def _rightmost(record: Record, loop: TrueLoop) -> Rightmost:
    with suppress(Cancelled), record.cancellation():
        return loop.rightmost
    with suppress(Cancelled):
        return rightmost(loop.feedback.form, strong=True, budget=1)
    return Rightmost(np.nan, None, False, "there was no time to find the rightmost root")


def _failure(problem: Problem, x: Real, stopped: str, decay_rate: float) -> StabilizationError:
    controller = problem.space.controller(x)
    try:
        forms = [
            normalized_form(close_loop(goal.weighted.feedback, goal.controller_in(controller)))
            for goal in problem.goals
        ]
        abscissae = [rightmost(f, strong=True, budget=_BRIEF).real_part for f in forms]
    except InputError:
        abscissae = [np.inf]
    abscissa, worst = max(abscissae), problem.goals[int(np.argmax(abscissae))]
    aim = f"with the decay rate {decay_rate:g}" if decay_rate else "that stabilises"
    advice = "try a higher order, more starts, or an initial controller"
    sought = f"controller of order {controller.order}"
    if worst.view:
        sought, advice = (
            "tuning of the blocks",
            _advice_on(worst, abscissa / problem.space.scaling.low),
        )
    cause = "the time limit came first" if stopped else fixed_mode(problem, x) or advice
    if abscissa < -decay_rate and not stopped:
        cause = "the best attempt seems to, but its roots could not be counted"
    return StabilizationError(
        f"found no {sought} {aim}: {cause}. The best attempt has the "
        f"strong spectral abscissa {abscissa:.6g}",
        controller,
        abscissa,
    )


def _advice_on(goal: Objective, relative_abscissa: float) -> str:
    """Say what may keep one of a diagram's loops from being stable."""
    if abs(relative_abscissa) > _ON_AXIS:
        return (
            f"the loop of {goal.label!r} stays unstable, so check its signs, or give first values"
        )
    return (
        f"the loop of {goal.label!r} keeps a root on the axis. That is an integrator that no "
        "feedback reaches, or a second copy of one, as in G * C / (1 + G * C)"
    )
