"""Read a file of any format, going by its content."""

import os
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ...model.errors import InputError
from .hdf5 import read_hdf5
from .limits import MAX_BYTES, MAX_TEXT_BYTES, Budget, corrupt, over_limit
from .mat4 import read_v4, v4_byte_order
from .mat5 import read_v5
from .octave_text import is_octave_text, read_octave_text
from .selection import Selection
from .values import MatlabObject, is_cell, is_numeric, listed, printable, sparse_columns

FilePath = str | os.PathLike[str]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_HEAD_BYTES = 2**16  # The part of a file by which its format is told.
_SAVE_AGAIN = "load it in Octave and save it again with: save -v7 FILE.mat"


class _MissingFileError(InputError, FileNotFoundError):
    """Bad input that callers may also catch as they would from `open`."""


def read_mat(path: FilePath, names: Iterable[str] | None = None) -> dict[str, Any]:
    """Return the variables of a file that MATLAB or Octave saved.

    The formats are MAT v4 to v7.3, and Octave's text, ``-zip`` and ``-hdf5``.

    Parameters
    ----------
    path : str or path
        As in MATLAB, ``.mat`` may be left off.
    names : str or iterable of str, optional
        The variables to read; by default all. In v7.3 and ``-hdf5`` files the others cost nothing.

    Returns
    -------
    dict
        Numbers and logicals are float or complex arrays of two or more dimensions, and sparse
        matrices are CSC arrays. Text is a ``str`` and a struct is a ``dict``. Cells, struct arrays
        and model arrays are object arrays of MATLAB's shape. Anything else is a `MatlabObject`.

    Raises
    ------
    InputError
        If the file is missing, of another format, corrupt or over the limits on size and nesting,
        or has no variable of one of the `names`.
    """
    if names is None:
        return read_part(path, Selection())
    wanted = (names,) if isinstance(names, str) else tuple(names)
    variables = read_part(path, Selection(wanted))
    for name in wanted:
        if name not in variables:
            spelling = {other.lower(): other for other in read_part(path, Selection(skim=True))}
            near = get_close_matches(str(name).lower(), spelling, 1)
            hint = f"; did you mean {spelling[near[0]]!r}?" if near else "."
            with naming(path):
                held = listed(spelling.values()) or "nothing"
                raise InputError(f"there is no variable {name!r}{hint} It holds {held}")
    return {name: variables[name] for name in wanted}


def read_part(path: FilePath, selection: Selection) -> dict[str, Any]:
    """Return at least what `selection` asks for of a file's variables; see `read_mat`."""
    file = existing_file(path)
    with (
        naming(file),
        np.errstate(all="ignore"),
    ):  # Damaged numbers are refused where they are used.
        try:
            return _tidied(_read(file, selection), Budget(), {})
        except (InputError, ImportError):
            raise
        except MemoryError:
            raise InputError("there is not enough memory for what the file declares") from None
        except PermissionError as error:
            raise InputError(f"the file cannot be read: {error.strerror}") from None
        except Exception as error:  # zlib, SciPy and HDF5 each fail in several ways of their own.
            raise corrupt(str(error) or type(error).__name__) from error


def existing_file(path: FilePath) -> Path:
    """Return the file that `path` names, with ``.mat`` added if it must be."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path: expected the name of a file, found {type(path).__name__}")
    name = os.path.expanduser(path)
    for candidate in (name, name + ".mat"):
        if os.path.isfile(candidate):
            return Path(candidate)
    if os.path.exists(name):
        found = "a folder" if os.path.isdir(name) else "a device or a pipe"
        raise InputError(f"{printable(name)}: expected a file, found {found}")
    raise _MissingFileError(f"{printable(name)}: no such file")


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Start the message of any `InputError` with `place`, and make it safe to print."""
    try:
        yield
    except InputError as error:
        lines = (f"{printable(str(place))}: {error}" if place else str(error)).split("\n")
        raise InputError("\n".join(map(printable, lines))) from error.__cause__


def _read(path: Path, selection: Selection) -> dict[str, Any]:
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith(_HDF5):  # Octave's cells are groups, of which no sample can be taken.
        return read_hdf5(path, Selection(selection.names))
    if head[512:].startswith(_HDF5):  # MATLAB puts a header of 512 bytes before it.
        return read_hdf5(path, selection)
    if size > MAX_BYTES:
        raise over_limit(f"{size:,} bytes", f"{MAX_BYTES:,}")
    if head[124:128] in (b"\0\1IM", b"\1\0MI"):  # MAT v5 to v7, in either byte order.
        return read_v5(path.read_bytes())
    if head.startswith(b"\x1f\x8b"):  # gzip
        return _read_zipped(path.read_bytes())
    if head.startswith(b"Octave-1-"):
        raise InputError(f"Octave's -binary format is not read: {_SAVE_AGAIN}")
    if v4_byte_order(head):
        return read_v4(path.read_bytes())
    if is_octave_text(head):
        if size > MAX_TEXT_BYTES:
            raise over_limit(f"{size:,} bytes of text", f"{MAX_TEXT_BYTES:,}")
        return read_octave_text(path.read_bytes())
    if head.startswith(b"MATLAB "):
        raise corrupt("its header is incomplete")
    found = f"one that starts with {repr(head[:24])[1:]}" if head else "an empty one"
    raise InputError(f"expected a MAT file or a file that Octave saved, found {found}")


def _read_zipped(data: bytes) -> dict[str, Any]:
    stream = zlib.decompressobj(wbits=31)
    unpacked = stream.decompress(data, MAX_TEXT_BYTES)
    if stream.unconsumed_tail:
        raise over_limit("more zipped text", f"{MAX_TEXT_BYTES:,} bytes")
    if not stream.eof or stream.unused_data:
        raise corrupt("it does not unzip in full")
    if not is_octave_text(unpacked[:_HEAD_BYTES]):
        raise InputError(f"of zipped files only Octave's text is read: unzip it, or {_SAVE_AGAIN}")
    return read_octave_text(unpacked)


def _tidied(value: Any, budget: Budget, done: dict[int, Any]) -> Any:
    """Make every number a double, since MATLAB stores doubles as small integers where it can."""
    if isinstance(value, dict):
        return {name: _tidied(item, budget, done) for name, item in value.items()}
    if isinstance(value, MatlabObject):
        if id(value) not in done:  # Many places may refer to one handle object.
            done[id(value)] = MatlabObject(value.classname, _tidied(value.properties, budget, done))
        return done[id(value)]
    if is_cell(value):
        copy = value.copy()
        for index in np.ndindex(value.shape if value.size else (0,)):
            copy[index] = _tidied(value[index], budget, done)
        return copy
    if not is_numeric(value):
        return value
    if sparse.issparse(value):
        budget.sparse(*value.shape)
        stored = value if value.format == "csc" else value.tocsc()
        return sparse_columns(stored.data, stored.indices, stored.indptr, stored.shape)
    return np.array(np.atleast_2d(value), complex if np.iscomplexobj(value) else float, order="F")
