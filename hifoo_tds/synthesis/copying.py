"""Copies of values that are never changed in place, for the search's inner loops."""

from typing import TypeVar

_Thing = TypeVar("_Thing")


def changed(thing: _Thing, **attributes: object) -> _Thing:
    """Return a shallow copy with these attributes.

    It takes a quarter of the time of `copy.copy`, and a tenth of that of `dataclasses.replace`.
    """
    other = object.__new__(type(thing))
    vars(other).update(vars(thing), **attributes)
    return other
