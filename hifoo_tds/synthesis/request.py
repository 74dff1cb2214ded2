"""Check what a design is asked for, and turn it into a problem."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields, replace

import numpy as np

from ..model.controller import Controller
from ..model.errors import InputError
from ..model.plant import Plant
from .goals import Goal, SearchOptions, check_count, check_number
from .objectives import OBJECTIVES, Objective
from .problem import Problem, controller_plant
from .result import Progress
from .structures.patterns import Structure, full
from .structures.scaling import Scaling

METHODS = ("cached", "predictor-corrector")
_MAX_ENTRIES = 2500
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
    sizes = sorted({(plant.ncon, plant.nmeas) for plant in plants})
    if len(sizes) > 1 or 0 in sizes[0]:
        raise InputError(
            "plant: expected controls (B2) and measurements (C2), equally many in every plant, "
            f"found these (controls, measurements): {', '.join(map(str, sizes))}"
        )
    alone = controller_plant(*sizes[0])
    settled = [
        OBJECTIVES[goal.objective or objective](
            goal.plant if isinstance(goal.plant, Plant) else alone,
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
    if (entries := max(space.pattern.size, space.size)) > _MAX_ENTRIES:
        raise InputError(
            f"order: the controller would have {entries} entries, and each start would need about "
            f"{5e-8 * entries**2:.1f} GB; the limit is {_MAX_ENTRIES}. Choose a lower order"
        )
    for kind in OBJECTIVES.values():
        space = kind.restricted(space, [goal.plant for goal in goals if type(goal) is kind])
    problem = Problem.of(goals, space, paper=request.method != "cached")
    problem = replace(
        problem, controller_penalty=request.controller_penalty, penalty=request.options.penalty
    )
    return problem.with_decay_rate(request.decay_rate) if request.decay_rate else problem
