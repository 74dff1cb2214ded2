"""Let Ctrl-C end the command quietly while the package is still being imported.

Python imports the package, which takes a second or two, before any of the command's code runs. So
this module is imported first. It does nothing in any other program.
"""

import os
import signal
import sys
import threading

_INTERRUPTED = 130


def _is_the_command() -> bool:
    if sys.argv[:1] == ["-m"]:  # Python is still looking for the module that it is to run.
        return sys.orig_argv[-len(sys.argv)].removeprefix("-m") == "hifoo_tds"
    return os.path.basename("".join(sys.argv[:1])) in ("hifoo-tds", "hifoo-tds.exe")


def _leave(*_: object) -> None:
    """Exit at once: an exception would reach the user as some library's failure to import."""
    os.write(2, b"hifoo-tds: interrupted\n")
    os._exit(_INTERRUPTED)


def _replace_handler(old: object, new: object) -> None:
    is_main = threading.current_thread() is threading.main_thread()
    if is_main and signal.getsignal(signal.SIGINT) is old:
        signal.signal(signal.SIGINT, new)  # type: ignore[arg-type]


def imports_done() -> None:
    """Let Ctrl-C raise `KeyboardInterrupt` again."""
    _replace_handler(_leave, signal.default_int_handler)


if _is_the_command():
    _replace_handler(signal.default_int_handler, _leave)
