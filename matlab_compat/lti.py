"""A plain `ss`: matrices, delays and groups, without the Control System Toolbox's methods."""

from typing import Any

import numpy as np

from hifoo_tds import InputError, io

from .structs import as_matrix, as_struct, as_vector, dense, is_numeric, nearest, struct

_MATRICES = ("a", "b", "c", "d", "e")
_DELAYS = ("InputDelay", "OutputDelay", "InternalDelay")
_LABELS = ("InputGroup", "OutputGroup", "Name", "InputName", "OutputName", "StateName")
_NAMES = (*_MATRICES, *_DELAYS, *_LABELS, "IODelay", "Ts", "TimeUnit")
_SPELLING = {name.lower(): name for name in _NAMES}


class ss(io.MatlabObject):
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
    """

    def __init__(self, /, *arguments: Any, **properties: Any) -> None:
        vars(self).update(classname="ss", properties={})
        named = next((k for k, a in enumerate(arguments) if isinstance(a, str)), len(arguments))
        empty = np.zeros((0, 0))
        defaults = {"e": empty, "InputDelay": 0, "OutputDelay": 0, "InternalDelay": empty, "Ts": 0}
        groups: dict[str, Any] = {"InputGroup": {}, "OutputGroup": {}}
        given = struct(*arguments[named:], **properties)
        for name, value in (defaults | groups | _data(*arguments[:named]) | given).items():
            try:
                setattr(self, name, value)
            except AttributeError as error:
                raise InputError(str(error)) from None
        if not isinstance(arguments[0], io.MatlabObject):  # One from a file is judged when used.
            io.as_system(self)

    def __getattr__(self, name: str) -> Any:
        try:
            return vars(self)["properties"][_SPELLING[name.lower()]]
        except KeyError:
            raise AttributeError(_unknown(name)) from None

    def __setattr__(self, name: str, value: Any) -> None:
        if name.lower() not in _SPELLING:
            raise AttributeError(_unknown(name))
        name = _SPELLING[name.lower()]
        if name.endswith("Group"):
            value = as_struct(name, value)
        elif name in _DELAYS:
            value = as_vector(name, value)[:, None]
        elif name in _MATRICES and not np.iscomplexobj(value):
            value = as_matrix(name.upper(), value)
        self.properties[name] = value

    def __repr__(self) -> str:
        shown = [
            f"{name}={value!r}"
            for name, value in self.properties.items()
            if name in ("a", "b", "c", "d")
            or (np.any(dense(value)) if is_numeric(value) else value)
        ]
        return f"ss({', '.join(shown)})"


def _unknown(name: str) -> str:
    return f"ss has no property {name!r}{nearest(name, _NAMES)}"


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
    return data
