"""Let a caller cancel a long computation from outside."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

import numpy as np

_TIMED_SIZE = 256  # Large enough for LAPACK to come near its full speed.
_EIGENVALUES = 1.5  # The time for those of a large real matrix, in inversions of a complex one.

_is_cancelled: ContextVar[Callable[[], bool] | None] = ContextVar("is_cancelled", default=None)
_time_left: ContextVar[Callable[[], float] | None] = ContextVar("time_left", default=None)


class Cancelled(Exception):
    """The caller no longer waits for the result."""


@contextmanager
def cancelled_when(condition: Callable[[], bool]) -> Iterator[None]:
    """Make this thread's sweeps raise `Cancelled` once `condition` returns true."""
    token = _is_cancelled.set(condition)
    try:
        yield
    finally:
        _is_cancelled.reset(token)


@contextmanager
def cancelled_after(time_left: Callable[[], float]) -> Iterator[None]:
    """Do the same once no seconds are left, or too few for an eigenproblem that is to begin."""
    token = _time_left.set(time_left)
    try:
        yield
    finally:
        _time_left.reset(token)


def check_cancelled(eigenproblem: int = 0) -> None:
    """Raise `Cancelled` if the caller wants that. Give the size of an eigenproblem that is next."""
    if (condition := _is_cancelled.get()) is not None and condition():
        raise Cancelled
    left = _time_left.get()
    if left is not None and left() < _EIGENVALUES * inversion_time(eigenproblem):
        raise Cancelled


def inversion_time(size: int) -> float:
    """Estimate the seconds in which this machine inverts a complex matrix."""
    return _timed_inversion() * (size / _TIMED_SIZE) ** 3


@cache
def _timed_inversion() -> float:
    matrix, times = np.eye(_TIMED_SIZE) + 1j / _TIMED_SIZE, []
    for _ in range(3):
        began = time.perf_counter()
        np.linalg.inv(matrix)
        times.append(time.perf_counter() - began)
    return min(times)
