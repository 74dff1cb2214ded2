"""Find the model in whatever a user holds, in continuous or in discrete time."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..model.controller import Controller
from ..model.digital import Digital
from ..model.discrete.system import DiscretePlant, DiscreteSystem
from ..model.errors import InputError
from ..model.open.diagram import Diagram
from ..model.plant import Plant
from ..model.system import System
from ..model.transfer.tuples import has_lti_form, tuple_system
from ..synthesis.result import Design
from .formats.plain import plain
from .formats.reading import naming
from .formats.values import UNDECODED, MatlabObject, is_cell, is_numeric, mention
from .matlab.discovery import LOOSE, MODEL_CLASSES, Role, candidates, kind_of, only
from .matlab.fields import BLOCKS, attributes, has_sample_time, known_names, model_fields
from .matlab.foreign import discrete_tuple, foreign_object
from .matlab.lti import lti_model
from .matlab.pid import is_pid, pid_transfer
from .matlab.plants import Source

_ADVICE = {
    "frd": "It holds only samples of a response: fit a model to them, as with fitfrd or tfest",
    "FrequencyResponseData": "It holds only samples of a response: fit a model to them",
    "sym": "Substitute numbers, and convert it with double",
    "uss": "Save its NominalValue, or samples of it from usample",
    **dict.fromkeys(
        ("idss", "idtf", "idproc", "idpoly", "genss", "pid2", "pidstd2", "sparss"),
        "Convert it with ss in MATLAB, and save that",
    ),
    UNDECODED: "If it came from scipy.io.loadmat, which drops objects' data, use load_plant",
}


class Workspace(dict[str, Any]):
    """The variables of a file, which are themselves the fields of a model."""


def read_source(obj: Any, role: Role, split: bool = False) -> Source:
    """Return the model in `obj`. With `split`, any system in a workspace may become a plant."""
    if isinstance(obj, Plant | System | Controller):
        return Source(obj.system if isinstance(obj, Controller) else obj, {})
    obj = DiscreteSystem.from_digital(obj) if isinstance(obj, Digital) else obj
    if isinstance(obj, DiscreteSystem | DiscretePlant):
        return Source(obj.in_z, {}, obj.dt)
    obj = discrete_tuple(obj) or obj
    if has_lti_form(obj):
        return Source(tuple_system(obj), {})
    value = _value(obj)
    value = pid_transfer(value) if is_pid(value) else value
    if isinstance(value, MatlabObject) and value.classname in MODEL_CLASSES:
        return lti_model(model_fields(value.properties) | {"classname": value.classname})
    if not isinstance(value, Mapping):
        raise InputError(_refusal(value, role))
    name, found = _chosen(obj, value, role, split)
    if name not in ("", LOOSE):
        with naming(name):
            return read_source({"D": found} if is_numeric(found) else found, role, split)
    source = lti_model(model_fields(value, loose=name == LOOSE))
    if source.dt and name == LOOSE:
        warnings.warn(
            "the loose variables were read as a discrete-time model, since a sample time is among "
            "them. If the model is continuous, leave that variable out",
            stacklevel=2,
        )
    return source


def is_discrete(obj: Any, role: Role = "system", split: bool = False) -> bool:
    """Whether `obj` is a discrete-time model, or a design for one. The model is not built."""
    obj = obj.controller if isinstance(obj, Design) else obj
    if isinstance(obj, Digital | DiscreteSystem | DiscretePlant) or discrete_tuple(obj):
        return True
    if isinstance(obj, Plant | System | Controller) or has_lti_form(obj):
        return False
    try:
        value = _value(obj)
        if isinstance(value, MatlabObject):
            return bool(kind_of(value)) and has_sample_time(value.properties)
        if not isinstance(value, Mapping):
            return False
        name, found = ("", value) if is_pid(value) else _chosen(obj, value, role, split)
    except InputError:  # Reading it will say what is wrong.
        return False
    if name in ("", LOOSE):
        return has_sample_time(value, loose=name == LOOSE)
    return is_discrete(found, role, split)


def _chosen(obj: Any, value: Mapping[str, Any], role: Role, split: bool) -> tuple[str, Any]:
    """Return the name and the value of a workspace's model. A model's own struct has no name."""
    loose = isinstance(obj, Workspace)
    if "__header__" in value or not (loose or kind_of(value) or known_names(value) & {*BLOCKS}):
        return only(candidates(value, role, split), role)
    return LOOSE if loose else "", value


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
        advice = _ADVICE.get(
            value.classname, "Of MATLAB's objects, ss, tf, zpk, pid and pidstd are read"
        )
    elif isinstance(value, str | os.PathLike):
        advice = f"To read a file, use load_{role}"
    elif isinstance(value, Diagram):
        advice = 'Take a system from it, as with .transfer("r", "y")'
    elif isinstance(value, Design):
        advice = "Take its controller, or close the loop with close_loop"
    elif is_cell(value) and value.size and all(map(kind_of, value.flat)):
        advice = "Choose one of them by its index, or read them all with load_plants"
    return f"expected a {role}, found {mention(value)}" + (f". {advice}" if advice else "")
