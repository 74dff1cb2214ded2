"""Design for discrete-time plants: search on their images, and map the result back."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from ...io.convert import several_controllers
from ...io.discrete import discrete_controller, discrete_plant, discrete_plant_for
from ...io.sources import is_discrete
from ...model.controller import Controller
from ...model.digital import Digital
from ...model.discrete import bilinear
from ...model.discrete.system import (
    UNSPECIFIED,
    DiscretePlant,
    DiscreteSystem,
    closed,
    common_time,
    time_base,
)
from ...model.errors import InputError, collected_doubts, warn_of_doubt
from ...model.plant import Plant
from ...synthesis import design as synthesis
from ...synthesis.batch import design_each
from ...synthesis.goals import Goal, SearchOptions, check_number, names_controller
from ...synthesis.request import Request, controller_plant, resolved
from ...synthesis.result import Design, StabilizationError
from ...synthesis.structures.pid import PID
from ..listing import listed_goals
from .frames import Frame, frame_for
from .images import exact_image
from .modelling import loop_and_weights
from .poles import abscissa, poles, stability
from .wording import in_discrete_terms

_OBJECTIVES = ("hinf", "h2", "stabilize")  # The map keeps these, and distorts the others.
_RINGING = 0.02  # A pole this near z = -1 takes some 200 samples to die away.
_REFUSED = {
    "decay_rate": "Weight the error more at low frequencies instead",
    "max_pole": "Weight the control at high frequencies instead, or set slack",
    "controller_penalty": "Weight the control instead, or set slack",
}


def has_discrete_plant(plant: Any, nmeas: Any = None, ncon: Any = None) -> bool:
    """Whether any of a design's plants is in discrete time."""
    split = nmeas is not None or ncon is not None
    return any(is_discrete(goal.plant, "plant", split) for goal in listed_goals(plant))


def design(**arguments: Any) -> Design:
    """Design a controller; the arguments are those of `hifoo_tds.design`."""
    job = Job.of(**arguments)
    try:
        with collected_doubts():  # They are among the notes, which are yet to be translated.
            found = synthesis.design(job.goals, job.search)
    except StabilizationError as error:
        raise job.failure(error) from None
    result = job.result(found)
    if not result.certified:
        warn_of_doubt("; ".join(result.notes), stacklevel=3)
    return result


def design_batch(
    plants: Iterable[Any], **arguments: Any
) -> list[Design | StabilizationError | None]:
    """Design a controller for each plant; see `hifoo_tds.design_batch`."""
    jobs = [Job.of(plant, **arguments) for plant in plants]
    with collected_doubts():
        found = design_each([(job.goals, job.search) for job in jobs], arguments.get("workers"))
    outcomes = [job.outcome(one) for job, one in zip(jobs, found, strict=True)]
    for result in outcomes:
        if isinstance(result, Design) and not result.certified:
            warn_of_doubt("; ".join(result.notes), stacklevel=3)
    return outcomes


@dataclass(frozen=True)
class Job:
    """A design as it was asked for, and the continuous one that does it.

    Attributes
    ----------
    plants, request
        As they were given, with a plant for each goal.
    goals, search
        What the search is given.
    """

    plants: Sequence[DiscretePlant]
    request: Request
    frame: Frame
    goals: Sequence[Goal]
    search: Request

    @classmethod
    def of(
        cls,
        plant: Any,
        initial: Any = None,
        options: SearchOptions | None = None,
        nmeas: int | None = None,
        ncon: int | None = None,
        sample_time: float | None = None,
        **others: Any,
    ) -> Job:
        """Convert and check the arguments of `hifoo_tds.design`."""
        goals = listed_goals(plant)
        plants = _plants(goals, initial, nmeas, ncon)
        listed = several_controllers(initial, plants[0].in_z)
        starts = [discrete_controller(K, plants[0]) for K in listed]
        times = [P.dt for P in plants] + [K.dt for K in starts]
        if sample_time is not None:
            check_number("sample_time", sample_time, above=0)
            times.append(float(sample_time))
        dt = common_time(times)

        given = cast(tuple[Controller, ...], tuple(starts))
        request = Request(initial=given, options=options or SearchOptions(), **others)
        goals = [replace(goal, objective=goal.objective or request.objective) for goal in goals]
        _check(goals, request)
        # This refuses plants of unequal sizes, before a frame is fitted to them.
        resolved([Goal(P.in_z) for P in plants], "hinf")
        frame = frame_for(request, plants, starts, dt)
        search = frame.request(replace(request, initial=tuple(map(frame.tuned_part, starts))))
        return cls(plants, request, frame, _images(goals, plants, frame), search)

    def outcome(
        self, found: Design | StabilizationError | None
    ) -> Design | StabilizationError | None:
        """Map back a result or an error of a batch."""
        if isinstance(found, StabilizationError):
            return self.failure(found)
        try:
            return self.result(found) if found else None
        except StabilizationError as error:
            return error

    def result(self, found: Design) -> Design:
        """Map a result back, and confirm its stability on the discrete-time loops themselves."""
        K, dt = self.frame.controller(found.controller), self.frame.dt
        loops = [closed(loop_and_weights(P)[0], K) for P in self.plants]
        if found.stable and not all(map(stability, loops)):
            message = (
                "found no controller that stabilises: the best one leaves a root on the unit "
                "circle, to within rounding. Weight the control, or add noise"
            )
            raise self.failure(StabilizationError(message, found.controller, 0.0))
        rates = list(map(abscissa, loops))
        values = tuple(
            goal.weight * rate if goal.objective == "stabilize" else value
            for goal, rate, value in zip(self.goals, rates, found.values, strict=True)
        )
        aims = [v for goal, v in zip(self.goals, values, strict=True) if goal.bound is None]
        gains = found.gains if isinstance(self.request.structure, PID) else {}
        return replace(
            found,
            controller=cast(Controller, K),
            digital=Digital(K.A, K.B, K.C, K.D, float(dt), gains),
            value=max(aims) if found.objective == "stabilize" else found.value,
            values=values,
            frequency=bilinear.true_frequency(found.frequency, dt),
            abscissa=max(rates),
            settings=self.request.settings(),
            notes=(*(in_discrete_terms(n, dt) for n in found.notes), *self._notes(K, loops)),
        )

    def failure(self, error: StabilizationError) -> StabilizationError:
        """Map an error back, with its best attempt."""
        K, rate = self.frame.controller(error.controller), np.inf
        with suppress(InputError):  # The attempt's loop may not be well posed.
            rate = max(abscissa(closed(self._judged(P), K)) for P in self.plants)
        message = re.sub(r"of order \d+", f"of order {K.order}", str(error))
        message = in_discrete_terms(message.partition(". The best attempt has")[0], K.dt)
        radius = f"The best attempt has a root of modulus {np.exp(rate * K.dt):.6g}"
        return StabilizationError(f"{message}. {radius}", cast(Controller, K), rate)

    @staticmethod
    def _judged(plant: DiscretePlant) -> DiscretePlant:
        """The feedback loop's part of the plant, or all of it if a weight is not stable."""
        feedback, weights = loop_and_weights(plant)
        return feedback if stability(weights) else plant

    def _notes(self, K: DiscreteSystem, loops: Sequence[DiscreteSystem]) -> Iterator[str]:
        roots = np.concatenate(list(map(poles, loops)))
        unit = ", so time is counted in samples" if K.dt is UNSPECIFIED else ""
        yield (
            f"the controller is in discrete time, with {time_base(K.dt)}{unit}. The abscissa is "
            f"log|z| / dt for the loop's largest root, of modulus {abs(roots).max(initial=0):.9g}"
        )
        if isinstance(self.request.structure, PID):
            yield "the PID's integral and derivative follow the trapezoidal rule"
        # To the search these are merely fast.
        for owner, points in (("loop", roots), ("controller", poles(K))):
            if (ringing := points[abs(points + 1) < _RINGING]).size:
                yield (
                    f"the {owner} has a pole near z = -1, of modulus {abs(ringing).max():.9g}, so "
                    "its signals alternate for many samples. If the plant has no such mode, weight "
                    "the control at high frequencies, or set slack"
                )
                break


def _plants(
    goals: Sequence[Goal], initial: Any, nmeas: int | None, ncon: int | None
) -> list[DiscretePlant]:
    """Return each goal's plant. Goals that share one keep sharing it."""

    def convert(model: Any) -> DiscretePlant:
        if nmeas is None and ncon is None and (starts := several_controllers(initial)):
            return discrete_plant_for(model, starts[0])
        return discrete_plant(model, nmeas, ncon)

    given = {id(goal.plant): goal.plant for goal in goals if not names_controller(goal.plant)}
    plants = {key: convert(model) for key, model in given.items()}
    first = next(iter(plants.values()))
    alone = DiscretePlant(controller_plant(first.ncon, first.nmeas).plant, UNSPECIFIED)
    return [plants.get(id(goal.plant), alone) for goal in goals]


def _check(goals: Sequence[Goal], request: Request) -> None:
    """Refuse whatever would mean something else for the image."""
    for name, advice in _REFUSED.items():
        if getattr(request, name) not in (None, 0, np.inf):
            raise InputError(f"{name}: expected none for a discrete-time plant. {advice}")
    for goal in goals:
        if goal.objective not in _OBJECTIVES:
            raise InputError(
                f"objective: expected one of {_OBJECTIVES} for a discrete-time plant, found "
                f"{goal.objective!r}"
            )
        if goal.robustness:
            raise InputError("robustness: expected 0 for a discrete-time plant")
        if goal.objective == "stabilize" and goal.bound is not None:
            raise InputError('bound: expected none on "stabilize" for a discrete-time plant')


def _images(goals: Sequence[Goal], plants: Sequence[DiscretePlant], frame: Frame) -> list[Goal]:
    images: dict[tuple[int, bool], Plant] = {}
    mapped = []
    for goal, plant in zip(goals, plants, strict=True):
        if (key := (id(plant), goal.objective == "h2")) not in images:
            images[key] = _image(replace(frame.plant(plant), dt=frame.dt), energy=key[1])
        mapped.append(replace(goal, plant=images[key]))
    return mapped


def _image(plant: DiscretePlant, *, energy: bool) -> Plant:
    try:
        system = exact_image(plant.system)
    except bilinear.NoImageError:
        raise InputError(
            "plant: found a pole at z = -1. That needs a controller without a structure and with "
            "a feedthrough, and the pole must lie between u and y. Move a weight's pole inwards"
        ) from None
    errors, disturbances = plant.D11.shape
    if energy and errors and disturbances:
        system = bilinear.energy_image(system, plant.dt, disturbances, errors)
    return Plant.from_system(system, plant.nmeas, plant.ncon)
