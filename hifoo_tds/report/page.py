"""One self-contained HTML page on a design: the verdict first, then the evidence."""

import base64
import logging
import os
from collections.abc import Callable, Sequence
from html import escape
from importlib import metadata
from io import BytesIO

import numpy as np

from ..analysis.robustness.margins import loop_margins, loop_transfer
from ..analysis.sparse.prepared import small_plant
from ..analysis.spectrum.stability import stability
from ..analysis.weights import WeightedPlant
from ..io.convert import PlantLike, plant_for
from ..io.formats.atomic import write_atomically
from ..model.algebra import feedback, operand
from ..model.connect.loop import close_loop
from ..model.controller import Controller
from ..model.delayed import DelayedMatrix
from ..model.errors import InputError, collected_doubts
from ..model.plant import Plant, control_path
from ..model.system import System
from ..model.transfer.tuples import has_lti_form
from ..model.transform import with_ports
from ..synthesis.goals import Goal
from ..synthesis.result import Design
from . import notebook, snippets
from .canvas import Axes, matplotlib_module
from .frequency_plots import plot_bode, plot_nyquist, plot_sigma
from .margins import margins_html
from .notebook import notes_html, table
from .plots import plot_convergence, plot_roots, plot_step

logger = logging.getLogger(__name__)

_SAME_GAIN = 1e-4  # Far above the error of a checked norm, so that only another plant is refused.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff;
       max-width: 66rem; margin: 0 auto; padding: 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; margin: .3rem 0 .8rem }
h2 { font-size: 1.25rem; margin: 2rem 0 .6rem; border-bottom: 1px solid #d0d7de }
h3 { font-size: 1rem; margin: 1rem 0 .3rem }
.verdict { font-size: 1.15rem; padding: .7rem 1rem; border-left: .4rem solid; margin: 0 }
.good { background: #e6f6ea; border-color: #1a7f37 }
.doubtful, .note { background: #fff6dc; border-color: #b07d00 }
.bad { background: #ffebe9; border-color: #cf222e }
.note { padding: .4rem .8rem; margin: .5rem 0 }
.grid { display: grid; gap: .5rem 2rem;
        grid-template-columns: repeat(auto-fill, minmax(min(100%, 24rem), 1fr)) }
.grid > * { min-width: 0 }
.scroll, pre { overflow-x: auto; overflow-wrap: normal }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
.facts { width: 100% }
.facts th, .facts td { text-align: left; vertical-align: top; padding: .25rem .8rem .25rem 0;
                       border-bottom: 1px solid #eaeef2 }
.facts th, figcaption, small { font-weight: 400; color: #57606a }
.matrix table { border-inline: 2px solid #57606a }
.matrix td { text-align: right; padding: .1rem .5rem; white-space: nowrap }
figure { margin: .6rem 0 }
figcaption { font-size: .9rem }
img { width: 100%; height: auto }
pre { background: #f6f8fa; padding: .8rem; margin: 0; font-size: .82rem; user-select: all }
"""


def write_report(
    design: Design,
    plant: PlantLike | Sequence[PlantLike],
    path: str | os.PathLike[str],
    title: str | None = None,
) -> None:
    """Write a design's verdict, margins, plots and controller as one HTML file.

    The page has no scripts and loads nothing. A part that cannot be computed says why.

    Parameters
    ----------
    design : design result
    plant : Plant, struct or LTI object, or a list of them
        What the controller was designed for; after `mixsyn`, the plant from `augw`.
    path : path-like
        An existing file is replaced only by a complete new one.
    title : str, optional
        Shown as plain text, whatever it holds.
    """
    given = plant if isinstance(plant, list | tuple) and not has_lti_form(plant) else [plant]
    goals = [item if isinstance(item, Goal) else Goal(item) for item in given]
    real = [
        goal for goal in goals if not (isinstance(goal.plant, str) and goal.plant == "controller")
    ]
    # The design's notes already tell of a projection.
    plants = [small_plant(plant_for(goal.plant, design), warn=False) for goal in real]
    _check_match(design, real, plants)
    page = _page(design, plants, "Controller design" if title is None else str(title))
    write_atomically(path, page.encode(errors="replace"))


def _check_match(design: Design, goals: list[Goal], plants: list[Plant]) -> None:
    """Refuse plants of which the design's verdict or level would be untrue."""
    loops = [WeightedPlant(plant).closed(design.controller) for plant in plants]
    found = ""
    if design.stable and any(stability(loop).verdict == "unstable" for loop in loops):
        found = "this one's loop is unstable"
    elif (
        len(loops) == len(design.values) == 1
        and np.isfinite(design.frequency)
        and not goals[0].robustness
        and stability(loops[0]).verdict != "marginal"  # The peak may be at a weight's pole.
    ):
        gain = goals[0].weight * np.linalg.norm(loops[0].response(design.frequency)[0], 2)
        if not np.isclose(gain, design.values[0], rtol=_SAME_GAIN, atol=1e-9):
            found = f"this one's gain at the peak is {gain:.6g} and not {design.values[0]:.6g}"
    if found:
        raise InputError(f"plant: expected what the controller was designed for, but {found}")


def _page(design: Design, plants: list[Plant], title: str) -> str:
    K = design.controller
    labels = [f", plant {k + 1}" * (len(plants) > 1) for k in range(len(plants))]
    summary = [f"<h3>Result</h3>{table(notebook.facts(design))}"]
    summary += [
        _margins(plant, K.system, label) for plant, label in zip(plants, labels, strict=True)
    ]
    plots = [
        f"<h2>Closed loop{label}</h2>{_grid(_loop_figures(plant, K))}"
        for plant, label in zip(plants, labels, strict=True)
    ]
    gains = notebook.gains_html(design)
    meaning = " If y is the error, as from augw or mixsyn, this is ordinary negative feedback."
    meaning *= all(map(_measures_error, plants))
    code = [
        f"<h3>{name}</h3><pre>{escape(write(K, title))}</pre>"
        for name, write in (("MATLAB", snippets.matlab), ("Python", snippets.python))
    ]
    convergence = _figure("The progress of each start.", lambda ax: plot_convergence(design, ax))
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{escape(title)}</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>{escape(title)}</h1>
{_verdict(design)}
{_grid(summary)}
{"".join(plots)}
<h2>Controller</h2>
<p>Order {K.order}, with the feedback u&nbsp;=&nbsp;+K&nbsp;y.{meaning}</p>
{gains and f"<h3>Parameters</h3>{gains}"}
<h3>Matrices</h3>{notebook.matrices_html(K)}
<h3>Transfer function</h3>{_attempt(lambda: notebook.transfer_html(K))}
{_grid(code)}
<h2>To reproduce it</h2>
{_grid([_settings(design), convergence])}
</body>
</html>
"""


def _verdict(design: Design) -> str:
    is_feasible, is_unfinished = not any(design.violations), design.converged is False
    style = "good" if design.certified and not is_unfinished else "doubtful"
    style = style if design.stable and is_feasible else "bad"
    state = "stable" if design.stable else "NOT stable"
    state += ", but the bounds are NOT met" * (not is_feasible)
    state += ", but the search has NOT converged" * (is_feasible and is_unfinished)
    return (
        f'<p class="verdict {style}"><b>The closed loop is {state}.</b> A controller of order '
        f"{design.controller.order} brings the {notebook.objective_title(design)} to "
        f"<b>{design.value:.7g}</b>.</p>{notes_html(notebook.cautions(design))}"
    )


def _margins(plant: Plant, K: System, label: str) -> str:
    found = _attempt(lambda: margins_html(loop_margins(loop_transfer(plant, K))))
    return f"<h3>Margins at the controls{label}</h3>{found}"


def _loop_figures(plant: Plant, K: Controller) -> list[str]:
    weighted = WeightedPlant(plant)
    loop, feedback_loop = weighted.closed(K), close_loop(weighted.feedback, K)
    process = -control_path(weighted.feedback)
    drawings: dict[str, Callable[[Axes], object]] = {}
    if all(loop.shape):
        drawings["Singular values from w to z."] = lambda ax: plot_sigma(plant, K, ax=ax)
    if _measures_error(plant):
        tracking = feedback(process * K, operand(1), -1)
        effort = feedback(K.system, process, -1)
        drawings["The outputs after a reference step."] = lambda ax: plot_step(tracking, ax=ax)
        drawings["The controls after a reference step."] = lambda ax: plot_step(effort, ax=ax)
    elif all(loop.shape):
        drawings["Step response from w to z."] = lambda ax: plot_step(loop, ax=ax)
    drawings["Nyquist curve at the controls."] = lambda ax: plot_nyquist(plant, K, ax=ax)
    drawings["The rightmost roots of the feedback loop."] = lambda ax: plot_roots(
        feedback_loop, ax=ax
    )
    bode = _figure("Bode plot of the controller.", lambda ax: plot_bode(K, ax=ax), rows=2)
    return [*(_figure(caption, draw) for caption, draw in drawings.items()), bode]


def _measures_error(plant: Plant) -> bool:
    """Whether w is a reference, as in a plant from `augw`: it reaches y directly and only so."""
    if DelayedMatrix.identity(plant.nmeas) != plant.D21:
        return False
    through_states = with_ports(plant.open_loop, plant.B1, plant.C2)
    # A transfer function that is not zero is most unlikely to vanish at an arbitrary point.
    return bool(abs(through_states(0.7j)).max() < 1e-14)


def _settings(design: Design) -> str:
    order = {} if "structure" in design.settings else {"order": design.controller.order}
    options = {**order, "objective": design.objective, **design.settings}
    rows = [(name, str(value)) for name, value in {"seed": design.seed, **options}.items()]
    effort = f"{design.evaluations} evaluations in {design.seconds:.3g} s"
    return (
        f"{table(rows)}<p><small>Every other option has its default. The search took {effort}. "
        f"Written by {escape(_versions())}.</small></p>"
    )


def _versions() -> str:
    try:
        return ", ".join(f"{n} {metadata.version(n)}" for n in ("hifoo-tds", "numpy", "numba"))
    except metadata.PackageNotFoundError:
        return "hifoo-tds"


def _grid(cells: list[str]) -> str:
    return f'<div class="grid">{"".join(f"<div>{cell}</div>" for cell in cells)}</div>'


def _figure(caption: str, draw: Callable[[Axes], object], rows: int = 1) -> str:
    def build() -> str:
        figure = matplotlib_module("figure").Figure(figsize=(5.0, 3.5), layout="constrained")
        draw(figure.subplots(rows, sharex=True))
        figure.savefig(image := BytesIO(), format="svg")
        data = base64.b64encode(image.getvalue()).decode()
        return f'<img alt="{caption}" src="data:image/svg+xml;base64,{data}">'

    return f"<figure><figcaption>{caption}</figcaption>{_attempt(build)}</figure>"


def _attempt(build: Callable[[], str]) -> str:
    """Return a part of the page with its doubts, or the reason that it is missing."""
    with collected_doubts() as doubts:
        try:
            part = build()
        except Exception as error:  # The controller must reach the page whatever else fails.
            logger.debug("a part of the report failed", exc_info=True)
            part = notes_html([f"This could not be computed: {error}"])
    return part + notes_html(doubts)
