"""Names, comments and numbers as C, whatever the user gave."""

import re
import textwrap
import unicodedata
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...model.errors import InputError

WIDTH = 100
CTYPES: dict[str, type[np.floating]] = {"double": np.float64, "float": np.float32}
_LONGEST_PREFIX = 48  # C tells names apart by 63 characters, and the suffixes need the rest.
_LONGEST_QUOTE = 200  # C need not read a line of more than 4095 characters.


class Code(NamedTuple):
    """What one form of controller puts into the file. `$name` and `$real` are filled in later."""

    description: str
    constants: list[str]
    fields: list[str]
    reset: list[str]
    step: list[str]


def identifier(name: str) -> str:
    """Return a prefix that starts with a letter. With a suffix, it is never a keyword."""
    letters = "".join(
        c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c)
    )
    words = re.findall("[A-Za-z0-9]+", letters)
    if not words or words[0][0].isdigit():
        words.insert(0, "controller")
    return "_".join(words)[:_LONGEST_PREFIX].rstrip("_")


def quoted(text: str) -> str:
    """Return text for a comment, with nothing that could end it, join lines or form a trigraph."""
    safe = re.sub(r"[^ -~]|[*?\\]", lambda c: f"<U+{ord(c[0]):04X}>", text[:_LONGEST_QUOTE])
    return f'"{safe}{"..." * (len(text) > _LONGEST_QUOTE)}"'


def literal(value: float, ctype: str) -> str:
    """Return the shortest constant that reads back as the nearest number of the type."""
    with np.errstate(over="ignore"):
        rounded = CTYPES[ctype](value)
    if np.isinf(rounded):
        raise InputError(
            f"expected constants in the range of a {ctype}, found {value:g}. "
            "Scale the signals, or use ctype='double'"
        )
    digits = float(np.format_float_scientific(rounded))  # Unlike str, it ignores print options.
    return repr(digits) + "f" * (ctype == "float")


def constant(name: str, value: ArrayLike, ctype: str) -> str:
    """Return the definition of a number, a vector or a matrix."""

    def braced(array: np.ndarray) -> str:
        return (
            f"{{{', '.join(map(braced, array))}}}" if array.ndim else literal(float(array), ctype)
        )

    array = np.asarray(value)
    line = f"static const $real $name_{name}{dimensions(array.shape)} = {braced(array)};"
    return textwrap.fill(line, WIDTH, subsequent_indent="    ", break_on_hyphens=False)


def dimensions(shape: tuple[int, ...]) -> str:
    """Return the brackets that follow the name of an array."""
    return "".join(f"[{length}]" for length in shape)


def loop(index: str, count: int, body: list[str]) -> list[str]:
    """Return a for loop."""
    return [f"for (unsigned {index} = 0; {index} < {count}; ++{index}) {{", *indented(body), "}"]


def indented(lines: list[str]) -> list[str]:
    """Return the lines one level deeper."""
    return [textwrap.indent(line, "    ") for line in lines]
