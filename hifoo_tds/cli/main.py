"""Run a subcommand, and turn what can go wrong into one line and an exit status."""

import os
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from .._startup import imports_done
from ..io.formats.filters import filtering
from ..model.errors import InputError
from ..synthesis.result import StabilizationError
from .arguments import parser
from .terminal import Status, compilation_notice, tell

_running = threading.RLock()  # A command takes over the process's streams and its warnings.


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command with `arguments`, by default the process's, and return its exit status."""
    try:
        imports_done()
        options = parser().parse_args(arguments)
        with _running, _warnings_as_lines(), compilation_notice():
            status = options.run(options)
            sys.stdout.flush()
            return int(status)
    except InputError as error:
        tell(f"error: {error}")
        return Status.BAD_INPUT
    except StabilizationError as error:
        tell(f"error: {error}")
    except MemoryError:
        tell("error: out of memory")
    except BrokenPipeError:  # As under `| head`. Python would complain again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        tell(f"error: {error}")
    except KeyboardInterrupt:
        tell("interrupted")
        return Status.INTERRUPTED
    return Status.FAILED


@contextmanager
def _warnings_as_lines() -> Iterator[None]:
    previous = warnings.showwarning
    warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
    try:
        with filtering("default", UserWarning, ".*"):
            yield
    finally:
        warnings.showwarning = previous
