"""The limits of floating point, and those on size, which are checked before memory is taken."""

import numpy as np

from ...kernels.jit import Real
from ...model.errors import InputError

MAX_DENSE_STATES = 2100  # A plant of 2000 states, its controller and its signals.
MAX_INVERTED_STATES = 400  # For jobs that invert a dense matrix at each of thousands of steps.
MAX_BYTES = 4e9
MAX_EIGENPROBLEM = 2500
MAX_ROOTS = 10_000
MAX_PHASES = 100
MAX_MAGNITUDE = 1e30  # The kernels square products of four entries.

EPS = np.finfo(float).eps
TINY = 1e-300  # Stands in for a divisor of zero, and is lost in rounding beside any other.

_SWEEP_WORK = 2e11  # In the units of `_box_work`: under a minute.
_FEWEST_BOXES = 200  # The length of a short sweep.
_PHASE_WORK = 2e6  # The limit on phases^2 states^3, the cost of one stencil of eigenproblems.
_BATCH_WORK = 2e8  # A thousandth of a sweep's, since compiled code does not see Ctrl-C.
_MODE_WORK = 300  # For each mode of a condensed form, on each box.
_BOXES_A_MODE = 100  # A lightly damped pair takes about 20.


def check_dense_size(size: int, terms: int) -> None:
    """Refuse a dense system matrix with `size` rows and `terms` delays that is over the limits."""
    # Eight bytes an entry, for a few copies of each term and for the work arrays.
    needed = 8.0 * size**2 * (6 * terms + 20)
    if size > MAX_DENSE_STATES or needed > MAX_BYTES:
        raise InputError(
            f"the system is too large for dense methods: {size} states and signals with {terms} "
            f"distinct delays need about {needed / 1e9:.1f} GB, and the limits are "
            f"{MAX_DENSE_STATES} and {MAX_BYTES / 1e9:.0f} GB. Give A and E as sparse matrices, "
            "or reduce the model"
        )


def check_states(name: str, states: int, purpose: str) -> None:
    """Refuse a system with too many states for margins, a delay range or a simulation."""
    if states > MAX_INVERTED_STATES:
        raise InputError(
            f"{name}: expected at most {MAX_INVERTED_STATES} states {purpose}, found {states}; "
            "reduce the model first"
        )


def can_sweep(size: int, terms: int) -> bool:
    """Whether a short sweep with a dense factorisation at each frequency takes under minutes."""
    return _FEWEST_BOXES * _box_work(size, terms) <= _SWEEP_WORK


def check_sweep_size(size: int, terms: int) -> None:
    """Refuse a system for which even a short sweep of the frequencies would take minutes."""
    if not can_sweep(size, terms):
        work = _FEWEST_BOXES * _box_work(size, terms)
        most = int(size * (_SWEEP_WORK / work) ** (1 / 3))
        raise InputError(
            f"the system is too large for dense methods: {size} states and signals with {terms} "
            f"distinct delays would take about {1.5 * work / _SWEEP_WORK:.0f} minutes or more, and "
            f"the limit for that many delays is {most}. It is {MAX_DENSE_STATES} if the delayed "
            "terms have low rank, the signals are few and most modes are well conditioned. Give A "
            "and E as sparse matrices, or reduce the model"
        )


def check_phases(phases: int, states: int) -> None:
    """Refuse a high-frequency part whose maxima over the delays' phases would take minutes."""
    most = int(min(MAX_PHASES, max(1, (_PHASE_WORK / max(states, 1) ** 3) ** 0.5)))
    if phases > most:
        raise InputError(
            f"the neutral terms and the feedthrough have {phases} distinct delays, and the limit "
            f"with {states} neutral state(s) is {most}. Merge delays, or put a fast low-pass "
            "filter in their path"
        )


def check_magnitude(name: str, entries: Real) -> None:
    """Refuse a block whose size would make the kernels overflow or underflow."""
    largest = float(np.abs(entries).max(initial=0.0))
    if largest and not 1 / MAX_MAGNITUDE <= largest <= MAX_MAGNITUDE:
        raise InputError(
            f"{name}: expected a largest entry between {1 / MAX_MAGNITUDE:g} and "
            f"{MAX_MAGNITUDE:g}, found {largest:.3g} after balancing. Change the units"
        )


def box_budget(size: int, terms: int) -> int:
    """Return how many boxes one sweep may try: a second's worth if small, a minute's at most."""
    work = _box_work(size, terms)
    # Pairs of a number of boxes and the work that they may take; the most generous one holds.
    allowances = (400_000, 2e9), (5000, 4e10), (2 * _FEWEST_BOXES, _SWEEP_WORK)
    return int(max(min(boxes, total / work) for boxes, total in allowances))


def condensed_budget(modes: int, size: int, terms: int) -> int:
    """Return the same for a condensed form whose border has `size` rows or columns."""
    work = _box_work(size + 2, terms) + modes * (_MODE_WORK + 10 * size**2 + modes * size // 4)
    return int(max(_BOXES_A_MODE * modes, min(400_000, 2e9 / work)))


def batch_size(size: int, terms: int) -> int:
    """Return how many boxes to bound in one call, so that Ctrl-C is seen in good time."""
    return int(min(2048, max(1, _BATCH_WORK / _box_work(size, terms))))


def _box_work(size: int, terms: int) -> int:
    return (terms + 2) * max(size, 4) ** 3
