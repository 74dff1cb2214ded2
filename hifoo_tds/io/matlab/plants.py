"""Decide which of a model's inputs are controls, and which of its outputs measurements."""

from typing import Any, NamedTuple

from ...model.errors import InputError
from ...model.plant import Plant
from ...model.system import System
from ..formats.values import is_empty
from .partition import has_groups, partition


class Source(NamedTuple):
    """A model as it was read, and the fields that it was read from.

    If it has a sample time `dt`, the model's variable is z, and it must go no further as it is.
    """

    model: Plant | System
    fields: dict[str, Any]
    dt: float = 0.0

    @property
    def undivided(self) -> System | None:
        """The model as a system, unless its blocks tell u from w or y from z."""
        if isinstance(self.model, System):
            return self.model
        return None if self.model.ncon or self.model.nmeas else self.model.open_loop

    @property
    def is_all_loop(self) -> bool:
        """Whether an undivided model's inputs and outputs are all u and y by default."""
        model, fields = self.model, self.fields
        if has_groups(fields) or "classname" in fields:
            return False
        if isinstance(model, System):
            return "A" in fields
        # As from tds_create(A, hA, B, hB, C, hC): the stabilisation functions close this channel.
        is_delay_struct = {"hB2", "hC2"} <= fields.keys() and all(model.D11.shape)
        return is_delay_struct and is_empty(fields.get("B2")) and is_empty(fields.get("C2"))

    def plant(self, nmeas: int | None = None, ncon: int | None = None) -> Plant:
        """Return the plant that the blocks, the groups or the counts describe."""
        model, fields, system = self.model, self.fields, self.undivided
        split = nmeas is not None or ncon is not None
        if system is not None and not split and self.is_all_loop:
            if isinstance(model, System):
                _require_loop(fields, system.ninputs, system.noutputs, "B", "C")
            return Plant.from_system(system, system.noutputs, system.ninputs)
        if isinstance(model, System):
            return partition(model, fields, nmeas, ncon)
        if system is not None and split:
            return partition(system, fields, nmeas, ncon)
        if fields:
            _require_loop(fields, model.ncon, model.nmeas, "B2", "C2")
        for name, given, actual in (("nmeas", nmeas, model.nmeas), ("ncon", ncon, model.ncon)):
            if given not in (None, actual):
                raise InputError(
                    f"{name}: expected {actual}, as the plant's blocks say, found {given!r}"
                )
        return model


def _require_loop(fields: dict[str, Any], ncon: int, nmeas: int, B: str, C: str) -> None:
    """Refuse a plant whose way in or out was forgotten. A zero block must be given as one."""
    for name, count, what in ((B, ncon, "controls act"), (C, nmeas, "measurements are taken")):
        missing = "A" in fields and name not in fields and name[0] not in fields
        if missing or not count:
            raise InputError(f"{name}: expected the matrix through which the {what}, found none")
