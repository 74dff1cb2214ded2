"""Apply the algebra of `hifoo_tds` to models, and give the result its class and its names."""

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from hifoo_tds import InputError, io

from ..generalized import genss, labels_of
from ..lti import Model, matrices_of, ss
from ..operand import Operand, Recipe, blocks_in, current_system, joined, recipe_of
from ..options import scalar
from ..signals import SIDES, picked
from ..structs import struct

_integer = scalar("an integer", float.is_integer, int)


def combined(
    function: Callable[..., Any], models: Sequence[Any], labels: Mapping[str, Any] | None = None
) -> Any:
    """The model that `function` makes of the systems of `models`."""
    return model_of(joined(function, models), blocks_in(models), labels or {})


def model_of(recipe: Recipe, blocks: struct, labels: Mapping[str, Any]) -> Any:
    """A ``tf`` or an ``ss`` if the recipe's system is exactly one, and else a generalised model."""
    if blocks:
        return genss(recipe, blocks, labels)
    system = recipe({})
    if data := polynomials_of(getattr(system, "entries", ())):
        return Model("tf", data | dict(labels))
    if getattr(system, "defect", "") or getattr(system, "delays", ()):
        return genss(recipe_of(system), blocks, labels)
    return ss(io.MatlabObject("ss", matrices_of(system)), **labels)


def polynomials_of(entries: Sequence[Sequence[Any]]) -> dict[str, Any]:
    """The properties of the ``tf`` with these ratios; nothing if one has delays inside it."""
    if not entries:
        return {}
    shape = len(entries), len(entries[0])
    num, den, delays = np.empty(shape, object), np.empty(shape, object), np.zeros(shape)
    for i, j in np.ndindex(shape):
        ratio = entries[i][j]
        if len(ratio.num.delays) > 1 or ratio.den.delays != (0.0,):
            return {}
        delays[i, j], above = next(iter(ratio.num), (0.0, np.zeros(1)))
        sides = above, ratio.den.terms[0]
        length = max(map(len, sides))
        num[i, j], den[i, j] = (np.pad(p, (length - len(p), 0))[None] for p in sides)
    return {"num": num, "den": den, "IODelay": delays}


def names_of(model: Any) -> list[list[str]]:
    """The names of the outputs and of the inputs of anything that stands for a model."""
    if isinstance(model, Operand):
        return model.signal_names()
    return [[""] * count for count in current_system(model).shape]


def named(outputs: Sequence[str], inputs: Sequence[str]) -> dict[str, Any]:
    """The labels for these names of the outputs and the inputs."""
    return {side: list(n) for side, n in zip(SIDES, (outputs, inputs), strict=True) if any(n)}


def arithmetic(operation: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    """A sum, product or quotient, with the signals' names that MATLAB would keep."""
    result = combined(operation, [left, right])
    first, second = (labels_of(model) for model in (left, right))
    for side, count in zip(SIDES, map(len, result.signal_names()), strict=True):
        offers = [labels[side] for labels in (first, second) if side in labels]
        if operation in (operator.mul, operator.truediv):
            # A factor that is a plain number leaves the other's names as they are.
            outer, inner = (left, right) if side == "OutputName" else (right, left)
            source = inner if np.isscalar(outer) else outer
            is_inverted = operation is operator.truediv and source is right
            offers = [] if is_inverted else [labels_of(source).get(side, [])]
        if offers and len(offers[0]) == count and offers[0] == offers[-1]:
            setattr(result, side, offers[0])
    return result


def power(model: Operand, exponent: Any) -> Any:
    """An integer power."""
    count = _integer("exponent", exponent)
    return combined(lambda system: system**count, [model])


def part(model: Operand, outputs: Any, inputs: Any) -> Any:
    """``model(outputs, inputs)``."""
    names = model.signal_names()
    rows, columns = map(picked, ("outputs", "inputs"), (outputs, inputs), names)
    labels = named([names[0][i] for i in rows], [names[1][j] for j in columns])
    return combined(lambda system: system[rows, columns], [model], labels)


def with_values(model: Any, values: Mapping[str, Any]) -> Any:
    """The model with systems in the place of some of its blocks."""
    recipe, blocks = recipe_of(model), blocks_in(model)
    for name, system in values.items():
        if system.shape != (expected := blocks.pop(name).current().shape):
            raise InputError(f"{name}: expected the size {expected}, found {system.shape}")
    return model_of(lambda systems: recipe({**systems, **values}), blocks, labels_of(model))


def nominal(model: Operand) -> Any:
    """The model with its uncertain numbers at their nominal values."""
    blocks = model.held_blocks().items()
    return with_values(model, {name: b.current() for name, b in blocks if b.is_uncertain})
