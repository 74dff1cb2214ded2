"""The decorators that compile kernels, and the array types that kernels take."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]
Index = NDArray[np.int64]

_Function = TypeVar("_Function", bound=Callable[..., Any])

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
_DIGEST = f"_{zlib.crc32(_SOURCES):08x}"

# No "nnan" or "ninf": an unstable loop's value is inf.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "nsz"},
    "no_cfunc_wrapper": True,
}


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use, release the GIL, and cache it on disk where possible."""
    # Numba's cache misses a change in a callee's file, but it does follow the function's name.
    function.__qualname__ += _DIGEST
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # Numba found no writable folder for its cache.
        return cast(_Function, numba.njit(**_OPTIONS)(function))


def inner(function: _Function) -> _Function:
    """Compile a function that only kernels call. With no entry from Python, that is quicker."""
    return cast(_Function, register_jitable(**_OPTIONS)(function))


def inlined(function: _Function) -> _Function:
    """Paste a function into its one caller. Each level of calls compiles all below it again."""
    return cast(_Function, numba.njit(inline="always", **_OPTIONS)(function))
