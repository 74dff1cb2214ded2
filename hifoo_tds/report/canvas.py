"""The one place that imports matplotlib, which is an optional extra."""

import importlib
from typing import Any

Axes = Any  # matplotlib.axes.Axes

GREY, ALERT = "0.45", "C3"
FREQUENCY = "frequency (rad per unit of time)"
_MOST_LABELS = 9


def matplotlib_module(name: str) -> Any:
    """Import a module of matplotlib, or say how to install it."""
    try:
        return importlib.import_module(f"matplotlib.{name}")
    except ModuleNotFoundError as error:
        raise ImportError(
            "plots need matplotlib: install it with pip install matplotlib"
        ) from error


def axes(ax: Axes | None, rows: int = 1) -> Axes:
    """Return `ax`, or the axes of a new pyplot figure."""
    if ax is not None:
        return ax
    return matplotlib_module("pyplot").subplots(rows, sharex=True, layout="constrained")[1]


def finish(ax: Axes, xlabel: str, ylabel: str, *, legend: bool = True) -> Axes:
    """Label the axes, and add a grid and, if it is short, a legend."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.grid(True, alpha=0.3)
    if legend and 0 < len(ax.get_legend_handles_labels()[1]) <= _MOST_LABELS:
        ax.legend(fontsize="small")
    return ax


def literal(text: str) -> str:
    """Return text that matplotlib draws as it is, and does not read as a formula."""
    drawable = (c if c.isprintable() or c == "\n" else "\N{REPLACEMENT CHARACTER}" for c in text)
    return "".join(drawable).replace("$", r"\$")


def channel(shape: tuple[int, ...], output: int, input: int) -> str | None:
    """Return the label of one entry of a transfer matrix; none if it is the only one."""
    return None if shape == (1, 1) else f"input {input} to output {output}"
