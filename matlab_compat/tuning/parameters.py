"""Named numbers, `realp` and `ureal`, and what all blocks share."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

import hifoo_tds as ht
from hifoo_tds import InputError

from ..generalized import Generalized
from ..operand import Recipe
from ..options import scalar
from ..structs import as_matrix, as_vector, dense, describe, struct

_finite = scalar("a finite number", np.isfinite)


class Block(Generalized):
    """A named part of a model, which is tuned or uncertain."""

    is_uncertain = False

    def __init__(self, name: str, **fields: Any) -> None:
        if not isinstance(name, str) or not name.isidentifier():
            raise InputError(f'name: expected a name such as "C1", found {describe(name)}')
        super().__init__(Name=name, **fields)

    def recipe(self) -> Recipe:
        name = self.Name
        return lambda systems: systems[name]

    def held_blocks(self) -> Mapping[str, Any]:
        return {self.Name: self}

    def value(self) -> Any:
        """The current value, as numbers or as a plain model."""
        raise NotImplementedError

    def current(self) -> ht.System:
        """The system at the current value."""
        return ht.series(self.value())

    def opened(self) -> ht.System:
        """The system in which what may vary is open."""
        raise NotImplementedError

    def take(self, tuned: Mapping[str, Any]) -> None:
        """Take any values that a result's ``parameters`` have, and keep all inside their bounds."""

    def adopt(self, other: "Block") -> None:
        """Take the values of another copy of the block, and keep the names of the signals."""
        own = {name: value for name, value in vars(other).items() if name in self._own}
        vars(self).update(copy.deepcopy(own))

    def settings(self) -> Any:
        """Plain values that are equal only for blocks that are the same."""
        raise NotImplementedError


class realp(Block):
    """A tunable number or matrix, for arithmetic and for the arguments of `tf`, `ss` and `exp`.

    Parameters
    ----------
    name : str
    value : float or matrix
        The first value. The random starts take their size from it.

    Attributes
    ----------
    Value, Minimum, Maximum : float or ndarray
    Free : bool or ndarray
        Which entries are tuned. One number sets all the entries of any of the four.
    """

    _own = ("Value", "Minimum", "Maximum", "Free")

    def __init__(self, name: str, value: Any) -> None:
        super().__init__(name, _size=as_matrix(name, value).shape)
        self.Value, self.Minimum, self.Maximum, self.Free = value, -np.inf, np.inf, True

    def value(self) -> Any:
        return np.copy(self.Value) if np.ndim(self.Value) else self.Value

    def bounds(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The first value, inside its bounds, and those bounds. Equal ones fix an entry."""
        value, least, most, free = (np.atleast_2d(getattr(self, name)) for name in self._own)
        if (free & (least > most)).any():
            raise InputError(
                f"{self.Name}: expected Minimum up to Maximum, found {self.Minimum} and "
                f"{self.Maximum}"
            )
        lower, upper = np.where(free, least, value), np.where(free, most, value)
        return np.clip(value, lower, upper), lower, upper

    def opened(self) -> ht.System:
        first, lower, upper = self.bounds()
        is_fixed = np.array_equal(lower, upper)
        return ht.series(first) if is_fixed else ht.tunable(self.Name, first, lower, upper)

    def take(self, tuned: Mapping[str, Any]) -> None:
        self.Value = tuned.get(self.Name, self.bounds()[0])

    def settings(self) -> Any:
        return [np.asarray(getattr(self, name)).tolist() for name in self._own]

    def __repr__(self) -> str:
        pairs = zip(self._own, self.settings(), strict=True)
        return f"realp({self.Name!r}, {', '.join(f'{name}={value}' for name, value in pairs)})"

    def _shape(self) -> tuple[int, ...]:
        return self._size

    def _checked(self, name: str, value: Any) -> Any:
        if name not in self._own:
            return super()._checked(name, value)
        label = f"{self.Name}.{name}"
        matrix = dense(as_matrix(label, value))
        if matrix.size != 1 and np.squeeze(matrix).shape != np.squeeze(np.empty(self._size)).shape:
            raise InputError(
                f"{label}: expected a number or the size {self._size[0]} x {self._size[1]}, found "
                f"{describe(matrix)}"
            )
        if np.isnan(matrix).any() or (name == "Value" and np.isinf(matrix).any()):
            raise InputError(f"{label}: expected finite numbers, found {matrix.tolist()}")
        matrix = np.resize(matrix, self._size).astype(bool if name == "Free" else float)
        return matrix.item() if matrix.size == 1 else matrix


class ureal(Block):
    """An uncertain number: ``ureal(name, nominal, "Range", [low, high])``.

    It may stand wherever a `realp` may.

    Attributes
    ----------
    NominalValue : float
    Range : ndarray
    PlusMinus, Percentage : ndarray
        The same range, as deviations from the nominal value. One number stands for both sides.
        The default is a `PlusMinus` of 1.
    Mode : str
        Which of the three was set last. That one is kept if the nominal value changes.
    """

    is_uncertain = True
    _own = ("NominalValue", "Range", "PlusMinus", "Percentage", "Mode")
    _aliases: Mapping[str, str] = {"nominal": "NominalValue"}

    def __init__(self, name: str, nominal: Any, /, *pairs: Any, **properties: Any) -> None:
        super().__init__(name, NominalValue=_finite(name, nominal))
        for key, value in [("PlusMinus", 1), *struct(*pairs, **properties).items()]:
            try:
                setattr(self, key, value)
            except AttributeError as error:
                raise InputError(str(error)) from None

    def value(self) -> float:
        return self.NominalValue

    def opened(self) -> ht.System:
        return ht.uncertain(self.Name, self.NominalValue, tuple(self.Range))

    def settings(self) -> Any:
        return self.NominalValue, self.Range.tolist()

    def __repr__(self) -> str:
        return f"ureal({self.Name!r}, {self.NominalValue:g}, Range={self.Range.tolist()})"

    def __setattr__(self, name: str, value: Any) -> None:
        name, former = self._spelling(name), dict(vars(self))
        if name == "NominalValue":
            vars(self)[name] = _finite(name, value)
        elif name in ("Range", "PlusMinus", "Percentage"):
            vars(self).update(Mode=name, _ends=self._ends_of(name, value))
        else:
            super().__setattr__(name, value)
        (low, high), nominal = self.Range, self.NominalValue
        if not -np.inf < low <= nominal <= high < np.inf or low == high:
            vars(self).update(former)
            raise InputError(
                f"{self.Name}: expected a range round the nominal value {nominal:g}, found "
                f"[{low:g}, {high:g}]"
            )

    def _ends_of(self, name: str, value: Any) -> np.ndarray:
        ends = as_vector(name, value)
        if ends.size == 1 and name != "Range":
            return abs(ends) * [-1, 1]
        if ends.size != 2:
            raise InputError(f"{name}: expected [low, high], found {describe(value)}")
        return ends

    def _derived(self, name: str) -> Any:
        nominal = self.NominalValue
        if name == vars(self).get("Mode"):
            return self._ends.copy()
        if name == "Range":
            return nominal + self._ends * (abs(nominal) / 100 if self.Mode == "Percentage" else 1)
        if name == "PlusMinus":
            return self.Range - nominal
        if name == "Percentage":
            return 100 * self.PlusMinus / abs(nominal)
        return super()._derived(name)
