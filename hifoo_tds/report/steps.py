"""Step responses, as a plot and as a table."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.time.simulation import unit_response
from ..analysis.time.step_info import step_measures
from ..kernels.jit import Real
from ..model.system import System
from .canvas import Axes, channel, finish
from .members import Family, draw_behind, joined
from .notebook import table

_STEP_TOL = 1e-5  # Far finer than a drawn line.
_SETTLED, _RISE = 0.02, (0.1, 0.9)  # The defaults of `step_info`.
_FIGURES = (
    ("Rise time", "RiseTime", ""),
    ("Settling time", "SettlingTime", ""),
    ("Overshoot", "Overshoot", "%"),
    ("Final value", "SteadyStateValue", ""),
)


def draw_steps(families: Sequence[Family[System]], ax: Axes, t: ArrayLike | None = None) -> Axes:
    """Draw the response from each input to each output, up to the same time for all members."""
    nominals = [_response(family.nominal, t) for family in families]
    end = max(time[-1] for time, _ in nominals)
    for family, (time, outputs) in zip(families, nominals, strict=True):
        if time[-1] < end:
            time, outputs = _response(family.nominal, end)
        shape, lines = outputs.shape[1:], []
        for i, j in np.ndindex(shape):
            label = joined(family.label, channel(shape, i, j)) or family.name
            lines += ax.plot(time, outputs[:, i, j], label=label or None)
        others = partial(_response, t=end if t is None else t)
        draw_behind(ax, family, others, lines, must_be_stable=True)
    ax.margins(x=0)
    return finish(ax, "time", "step response")


def step_figures_html(named: Mapping[str, System]) -> str:
    """Return a column of figures for each square system, and each output's own input."""
    columns = {}
    for name, system in named.items():
        measures = step_measures(system, _SETTLED, _RISE)
        for k, row in enumerate(measures):
            columns[joined(name, f"channel {k}" * (len(measures) > 1))] = row[k]
    rows = [
        [title, *(_figure(column[key], unit) for column in columns.values())]
        for title, key, unit in _FIGURES
    ]
    return table(rows, ["", *columns] if any(columns) else ())


def _figure(value: float, unit: str) -> str:
    if not np.isfinite(value):
        return "none"
    return f"{value if unit == '' else round(value, 2):.4g}{unit}"


def _response(system: System, t: ArrayLike | None) -> tuple[Real, Real]:
    response = unit_response(system, t, _STEP_TOL, impulse=False, detailed=True)
    return response.time, response.outputs
