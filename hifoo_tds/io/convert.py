"""Turn whatever a user holds into a system, a plant or a controller."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..model.controller import Controller, explicit_controller
from ..model.errors import InputError
from ..model.plant import Plant
from ..model.system import System
from ..synthesis.result import Design
from .formats.plain import plain
from .formats.reading import naming
from .formats.values import UNDECODED, MatlabObject, is_cell, is_numeric, mention
from .matlab.discovery import LOOSE, MODEL_CLASSES, Role, candidates, kind_of, only
from .matlab.fields import BLOCKS, attributes, known_names, model_fields
from .matlab.foreign import foreign_object
from .matlab.lti import lti_model
from .matlab.partition import has_groups, partition

# `Any` stands for what has no type that could be named here: an object with a struct's fields as
# attributes, and the models of libraries that need not be installed.
_Stored: TypeAlias = Mapping[str, Any] | MatlabObject | Any
PlantLike: TypeAlias = Plant | System | _Stored
SystemLike: TypeAlias = System | Plant | Controller | _Stored
ControllerLike: TypeAlias = Controller | Design | System | ArrayLike | _Stored

_ADVICE = {
    "frd": "It holds only samples of a response: fit a model to them, as with fitfrd or tfest",
    "FrequencyResponseData": "It holds only samples of a response: fit a model to them",
    "sym": "Substitute numbers, and convert it with double",
    "uss": "Save its NominalValue, or samples of it from usample",
    **dict.fromkeys(
        ("idss", "idtf", "idproc", "idpoly", "genss", "pid", "pidstd", "pid2", "sparss"),
        "Convert it with ss in MATLAB, and save that",
    ),
    UNDECODED: "If it came from scipy.io.loadmat, which drops objects' data, use load_plant",
}


class Workspace(dict[str, Any]):
    """The variables of a file, which are themselves the fields of a model."""


class _Source(NamedTuple):
    model: Plant | System
    fields: dict[str, Any]


def as_system(obj: SystemLike) -> System:
    """Return `obj` as a system.

    Parameters
    ----------
    obj : System, Plant, Controller, struct or LTI object
        A struct is a mapping, an object with attributes, or what `scipy.io.loadmat` returns. A
        plant, or a struct with numbered blocks, gives its open loop from w to z. An LTI object is
        a `MatlabObject`, or a model of python-control or SciPy.

    Returns
    -------
    System

    Raises
    ------
    InputError
    """
    model = _read(obj, "system").model
    return model.open_loop if isinstance(model, Plant) else model


def as_plant(obj: PlantLike, nmeas: int | None = None, ncon: int | None = None) -> Plant:
    """Return `obj` as a plant.

    Parameters
    ----------
    obj : Plant, System, struct or LTI object
        See `as_system`. In a struct, ``B``, ``C`` and ``D`` stand for ``B2``, ``C2`` and ``D22``,
        unless the counts or groups split them.
    nmeas, ncon : int, optional
        The last `nmeas` outputs are the measurements, and the last `ncon` inputs the controls.
        Needed for a system that has no groups ``U1``, ``U2``, ``Y1`` and ``Y2``.

    Returns
    -------
    Plant

    Raises
    ------
    InputError
    """
    split = nmeas is not None or ncon is not None
    model, fields = _read(obj, "plant", split)
    if isinstance(model, System):
        if split or has_groups(fields) or "classname" in fields or "A" not in fields:
            return partition(model, fields, nmeas, ncon)
        _require_loop(fields, model.ninputs, model.noutputs, "B", "C")
        return Plant.from_system(model, model.noutputs, model.ninputs)
    if split and not model.ncon and not model.nmeas:
        return partition(model.open_loop, fields, nmeas, ncon)
    if fields:
        _require_loop(fields, model.ncon, model.nmeas, "B2", "C2")
    for name, given, actual in (("nmeas", nmeas, model.nmeas), ("ncon", ncon, model.ncon)):
        if given not in (None, actual):
            raise InputError(
                f"{name}: expected {actual}, as the plant's blocks say, found {given!r}"
            )
    return model


def as_controller(obj: ControllerLike, plant: Plant | None = None) -> Controller:
    """Return `obj` as a controller from y to u.

    Parameters
    ----------
    obj : Controller, design result, System, struct, LTI object or gain matrix
        A struct has ``a b c d``, or the delay struct's ``A B1 C1 D11``.
    plant : Plant, optional
        Settles whether a gain that is a vector, as after ``squeeze_me``, is a row or a column.

    Returns
    -------
    Controller

    Raises
    ------
    InputError
    """
    obj = obj.controller if isinstance(obj, Design) else obj
    if isinstance(obj, Controller):
        return obj
    if is_numeric(obj) or (isinstance(obj, list | tuple) and not hasattr(obj, "_fields")):
        obj = {"D": obj}
    model, fields = _read(obj, "controller")
    if isinstance(model, Plant):
        if model.ncon or model.nmeas:
            raise InputError("expected a controller, found a plant, with controls or measurements")
        model = model.open_loop
    gain = (
        np.asarray(fields.get("D", fields.get("D11")), dtype=object) if not model.nstates else None
    )
    is_vector = gain is not None and gain.ndim == 1
    if plant and is_vector and model.D.T.shape == (plant.ncon, plant.nmeas):
        model = System(D=model.D.T)
    return explicit_controller(model)


def _read(obj: Any, role: Role, split: bool = False) -> _Source:
    if isinstance(obj, Plant | System | Controller):
        return _Source(obj.system if isinstance(obj, Controller) else obj, {})
    value = _value(obj)
    if isinstance(value, MatlabObject) and value.classname in MODEL_CLASSES:
        fields = model_fields(value.properties) | {"classname": value.classname}
    elif isinstance(value, Mapping):
        loose = isinstance(obj, Workspace)
        if "__header__" in value or not (loose or kind_of(value) or known_names(value) & {*BLOCKS}):
            name, found = only(candidates(value, role, split), role)
            if name != LOOSE:
                with naming(name):
                    return _read({"D": found} if is_numeric(found) else found, role, split)
            loose = True
        fields = model_fields(value, loose)
    else:
        raise InputError(_refusal(value, role))
    return _Source(lti_model(fields), fields)


def _value(obj: Any) -> Any:
    """Return `obj` as a dict or a `MatlabObject`, if it is anything like either."""
    value = foreign_object(obj) or (obj._asdict() if hasattr(obj, "_asdict") else obj)
    value = plain(value)
    while is_cell(value) and value.size == 1:
        value = value.item()
    if isinstance(value, dict | MatlabObject | list | str | np.ndarray) or is_numeric(value):
        return value
    fields = attributes(value)
    return plain(fields) if known_names(fields) & {*BLOCKS, "num", "k"} else value


def _refusal(value: Any, role: Role) -> str:
    advice = ""
    if isinstance(value, MatlabObject):
        advice = _ADVICE.get(value.classname, "Of MATLAB's objects, ss, tf and zpk are read")
    elif isinstance(value, str | os.PathLike):
        advice = f"To read a file, use load_{role}"
    elif isinstance(value, Design):
        advice = "Take its controller, or close the loop with close_loop"
    elif is_cell(value) and value.size and all(map(kind_of, value.flat)):
        advice = "Choose one of them by its index, or read them all with load_plants"
    return f"expected a {role}, found {mention(value)}" + (f". {advice}" if advice else "")


def _require_loop(fields: dict[str, Any], ncon: int, nmeas: int, B: str, C: str) -> None:
    """Refuse a plant whose way in or out was forgotten. A zero block must be given as one."""
    for name, count, what in ((B, ncon, "controls act"), (C, nmeas, "measurements are taken")):
        missing = "A" in fields and name not in fields and name[0] not in fields
        if missing or not count:
            raise InputError(f"{name}: expected the matrix through which the {what}, found none")
