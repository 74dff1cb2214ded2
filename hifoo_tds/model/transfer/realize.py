"""State-space models of transfer matrices, in which entries share the poles they have in common.

A pole that several entries have must not be repeated for each: the copies would be hidden from
the inputs or the outputs, and no controller could move them. So each entry is split into partial
fractions, one for each cluster of shared poles. With its dead times in B, a row of such fractions
needs one set of states, and with them in C a column does. The fewest rows and columns that cover
the cluster's entries are realised, and what is still redundant is projected out.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..connect.assemble import summed, transposed, with_gains
from ..delayed import SAME_DELAY, DelayedMatrix
from ..system import System
from .quasi import Quasi
from .ratio import Ratio

_NEAR = 0.02  # Poles this close, relatively, stay together: partial fractions would cancel.
_NEGLIGIBLE = 1e-10  # A relatively smaller remainder or direction is taken for rounding.
_AGREEMENT = 1e-8  # How closely the smaller model must match the plain one to replace it.


class _Part(NamedTuple):
    """A summand of one entry."""

    row: int
    column: int
    ratio: Ratio


def realize(entries: Sequence[Sequence[Ratio]]) -> System:
    """Return a state-space model of a matrix of proper, causal ratios."""
    shape = (len(entries), len(entries[0]))
    parts = [_Part(i, j, entries[i][j]) for i, j in np.ndindex(shape)]
    plain = _joined(parts, shape)
    if len(parts) == 1:
        return plain
    groups = _groups([part for part in parts if part.ratio.num])
    rate = _rate([part.ratio.den for part in parts], 1 / max(plain.delays, default=1.0))
    shared = summed([_joined([], shape), *(_smallest(group, shape, rate) for group in groups)])
    # The rank decisions are trusted only if the result is still the same function.
    if shared.nstates < plain.nstates and _agree(shared, plain, parts, rate):
        return shared
    return plain


def _observer_form(ratio: Ratio, rate: float | None = None) -> System:
    """Realise one ratio, with the delays of its numerator in B and D."""
    n, lead = ratio.den.degree, ratio.den.terms[0][0]
    rate = rate or _rate([ratio.den], 1.0)
    powers = rate ** -np.arange(-1.0, n)  # Scales the states, so that A has entries of one size.

    def column(quasi: Quasi) -> DelayedMatrix:
        padded = ((h, np.pad(p, (n + 1 - p.size, 0)) * powers / lead) for h, p in quasi)
        return DelayedMatrix.of(((h, p[:, None]) for h, p in padded), (n + 1, 1))

    a, b = column(ratio.den), column(ratio.num)
    constant, zeros = DelayedMatrix.constant, DelayedMatrix.zeros
    if ratio.is_neutral and ratio.num.degree == n:  # The output is an algebraic state.
        first = constant(np.eye(1, n + 1))
        A = constant(rate * np.eye(n + 1, k=1)) - a @ first
        return System._of(constant(np.diag(np.arange(n + 1) > 0)), A, b, first, zeros(1, 1))
    first, D = constant(np.eye(1, n)), b[:1, :] * (1 / rate)
    E = DelayedMatrix.of([(h, term / rate) for h, term in a[:1, :] if h], (1, 1))
    A = constant(rate * np.eye(n, k=1)) - a[1:, :] @ first
    return System._of(constant(np.eye(n)) + first.T @ E @ first, A, (b - a @ D)[1:, :], first, D)


def _rate(dens: Sequence[Quasi], default: float) -> float:
    """Return a power of two near the geometric mean of the nonzero roots."""
    ends = [np.trim_zeros(den.terms[0], "b") for den in dens]
    count = sum(p.size - 1 for p in ends)
    total = sum(np.log2(abs(p[-1] / p[0])) for p in ends)
    return 2.0 ** round(total / count if count else np.log2(default))


def _placed(system: System, part: _Part, shape: tuple[int, int]) -> System:
    return with_gains(np.eye(shape[0])[:, [part.row]], system, np.eye(shape[1])[[part.column]])


def _joined(parts: Sequence[_Part], shape: tuple[int, int]) -> System:
    systems = [_placed(_observer_form(part.ratio), part, shape) for part in parts]
    return summed([System(D=np.zeros(shape)), *systems])


def _groups(parts: Sequence[_Part]) -> list[list[_Part]]:
    """Split the entries into summands, and group those that may have poles in common."""
    from scipy.sparse.csgraph import connected_components

    rational = [part for part in parts if len(part.ratio.den.terms) == 1]
    roots = [np.roots(part.ratio.den.terms[0]) for part in rational]
    owners = np.repeat(np.arange(len(roots)), [r.size for r in roots])
    poles = np.concatenate([np.zeros(0, complex), *roots])
    upper = poles.real + 1j * abs(poles.imag)
    labels = connected_components(abs(upper - upper[:, None]) <= _NEAR * abs(upper))[1]
    for label in set(labels):
        if len(set(owners[labels == label])) == 1:
            labels[labels == label] = -1

    groups: dict[object, list[_Part]] = {}
    for k, part in enumerate(rational):
        own, kinds = poles[owners == k], labels[owners == k]
        if (kinds < 0).all():
            groups["alone", k] = [part]
            continue
        (lead, *_), n = part.ratio.den.terms[0], own.size
        through = Quasi.of((h, p[0] / lead) for h, p in part.ratio.num if p.size > n)
        groups["through", k] = [part._replace(ratio=Ratio(through))]
        for kind in sorted(set(kinds)):
            fraction = _fraction(
                part.ratio.num * (1 / lead), own[kinds == kind], own[kinds != kind]
            )
            if fraction.num:
                key = kind if kind >= 0 else ("alone", k)
                groups.setdefault(key, []).append(part._replace(ratio=fraction))
    for part in parts:
        if len((den := part.ratio.den).terms) > 1:
            monic = tuple(f"{c / den.terms[0][0]:.12g}" for c in np.concatenate(den.terms))
            groups.setdefault((den.delays, monic), []).append(part)
    return list(groups.values())


def _fraction(num: Quasi, poles: NDArray[np.complex128], others: NDArray[np.complex128]) -> Ratio:
    """Return the partial fraction at `poles` of num over the monic polynomial with all roots."""
    den, n = np.poly(poles).real, poles.size
    A = np.eye(n, k=1) - np.outer(den[1:], np.eye(1, n))  # Multiplies by s, modulo den.
    rest = reduce(np.matmul, [A - pole * np.eye(n) for pole in others], np.eye(n)).real

    def remainder(p: NDArray[np.float64]) -> NDArray[np.float64]:
        value, size = np.zeros(n), np.zeros(n)
        for c in p:
            value, size = A @ value + c * np.eye(n)[-1], abs(A) @ size + abs(c) * np.eye(n)[-1]
        return np.where(abs(value) > _NEGLIGIBLE * size, value, 0.0)

    terms = ((h, np.linalg.solve(rest, remainder(p))) for h, p in num)
    return Ratio(Quasi.of(terms), Quasi.polynomial(den))


def _smallest(parts: Sequence[_Part], shape: tuple[int, int], rate: float) -> System:
    """Realise one group with as few states as its pattern and its dead times allow."""
    if len(parts) == 1:
        return _joined(parts, shape)
    rate = _rate([part.ratio.den for part in parts], rate)
    systems = [_observer_form(part.ratio, rate) for part in parts]

    # Take out the units of the inputs and outputs, so that rank decisions do not depend on them.
    incidence = np.array([np.r_[np.eye(shape[0])[i], np.eye(shape[1])[j]] for i, j, _ in parts])
    sizes = [abs(system.B.stack()).max(initial=0.0) or 1.0 for system in systems]
    units = 2.0 ** np.linalg.lstsq(incidence, np.log2(sizes))[0].round()
    left, right = units[: shape[0]], units[shape[0] :]
    systems = [
        with_gains(np.eye(1), system, np.eye(1) / (left[i] * right[j]))
        for system, (i, j, _) in zip(systems, parts, strict=True)
    ]

    def candidate(rows: set[int]) -> System:
        forms = [S if p.row in rows else transposed(S) for S, p in zip(systems, parts, strict=True)]
        return summed([_placed(S, p, shape) for S, p in zip(forms, parts, strict=True)])

    by_row = candidate(set(range(shape[0])))
    trials = [by_row, candidate(set()), candidate(_covering_rows(parts, shape))]
    rows = np.repeat([part.row for part in parts], [system.nstates for system in systems])
    trials.append(_delay_rows_in_C(by_row, rows))
    reduced = [_reachable(transposed(_reachable(transposed(trial)))) for trial in trials]
    return with_gains(np.diag(left), min(reduced, key=lambda S: S.nstates), np.diag(right))


def _covering_rows(parts: Sequence[_Part], shape: tuple[int, int]) -> set[int]:
    """Return the rows of a smallest set of rows and columns that covers the parts (König)."""
    from scipy.sparse import csgraph, csr_array

    pattern = np.zeros(shape, dtype=bool)
    pattern[[part.row for part in parts], [part.column for part in parts]] = True
    partner = csgraph.maximum_bipartite_matching(csr_array(pattern))  # The row of each column.
    free = ~np.isin(np.arange(shape[0]), partner)
    for _ in range(shape[0]):
        free[partner[pattern[free].any(axis=0)]] = True
    return set(np.flatnonzero(~free).tolist())


def _delay_rows_in_C(system: System, rows: NDArray[np.int64]) -> System:
    """Move the dead time common to each row to its output; `rows` names each state's row.

    Rows that differ only by a factor and a dead time then have proportional states.
    """
    B, C, known = [], [], [0.0]
    for row in set(rows):
        mask = DelayedMatrix.constant(np.diag(rows == row))
        own = mask @ system.B
        common = min(own.delays, default=0.0)
        C += [(common, term) for _, term in system.C @ mask]
        for h, term in own:
            known.append(h - common)
            same = 2 * SAME_DELAY * system.B.max_delay
            B.append((next(g for g in known if abs(g - known[-1]) <= same), term))
    of = DelayedMatrix.of
    return System._of(system.E, system.A, of(B, system.B.shape), of(C, system.C.shape), system.D)


def _reachable(system: System) -> System:
    """Restrict to the smallest subspace that holds B and is invariant under A and E."""
    maps = [term / np.linalg.norm(term, 2) for term in (*system.A.stack(), *system.E.stack())]
    basis = np.zeros((system.nstates, 0))
    new = np.hstack([basis, *system.B.stack()])
    new = new / (abs(new).max(initial=0.0) or 1.0)
    while new.size:
        for _ in range(2):
            new = new - basis @ (basis.T @ new)
        vectors, values, _ = np.linalg.svd(new, full_matrices=False)
        fresh = vectors[:, values > _NEGLIGIBLE]
        basis, new = np.hstack([basis, fresh]), np.hstack([M @ fresh for M in maps])
    if basis.shape[1] >= system.nstates:
        return system
    V, identity = DelayedMatrix.constant(basis), DelayedMatrix.identity
    E = identity(basis.shape[1]) + V.T @ (system.E - identity(system.nstates)) @ V
    return System._of(E, V.T @ system.A @ V, V.T @ system.B, system.C @ V, system.D)


def _agree(first: System, second: System, parts: Sequence[_Part], rate: float) -> bool:
    """Compare two models near the frequency of each pole, in the units of each row and column."""
    sizes = np.abs(np.concatenate([[rate], *(np.roots(part.ratio.den.terms[0]) for part in parts)]))
    # The odd factor, and the shift to the right, keep the points off the poles.
    s = np.unique(sizes[sizes > 0]) * 1.2345j
    s += np.minimum(abs(s), 1 / max(second.delays, default=1e-300)) / 2
    expected = second(s)
    size = abs(expected).max(axis=0)
    size = np.where(size > 0, size, np.sqrt(np.outer(size.max(axis=1), size.max(axis=0))))
    return bool((abs(first(s) - expected) <= _AGREEMENT * np.where(size > 0, size, np.inf)).all())
