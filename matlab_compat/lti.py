"""Plain LTI objects: data, delays, groups and names, without the methods of MATLAB's."""

from typing import Any

import numpy as np

from hifoo_tds import InputError, io

from .structs import as_matrix, as_struct, as_vector, dense, is_numeric, nearest, struct

_MATRICES = ("a", "b", "c", "d", "e")
_CELLS = ("num", "den", "z", "p")
_DELAYS = ("InputDelay", "OutputDelay", "InternalDelay")
_SIGNALS = ("InputName", "OutputName", "StateName")
_LABELS = ("InputGroup", "OutputGroup", "Name", "InputName", "OutputName")
_SHARED = ("InputDelay", "OutputDelay", "IODelay", "Ts", "TimeUnit", *_LABELS)
_OWN = {
    "ss": (*_MATRICES, "InternalDelay", "StateName"),
    "tf": ("num", "den"),
    "zpk": ("z", "p", "k"),
    "pid": ("Kp", "Ki", "Kd", "Tf", "IFormula", "DFormula"),
    "pidstd": ("Kp", "Ti", "Td", "N", "IFormula", "DFormula"),
}
_ALIASES = {"u": "InputName", "y": "OutputName", "numerator": "num", "denominator": "den"}


class Model(io.MatlabObject):
    """An LTI object whose properties are read and set as attributes, in any case.

    The cells of a ``tf`` or ``zpk`` with one input or one output have one index: ``G.num[0]``.
    """

    def __init__(self, classname: str, properties: dict[str, Any]) -> None:
        vars(self).update(classname=classname, properties={})
        for name, value in properties.items():
            try:
                setattr(self, name, value)
            except AttributeError as error:
                raise InputError(str(error)) from None

    def __getattr__(self, name: str) -> Any:
        name = self._spelling(name)
        if name not in self.properties:
            return self._default(name)
        value = self.properties[name]
        is_vector = name in _CELLS and 1 in value.shape
        return value.reshape(-1) if is_vector else value  # A view, so that entries can be set.

    def __setattr__(self, name: str, value: Any) -> None:
        name = self._spelling(name)
        if name.endswith("Group"):
            value = as_struct(name, value)
        elif name in _DELAYS:
            value = as_vector(name, value)[:, None]
        elif name in _MATRICES and not np.iscomplexobj(value):
            value = as_matrix(name.upper(), value)
        elif name in _SIGNALS and isinstance(value, np.ndarray):
            value = value.ravel().tolist()
        elif name in _CELLS:
            value = _cell(name, value, self.properties.get(name))
        self.properties[name] = value

    def __repr__(self) -> str:
        shown = [
            f"{name}={value!r}"
            for name, value in self.properties.items()
            if name in ("a", "b", "c", "d", *_CELLS)
            or (np.any(dense(value)) if is_numeric(value) else value)
        ]
        return f"{self.classname}({', '.join(shown)})"

    def _spelling(self, name: str) -> str:
        classname = vars(self).get("classname", "")  # There is none yet while it is unpickled.
        names = (*_OWN[classname], *_SHARED) if classname else ()
        wanted = _ALIASES.get(name.lower(), name).lower()
        for known in names:
            if known.lower() == wanted:
                return known
        raise AttributeError(f"{classname} has no property {name!r}{nearest(name, names)}")

    def _default(self, name: str) -> Any:
        """What MATLAB shows for a property that was never set."""
        if name in ("Name", "TimeUnit"):
            return "seconds" if name == "TimeUnit" else ""
        if name.endswith("Group"):
            return self.properties.setdefault(name, struct())
        if name == "StateName":
            return self.properties.setdefault(name, [""] * self.a.shape[0])
        outputs, inputs = self._shape()
        if name in _SIGNALS:
            count = inputs if name == "InputName" else outputs
            return self.properties.setdefault(name, [""] * count)
        sizes = {"InputDelay": (inputs, 1), "OutputDelay": (outputs, 1), "Ts": (1, 1)}
        return np.zeros(sizes.get(name, (outputs, inputs)))

    def _shape(self) -> tuple[int, ...]:
        if self.classname == "ss":
            return tuple(length - self.InternalDelay.size for length in self.d.shape)
        return np.atleast_2d(self.properties[_OWN[self.classname][0]]).shape


class ss(Model):
    """A continuous-time state-space model, which every function of both packages takes.

    ``ss(A, B, C, D)``, ``ss(D)`` or ``ss(model)``, followed by properties as MATLAB's name-value
    pairs or as keywords. Properties can also be read and set as attributes, in any case.

    Attributes
    ----------
    A, B, C, D, E : ndarray
        An empty `E` is the identity.
    InputDelay, OutputDelay : ndarray
        One delay for all channels, or a column with one for each.
    InternalDelay : ndarray
        The last inputs and outputs of `B`, `C` and `D` are these delays' channels, one for each.
    InputGroup, OutputGroup : struct
        Channel numbers, counted from 1. ``U1``, ``U2``, ``Y1`` and ``Y2`` mark w, u, z and y.
    InputName, OutputName, StateName : list of str
        ``u`` and ``y`` are short for the first two.
    """

    def __init__(self, /, *arguments: Any, **properties: Any) -> None:
        named = next((k for k, a in enumerate(arguments) if isinstance(a, str)), len(arguments))
        empty = np.zeros((0, 0))
        defaults = {"e": empty, "InputDelay": 0, "OutputDelay": 0, "InternalDelay": empty, "Ts": 0}
        groups: dict[str, Any] = {"InputGroup": {}, "OutputGroup": {}}
        given = struct(*arguments[named:], **properties)
        super().__init__("ss", defaults | groups | _data(*arguments[:named]) | given)
        if not isinstance(arguments[0], io.MatlabObject):  # One from a file is judged when used.
            io.as_system(self)


def loaded_model(stored: io.MatlabObject) -> io.MatlabObject:
    """An object from a file, with its properties as attributes if it is an LTI object."""
    if stored.classname == "ss":
        return ss(stored)
    return Model(stored.classname, stored.properties) if stored.classname in _OWN else stored


def _cell(name: str, value: Any, former: Any) -> np.ndarray:
    """The cell of outputs by inputs in `value`, which may be one vector or a list of them."""
    if isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 2:
        return value.copy()
    is_cell = isinstance(value, list | tuple) or np.asarray(value).dtype == object
    entries = list(value) if is_cell and not all(map(np.isscalar, value)) else [value]
    shape = (1, len(entries)) if former is None else former.shape
    if len(entries) != np.prod(shape):
        raise InputError(f"{name}: expected {np.prod(shape)} vector(s), found {len(entries)}")
    return np.fromiter(map(np.atleast_2d, entries), object).reshape(shape)


def _data(*arguments: Any) -> dict[str, Any]:
    """The properties that the leading arguments of `ss` give."""
    if len(arguments) in (4, 5):
        a, b, c, d = map(as_matrix, "ABCD", arguments)
        if np.ndim(arguments[1]) == 1 and b.shape == (1, a.shape[0]):
            b = b.T
        if not a.shape[0]:
            b, c = np.zeros((0, d.shape[1])), np.zeros((d.shape[0], 0))
        elif d.shape in ((0, 0), (1, 1)) and not dense(d).any():
            d = np.zeros((c.shape[0], b.shape[1]))
        return dict(zip(("a", "b", "c", "d", "Ts"), (a, b, c, d, *arguments[4:]), strict=False))
    if len(arguments) != 1:
        raise InputError(f"ss: expected A, B, C, D, or one model, found {len(arguments)} arguments")
    (model,) = arguments
    if isinstance(model, io.MatlabObject) and model.classname == "ss":
        return dict(model.properties)
    if is_numeric(model):
        return _data([], [], [], model)
    system = io.as_system(model)
    if system.delays:
        raise InputError("ss: expected a model without delays; others need no conversion here")
    data = {name.lower(): getattr(system, name).undelayed for name in "ABCDE"}
    if np.array_equal(data["e"], np.eye(system.nstates)):
        del data["e"]
    stored = model.properties if isinstance(model, io.MatlabObject) else {}
    return data | {name: stored[name] for name in _LABELS if name in stored}
