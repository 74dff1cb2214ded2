"""Check what a design is asked for, and turn it into a problem."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields, replace
from numbers import Integral

import numpy as np

from ..analysis.forms.semi_explicit import spectral_radius
from ..analysis.weights import WeightedPlant
from ..model.controller import Controller
from ..model.errors import InputError
from ..model.open.parameters import Uncertain
from ..model.open.system import parameters_in
from ..model.plant import Plant
from ..model.system import System
from .goals import Goal, SearchOptions, check_count, check_number
from .objectives import OBJECTIVES, Objective
from .objectives.fastest_pole import FastestPole
from .objectives.sampled_pole import SampledPole
from .problem import Problem, depends_on_realization
from .result import Progress, StabilizationError
from .structures.internal_model import InternalModel, internal_model, is_bounded
from .structures.modes import tridiagonal
from .structures.parametrization import Parametrization
from .structures.patterns import Bound, Structure, full
from .structures.scaling import Scaling

METHODS = ("cached", "predictor-corrector")
_MAX_ENTRIES = 2500
_MILDLY = 1e-3  # For measuring the plant, unbounded weights are cut off this near its own rates.
_FIRST_PENALTY = 10.0  # Loosening a bound by 1% seldom lowers a level by more than this many %.
# A result has a field for the seed, and does not depend on the others.
_NO_SETTINGS = ("seed", "workers", "executor", "progress")


@dataclass(frozen=True)
class Request:
    """The arguments of `hifoo_tds.design` but the plant: the one list of a design's options."""

    order: int | None = None
    structure: Structure | None = None
    objective: str = "hinf"
    strictly_proper: bool = False
    initial: Sequence[Controller] = ()
    starts: int | None = None
    seed: int = 0
    time_limit: float | None = None
    decay_rate: float | None = None
    slack: float | None = None
    max_pole: float | None = None
    sample_time: float | None = None
    method: str = "cached"
    controller_penalty: float = 0.0
    options: SearchOptions = field(default_factory=SearchOptions)
    workers: int | None = None
    executor: Executor | None = None
    progress: Callable[[Progress], object] | None = None

    def __post_init__(self) -> None:
        for name, choices in (("objective", tuple(OBJECTIVES)), ("method", METHODS)):
            if getattr(self, name) not in choices:
                raise InputError(
                    f"{name}: expected one of {choices}, found {getattr(self, name)!r}"
                )
        if not isinstance(self.structure, Structure | None):
            raise InputError(f"structure: expected one such as PID(), found {self.structure!r}")
        if self.structure is not None and self.strictly_proper:
            raise InputError(
                "expected strictly_proper or a structure (such as a PID), found both; a structure "
                "decides by itself whether there is a feedthrough"
            )
        if self.starts is not None:
            check_count("starts", self.starts, 0 if self.initial else 1)
        if self.workers is not None:
            check_count("workers", self.workers, 1)
        check_count("seed", self.seed, 0)
        check_number("controller_penalty", self.controller_penalty, least=0)
        if self.time_limit not in (None, np.inf):
            check_number("time_limit", self.time_limit, least=0)
        if self.decay_rate is not None:
            check_number("decay_rate", self.decay_rate, least=0)
        if self.slack is not None:
            check_number("slack", self.slack, least=0)
        if self.max_pole not in (None, np.inf):
            check_number("max_pole", self.max_pole, above=0)
        if self.sample_time is not None:
            check_number("sample_time", self.sample_time, above=0)

    def after(self, seconds: float) -> Request:
        """Return the request with what is left of its time limit."""
        if self.time_limit is None:
            return self
        return replace(self, time_limit=max(0.0, self.time_limit - seconds))

    def settings(self) -> dict[str, str | float | int | bool]:
        """Return the arguments that differ from their defaults, as plain values."""
        usual = Request()
        pairs = {f.name: (getattr(self, f.name), getattr(usual, f.name)) for f in fields(self)}
        changed = {name: value for name, (value, default) in pairs.items() if value != default}
        changed = {name: value for name, value in changed.items() if name not in _NO_SETTINGS}
        plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in changed.items()}
        return {k: v if isinstance(v, str | int | float) else repr(v) for k, v in plain.items()}


def resolved(goals: Sequence[Goal], objective: str) -> list[Objective]:
    """Check that the goals fit together, and give each a plant and an objective."""
    plants = [goal.plant for goal in goals if isinstance(goal.plant, Plant)]
    if not plants:
        raise InputError("plant: expected at least one plant, found none")
    for parameters in map(parameters_in, plants):
        if tunable := [name for name, p in parameters.items() if not isinstance(p, Uncertain)]:
            raise InputError(
                f"plant: expected no tunable blocks, found {tunable}. Use tune, or give them "
                "values with .at(...)"
            )
    sizes = sorted({(plant.ncon, plant.nmeas) for plant in plants})
    if len(sizes) > 1 or 0 in sizes[0]:
        raise InputError(
            "plant: expected controls (B2) and measurements (C2), equally many in every plant, "
            f"found these (controls, measurements): {', '.join(map(str, sizes))}"
        )
    alone = controller_plant(*sizes[0])
    # `augw` cannot merge a weight's integrator with that of an uncertain process.
    weighted = {id(P): WeightedPlant(P, are_known=P.is_open) for P in plants}
    settled = [
        OBJECTIVES[goal.objective or objective](
            weighted.get(id(goal.plant), alone),
            goal.weight,
            goal.bound,
            goal.epsilon,
            goal.robustness,
        )
        for goal in goals
    ]
    if len({goal.name for goal in settled if goal.bound is None and goal.is_minimized}) > 1:
        raise InputError(
            "the goals without a bound must share one objective, as the largest is minimised"
        )
    return settled


def formulate(goals: Sequence[Objective], request: Request) -> Problem:
    """Choose the controller's map, and prepare the function to minimise."""
    space = _first_space(goals, request)
    for goal in {goal.weighted: goal for goal in goals if goal.has_channels}.values():
        _check_finite(goal, space)
    if request.order not in (None, space.order):
        raise InputError(f"order: expected the structure's, {space.order}, found {request.order!r}")
    if (entries := max(space.pattern.size, space.size)) > _MAX_ENTRIES:
        raise InputError(
            f"order: the controller would have {entries} entries, and each start would need about "
            f"{5e-8 * entries**2:.1f} GB; the limit is {_MAX_ENTRIES}. Choose a lower order"
        )
    if request.max_pole not in (None, np.inf):
        alone = controller_plant(*space.scaling.channels.shape)
        limit = FastestPole if request.sample_time is None else SampledPole
        goals = [*goals, limit(alone, 1.0, request.max_pole, 0.0, 0.0)]
    problem = Problem.of(goals, space, paper=request.method != "cached")
    penalty = _FIRST_PENALTY * request.options.penalty
    problem = replace(problem, controller_penalty=request.controller_penalty, penalty=penalty)
    problem = replace(problem, decay_rate=request.decay_rate or 0.0)
    return problem.with_barriers(problem.decay_rate) if problem.needs_barriers else problem


def _first_space(goals: Sequence[Objective], request: Request) -> Parametrization:
    if isinstance(request.structure, Bound):
        return space_for(goals, request, request.structure.space.scaling, 0)
    speed = max((spectral_radius(K.system.A.undelayed) for K in request.initial), default=0.0)
    scaling, order = replace(measured(_distinct_plants(goals)), given_speed=speed), request.order
    if order is None:
        order = max([least_order(goals, request, scaling), *(K.order for K in request.initial)])
    return space_for(goals, request, scaling, order)


def measured(plants: Sequence[WeightedPlant]) -> Scaling:
    """Return the scaling of plants that have equally many controls and measurements."""
    softened = [plant.softened(_MILDLY, _MILDLY) for plant in plants]
    return Scaling.of([plant for plant in softened if plant.nstates] or softened)


def space_for(
    goals: Sequence[Objective], request: Request, scaling: Scaling, order: int
) -> Parametrization:
    """Return the map of the request's structure, or else of all controllers of this order."""
    any_realization = not depends_on_realization(goals, request.controller_penalty)
    given = (K.system.A.undelayed for K in request.initial)
    banded = any_realization and all(np.array_equal(A, tridiagonal(A)) for A in given)
    if (structure := request.structure) is None:
        model = _internal_model(goals, scaling)
        if isinstance(order, Integral) and order < model.order:
            model = InternalModel()  # `_check_finite` says what is missing.
        structure = _full(order, scaling, model, request.strictly_proper, banded)
    space = structure._bind(scaling)
    for kind in dict.fromkeys(type(goal) for goal in goals):
        space = kind.restricted(space, [goal for goal in goals if type(goal) is kind])
    return space


def least_order(goals: Sequence[Objective], request: Request, scaling: Scaling) -> int:
    """Return the lowest order at which a controller with no structure can give finite values."""
    return max(_internal_model(goals, scaling).order, int(request.strictly_proper))


def _internal_model(goals: Sequence[Objective], scaling: Scaling) -> InternalModel:
    def space_of(model: InternalModel) -> Parametrization:
        return _full(model.order, scaling, model, False, True)._bind(scaling)

    return internal_model(_distinct_plants(goals), space_of)


def _full(
    order: int, scaling: Scaling, model: InternalModel, strictly_proper: bool, banded: bool
) -> Structure:
    ncon, nmeas = scaling.channels.shape
    rolls_off = strictly_proper or model.strictly_proper
    return full(order, ncon, nmeas, rolls_off, banded=banded, chains=model.chains)


def _distinct_plants(goals: Sequence[Objective]) -> list[WeightedPlant]:
    return list(dict.fromkeys(goal.weighted for goal in goals))


def _check_finite(goal: Objective, space: Parametrization) -> None:
    """Refuse weights whose unbounded gain no controller of this structure can offset."""
    plant, own, owner = goal.weighted, goal.seen(space), goal.label and f"{goal.label}: "
    if plant.is_improper and not is_bounded(plant, own, np.inf):
        raise InputError(
            f"{owner}a weight is improper, and with these controllers the loop does not roll off "
            "fast enough to keep the norm finite. Use a strictly proper controller, or divide "
            "the weight by (s/w + 1), with w well above the bandwidth"
        )
    for w in plant.axis_frequencies:
        if not is_bounded(plant, own, w):
            place = f"+/- {w:.6g}j" if w else "0"
            raise StabilizationError(
                f"{owner}the mode at s = {place} is uncontrollable from u or unobservable from y, "
                "so no controller can move it, and a generic one of this order and structure does "
                "not cancel it. If it is a weight's pole, give the controller the same pole in "
                "each channel, as a PI has for 1/s, or move the weight's a little to the left",
                space.controller(space.clipped(np.zeros(space.size))),
                0.0,
            )


def controller_plant(ncon: int, nmeas: int) -> WeightedPlant:
    """Return the plant whose closed loop is the controller itself."""
    D = np.block(
        [[np.zeros((ncon, nmeas)), np.eye(ncon)], [np.eye(nmeas), np.zeros((nmeas, ncon))]]
    )
    return WeightedPlant(Plant.from_system(System(D=D), nmeas, ncon))
