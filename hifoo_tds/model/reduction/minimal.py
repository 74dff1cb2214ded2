"""Remove the modes that the inputs cannot reach or the outputs cannot see, with delays exact.

Rank decisions only propose what to remove. A proposal is accepted if every entry of the transfer
function stays the same, at the frequency of each removed mode and over the range of all others.
So a slow mode is judged at its own slow frequency, whatever fast ones lie beside it.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, eig

from ...kernels.jit import Complex, Real
from ..connect.assemble import diagonal, transposed
from ..delayed import DelayedMatrix
from ..system import System
from .elimination import ROUNDING, product, regular_inverse, row_echelon, snapped
from .index import lowered_index
from .pencil import Pencil, delayed_part
from .scaling import balance
from .subspaces import Subspace, krylov_subspace, modal_subspaces

TOL = 1e-10
_NOISE = 1e-14  # The relative error in each entry that a comparison of responses allows for.
_OFF_POLE = 0.7316  # An irregular factor, which keeps the test frequencies off the poles.
_UNDAMPED = 1e-8  # An undamped mode is tested this near its frequency, relatively.
_STILL = 1e-20  # And one at zero at this share of the fastest rate.
_CLEAR = 1e-4  # Modes this far apart, and this strongly coupled to the signals, are not hidden.


class Minimal(NamedTuple):
    """A system without its hidden modes, and those modes as a system without inputs or outputs."""

    system: System
    hidden: System

    @property
    def modes(self) -> Complex | None:
        """The removed modes, or None if they have delays and may be infinitely many."""
        return None if self.hidden.delays else _rough_poles(self.hidden)


def minimal(system: System, tol: float = TOL) -> Minimal:
    """Remove what changes no entry of the transfer function by more than `tol`, relatively.

    The system comes back as it is if no state can go.
    """
    reduced = original = _balanced(explicit(system))
    parts, before = [System(D=np.zeros((0, 0)))], np.inf
    while 0 < reduced.nstates < before:
        before = reduced.nstates
        for _ in range(2):  # What the transpose cannot reach, the system cannot see.
            reduced, hidden = _reached(reduced, original, tol)
            parts += hidden
            # Copies of a mode that differ only in their dead times are hidden too.
            if (retimed := _retimed(reduced)) is not None:
                smaller, hidden = _reached(retimed, original, tol)
                reduced, parts = smaller if hidden else reduced, parts + hidden
            reduced, original = transposed(reduced), transposed(original)
    return Minimal(reduced if reduced.nstates < system.nstates else system, diagonal(parts))


def is_clearly_minimal(system: System) -> bool:
    """Whether one eigenproblem shows that `minimal` would find nothing, which takes far longer.

    A hidden mode is hidden for any values of the delays' factors, so those at one real s will do.
    """
    if DelayedMatrix.identity(system.nstates) != system.E:
        return False
    s = _OFF_POLE / max(system.delays, default=1.0)
    A, B, C = (block(s).real for block in (system.A, system.B, system.C))
    poles, left, right = eig(A, left=True, check_finite=False)
    gaps = abs(poles[:, None] - poles)[~np.eye(len(A), dtype=bool)]
    shares = (
        (gaps, abs(A).max()),
        (abs(np.einsum("ij,ij->j", left.conj(), right)), 1.0),
        (abs(left.conj().T @ B).max(axis=1, initial=0.0), abs(B).max(initial=0.0)),
        (abs(C @ right).max(axis=0, initial=0.0), abs(C).max(initial=0.0)),
    )
    return all((part > _CLEAR * whole).all() for part, whole in shares)


def _reached(system: System, original: System, tol: float) -> tuple[System, list[System]]:
    """Return the part that the inputs reach, and the parts that were split off."""
    parts: list[System] = []
    while system.nstates:
        splits = (subspace.split(system) for subspace in _proposals(system, tol))
        accepted = next((pair for pair in splits if _agree(original, *pair, tol)), None)
        if accepted is None:
            break
        system, parts = accepted[0], [*parts, accepted[1]]
    return system, parts


def _proposals(system: System, tol: float) -> Iterator[Subspace]:
    for level in (max(tol, TOL), ROUNDING):
        if len((subspace := krylov_subspace(system, level)).kept) == system.nstates:
            break
        yield subspace
    if np.array_equal(system.E.undelayed, np.eye(system.nstates)):
        yield from modal_subspaces(system, tol)


def _agree(original: System, reduced: System, hidden: System, tol: float) -> bool:
    """Whether two systems have the same response, to within `tol` and their rounding errors."""
    wanted, proposed = _response(original), _response(reduced)
    for w in _test_frequencies(original, hidden):
        try:
            (expected, noise), (found, more) = wanted(w), proposed(w)
        except np.linalg.LinAlgError:
            continue
        size = abs(expected)
        # An entry that is zero takes its unit from the others in its row and its column.
        unit = np.sqrt(np.outer(size.max(axis=1, initial=0.0), size.max(axis=0, initial=0.0)))
        allowed = tol * np.where(size > noise, size, unit) + noise + np.fmin(more, noise)
        if (abs(found - expected) > allowed).any():
            return False
    return True


def _test_frequencies(original: System, hidden: System) -> Iterator[float]:
    """Yield one frequency on the flank of each hidden mode, then two a decade among the poles."""
    modes = _rough_poles(hidden)
    fastest = abs(original.A.stack()).max(initial=0.0) or 1.0
    offsets = np.maximum(abs(modes.real), _UNDAMPED * abs(modes) + _STILL * fastest)
    yield from np.unique(abs(modes.imag) + _OFF_POLE * offsets)
    rates = np.concatenate([abs(_rough_poles(original)), 1 / np.array(original.delays), [fastest]])
    decades = np.log10(rates[rates > _STILL * fastest])
    yield from _OFF_POLE * 10 ** np.arange(decades.min() - 1, decades.max() + 1.5, 0.5)


def _response(system: System) -> Callable[[float], tuple[Complex, Real]]:
    """Return the function from w to T(jw), and to how far rounding could move each entry."""
    S, n = system, system.nstates
    whole = DelayedMatrix.block([[S.A, S.B], [S.C, S.D]])
    terms, delays = np.moveaxis(whole.stack(), 0, -1), np.array(whole.delays)
    E, A, B, C, D = (abs(M.stack()).sum(axis=0) for M in (S.E, S.A, S.B, S.C, S.D))

    def at(w: float) -> tuple[Complex, Real]:
        G = terms @ np.exp(-1j * w * delays)
        inverse = np.linalg.inv(1j * w * S.E(1j * w) - G[:n, :n])
        driven, seen = inverse @ G[:n, n:], G[n:, :n] @ inverse
        size = abs(seen) @ ((w * E + A) @ abs(driven) + B) + C @ abs(driven) + D
        return G[n:, :n] @ driven + G[n:, n:], _NOISE * size

    return at


def _rough_poles(system: System) -> Complex:
    """Return the poles that the differential states would have if all delays were zero."""
    differential = np.flatnonzero(system.E.undelayed.any(axis=0))
    A = system.A[differential, differential].stack().sum(axis=0)
    return np.asarray(np.linalg.eigvals(A), complex)


def explicit(system: System) -> System:
    """Solve the equations for the present derivatives, and for the algebraic states if possible."""
    S, n = system, system.nstates
    if (inverse := regular_inverse(S.E.undelayed)) is not None:
        memory = product(inverse, delayed_part(S.E))
        E = DelayedMatrix.identity(n) + memory
        return System._of(E, product(inverse, S.A), product(inverse, S.B), S.C, S.D)
    pencil = Pencil.of(lowered_index(S))
    G, n, nd = pencil
    L, pivots = row_echelon(G.undelayed[nd:n, nd:n], tol=_NOISE)
    G = product(block_diag(np.eye(nd), -L[np.argsort(pivots)], np.eye(S.noutputs)), G)
    # With delays on both sides they must stay, since the strong norm needs each delay apart.
    if G[nd:n, :].max_delay and G[:, nd:n].max_delay:
        return Pencil(G, n, nd).system
    rows, columns = np.r_[:nd, n : G.shape[0]], np.r_[:nd, n : G.shape[1]]
    join = DelayedMatrix.block
    reading = join([[DelayedMatrix.identity(len(rows)), G[rows, nd:n]]])
    return Pencil(product(reading, join([[G[rows, columns]], [G[nd:n, columns]]])), nd, nd).system


def _balanced(system: System) -> System:
    S, n = system, system.nstates
    size = abs(DelayedMatrix.block([[S.A, S.B], [S.C, S.D]]).stack()).sum(axis=0)
    scale = balance(size, n, int(S.E.undelayed.trace()), max(S.delays, default=0.0))
    left, right = (DelayedMatrix.constant(np.diag(d)) for d in (1 / scale, scale))
    return System._of(left @ S.E @ right, left @ S.A @ right, left @ S.B, S.C @ right, S.D)


def _retimed(system: System) -> System | None:
    """Advance each state by the time that the inputs take to reach it, which moves delays to C."""
    S, n = system, system.nstates
    if not S.delays or DelayedMatrix.identity(n) != S.E:
        return None

    def shortest(M: DelayedMatrix) -> Real:
        delays = np.where(M.stack() != 0, np.reshape(M.delays, (-1, 1, 1)), np.inf)
        return delays.min(axis=0, initial=np.inf)

    arrival, links = shortest(S.B).min(axis=1, initial=np.inf), shortest(S.A)
    for _ in range(n):
        arrival = np.minimum(arrival, (links + arrival).min(axis=1))
    if not 0 < arrival.max(initial=0.0) < np.inf:
        return None

    def moved(M: DelayedMatrix, change: Real) -> DelayedMatrix:
        pairs = (
            (h + shift, term * (change == shift))
            for h, term in zip(M.delays, M.stack(), strict=True)
            for shift in np.unique(np.broadcast_to(change, M.shape)[term != 0])
        )
        return snapped(pairs, M.shape, [*S.delays, arrival.max()])

    A, B = moved(S.A, arrival - arrival[:, None]), moved(S.B, -arrival[:, None])
    return System._of(S.E, A, B, moved(S.C, arrival), S.D)
