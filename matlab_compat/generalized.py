"""Models that have no fixed matrices: those with blocks, or with delays inside."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import hifoo_tds as ht
from hifoo_tds import InputError, io

from .operand import Operand, Recipe, as_numbers, current_system
from .options import warn
from .signals import SIDES, channel_names
from .structs import as_struct, as_vector, nearest, struct

LABELS = ("InputGroup", "OutputGroup", "Name", "InputName", "OutputName")
_DELAYS = ("OutputDelay", "InputDelay")


class Generalized(Operand, io.MatlabObject):
    """A model whose properties are read and set in any case, and whose system is built on demand.

    To `hifoo_tds` it is the ``ss`` that it is at its blocks' current values.
    """

    classname = "ss"
    _own: tuple[str, ...] = ()
    _aliases: Mapping[str, str] = {}

    def __init__(self, **fields: Any) -> None:
        labels = {"Name": "", "InputGroup": struct(), "OutputGroup": struct()}
        vars(self).update(labels | fields)

    @property
    def properties(self) -> dict[str, Any]:
        """The matrices with their delays, and the labels."""
        if uncertain := [name for name, b in self.held_blocks().items() if b.is_uncertain]:
            warn(
                f"the model is taken at the nominal values of {', '.join(uncertain)}. If that is "
                "meant, pass its NominalValue. Only wcgain and hinfstruct use the ranges"
            )
        system, fields = current_system(self), {}
        for name in "ABCDE":
            matrix = getattr(system, name)
            fields[name.lower()] = list(matrix.terms) if matrix.max_delay else matrix.undelayed
            if matrix.max_delay:
                fields[f"h{name}"] = np.array(matrix.delays)
        return fields | labels_of(self)

    def __getattr__(self, name: str) -> Any:
        name = self._spelling(name)
        if name in SIDES and name not in vars(self):
            vars(self)[name] = [""] * self._shape()[SIDES.index(name)]
        return vars(self)[name] if name in vars(self) else self._derived(name)

    def __setattr__(self, name: str, value: Any) -> None:
        name = self._spelling(name)
        if name in SIDES:
            value = channel_names(name, value, self._shape()[SIDES.index(name)])
        elif name.endswith("Group"):
            value = as_struct(name, value)
        elif name != "Name":
            value = self._checked(name, value)
        vars(self)[name] = value

    def __float__(self) -> float:
        return float(as_numbers("float", current_system(self)))

    def __repr__(self) -> str:
        return repr(current_system(self))

    def _spelling(self, name: str) -> str:
        aliases = {"u": "InputName", "y": "OutputName", **self._aliases}
        names = {known.lower(): known for known in (*self._own, *LABELS, "Ts")} | aliases
        if name.lower() not in names:
            hint = nearest(name, names.values())
            raise AttributeError(f"{type(self).__name__} has no property {name!r}{hint}")
        return names[name.lower()]

    def _derived(self, name: str) -> Any:
        """The value of a property that is not stored."""
        if name == "Ts":
            return 0.0
        raise AttributeError(name)

    def _checked(self, name: str, value: Any) -> Any:
        """What to store for a property that is set."""
        raise InputError(f"{name}: it cannot be set in a {type(self).__name__}")


class genss(Generalized):
    """A model with tunable or uncertain blocks, or with delays inside it.

    Attributes
    ----------
    Blocks : struct
        The model's own copies of its blocks, by name.
    NominalValue : model
        The model with its uncertain numbers at their nominal values. ``Nominal`` is short for it.
    A, B, C, D : ndarray
        At the blocks' current values, if there are no delays. They cannot be set.
    """

    _own = ("Blocks", "NominalValue", *_DELAYS, *"ABCD")
    _aliases: Mapping[str, str] = {"nominal": "NominalValue"}

    def __init__(self, recipe: Recipe, blocks: struct, labels: Mapping[str, Any]) -> None:
        super().__init__(_recipe=recipe, Blocks=blocks, InputDelay=0.0, OutputDelay=0.0)
        vars(self)["_size"] = current_system(self).shape  # This also refuses what does not fit.
        for name, value in labels.items():
            try:
                setattr(self, name, value)
            except AttributeError as error:
                raise InputError(str(error)) from None

    def recipe(self) -> Recipe:
        recipe = self._recipe
        after, before = (ht.delay(h) if np.any(h) else None for h in self._dead_times())

        def delayed(systems: Mapping[str, ht.System]) -> Any:
            system = recipe(systems) if before is None else recipe(systems) * before
            return system if after is None else after * system

        return delayed

    def held_blocks(self) -> Mapping[str, Any]:
        return self.Blocks

    def __repr__(self) -> str:
        listed = f"\n\nAt the current values of: {', '.join(self.Blocks)}" if self.Blocks else ""
        return super().__repr__() + listed

    def _dead_times(self) -> list[Any]:
        return [vars(self)[name] for name in _DELAYS]

    def _shape(self) -> tuple[int, ...]:
        return self._size

    def _derived(self, name: str) -> Any:
        if name == "NominalValue":
            return self._algebra.nominal(self)
        if name not in ("A", "B", "C", "D"):
            return super()._derived(name)
        if (system := current_system(self)).delays:
            raise AttributeError(
                f"{name}: a model with delays inside has a matrix for each delay. They are in "
                "hifoo_tds.io.as_system(model)"
            )
        return getattr(io.as_controller(system), name).copy()

    def _checked(self, name: str, value: Any) -> Any:
        if name == "Blocks":
            return as_struct(name, value)
        if name not in _DELAYS:
            return super()._checked(name, value)
        delays, count = as_vector(name, value), self._size[_DELAYS.index(name)]
        if delays.size not in (1, count) or not ((delays >= 0) & (delays < np.inf)).all():
            raise InputError(f"{name}: expected 1 or {count} delays of zero or more, found {value}")
        return np.resize(delays, (count, 1))


def labels_of(model: Any) -> dict[str, Any]:
    """Copies of the names and the groups that a model has."""
    if not isinstance(model, Operand):
        return {}
    labels: dict[str, Any] = dict(zip(SIDES, model.signal_names(), strict=True))
    labels |= {name: struct(getattr(model, name)) for name in ("InputGroup", "OutputGroup")}
    return {name: value for name, value in labels.items() if any(value)}
