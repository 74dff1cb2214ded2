"""Write values and models to a v7 file, which MATLAB, Octave and SciPy all load."""

import io
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ..model.controller import Controller
from ..model.delayed import DelayedMatrix, dense
from ..model.digital import Digital
from ..model.discrete.system import DiscretePlant, DiscreteSystem
from ..model.errors import InputError
from ..model.plant import Plant
from ..model.system import System
from .discrete import discrete_struct
from .formats.atomic import write_atomically
from .formats.limits import check_depth
from .formats.reading import FilePath
from .formats.values import MatlabObject, StructArray, cell, is_cell, is_numeric, mention
from .matlab.discovery import MODEL_CLASSES
from .matlab.fields import PLANT_BLOCKS

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,62}")


def write_mat(path: FilePath, variables: Mapping[str, Any]) -> None:
    """Save variables in a v7 MAT file. An existing file is replaced only by a complete one.

    Parameters
    ----------
    path : str or path
    variables : mapping
        Any values that `read_mat` returns. Numbers are saved as doubles, 1-D arrays as rows, lists
        and tuples as row cells, and None as ``[]``. A `Plant` or `System` becomes a delay struct,
        a `Controller` a struct with ``a b c d``, and an LTI object a struct of its
        properties. Each of these loads again as the same model. A digital controller becomes a
        struct with ``a b c d Ts``.

    Raises
    ------
    InputError
        If a name is not valid in MATLAB, or a value has no form there.
    OSError
        If the file cannot be written.
    """
    from scipy.io import savemat

    buffer = io.BytesIO()
    stored = _struct(variables, "", 0)
    savemat(buffer, stored, long_field_names=True, do_compression=True, oned_as="row")
    write_atomically(path, buffer.getvalue())


def _struct(fields: Mapping[str, Any], prefix: str, depth: int) -> dict[str, Any]:
    for name in fields:
        if not isinstance(name, str) or not _NAME.fullmatch(name):
            raise InputError(
                f"{prefix}{name!r}: expected a MATLAB name: a letter, then at most 62 letters, "
                "digits and underscores"
            )
    return {name: _stored(value, prefix + name, depth + 1) for name, value in fields.items()}


def _stored(value: Any, name: str, depth: int) -> Any:
    check_depth(depth)
    if getattr(value, "is_open", False):
        raise InputError(
            f"{name}: expected a model without tunable or uncertain blocks, which a file cannot "
            "hold. Save one member, from .at(...)"
        )
    if isinstance(value, DiscretePlant | DiscreteSystem):
        value = discrete_struct(value)
    elif isinstance(value, Plant | System):
        value = _delay_struct(value)
    elif isinstance(value, Controller):
        value = _controller_struct(value)
    elif isinstance(value, Digital):
        value = {"a": value.A, "b": value.B, "c": value.C, "d": value.D, "Ts": value.dt}
    elif isinstance(value, MatlabObject) and value.classname in MODEL_CLASSES:
        value = {"classname": value.classname, **value.properties}
    elif isinstance(value, list | tuple):
        value = cell(value, (1, len(value)) if value else (0, 0))

    if value is None:
        return np.zeros((0, 0))
    if isinstance(value, str):
        return value
    if isinstance(value, Mapping):
        return _struct(value, f"{name}.", depth)
    if isinstance(value, StructArray) and value.size and value.flat[0]:
        records = [_struct(item, f"{name}.", depth) for item in value.flat]
        rows = [tuple(record[field] for field in records[0]) for record in records]
        return np.array(rows, [(field, object) for field in records[0]]).reshape(value.shape)
    if is_cell(value):
        items = (_stored(item, name, depth + 1) for item in value.ravel("F"))
        return cell(items, value.shape if value.ndim > 1 else (1, value.size))
    if is_numeric(value):
        array: Any = value if sparse.issparse(value) else np.atleast_2d(value)
        return array if array.dtype.kind in "bc" else array.astype(float)
    raise InputError(f"{name}: expected a value that a MAT file can hold, found {mention(value)}")


def _delay_struct(model: Plant | System) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name in PLANT_BLOCKS if isinstance(model, Plant) else "EABCD":
        block: DelayedMatrix = getattr(model, name)
        fields[name] = list(block.terms) or [_zeros(block.shape)]  # A zero term keeps the size.
        fields[f"h{name}"] = np.array(block.delays or [0.0])
    return fields


def _controller_struct(controller: Controller) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name in "ABCD":
        block: DelayedMatrix = getattr(controller.system, name)
        if block.max_delay:  # A cell, so that ss(K.a, ...) fails rather than drop the delays.
            fields[name.lower()] = [dense(term) for term in block.terms]
            fields[f"h{name.lower()}"] = np.array(block.delays)
        else:
            fields[name.lower()] = block.undelayed
    return fields


def _zeros(shape: tuple[int, int]) -> Any:
    return np.zeros(shape) if shape[0] * shape[1] < 10**6 else sparse.csc_array(shape)
