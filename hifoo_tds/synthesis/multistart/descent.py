"""One stage of one run, which any worker can take on: by SQP, or by BFGS."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from ...optimize.sqp import FIRST_DAMPING, Box, Iterate, sqp
from ..copying import changed
from ..goals import SearchOptions
from ..merit import Merit, Point, Role
from ..problem import Problem
from ..structures.factors import Factors
from .quasi_newton import bfgs_points, first_state
from .runs import SURE, Run, Stage, Status, Stop
from .stabilization import stabilized

logger = logging.getLogger(__name__)

_BLOCKING_STEP = 0.02  # A run is at the edge of stability if so short a step crosses it.
# A step that gains this much counts for only a share of one. A start at high gain needs many such
# steps before its level says anything.
_FAST, _FAST_SHARE = 0.1, 0.25
# From this multiple of its typical size, a gain's steps are taken in its factors. A lower one does
# better in its entries, in which an exact cancellation is a flat set.
_HIGH_GAIN = 10.0
# A static gain whose stage gained this much, and yet ended this damped, is usually on its way to
# cancel the response. Steps that are measured by the response get there ten times sooner.
_FALLING, _HELD = 0.3, 0.01
_BFGS_EVALUATIONS = 4  # Plus one for each parameter: what BFGS may spend for one step of SQP.
_BFGS_NOISE = 1e-3  # A line search gives up on gains under this share of the tolerance.


class _Move(NamedTuple):
    """The point after a step, the evaluations that it took, and the run's other fields there."""

    point: Point
    evaluations: int
    iterations: int
    fields: dict[str, Any]


def uses_sqp(problem: Problem, options: SearchOptions) -> bool:
    return options.solver != "bfgs" and problem.has_curvature


def advanced(problem: Problem, run: Run, stage: Stage, options: SearchOptions, stop: Stop) -> Run:
    """Return the run after the stage. A numerical failure ends it at its last good point."""
    problem = problem.for_run(guarded=run.guarded)
    merit = problem.merit(stage.regularization).tracking(stage.tolerance)
    by_sqp = uses_sqp(problem, options)
    moves: list[_Move] = []
    try:
        if run.status == Status.NEW:
            run = stabilized(problem, run, 1, stop)
        run, point = _entered(problem, merit, run, tidy=by_sqp)
        if point is None:
            return _failed(run)
        moves = [_Move(point, 0, run.iterations, {})]
        steps = (_by_sqp if by_sqp else _by_bfgs)(problem, merit, run, point, stage)
        while moves[-1].iterations < options.max_iterations and not stop():
            if (move := next(steps, None)) is None:
                break
            moves.append(move)
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        logger.info("a start failed: %s", error)
        if not moves:
            return _failed(run)
        moves.append(_settled(moves[-1]))
    return _after(run, moves)


def _entered(problem: Problem, merit: Merit, run: Run, *, tidy: bool) -> tuple[Run, Point | None]:
    """Return the run at its latest point where the merit is finite."""
    points = [] if run.status == Status.FAILED else [*run.path, run.x]
    if points and tidy and problem.space.order:
        points.append(problem.tidied(run.x, scaled=True))
    for tried, x in enumerate(reversed(points), 1):
        if (point := merit(x)).merit < np.inf:
            path, spent = run.path[: len(points) - tried], run.evaluations + tried
            fresh: dict[str, Any] = {"status": Status.RUNNING, "promise": np.inf}
            return changed(run, x=x, path=path, evaluations=spent, **fresh), point
    return run, None


def _failed(run: Run) -> Run:
    return changed(run, status=Status.FAILED, merit=np.inf, level=np.inf, value=np.inf, gained=0.0)


def _settled(move: _Move) -> _Move:
    return move._replace(evaluations=0, fields=move.fields | {"status": Status.SETTLED})


def _after(run: Run, moves: Sequence[_Move]) -> Run:
    """Return the run at the end of its moves, of which the first is where it entered."""
    spent, point = run.evaluations, moves[0].point
    history, path = [*run.history] or [(spent, point.value(Role.OBJECTIVE))], [*run.path]
    for move in moves:
        spent += move.evaluations
        if move.point.merit < point.merit:
            path.append(point.x)
            point = move.point
            history.append((spent, point.value(Role.OBJECTIVE)))
    return changed(
        run,
        x=point.x,
        merit=point.merit,
        level=point.level,
        value=point.value(Role.OBJECTIVE),
        gained=moves[0].point.merit - point.merit,
        evaluations=spent,
        iterations=moves[-1].iterations,
        history=tuple(history),
        path=tuple(path),
        **moves[-1].fields,
    )


def _by_sqp(
    problem: Problem, merit: Merit, run: Run, point: Point, stage: Stage
) -> Iterator[_Move]:
    move = _Move(point, 0, run.iterations, {})
    left = float(stage.iterations)
    for step in _sqp_steps(problem, merit, run, point, stage) if problem.space.size else ():
        left -= _FAST_SHARE if move.point.merit - step.point.merit > _FAST else 1.0
        point, status = cast(Point, step.point), Status.RUNNING
        if step.promise <= stage.tolerance:
            status = Status.SETTLED
        elif _is_beaten(point, step.promise, move.fields.get("promise", 0.0), stage.bar):
            status = Status.BEATEN
        elif step.blocked < _BLOCKING_STEP and not (problem.barriers or run.guarded):
            status = Status.BLOCKED
        fields = {
            "status": status,
            "promise": step.promise,
            "gradient": step.gradient,
            "radius": 0.0,
            "multipliers": step.multipliers,
            "damping": step.damping,
        }
        yield (move := _Move(point, step.evaluations, move.iterations + 1, fields))
        if status != Status.RUNNING or left <= 0:
            return
    yield _settled(move)


def _sqp_steps(
    problem: Problem, merit: Merit, run: Run, point: Point, stage: Stage
) -> Iterator[Iterate]:
    """Descend in the parameters, or in the factors of a controller of high gain."""
    space, damping = problem.space, min(run.damping, FIRST_DAMPING)
    scale = space.scale(run.x, run.frequency)
    box = Box(space.lower, space.upper, scale)
    if stage.natural or (run.gained > _FALLING and run.damping > _HELD and not space.order):
        return sqp(merit, point, merit.groups, box, damping, stage.tolerance, problem.metric)
    if not (space.has_factors and (abs(run.x) > _HIGH_GAIN * scale).any()):
        return sqp(merit, point, merit.groups, box, damping, stage.tolerance)
    factors = Factors(point.x, scale.reshape(space.pattern.shape[1:]))
    factored, box = merit.over(factors), box._replace(scale=factors.scale)
    origin = point.of(factored, factors.origin)
    steps = sqp(factored, origin, merit.groups, box, damping, stage.tolerance)
    return (Iterate(_in_entries(cast(Point, step.point), merit), *step[1:]) for step in steps)


def _in_entries(point: Point, merit: Merit) -> Point:
    return point.of(merit, point.entries)


def _is_beaten(point: Point, promise: float, before: float, bar: float) -> bool:
    """Whether a run slows down well above the bar, even if it paid no price for its gain."""
    price = point.merit - point.level
    return promise < before and point.level - abs(price) - SURE * promise > bar


def _by_bfgs(
    problem: Problem, merit: Merit, run: Run, point: Point, stage: Stage
) -> Iterator[_Move]:
    space, noise = problem.space, _BFGS_NOISE * stage.tolerance
    state = first_state(point, space.scale(run.x, run.frequency), run.inverse_hessian, noise)
    budget = stage.iterations * (_BFGS_EVALUATIONS + space.size)
    move = _Move(point, 0, run.iterations, {"inverse_hessian": None})
    for spent, trial in enumerate(bfgs_points(merit, point, state), 1):
        point = trial if trial.merit < point.merit else point
        fields = {"inverse_hessian": state.H if spent == budget else None}
        yield (move := _Move(point, 1, run.iterations + state.iterations, fields))
        if spent == budget:
            return
    yield _settled(move)
