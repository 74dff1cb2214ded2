"""What the command shows: results on standard output, and all else on standard error."""

import dataclasses
import json
import math
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from enum import IntEnum
from typing import Any

import numpy as np
from numba.core import event

from ..io.formats.values import printable
from ..synthesis.result import Progress

_CLEAR_LINE = "\r\x1b[K"


class Status(IntEnum):
    """The exit statuses."""

    DONE = 0
    FAILED = 1
    BAD_INPUT = 2
    INTERRUPTED = 130


def show(text: str) -> None:
    """Print a result. What the terminal would obey, or cannot encode, is spelt out."""
    encoding = sys.stdout.encoding or "utf-8"
    print(_safe(text).encode(encoding, "backslashreplace").decode(encoding), flush=True)


def show_json(fields: dict[str, Any]) -> None:
    """Print one object of strict JSON: NaN is null, and infinities are strings."""
    print(json.dumps(_strict(fields), allow_nan=False))


def tell(message: str) -> None:
    """Print a message, in place of any progress line."""
    _write(f"{_CLEAR_LINE * sys.stderr.isatty()}hifoo-tds: {_safe(message)}\n")


@contextmanager
def progress_line(title: str = "") -> Iterator["_ProgressLine | None"]:
    """Give a design's `progress` if there is a terminal to show it on, and clear it afterwards."""
    if not sys.stderr.isatty():
        yield None
        return
    try:
        yield _ProgressLine(title)
    finally:
        _write(_CLEAR_LINE)


def compilation_notice() -> AbstractContextManager[object]:
    """Say so, once, if Numba compiles a kernel that it did not find in its cache."""
    return event.install_listener("numba:compile", _CompilationNotice())


class _ProgressLine:
    def __init__(self, title: str) -> None:
        self._title = title
        self._shown = -math.inf

    def __call__(self, progress: Progress) -> None:
        if time.monotonic() - self._shown < 0.1:
            return
        self._shown = time.monotonic()
        bar = "#" * round(20 * progress.fraction)
        best = f", best {progress.best:.7g}" if math.isfinite(progress.best) else ""
        line = f"{self._title}[{bar:<20}] {progress.seconds:.0f} s, {progress.phase}{best}"
        _write(_CLEAR_LINE + line[: shutil.get_terminal_size().columns - 1])


class _CompilationNotice(event.Listener):
    def __init__(self) -> None:
        self._said = False

    def on_start(self, event: object) -> None:
        if not self._said:
            self._said = True
            tell("compiling for the first time, for up to half a minute; later runs start at once")

    def on_end(self, event: object) -> None:
        pass


def _write(text: str) -> None:
    with suppress(OSError):  # A closed terminal must not cost a result.
        print(text, end="", file=sys.stderr, flush=True)


def _safe(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def _strict(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, dict):
        return {name: _strict(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else json.dumps(value)
    return value
