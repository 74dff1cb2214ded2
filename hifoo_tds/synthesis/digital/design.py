"""The one search, and with a sample time all that belongs round it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from threading import Event

import numpy as np

from ...analysis.digital.loop import check_size
from ...analysis.digital.rules import tustin
from ...analysis.forms.semi_explicit import spectral_radius
from ...model.open.system import OpenPlant
from ...model.plant import Plant
from ..design import design as search
from ..goals import Goal
from ..multistart.workers import clock
from ..request import Request
from ..result import Design, StabilizationError
from .figures import check_goals
from .guard import allowed_peak, sensitivity_guard
from .retries import Bounds, with_rising_caution
from .stand_in import CAUTIONS, Caution, is_pid, to_digital, with_hold, with_pole_limit


def design(goals: Sequence[Goal], request: Request, interrupt: Event | None = None) -> Design:
    """Design a controller; see `hifoo_tds.design`. `interrupt` acts as Ctrl-C."""
    if request.sample_time is None:
        return search(goals, request, interrupt)
    job = _Job(goals, request, float(request.sample_time), interrupt)
    for plant in job.plants:
        check_size(plant)
    return replace(
        with_rising_caution(job.attempt, [goal.bound for goal in goals]),
        seconds=clock() - job.began,
    )


@dataclass(frozen=True)
class _Job:
    """A design for a sample time, as it was asked for."""

    goals: Sequence[Goal]
    request: Request
    dt: float
    interrupt: Event | None
    began: float = field(default_factory=clock)

    @property
    def plants(self) -> list[Plant]:
        return list(
            {id(g.plant): g.plant for g in self.goals if isinstance(g.plant, Plant)}.values()
        )

    def attempt(self, caution: Caution, bounds: Bounds) -> Design:
        """Design and check. If the very first loop is far too sensitive, try it with guards."""
        result = self._designed(caution, bounds, [])
        if caution != CAUTIONS[0] or result.stopped:
            return result
        try:
            guards = self._guards(result)
            return (
                min(result, self._designed(caution, bounds, guards), key=_peak)
                if guards
                else result
            )
        except StabilizationError:
            return result
        except KeyboardInterrupt:
            return replace(result, stopped="interrupted")

    def _guards(self, result: Design) -> list[Goal]:
        plants = [_member(plant, result.worst) for plant in self.plants]
        stand_ins = (with_hold(plant, self.dt, CAUTIONS[0]) for plant in plants)
        peak = max(allowed_peak(plant, result.controller) for plant in stand_ins)
        if _peak(result) <= peak:
            return []
        return [goal for P in plants if (goal := sensitivity_guard(P, self.dt, peak))]

    def _designed(self, caution: Caution, bounds: Bounds, guards: list[Goal]) -> Design:
        held = {id(plant): with_hold(plant, self.dt, caution) for plant in self.plants}
        stand_ins = [
            replace(goal, plant=held.get(id(goal.plant), goal.plant), bound=bound)
            for goal, bound in zip(self.goals, bounds, strict=True)
        ]
        request = with_pole_limit(self.request, self.dt, caution).after(clock() - self.began)
        result = self._as_asked(search([*stand_ins, *guards], request, self.interrupt))
        K, dt = result.controller.system, self.dt
        is_usual = not guards or is_pid(result.gains)
        digital = to_digital(K, dt, result.gains) if is_usual else tustin(K, dt)
        if guards:
            note = (
                "the first design's sampled loop was unstable or too sensitive, as when a "
                "resonance aliases. So a further goal bounds its peak of S by "
                f"{guards[0].bound:.3g}, and the digital controller comes by Tustin's rule"
            )
            result = replace(result, notes=(*result.notes, note))
        sampled = check_goals(self.goals, digital, request.objective, result.worst)
        return replace(result, digital=digital, sampled=sampled)

    def _as_asked(self, result: Design) -> Design:
        """Take the guards and the limit on the poles out of a result."""
        count, limit = len(self.goals), self.request.max_pole
        violations = result.violations[: sum(goal.bound is not None for goal in self.goals)]
        if limit is not None and limit < np.inf:
            fastest = spectral_radius(result.controller.system.A.undelayed)
            violations += (max(0.0, fastest - limit),)
        return replace(
            result,
            values=result.values[:count],
            violations=violations,
            active=tuple(i for i in result.active if i < count),
            settings=self.request.settings(),
        )


def _member(plant: Plant, values: dict[str, float]) -> Plant:
    if not isinstance(plant, OpenPlant):
        return plant
    return plant.at({name: values[name] for name in plant.parameters if name in values})


def _peak(result: Design) -> float:
    """Return the sampled loop's peak of S, which is inf if it is not stable."""
    return result.sampled.sensitivity if result.sampled and result.sampled.stable else np.inf
