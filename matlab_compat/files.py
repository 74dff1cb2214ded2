"""`load`, `save` and the search path."""

import os
import sys
from pathlib import Path
from typing import Any

import numpy as np

from hifoo_tds import InputError, io

from .delay_struct import FIELDS, DelayStruct
from .generalized import Generalized
from .lti import Model, loaded_model
from .outputs import outputs
from .structs import as_struct, is_numeric, is_struct, nearest, struct, unwrapped

FilePath = str | os.PathLike[str]

_FORMATS = ("-mat", "-v6", "-v7", "-v7.3")
_added: list[Path] = []


def addpath(*folders: FilePath) -> None:
    """Put `folders` first on the path along which `load` and `hifoo` look for files.

    The search covers the current folder, these folders, and those in the environment variable
    ``MATLABPATH``.
    """
    paths = [Path(folder).expanduser().resolve() for folder in folders]
    for path in paths:
        if not path.is_dir():
            raise InputError(f"addpath: expected a folder, found none at {str(path)!r}")
    _added[:] = dict.fromkeys([*paths, *_added])


def find_file(name: FilePath) -> Path | None:
    """The first file on the path that is called `name`, or ``name.mat``."""
    listed = os.environ.get("MATLABPATH", "").split(os.pathsep)
    for folder in (Path(), *_added, *map(Path, filter(None, listed))):
        for ending in ("", ".mat"):
            if (path := folder / (os.path.expanduser(name) + ending)).is_file():
                return path
    return None


@outputs("S")
def load(filename: FilePath, *names: str) -> struct:
    """Return the variables of a MATLAB or Octave file as a struct: all, or those in `names`.

    Numbers are 2-D arrays, scalars too. Cells and struct arrays are lists, or object arrays if they
    have several rows and columns. Objects are `io.MatlabObject`, and an ``ss``, ``tf``, ``zpk``,
    ``pid`` or ``pidstd`` has its properties as attributes.
    """
    found = find_file(filename) if isinstance(filename, str | os.PathLike) else None
    wanted = [name for name in names if name not in _FORMATS]
    variables = io.read_mat(found or filename, wanted or None)
    return struct({name: _loaded(value) for name, value in variables.items()})


def save(filename: FilePath, /, *names: Any, **variables: Any) -> None:
    """Save variables in a v7 MAT file, adding ``.mat`` to a name without an ending.

    ``save("K.mat", K=K)``, ``save("K.mat", struct(K=K))`` and, as in MATLAB, ``save("K.mat", "K")``
    do the same. ``save("K.mat", "-struct", "S")`` saves the fields of `S`. A list of plain numbers
    is saved as a matrix, any other list as a cell, and an `ss` as a struct of its properties.
    """
    caller = sys._getframe(1)
    workspace = {**caller.f_globals, **caller.f_locals}
    chosen, rest = struct(), list(names)
    while rest:
        name = rest.pop(0)
        if not isinstance(name, str):
            chosen |= as_struct("save", name)
        elif name == "-struct" and rest:
            workspace = as_struct("-struct", _variable(rest.pop(0), workspace, "the caller"))
            rest = rest if set(rest) - set(_FORMATS) else list(workspace)
        elif name.startswith("-") and name not in _FORMATS:
            raise InputError(f"save: expected -struct or one of {_FORMATS}, found {name!r}")
        elif name not in _FORMATS:
            chosen[name] = _variable(name, workspace, "the caller")
    if not chosen and not variables:
        raise InputError("save: expected the variables to save, found none")
    path = Path(filename)
    io.write_mat(path if path.suffix else f"{path}.mat", _saved(chosen | variables))


def _variable(name: str, variables: Any, owner: str) -> Any:
    if name not in variables:
        raise InputError(f"{owner} has no variable {name!r}{nearest(name, variables)}")
    return variables[name]


def _loaded(value: Any) -> Any:
    if isinstance(value, dict):
        kind = DelayStruct if value.keys() >= set(FIELDS) else struct
        return kind({name: _loaded(field) for name, field in value.items()})
    if isinstance(value, np.ndarray) and value.dtype == object:
        items = [_loaded(item) for item in value.flat]
        if value.size in (0, max(value.shape, default=1)):
            return items
        return np.fromiter(items, dtype=object).reshape(value.shape)
    if isinstance(value, io.MatlabObject):
        try:
            return loaded_model(value)
        except InputError:  # It must not keep the file's other variables from loading.
            return value
    return value


def _saved(value: Any) -> Any:
    if isinstance(value, list | tuple | range):
        return (
            np.array(unwrapped(value)) if value and is_numeric(value) else list(map(_saved, value))
        )
    if isinstance(value, Model | Generalized):
        return io.MatlabObject(value.classname, _saved(value.properties))
    if is_struct(value):
        return {name: _saved(field) for name, field in struct(value).items()}
    return value
