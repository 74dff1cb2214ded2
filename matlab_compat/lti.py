"""Plain LTI objects: data, delays, groups and names."""

from typing import Any

import numpy as np

import hifoo_tds as ht
from hifoo_tds import InputError, io

from .generalized import LABELS, Generalized, genss, labels_of
from .operand import (
    Operand,
    Recipe,
    as_numbers,
    blocks_in,
    current_system,
    joined,
    operands_in,
    recipe_of,
)
from .signals import check_ordered
from .structs import as_matrix, as_struct, as_vector, dense, is_numeric, nearest, struct

_MATRICES = ("a", "b", "c", "d", "e")
_CELLS = ("num", "den", "z", "p")
_DELAYS = ("InputDelay", "OutputDelay", "InternalDelay")
_SIGNALS = ("InputName", "OutputName", "StateName")
_SHARED = ("InputDelay", "OutputDelay", "IODelay", "Ts", "TimeUnit", *LABELS)
_OWN = {
    "ss": (*_MATRICES, "InternalDelay", "StateName"),
    "tf": ("num", "den"),
    "zpk": ("z", "p", "k"),
    "pid": ("Kp", "Ki", "Kd", "Tf", "IFormula", "DFormula"),
    "pidstd": ("Kp", "Ti", "Td", "N", "IFormula", "DFormula"),
}
_ALIASES = {"u": "InputName", "y": "OutputName", "numerator": "num", "denominator": "den"}
_ROUNDING = 1e-14  # Sums of delays that agree this closely are the same.


class Model(Operand, io.MatlabObject):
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
        check_ordered(name, value)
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
            f"{name}={_shown(value) if name in _CELLS else repr(value)}"
            for name, value in self.properties.items()
            if name in ("a", "b", "c", "d", *_CELLS)
            or (np.any(dense(value)) if is_numeric(value) else value and any(value))
        ]
        return f"{self.classname}({', '.join(shown)})"

    def __str__(self) -> str:
        is_formula = self.classname in ("tf", "zpk") and not np.any(self.Ts)
        return repr(current_system(self) if is_formula else self)

    def recipe(self) -> Recipe:
        properties = dict(self.properties)
        if self.classname != "ss":  # With only these delays, it stays a formula.
            properties |= {"IODelay": self.total_delays(), "InputDelay": 0, "OutputDelay": 0}
        system = ht.series(io.MatlabObject(self.classname, properties))
        return lambda _: system

    def total_delays(self) -> np.ndarray:
        """The dead time from each input to each output, without any internal delays."""
        total = np.zeros(self._shape())
        for name in ("OutputDelay", "InputDelay", "IODelay"):
            delays = as_matrix(name, getattr(self, name))
            delays = delays.T if name == "InputDelay" else delays
            if name == "IODelay" and 1 in total.shape and delays.size == total.size:
                delays = delays.reshape(total.shape)
            fits = all(n in (1, m) for n, m in zip(delays.shape, total.shape, strict=True))
            if delays.size and not (fits and (delays >= 0).all()):
                raise InputError(
                    f"{name}: expected delays of zero or more for {total.shape[0]} output(s) and "
                    f"{total.shape[1]} input(s), found {delays.tolist()}"
                )
            total += delays if delays.size else 0.0
        return total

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

    The matrices may hold `realp` and `ureal` numbers, and `model` may be rows of models, as in
    ``ss([[G1], [G2]])``. A result with blocks, or with delays inside it, is a generalised model.
    ``ss(model)`` takes the blocks of a single model at their current values.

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

    def __new__(cls, /, *arguments: Any, **properties: Any) -> Any:
        data, given = split_arguments(arguments, properties)
        if len(data) in (4, 5) and operands_in(data):
            return genss(_state_space_recipe(*data), blocks_in(data), given)
        if len(data) == 1 and operands_in(data) and not _has_matrices(model := data[0]):
            if not isinstance(model, Operand):
                return genss(recipe_of(model), blocks_in(model), given)
            return genss(recipe_of(current_system(model)), struct(), labels_of(model) | given)
        return super().__new__(cls)

    def __init__(self, /, *arguments: Any, **properties: Any) -> None:
        data, given = split_arguments(arguments, properties)
        empty = np.zeros((0, 0))
        defaults = {"e": empty, "InputDelay": 0, "OutputDelay": 0, "InternalDelay": empty, "Ts": 0}
        groups: dict[str, Any] = {"InputGroup": {}, "OutputGroup": {}}
        super().__init__("ss", defaults | groups | _data(*data) | given)
        if not (isinstance(data[0], io.MatlabObject) or operands_in(data)):
            io.as_system(self)  # One from a file is judged only when it is used.


def split_arguments(arguments: tuple[Any, ...], keywords: Any) -> tuple[tuple[Any, ...], struct]:
    """The leading arguments, and the properties that follow as name-value pairs or keywords."""
    named = next((k for k, a in enumerate(arguments) if isinstance(a, str)), len(arguments))
    return arguments[:named], struct(*arguments[named:], **keywords)


def loaded_model(stored: io.MatlabObject) -> io.MatlabObject:
    """An object from a file, with its properties as attributes if it is an LTI object."""
    if stored.classname == "ss":
        return ss(stored)
    return Model(stored.classname, stored.properties) if stored.classname in _OWN else stored


def _shown(cell: np.ndarray) -> str:
    """A cell of vectors as the lists that `tf` and `zpk` take."""
    rows = [[np.ravel(vector).tolist() for vector in row] for row in cell]
    return repr(rows[0][0] if cell.size == 1 else rows)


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
    if isinstance(model, Generalized) or (operands_in(model) and not isinstance(model, Model)):
        return matrices_of(current_system(model)) | labels_of(model)
    if isinstance(model, io.MatlabObject) and model.classname == "ss":
        return dict(model.properties)
    if is_numeric(model):
        return _data([], [], [], model)
    stored = model.properties if isinstance(model, io.MatlabObject) else {}
    labels = {name: stored[name] for name in LABELS if name in stored}
    if isinstance(model, Model) and np.any(model.Ts):
        return matrices_of(current_system(model)) | labels
    if isinstance(model, Model) and (delays := _outer_delays(model)):
        undelayed = stored | dict.fromkeys(("InputDelay", "OutputDelay", "IODelay"), 0)
        return _data(io.MatlabObject(model.classname, undelayed)) | delays
    if (system := io.as_system(model)).delays:
        raise InputError("ss: expected a model without delays; others need no conversion here")
    return matrices_of(system) | labels


def matrices_of(system: Any) -> dict[str, Any]:
    """The properties of the ``ss`` for a system without delays, in either time base."""
    if hasattr(system, "dt"):
        return {name.lower(): getattr(system, name) for name in "ABCD"} | {"Ts": system.dt}
    data = {name.lower(): getattr(system, name).undelayed for name in "ABCDE"}
    if np.array_equal(data["e"], np.eye(system.nstates)):
        del data["e"]
    return data


def _outer_delays(model: Model) -> dict[str, Any]:
    """The model's dead times as delays of its inputs and outputs; nothing if they are not such."""
    total = model.total_delays()
    before = total.min(axis=0)
    after = (total - before).min(axis=1)
    fits = np.allclose(after[:, None] + before, total, rtol=_ROUNDING, atol=0)
    is_in_seconds = model.TimeUnit == "seconds"
    return (
        {"InputDelay": before, "OutputDelay": after}
        if total.any() and fits and is_in_seconds
        else {}
    )


def _has_matrices(model: Any) -> bool:
    """Whether a model, or rows of them, can be held as a plain ``ss``."""
    if isinstance(model, Model):
        is_plain = model.classname == "ss" or np.any(model.Ts) or not model.total_delays().any()
        return bool(is_plain or _outer_delays(model))
    keeps_blocks = not isinstance(model, Operand) and bool(blocks_in(model))
    return not keeps_blocks and not getattr(current_system(model), "delays", None)


def _state_space_recipe(A: Any, B: Any, C: Any, D: Any, Ts: Any = 0) -> Recipe:
    """The recipe of matrices that hold blocks."""
    if np.any(Ts):
        raise InputError(f"Ts: expected 0 in a model with blocks, found {Ts!r}")
    order = current_system(A).noutputs
    if isinstance(B, list) and current_system(B).shape == (1, order):
        B = [[entry] for entry in B] if len(B) == order else B

    def build(*parts: Any) -> ht.System:
        a, b, c, d = map(as_numbers, "ABCD", parts)
        return ht.System(
            a, b, c, None if is_numeric(d) and np.size(d) <= 1 and not np.any(d) else d
        )

    return joined(build, [A, B, C, D])
