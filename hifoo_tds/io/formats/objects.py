"""Bring the ways in which MATLAB and Octave have stored LTI objects to one set of properties."""

from typing import Any

import numpy as np

from .values import LTI_CLASSES, PID_GAINS, UNDECODED, MatlabObject, cell, is_cell

_DATA: dict[str, Any] = {"ss": "abcd", "tf": ("num", "den"), "zpk": "zpk", **PID_GAINS}
_HANDLE_ORDER = ("Delay", "Ts", "a", "b", "c", "d", "e", "StateName")


def make_object(classname: str, properties: Any) -> Any:
    """Return the value of a saved object whose `properties` are already plain values."""
    if not isinstance(properties, dict):
        return MatlabObject(f"{classname} array")
    try:
        if classname == "string":
            return _string(properties["any"])
        if classname not in LTI_CLASSES:
            return MatlabObject(classname, properties)
        if "Data_" in properties:
            shared = {name.removesuffix("_"): value for name, value in properties.items()}
            return _matlab(classname, shared["Data"], shared)
        parent = properties["lti"].properties
        if "tsam" in parent:
            return _octave(classname, properties, parent)
        return _matlab(classname, parent["Data"], parent["dynamicsys"].properties)
    except (LookupError, AttributeError, TypeError, ValueError):
        return MatlabObject(f"{UNDECODED} {classname}")


def handle_objects(classname: str, entries: Any) -> Any:
    """Return the data of an ``ss`` from about 2009: two headers, then eight entries a model."""
    names = "\0".join(_HANDLE_ORDER).encode()
    flat = list(entries.flat) if is_cell(entries) else []
    count, rest = divmod(len(flat) - 2, len(_HANDLE_ORDER))
    if count < 1 or rest or names not in np.asarray(flat[0]).astype(np.uint8).tobytes():
        return MatlabObject(classname)
    rows = cell(flat[2:], (len(_HANDLE_ORDER), count)).T
    models = [MatlabObject(classname, dict(zip(_HANDLE_ORDER, row, strict=True))) for row in rows]
    return models[0] if count == 1 else cell(models, (count, 1))


def _matlab(classname: str, data: Any, shared: dict[str, Any]) -> Any:
    if is_cell(data):  # A model array.
        return cell((_matlab(classname, one, shared) for one in data.ravel("F")), data.shape)
    stored, delay = data.properties, data.properties["Delay"]
    properties = {name: stored[name] for name in _DATA[classname]}
    if classname == "ss":
        properties.update(e=stored["e"], InternalDelay=delay["Internal"])
    if classname in PID_GAINS and np.any(stored["Ts"]):
        properties.update(IFormula=stored["IFormula"], DFormula=stored["DFormula"])
    if "IO" in delay:
        properties.update(IODelay=delay["IO"])
    unit = shared.get("TimeUnit")
    properties.update(
        InputDelay=delay["Input"],
        OutputDelay=delay["Output"],
        Ts=stored["Ts"],
        TimeUnit="seconds" if unit is None or np.size(unit) == 0 else unit,
        InputGroup=shared.get("InputGroup", {}),
        OutputGroup=shared.get("OutputGroup", {}),
    )
    labels = {name: shared.get(name) for name in ("Name", "InputName", "OutputName")}
    return MatlabObject(classname, properties | _names(**labels, StateName=stored.get("StateName")))


def _octave(classname: str, stored: dict[str, Any], parent: dict[str, Any]) -> MatlabObject:
    if classname == "ss":
        properties = {name: stored[name] for name in "abcde"}
    else:
        properties = {
            name: cell((p.properties["poly"] for p in stored[name].ravel("F")), stored[name].shape)
            for name in ("num", "den")
        }
    period = parent["tsam"]
    properties.update(
        Ts=np.where(period == -2, 0.0, period),  # -2 marks a static gain.
        InputGroup=parent.get("ingroup", {}),
        OutputGroup=parent.get("outgroup", {}),
    )
    names = _names(
        Name=parent.get("name"),
        InputName=parent.get("inname"),
        OutputName=parent.get("outname"),
        StateName=stored.get("stname"),
    )
    return MatlabObject(classname, properties | names)


def _names(**stored: Any) -> dict[str, Any]:
    """Return the names that are set: the model's as text, and its signals' as column cells."""
    names = {}
    for kind, value in stored.items():
        items = value.flat if is_cell(value) else [value]
        words = [item if isinstance(item, str) else "" for item in items]
        if any(words):
            names[kind] = words[0] if kind == "Name" else cell(words, (len(words), 1))
    return names


def _string(packed: Any) -> Any:
    """Unpack a string array: a version, its size, each string's length, then UTF-16 text."""
    words = packed.ravel().astype("<u8")
    shape = tuple(words[2 : 2 + int(words[1])].tolist())
    start = 2 + len(shape)
    lengths = words[start : start + int(np.prod(shape))].tolist()
    units, strings, position = words[start + len(lengths) :].tobytes(), [], 0
    for length in lengths:
        end = position + (0 if length == 2**64 - 1 else 2 * length)  # All ones: <missing>.
        strings.append(units[position:end].decode("utf-16-le", "replace"))
        position = end
    return strings[0] if len(strings) == 1 else cell(strings, shape)
