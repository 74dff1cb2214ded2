"""Starts that add modes to a controller of a lower order.

A new mode listens to y but does not act on u. So the start is exactly as good as the controller
that it grows from, and the gradient shows what using the mode would gain.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from ...analysis.forms.scales import frequency_range
from ...kernels.jit import Real
from ...model.connect.loop import close_loop
from ...model.controller import Controller, controller_from_blocks
from ...model.delayed import DelayedMatrix
from ...model.errors import InputError
from ..objectives.fastest_pole import FastestPole
from ..problem import Problem
from ..structures.modes import without_each_mode
from ..structures.parametrization import Parametrization, controller_of
from .runs import Run

IDLE_SHARE = 1e-3  # A mode is idle if leaving it out raises the level by less than this.
_DAMPINGS = (0.03, 0.7)  # Of a new pair of poles, from a notch to a roll-off.
_BEYOND = 10.0  # New poles may lie this many times outside the band.
_IDLE_SPEED = 10.0  # An unused state is this many times faster than any that decides an abscissa.


def padded(problem: Problem, controller: Controller) -> Real:
    """Return the parameters of `controller`, truncated or with unconnected states added."""
    space = problem.space
    nu, ny = space.scaling.channels.shape
    if controller.system.D.shape != (nu, ny):
        raise InputError(
            f"initial: expected a controller with {ny} input(s) and {nu} output(s), found "
            f"{controller.system.ninputs} and {controller.system.noutputs}"
        )
    rate = _idle_rate(problem, controller) if space.order > controller.order else 0.0
    return space.clipped(space.fit(with_order(controller, space.order, rate)))


def with_order(controller: Controller, order: int, rate: float) -> Controller:
    """Truncate a controller, or add unconnected states that decay at about this rate."""
    added = max(0, order - controller.order)
    A = np.diag(-rate / (1 + np.arange(added) / 8))
    return _extended(controller, order, A, np.zeros((added, controller.system.ninputs)))


def grown_runs(
    space: Parametrization,
    rng: np.random.Generator,
    controller: Controller,
    peaks: Sequence[float],
    count: int,
) -> list[Run]:
    """Add modes: at the loop's highest `peaks` in up to half of the starts, and else anywhere.

    One state is a real pole. Of two or more, the first two are a complex pair.
    """
    scaling, added = space.scaling, space.order - controller.order
    low, high = scaling.band[0] / _BEYOND, scaling.band[1] * _BEYOND
    aimed = [w for w in peaks if low <= w <= high][: count // 2]
    others = count - len(aimed)
    places = (np.arange(others) + rng.random(others)) / max(others, 1)
    runs = []
    for w in [*aimed, *low * (high / low) ** places]:
        damping = np.exp(rng.uniform(*np.log(_DAMPINGS)))
        turn = np.sqrt(1 - damping**2)
        first = [[-damping, turn], [-turn, -damping]] if added > 1 else [[-1.0]]
        A = w * block_diag(first, np.diag(-np.exp(rng.uniform(-1, 1, added - len(first)))))
        gain = np.linalg.norm(controller.system(w * (1 + 1j)) / scaling.channels) or scaling.gain(w)
        sizes = np.outer(np.sqrt(gain * abs(A.diagonal())), scaling.measurements)
        grown = _extended(controller, space.order, A, sizes * rng.normal(size=sizes.shape))
        runs.append(Run(space.clipped(space.fit(grown)), w))
    return runs


def without_idle_mode(problem: Problem, run: Run) -> Controller | None:
    """Return the run's controller without a mode that buys nothing, if it has one."""
    space = problem.space
    if not (space.has_free_modes and space.order and len(space.delays) == 1):
        return None
    merit = problem.plain_merit
    for matrix, order in without_each_mode(space.theta(run.x)[0], space.order):
        smaller = controller_of(matrix[None], order, space.delays)
        if merit(padded(problem, smaller)).merit < run.level + IDLE_SHARE:
            return smaller
    return None


def _idle_rate(problem: Problem, controller: Controller) -> float:
    """Return a rate at which an unconnected state decides no objective and breaks no bound."""
    scaling, goals = problem.space.scaling, problem.goals
    rates = [scaling.middle, problem.decay_rate]
    if any(goal.perturbs_states or not goal.needs_stability for goal in goals):
        rates += [scaling.high, *(goal.epsilon for goal in goals if goal.perturbs_states)]
        rates += [frequency_range(close_loop(goal.plant, controller))[1] for goal in goals]
    limits = [goal.bound or np.inf for goal in goals if goal.name == FastestPole.name]
    return min([_IDLE_SPEED * max(rates), *(0.99 * limit for limit in limits)])


def _extended(controller: Controller, order: int, A_new: Real, B_new: Real) -> Controller:
    """Keep the leading states, or add states that the output does not see."""
    K, kept = controller.system, min(order, controller.order)
    join, constant, zeros = DelayedMatrix.block, DelayedMatrix.constant, DelayedMatrix.zeros
    A = join([[K.A[:kept, :kept], None], [None, constant(A_new)]])
    B = join([[K.B[:kept, :]], [constant(B_new)]])
    C = join([[K.C[:, :kept], zeros(K.noutputs, order - kept)]])
    return controller_from_blocks(A, B, C, K.D)
