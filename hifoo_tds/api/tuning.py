"""The entry function for tuning a block diagram."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, TypeAlias

from ..analysis.spectrum.stability import stability
from ..model.errors import InputError
from ..model.open.diagram import Diagram, as_diagram
from ..model.open.parameters import Uncertain, Values, by_name
from ..model.open.signals import Names
from ..model.open.system import with_values
from ..model.system import System
from ..synthesis.design import with_warning
from ..synthesis.digital.tune import tuned_for_computer
from ..synthesis.goals import SearchOptions
from ..synthesis.multistart.blas import one_blas_thread
from ..synthesis.request import Request
from ..synthesis.result import Design
from ..synthesis.second_core import compiling_on_two_cores
from ..synthesis.tuning.tune import Job
from .design import takes_design_options
from .goals import Gain, TuningGoal
from .tuning_result import TuningResult

Loops: TypeAlias = Diagram | System | Sequence[Diagram | System]
Goals: TypeAlias = TuningGoal | Sequence[TuningGoal]

# The options of `design` that a diagram settles by itself, and where it does.
_ELSEWHERE = {
    "order": "give each block its order in tunable",
    "structure": "give each block its structure in tunable",
    "objective": "the goals say what is measured",
    "nmeas": "the diagram says what each block reads",
    "ncon": "the diagram says what each block drives",
}


@takes_design_options
def tune(
    loop: Loops,
    minimize: Goals = (),
    subject_to: Goals = (),
    *,
    digital: Names = (),
    **options: Any,
) -> TuningResult:
    """Choose the tunable blocks of a diagram: minimise the worst of some goals, and meet others.

    Each goal's loop is made stable, with the states that it contains. The search and the checks
    are those of `design`.

    Parameters
    ----------
    loop : Diagram, System, or a list of them
        From `connect`. Several share the blocks of one name, and each goal holds for all. A system
        with tunable blocks is a diagram from ``"w"`` to ``"z"``; by default its norm is minimised.
    minimize : goal or list of goals
        Such as `Gain` and `Sensitivity`. The highest of their values is minimised.
    subject_to : goal or list of goals
        Their values must not exceed 1. With these alone, the design has the most room.
    digital : str or list of str, optional
        With a `sample_time`, the blocks that hold something tunable run on the computer. Name here
        the output signals of any fixed blocks that do too, such as a predictor's model.
    **options
        As for `design`. `initial` is a result, a dict of values by name, or a list of them.
        `strictly_proper` applies to the blocks that are given by an order, and `max_pole` to the
        poles of blocks, not to those that tunable numbers set.

    Returns
    -------
    DesignResult
        Its ``parameters`` are the tuned values and its ``goals`` the goals' values, both by name.
        Its ``loop`` is the diagram with those values.

    Raises
    ------
    StabilizationError
        If no values are found that stabilise every goal's loop.
    """
    is_list = isinstance(loop, list | tuple)
    given: list[Any] = list(loop) if isinstance(loop, list | tuple) else [loop]
    diagrams = list(map(as_diagram, given))
    soft, hard = _goals(minimize, subject_to, given)
    parameters = by_name(p for diagram in diagrams for p in diagram.parameters.values())
    if all(isinstance(parameter, Uncertain) for parameter in parameters.values()):
        raise InputError("loop: expected a diagram with tunable blocks, found none; see tunable")
    count = options.pop("starts", None)  # Whether it may be 0 depends on the first values.
    request, initial = _request(**options)
    bounds = [None] * len(soft) + [1.0 if soft else None] * len(hard)
    job = Job([goal.demand for goal in (*soft, *hard)], parameters, request, initial, count)

    with one_blas_thread(), compiling_on_two_cores(["hinf"], request.method, request.workers):
        if request.sample_time is not None:
            found = tuned_for_computer(job, diagrams, bounds, digital)
        elif digital:
            raise InputError("digital: expected a sample_time too, found none")
        else:
            found = with_warning(job.solved(diagrams, bounds))
        tuned = [_with_values(each, found.parameters) for each in given]
        found = _with_whole_checked(found if soft else _with_room_judged(found), tuned)

    result = TuningResult(**vars(found))
    vars(result).update(loop=tuned if is_list else tuned[0], minimize=soft, subject_to=hard)
    vars(result).update(_diagrams=[_with_values(d, found.parameters) for d in diagrams])
    return result


def _goals(
    minimize: Goals, subject_to: Goals, loops: Sequence[Any]
) -> tuple[tuple[TuningGoal, ...], tuple[TuningGoal, ...]]:
    """Check the goals, and give each a name of its own."""
    lists = [list(g) if isinstance(g, list | tuple) else [g] for g in (minimize, subject_to)]
    if not any(lists) and loops and all(isinstance(loop, System) for loop in loops):
        lists[0] = [Gain("w", "z")]
    if not (loops and any(lists)):
        raise InputError('expected a diagram and a goal, as in minimize=[Gain("d", "y")]')
    names: Counter[str] = Counter()

    def named(goal: Any) -> TuningGoal:
        if not isinstance(goal, TuningGoal):
            raise InputError(f"expected goals such as Gain or Sensitivity, found {goal!r}")
        names[goal.name] += 1
        return (
            named(replace(goal, name=f"{goal.name} ({names[goal.name]})"))
            if names[goal.name] > 1
            else goal
        )

    return tuple(map(named, lists[0])), tuple(map(named, lists[1]))


def _request(
    initial: Any = None, options: SearchOptions | None = None, **others: Any
) -> tuple[Request, list[Values]]:
    for name in _ELSEWHERE.keys() & others.keys():
        raise InputError(f"{name}: tune does not take it, as {_ELSEWHERE[name]}")
    for name in others.keys() - {field.name for field in fields(Request)}:
        raise TypeError(f"tune() got an unexpected keyword argument {name!r}")
    starts = [] if initial is None else initial if isinstance(initial, list | tuple) else [initial]
    starts = [start.parameters if isinstance(start, Design) else start for start in starts]
    if not all(isinstance(start, Mapping) and start for start in starts):
        raise InputError("initial: expected a result of tune, or a dict of values by name")
    return Request(options=options or SearchOptions(), **others), starts


def _with_values(loop: Diagram | System, values: Values) -> Diagram | System:
    if isinstance(loop, System):
        return with_values(loop, values)
    return loop.fixed({name: values[name] for name in loop.parameters if name in values})


def _with_room_judged(result: Design) -> Design:
    """Report on constraints that were minimised, for want of anything else to minimise."""
    unmet = [f"{name} reaches {value:.6g}" for name, value in result.goals.items() if value > 1]
    note = f"no values were found that meet all the goals: {', '.join(unmet)} against 1"
    return replace(
        result,
        violations=(*(max(0.0, value - 1) for value in result.values), *result.violations),
        active=tuple(sorted({*result.active, *(k for k, v in enumerate(result.values) if v > 1)})),
        notes=(*[note] * bool(unmet), *result.notes),
    )


def _with_whole_checked(result: Design, loops: Sequence[Diagram | System]) -> Design:
    """Say if a part that lies in no goal's loop is not stable."""
    for diagram in (as_diagram(loop).at() for loop in loops):
        at = diagram.looped_signals
        if at and not (verdict := stability(diagram.transfer(at, at))):
            cause = "Add a goal for each loop, with none opened"
        # A pole on the axis outside the loops is a weight's, or that of a disturbance's model.
        elif (verdict := stability(diagram.system)).verdict == "unstable":
            cause = "That is in a block outside its loops"
        else:
            continue
        note = (
            f"the goals' loops are stable, but with all its loops closed the diagram is {verdict}"
        )
        return replace(result, stable=False, notes=(f"{note}. {cause}", *result.notes))
    return result
