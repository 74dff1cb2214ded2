"""Save a design's result in a file that MATLAB and Octave load, and read it back."""

import json
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from ..analysis.digital.loop import SampledLoop
from ..model.digital import Digital
from ..model.errors import InputError
from ..synthesis.result import Design
from .discrete import any_controller
from .formats.reading import FilePath, naming, read_mat
from .formats.values import cell, is_cell, mention
from .matlab.discovery import contents
from .writing import write_mat

FORMAT_VERSION = 3


def _number(value: Any) -> float:
    return float(value.item())


def _numbers(value: Any) -> tuple[float, ...]:
    return tuple(map(float, value.flat))


def _text(value: Any) -> str:
    return str.__str__(value)  # Fails for anything but text.


def _logical(value: Any) -> bool:
    return bool(_number(value))


def _texts(value: Any) -> tuple[str, ...]:
    return tuple(map(_text, value.flat))


def _shaped(value: Any, dimensions: Any) -> Any:
    """MATLAB has no arrays of fewer than two dimensions, so their number is saved beside them."""
    return value.reshape(value.shape[value.ndim - int(_number(dimensions)) :])


def _gain_fields(gains: Mapping[str, Any]) -> dict[str, Any]:
    return {"gains": gains, "gain_dimensions": {name: np.ndim(g) for name, g in gains.items()}}


def _gains(struct: Mapping[str, Any]) -> dict[str, Any]:
    return {n: _shaped(g, struct["gain_dimensions"][n]) for n, g in struct["gains"].items()}


def _table(named: Mapping[str, Any]) -> Any:
    """Return a cell with rows of name, value and dimensions, as a name may be no field's name."""
    rows = [
        (name, _table(value), None)
        if isinstance(value, Mapping)
        else (name, np.asarray(value, float), np.ndim(value))
        for name, value in named.items()
    ]
    return cell((row[k] for k in range(3) for row in rows), (len(rows), 3))


def _named(table: Any) -> dict[str, Any]:
    def entry(value: Any, dimensions: Any) -> Any:
        return _named(value) if is_cell(value) else _shaped(value, dimensions)

    entries = {_text(name): entry(value, dimensions) for name, value, dimensions in table}
    return {name: float(v) if getattr(v, "ndim", None) == 0 else v for name, v in entries.items()}


def _digital_struct(digital: Digital) -> dict[str, Any]:
    matrices = {name.lower(): getattr(digital, name) for name in "ABCD"}
    return matrices | {"Ts": digital.dt} | _gain_fields(digital.gains)


def _digital(struct: Mapping[str, Any]) -> Digital:
    A, B, C, D = (np.array(struct[name], float, order="C") for name in "abcd")
    return Digital(A, B, C, D, _number(struct["Ts"]), _gains(struct))


def _sampled(struct: Mapping[str, Any]) -> SampledLoop:
    readers: dict[str, Callable[[Any], Any]] = {f.name: _number for f in fields(SampledLoop)}
    readers.update(stable=_logical, certified=_logical, values=_numbers, notes=_texts)
    return SampledLoop(**{name: reader(struct[name]) for name, reader in readers.items()})


def _optional(reader: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """None is saved as an empty matrix."""
    return lambda value: reader(value) if np.size(value) else None


# How to read each field of a Design but the controller and the gains.
_READERS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(("value", "lower", "upper", "frequency", "abscissa"), _number),
    **dict.fromkeys(("stationarity", "stationarity_radius", "seconds"), _number),
    **dict.fromkeys(("stable", "certified"), _logical),
    **dict.fromkeys(
        ("evaluations", "seed"), lambda v: int(v if isinstance(v, str) else _number(v))
    ),
    **dict.fromkeys(("objective", "stopped"), _text),
    **dict.fromkeys(("values", "violations"), _numbers),
    "histories": lambda value: tuple(
        np.array(h, float, order="C").reshape(-1, 2) for h in value.flat
    ),
    "notes": _texts,
    "settings": lambda value: dict(json.loads(value)),
    "converged": _optional(_logical),
    "active": lambda value: tuple(map(int, value.flat)),
    **dict.fromkeys(("parameters", "goals", "worst"), _named),
    "digital": _optional(_digital),
    "sampled": _optional(_sampled),
}
_NEW_IN_3 = ("parameters", "goals", "worst", "digital", "sampled")
# The fields that each older format lacks. They are read as their defaults.
_MISSING: dict[float, tuple[str, ...]] = {
    1: ("converged", "active", *_NEW_IN_3),
    2: _NEW_IN_3,
    FORMAT_VERSION: (),
}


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
        **_gain_fields(design.gains),
        **{name: _table(getattr(design, name)) for name in ("parameters", "goals", "worst")},
        digital=design.digital and _digital_struct(design.digital),
        sampled=design.sampled
        and vars(design.sampled) | {"values": np.array(design.sampled.values)},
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

    with naming(path):
        version = read("format_version", _number)
        if version not in _MISSING:
            raise InputError(
                f"format_version: expected 1 to {FORMAT_VERSION}, found {version:g}. "
                "A newer release of hifoo-tds saved this result: upgrade to read it"
            )
        stored = [name for name in _READERS if name not in _MISSING[version]]
        others = {name: read(name, _READERS[name]) for name in stored}
        gains = read("gains", lambda _: _gains(variables))
        return Design(controller=read("K", any_controller), gains=gains, **others)
