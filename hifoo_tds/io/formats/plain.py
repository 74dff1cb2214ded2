"""Turn what SciPy and mat-io return, under any of their options, into plain values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .limits import MAX_DEPTH, Budget, check_depth
from .objects import handle_objects, make_object
from .values import UNDECODED, MatlabObject, StructArray, cell, structs, text


def plain(value: Any) -> Any:
    """Return `value` with structs as dicts, chars as strings and MATLAB objects decoded.

    Values that are plain already, and Python objects of other kinds, pass through.
    """
    return _Converter().convert(value, 0)


class _Converter:
    # The libraries' classes are told apart by name, so that neither has to be imported.

    def __init__(self) -> None:
        self._budget = Budget()
        self._objects: dict[int, Any] = {}  # Handle objects may refer to one another in a ring.

    def convert(self, value: Any, depth: int) -> Any:
        check_depth(depth)
        kind = type(value).__name__
        if kind == "MatlabCanonicalEmpty":
            return np.zeros((0, 0))
        if kind == "MatlabOpaque":
            return self._opaque(value, depth)
        if kind == "mat_struct":
            return self._struct({name: getattr(value, name) for name in value._fieldnames}, depth)
        if isinstance(value, Mapping):
            return self._struct(value, depth)
        if isinstance(value, list | tuple):
            if all(isinstance(item, int | float) for item in value):
                return value
            return [self.convert(item, depth + 1) for item in value]
        if isinstance(value, np.ndarray | np.void):
            return self._array(value, kind, depth)
        return value

    def _array(self, value: Any, kind: str, depth: int) -> Any:
        array = np.asarray(value)
        if kind == "MatlabFunction":
            return MatlabObject("function_handle")
        if kind == "MatlabEnumerationArray":
            return MatlabObject(str(value.classname))
        if array.dtype.kind == "U":
            rows = np.atleast_2d(array) if array.ndim != 1 else array[:, None]
            return text(["".join(row.ravel()) for row in rows] if array.size else [])
        if array.dtype.kind not in "OV":
            return array
        self._budget.arrays(array.shape)
        items = array.ravel("F")
        if kind == "EmptyMatStruct":
            return structs(({} for _ in items), array.shape)
        if array.dtype.names:
            names = array.dtype.names
            result = structs(
                (self._struct({n: s[n] for n in names}, depth) for s in items), array.shape
            )
        else:
            converted = [self.convert(item, depth + 1) for item in items]
            result = cell(converted, array.shape)
            if array.size == 1 and items[0] is None:  # SciPy's struct without fields.
                result = {}
            elif array.size and all(type(item).__name__ == "mat_struct" for item in items):
                result = structs(converted, array.shape)
            elif array.ndim == 0:
                result = converted[0]
            elif isinstance(value, StructArray):
                result = result.view(StructArray)
        if kind != "MatlabObject":
            return result
        return make_object(str(value.classname), result)

    def _struct(self, fields: Mapping[Any, Any], depth: int) -> dict[str, Any]:
        self._budget.arrays((len(fields),))
        return {name: self.convert(value, depth + 1) for name, value in fields.items()}

    def _opaque(self, value: Any, depth: int) -> Any:
        if isinstance(value, np.ndarray):
            return MatlabObject(UNDECODED)
        name = str(value.classname)
        if id(value) not in self._objects:
            self._objects[id(value)] = MatlabObject(name)
            if value.type_system == "handle" and name == "ltipack.ssdata":
                self._objects[id(value)] = handle_objects(
                    name, self.convert(value.properties, depth)
                )
            elif isinstance(value.properties, dict) and depth < MAX_DEPTH // 2:
                self._objects[id(value)] = make_object(name, self._struct(value.properties, depth))
        return self._objects[id(value)]
