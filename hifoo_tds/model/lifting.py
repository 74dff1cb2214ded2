"""Hand an operation to `model.open` when one of its arguments holds a named block."""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., Any])

# The open version of each operation. Those are built on the plain ones, so they enter themselves.
_versions: dict[Callable[..., Any], Callable[..., Any]] = {}


class MayBeOpen:
    """A system or a plant. It `is_open` if it holds tunable or uncertain blocks."""

    is_open = False

    def _become(self, other: "MayBeOpen") -> None:
        """Turn into `other`. A constructor that was given named numbers makes an open model."""
        if other.is_open:
            object.__setattr__(self, "__class__", type(other))
        vars(self).update(vars(other))


def holds_open(value: Any) -> bool:
    """Whether `value` is an open model, or has one among its items."""
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(holds_open, value.flat))
    if isinstance(value, list | tuple | dict):
        return any(map(holds_open, value.values() if isinstance(value, Mapping) else value))
    return getattr(value, "is_open", False) is True


def lifted(operation: _Function) -> _Function:
    """Let `operation` take open models, through the function that is its `open_version`."""

    @wraps(operation)
    def dispatching(*args: Any, **kwargs: Any) -> Any:
        is_open = holds_open(args) or holds_open(kwargs)
        return (_versions[operation] if is_open else operation)(*args, **kwargs)

    vars(dispatching)["plain"] = operation
    return cast(_Function, dispatching)


def plain_version(operation: _Function) -> _Function:
    """Return a `lifted` operation as it was written."""
    return cast(_Function, vars(operation)["plain"])


def open_version(operation: Callable[..., Any]) -> Callable[[_Function], _Function]:
    """Make the decorated function the one that does a `lifted` operation on open models."""

    def enter(version: _Function) -> _Function:
        _versions[plain_version(operation)] = version
        return version

    return enter
