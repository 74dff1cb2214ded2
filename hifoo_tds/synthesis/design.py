"""From goals and a structure to a checked controller."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields, replace
from functools import cache
from threading import Event

import numpy as np

from ..analysis.scales import frequency_range
from ..kernels.jit import Real
from ..model.controller import Controller
from ..model.errors import AccuracyWarning, InputError
from ..model.loop import close_loop
from ..model.plant import Plant
from .conclusion import conclude
from .feedthrough import without_feedthrough
from .goals import OBJECTIVES, Goal, SearchOptions, check_count, check_number
from .large import has_large_plant, projected, rechecked
from .parameters import Map
from .problem import Problem, controller_plant
from .result import Design, Progress
from .runs import Run
from .scaling import Scaling
from .search import Search
from .stabilization import stabilize_starts
from .starts import exact_start, padded_runs, perturbed_runs, random_runs, run_from
from .structures import Structure, UserMap, full
from .tournament import Tournament, default_starts
from .workers import Workers, one_blas_thread

METHODS = ("cached", "predictor-corrector")
_LEAST_DECAY = 1e-6  # By default no root may be slower than this share of the plant's slowest.


@dataclass(frozen=True)
class Request:
    """The arguments of `hifoo_tds.design` that decide its result."""

    order: int | None = None
    structure: Structure | None = None
    objective: str = "hinf"
    strictly_proper: bool = False
    initial: Sequence[Controller] = ()
    starts: int | None = None
    seed: int = 0
    time_limit: float | None = None
    decay_rate: float | None = None
    method: str = "cached"
    controller_penalty: float = 0.0
    options: SearchOptions = field(default_factory=SearchOptions)

    def __post_init__(self) -> None:
        for name, choices in (("objective", OBJECTIVES), ("method", METHODS)):
            if getattr(self, name) not in choices:
                raise InputError(
                    f"{name}: expected one of {choices}, found {getattr(self, name)!r}"
                )
        if not isinstance(self.structure, Structure | None):
            raise InputError(f"structure: expected one such as PID(), found {self.structure!r}")
        if self.structure is not None and self.strictly_proper:
            raise InputError("strictly_proper: expected the structure to say so, as one is given")
        if self.starts is not None:
            check_count("starts", self.starts, 0 if self.initial else 1)
        check_count("seed", self.seed, 0)
        check_number("controller_penalty", self.controller_penalty, least=0)
        if self.time_limit not in (None, np.inf):
            check_number("time_limit", self.time_limit, least=0)
        if self.decay_rate is not None:
            check_number("decay_rate", self.decay_rate, least=0)

    def settings(self) -> dict[str, str | float | int | bool]:
        """Return the arguments that differ from their defaults, as plain values."""
        usual = Request()
        pairs = {f.name: (getattr(self, f.name), getattr(usual, f.name)) for f in fields(self)}
        changed = {name: value for name, (value, default) in pairs.items() if value != default}
        changed.pop("seed", None)
        plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in changed.items()}
        return {k: v if isinstance(v, str | int | float) else repr(v) for k, v in plain.items()}


def design(
    goals: Sequence[Goal],
    request: Request,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[Progress], object] | None = None,
    interrupt: Event | None = None,
) -> Design:
    """Stabilise, minimise and check; see `hifoo_tds.design`. `interrupt` acts as Ctrl-C."""
    if workers is not None:
        check_count("workers", workers, 1)
    if request.time_limit is not None:
        _compile()
    began = time.time()
    limit = np.inf if request.time_limit is None else request.time_limit

    def report(phase: str, fraction: float, best: float) -> None:
        if progress is not None:
            progress(Progress(phase, fraction, best, time.time() - began))

    with one_blas_thread():
        goals = resolved(goals, request.objective)
        problem = formulate(projected(goals), request)
        rng = np.random.default_rng(request.seed)
        runs, given, notes = _starts(problem, request, rng)
        team = Workers(workers, executor, began + limit, interrupt)
        least_decay = _LEAST_DECAY * problem.space.scaling.low * (request.decay_rate is None)
        # Tight bounds on a projection would be dear, and say nothing of the plant.
        options = (
            replace(request.options, norm_tol=1e-3)
            if any(map(has_large_plant, goals))
            else request.options
        )
        search = Search(problem, runs, options, team, rng, report, least_decay)
        stopped = _run(search, given, more_starts=request.starts != 0)
        result = conclude(search, stopped, notes, request.decay_rate or 0.0)
        result = rechecked(result, goals, request.options.norm_tol)
    if not result.certified:
        warnings.warn("; ".join(result.notes), AccuracyWarning, stacklevel=3)
    return replace(
        result, seconds=time.time() - began, seed=request.seed, settings=request.settings()
    )


def _run(search: Search, given: Sequence[Real], *, more_starts: bool) -> str:
    """Run both phases, and say why if they were cut short."""
    try:
        for x in given:
            search.offer(x)
        stabilize_starts(search, more_starts=more_starts)
        if search.alive and any(search.problem.terms):
            Tournament(search).play()
    except KeyboardInterrupt:
        search.workers.interrupt.set()
    finally:
        search.workers.close()
    if not search.is_late:
        return ""
    search.salvage()
    if not search.workers.interrupt.is_set():
        return "time limit"
    if not search.entries:
        raise KeyboardInterrupt
    return "interrupted"


def resolved(goals: Sequence[Goal], objective: str) -> list[Goal]:
    """Check that the goals fit together, and give each a plant and an objective."""
    plants = [goal.plant for goal in goals if isinstance(goal.plant, Plant)]
    if not plants:
        raise InputError("plant: expected at least one plant, found none")
    sizes = sorted({(plant.ncon, plant.nmeas) for plant in plants})
    if len(sizes) > 1 or 0 in sizes[0]:
        raise InputError(
            "plant: expected controls (B2) and measurements (C2), equally many in every plant, "
            f"found these (controls, measurements): {', '.join(map(str, sizes))}"
        )
    alone = controller_plant(*sizes[0])
    goals = [
        replace(
            g,
            plant=g.plant if isinstance(g.plant, Plant) else alone,
            objective=g.objective or objective,
        )
        for g in goals
    ]
    if len({g.objective for g in goals if g.bound is None} - {"stabilize"}) > 1:
        raise InputError(
            "the goals without a bound must share one objective, as the largest is minimised"
        )
    return goals


def formulate(goals: Sequence[Goal], request: Request) -> Problem:
    """Choose the controller's map, and prepare the function to minimise."""
    plants = list({id(goal.plant): goal.plant for goal in goals}.values())
    plants = [plant for plant in plants if plant.nstates] or plants
    order = request.order
    if order is None:
        order = max((K.order for K in request.initial), default=int(request.strictly_proper))
    structure = request.structure or full(
        order, plants[0].ncon, plants[0].nmeas, request.strictly_proper
    )
    space = structure._bind(Scaling.of(plants))
    if request.order not in (None, space.order):
        raise InputError(f"order: expected the structure's, {space.order}, found {request.order!r}")
    space = without_feedthrough(space, [g.plant for g in goals if g.objective == "h2"])
    problem = Problem.of(goals, space, paper=request.method != "cached")
    problem = replace(
        problem, controller_penalty=request.controller_penalty, penalty=request.options.penalty
    )
    return problem.with_decay_rate(request.decay_rate) if request.decay_rate else problem


def _starts(
    problem: Problem, request: Request, rng: np.random.Generator
) -> tuple[list[Run], list[Real], list[str]]:
    """Return the runs, the parameters of the user's own controllers, and notes on those."""
    space, spread = problem.space, request.options.spread
    count = request.starts
    if count is None:
        count = default_starts(problem)
    runs, centres, notes = [], [], []
    for controller in request.initial:
        q = exact_start(space, controller, _idle_rate(problem, controller))
        centres.append(q)
        if controller.order < space.order:
            runs += padded_runs(space, rng, controller, max(1, count // 4))
        else:
            runs.append(run_from(space, q))
        if not _represents(space, q, controller):
            notes.append(
                "the initial controller does not fit the structure, so a near one was used"
            )
    if isinstance(space, UserMap):
        centres.append(space.start)
        runs.append(run_from(space, space.start))
    if spread is not None and centres:
        runs += perturbed_runs(space, rng, centres, np.geomspace(*spread, count))
    else:
        runs += random_runs(space, rng, count)
    return runs, [space.unbounded(q) for q in centres], notes[:1]


def _idle_rate(problem: Problem, controller: Controller) -> float:
    """Return a rate so fast that an unconnected state with it decides no objective."""
    rates = [
        problem.space.scaling.high,
        problem.decay_rate,
        *(g.epsilon for g in problem.goals if g.objective == "pseudo-abscissa"),
    ]
    if (
        controller.order < problem.space.order
        and controller.system.D.shape == problem.space.scaling.channels.shape
    ):
        rates += [frequency_range(close_loop(goal.plant, controller))[1] for goal in problem.goals]
    return 10 * max(rates)


def _represents(space: Map, q: Real, controller: Controller) -> bool:
    s = space.scaling.frequencies * (0.2 + 1j)
    fitted, wanted = space.controller(space.unbounded(q)).system(s), controller.system(s)
    return bool(abs(fitted - wanted).max() <= 1e-8 * abs(wanted).max())


@cache
def _compile() -> None:
    """Compile the kernels on a tiny design, so that a time limit is not spent on them."""
    plant = Plant(A=-1, B1=1, B2=1, C1=1, C2=1, D12=1, D21=1)
    design([Goal(plant)], Request(starts=1, options=SearchOptions(max_iterations=2)), 1)
