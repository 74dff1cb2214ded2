"""A design as HTML fragments, for a notebook and for the report. All text is escaped here."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model.controller import Controller
from ..model.display import fractions_html
from ..model.transfer.ratio import expand
from ..synthesis.objectives import OBJECTIVES
from ..synthesis.result import Design, bounds_exceeded
from .goal_table import goals_html, rows_of

_MOST_ENTRIES = 36


def design_html(design: Design) -> str:
    """Return the verdict and the controller, as a notebook shows them."""
    if design.objective == "goals":
        heading, controller = "<b>Tuned diagram</b>", parameters_html(design)
    else:
        heading = f"<b>Controller of order {design.controller.order}</b> (u = +K y)"
        controller = gains_html(design) or matrices_html(design.controller)
    tables = goals_html(rows_of(design)) + table(facts(design))
    if design.sampled is not None:
        tables += f"<p><b>Sampled loop</b></p>{sampled_html(design)}"
    return f"<div><p>{heading}</p>{tables}{notes_html(cautions(design))}{controller}</div>"


def objective_title(design: Design) -> str:
    """Return the name of the quantity that was minimised."""
    if design.objective == "goals":
        is_mixed = 0 < len(bounds_exceeded(design)) < len(design.goals)
        return "worst minimised goal" if is_mixed else "worst goal"
    return OBJECTIVES[design.objective].title if design.objective in OBJECTIVES else "objective"


def facts(design: Design) -> list[tuple[str, str]]:
    """Return what was established about the closed loop, as (name, value)."""
    title = objective_title(design)
    loop = "Closed loop" if design.sampled is None else "Continuous stand-in for the sampled loop"
    rows = [
        (loop, "stable" if design.stable else "NOT stable"),
        (title[0].upper() + title[1:], f"{design.value:.7g}"),
    ]
    if not np.isnan(design.upper):
        rows.append(("Bounds", f"{design.lower:.10g} to {design.upper:.10g}"))
    if not np.isnan(design.frequency):
        rows.append(("At frequency", f"{design.frequency:.6g}"))
    if design.worst:
        worst = ", ".join(f"{name} = {value:.6g}" for name, value in design.worst.items())
        rows.append(("Worst member", worst))
    whose = " of the members that the search used" * bool(design.worst)
    rows.append((f"Spectral abscissa{whose}", f"{design.abscissa:.6g}"))
    if design.converged is not None:
        rows.append(("Search", "converged" if design.converged else "NOT converged"))
    return rows


def sampled_html(design: Design) -> str:
    """Return the figures of the true sampled loop, or nothing if there is none."""
    if (loop := design.sampled) is None:
        return ""
    names = design.goals or [f"goal {k}" for k in range(len(loop.values))]
    figures = {
        **{
            f"At the samples: {name}": value
            for name, value in zip(names, loop.values, strict=False)
        },
        "Peak of S": loop.sensitivity,
        "Gain margin": loop.gain_margin,
        "Gain reduction margin": loop.gain_reduction_margin,
        "Phase margin in degrees": loop.phase_margin,
        "Delay margin": loop.delay_margin,
        "Disk margin": loop.disk_margin,
    }
    rows = [
        ("Sample time", f"{loop.dt:g}"),
        ("Sampled loop", "stable" if loop.stable else "NOT shown to be stable"),
        *((name, f"{value:.5g}") for name, value in figures.items() if not np.isnan(value)),
        ("Not covered", "the signals between the samples"),
    ]
    return table(rows) + notes_html(loop.notes)


def cautions(design: Design) -> list[str]:
    """Return everything that a reader should know before relying on the design."""
    found = [] if design.certified else ["Not every check could be completed."]
    if any(design.violations):
        found.append(f"A bound is exceeded, by up to {max(design.violations):.4g}.")
    if design.stopped:
        found.append(f"The search was cut short: {design.stopped}.")
    return [*found, *design.notes]


def table(rows: Iterable[Iterable[str]], header: Sequence[str] = ()) -> str:
    """Return a table of text whose first column names the rows."""
    titles = "".join(f'<th scope="col">{escape(title)}</th>' for title in header)
    first = titles and f"<tr>{titles}</tr>"
    lines = (
        f"<tr><th>{escape(name)}</th>{''.join(f'<td>{escape(cell)}</td>' for cell in cells)}</tr>"
        for name, *cells in rows
    )
    return f'<div class="scroll"><table class="facts">{first}{"".join(lines)}</table></div>'


def notes_html(notes: Iterable[str]) -> str:
    """Return a paragraph for each distinct note."""
    return "".join(f'<p class="note">{escape(note)}</p>' for note in dict.fromkeys(notes))


def parameters_html(design: Design) -> str:
    """Return the tuned numbers as a table, and the tuned matrices after it."""
    entries = list(_entries(design.parameters))
    numbers = [(name, f"{x.item() + 0:.6g}") for name, x in entries if x.size == 1]
    return table(numbers) * bool(numbers) + _matrices(e for e in entries if e[1].size > 1)


def _entries(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each number and matrix of some blocks. With delays, a matrix is a stack of them."""
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _entries(value, f"{name}.")
        elif np.ndim(value) > 2:
            yield from ((f"{prefix}{name}[{k}]", np.asarray(term)) for k, term in enumerate(value))
        else:
            yield prefix + name, np.asarray(value)


def gains_html(design: Design) -> str:
    """Return the structure's own parameters, if it has any."""
    return _matrices(design.gains.items())


def matrices_html(controller: Controller) -> str:
    """Return the state-space matrices, one for each delay."""
    system = controller.system if isinstance(controller, Controller) else controller.in_z
    blocks = {name: getattr(system, name) for name in "ABCD"[0 if controller.order else 3 :]}
    return _matrices(
        (f"{name}, delay {h:g}" if h else name, term)
        for name, block in blocks.items()
        for h, term in list(block) or [(0.0, block.undelayed)]
    )


def transfer_html(controller: Controller) -> str:
    """Return the transfer matrix, or say that it is too large to write out."""
    p, m = controller.system.shape
    if p * m <= _MOST_ENTRIES:
        entries = [
            [g.cancelled() for j in range(m) if (g := expand(controller.system, i, j))]
            for i in range(p)
        ]
        if all(len(row) == m for row in entries):
            return f'<div class="scroll">{fractions_html(entries)}</div>'
    return notes_html(["The transfer function is too large to write out."])


def _matrices(named: Iterable[tuple[str, ArrayLike]]) -> str:
    def one(name: str, matrix: ArrayLike) -> str:
        rows = ("".join(f"<td>{x + 0:.6g}</td>" for x in row) for row in np.atleast_2d(matrix))
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        return (
            '<div class="matrix" style="display:inline-flex;align-items:center;gap:.5em;'
            f'margin:.4em 1.5em .4em 0"><b>{escape(name)}</b><table>{body}</table></div>'
        )

    matrices = "".join(one(*pair) for pair in named)
    return matrices and f'<div class="scroll">{matrices}</div>'
