"""One start's descent, in instalments that any worker can take on."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..kernels import bfgs
from ..kernels.descent import descend
from ..kernels.jit import Real
from ..kernels.response import new_workspace
from .problem import Function, Problem

logger = logging.getLogger(__name__)

Stop = Callable[[], bool]

_STALL = 1e-7  # A run is over when a long stretch gains less than this share of its value.


@dataclass(eq=False)
class Run:
    """A start, and how far it has come.

    Attributes
    ----------
    x, value
        The best point, and the current phase's function there.
    scale
        How far each parameter must move to matter.
    path
        Earlier points, to return to if a check shows that later ones were not stable.
    """

    x: Real
    scale: Real
    value: float = np.inf
    state: bfgs.State | None = None
    finished: bool = False
    evaluations: int = 0
    restarts: int = 0
    history: list[tuple[int, float]] = field(default_factory=list)
    path: list[Real] = field(default_factory=list)

    def begin(self, function: Function) -> None:
        """Start BFGS at x, or at the latest earlier point where `function` is finite."""
        self.state, self.finished = None, True
        while True:
            self.value, gradient = function(self.x)
            self.evaluations += 1
            if self.value < np.inf or not self.path:
                break
            self.x = self.path.pop()
        if slope := float(np.linalg.norm(gradient * self.scale)) if self.value < np.inf else 0.0:
            scale = np.maximum(self.scale, 0.3 * abs(self.x))
            H = np.diag(scale**2) * 0.3 / max(slope, float(np.linalg.norm(gradient * scale)))
            self.state, self.finished = bfgs.new_state(self.x, H, noise=1e-12), False
            self.finished = bfgs.advance(self.state, self.value, gradient) > bfgs.Step.ACCEPTED

    def forget(self) -> None:
        """Make the next instalment begin afresh, as the function has changed."""
        self.state, self.finished = None, False


def stabilize(problem: Problem, run: Run, budget: int, stop: Stop) -> Run:
    """Lower the abscissa until the loops are stable, which makes ``run.value`` negative."""
    function, low = problem.instability(), problem.space.scaling.low
    if problem.anchor is not None and problem.is_cached and problem.merit()(run.x)[0] < np.inf:
        run.value = -np.inf
        return run
    run.begin(function)
    state, target = run.state, -1e-3 * low
    for _ in range(budget):
        if state is None or run.finished or run.value < target or stop():
            break
        trial = state.trial.copy()
        value, gradient = function(trial)
        run.evaluations += 1
        if value < run.value:
            run.x, run.value = trial, value
        run.finished = bfgs.advance(state, value, gradient) > bfgs.Step.ACCEPTED
    run.forget()
    return run


def improve(problem: Problem, run: Run, budget: int, iterations: int, stop: Stop) -> Run:
    """Spend up to `budget` evaluations, in all at most `iterations` of BFGS, on the merit."""
    function, end = problem.merit(), run.evaluations + budget
    if run.state is None and not run.finished:
        run.begin(function)
        run.history.append((run.evaluations, run.value))
    stretch = 40 + 10 * len(run.x)
    step = _stepper(problem, function, stop)
    while run.state is not None and not run.finished and run.evaluations < end and not stop():
        state, before = run.state, run.value
        spent, count = state.evaluations, min(stretch, end - run.evaluations)
        # An iteration takes at least one evaluation.
        count = min(count, iterations - state.iterations)
        ended = step(state, count)
        run.evaluations += state.evaluations - spent
        if state.value < run.value:
            run.path.append(run.x)
            run.x, run.value = state.x.copy(), state.value
        run.history.append((run.evaluations, run.value))
        stalled = count == stretch and before - run.value <= _STALL * abs(run.value)
        run.finished = ended or stalled or state.iterations >= iterations
    return run


def guarded(task: Callable[..., Run], problem: Problem, run: Run, *arguments: object) -> Run:
    """Run `task`. A numerical failure ends this start, at its last good point, and no other."""
    try:
        return task(problem, run, *arguments)
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        logger.info("a start failed: %s", error)
        run.finished = True
        return run


def _stepper(problem: Problem, function: Function, stop: Stop) -> Callable[[bfgs.State, int], bool]:
    """Return a function that feeds BFGS some evaluations, and says whether it has ended."""

    def interpreted(state: bfgs.State, count: int) -> bool:
        for _ in range(count):
            if bfgs.advance(state, *function(state.trial.copy())) > bfgs.Step.ACCEPTED:
                return True
            if stop():
                break
        return False

    if problem.compiled is None:
        return interpreted
    weight, term = problem.compiled
    fixed = (term.response, term.cache.torus, new_workspace(term.response, term.shape))
    # Compiled code cannot be interrupted, so a large loop comes back after fewer evaluations.
    most = int(
        np.clip(2e8 / (term.response.samples.size * max(term.response.samples.shape[1:3])), 1, 5000)
    )

    def compiled(state: bfgs.State, count: int) -> bool:
        for done in range(0, count, most):
            if descend(*fixed, *problem.space.affine, weight, state, min(most, count - done)):
                return True
            if stop():
                break
        return False

    return compiled


@dataclass(frozen=True)
class Deadline:
    """A `Stop` that can be sent to another process."""

    when: float

    def __call__(self) -> bool:
        return time.time() >= self.when
