"""Read the values of a model's blocks."""

from typing import Any

from hifoo_tds import InputError

from ..control.algebra import with_values
from ..operand import as_numbers, blocks_in, current_system, is_static, recipe_of
from ..structs import as_struct, nearest, struct
from .parameters import Block


def getBlockValue(model: Any, *names: str) -> Any:
    """Return the current value of a model's block: numbers, or a `pid`, `tf` or `ss`.

    With several names it returns a tuple, and with none a struct of all the values.
    """
    blocks = _blocks(model)
    for name in names:
        if name not in blocks:
            raise InputError(f"the model has no block {name!r}{nearest(name, blocks)}")
    if not names:
        return struct({name: block.value() for name, block in blocks.items()})
    values = tuple(blocks[name].value() for name in names)
    return values if len(values) > 1 else values[0]


def getValue(model: Any, values: Any = None) -> Any:
    """Return a model with values in the place of all its blocks: ``getValue(F0, CL.Blocks)``.

    Parameters
    ----------
    model : model or block
    values : struct or model, optional
        Blocks, models or numbers by name, or a model that has the blocks. A block that is not
        among them keeps its current value.

    Returns
    -------
    model or numbers
        Numbers, if it is a formula without dynamics.
    """
    given = blocks_in(values) or as_struct("values", values)
    chosen = {name: given.get(name, block) for name, block in _blocks(model).items()}
    if isinstance(model, Block) and isinstance(block := chosen[model.Name], Block):
        return block.value()
    result = with_values(model, {name: current_system(value) for name, value in chosen.items()})
    system = current_system(result)
    return as_numbers("model", system) if is_static(system) else result


def showTunable(model: Any) -> None:
    """Print the current values of a model's tunable blocks."""
    for name, block in _blocks(model).items():
        if not block.is_uncertain:
            is_number = hasattr(block, "Value")
            print(f"{name} = {block.Value}" if is_number else block)


def _blocks(model: Any) -> struct:
    recipe_of(model)  # This refuses what is no model.
    return blocks_in(model)
