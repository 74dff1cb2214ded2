"""Which part of a file to read, and what stands in for the rest."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from .values import MatlabObject, Unread, is_cell


class Selection(NamedTuple):
    """What a caller needs. Formats in which nothing can be skipped cheaply give more than this.

    Attributes
    ----------
    names : tuple of str, optional
        The variables to read; by default all.
    skim : bool
        Leave bulky cells and arrays as `Unread`, except for those whose addresses are in `whole`.
    """

    names: tuple[str, ...] | None = None
    skim: bool = False
    whole: frozenset[Any] = frozenset()


def unread_parts(value: Any) -> Iterator[Unread]:
    """Yield all that was left unread inside `value`."""
    pending, seen = [value], set[int]()
    while pending:
        item = pending.pop()
        if isinstance(item, Unread):
            yield item
        elif isinstance(item, MatlabObject) and id(item) not in seen:  # Objects may be shared.
            seen.add(id(item))
            pending.append(item.properties)
        elif isinstance(item, dict) or is_cell(item):
            pending.extend(item.values() if isinstance(item, dict) else item.flat)
