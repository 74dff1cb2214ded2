"""A kernel's files in Numba's cache. No fault of the disk costs more than a compilation."""

import logging
import pickle
import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import caching

logger = logging.getLogger(__name__)

_SOURCES = sorted(Path(__file__).parents[1].rglob("*.py"))
# Numba's cache misses a change in a callee's file, but it does follow the function's name.
DIGEST = f"_{zlib.crc32(b''.join(path.read_bytes() for path in _SOURCES)):08x}"

_CACHE_FILE = re.compile(r".*(_[0-9a-f]{8})(-\d+\.py\d.*\.nb[ic](\.tmp\..*)?|\.lock)")
_DAMAGED = (EOFError, pickle.UnpicklingError)


class _UncheckedLocation(caching.CompileResultCacheImpl):
    _locator_classes: Any = tuple(
        type(locator.__name__, (locator,), {"ensure_cache_path": lambda _: None})
        for locator in caching.CacheImpl._locator_classes
    )


class _FirstChoice(caching.FunctionCache):
    """The cache that Numba would use if it could write there.

    An image is often built by one user and run by another, who may only read.
    """

    _impl_class = _UncheckedLocation


class DiskCache:
    """Loads and saves the compiled forms of one function, whose name ends in the `DIGEST`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._writable = _located(caching.FunctionCache, function)
        self._readable = [c for c in (_located(_FirstChoice, function), self._writable) if c]
        self.folder = Path(self._writable.cache_path) if self._writable else None
        self.lock = self.folder / f"{function.__qualname__}.lock" if self.folder else None

    def load(self, signature: Any, context: Any) -> Any:
        """Return what was saved for these types and this processor, or None."""
        for cache in self._readable:
            with suppress(OSError, *_DAMAGED):
                if (compiled := cache.load_overload(signature, context)) is not None:
                    return compiled
        return None

    def save(self, signature: Any, compiled: Any) -> bool:
        """Save, and remove what other versions of the kernels left. Return whether that worked."""
        if self.folder is None:
            logger.info("no folder for compiled kernels can be written; set NUMBA_CACHE_DIR to one")
            return False
        try:
            _remove_stale(self.folder)
            try:
                self._writable.save_overload(signature, compiled)
            except _DAMAGED:
                self._writable.flush()
                self._writable.save_overload(signature, compiled)
        except OSError as error:
            logger.info("a compiled kernel was not saved, so it will be made again: %s", error)
            return False
        return True


def common_folder() -> Path | None:
    """Return a folder of the cache that belongs to no kernel, or None if none can be written."""
    return DiskCache(common_folder).folder


def _located(kind: Any, function: Callable[..., Any]) -> Any:
    try:
        return kind(function)
    except (RuntimeError, OSError):  # Numba found no folder.
        return None


def _remove_stale(folder: Path) -> None:
    # Numba gives each folder of sources a folder of its own, so these files are all ours.
    for path in folder.glob("*"):
        if (match := _CACHE_FILE.fullmatch(path.name)) and match[1] != DIGEST:
            with suppress(OSError):
                path.unlink()
