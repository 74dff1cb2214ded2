"""Any interconnection of systems by constant gains. Entries that no path leads to stay zero."""

from collections.abc import Sequence

import numpy as np

from ...kernels.jit import Index, Real
from ..connect.assemble import diagonal
from ..connect.loop import is_singular
from ..connect.paths import Mask, closure, pattern
from ..delayed import DelayedMatrix
from ..errors import InputError
from ..lifting import lifted
from ..sharing import in_loop, with_counts, without_loop
from ..system import System

_join, _constant = DelayedMatrix.block, DelayedMatrix.constant


class IllPosedError(InputError):
    """A loop without dynamics has the gain 1. It passes these `outputs` of the parts."""

    def __init__(self, outputs: Index) -> None:
        super().__init__(outputs)
        self.outputs = outputs

    def __str__(self) -> str:
        return (
            "the result is not well posed: it divides by something that vanishes at high "
            "frequency, or a loop without dynamics has the gain 1"
        )


@lifted
def wired(parts: Sequence[System], wiring: Real) -> System:
    """Return the system from r to y, where ``[y; v] = wiring [r; o]``.

    The parts' inputs are stacked in v, and their outputs in o. Every state is kept.
    """
    K = diagonal(parts)
    p, m = wiring.shape[0] - K.ninputs, wiring.shape[1] - K.noutputs
    inner = wiring[p:, m:]
    K = _with_states_for(K, _echoing(K, inner))
    direct = _constant(_solved(K.D.undelayed @ inner))
    # No path without dynamics passes two delays now, so the series ends after its second term.
    late = (K.D - _constant(K.D.undelayed)) @ _constant(inner)
    o = (direct + direct @ late @ direct) @ _join([[K.C, K.D @ _constant(wiring[p:, :m])]])
    given = np.hstack([np.zeros((len(wiring), n := K.nstates)), wiring[:, :m]])
    signals = _constant(given) + _constant(wiring[:, m:]) @ o
    rows = K.B @ signals[p:, :]
    whole = System._of(K.E, K.A + rows[:, :n], rows[:, n:], signals[:p, :n], signals[:p, n:])
    return with_counts(whole, list(parts), in_loop if _has_loop(parts, inner) else without_loop)


def _has_loop(parts: Sequence[System], inner: Real) -> bool:
    outputs, inputs = (
        np.repeat(np.eye(len(parts)), sizes, axis=1)
        for sizes in zip(*(part.shape for part in parts), strict=True)
    )
    links = inputs @ abs(inner) @ outputs.T > 0
    return bool((links & closure(links).T).any())


def _echoing(K: System, inner: Real) -> Mask:
    """Return the outputs that must stay as algebraic states.

    Those pass a delay and then reach another without being integrated. Eliminating them would add
    the delays together, and the strong norm needs each apart.
    """
    equations, unknowns = _algebraic(K.E)
    through = _late(K.D)
    sends = through.any(axis=1) | _late(K.C)[:, unknowns].any(axis=1)
    takes = through.any(axis=0) | _late(K.B)[equations].any(axis=0)
    paths = abs(inner) @ closure(pattern(K.D) @ abs(inner) > 0) > 0
    held = sends & paths[takes].any(axis=0)
    try:
        _solved(K.D.undelayed @ inner)
    except IllPosedError:
        if not equations.any():
            raise
        # Algebraic states add a feedthrough of their own, so only the analysis can judge.
        held |= pattern(K.D).any(axis=1) & paths.any(axis=0)
    return np.asarray(held)


def _late(matrix: DelayedMatrix) -> Mask:
    return np.asarray(matrix.stack()[np.array(matrix.delays) > 0].any(axis=0))


def _algebraic(E: DelayedMatrix) -> tuple[Mask, Mask]:
    """Return the equations and the states that may be algebraic."""
    size = E.shape[0]
    if DelayedMatrix.identity(size) == E:
        return np.zeros(size, bool), np.zeros(size, bool)
    rows, columns = (~E.undelayed.any(axis=axis) for axis in (1, 0))
    if rows.sum() == columns.sum() == size - np.linalg.matrix_rank(E.undelayed):
        return np.asarray(rows), np.asarray(columns)
    return np.ones(size, bool), np.ones(size, bool)


def _with_states_for(K: System, outputs: Mask) -> System:
    if not (count := int(outputs.sum())):
        return K
    held, others = np.eye(K.noutputs)[:, outputs], _constant(np.diag(~outputs * 1.0))
    return System._of(
        _join([[K.E, None], [None, DelayedMatrix.zeros(count, count)]]),
        _join([[K.A, None], [K.C[outputs, :], -DelayedMatrix.identity(count)]]),
        _join([[K.B], [K.D[outputs, :]]]),
        _join([[others @ K.C, _constant(held)]]),
        others @ K.D,
    )


def _solved(gains: Real) -> Real:
    """Return ``(I - gains)^-1``. Only loops are inverted, so no rounding error fills a zero."""
    paths, inverse = closure(gains != 0), np.eye(len(gains))
    together = paths & paths.T
    for members in np.unique(together[(together & (gains != 0)).any(axis=1)], axis=0):
        place = np.ix_(members, members)
        loop = np.eye(members.sum()) - gains[place]
        if is_singular(loop, np.eye(len(loop)) + abs(gains[place])):
            raise IllPosedError(np.flatnonzero(members))
        inverse[place] = np.linalg.inv(loop)
    onward = inverse @ np.where(together, 0.0, gains)
    for _ in range(len(gains).bit_length()):
        inverse, onward = inverse + onward @ inverse, onward @ onward
    return inverse
