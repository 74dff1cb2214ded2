"""Replace a file only by a complete new one."""

import errno
import os
import re
import shutil
import uuid
from os.path import expanduser
from pathlib import Path

_STANDARD_STREAMS = {"/dev/stdout": 1, "/dev/stderr": 2}


def write_atomically(path: str | os.PathLike[str], data: bytes) -> None:
    """Write `data` beside `path`, then rename it. A link is followed, and permissions are kept."""
    if is_stream(path):
        number = descriptor(path)  # Opened again by name, a file would be cut short.
        with open(expanduser(path) if number is None else os.dup(number), "wb") as stream:
            stream.write(data)
        return
    target = _target(path)
    draft = _draft(target)
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        if os.path.exists(draft):
            draft.unlink()


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise the `OSError` that `write_atomically` is bound to meet, and leave `path` as it is."""
    try:
        if (number := descriptor(path)) is not None:
            os.write(number, b"")
        elif not is_stream(path):
            draft = _draft(_target(path))
            draft.touch(exist_ok=False)
            draft.unlink()
        elif not os.access(expanduser(path), os.W_OK):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None


def is_stream(path: str | os.PathLike[str]) -> bool:
    """Whether `path` is a device, a pipe or an open descriptor, which must not be replaced."""
    name = expanduser(path)
    is_special = os.path.exists(name) and not (os.path.isfile(name) or os.path.isdir(name))
    return is_special or descriptor(path) is not None


def descriptor(path: str | os.PathLike[str]) -> int | None:
    """Return the number of the descriptor that a name such as ``/dev/stdout`` stands for."""
    name = os.path.abspath(expanduser(path))
    numbered = re.fullmatch(r"/(?:dev|proc/self)/fd/([0-9]{1,9})", name)
    return int(numbered[1]) if numbered else _STANDARD_STREAMS.get(name)


def _target(path: str | os.PathLike[str]) -> Path:
    target = Path(os.path.realpath(expanduser(path)))
    if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
        raise OSError(errno.EISDIR, os.strerror(errno.EISDIR), os.fspath(path))
    if target.exists() and not os.access(target, os.W_OK):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES), os.fspath(path))
    return target


def _draft(target: Path) -> Path:
    return target.with_name(f".{uuid.uuid4().hex}.part")
