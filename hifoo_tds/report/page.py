"""One self-contained HTML page on a design: the verdict first, then the evidence."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from html import escape
from importlib import metadata
from typing import Any, NamedTuple

from ..io.convert import PlantLike
from ..io.formats.atomic import write_atomically
from ..model.errors import InputError
from ..model.open.diagram import Diagram, as_diagram
from ..model.open.parameters import Uncertain
from ..synthesis.result import Design
from . import diagram_parts, notebook, plant_parts, snippets
from .diagram_parts import ShownGoal
from .frequency_plots import plot_bode
from .goal_table import Row, goals_html, rows_of
from .layout import attempt, document, figure, grid, headed, remark, section
from .limit import limit_html
from .loops import SAMPLES
from .members import ranges_of
from .notebook import notes_html, table
from .plots import plot_convergence


class _Contents(NamedTuple):
    """What differs between the page on some plants and that on a diagram. Text is HTML."""

    rows: Sequence[Row]
    ranges: Mapping[str, Uncertain]
    summary: str  # It stands beside the result.
    goal_figures: Sequence[str]
    loops: str
    controller: str
    limit: str = ""  # One sentence on the limit for all controllers.


def write_report(
    design: Design,
    plant: PlantLike | Sequence[PlantLike] | None,
    path: str | os.PathLike[str],
    title: str | None = None,
) -> None:
    """Write a design's verdict, goals, margins, plots and controller as one HTML file.

    The page has no scripts and loads nothing. A part that cannot be computed says why.

    Parameters
    ----------
    design : design result
    plant : Plant, struct, LTI object or Goal, or a list of them; or None
        What the controller was designed for; after `mixsyn`, the plant from `augw`. A result of
        `tune` needs none. If it was loaded from a file, give its diagram to see the loops.
    path : path-like
        An existing file is replaced only by a complete new one.
    title : str, optional
        Shown as plain text, whatever it holds.
    """
    is_tuned = design.objective == "goals"
    if title is None:
        title = "Tuned diagram" if is_tuned else "Controller design"
    if is_tuned:
        contents = _on_diagrams(design, plant, str(title))
    elif plant is None:
        raise InputError("plant: expected what the controller was designed for, found none")
    else:
        contents = _on_plants(design, plant, str(title))
    write_atomically(path, _page(design, contents, str(title)).encode(errors="replace"))


def _page(design: Design, contents: _Contents, title: str) -> str:
    convergence = figure("The progress of each start.", lambda ax: plot_convergence(design, ax))
    result = headed("Result", table(notebook.facts(design)))
    note = "The plots, the margins and the step figures of the continuous loop leave out the hold."
    without_hold = notes_html([note]) * (design.digital is not None)
    return document(
        title,
        [
            _verdict(design),
            goals_html(contents.rows),
            remark(_on_goals(design) * bool(contents.rows)),
            notes_html(notebook.cautions(design)),
            contents.limit,
            grid([result, contents.summary]),
            section("Uncertain numbers", _uncertainty(design, contents.ranges)),
            section("Sampled loop", notebook.sampled_html(design), without_hold),
            section("Goals against their limits", grid(contents.goal_figures)),
            contents.loops,
            contents.controller,
            section("To reproduce it", grid([_settings(design), convergence])),
        ],
    )


def _on_plants(design: Design, plant: Any, title: str) -> _Contents:
    goals, K = plant_parts.read_goals(design, plant), design.controller
    families = [goal.family for goal in goals if goal.family]
    if len(goals) == len(families) == 1:
        figures, (summary, loops) = [], plant_parts.single_loop(families[0])
    else:
        figures, loops = plant_parts.goal_figures(design, goals), plant_parts.loop_sections(goals)
        summary = ""
    meaning = " If y is the error, as from augw or mixsyn, this is ordinary negative feedback."
    meaning *= all(family.nominal.measures_error for family in families)
    writers = ("MATLAB", snippets.matlab), ("Python", snippets.python)
    forms = [
        headed("Parameters", notebook.gains_html(design)),
        headed("Matrices", notebook.matrices_html(K)),
        headed("Transfer function", attempt(lambda: notebook.transfer_html(K))),
    ]
    bode = figure("Bode plot of the controller.", lambda ax: plot_bode(K, ax=ax), rows=2)
    controller = section(
        "Controller",
        f"<p>Order {K.order}, with the feedback u&nbsp;=&nbsp;+K&nbsp;y.{meaning}</p>",
        grid(["".join(forms), bode]),
        grid(headed(name, _code(write(K, title))) for name, write in writers),
    )
    rows, ranges = plant_parts.goal_rows(design, goals), ranges_of(goal.plant for goal in goals)
    read = [replace(each.goal, plant=each.plant or "controller") for each in goals]
    limit = attempt(lambda: limit_html(design, read))
    return _Contents(rows, ranges, summary, figures, loops, controller, limit)


def _on_diagrams(design: Design, loop: Any, title: str) -> _Contents:
    # Only the result that `tune` itself returned has its diagrams and goals.
    diagrams = getattr(design, "_diagrams", None) or _with_values(design, loop)
    goals: Sequence[ShownGoal] = getattr(design, "_shown_goals", ())
    meanings = {goal.name: goal.picture.meaning for goal in goals}
    rows = [
        row if row.is_met is None else row._replace(meaning=meanings.get(row.name, ""))
        for row in rows_of(design)
    ]
    sites = [site for each in diagrams for site in diagram_parts.tuned_sites(each)]
    sites += [site for goal in goals for site in goal.sites]
    loops = diagram_parts.loop_sections(diagrams, sites, design.worst)
    if not goals:
        note = "A saved result does not keep the goals themselves, so they have no plots."
        note += " To see its loops, give its diagram: result.report(path, loop)." * (not diagrams)
        loops = notes_html([note]) + loops
    return _Contents(
        rows,
        ranges_of(diagrams),
        headed("Tuned parameters", notebook.parameters_html(design)),
        diagram_parts.goal_figures(goals, design.worst),
        loops,
        section("The tuned values in Python", _code(snippets.parameters(design.parameters, title))),
    )


def _with_values(design: Design, loop: Any) -> list[Diagram]:
    """Put the tuned values into the diagrams that are given, if any are."""
    if loop is None:
        return []
    given = list(map(as_diagram, loop if isinstance(loop, list | tuple) else [loop]))
    names = {name for each in given for name in each.parameters} - ranges_of(given).keys()
    if names != design.parameters.keys():
        raise InputError(
            "plant: expected the diagram that was tuned, whose tunable blocks are "
            f"{sorted(design.parameters)}, found {sorted(names)}"
        )
    values = design.parameters.items()
    return [each.fixed({n: v for n, v in values if n in each.parameters}) for each in given]


def _code(text: str) -> str:
    return f"<pre>{escape(text)}</pre>"


def _verdict(design: Design) -> str:
    is_feasible, is_unfinished = not any(design.violations), design.converged is False
    style = "good" if design.certified and not is_unfinished else "doubtful"
    style = style if design.stable and is_feasible else "bad"
    state = "stable" if design.stable else "NOT stable"
    state += ", and the bounds are met" * (bool(design.violations) and style == "good")
    state += ", but the bounds are NOT met" * (not is_feasible)
    state += ", but the search has NOT converged" * (is_feasible and is_unfinished)
    is_tuned = design.objective == "goals"
    means = "Tuning" if is_tuned else f"A controller of order {design.controller.order}"
    return (
        f'<p class="verdict {style}"><b>The closed loop is {state}.</b> {means} brings the '
        f"{notebook.objective_title(design)} to <b>{design.value:.7g}</b>"
        f"{', in the worst case over the ranges' * bool(design.worst)}.</p>"
    )


def _on_goals(design: Design) -> str:
    scale = "A value of 1 just meets what the goal asks for. " * bool(design.goals)
    return f"{scale}The active goals are those that limit the design."


def _uncertainty(design: Design, ranges: Mapping[str, Uncertain]) -> str:
    """Return the ranges and the worst values, and say which member each figure is for."""
    if not ranges:
        return ""
    rows = [
        [p.name, f"{p.nominal:.6g}", f"{p.low:.6g} to {p.high:.6g}"]
        + [f"{design.worst.get(p.name, p.nominal):.6g}"] * bool(design.worst)
        for p in ranges.values()
    ]
    header = ["Name", "Nominal", "Range", *["Worst"] * bool(design.worst)]
    drawn = f"Each plot has up to {SAMPLES} other members faintly behind, the corners first."
    if not design.worst:
        note = "The design is not for these ranges: every figure is for the nominal member."
        return table(rows, header) + notes_html([note]) + remark(drawn)
    others = ", and another goal may be worst at another" * (len(design.values) > 1)
    return table(rows, header) + remark(
        "The values and their bounds are those over the ranges. The worst member sets the "
        f"result{others}. Margins and step figures are for the member that heads their column, and "
        f"can be worse for others. {drawn}"
    )


def _settings(design: Design) -> str:
    options: dict[str, object] = {"seed": design.seed}
    if design.objective != "goals":
        options |= {} if "structure" in design.settings else {"order": design.controller.order}
        options["objective"] = design.objective
    rows = [(name, str(value)) for name, value in (options | design.settings).items()]
    effort = f"{design.evaluations} evaluations in {design.seconds:.3g} s"
    return table(rows) + remark(
        f"Every other option has its default. The search took {effort}. Written by {_versions()}."
    )


def _versions() -> str:
    try:
        return ", ".join(f"{n} {metadata.version(n)}" for n in ("hifoo-tds", "numpy", "numba"))
    except metadata.PackageNotFoundError:
        return "hifoo-tds"
