"""What all models and blocks share: arithmetic, indexing, and a recipe for their system."""

import copy
import operator
from collections.abc import Callable, Iterable, Mapping
from types import ModuleType
from typing import Any, ClassVar

import numpy as np

import hifoo_tds as ht
from hifoo_tds import io

from .delay_struct import has_second_channel
from .signals import SIDES, channel_names
from .structs import dense, describe, is_numeric, is_struct, struct, unwrapped

# From a system for each block, by name, to the model's system. A recipe keeps what the model was
# when the recipe was taken, so models are values, as in MATLAB.
Recipe = Callable[[Mapping[str, ht.System]], Any]


def _operator(operation: Callable[[Any, Any], Any], reflected: bool = False) -> Any:
    def method(self: "Operand", other: Any) -> Any:
        left, right = (other, self) if reflected else (self, other)
        return self._algebra.arithmetic(operation, left, right)

    return method


class Operand:
    """A model or a block. ``G(i, j)`` picks outputs and inputs, counted from 1 or by name."""

    # The algebra makes models, so it is built on this class, and `__init__.py` hands it in.
    _algebra: ClassVar[ModuleType]

    def recipe(self) -> Recipe:
        """How to build the system as it is now."""
        raise NotImplementedError

    def held_blocks(self) -> Mapping[str, Any]:
        """The tunable and the uncertain blocks, by name."""
        return {}

    def signal_names(self) -> list[list[str]]:
        """The names of the output channels, and those of the input channels."""
        sides = zip(SIDES, self._shape(), strict=True)
        return [channel_names(side, getattr(self, side), count) for side, count in sides]

    def _shape(self) -> tuple[int, ...]:
        return current_system(self).shape

    __add__, __radd__ = _operator(operator.add), _operator(operator.add, reflected=True)
    __sub__, __rsub__ = _operator(operator.sub), _operator(operator.sub, reflected=True)
    __mul__, __rmul__ = _operator(operator.mul), _operator(operator.mul, reflected=True)
    __truediv__ = _operator(operator.truediv)
    __rtruediv__ = _operator(operator.truediv, reflected=True)
    __matmul__, __rmatmul__ = __mul__, __rmul__
    __array_ufunc__ = None  # So that `array * model` comes here.

    def __neg__(self) -> Any:
        return -1 * self

    def __pos__(self) -> Any:
        return 1 * self

    def __pow__(self, exponent: int) -> Any:
        return self._algebra.power(self, exponent)

    def __xor__(self, exponent: Any) -> Any:
        raise TypeError("write ** for MATLAB's ^, which in Python binds more weakly than + and *")

    def __call__(self, outputs: Any, inputs: Any) -> Any:
        return self._algebra.part(self, outputs, inputs)

    def __getitem__(self, index: Any) -> Any:
        raise TypeError("write G(i, j) for a part of a model, and count from 1 as in MATLAB")

    __iter__ = None  # Indexing does not make it a sequence.


def operands_in(value: Any) -> list[Operand]:
    """The models and blocks in `value`, which may be nested lists."""
    if _is_list(value):
        return [operand for item in value for operand in operands_in(item)]
    return [value] if isinstance(value, Operand) else []


def blocks_in(value: Any) -> struct:
    """A copy of each block in `value`, by name."""
    blocks = struct()
    for operand in operands_in(value):
        for name, block in operand.held_blocks().items():
            if name in blocks and blocks[name].settings() != block.settings():
                raise ht.InputError(
                    f"two different blocks are named {name!r}. A model keeps its own copy of a "
                    "block, so set a block's values and bounds before its first use, or rename one"
                )
            blocks[name] = copy.deepcopy(block)
    return struct(dict(sorted(blocks.items())))


def recipe_of(value: Any) -> Recipe:
    """The recipe of any model, or of rows of models. Numbers stay numbers."""
    if isinstance(value, Operand):
        return value.recipe()
    if hasattr(value, "_fields"):
        raise ht.InputError(
            f"expected a model, found the outputs {', '.join(value._fields)} of a call. Unpack "
            "them, or call with nargout=1"
        )
    if is_numeric(value):
        matrix = np.array(dense(unwrapped(value)))
        return lambda _: matrix
    if _is_list(value) and operands_in(value):
        rows = [joined(_listed, row if _is_list(row) else [row]) for row in _rows(value)]
        return lambda systems: ht.block([row(systems) for row in rows])
    if is_struct(value) and has_second_channel(value):  # The whole plant, and not only w to z.
        value = io.as_plant(value)
    system = value.system if isinstance(value, ht.Plant) else ht.series(value)
    return lambda _: system


def joined(function: Callable[..., Any], values: Iterable[Any]) -> Recipe:
    """The recipe that applies `function` to the systems of `values`."""
    recipes = list(map(recipe_of, values))
    return lambda systems: function(*(recipe(systems) for recipe in recipes))


def numbers_recipe(name: str, value: Any) -> Recipe:
    """The recipe of coefficients in nested lists, some of which are made of blocks."""
    if not operands_in(value):
        plain = copy.deepcopy(unwrapped(value))
        return lambda _: plain
    if isinstance(value, Operand):
        return joined(lambda system: as_numbers(name, system), [value])
    recipes = [numbers_recipe(name, item) for item in value]
    return lambda systems: [recipe(systems) for recipe in recipes]


def as_numbers(name: str, system: Any) -> Any:
    """The number or matrix that a system without dynamics is. One with open blocks stays."""
    if not isinstance(system, ht.System) or system.is_open:
        return system
    if not is_static(system):
        raise ht.InputError(f"{name}: expected numbers, found a model with dynamics or delays")
    gain = np.array(system.D.undelayed)
    return gain.item() if gain.size == 1 else gain


def is_static(system: Any) -> bool:
    """Whether a system is only a gain."""
    return not (getattr(system, "defect", "") or system.nstates or getattr(system, "delays", ()))


def current_system(value: Any) -> Any:
    """The system of any model, with its blocks at their current or nominal values."""
    held = (operand.held_blocks() for operand in operands_in(value))
    systems = {name: block.current() for blocks in held for name, block in blocks.items()}
    if isinstance(value, str | set) or value is None:
        raise ht.InputError(f"expected a model, found {describe(value)}")
    return ht.series(recipe_of(value)(systems))


def _is_list(value: Any) -> bool:
    is_cell = isinstance(value, np.ndarray) and value.dtype == object and value.ndim > 0
    return is_cell or isinstance(value, list | tuple)


def _rows(value: Any) -> Any:
    """A flat list is one row, as ``[a, b]`` is in MATLAB."""
    return value if all(map(_is_list, value)) else [value]


def _listed(*items: Any) -> list[Any]:
    return list(items)
