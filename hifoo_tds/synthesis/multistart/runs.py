"""One start's descent, in legs that any worker can take on."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...kernels import bfgs
from ...kernels.jit import Real
from ...kernels.sampled.descent import descend, tether_factor
from ...kernels.sampled.response import workspace
from ..problem import Function, Problem
from ..surrogate.metric import first_inverse_hessian

logger = logging.getLogger(__name__)

Stop = Callable[[], bool]

_STALL = 1e-7  # A leg is over when a long stretch of it gains less than this share of the value.
_CHEAP, _DEAR = 30, 200  # Sizes of the first phase's eigenproblem.


class Origin(NamedTuple):
    """How a random start was drawn, so that others like it can be."""

    frequency: float
    size: float
    seed: int


class Leg(NamedTuple):
    """A stretch of BFGS, begun afresh in the natural metric where there is one.

    `tether` pulls the parameters gently towards zero. Without it, BFGS runs to infinite gain
    before it has found the right direction, and there it can no longer turn.
    """

    budget: int
    tether: float
    damping: float


@dataclass(eq=False)
class Run:
    """A start, and how far it has come.

    Attributes
    ----------
    x, value
        The latest point, and the current phase's function there.
    scale
        How far each parameter must move to matter.
    gained
        By how much the last leg lowered the value.
    H
        Where there is no metric to begin a leg from, the last leg's inverse Hessian.
    path
        Earlier points, to return to if a check shows that later ones were not stable.
    """

    x: Real
    scale: Real
    origin: Origin | None = None
    value: float = np.inf
    gained: float = np.inf
    H: Real | None = None
    evaluations: int = 0
    iterations: int = 0
    history: list[tuple[int, float]] = field(default_factory=list)
    path: list[Real] = field(default_factory=list)


def stabilize(problem: Problem, run: Run, effort: int, stop: Stop) -> Run:
    """Lower the abscissa until the loops are stable, which makes ``run.value`` negative."""
    if problem.anchor is not None and problem.is_cached:
        merit = problem.merit()
        for x in _alternatives(problem, run):
            run.evaluations += 1
            if merit(x)[0] < np.inf:
                run.x, run.value = x, -np.inf
                return run
            if stop():
                return run
        if run.origin is not None and problem.eigenproblem_size > _DEAR:
            return run

    function, target = problem.instability(), -1e-3 * problem.space.scaling.low
    run.value, gradient = function(run.x)
    run.evaluations += 1
    if not target <= run.value < np.inf:
        return run
    H = first_inverse_hessian(None, run.x, run.scale, gradient, 1.0)
    state = bfgs.new_state(run.x, H, noise=1e-9)
    value = run.value
    for _ in range(effort * (40 + 10 * len(run.x))):
        if bfgs.advance(state, value, gradient) > bfgs.Step.ACCEPTED or stop():
            break
        trial = state.trial.copy()
        value, gradient = function(trial)
        run.evaluations += 1
        if value < run.value:
            run.x, run.value = trial, value
        if value < target:
            break
    return run


def _alternatives(problem: Problem, run: Run) -> Iterator[Real]:
    """Yield the start and others like it. The cache tests one far faster than it is stabilised."""
    yield run.x
    if run.origin is None:
        return
    space, (w, size, seed) = problem.space, run.origin
    rng, cost = np.random.default_rng(seed), problem.eigenproblem_size
    for shrinking in [0] * 4 + list(range(1, 7) if cost > _CHEAP else ()):
        yield space.unbounded(space.draw(rng, w, size / 3**shrinking), 1e-3)
    if cost > _DEAR and (anchor := problem.anchor) is not None:
        yield from (anchor + (run.x - anchor) / 2**halving for halving in range(1, 12))


def improve(problem: Problem, run: Run, leg: Leg, iterations: int, stop: Stop) -> Run:
    """Descend on the merit for one leg, and for at most `iterations` of BFGS in the whole run."""
    merit, slopes = problem.merit(), np.zeros(len(run.x))
    tether = leg.tether if problem.is_positive else 0.0

    def tethered(x: Real, known: tuple[float, Real] | None = None) -> tuple[float, Real]:
        value, gradient = known or merit(x)
        factor = tether_factor(x, run.scale, tether, slopes)
        return factor * value, factor * (gradient + value * slopes) if value < np.inf else x

    gradient = _enter(problem, run, merit, stop)
    if gradient is None:
        return run
    first, (value, gradient) = run.value, tethered(run.x, (run.value, gradient))
    metric, H = problem.metric(run.x), run.H
    if H is None:
        H = first_inverse_hessian(metric, run.x, run.scale, gradient, leg.damping, value)
    noise = 1e-6 if tether > 5e-5 else 1e-11
    state = bfgs.new_state(run.x, H, scale=run.H is None, noise=noise)
    ended = bfgs.advance(state, value, gradient) > bfgs.Step.ACCEPTED
    step = _stepper(problem, run.scale, tether, tethered, stop)

    stretch, allowed = 60 + 10 * len(run.x), iterations - run.iterations
    while not ended and not stop():
        count = min(stretch, leg.budget + 1 - state.evaluations, allowed - state.iterations)
        if count <= 0:
            break
        before, spent, done = state.value, state.evaluations, state.iterations
        ended = step(state, count)
        ended |= count == stretch and before - state.value <= _STALL * abs(before)
        run.evaluations += state.evaluations - spent
        run.iterations += state.iterations - done
        if state.value < before:
            run.path.append(run.x)
            run.x = state.x.copy()
            run.value = state.value / tether_factor(run.x, run.scale, tether, slopes)
            run.gained = first - run.value
        run.history.append((run.evaluations, run.value))
    run.H = state.H if metric is None and not ended else None
    return run


def _enter(problem: Problem, run: Run, merit: Function, stop: Stop) -> Real | None:
    """Bring a run to a point where the merit is finite, and return the gradient there."""
    run.gained = 0.0
    if problem.guards and not run.evaluations and not stabilize(problem, run, 1, stop).value < 0:
        run.value = np.inf
        return None
    while True:
        run.value, gradient = merit(run.x)
        run.evaluations += 1
        if run.value < np.inf:
            run.history += [] if run.history else [(run.evaluations, run.value)]
            return gradient
        if not run.path:
            return None
        run.x = run.path.pop()


def guarded(task: Callable[..., Run], problem: Problem, run: Run, *arguments: object) -> Run:
    """Run `task`. A numerical failure ends this start, at its last good point, and no other."""
    try:
        return task(problem, run, *arguments)
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        logger.info("a start failed: %s", error)
        run.gained = 0.0
        return run


def _stepper(
    problem: Problem, scale: Real, tether: float, function: Function, stop: Stop
) -> Callable[[bfgs.State, int], bool]:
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
    cache = term.response, term.cache.torus, workspace(term.response, term.shape)
    fixed = (*cache, *problem.space.affine, weight, scale, tether)
    # Compiled code cannot be interrupted, so it comes back after about a tenth of a second.
    most = max(1, int(0.1 / term.seconds))

    def compiled(state: bfgs.State, count: int) -> bool:
        for done in range(0, count, most):
            if descend(*fixed, state, min(most, count - done), np.zeros(term.shape))[0]:
                return True
            if stop():
                break
        return False

    return compiled
