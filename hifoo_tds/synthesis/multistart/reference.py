"""The first phase: find one controller that is checked to stabilise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...model.errors import InputError
from ..objectives.h2 import FEEDTHROUGH
from ..problem import Problem
from ..verification.diagnosis import fixed_mode
from .context import Context, Field
from .record import Check
from .runs import Run, Status
from .stabilization import stabilized
from .starts import random_runs

_TRIES = 8  # Starts in each attempt, of which half are new. Each attempt doubles their effort.
_CORRECTIONS = 6  # A start is resumed this often while its check finds roots that were missed.


def with_reference(
    field: Field, context: Context, attempts: int, rng: np.random.Generator | None
) -> Field:
    """Return the field with a stabilising reference, or else with no contenders.

    The other starts are stabilised in their first stage, where the cache can screen them. New
    starts are drawn from `rng`, if there is one.
    """
    problem, waiting, failed = field.problem, list(field.contenders), list(field.dropped)
    if not problem.abscissae or problem.reference is not None:
        return field
    for attempt in range(attempts):
        context.report("stabilising", 0.0, np.inf)
        for _ in range(min(_TRIES, len(waiting))):
            problem, run = _confirmed(problem, waiting.pop(0), 2**attempt, context)
            if problem.reference is not None:
                return Field(problem, [run, *waiting], failed)
            failed.append(run)
            if context.is_late:
                return Field(problem, [], failed)
        failed.sort(key=lambda run: run.abscissa)
        if attempt + 1 == attempts or fixed_mode(problem, failed[0].x):
            break
        new = [] if rng is None else random_runs(problem.space, rng, _TRIES - 1)
        waiting = [failed.pop(0), *new, *waiting]
    return Field(problem, [], failed)


def _confirmed(problem: Problem, run: Run, effort: int, context: Context) -> tuple[Problem, Run]:
    """Stabilise a run and check it. If it passes, it is the reference of the problem returned."""
    for _ in range(_CORRECTIONS):
        try:
            run = stabilized(problem, run, effort, context.workers.should_stop)
        except (ArithmeticError, np.linalg.LinAlgError):
            break
        checked = (
            None
            if run.status == Status.FAILED
            else context.record.verify(problem, run, Check.PROVISIONAL)
        )
        if checked is None:
            break
        if checked.is_finite:
            return problem.referenced(run.x), run
        _refuse_feedthrough([doubt for finding in checked.findings for doubt in finding.doubts])
        if context.is_late:
            break
        problem = problem.refined([finding.points for finding in checked.findings])
    return problem, replace(run, status=Status.FAILED, abscissa=max(run.abscissa, 0.0))


def _refuse_feedthrough(doubts: Sequence[str]) -> None:
    if FEEDTHROUGH in doubts:
        raise InputError(
            f'objective "h2": {FEEDTHROUGH}, so its H2 norm is infinite. Use '
            "strictly_proper=True, or weights that roll off"
        )
