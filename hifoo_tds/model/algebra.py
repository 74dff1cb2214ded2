"""The algebra of systems: operands are checked, and transfer functions stay such where they can."""

from collections.abc import Sequence
from functools import reduce
from numbers import Integral
from typing import Any

import numpy as np

from .blocks import real_array
from .connect import assemble
from .controller import Controller
from .delayed import dense
from .errors import InputError
from .lifting import lifted
from .sharing import counts_delays, in_loop, in_quotient, with_counts, without_loop
from .system import System
from .transfer.function import Transfer
from .transfer.quasi import Quasi
from .transfer.ratio import Ratio, expand
from .transfer.tuples import with_tuples_read
from .transform import selected

_SISO = (1, 1)


def operands(*values: Any) -> list[System]:
    """Return the two sides of an operator as systems. One may be a tuple, as SciPy's are."""
    has_tuple = any(isinstance(value, tuple) for value in values)
    return [operand(value) for value in (with_tuples_read(values) if has_tuple else values)]


def operand(value: Any, name: str = "operand") -> System:
    """Return a system, a controller, a number or a matrix as a system."""
    if isinstance(value, System):
        return value
    if isinstance(value, Controller):
        return value.system
    if hasattr(value, "controller") or hasattr(value, "dt"):
        raise InputError(
            f"{name}: expected a system, a controller or numbers, found a {type(value).__name__}; "
            "series, parallel and feedback also take design results and other libraries' models"
        )
    return matrix_operand(name, value)


@lifted
def matrix_operand(name: str, value: Any) -> System:
    """Return a number or a matrix as a system."""
    gain = np.atleast_2d(dense(real_array(name, value)))
    if gain.ndim > 2 or not gain.size:
        raise InputError(f"{name}: expected a system or a matrix, found shape {gain.shape}")
    return Transfer([Ratio(Quasi.polynomial(entry)) for entry in row] for row in gain)


@lifted
@counts_delays(without_loop)
def add(first: System, second: System) -> System:
    """Return the sum. As in MATLAB and python-control, a scalar is added to every entry."""
    if first.shape == _SISO != second.shape:
        first, second = second, first
    if second.shape == _SISO != first.shape:
        p, m = first.shape
        second = multiply(multiply(operand(np.ones((p, 1))), second), operand(np.ones((1, m))))
    _expect(second, first.shape, "to add to the first")
    if pair := _as_transfers(first, second):
        rows = zip(pair[0].entries, pair[1].entries, strict=True)
        return Transfer(map(Ratio.__add__, *row) for row in rows)
    return assemble.summed([first, second])


def subtract(first: System, second: System) -> System:
    """Return the difference."""
    return add(first, -second)


@lifted
@counts_delays(without_loop)
def multiply(left: System, right: System) -> System:
    """Return the product, in which `right` acts first. A scalar multiplies every entry."""
    pair = _as_transfers(left, right)
    if pair and _SISO in (left.shape, right.shape):
        scalar, matrix = pair if left.shape == _SISO else pair[::-1]
        # A matrix's realisation drops cancelled poles, which a series connection must keep.
        if matrix.shape == _SISO or any(S.defect or _is_static(S) for S in pair):
            return Transfer([scalar.entries[0][0] * g for g in row] for row in matrix.entries)
    if _SISO in (left.shape, right.shape) and left.shape != right.shape:
        scalar_, matrix_ = (left, right) if left.shape == _SISO else (right, left)
        copies = repeated(scalar_, min(matrix_.shape))
        left, right = (copies, matrix_) if copies.ninputs == matrix_.noutputs else (matrix_, copies)
    _expect(right, (left.ninputs, right.ninputs), f"to drive one with {left.ninputs} input(s)")
    return assemble.product(left, right)


@lifted
@counts_delays(in_quotient)
def divide(left: System, right: System) -> System:
    """Return ``left`` times the inverse of ``right``."""
    if left.shape == right.shape == _SISO:
        above, below = _as_transfer(left), _as_transfer(right)
        if above and below:
            return Transfer([[above.entries[0][0] / below.entries[0][0]]])
    # A formula, open or not, has a reciprocal even if it is improper.
    if right.shape == _SISO and (isinstance(right, Transfer) or hasattr(right, "fraction")):
        return multiply(left, divide(operand(1), right))
    return multiply(left, assemble.inverse(right))


@counts_delays(without_loop)
def power(system: System, exponent: int) -> System:
    """Return an integer power of a square system."""
    if not isinstance(exponent, Integral):
        raise InputError(f"exponent: expected an integer, found {exponent!r}")
    _expect(system, (system.ninputs, system.ninputs), "to raise to a power")
    identity = operand(np.eye(system.ninputs))
    factor = system if exponent >= 0 else divide(identity, system)
    return reduce(multiply, [factor] * abs(exponent), identity)


@lifted
@counts_delays(in_loop)
def feedback(forward: System, backward: System, sign: float) -> System:
    """Return the loop ``y = forward (r + sign backward y)``, from r to y."""
    if sign not in (1, -1):
        raise InputError(f"sign: expected -1 or 1, found {sign!r}")
    if forward.shape == _SISO and backward.ninputs == backward.noutputs:
        forward = repeated(forward, backward.ninputs)
    if backward.shape == _SISO and forward.ninputs == forward.noutputs:
        backward = repeated(backward, forward.ninputs)
    _expect(backward, (forward.ninputs, forward.noutputs), "in the return path")
    backward = multiply(operand(sign), backward)
    pair = _as_transfers(forward, backward)
    if pair and forward.shape == _SISO and any(S.defect for S in pair):
        G, K = pair[0].entries[0][0], pair[1].entries[0][0]
        return Transfer([[Ratio.of(G.num * K.den, G.den * K.den + -(G.num * K.num))]])
    return assemble.closed(forward, backward)


@counts_delays(without_loop)
def block(rows: Sequence[Sequence[System]]) -> System:
    """Join a grid of systems. A scalar zero takes the size of its place."""
    if not rows or not all(len(row) == len(rows[0]) > 0 for row in rows):
        raise InputError("rows: expected rows with equally many systems, found uneven or no rows")
    heights = [max(S.noutputs for S in row) for row in rows]
    widths = [max(S.ninputs for S in column) for column in zip(*rows, strict=True)]
    grid = [list(row) for row in rows]
    for i, j in np.ndindex(len(heights), len(widths)):
        S = grid[i][j]
        if isinstance(S, Transfer) and S.shape == _SISO and not S.entries[0][0].num:
            grid[i][j] = operand(np.zeros((heights[i], widths[j])))
        _expect(grid[i][j], (heights[i], widths[j]), f"at [{i}][{j}]")
    systems = [S for row in grid for S in row]
    if all(isinstance(S, Transfer) for S in systems):
        return Transfer(
            [g for S in row if isinstance(S, Transfer) for g in S.entries[k]]
            for row, height in zip(grid, heights, strict=True)
            for k in range(height)
        )
    outputs = np.split(np.eye(sum(heights)), np.cumsum(heights)[:-1], axis=1)
    inputs = np.split(np.eye(sum(widths)), np.cumsum(widths)[:-1])
    left = np.hstack([part for part in outputs for _ in widths])
    return assemble.with_gains(left, assemble.diagonal(systems), np.vstack(inputs * len(heights)))


def append(systems: Sequence[System]) -> System:
    """Return the block-diagonal system."""
    return block(
        [
            [
                S if i == j else operand(np.zeros((S.noutputs, other.ninputs)))
                for j, other in enumerate(systems)
            ]
            for i, S in enumerate(systems)
        ]
    )


def repeated(system: System, count: int) -> System:
    """Return `count` copies of a system, side by side."""
    return system if count == 1 else append([system] * count)


def select(system: System, index: Any) -> System:
    """Return the part ``system[outputs, inputs]``."""
    if not isinstance(index, tuple) or len(index) != 2:
        raise IndexError(f"expected [outputs, inputs], found [{index!r}]")
    rows, columns = (np.arange(n)[k].ravel() for n, k in zip(system.shape, index, strict=True))
    if not rows.size or not columns.size:
        raise IndexError("expected at least one output and one input, found an empty selection")
    if system.shape == _SISO and rows.size == columns.size == 1:
        return system
    if isinstance(system, Transfer):
        return Transfer([system.entries[i][j] for j in columns] for i in rows)
    return with_counts(selected(system, rows, columns), [system], without_loop)


def _expect(system: System, shape: tuple[int, int], purpose: str) -> None:
    if system.shape != shape:
        raise InputError(
            f"expected a system with {shape[0]} output(s) and {shape[1]} input(s) {purpose}, "
            f"found {system.noutputs} and {system.ninputs}"
        )


def _is_static(system: Transfer) -> bool:
    """Whether the system consists of gains and dead times."""
    entries = [g for row in system.entries for g in row]
    return all(g.num.degree <= 0 == g.den.degree and len(g.den.terms) == 1 for g in entries)


def _as_transfer(system: System) -> Transfer | None:
    if isinstance(system, Transfer):
        return system
    ratio = expand(system) if system.shape == _SISO and not system.is_open else None
    return Transfer([[ratio]]) if ratio else None


def _as_transfers(first: System, second: System) -> tuple[Transfer, Transfer] | None:
    """Return both as transfer functions if they are better combined as such than as matrices."""
    if any(isinstance(S, Transfer) and S.defect for S in (first, second)):
        left, right = _as_transfer(first), _as_transfer(second)
        return (left, right) if left and right else None
    if not (isinstance(first, Transfer) and isinstance(second, Transfer)):
        return None
    # Multiplying out a neutral denominator would add delays that strong stability needs apart.
    both = [[g for row in S.entries for g in row] for S in (first, second)]
    delayed = all(any(any(g.num.delays + g.den.delays) for g in side) for side in both)
    return None if delayed and any(g.is_neutral for g in both[0] + both[1]) else (first, second)
