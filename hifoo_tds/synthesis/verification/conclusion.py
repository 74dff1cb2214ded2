"""Turn the end of a search into a result, or into an error that explains the failure."""

import numpy as np

from ...analysis.bounds.cancellation import Cancelled
from ...analysis.forms.semi_explicit import normalized_form
from ...analysis.spectrum.abscissa import Rightmost, rightmost
from ...kernels.jit import Real
from ...model.connect.loop import close_loop
from ...model.errors import InputError
from ..multistart.state import Search
from ..objectives.true_loop import TrueLoop
from ..problem import Problem
from ..result import Design, StabilizationError
from .diagnosis import fixed_mode, has_runaway_gain

_BRIEF = 20_000  # Pieces of contour for the abscissa of a failed attempt.


def conclude(search: Search, stopped: str, notes: list[str], decay_rate: float) -> Design:
    """Say all that is known about the best controller."""
    problem = search.problem
    if (best := search.best()) is None:
        nearest = min(search.runs, key=lambda run: run.value).x
        raise _failure(problem, nearest, stopped, decay_rate)
    audit, x, full = best
    roots = [_rightmost(search, loop) for loop in audit.loops]
    abscissa = max(root.real_part for root in roots)
    doubts = [doubt for finding in audit.findings for doubt in finding.doubts]
    doubts += [f"the abscissa is not certain: {root.doubt}" for root in roots if root.doubt]
    if not full:
        doubts.append("there was no time to close the bounds to the full tolerance")
    notes = [*notes, *dict.fromkeys(doubts)]
    if any(audit.violations):
        notes.append("no controller was found that meets all the bounds; see the violations")
    if -1e-3 * problem.space.scaling.low < abscissa < 0:
        notes.append(
            "the loop is barely stable, as when an integral gain has gone to zero; ask for a "
            "decay_rate to keep it off the boundary"
        )
    if has_runaway_gain(problem, x):
        notes.append(
            "the controller's gain or speed is very high, and the infimum may be reached only at "
            "infinite gain; weight the control, add noise, or set controller_penalty"
        )
    if stopped:
        notes.append(f"the search ended early ({stopped}); this is the best controller so far")

    aims = [goal for goal in problem.goals if goal.bound is None] or [problem.goals[0]]
    worst = audit.worst
    result = Design(
        audit.controller,
        max(aims, key=lambda goal: goal.is_minimized).name,
        value=float(worst.value),
        lower=float(worst.lower),
        upper=float(worst.upper),
        frequency=float(worst.frequency),
        abscissa=float(abscissa),
        stable=all(loop.verdict for loop in audit.loops),
        certified=not doubts,
        values=tuple(float(finding.value) for finding in audit.findings),
        violations=tuple(map(float, audit.violations)),
        gains=problem.space.gains(problem.space.natural(x)[0]),
        stationarity=float(search.stationarity),
        stationarity_radius=float(search.radius),
        histories=tuple(np.array(run.history, float) for run in search.runs if run.history),
        evaluations=sum(run.evaluations for run in search.runs + search.hops) + search.polishing,
        stopped=stopped,
        notes=tuple(notes),
    )
    pairs = zip(problem.goals, audit.loops, strict=True)
    if not all(loop.decays(decay_rate) for goal, loop in pairs if goal.bound is None):
        error = _failure(problem, x, stopped, decay_rate)
        error.result = result
        raise error
    return result


def _rightmost(search: Search, loop: TrueLoop) -> Rightmost:
    try:
        with search.patience():
            return loop.rightmost
    except Cancelled:
        return rightmost(loop.form, strong=True, budget=1)


def _failure(problem: Problem, x: Real, stopped: str, decay_rate: float) -> StabilizationError:
    controller = problem.space.controller(x)
    try:
        forms = [normalized_form(close_loop(goal.plant, controller)) for goal in problem.goals]
        abscissa = max(rightmost(f, strong=True, budget=_BRIEF).real_part for f in forms)
    except InputError:
        abscissa = np.inf
    aim = f"with the decay rate {decay_rate:g}" if decay_rate else "that stabilises"
    advice = "try a higher order, more starts, or an initial controller"
    cause = "the time limit came first" if stopped else fixed_mode(problem, x) or advice
    return StabilizationError(
        f"found no controller of order {controller.order} {aim}: {cause}. The best attempt has the "
        f"strong spectral abscissa {abscissa:.6g}",
        controller,
        abscissa,
    )
