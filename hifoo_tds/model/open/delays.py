"""Make all the delays of a model uncertain."""

from typing import Any, TypeVar

from ..errors import InputError
from ..plant import Plant
from ..system import System
from .formula import symbol_system
from .parameters import Uncertain

_Model = TypeVar("_Model", System, Plant)

_BLOCKS = {
    System: ("E", "A", "B", "C", "D"),
    Plant: ("E", "A", "B1", "B2", "C1", "C2", "D11", "D12", "D21", "D22"),
}


def with_uncertain_delays(model: _Model, share: float) -> _Model:
    """Let each distinct delay change by this share. They are h1, h2, ..., by rising length."""
    kind: Any = Plant if isinstance(model, Plant) else System
    delays = (model.system if isinstance(model, Plant) else model).delays
    if not 0 < share <= 1:
        raise InputError(f"expected a tolerance above 0 and up to 100%, found {100 * share:g}%")
    if not delays:
        raise InputError("expected a model with delays to make uncertain, found one without")
    lengths = {
        k: symbol_system(Uncertain(f"h{k + 1}", h, h * (1 - share), h * (1 + share)))
        for k, h in enumerate(delays)
    }

    def length(h: float) -> System | float:
        return lengths[min(lengths, key=lambda k: abs(delays[k] - h))] if h else 0.0

    fields: dict[str, Any] = {}
    for name in _BLOCKS[kind]:
        block: Any = getattr(model, name)
        fields[name] = block
        if block.max_delay:
            fields[name], fields[f"h{name}"] = list(block.terms), [*map(length, block.delays)]
    return kind(**fields)
