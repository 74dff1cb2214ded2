"""SciPy's tuples ``(num, den)``, ``(zeros, poles, gain)`` and ``(A, B, C, D)``.

Where a gain is accepted too, a tuple of equally long rows could be either. Written with tuples
alone, it is the matrix. With lists or arrays for rows, the sizes of the other systems decide, and
a warning says which it was taken for.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..controller import Controller
from ..errors import InputError
from ..system import System
from .factored import factored
from .function import Transfer, tf

_FORMS = {2: "(num, den)", 3: "(zeros, poles, gain)", 4: "(A, B, C, D)", 5: "(A, B, C, D, dt)"}


def has_lti_form(value: Any) -> bool:
    """Whether `value` is a tuple with as many numbers or arrays as SciPy takes for a system."""
    is_tuple = isinstance(value, tuple) and not hasattr(value, "_fields")
    return is_tuple and len(value) in _FORMS and all(_shape(part) is not None for part in value)


def is_lti_tuple(value: Any) -> bool:
    """Whether `value` has that form, and is not plainly a row of numbers or a matrix."""
    if not has_lti_form(value):
        return False
    if _matrix_shape(value) is None:
        return True
    if all(isinstance(row, tuple) or not _shape(row) for row in value):
        return False
    try:
        system = tuple_system(value)
    except InputError:
        return False
    return not (isinstance(system, Transfer) and system.defect)


def tuple_system(parts: tuple[Any, ...]) -> System:
    """Return the system that `scipy.signal.lti` makes of `parts`."""
    # That is how `cont2discrete` returns a transfer function, and not how zeros are given.
    has_period = len(parts) == 3 and np.ndim(parts[0]) == 2 and np.ndim(parts[2]) == 0
    if has_period or len(parts) == 5:
        form = "(num, den, dt)" if has_period else _FORMS[5]
        raise InputError(
            f"expected a continuous-time system, found a tuple like the discrete-time {form}"
        )
    if [getattr(part, "shape", ()) for part in parts] == [(1,), (1,), (), ()] and parts[3] > 0:
        warnings.warn(
            "a tuple was read as the continuous-time (A, B, C, D), but it could be the "
            "discrete-time (zeros, poles, gain, dt). Write scipy.signal.lti or dlti",
            stacklevel=2,
        )
    try:
        if len(parts) == 4:
            return System(*parts)
        rows, below = _rows(parts[0]), _rows(parts[1])  # One for each output, and one for all.
        if len(below) != 1:
            raise InputError(f"expected a vector as its second part, found {len(below)} rows")
        if len(parts) == 2:
            return tf([[row] for row in rows[:, 0]], below.item())
        gains = np.reshape(parts[2], (-1, 1))
        if gains.shape != rows.shape or np.iscomplexobj(gains):
            raise InputError(f"gain: expected {len(rows)} real number(s), found {parts[2]!r}")
        return factored(rows, below.repeat(len(rows), axis=0), gains, 0.0)
    except InputError as error:
        raise InputError(f"the tuple {_FORMS[len(parts)]}: {error}") from None


def gain_or_system(value: Any, partners: Sequence[tuple[int, int]] = ()) -> Any:
    """Return `value` as a system if it is SciPy's tuple, and otherwise as it is.

    `partners` are the shapes of the systems to which it will be connected. If there are some, and
    the tuple would fit none of them as a matrix, it is a system.
    """
    if not is_lti_tuple(value):
        return value
    shape = _matrix_shape(value)
    if shape is None:
        return tuple_system(value)
    sizes = {size for partner in partners for size in partner if size > 1}
    is_system = bool(partners) and sizes.isdisjoint(shape)
    readings = [f"a {shape[0]} x {shape[1]} gain", f"SciPy's {_FORMS[len(value)]}"]
    warnings.warn(
        f"a tuple was read as {readings[is_system]}, but it could be {readings[not is_system]}. "
        f"Write {'tf' if len(value) == 2 else 'scipy.signal.lti'}(*...) for a system, and "
        "np.array(...) for a gain",
        stacklevel=2,
    )
    return tuple_system(value) if is_system else value


def with_tuples_read(values: Sequence[Any]) -> list[Any]:
    """Apply `gain_or_system` to each of some systems, gains and tuples that will be connected."""
    certain = [v if _could_be_matrix(v) else gain_or_system(v) for v in values]
    partners = []
    for value in certain:
        system = value.system if isinstance(value, Controller) else value
        if isinstance(system, System):
            partners.append(system.shape)
        elif not is_lti_tuple(value) and (shape := _matrix_shape(value)) and shape != (1, 1):
            partners.append(shape)
    return [gain_or_system(value, partners) for value in certain]


def _could_be_matrix(value: Any) -> bool:
    return not has_lti_form(value) or _matrix_shape(value) is not None


def _matrix_shape(value: Any) -> tuple[int, int] | None:
    shape = _shape(value)
    if not shape or len(shape) > 2 or 0 in shape:
        return None
    return shape[0] if len(shape) == 2 else 1, shape[-1]


def _shape(value: Any) -> tuple[int, ...] | None:
    """Return the shape of an array of numbers, and None for anything else."""
    try:
        array = value if sparse.issparse(value) else np.asarray(value)
    except (ValueError, TypeError):
        return None
    return array.shape if array.dtype.kind in "biufc" else None


def _rows(part: Any) -> NDArray[np.object_]:
    """Return a column with one vector for each row of `part`."""
    matrix = np.atleast_2d(part.toarray() if sparse.issparse(part) else part) * 1.0
    if matrix.ndim > 2:
        raise InputError(f"expected vectors or matrices, found the shape {matrix.shape}")
    return np.fromiter(matrix, object)[:, None]
