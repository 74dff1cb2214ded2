"""One stage of one run, which any worker can take on: by SQP, or by BFGS."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import cast

import numpy as np

from ...optimize.sqp import FIRST_DAMPING, Box, sqp
from ..goals import SearchOptions
from ..merit import Merit, Point
from ..problem import Problem
from .quasi_newton import bfgs_points, first_state
from .runs import Run, Stage, Status, Stop
from .stabilization import stabilized

logger = logging.getLogger(__name__)

_BLOCKING_STEP = 0.02  # A run is at the edge of stability if so short a step crosses it.
_BFGS_EVALUATIONS = 4  # Plus one for each parameter: what BFGS may spend for one step of SQP.
_BFGS_NOISE = 1e-3  # A line search gives up on gains under this share of the tolerance.


def uses_sqp(problem: Problem, options: SearchOptions) -> bool:
    return options.solver != "bfgs" and problem.has_curvature


def advanced(problem: Problem, run: Run, stage: Stage, options: SearchOptions, stop: Stop) -> Run:
    """Return the run after the stage. A numerical failure ends it at its last good point."""
    problem = problem.for_run(guarded=run.guarded)
    merit, by_sqp = problem.merit(stage.regularization), uses_sqp(problem, options)
    states: list[Run] = []
    try:
        if run.status == Status.NEW:
            run = stabilized(problem, run, 1, stop)
        run, point = _entered(problem, merit, run, tidy=by_sqp)
        if point is None:
            return run
        states = [run]
        steps = (_by_sqp if by_sqp else _by_bfgs)(problem, merit, run, point, stage)
        while (
            run.iterations < options.max_iterations and not stop() and (step := next(steps, None))
        ):
            states.append(run := step)
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        logger.info("a start failed: %s", error)
        if not states:
            return _failed(run)
        run = replace(run, status=Status.STALLED)
    moves = [(old, new) for old, new in pairwise(states) if new.merit < old.merit]
    history = run.history or ((states[0].evaluations, states[0].value),)
    return replace(
        run,
        gained=states[0].merit - run.merit,
        history=(*history, *((new.evaluations, new.value) for _, new in moves)),
        path=(*run.path, *(old.x for old, _ in moves)),
    )


def _entered(problem: Problem, merit: Merit, run: Run, *, tidy: bool) -> tuple[Run, Point | None]:
    """Return the run at its latest point where the merit is finite."""
    points = [] if run.status == Status.FAILED else [*run.path, run.x]
    if points and tidy:
        points.append(problem.tidied(run.x, scaled=True))
    for tried, x in enumerate(reversed(points), 1):
        if (point := merit(x)).merit < np.inf:
            run = replace(run, status=Status.RUNNING, promise=np.inf)
            return _at(
                problem, replace(run, path=run.path[: len(points) - tried]), point, tried
            ), point
    return _failed(run), None


def _failed(run: Run) -> Run:
    return replace(run, status=Status.FAILED, merit=np.inf, level=np.inf, value=np.inf, gained=0.0)


def _at(problem: Problem, run: Run, point: Point, evaluations: int) -> Run:
    level, value = problem.outcome(point)
    spent = run.evaluations + evaluations
    return replace(run, x=point.x, merit=point.merit, level=level, value=value, evaluations=spent)


def _by_sqp(problem: Problem, merit: Merit, run: Run, point: Point, stage: Stage) -> Iterator[Run]:
    space, damping = problem.space, min(run.damping, FIRST_DAMPING)
    box = Box(space.lower, space.upper, space.scale(run.x, run.frequency))
    steps = sqp(merit, point, merit.groups, box, damping, stage.tolerance) if space.size else ()
    for count, step in enumerate(steps, 1):
        status = Status.RUNNING
        if step.promise <= stage.tolerance:
            status = Status.STATIONARY
        elif step.blocked < _BLOCKING_STEP and not (problem.barriers or run.guarded):
            status = Status.BLOCKED
        run = replace(
            _at(problem, run, cast(Point, step.point), step.evaluations),
            status=status,
            promise=step.promise,
            gradient=step.gradient,
            radius=0.0,
            multipliers=step.multipliers,
            damping=step.damping,
            iterations=run.iterations + 1,
        )
        yield run
        if status != Status.RUNNING or count == stage.iterations:
            return
    yield replace(run, status=Status.STALLED)


def _by_bfgs(problem: Problem, merit: Merit, run: Run, point: Point, stage: Stage) -> Iterator[Run]:
    space, noise = problem.space, _BFGS_NOISE * stage.tolerance
    state = first_state(point, space.scale(run.x, run.frequency), run.inverse_hessian, noise)
    budget = stage.iterations * (_BFGS_EVALUATIONS + space.size)
    earlier, run = run.iterations, replace(run, inverse_hessian=None)
    for spent, trial in enumerate(bfgs_points(merit, point, state), 1):
        point = trial if trial.merit < point.merit else point
        run = replace(_at(problem, run, point, 1), iterations=earlier + state.iterations)
        if spent == budget:
            yield replace(run, inverse_hessian=state.H)
            return
        yield run
    yield replace(run, status=Status.STALLED)
