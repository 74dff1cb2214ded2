"""`wcgain`."""

from typing import Any

import hifoo_tds as ht

from ..operand import blocks_in, recipe_of
from ..outputs import outputs
from ..structs import struct


@outputs("wcg", "wcu")
def wcgain(model: Any) -> tuple[struct, struct]:
    """Bound the highest H-infinity norm over the ranges of a model's `ureal` numbers.

    Parameters
    ----------
    model : model
        Tunable blocks are taken at their current values.

    Returns
    -------
    wcg : struct
        ``LowerBound`` is the norm of the worst member found, and ``CriticalFrequency`` its peak.
        ``UpperBound`` holds for all members. Both bounds are inf if a member is not stable.
    wcu : struct
        That member's values by name, for `getValue`.
    """
    blocks = blocks_in(model).items()
    systems = {name: b.opened() if b.is_uncertain else b.current() for name, b in blocks}
    worst = ht.worst_case(ht.series(recipe_of(model)(systems)))
    wcg = struct(LowerBound=worst.value, UpperBound=worst.upper, CriticalFrequency=worst.frequency)
    nominal = {name: block.value() for name, block in blocks if block.is_uncertain}
    return wcg, struct(nominal | worst.at)
