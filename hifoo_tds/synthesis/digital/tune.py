"""Tune a block diagram for a sample time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...analysis.bounds.bracketing import WHOLE_AXIS
from ...analysis.digital.loop import SampledLoop, check_loop, with_gains
from ...analysis.digital.rules import tustin
from ...analysis.weights import WeightedPlant
from ...model.connect import assemble
from ...model.digital import Digital
from ...model.open.computer import Computer
from ...model.open.diagram import Diagram
from ...model.open.parameters import Block, Parameter, Uncertain, Values, nominal_values
from ...model.open.signals import Names
from ...model.open.system import alone, parameters_in, with_values
from ...model.plant import Plant
from ...model.system import System
from ..multistart.workers import clock
from ..objectives import HInfinity
from ..result import Design
from ..structures.patterns import Structure
from ..structures.pid import PID
from ..tuning.demand import Demand
from ..tuning.ports import opened
from ..tuning.tune import Job
from .figures import Reading, members_to_check, worst_figures
from .retries import Bounds, with_rising_caution
from .stand_in import Caution, has_free_poles, is_pid, to_digital

_ABOVE = 1.001  # The limit on the poles lies this far above a filter that the user has fixed.


def tuned_for_computer(
    job: Job, diagrams: Sequence[Diagram], bounds: Bounds, named: Names
) -> Design:
    """Tune on stand-ins, and check the sampled loops. The `named` blocks are digital too."""
    dt, began = float(job.request.sample_time or 0.0), clock()
    computers = [Computer.of(diagram, named) for diagram in diagrams]

    def attempt(caution: Caution, inner: Bounds) -> Design:
        limit = min(
            _pole_limit(job.parameters, caution.fastest / dt), job.request.max_pole or np.inf
        )
        request = replace(job.request.after(clock() - began), max_pole=limit)
        stand_ins = [computer.with_hold(caution.delay * dt) for computer in computers]
        found = job._replace(request=request).solved(stand_ins, inner)
        count = sum(bound is not None for bound in bounds) + (limit == job.request.max_pole)
        found = replace(found, violations=found.violations[:count], settings=job.settings)
        return _checked(found, job, computers, bounds, dt)

    return replace(with_rising_caution(attempt, bounds), seconds=clock() - began)


def _pole_limit(parameters: Mapping[str, Parameter], limit: float) -> float:
    """Return the limit on the blocks' poles, or inf if the search can move none."""
    structures = [p.structure for p in parameters.values() if isinstance(p, Block)]
    if not any(has_free_poles(s) if isinstance(s, Structure) else s for s in structures):
        return np.inf
    fixed = (s.filter_time for s in structures if isinstance(s, PID) and s.filter_time)
    return max(limit, _ABOVE / min(fixed, default=np.inf))


def _checked(
    result: Design, job: Job, computers: Sequence[Computer], bounds: Bounds, dt: float
) -> Design:
    """Add the digital controller, and the figures of each diagram's sampled loop."""
    checked, gains = [], [list[SampledLoop]() for _ in job.goals]
    for computer in computers[::-1]:  # The first diagram's controller is the result's.
        process, controller, wiring = computer.split()
        blocks = computer.values(result.parameters)
        digital = _digital(controller, result.parameters, dt, is_alone=len(blocks) == 1)
        bare = computer.with_placeholders()
        demands = [_sampled_demand(goal, computer.diagram, bare) for goal in job.goals]
        for member in members_to_check(computer.diagram.parameters, result.worst):
            plant = _plant(process, member, process.shape)
            checked.append(loop := check_loop(plant, digital, at_controls=True))
            for demand, own in zip(demands, gains, strict=True):
                if demand and loop.stable:
                    own.append(_with_gain(loop, demand, member, blocks, digital))
    factors = [demand.factor if demand else 1.0 for demand in demands]
    readings = list(map(Reading, result.goals, factors, bounds, gains))
    is_uncertain = any(isinstance(p, Uncertain) for p in job.parameters.values())
    sampled = worst_figures(checked, readings, is_uncertain)
    notes = (*result.notes, f"the digital controller {wiring}")
    return replace(result, digital=digital, sampled=sampled, notes=notes)


def _digital(controller: System, values: Values, dt: float, *, is_alone: bool) -> Digital:
    """Discretise the controller. Tustin's rule does the same to blocks apart and together."""
    tuned = with_values(controller, values)
    if not is_alone:
        return tustin(tuned, dt)
    blocks = [p for p in parameters_in(controller).values() if isinstance(p, Block)]
    is_block = len(blocks) == 1 and controller == alone(blocks[0])
    gains = {k: np.asarray(v) for k, v in values[blocks[0].name].items()} if is_block else {}
    return to_digital(tuned, dt, gains if is_pid(gains) else {})


def _sampled_demand(
    goal: Callable[[Diagram], Demand], diagram: Diagram, bare: Diagram
) -> Demand | None:
    """Return a goal's demand on the `bare` diagram, if it is a gain that the check can measure."""
    demand = goal(diagram)
    is_plain = demand.kind is HInfinity and demand.band == WHOLE_AXIS and not demand.has_cuts
    return goal(bare) if is_plain else None


def _with_gain(
    loop: SampledLoop, demand: Demand, member: Values, blocks: Values, digital: Digital
) -> SampledLoop:
    """Measure one demand, with the digital blocks side by side."""
    system, ports = opened(demand.weighted)
    if len(blocks) > 1:
        digital = tustin(assemble.diagonal([blocks[port.name] for port in ports]), loop.dt)
    plant = _plant(system, member, digital.D.shape[::-1])
    found = with_gains(loop, WeightedPlant(plant, are_known=True), digital)
    # A change in the loop acts on a signal as it is held. So this gives the loop's own S.
    return replace(found, gain=found.held_gain) if demand.is_sensitivity else found


def _plant(system: System, member: Values, signals: tuple[int, ...]) -> Plant:
    known = with_values(system, {**nominal_values(parameters_in(system)), **member})
    return Plant.from_system(known, signals[0], signals[1])
