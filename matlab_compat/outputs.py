"""MATLAB's multiple outputs and `nargout`."""

import functools
import inspect
from collections import namedtuple
from collections.abc import Callable
from numbers import Integral
from typing import Any

from hifoo_tds import InputError

Call = Callable[..., Any]


def outputs(*names: str) -> Callable[[Call], Call]:
    """Name a function's outputs, and give it the keyword `nargout`.

    It returns them all by default, and the first k with ``nargout=k``: a named tuple, or the bare
    value if there is one, or None. A function that declares `nargout` itself is told the number.
    """

    def decorate(function: Call) -> Call:
        signature = inspect.signature(function)
        asks = "nargout" in signature.parameters

        @functools.wraps(function)
        def call(*arguments: Any, nargout: int | None = None, **keywords: Any) -> Any:
            count = len(names) if nargout is None else nargout
            if not isinstance(count, Integral) or not 0 <= count <= len(names):
                raise InputError(
                    f"nargout: expected 0 to {len(names)} for {function.__name__}, found {count!r}"
                )
            if asks:
                keywords["nargout"] = count
            values = function(*arguments, **keywords)
            if count > 1:
                return _named(names[:count], values[:count])
            return None if count == 0 else values if len(names) == 1 else values[0]

        if not asks:
            nargout = inspect.Parameter("nargout", inspect.Parameter.KEYWORD_ONLY, default=None)
            shown = sorted([*signature.parameters.values(), nargout], key=lambda p: p.kind)
            vars(call)["__signature__"] = signature.replace(parameters=shown)
        return call

    return decorate


def _named(names: tuple[str, ...], values: tuple[Any, ...]) -> tuple[Any, ...]:
    return _tuple_type(names)(*values)


@functools.cache
def _tuple_type(names: tuple[str, ...]) -> Any:
    def pickled(self: tuple[Any, ...]) -> Any:
        return _named, (names, tuple(self))

    return type("Outputs", (namedtuple("Outputs", names),), {"__reduce__": pickled})
