"""Where the search begins: random controllers suited to the plant, and the user's own."""

from collections.abc import Sequence

import numpy as np

from ...analysis.forms.scales import frequency_range
from ...kernels.jit import Real
from ...model.connect.loop import close_loop
from ...model.controller import Controller, controller_from_matrix
from ...model.delayed import DelayedMatrix
from ...model.errors import InputError
from ..problem import Problem
from ..request import Request
from ..structures.parametrization import Parametrization
from ..structures.patterns import UserFunction
from .runs import Origin, Run

_MARGIN = 1e-3  # Starts lie this far inside their bounds, on which the gradient would vanish.


def first_runs(
    problem: Problem, request: Request, count: int, rng: np.random.Generator
) -> tuple[list[Run], list[Real], list[str]]:
    """Return the runs, the parameters of the user's own controllers, and notes on those."""
    space, spread = problem.space, request.options.spread
    runs, centres, notes = [], [], []
    for controller in request.initial:
        q = _exact_start(space, controller, _idle_rate(problem, controller))
        centres.append(q)
        if controller.order < space.order:
            runs += _padded_runs(space, rng, controller, max(1, count // 4))
        else:
            runs.append(_run_from(space, q))
        if not _represents(space, q, controller):
            notes.append(
                "the initial controller does not fit the structure, so a near one was used"
            )
    if isinstance(space, UserFunction):
        centres.append(space.start)
        runs.append(_run_from(space, space.start))
    if spread is not None and centres:
        runs += _perturbed_runs(space, rng, centres, np.geomspace(*spread, count))
    else:
        runs += random_runs(space, rng, count)
    return runs, [space.unbounded(q) for q in centres], notes[:1]


def _idle_rate(problem: Problem, controller: Controller) -> float:
    """Return a rate so fast that an unconnected state with it decides no objective."""
    rates = [
        problem.space.scaling.high,
        problem.decay_rate,
        *(g.epsilon for g in problem.goals if g.perturbs_states and not g.needs_stability),
    ]
    if (
        controller.order < problem.space.order
        and controller.system.D.shape == problem.space.scaling.channels.shape
    ):
        rates += [frequency_range(close_loop(goal.plant, controller))[1] for goal in problem.goals]
    return 10 * max(rates)


def _represents(space: Parametrization, q: Real, controller: Controller) -> bool:
    s = space.scaling.frequencies * (0.2 + 1j)
    fitted, wanted = space.controller(space.unbounded(q)).system(s), controller.system(s)
    return bool(abs(fitted - wanted).max() <= 1e-8 * abs(wanted).max())


def random_runs(space: Parametrization, rng: np.random.Generator, count: int) -> list[Run]:
    """Draw stable controllers with dynamics all over the plant's band, by ascending gain."""
    low, high = space.scaling.band
    places = (rng.permutation(count) + rng.random(count)) / max(count, 1)
    places[:1] = (
        0.0  # The first start is then small at every frequency, and stable if the plant is.
    )
    sizes = 10 ** (-1.5 + 3.5 * (np.arange(count) + rng.random(count)) / max(count, 3))
    runs = []
    for w, size in zip(low * (high / low) ** places, sizes, strict=True):
        runs.append(_run_from(space, space.draw(rng, w, size), w))
        runs[-1].origin = Origin(w, size, int(rng.integers(2**63)))
    return runs


def _run_from(space: Parametrization, q: Real, w: float | None = None) -> Run:
    """Begin a run at the natural parameters `q`."""
    scale = space.typical(q, w or float(np.sqrt(np.prod(space.scaling.band))))
    return Run(space.unbounded(q, _MARGIN), np.minimum(scale, (space.upper - space.lower) / 2))


def _perturbed_runs(
    space: Parametrization, rng: np.random.Generator, centres: Sequence[Real], sizes: Real
) -> list[Run]:
    """Perturb the given parameters in turn, by these relative sizes."""
    runs = []
    for i, size in enumerate(sizes):
        q = centres[i % len(centres)]
        runs.append(
            _run_from(
                space, q + size * np.maximum(abs(q), 0.1 * space.unit) * rng.normal(size=len(q))
            )
        )
    return runs


def _resized(controller: Controller, order: int, poles: Real, inputs: Real) -> Controller:
    """Keep the leading states, or add states with these `poles` that the output does not see."""
    K, kept = controller.system, min(order, controller.order)
    join, constant, zeros = DelayedMatrix.block, DelayedMatrix.constant, DelayedMatrix.zeros
    added = order - kept
    A = join([[K.A[:kept, :kept], None], [None, constant(np.diag(-poles[:added]))]])
    B = join([[K.B[:kept, :]], [constant(inputs[:added])]])
    C = join([[K.C[:, :kept], zeros(K.noutputs, added)]])
    return controller_from_matrix(join([[A, B], [C, K.D]]), order)


def _exact_start(space: Parametrization, controller: Controller, fast: float) -> Real:
    """Return the parameters of `controller`, padded with idle states of the rate `fast`."""
    nu, ny = space.scaling.channels.shape
    if controller.system.D.shape != (nu, ny):
        raise InputError(
            f"initial: expected a controller with {ny} input(s) and {nu} output(s), found "
            f"{controller.system.ninputs} and {controller.system.noutputs}"
        )
    k = space.order
    return space.fit(_resized(controller, k, fast * (1 + np.arange(k) / 8), np.zeros((k, ny))))


def _padded_runs(
    space: Parametrization, rng: np.random.Generator, controller: Controller, count: int
) -> list[Run]:
    """Add states that listen to y, so that the gradient shows what using them would gain."""
    scaling, k, runs = space.scaling, space.order, []
    low, high = scaling.band
    for w in low * (high / low) ** ((np.arange(count) + rng.random(count)) / count):
        poles = w * np.exp(rng.uniform(-1, 1, k))
        sizes = np.outer(np.sqrt(poles * scaling.gain(w)), scaling.measurements)
        padded = _resized(controller, k, poles, sizes * rng.normal(size=sizes.shape))
        runs.append(_run_from(space, space.fit(padded), w))
    return runs
