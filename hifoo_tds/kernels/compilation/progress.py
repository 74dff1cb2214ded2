"""Tell a waiting user that kernels are being compiled, and keep count of the time that it takes."""

import logging
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

logger = logging.getLogger(__name__)

_WIDEST = 79  # A notebook has no width to ask for.

# The seconds spent so far, and when the present spell began. Other threads read the pair as one.
_spent: tuple[float, float | None] = (0.0, None)


def seconds_compiling() -> float:
    """Return how long this process has spent on compiling, awaiting and loading kernels."""
    seconds, since = _spent
    return seconds if since is None else seconds + time.monotonic() - since


@contextmanager
def timed() -> Iterator[None]:
    """Add to `seconds_compiling`. The caller holds Numba's compiler lock."""
    global _spent
    seconds, since = _spent
    _spent = seconds, since or time.monotonic()
    try:
        yield
    finally:
        _spent = seconds_compiling(), since and time.monotonic()


@contextmanager
def announced(name: str) -> Iterator[Callable[[], None]]:
    """Log that a kernel is being compiled. Give a function that shows so, if someone is there."""
    logger.info("compiling the kernel %s for its first use", name)
    width, shown = min(shutil.get_terminal_size().columns - 1, _WIDEST), ""

    def show() -> None:
        nonlocal shown
        line = f"hifoo-tds: compiling for first use, {seconds_compiling():.0f} s: {name}"
        if line != shown and _is_interactive():
            shown = line
            _write(f"\r{line:<{width}.{width}}")

    try:
        show()
        yield show
    finally:
        if shown:
            _write(f"\r{'':<{width}}\r")


def _is_interactive() -> bool:
    """Whether standard error leads to a terminal or to a notebook's cell."""
    try:
        return type(sys.stderr).__module__.startswith("ipykernel") or sys.stderr.isatty()
    except (AttributeError, ValueError):  # There is none, or it is closed.
        return False


def _write(text: str) -> None:
    with suppress(OSError):  # A closed terminal must not cost a result.
        print(text, end="", file=sys.stderr, flush=True)
