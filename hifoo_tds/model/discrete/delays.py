"""Delays of whole samples, as chains of states."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...kernels.jit import Real
from ..connect.assemble import product, transposed
from ..delayed import DelayedMatrix, dense
from ..errors import InputError
from ..reduction.minimal import explicit
from ..system import System
from .system import DiscreteSystem, state_space

_WHOLE = 1e-9  # A delay this close to a whole number was computed, as L / Ts is.


def difference_equation(system: System, most_states: int) -> System:
    """Return a model without delays and without E, for one in z whose delays count samples."""
    for delay in system.delays:
        if abs(delay - round(delay)) > _WHOLE * delay:
            raise InputError(
                "expected the delays of a discrete-time model as whole numbers of samples, found "
                f"{delay:.10g}. If they are times, divide them by the sample time"
            )
    _check_size(system.nstates + round(max(system.delays, default=0)), most_states)
    S, n = system, system.nstates
    # E_h x[k+1-h] is a term in x, with one sample less of delay.
    memory = DelayedMatrix.of(((h - 1, term) for h, term in S.E if h), S.E.shape)
    whole = DelayedMatrix.block([[S.A - memory, S.B], [S.C, S.D]])
    entries = [(round(h), dense(term)) for h, term in whole]

    # A dead time that is common to an input or an output needs one chain, however it acts.
    before = _shortest(entries, whole.shape, n)
    entries = _advanced(entries, before)
    after = _shortest(_flipped(entries), whole.shape[::-1], n)
    entries = _flipped(_advanced(_flipped(entries), after))
    by_column = _longest(entries, whole.shape).sum()
    by_row = _longest(_flipped(entries), whole.shape[::-1]).sum()
    _check_size(n + before.sum() + after.sum() + min(by_column, by_row), most_states)

    E = S.E.undelayed
    if by_column <= by_row:
        core = _with_chains(E, entries, whole.shape)
    else:
        core = transposed(_with_chains(E.T, _flipped(entries), whole.shape[::-1]))
    return product(_dead_times(after[n:]), product(_solved(core), _dead_times(before[n:])))


def without_dead_times(system: DiscreteSystem) -> DiscreteSystem:
    """Remove the states that only delay an input or an output. No norm depends on them."""
    for _ in range(2):
        S, n = system, system.nstates
        whole, kept = np.block([[S.A, S.B], [S.C, S.D]]), np.ones(n, bool)
        for j in range(n, n + S.ninputs):
            # While the input only fills one state that holds nothing else, it takes its place.
            while (rows := np.flatnonzero(whole[:, j])).size == 1 and (i := rows[0]) < n:
                if np.count_nonzero(whole[i]) > 1:
                    break
                whole[:, j], whole[:, i], kept[i] = whole[i, j] * whole[:, i], 0.0, False
        x = np.flatnonzero(kept)
        rest = state_space(whole[np.ix_(x, x)], whole[x, n:], whole[n:, x], whole[n:, n:])
        system = replace(system, in_z=transposed(rest))
    return system


_Terms = list[tuple[int, Real]]  # Each delay, in samples, with its matrix.
_Counts = NDArray[np.int64]


def _check_size(states: int, most: int) -> None:
    if states > most:
        raise InputError(
            f"expected a discrete-time model of at most {most} states, counting one for each "
            f"sample of a delay, found {states} or more. Sample it more slowly, or use the "
            "continuous-time model, whose delays cost no states"
        )


def _flipped(terms: _Terms) -> _Terms:
    return [(h, term.T) for h, term in terms]


def _longest(terms: _Terms, shape: tuple[int, int]) -> _Counts:
    """Return each column's longest delay."""
    delays = np.zeros(shape[1], int)
    for h, term in terms:
        delays = np.maximum(delays, h * term.any(axis=0))
    return delays


def _shortest(terms: _Terms, shape: tuple[int, int], states: int) -> _Counts:
    """Return each column's shortest delay, and 0 for those of the states."""
    delays = _longest(terms, shape)
    for h, term in terms:
        delays = np.where(term.any(axis=0), np.minimum(delays, h), delays)
    delays[:states] = 0
    return delays


def _advanced(terms: _Terms, samples: _Counts) -> _Terms:
    """Take so many samples off the delays of each column."""
    parts = [(h - k, term * (samples == k)) for h, term in terms for k in set(samples.tolist())]
    return [(h, term) for h, term in parts if term.any()]


def _with_chains(E: Real, terms: _Terms, shape: tuple[int, int]) -> System:
    """Realise ``[A B; C D]`` with a chain of states for the past of each delayed column."""
    lengths, n = _longest(terms, shape), len(E)
    ends, count = np.cumsum(lengths), lengths.sum()
    # The chains come first, then the model's own rows and columns.
    whole = np.zeros((count + shape[0], count + shape[1]))
    places = [
        np.r_[count + j, end - length : end]
        for j, (length, end) in enumerate(zip(lengths, ends, strict=True))
    ]
    for j, ages in enumerate(places):
        whole[ages[1:], ages[:-1]] = 1.0
        for h, term in terms:
            if h < len(ages):
                whole[count:, ages[h]] += term[:, j]
    size = count + n
    mass = np.eye(size)
    mass[count:, count:] = E
    blocks = whole[:size, :size], whole[:size, size:], whole[size:, :size], whole[size:, size:]
    return System._of(*map(DelayedMatrix.constant, (mass, *blocks)))


def _dead_times(samples: _Counts) -> System:
    terms = [(h, np.diag(samples == h) * 1.0) for h in set(samples.tolist())]
    return _with_chains(np.zeros((0, 0)), terms, (len(samples), len(samples)))


def _solved(system: System) -> System:
    """Solve the equations for the next state."""
    if DelayedMatrix.identity(system.nstates) == system.E:
        return system
    try:
        return explicit(system)
    except InputError:
        raise InputError(
            "expected a causal discrete-time model, found one whose E is singular in such a way "
            "that its outputs need future inputs, or are not determined at all"
        ) from None
