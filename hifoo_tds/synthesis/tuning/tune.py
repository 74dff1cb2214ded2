"""From demands on open systems to values for their tunable blocks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...model.controller import Controller, explicit_controller
from ...model.errors import InputError
from ...model.open.diagram import Diagram
from ...model.open.parameters import Block, Parameter, Tunable, Uncertain, Values, checked
from ...model.plant import Plant
from ...model.system import System
from ..multistart.growth import with_order
from ..objectives import Objective
from ..request import Request
from ..result import Design
from ..robust import robust_search
from ..structures.blocks import Blocks
from ..structures.patterns import Bound
from ..structures.scaling import Scaling
from .binding import bound_blocks, scaling_for
from .demand import Demand
from .ports import opened, viewed


class Aim(NamedTuple):
    """One goal: its demand on each of the diagrams, and its bound if it is a constraint."""

    demands: Sequence[Demand]
    bound: float | None


class Tuning(NamedTuple):
    """A diagram's goals as the search takes them: each is the worst of its objectives."""

    goals: Sequence[Sequence[Objective]]
    request: Request
    space: Blocks
    parameters: Mapping[str, Parameter]

    def values(self, controller: Controller) -> dict[str, Any]:
        """Return what closes each block, given the controller that holds all side by side."""
        return {
            name: K if isinstance(self.parameters[name], Block) else K.D
            for name, K in self.space.split(controller).items()
        }

    def described(self, result: Design) -> Design:
        """Give a result of the search the names of its blocks and goals."""
        values, gains = self.values(result.controller), result.gains
        parameters = {
            name: _described(parameter, values.get(name), gains.get(name, {}))
            for name, parameter in self.parameters.items()
            if not isinstance(parameter, Uncertain)
        }
        names = [goal[0].label for goal in self.goals]
        idle = [name for name in parameters if name not in values]
        notes = [f"no goal depends on {', '.join(idle)}, so the first values were kept"] * bool(
            idle
        )
        return replace(
            result,
            objective="goals",
            gains={},
            parameters=parameters,
            goals=dict(zip(names, result.values, strict=True)),
            notes=(*notes, *result.notes),
        )


class Job(NamedTuple):
    """A tuning as it was asked for. Each goal makes its demand of any diagram.

    The number of `starts` waits outside the request, as first values may allow it to be 0.
    """

    goals: Sequence[Callable[[Diagram], Demand]]
    parameters: Mapping[str, Parameter]
    request: Request
    initial: Sequence[Values]
    starts: int | None

    def solved(self, diagrams: Sequence[Diagram], bounds: Sequence[float | None]) -> Design:
        """Tune these diagrams, with one bound or None for each goal."""
        pairs = zip(self.goals, bounds, strict=True)
        aims = [Aim(list(map(goal, diagrams)), bound) for goal, bound in pairs]
        tuning = formulated(aims, self.parameters, self.request, self.initial)
        found = robust_search(tuning.goals, replace(tuning.request, starts=self.starts))
        return replace(tuning.described(found), settings=self.settings)

    @property
    def settings(self) -> dict[str, Any]:
        counted = {} if self.starts is None else {"starts": int(self.starts)}
        return self.request.settings() | counted


def formulated(
    aims: Sequence[Aim],
    parameters: Mapping[str, Parameter],
    request: Request,
    initial: Sequence[Values],
) -> Tuning:
    """Bind the blocks, and give each demand its plant and its part of the blocks."""
    demands = [demand for aim in aims for demand in aim.demands]
    loops = {demand: opened(demand.weighted) for demand in demands}
    for demand in (demand for demand, loop in loops.items() if not loop.ports):
        raise _untouched(demand)
    starts = _starts(parameters, initial)
    systems = [demand.weighted for demand in demands]
    space = bound_blocks(systems, list(loops.values()), starts, request.strictly_proper)

    def scaling_of(plant: Plant) -> Scaling:
        ends = {n: getattr(space.scaling, n) for n in ("low", "high", "loop_low", "loop_high")}
        return replace(scaling_for(plant), **ends)

    def objective(demand: Demand, bound: float | None) -> Objective:
        if (found := viewed(loops[demand], space, scaling_of)) is None:
            raise _untouched(demand)
        return demand.objective(found[0], bound, found[1])

    goals = [[objective(demand, aim.bound) for demand in aim.demands] for aim in aims]
    whole = [start for start in starts if space.members.keys() <= start.keys()]
    controllers = tuple(_joint(space, start) for start in whole)
    request = replace(request, structure=Bound(space), strictly_proper=False, initial=controllers)
    return Tuning(goals, request, space, parameters)


def _untouched(demand: Demand) -> InputError:
    return InputError(
        f"{demand.name}: no tunable block lies on a path between its signals, so nothing can "
        "change it. Check the signals' names, and which loops are opened"
    )


def _starts(
    parameters: Mapping[str, Parameter], initial: Sequence[Values]
) -> list[dict[str, Controller]]:
    """Return each given start, completed by the blocks' own first values, or else just those."""
    own: dict[str, Any] = {}
    for name, parameter in parameters.items():
        if isinstance(parameter, Tunable) or (isinstance(parameter, Block) and parameter.initial):
            own[name] = parameter.nominal
    # A block that has no value would be zero, which is a poor start but a whole one.
    zeros = {name: p.nominal for name, p in parameters.items() if isinstance(p, Block)}
    starts = [{**zeros, **own, **given} for given in initial] or [own]
    return [
        {
            name: explicit_controller(value) if isinstance(value, System) else Controller(D=value)
            for name, value in checked(start, parameters).items()
        }
        for start in starts
    ]


def _joint(space: Blocks, start: Mapping[str, Controller]) -> Controller:
    parts = [
        member.fit(with_order(start[name], member.order, member.scaling.middle))
        if member.has_free_modes
        else member.fit(start[name])
        for name, member in space.members.items()
    ]
    return space.controller(space.clipped(np.concatenate(parts)))


def _described(parameter: Parameter, value: Any, gains: Any) -> Any:
    """Return a float, a matrix, or a block's gains or else its matrices."""
    if isinstance(parameter, Tunable):
        matrix = np.array(parameter.nominal if value is None else value)
        return matrix.item() if parameter.is_number else matrix
    if "Kp" in gains or "Ki" in gains:
        return {name: gain.item() if gain.size == 1 else gain for name, gain in gains.items()}
    K = value or Controller.from_system(parameter.nominal)  # type: ignore[arg-type]
    names = "ABCD" if K.order else "D"
    fields = [*names, *(f"h{name}" for name in names if getattr(K.system, name).max_delay)]
    return {**gains, **{name: np.array(getattr(K, name)) for name in fields}}
