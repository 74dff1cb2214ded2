"""Save a design's result in a file that MATLAB and Octave load, and read it back."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from ..model.errors import InputError
from ..synthesis.result import Design
from .discrete import any_controller
from .formats.reading import FilePath, naming, read_mat
from .formats.values import mention
from .matlab.discovery import contents
from .writing import write_mat

FORMAT_VERSION = 2


def _number(value: Any) -> float:
    return float(value.item())


def _numbers(value: Any) -> tuple[float, ...]:
    return tuple(map(float, value.flat))


def _text(value: Any) -> str:
    return str.__str__(value)  # Fails for anything but text.


# How to read each field of a Design but the controller and the gains.
_READERS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(("value", "lower", "upper", "frequency", "abscissa"), _number),
    **dict.fromkeys(("stationarity", "stationarity_radius", "seconds"), _number),
    **dict.fromkeys(("stable", "certified"), lambda value: bool(_number(value))),
    **dict.fromkeys(
        ("evaluations", "seed"), lambda v: int(v if isinstance(v, str) else _number(v))
    ),
    **dict.fromkeys(("objective", "stopped"), _text),
    **dict.fromkeys(("values", "violations"), _numbers),
    "histories": lambda value: tuple(
        np.array(h, float, order="C").reshape(-1, 2) for h in value.flat
    ),
    "notes": lambda value: tuple(map(_text, value.flat)),
    "settings": lambda value: dict(json.loads(value)),
    "converged": lambda value: bool(_number(value)) if value.size else None,
    "active": lambda value: tuple(map(int, value.flat)),
}
# The fields that each older format lacks. They are read as their defaults.
_MISSING: dict[float, tuple[str, ...]] = {1: ("converged", "active"), FORMAT_VERSION: ()}


def save_result(design: Design, path: FilePath) -> None:
    """Save a result in a v7 MAT file. An existing file is replaced only by a complete one.

    Parameters
    ----------
    design : DesignResult
    path : str or path
        It gets the struct ``K`` with ``a b c d``, a variable for each other field of the result,
        and ``format_version``.

    Raises
    ------
    OSError
        If the file cannot be written.
    """
    variables = {"K": design.controller} | {name: getattr(design, name) for name in _READERS}
    variables.update(
        values=np.array(design.values, float),
        violations=np.array(design.violations, float),
        converged=np.zeros(0) if design.converged is None else design.converged,
        active=np.array(design.active, float),
        seed=design.seed
        if abs(design.seed) <= 2**53
        else str(design.seed),  # A double would round.
        settings=json.dumps(design.settings, default=np.generic.item),
        gains=design.gains,
        # MATLAB has no arrays of fewer than two dimensions, so these restore the shapes.
        gain_dimensions={name: np.ndim(gain) for name, gain in design.gains.items()},
        format_version=FORMAT_VERSION,
    )
    write_mat(path, variables)


def read_result(path: FilePath) -> Design:
    """Read what `save_result` wrote.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Design

    Raises
    ------
    InputError
        If the file holds no result, or one in a newer format.
    """
    variables = read_mat(path)

    def read(name: str, reader: Callable[[Any], Any]) -> Any:
        if name not in variables:
            raise InputError(
                f"expected a saved result, with the variable {name}. {contents(variables)}"
            )
        try:
            return reader(variables[name])
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        except (AttributeError, LookupError, TypeError, ValueError, OverflowError):
            found = mention(variables[name])
            raise InputError(f"{name}: expected it as it was saved, found {found}") from None

    def gains(stored: dict[str, Any]) -> dict[str, Any]:
        dimensions = {n: int(_number(d)) for n, d in variables["gain_dimensions"].items()}
        return {n: g.reshape(g.shape[g.ndim - dimensions[n] :]) for n, g in stored.items()}

    with naming(path):
        version = read("format_version", _number)
        if version not in _MISSING:
            raise InputError(
                f"format_version: expected 1 to {FORMAT_VERSION}, found {version:g}. "
                "A newer release of hifoo-tds saved this result: upgrade to read it"
            )
        stored = [name for name in _READERS if name not in _MISSING[version]]
        fields = {name: read(name, _READERS[name]) for name in stored}
        return Design(controller=read("K", any_controller), gains=read("gains", gains), **fields)
