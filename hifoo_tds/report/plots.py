"""Plots of roots, of step responses and of the search."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import io
from ..analysis.limit.bound import Limit
from ..analysis.sparse.prepared import prepare
from ..analysis.spectrum.roots import find_roots
from ..io.convert import SystemLike
from ..model.errors import InputError
from ..model.transfer.tuples import is_lti_tuple
from ..synthesis.goals import check_number
from ..synthesis.result import Design
from .canvas import ALERT, GREY, Axes, axes, finish
from .members import Family
from .notebook import objective_title
from .steps import draw_steps

_SAME_LEVEL = 1e-4  # Far above the error of a checked norm.


def plot_roots(
    system: SystemLike | ArrayLike,
    min_real: float | None = None,
    *,
    region: Sequence[float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot characteristic roots, with those in the right half-plane in red.

    Parameters
    ----------
    system : System, struct or LTI object; or an array of roots
    min_real, region : optional
        Which of a system's roots, as for `roots`.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes
    """
    is_array = isinstance(system, np.ndarray | list | tuple) and not is_lti_tuple(system)
    if is_array and np.asarray(system).dtype.kind in "iufc":
        values = np.asarray(system).ravel().astype(complex)
    else:
        prepared = prepare(io.as_system(system))
        values = prepared.recheck_roots(find_roots(prepared.small, min_real, region=region)).values
    ax = axes(ax)
    ax.axvline(0, color=GREY, linewidth=1)
    for part, colour in ((values[values.real <= 0], None), (values[values.real > 0], ALERT)):
        if part.size:
            ax.plot(part.real, part.imag, "x", color=colour)
    return finish(ax, "real part", "imaginary part")


def plot_step(
    system: SystemLike, t: ArrayLike | None = None, *, samples: int = 0, ax: Axes | None = None
) -> Axes:
    """Plot the step response from each input to each output.

    Parameters
    ----------
    system : System, struct or LTI object
    t : float or array_like, optional
        As for `step_response`.
    samples : int, optional
        Of an uncertain system, draw so many members faintly behind the nominal one.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes
    """
    family = Family.of(io.as_system(system), samples).map(lambda member: prepare(member).small)
    return draw_steps([family], axes(ax), t)


def plot_convergence(design: Design, ax: Axes | None = None) -> Axes:
    """Plot the progress of each start of a design, and the checked value that was returned.

    Parameters
    ----------
    design : design result
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes
    """
    _require_designs("design", [design])
    histories = [rows[np.isfinite(rows[:, 1])] for rows in design.histories if len(rows)]
    histories, ax = [rows for rows in histories if len(rows)], axes(ax)
    for rows in histories:
        ax.step(*rows.T, where="post", linewidth=1, marker="o", markersize=3, markevery=[-1])
    ax.axhline(design.value, color="k", ls="--", lw=1, label=f"returned: {design.value:.7g}")
    _scale_values(ax, [design.value, *(value for rows in histories for value in rows[:, 1])])
    return finish(ax, "evaluations", objective_title(design))


def plot_orders(
    designs: Sequence[Design], ax: Axes | None = None, *, limit: Limit | float | None = None
) -> Axes:
    """Plot the level that was reached against the controller's order.

    Parameters
    ----------
    designs : sequence of design results
        Such as those from `sweep_orders`.
    ax : matplotlib Axes, optional
    limit : what `performance_limit` returns, or a number, optional
        Drawn as a floor. The legend says how far the best design is above it at most.

    Returns
    -------
    Axes
    """
    _require_designs("designs", designs)
    orders, values = zip(*sorted((d.controller.order, d.value) for d in designs), strict=True)
    floor = None if limit is None else _checked_limit(limit, designs)
    ax = axes(ax)
    ax.plot(orders, values, "o-")
    ax.set_xticks(orders)
    if floor is not None:
        label = floor.compare(min(values)).replace(": ", ":\n")
        label += " (the limit may be weak)" * bool(floor.notes and floor.value)
        ax.axhline(floor.value, color=GREY, ls="--", lw=1, label=label)
    _scale_values(ax, values if floor is None else [*values, floor.value])
    return finish(ax, "controller order", objective_title(designs[0]))


def _checked_limit(limit: Limit | float, designs: Sequence[Design]) -> Limit:
    if not isinstance(limit, Limit):
        check_number("limit", limit, least=0)
        limit = Limit(float(limit))
    if others := sorted({d.objective for d in designs} - {"hinf"}):
        raise InputError(f"limit: expected designs that minimise 'hinf', found {others[0]!r}")
    if limit.value > (best := min(d.value for d in designs)) * (1 + _SAME_LEVEL):
        raise InputError(
            f"limit: expected that of the designs' plant, found {limit.value:.6g}, which is above "
            f"the level {best:.6g} that one of them reaches"
        )
    return limit


def _require_designs(name: str, designs: Any) -> None:
    if not (
        isinstance(designs, Sequence) and designs and all(isinstance(d, Design) for d in designs)
    ):
        raise InputError(f"{name}: expected what design or sweep_orders returns")


def _scale_values(ax: Axes, values: Sequence[float]) -> None:
    if 0 < 10 * min(values) < max(values):
        ax.set_yscale("log")
