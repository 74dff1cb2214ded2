"""Read a struct of options against a table of the known ones."""

import inspect
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hifoo_tds import InputError

from .structs import as_struct, describe, is_empty, is_numeric, nearest, struct

Reader = Callable[[str, Any], Any]  # (the option's full name, its value) -> the checked value
Table = Mapping[str, tuple[Any, Reader]]  # name -> (default, reader)


def read_options(name: str, given: Any, table: Table) -> struct:
    """Check the struct `given`, use defaults for what is missing or ``[]``, warn of the rest."""
    fields = as_struct(name, given)
    for field in fields:
        if field not in table:
            warn(f"{name}.{field} is not a known option and is ignored{nearest(field, table)}")
    options = struct()
    for field, (default, read) in table.items():
        value = fields.get(field)
        options[field] = default if is_empty(value) else read(f"{name}.{field}", value)
    return options


def make_options(table: Table, pairs: tuple[Any, ...], fields: Mapping[str, Any]) -> struct:
    """The struct that an options function returns, with ``[]`` for what has no default."""
    options = read_options("options", struct(*pairs, **fields), table)
    return struct({k: np.zeros((0, 0)) if v is None else v for k, v in options.items()})


def warn(message: str) -> None:
    """Warn at the line of the user's script that called into this package."""
    frame, level = inspect.currentframe(), 1
    while frame and str(frame.f_globals.get("__package__")).split(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def scalar(
    expected: str, holds: Callable[[float], bool], kind: Callable[..., Any] = float
) -> Reader:
    """A reader of one real number, bare or in a 1 x 1 matrix, for which `holds` is true."""

    def read(name: str, value: Any) -> Any:
        if is_numeric(value) and np.size(value) == 1 and np.isrealobj(value):
            number = float(np.ravel(value)[0])
            if holds(number):
                return kind(number)
        raise InputError(f"{name}: expected {expected}, found {describe(value)}")

    return read


def choice(*words: str) -> Reader:
    """A reader of one of `words`, in any case."""

    def read(name: str, value: Any) -> str:
        word = as_text(value)
        if word is None or word.lower() not in words:
            raise InputError(f"{name}: expected one of {words}, found {describe(value)}")
        return word.lower()

    return read


def as_text(value: Any) -> str | None:
    """`value` if it is a string, also one that SciPy has wrapped in an array."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "U" and value.size == 1:
        return value.item()
    return value if isinstance(value, str) else None


def anything(name: str, value: Any) -> Any:
    """The reader of an option that is checked later, or has no effect."""
    return value


number = scalar("a number", lambda x: not math.isnan(x))
positive = scalar("a positive number", lambda x: x > 0)
finite_positive = scalar("a finite positive number", lambda x: 0 < x < math.inf)
nonnegative = scalar("a finite number of zero or more", lambda x: 0 <= x < math.inf)
count = scalar("an integer of zero or more", lambda x: x >= 0 and x.is_integer(), int)
positive_count = scalar("a positive integer", lambda x: x > 0 and x.is_integer(), int)
flag = scalar("0 or 1", lambda x: x in (0, 1), int)
print_level = scalar("0, 1, 2 or 3", lambda x: x in (0, 1, 2, 3), int)
iteration_limit = scalar(
    "an integer of zero or more, or inf",
    lambda x: x == math.inf or (x >= 0 and x.is_integer()),
    lambda x: int(min(x, 2**31 - 1)),
)
