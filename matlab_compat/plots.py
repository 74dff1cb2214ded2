"""The toolboxes' root plots, which need matplotlib."""

from typing import Any

import numpy as np

from hifoo_tds import InputError, report

from .options import anything, read_options
from .outputs import outputs
from .structs import as_struct, describe, is_numeric, struct

_STYLE = dict.fromkeys(("markersize", "marker", "color", "linewidth"), (None, anything))


@outputs("ax")
def tds_eigenplot(roots: Any, *pairs: Any, ax: Any = None) -> Any:
    """Plot `roots` in the complex plane, and return the matplotlib axes.

    ``MarkerSize``, ``Marker``, ``Color`` and ``LineWidth`` may follow as name-value pairs.
    """
    given = {name.lower(): value for name, value in struct(*pairs).items()}
    style = {k: v for k, v in read_options("style", given, _STYLE).items() if v is not None}
    if "linewidth" in style:  # MATLAB draws markers with it.
        style["markeredgewidth"] = style.pop("linewidth")
    drawn = 0 if ax is None else len(ax.lines)
    ax = report.plot_roots(_points("roots", roots), ax=ax)
    for line in ax.lines[drawn:]:
        if line.get_linestyle() == "None":  # Not the imaginary axis.
            line.set(**style)
    return ax


@outputs("ax")
def eigenplot(eigenvalues: Any, *, ax: Any = None) -> Any:
    """Plot the roots ``l1`` as crosses and their estimates ``l0`` as circles; return the axes."""
    fields = as_struct("eigenvalues", eigenvalues)
    l0, l1 = (_points(f"eigenvalues.{name}", fields.get(name)) for name in ("l0", "l1"))
    ax = report.plot_roots(l1, ax=ax)
    ax.plot(l0.real, l0.imag, "o", color="0.6", fillstyle="none", markersize=9, label="estimates")
    ax.legend(fontsize="small")
    return ax


def _points(name: str, values: Any) -> np.ndarray:
    if not is_numeric(values):
        raise InputError(f"{name}: expected complex numbers, found {describe(values)}")
    return np.ravel(values).astype(complex)
