"""The named things that an open system holds."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from ...kernels.jit import Real
from .. import algebra
from ..blocks import real_array
from ..controller import Controller
from ..delayed import dense
from ..errors import InputError
from ..system import System
from ..transfer.function import tf

Values: TypeAlias = Mapping[str, Any]
Box: TypeAlias = Mapping[str, tuple[float, float]]
Rows: TypeAlias = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Uncertain:
    """A number that lies somewhere from `low` to `high`."""

    name: str
    nominal: float
    low: float
    high: float

    shape = (1, 1)

    def read(self, value: Any) -> Real:
        """Check a value for it."""
        return _matrix(self.name, value, self.shape)


@dataclass(frozen=True)
class Tunable:
    """A number or a matrix to be tuned. An entry whose bounds are equal is fixed."""

    name: str
    nominal: Rows
    lower: Rows
    upper: Rows
    is_number: bool

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.nominal), len(self.nominal[0])

    def read(self, value: Any) -> Real:
        """Check a value for it."""
        return _matrix(self.name, value, self.shape)


@dataclass(frozen=True)
class Block:
    """A controller to be tuned. Its `structure` is one of synthesis, or an order.

    Without an `initial` controller its nominal value is zero. Blocks are told apart by `text`.
    """

    name: str
    shape: tuple[int, int]
    text: str
    structure: Any = field(compare=False)
    initial: Controller | None = field(compare=False)

    @property
    def nominal(self) -> System:
        return self.initial.system if self.initial else System(D=np.zeros(self.shape))

    def read(self, value: Any) -> System:
        """Check a value for it: a system, a gain, or an entry of a result's ``parameters``."""
        system = _described(value) if isinstance(value, Mapping) else algebra.operand(value)
        if system.shape != self.shape:
            raise InputError(
                f"{self.name}: expected {self.shape[0]} output(s) and {self.shape[1]} input(s), "
                f"found {system.noutputs} and {system.ninputs}"
            )
        return system


Parameter: TypeAlias = Uncertain | Tunable | Block


def by_name(parameters: Iterable[Parameter]) -> dict[str, Parameter]:
    """Return each parameter once. A name must not stand for two different ones."""
    found: dict[str, Parameter] = {}
    for parameter in parameters:
        if found.setdefault(parameter.name, parameter) != parameter:
            raise InputError(
                f"the name {parameter.name!r} stands for two different blocks. A name used twice "
                "is one block, so define it alike both times, or rename one"
            )
    return found


def checked(values: Values, parameters: Mapping[str, Parameter]) -> dict[str, Any]:
    """Return the values as matrices and systems."""
    if unknown := [name for name in values if name not in parameters]:
        raise InputError(
            f"expected names among {list(parameters)}, found {', '.join(map(repr, unknown))}"
        )
    return {name: parameters[name].read(value) for name, value in values.items()}


def nominal_values(parameters: Mapping[str, Parameter], kind: Any = object) -> dict[str, Any]:
    """Return the nominal values of the parameters of a `kind`."""
    return {name: p.nominal for name, p in parameters.items() if isinstance(p, kind)}


def _matrix(name: str, value: Any, shape: tuple[int, int]) -> Real:
    matrix = dense(real_array(name, value))
    if [n for n in matrix.shape if n > 1] != [n for n in shape if n > 1] or not matrix.size:
        expected = "a number" if shape == (1, 1) else f"a {shape[0]} x {shape[1]} matrix"
        raise InputError(f"{name}: expected {expected}, found the shape {matrix.shape}")
    return matrix.reshape(shape)


def _described(gains: Values) -> System:
    """Return the block that has these matrices, or these gains of a PID."""
    if matrices := {name: value for name, value in gains.items() if name.lstrip("h") in [*"ABCD"]}:
        return System(**matrices)
    s = tf("s")
    shapes = {"Kp": 1, "Ki": 1 / s, "Kd": s / (float(gains.get("Tf", 0.0)) * s + 1)}
    if not gains or set(gains) - {*shapes, "Tf"}:
        raise InputError(f"expected the keys A, B, C, D or Kp, Ki, Kd, Tf, found {list(gains)}")
    terms = [algebra.operand(gains[k], k) * shape for k, shape in shapes.items() if k in gains]
    return sum(terms[1:], terms[0])
