"""Locks between processes. The system releases them when their holder ends, however it ends."""

import errno
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

if sys.platform == "win32":
    import msvcrt

    def _set(descriptor: int, locked: bool) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK if locked else msvcrt.LK_UNLCK, 1)
else:
    import fcntl

    def _set(descriptor: int, locked: bool) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if locked else fcntl.LOCK_UN)


@contextmanager
def claim(path: Path | None) -> Iterator[bool]:
    """Hold the lock of this name, or give False at once if another holds it.

    These locks only save work. So where there can be none, every claim succeeds.
    """
    with ExitStack() as held:
        granted = True
        try:
            if path is not None:
                descriptor = held.enter_context(path.open("ab")).fileno()
                try:
                    _set(descriptor, True)
                    held.callback(_set, descriptor, False)
                except OSError as error:
                    granted = error.errno not in (errno.EAGAIN, errno.EACCES)
        except OSError:
            pass
        yield granted
