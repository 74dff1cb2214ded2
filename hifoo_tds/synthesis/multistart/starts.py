"""Where the runs begin: at the user's controllers, and at random ones."""

from collections.abc import Sequence

import numpy as np

from ...kernels.jit import Real
from ...model.controller import Controller
from ..problem import Problem
from ..request import Request
from ..structures.parametric import UserFunction
from ..structures.parametrization import Parametrization
from .growth import grown_runs, padded
from .runs import Origin, Run

DEFAULT_STARTS = 8  # In each wave.
_GAINS = (0.03, 100.0)  # The loop gains of the random starts, where their dynamics lie.
_AMPLIFICATIONS = (3.0, 10.0, 30.0, 100.0)  # Of the leader, for the scaled restarts.
_SCATTER = 0.15  # The spread of the logarithms of their entries.
# An unstable one is worth stabilising with at least so many entries, and at most so many roots.
_SEVERAL, _CHEAP = 3, 100
_WIDE = 4  # Every so many starts, one is drawn from the whole range, that of the weights included.


def first_runs(
    problem: Problem, request: Request, count: int, rng: np.random.Generator
) -> tuple[list[Run], list[Run]]:
    """Return the runs, and the user's own controllers as they are, which must not be made worse."""
    space, spread = problem.space, request.options.spread
    given = [Run(padded(problem, K), space.scaling.middle) for K in request.initial]
    runs = []
    for controller, exact in zip(request.initial, given, strict=True):
        grows = controller.order < space.order
        runs += grown_runs(space, rng, controller, (), max(2, count // 4)) if grows else [exact]
    if isinstance(space, UserFunction):
        given.append(Run(space.clipped(space.start), space.scaling.middle))
        runs.append(given[-1])
    if spread is not None and given:
        centres = [run.x for run in given]
        return runs + _perturbed_runs(space, rng, centres, np.geomspace(*spread, count)), given
    return runs + random_runs(space, rng, count), given


def fits(problem: Problem, controller: Controller) -> bool:
    """Whether the structure holds this transfer function."""
    space = problem.space
    s = space.scaling.frequencies * (0.2 + 1j)
    fitted, wanted = space.controller(padded(problem, controller)).system(s), controller.system(s)
    return bool(abs(fitted - wanted).max() <= 1e-8 * abs(wanted).max())


def random_runs(space: Parametrization, rng: np.random.Generator, count: int) -> list[Run]:
    """Draw stable controllers with dynamics all over the plant's band, by ascending gain."""
    scaling, (least, most) = space.scaling, _GAINS
    places = (rng.permutation(count) + rng.random(count)) / max(count, 1)
    places[:1] = 0.0  # The first start is small at every frequency, so stable if the plant is.
    sizes = least * (most / least) ** ((np.arange(count) + rng.random(count)) / max(count, 3))
    runs = []
    for number, (place, size) in enumerate(zip(places, sizes, strict=True), 1):
        low, high = scaling.band if number % _WIDE else (scaling.low / 2, scaling.fastest)
        w, origin = low * (high / low) ** place, Origin(size, int(rng.integers(2**63)))
        runs.append(Run(space.clipped(space.draw(rng, w, size)), w, origin))
    return runs


def scaled_runs(problem: Problem, rng: np.random.Generator, leader: Run) -> list[Run]:
    """Return starts near multiples of a static gain.

    An optimum at high gain often has the signs of one at low gain, but few random starts reach it.
    """
    space, factors = problem.space, np.array(_AMPLIFICATIONS)[:, None]
    if space.order:
        return []
    scatter = np.exp(_SCATTER * rng.normal(size=(len(factors), space.size)))
    points = list(space.clipped(leader.x * factors * scatter))
    if space.size < _SEVERAL or problem.eigenproblem_size > _CHEAP:
        merit = problem.plain_merit
        points = [x for x in points if merit(x).merit < np.inf]
    return [Run(x, leader.frequency) for x in points]


def _perturbed_runs(
    space: Parametrization, rng: np.random.Generator, centres: Sequence[Real], sizes: Real
) -> list[Run]:
    """Perturb the given parameters in turn, by these relative sizes."""
    runs = []
    for i, size in enumerate(sizes):
        x = centres[i % len(centres)]
        x = x + size * np.maximum(abs(x), 0.1 * space.unit) * rng.normal(size=len(x))
        runs.append(Run(space.clipped(x), space.scaling.middle))
    return runs
