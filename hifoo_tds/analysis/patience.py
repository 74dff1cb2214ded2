"""Let a caller abandon a long sweep from outside."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_is_over: ContextVar[Callable[[], bool] | None] = ContextVar("is_over", default=None)


class Abandoned(Exception):
    """The caller's patience ran out."""


@contextmanager
def until(is_over: Callable[[], bool]) -> Iterator[None]:
    """Make this thread's sweeps raise `Abandoned` once `is_over` returns true."""
    token = _is_over.set(is_over)
    try:
        yield
    finally:
        _is_over.reset(token)


def check_patience() -> None:
    """Raise `Abandoned` if the caller has had enough."""
    if (is_over := _is_over.get()) is not None and is_over():
        raise Abandoned
