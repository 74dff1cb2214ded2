"""The decorators that compile kernels, and the array types that kernels take."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from .compilation.dispatch import Kernel
from .compilation.pipeline import register_inner

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]
Index = NDArray[np.int64]
# A named tuple's `[:]`. Numba takes four times as long to call a kernel with the names.
Fields = tuple[Any, ...]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use, release the GIL, and cache it on disk where possible."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    return cast(_Function, Kernel.of(function))


def inner(function: _Function) -> _Function:
    """Compile `function` as a part of the kernels that call it. To Python it stays as it is."""
    register_inner(function)
    return function
