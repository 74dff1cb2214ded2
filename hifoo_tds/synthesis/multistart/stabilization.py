"""The first phase: find a controller that stabilises."""

from ...model.errors import InputError
from ..objectives.h2 import FEEDTHROUGH
from ..verification.diagnosis import fixed_mode
from .runs import Run, guarded, stabilize
from .starts import random_runs
from .state import Search

_ATTEMPTS = 4


def stabilize_starts(search: Search, *, more_starts: bool) -> None:
    """Stabilise one start, check it, and fill ``search.alive``; failing that, try harder.

    The other starts are stabilised in their first leg, where the cache can screen them.
    """
    if not search.problem.guards:
        search.alive = list(search.runs)
        return
    waiting = list(search.runs)
    for attempt in range(_ATTEMPTS):
        search.report("stabilising", 0.0, float("inf"))
        effort = 2**attempt
        patience = 8
        while waiting and patience and search.problem.anchor is None:
            _anchor(search, waiting.pop(0), effort)
            patience = 0 if search.is_late else patience - 1
        if search.problem.anchor is not None:
            break
        nearest = min(search.runs, key=lambda run: run.value)
        if search.is_late or fixed_mode(search.problem, nearest.x):
            return
        new = random_runs(search.problem.space, search.rng, 4 if more_starts else 0)
        search.runs += new
        waiting = [nearest, *new, *waiting]
    if search.problem.anchor is not None:
        search.alive = [run for run in search.runs if run.value < 0 or not run.evaluations]
        for run in search.alive:
            run.value = float("inf")


def _anchor(search: Search, run: Run, effort: int) -> None:
    """Stabilise a run and confirm it, resuming while the check finds roots that were missed."""
    for _ in range(6):
        guarded(stabilize, search.problem, run, effort, search.workers.should_stop)
        audit = search.offer(run.x) if run.value < 0 else None
        if audit is None:
            break
        if audit.is_finite:
            search.problem = search.problem.anchored(run.x)
            return
        if any(FEEDTHROUGH in finding.doubts for finding in audit.findings):
            raise InputError(
                f'objective "h2": {FEEDTHROUGH}, so its H2 norm is infinite. Use '
                "strictly_proper=True, or weights that roll off"
            )
        if search.is_late:
            break
        search.problem = search.problem.refined([finding.points for finding in audit.findings])
    run.value = max(run.value, 0.0)
