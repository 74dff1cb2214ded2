"""The exception for bad input and the warning for doubtful numbers."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collected: ContextVar[list[str] | None] = ContextVar("collected_doubts", default=None)


class InputError(ValueError):
    """The input is malformed, ill posed or over a stated limit. The message names the cause."""


class AccuracyWarning(UserWarning):
    """A result could not be checked in full. The message says what is missing and why."""


def warn_of_doubt(message: str, stacklevel: int) -> None:
    """Give an `AccuracyWarning`, unless this thread is collecting its doubts."""
    if (doubts := _collected.get()) is None:
        warnings.warn(message, AccuracyWarning, stacklevel=stacklevel + 1)
    else:
        doubts.append(message)


@contextmanager
def collected_doubts() -> Iterator[list[str]]:
    """Gather this thread's doubts in a list, in place of warning of them.

    The filters of the `warnings` module cannot do that, since all threads share them.
    """
    doubts: list[str] = []
    token = _collected.set(doubts)
    try:
        yield doubts
    finally:
        _collected.reset(token)
