"""Interconnections in state space. The sizes are known to fit, and every state is kept."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..delayed import DelayedMatrix
from ..errors import InputError
from ..lifting import lifted
from ..plant import Plant
from ..system import System
from .loop import close_loop

_join, _constant = DelayedMatrix.block, DelayedMatrix.constant
_zeros, _identity = DelayedMatrix.zeros, DelayedMatrix.identity


@lifted
def diagonal(systems: Sequence[System]) -> System:
    """Return the systems side by side, each with its own inputs and outputs."""

    def joined(name: str) -> DelayedMatrix:
        count = range(len(systems))
        return _join(
            [[getattr(systems[i], name) if i == j else None for j in count] for i in count]
        )

    return System._of(*map(joined, "EABCD"))


@lifted
def with_gains(left: NDArray[np.float64], system: System, right: NDArray[np.float64]) -> System:
    """Return ``left @ system @ right``."""
    L, R = _constant(left), _constant(right)
    return System._of(system.E, system.A, system.B @ R, L @ system.C, L @ system.D @ R)


def summed(systems: Sequence[System]) -> System:
    """Return the sum of systems of one shape."""
    (p, m), count = systems[0].shape, len(systems)
    return with_gains(np.tile(np.eye(p), count), diagonal(systems), np.tile(np.eye(m), (count, 1)))


def transposed(system: System) -> System:
    """Return the system whose transfer matrix is the transpose."""
    return System._of(system.E.T, system.A.T, system.C.T, system.B.T, system.D.T)


@lifted
def product(second: System, first: System) -> System:
    """Return the system in which the output of `first` drives `second`."""
    F, S, size = first, second, first.noutputs
    if _may_echo(F) and _may_echo(S):
        # The signal between them stays a state, since the strong norm needs each delay apart.
        F = System._of(
            _join([[F.E, None], [None, _zeros(size, size)]]),
            _join([[F.A, None], [F.C, -_identity(size)]]),
            _join([[F.B], [F.D]]),
            _join([[_zeros(size, F.nstates), _identity(size)]]),
            _zeros(*F.D.shape),
        )
    return System._of(
        _join([[F.E, None], [None, S.E]]),
        _join([[F.A, None], [S.B @ F.C, S.A]]),
        _join([[F.B], [S.B @ F.D]]),
        _join([[S.D @ F.C, S.C]]),
        S.D @ F.D,
    )


def closed(forward: System, backward: System) -> System:
    """Return the loop in which `backward`'s output is added to `forward`'s input."""
    p, m = forward.shape
    doubled = with_gains(np.tile(np.eye(p), (2, 1)), forward, np.tile(np.eye(m), 2))
    return close_loop(Plant.from_system(doubled, p, m), backward)


@lifted
def inverse(system: System) -> System:
    """Return the inverse of a square system whose feedthrough is invertible without its delays."""
    S, size = system, system.ninputs
    if S.noutputs != size:
        raise InputError(f"expected a square system to divide by, found {S.noutputs} x {size}")
    plain = _identity(S.nstates) == S.E
    if plain and np.linalg.matrix_rank(S.D.undelayed) < size:
        raise InputError(
            "expected a system with an invertible undelayed D to divide by, found a singular D, "
            "so the inverse is improper or predicts its input; for a loop, use feedback"
        )
    if plain and not S.D.max_delay:
        D = _constant(np.linalg.inv(S.D.undelayed))
        return System._of(S.E, S.A - S.B @ D @ S.C, S.B @ D, -D @ S.C, D)
    select = _join([[_zeros(size, S.nstates), _identity(size)]])
    E, A = _join([[S.E, None], [None, _zeros(size, size)]]), _join([[S.A, S.B], [S.C, S.D]])
    return System._of(E, A, -select.T, select, _zeros(size, size))


def _may_echo(system: System) -> bool:
    """Whether a signal might pass through a delay without being integrated."""
    if _identity(system.nstates) == system.E:
        return system.D.max_delay > 0
    return bool(system.delays)
