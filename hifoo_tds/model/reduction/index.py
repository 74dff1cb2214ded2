"""Lower a system's index to 1, where an equivalent system of that index exists.

Above index 1, some combination of the algebraic equations holds no algebraic state. It is a
constraint ``0 = g x + H w`` on the differential states, and fixes one of them. That state becomes
algebraic, and its differential equation gives way to the constraint's derivative, as in Mattsson
and Söderlind's method of dummy derivatives. If the state's coefficient in g has no delay, the
characteristic determinant changes only by a constant factor, so no root comes or goes.

The derivative of w enters as a further input. In the end it is absorbed into the states, and what
is left of it in the output shows that the system is improper.
"""

import numpy as np
from scipy.linalg import block_diag

from ...kernels.jit import Real
from ..connect.assemble import transposed
from ..delayed import DelayedMatrix
from ..errors import InputError
from ..system import System
from .elimination import cleaned, product, row_echelon, snapped
from .pencil import Pencil, delayed_part

_TOL = 1e-11  # Of cancellation. It is looser than for one product, since the steps' errors add up.
_MOST_DELAYS = 200  # Substituting round a loop of delays would make new ones without end.

_join, _constant, _zeros = DelayedMatrix.block, DelayedMatrix.constant, DelayedMatrix.zeros


def lowered_index(system: System) -> System:
    """Return a system of index at most 1 with the same roots and the same transfer function.

    Its E is ``diag(I, 0)``. `InputError` is raised if the system is improper, advanced or singular.
    """
    if system.E.delays == (0.0,) * min(system.nstates, 1) and np.array_equal(
        system.E.undelayed, np.eye(system.nstates)
    ):
        return system
    pencil = Pencil.of(system)
    if pencil.algebraic_inverse is not None:
        return pencil.system
    if (lowered := _lowered(pencil)) is not None:
        return lowered.system
    # What cannot be done with the equations and the inputs may work with the states and outputs.
    if (lowered := _lowered(Pencil.of(transposed(pencil.system)))) is not None:
        return transposed(lowered.system)
    raise InputError(
        "the system is not well posed: its algebraic equations do not determine the present value "
        "of its algebraic states, and no equivalent system of index 1 was found. It is of advanced "
        "type (it needs a future value or a delayed derivative), or closes a singular loop"
    )


def _lowered(pencil: Pencil) -> Pencil | None:
    inputs = pencil.matrix.shape[1] - pencil.n
    for _ in range(3 * pencil.n + 1):  # Each step removes a derivative or an equation's dead time.
        # Equations without a delayed algebraic state can be substituted once and for all.
        n, nd = pencil.n, pencil.nd
        L, delayed = row_echelon(_side_by_side(delayed_part(pencil.matrix[nd:n, nd:n])), _TOL)
        pencil = _combined(pencil, nd, L)
        L, pivots = row_echelon(pencil.matrix.undelayed[nd:n, nd:n], _TOL, len(delayed))
        if len(pivots) == n - nd:
            return _without_derivatives(pencil, L[np.argsort(pivots)], inputs)
        step = _step(_combined(pencil, nd, L), nd + np.array(pivots, int), inputs)
        if step is None:
            break
        pencil = step
    return None


def _step(pencil: Pencil, solved: np.ndarray, inputs: int) -> Pencil | None:
    """Mend one of the last equations. The algebraic ones before them give the states `solved`."""
    n, nd, first = pencil.n, pencil.nd, pencil.nd + len(solved)
    for _ in range(len(solved) + 1):
        step = _without_dead_time(pencil, first) or _without_constraint(pencil, first, inputs)
        G = pencil.matrix
        if step or G[first:n, solved].is_zero or len(G.delays) > _MOST_DELAYS:
            return step
        # A constraint may show only once the delayed slack variables are substituted.
        unit = np.eye(G.shape[0])
        change = _constant(unit[:, first:n]) @ G[first:n, solved] @ _constant(unit[nd:first])
        pencil = pencil._replace(matrix=product(_constant(unit) - change, G, tol=_TOL))
    return None


def _without_dead_time(pencil: Pencil, first: int) -> Pencil | None:
    """Find an equation, from row `first` on, in which every term is delayed, and advance it."""
    L, pivots = row_echelon(pencil.matrix.undelayed[first : pencil.n], _TOL)
    if len(pivots) == len(L):
        return None
    G, n, _ = _combined(pencil, first, L)
    if (row := G[[n - 1], :]).is_zero:
        return None
    row = snapped(((h - row.delays[0], term) for h, term in row), row.shape, G.delays)
    return pencil._replace(matrix=_join([[G[: n - 1, :]], [row], [G[n:, :]]]))


def _without_constraint(pencil: Pencil, first: int, inputs: int) -> Pencil | None:
    """Find a constraint, from row `first` on, and make the state that it fixes algebraic."""
    G, n, nd = pencil
    L, pivots = row_echelon(_side_by_side(G[first:n, nd:n]), _TOL)
    pencil = _combined(pencil, first, L)
    for row in range(first + len(pivots), n):
        if (direction := _undelayed_direction(pencil.matrix[[row], :nd])) is not None:
            return _differentiated(_with_last_state(pencil, direction), row, inputs)
    return None


def _undelayed_direction(g: DelayedMatrix) -> Real | None:
    """Return a direction that the row `g` sees at present, and at no delay."""
    if g.delays[:1] != (0.0,):
        return None
    present, delayed = g.undelayed[0], g.stack()[1:, 0]
    L, pivots = row_echelon(delayed.T, _TOL)
    unseen = L[len(pivots) :]
    weights = cleaned(unseen @ present, abs(unseen) @ abs(present), _TOL)
    return unseen[abs(weights).argmax()] if weights.any() else None


def _with_last_state(pencil: Pencil, direction: Real) -> Pencil:
    """Change the differential states so that the last one moves along `direction`."""
    G, nd, k = pencil.matrix, pencil.nd, abs(direction).argmax()
    order, unit = np.r_[:k, k + 1 : nd, k], np.eye(nd)
    shear = np.outer(direction / direction[k] - unit[k], unit[k])
    left = block_diag((unit - shear)[order], np.eye(G.shape[0] - nd))
    right = block_diag((unit + shear)[:, order], np.eye(G.shape[1] - nd))
    return pencil._replace(matrix=product(left, G, right, tol=_TOL))


def _differentiated(pencil: Pencil, row: int, inputs: int) -> Pencil:
    """Replace the last differential equation by the derivative of the constraint in `row`."""
    G, n, nd = pencil
    if not G[[row], G.shape[1] - inputs :].is_zero:
        G = _join([[G, _zeros(G.shape[0], inputs)]])
    g, rates = G[[row], :nd], G[:nd, :]
    delayed = np.flatnonzero(g.stack()[1:].any(axis=(0, 1)))
    if rates[delayed, :].max_delay:
        # These rates become states, since strong stability needs each delay apart.
        columns = np.eye(G.shape[1] + delayed.size)
        slack = _constant(columns[n : n + delayed.size])
        G = G @ _constant(np.delete(columns, np.s_[n : n + delayed.size], 0))
        definitions = G[delayed, :] - slack
        rates = G[:nd, :] - _constant(np.eye(nd)[:, delayed]) @ definitions
        G, n = _join([[G[:n, :]], [definitions], [G[n:, :]]]), n + delayed.size
    input_rates = _constant(np.eye(G.shape[1], k=inputs)[n:])
    derivative = product(_join([[g, G[[row], n:]]]), _join([[rates], [input_rates]]), tol=_TOL)
    return Pencil(_join([[G[: nd - 1, :]], [derivative], [G[nd:, :]]]), n, nd - 1)


def _without_derivatives(pencil: Pencil, inverse: Real, inputs: int) -> Pencil | None:
    """Absorb the inputs' derivatives into the states, given the `inverse` of the undelayed A22."""
    G, n, nd = pencil

    def shifted(states: slice, by: DelayedMatrix, onto: slice) -> DelayedMatrix:
        unit = np.eye(G.shape[1])
        change = _constant(unit[:, states]) @ by @ _constant(unit[onto])
        return product(G, _constant(unit) + change, tol=_TOL)

    while (last := G.shape[1] - inputs) > n:
        for _ in range(n - nd):
            if G[nd:n, last:].is_zero or len(G.delays) > _MOST_DELAYS:
                break
            G = shifted(np.s_[nd:n], product(-inverse, G[nd:n, last:], tol=_TOL), np.s_[last:])
        if not G[nd:n, last:].is_zero:
            return None
        if not G[n:, last:].is_zero:
            raise InputError(
                "the system is improper: it has index above 1, and an output holds the derivative "
                "of an input, so its gain grows without bound. Put a low-pass filter in that path"
            )
        G = shifted(np.s_[:nd], G[:nd, last:], np.s_[last - inputs : last])[:, :last]
    return Pencil(G, n, nd)


def _side_by_side(matrix: DelayedMatrix) -> Real:
    return np.hstack([np.zeros((matrix.shape[0], 0)), *matrix.stack()])


def _combined(pencil: Pencil, first: int, L: Real) -> Pencil:
    """Replace the equations from row `first` on by the combinations in `L`."""
    G = pencil.matrix
    whole = block_diag(np.eye(first), L, np.eye(G.shape[0] - pencil.n))
    return pencil._replace(matrix=product(whole, G, tol=_TOL))
