"""Replace a file only by a complete new one."""

import errno
import os
import shutil
import uuid
from pathlib import Path


def write_atomically(path: str | os.PathLike[str], data: bytes) -> None:
    """Write `data` beside `path`, then rename it. A link is followed, and permissions are kept."""
    target = _target(path)
    if target.exists() and not target.is_file():  # A device or a pipe must not be replaced.
        target.write_bytes(data)
        return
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
    target = _target(path)
    if target.is_file() or not target.exists():
        draft = _draft(target)
        try:
            draft.touch(exist_ok=False)
        except OSError as error:
            raise OSError(error.errno, error.strerror, os.fspath(path)) from None
        draft.unlink()


def _target(path: str | os.PathLike[str]) -> Path:
    target = Path(os.path.realpath(os.path.expanduser(path)))
    if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
        raise OSError(errno.EISDIR, os.strerror(errno.EISDIR), os.fspath(path))
    if target.exists() and not os.access(target, os.W_OK):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES), os.fspath(path))
    return target


def _draft(target: Path) -> Path:
    return target.with_name(f".{uuid.uuid4().hex}.part")
