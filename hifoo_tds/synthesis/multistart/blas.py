"""Keep BLAS to one thread while designs run, and then give the user's setting back.

The starts use the cores, and results must not depend on how many there are. Some libraries keep
one setting for the process, which the last design to end restores. Others keep one for each
thread. So every thread that works on a design takes the limit, and so does one that hands out work.
"""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import scipy.linalg  # noqa: F401  # SciPy has its own BLAS, which must be loaded to be limited.
from threadpoolctl import ThreadpoolController

Settings = dict[str, int]  # A number of threads for each library's file.

_lock = threading.Lock()
_holders: set[object] = set()
_shared: Settings = {}


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS in this thread. Any threads may do so, and end in any order."""
    holder, own = object(), Settings()
    try:
        with _lock:
            _holders.add(holder)
            _limit(own)
        yield
    finally:
        with _lock:
            _holders.discard(holder)
            _restore(own)
            if not _holders:
                _restore(_shared)


def _limit(own: Settings) -> None:
    """Set one thread, and note the former settings in `own` or as shared."""
    with _libraries() as libraries:
        for library in libraries:
            if (before := library.get_num_threads() or 1) > 1:
                _shared[library.filepath] = before
                library.set_num_threads(1)
                if _is_set_by_thread(library):
                    own[library.filepath] = _shared.pop(library.filepath)


@lru_cache(16)
def _is_set_by_thread(library: Any) -> bool:
    """Whether other threads do not see the limit that this one has just set."""
    seen = []
    thread = threading.Thread(target=lambda: seen.append(library.get_num_threads()))
    thread.start()
    thread.join()
    return bool(seen[0] != 1)


def _restore(settings: Settings) -> None:
    """Undo the limit, except where the user has chosen another setting meanwhile."""
    if settings:
        with _libraries() as libraries:
            for library in libraries:
                if library.filepath in settings and library.get_num_threads() == 1:
                    library.set_num_threads(settings[library.filepath])
        settings.clear()


@contextmanager
def _libraries() -> Iterator[list[Any]]:
    """Give the BLAS libraries that are loaded now, to change their settings."""
    controller = _controller(len(sys.modules))
    # From threadpoolctl 3.8 on, a thread that changes OpenBLAS owns it, and other threads' changes
    # are ignored, until it leaves a `with` block. This one has no library to reset.
    with controller.select(user_api=[]).limit():
        yield controller.lib_controllers


@lru_cache(1)
def _controller(modules: int) -> ThreadpoolController:
    """Search for the libraries. That takes milliseconds, so it is repeated only after an import."""
    return ThreadpoolController().select(user_api="blas")


def _leave_in_child() -> None:
    """A pool's worker that is forked during a design outlives it, and must not stay limited."""
    _lock.release()
    _holders.clear()
    _restore(_shared)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_leave_in_child
    )
