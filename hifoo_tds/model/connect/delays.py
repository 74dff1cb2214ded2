"""Delays at a system's inputs and outputs, and in loops round it."""

import numpy as np
from scipy import sparse

from ..delayed import DelayedMatrix
from ..errors import InputError
from ..system import System


def with_dead_times(system: System, inputs: list[float], outputs: list[float]) -> System:
    """Delay each input and each output by its own time."""
    before, after = _diagonal(inputs), _diagonal(outputs)
    B, C, D = system.B @ before, after @ system.C, after @ system.D @ before
    return System._of(system.E, system.A, B, C, D)


def with_internal_delays(system: System, delays: list[float]) -> System:
    """Feed the last outputs v back to the last inputs, delayed, with v as algebraic states."""
    count = len(delays)
    ny, nu = system.noutputs - count, system.ninputs - count
    if min(ny, nu) < 0:
        raise InputError(
            f"InternalDelay: expected an input and an output for each of {count} delays, "
            f"found {system.ninputs} and {system.noutputs}"
        )
    lag, join = _diagonal(delays), DelayedMatrix.block
    B, C, D = system.B, system.C, system.D
    A = join(
        [
            [system.A, B[:, nu:] @ lag],
            [C[ny:, :], D[ny:, nu:] @ lag - DelayedMatrix.identity(count)],
        ]
    )
    E = join([[system.E, None], [None, DelayedMatrix.zeros(count, count)]])
    B, C = join([[B[:, :nu]], [D[ny:, :nu]]]), join([[C[:ny, :], D[:ny, nu:] @ lag]])
    return System._of(E, A, B, C, D[:ny, :nu])


def _diagonal(delays: list[float]) -> DelayedMatrix:
    """Return ``diag(exp(-s delays))``."""
    pairs = ((h, sparse.diags_array(np.equal(delays, h) * 1.0).tocsr()) for h in set(delays))
    return DelayedMatrix.of(pairs, (len(delays), len(delays)))
