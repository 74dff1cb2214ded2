"""Check users' matrices and delays, infer the sizes, and name the field that is wrong."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .delayed import DelayedMatrix, Matrix
from .errors import InputError

_MATRIX, _VECTOR, _ZERO, _EMPTY = range(4)


class Block(NamedTuple):
    """A field as the user gave it, and the names of the sizes that it must have."""

    value: Any
    delays: Any
    rows: str
    columns: str


def read_blocks(blocks: Mapping[str, Block]) -> dict[str, DelayedMatrix]:
    """Convert the fields of one model together, since they share sizes.

    A missing or empty field, or a scalar 0, is a zero block of the size that the others imply.
    Only a missing E is the identity, and A must be given if there are states.
    A 1-D array is a row or a column, whichever fits.
    """
    given = {name: _read_terms(name, block.value, block.delays) for name, block in blocks.items()}
    sizes: dict[str, tuple[int, str]] = {}  # size name -> (size, the field that set it)

    def certainty(name: str) -> int:
        """Matrices settle the sizes first, then vectors, then scalar zeros."""
        return min((_vagueness(term) for _, term in given[name]), default=_EMPTY)

    for name in sorted(given, key=lambda name: (name != "A", certainty(name))):
        ordered = sorted(given[name], key=lambda pair: _vagueness(pair[1]))
        given[name] = [(h, _fitted(name, term, blocks[name], sizes)) for h, term in ordered]

    def shape(block: Block) -> tuple[int, int]:
        return sizes.get(block.rows, (0,))[0], sizes.get(block.columns, (0,))[0]

    read = {
        name: DelayedMatrix.of([(h, m) for h, m in pairs if m is not None], shape(blocks[name]))
        for name, pairs in given.items()
    }
    states = read["A"].shape[0]
    if states and _is_missing(blocks["A"].value):
        raise InputError("A: expected the state matrix, found none")
    if _is_missing(blocks["E"].value):
        read["E"] = DelayedMatrix.identity(states)
    return read


def real_array(name: str, value: Any) -> Matrix:
    """Return `value` as a finite real array, dense or sparse, or raise `InputError`."""
    try:
        array = sparse.csr_array(value) if sparse.issparse(value) else np.asarray(value)
    except (ValueError, TypeError):
        raise InputError(f"{name}: expected a matrix, found rows of unequal length") from None
    if array.dtype.kind not in "biufc":
        found = "text" if array.dtype.kind in "US" else f"a {type(value).__name__}"
        raise InputError(f"{name}: expected real numbers, found {found}")
    entries: Matrix = array.data if sparse.issparse(array) else array
    if not np.isfinite(entries).all():
        found = "NaN" if np.isnan(entries).any() else "Inf"
        raise InputError(f"{name}: expected finite numbers, found {found}")
    if array.dtype.kind == "c" and entries.imag.any():
        raise InputError(f"{name}: expected real numbers, found complex entries")
    return array.real.astype(float)


def real_number(name: str, value: Any) -> float:
    """Return `value` as one real number, which may be infinite, or raise `InputError`."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if not isinstance(value, Real) or value != value:
        raise InputError(f"{name}: expected a number, found {value!r}")
    return float(value)


def read_delays(name: str, value: Any) -> list[float]:
    """Return the delays in `value`, a scalar, a row or a column, or raise `InputError`."""
    delays = real_array(name, [] if value is None else value)
    if sparse.issparse(delays):
        delays = delays.toarray()
    if sum(length > 1 for length in delays.shape) > 1:
        raise InputError(f"{name}: expected a vector of delays, found {_size(delays.shape)}")
    if (delays < 0).any():
        raise InputError(f"{name}: expected delays of zero or more, found {delays.min():g}")
    return delays.ravel().tolist()


def _read_terms(name: str, value: Any, delays: Any) -> list[tuple[float, Matrix]]:
    lags = read_delays(f"h{name}", delays)
    if isinstance(value, DelayedMatrix):
        if lags:
            raise InputError(f"h{name}: expected no delays, since {name} carries its own")
        return list(value) or [(0.0, sparse.csr_array(value.shape))]
    terms = [real_array(name, term) for term in _split(value, len(lags))]
    if value is None and any(lags):
        raise InputError(
            f"h{name}: expected no delays, since {name} is missing, found {max(lags):g}"
        )
    if all(term.shape in ((0,), (0, 0)) for term in terms):
        return []
    if not lags and len(terms) == 1:
        lags = [0.0]
    if len(lags) != len(terms):
        raise InputError(
            f"h{name}: expected {len(terms)} delay(s), one for each matrix in {name}, "
            f"found {len(lags)}"
        )
    for term in terms:
        if term.ndim > 2:
            raise InputError(f"{name}: expected matrices, found a {_size(term.shape)} array")
    return list(zip(lags, terms, strict=True))


def _split(value: Any, count: int) -> list[Any]:
    """Return the terms, of which a single matrix is the only one."""
    if value is None:
        return []
    if isinstance(value, np.ndarray) and value.dtype == object:  # A MATLAB cell.
        return [[] if term is None else term for term in value.ravel()]
    return list(value) if holds_terms(value, count) else [value]


def holds_terms(value: Any, count: int) -> bool:
    """Tell a sequence of terms from a single matrix, given the number of delays."""
    if isinstance(value, np.ndarray):
        return value.ndim == 3 or (value.ndim == 1 and count > 1)
    if not isinstance(value, list | tuple):
        return False
    vectors = all(isinstance(term, np.ndarray) or np.isscalar(term) for term in value)
    return 2 in map(_depth, value) or (count > 1 and vectors)


def _is_missing(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.size == 0 or (value.dtype == object and all(map(_is_missing, value.flat)))
    return value is None or (isinstance(value, list | tuple) and all(map(_is_missing, value)))


def _depth(value: Any) -> int:
    if isinstance(value, list | tuple):
        return 1 + (_depth(value[0]) if value else 0)
    return getattr(value, "ndim", 0)


def _vagueness(term: Matrix) -> int:
    """Rank how little a term says of its shape, from `_MATRIX` to `_EMPTY`."""
    if term.shape in ((0,), (0, 0)):
        return _EMPTY
    if term.shape in ((), (1,), (1, 1)) and term.sum() == 0:
        return _ZERO
    return _VECTOR if term.ndim == 1 and term.size > 1 else _MATRIX


def _fitted(name: str, term: Matrix, block: Block, sizes: dict[str, tuple[int, str]]) -> Matrix:
    """Shape `term` to the sizes known so far and record those it settles. None means zero."""
    if _vagueness(term) == _EMPTY:
        return None
    if _vagueness(term) == _ZERO:
        for size in (block.rows, block.columns):
            sizes.setdefault(size, (1, name))
        return None
    if term.ndim < 2:
        rows, columns = (sizes.get(size, (None,))[0] for size in (block.rows, block.columns))
        is_row = rows == 1 or (columns == term.size and rows != term.size)
        term = term.reshape((1, -1) if is_row else (-1, 1))
    if block.rows == block.columns and term.shape[0] != term.shape[1]:
        raise InputError(f"{name}: expected a square matrix, found {_size(term.shape)}")
    for axis, size, length in zip(("row", "column"), block[2:], term.shape, strict=True):
        expected, source = sizes.setdefault(size, (length, name))
        if length != expected:
            raise InputError(
                f"{name}: expected {expected} {axis}(s), the number of {size} in {source}, "
                f"found a {_size(term.shape)} matrix"
            )
    return term


def _size(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))
