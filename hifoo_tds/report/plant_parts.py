"""The parts of the report on a design for plants: its goals, and each distinct loop."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..analysis.robustness.margins import loop_transfer
from ..analysis.robustness.perturbation import perturbed_ports
from ..analysis.sparse.prepared import small_plant
from ..analysis.spectrum.stability import stability
from ..analysis.weights import WeightedPlant
from ..io.convert import PlantLike, plant_for
from ..model.algebra import feedback
from ..model.connect.loop import close_loop
from ..model.delayed import DelayedMatrix
from ..model.errors import InputError
from ..model.plant import Plant, control_path
from ..model.system import System
from ..model.transfer.tuples import has_lti_form
from ..model.transform import with_ports
from ..synthesis.goals import Goal, names_controller
from ..synthesis.objectives import OBJECTIVES
from ..synthesis.result import Design, bounds_exceeded
from . import loops
from .canvas import Axes
from .frequency_plots import draw_sigma
from .goal_table import Row, rows_of
from .layout import attempt, figure, grid, section
from .members import Family
from .pictures import GainPicture, Picture, RootsPicture, VariancePicture

_SAME_GAIN = 1e-4  # Far above the error of a checked norm, so that only another plant is refused.
_SAME_WORST = 1e-2  # The width of a bracket over the ranges.


@dataclass(frozen=True, eq=False)
class Closure:
    """An ordinary plant with the controller. Its weights are found once, for all that is shown."""

    weighted: WeightedPlant
    K: System

    @cached_property
    def closed(self) -> System:
        """The closed loop from w to z."""
        return self.weighted.closed(self.K)

    @cached_property
    def feedback_loop(self) -> System:
        """The closed loop without the weights."""
        return close_loop(self.weighted.feedback, self.K)

    @cached_property
    def at_controls(self) -> System:
        """The loop transfer function, for negative feedback."""
        return loop_transfer(self.weighted, self.K)

    @cached_property
    def process(self) -> System:
        """The system from u to -y."""
        return -control_path(self.weighted.feedback)

    @cached_property
    def measures_error(self) -> bool:
        """Whether w is a reference, as from `augw`: it reaches y directly and only so."""
        plant = self.weighted.plant
        if DelayedMatrix.identity(plant.nmeas) != plant.D21:
            return False
        through_states = with_ports(plant.open_loop, plant.B1, plant.C2)
        # A transfer function that is not zero is most unlikely to vanish at an arbitrary point.
        return bool(abs(through_states(0.7j)).max() < 1e-14)


class PlantGoal(NamedTuple):
    """A goal with its place, its objective, and its plant. The controller's own goal has none."""

    place: int
    goal: Goal
    objective: str
    plant: Plant | None
    family: Family[Closure] | None

    @property
    def name(self) -> str:
        title = OBJECTIVES[self.objective].title
        title = "stability" if self.objective == "stabilize" else title
        title += " of the controller" * (self.plant is None)
        title += f" + {self.goal.robustness:g} / stability radius" * bool(self.goal.robustness)
        title += f", times {self.goal.weight:g}" * (self.goal.weight != 1)
        return f"goal {self.place}: {title}"


def read_goals(design: Design, plant: PlantLike | Sequence[PlantLike]) -> list[PlantGoal]:
    """Read what the controller was designed for. Refuse it if the design would be untrue of it."""
    given = plant if isinstance(plant, list | tuple) and not has_lti_form(plant) else [plant]
    goals = [item if isinstance(item, Goal) else Goal(item) for item in given]
    is_mixed = any(goal.objective for goal in goals)
    default = str(design.settings.get("objective", "hinf" if is_mixed else design.objective))
    known: dict[int, tuple[Plant, Family[Closure]]] = {}

    def closure(member: Plant) -> Closure:
        # The design's notes already tell of a projection.
        return Closure(WeightedPlant(small_plant(member, warn=False)), design.controller.system)

    for model in (goal.plant for goal in goals):
        if id(model) not in known and not names_controller(model):
            P = plant_for(model, design)
            known[id(model)] = P, Family.of(P, loops.SAMPLES, design.worst).map(closure)
    found = [
        PlantGoal(k, goal, goal.objective or default, *known.get(id(goal.plant), (None, None)))
        for k, goal in enumerate(goals)
    ]
    _check_match(design, [(each.goal, each.family) for each in found if each.family])
    return found


def _check_match(design: Design, goals: Sequence[tuple[Goal, Family[Closure]]]) -> None:
    closed = [(family.worst or family.nominal).closed for _, family in goals]
    found = ""
    if design.stable and any(stability(loop).verdict == "unstable" for loop in closed):
        found = "this one's loop is unstable"
    elif (
        len(closed) == len(design.values) == 1
        and np.isfinite(design.frequency)
        and design.digital is None  # The level is then that of a loop with a hold.
        and not goals[0][0].robustness
        and stability(closed[0]).verdict != "marginal"  # The peak may be at a weight's pole.
    ):
        gain = goals[0][0].weight * np.linalg.norm(closed[0].response(design.frequency)[0], 2)
        if not np.isclose(
            gain, design.values[0], _SAME_WORST if design.worst else _SAME_GAIN, 1e-9
        ):
            found = f"this one's gain at the peak is {gain:.6g} and not {design.values[0]:.6g}"
    if found:
        raise InputError(f"plant: expected what the controller was designed for, but {found}")


def goal_rows(design: Design, goals: Sequence[PlantGoal]) -> list[Row]:
    """Return the table of goals. It has their names and bounds if these are the design's goals."""
    rows = rows_of(design)
    if not _are_own(design, goals):
        return rows
    excesses = iter(bounds_exceeded(design))
    for k, (row, each) in enumerate(zip(rows, goals, strict=False)):
        if (bound := each.goal.bound) is not None:
            row = row._replace(limit=f"{bound:.6g}", is_met=not next(excesses))
        elif each.objective == "stabilize":
            row = row._replace(limit="0", is_met=row.value < 0)
        else:
            row = row._replace(limit="minimised")
        rows[k] = row._replace(name=each.name)
    return rows


def _are_own(design: Design, goals: Sequence[PlantGoal]) -> bool:
    bounded = sum(each.goal.bound is not None for each in goals)
    return len(goals) == len(design.values) and bounded == len(bounds_exceeded(design))


def goal_figures(design: Design, goals: Sequence[PlantGoal]) -> list[str]:
    """Return one plot for each goal: against its bound, or else against the level reached."""
    values = design.values if _are_own(design, goals) else ()
    aims = [v for v, each in zip(values, goals, strict=False) if each.goal.bound is None]

    def draw(each: PlantGoal, ax: Axes) -> None:
        _picture(each, max(aims, default=None)).draw([_measured(each, design)], ax)

    return [figure(each.name, partial(draw, each)) for each in goals]


def _measured(each: PlantGoal, design: Design) -> Family[System]:
    """Return the systems whose gain or whose roots a goal limits."""
    if each.family is None:
        family = Family(design.controller.system)
    elif each.objective in ("hinf", "h2", "radius"):
        family = each.family.map(lambda closure: closure.closed)
    else:
        family = each.family.map(lambda closure: closure.feedback_loop)
    return family.map(perturbed_ports) if each.objective == "radius" else family


def _picture(each: PlantGoal, level: float | None) -> Picture:
    goal = each.goal
    limit, line = (level, "level reached") if goal.bound is None else (goal.bound, "limit")
    limit = None if limit is None else limit / goal.weight
    line += " / weight =" * (goal.weight != 1)
    match each.objective:
        case "hinf":
            return GainPicture(limit, line=line)
        case "h2":
            return VariancePicture(limit, line=line)
        case "stabilize":
            return RootsPicture(0.0)
        case "radius":
            return GainPicture(limit, quantity="gain of the resolvent", line=line)
    return RootsPicture(limit, line)


def single_loop(family: Family[Closure]) -> tuple[str, str]:
    """Return the margins of a design's only plant, and its section of plots."""
    has_channels = all(family.nominal.closed.shape)

    def plots() -> str:
        closed, open_loop = family.map(lambda c: c.closed), family.nominal.weighted.plant.open_loop
        figures = []
        if has_channels:
            caption = "Singular values from w to z."
            figures.append(figure(caption, lambda ax: draw_sigma(closed, ax, open_loop)))
        if family.nominal.measures_error:
            figures += _steps(family)
        elif has_channels:
            figures.append(loops.step_figure("Step response from w to z.", [closed]))
        return grid([*figures, *_stability_figures(family)])

    return attempt(lambda: _margins(family)), section("Closed loop", attempt(plots))


def loop_sections(goals: Sequence[PlantGoal]) -> str:
    """Return a section for each distinct path from u to y among the goals' plants."""

    def build() -> str:
        groups: list[tuple[System, dict[int, Family[Closure]]]] = []
        for each in goals:
            if each.plant is None or each.family is None:
                continue
            path = _path(each.plant, each.family)
            same = next((found for known, found in groups if loops.are_alike(known, path)), None)
            if same is None:
                groups.append((path, same := {}))
            same[each.place] = each.family
        return "".join(_section(families) for _, families in groups)

    return attempt(build)


def _path(plant: Plant, family: Family[Closure]) -> System:
    nz, nw = plant.D11.shape
    return plant.system[nz:, nw:] if plant.is_open else -family.nominal.process


def _section(families: dict[int, Family[Closure]]) -> str:
    family = max(families.values(), key=lambda each: each.nominal.measures_error)
    label = f"goal{'s' * (len(families) > 1)} {', '.join(map(str, families))}"
    cells = [_margins(family), *_steps(family), *_stability_figures(family)]
    return section(f"Loop of {label}", grid(cells))


def _margins(family: Family[Closure]) -> str:
    at_controls = family.map(lambda closure: closure.at_controls)
    return loops.margins_part("Margins at the controls", [at_controls])


def _steps(family: Family[Closure]) -> list[str]:
    """Return the figures of a step in the set point, and its plots."""
    if not family.nominal.measures_error:
        closed = [family.map(lambda closure: loops.complementary(closure.at_controls))]
        return [
            loops.step_part("Step figures", closed),
            loops.step_figure("Step response of L / (1 + L) at the controls.", closed),
        ]
    outputs = [family.map(lambda closure: loops.complementary(closure.process * closure.K))]
    controls = [family.map(lambda closure: feedback(closure.K, closure.process, -1))]
    return [
        loops.step_part("Step figures", outputs),
        loops.step_figure("The outputs after a reference step.", outputs),
        loops.step_figure("The controls after a reference step.", controls),
    ]


def _stability_figures(family: Family[Closure]) -> list[str]:
    at_controls, closed = family.map(lambda c: c.at_controls), family.map(lambda c: c.feedback_loop)
    caption = "The rightmost roots of the feedback loop."
    return [
        loops.nyquist_figure("Nyquist curve at the controls.", [at_controls]),
        figure(caption, lambda ax: RootsPicture(None).draw([closed], ax)),
    ]
