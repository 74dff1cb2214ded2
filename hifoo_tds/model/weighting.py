"""The weighted plant of a mixed-sensitivity problem."""

from contextlib import suppress

import numpy as np

from ..kernels.jit import Real
from .algebra import repeated
from .connect import assemble
from .delayed import DelayedMatrix
from .errors import InputError
from .plant import Plant
from .reduction.minimal import explicit
from .system import System
from .transfer.function import Transfer
from .transfer.quasi import Quasi
from .transfer.ratio import Ratio


def weighted_plant(G: System, W1: System | None, W2: System | None, W3: System | None) -> Plant:
    """Return ``[W1, -W1 G; 0, W2; 0, W3 G; I, -G]``, in which G's states appear once."""
    p, m = G.shape
    r, u, y = np.split(np.eye(2 * p + m), [p, p + m])
    signals, filters = [], []
    for name, W, signal, meaning in (
        ("W1", W1, r - y, "output"),
        ("W2", W2, u, "input"),
        ("W3", W3, y, "output"),
    ):
        if W is None:
            continue
        if W.shape != (1, 1) and W.ninputs != len(signal):
            raise InputError(
                f"{name}: expected a scalar weight, or one with {len(signal)} input(s), one for "
                f"each {meaning} of G, found {W.noutputs} x {W.ninputs}"
            )
        signals.append(signal)
        W = with_derivatives(W, name)
        filters.append(repeated(W, len(signal)) if W.shape == (1, 1) else W)
    if not filters:
        raise InputError("expected at least one of the weights W1, W2 and W3, found none")

    sources = assemble.diagonal([System(D=np.eye(p + m)), G])
    core = assemble.with_gains(
        np.vstack([*signals, r - y]), sources, np.vstack([r, u, u])[:, : p + m]
    )
    weights = assemble.diagonal([*filters, System(D=np.eye(p))])
    whole = assemble.product(weights, core)
    if any(isinstance(W, Transfer) and W.defect for W in (W1, W2, W3)) and not whole.is_open:
        with suppress(InputError):  # If G does not roll off fast enough, the controller may.
            whole = explicit(whole)
    return Plant.from_system(whole, p, m)


def with_derivatives(W: System, name: str) -> System:
    """Return a weight as a system with matrices. If it is improper, those are a descriptor's."""
    if not (isinstance(W, Transfer) and W.defect):
        return W
    entries = {place: W.entries[place[0]][place[1]] for place in np.ndindex(W.shape)}
    if any(g.defect and g.den.delays != (0.0,) for g in entries.values()):
        raise InputError(f"{name}: expected a causal weight, but {W.defect}")
    (p, m), powers = W.shape, 1 + max(g.num.degree - g.den.degree for g in entries.values())
    # The states are the input and its derivatives, from which C takes the polynomial part.
    terms, rests = [], [list(row) for row in W.entries]
    for (i, j), g in entries.items():
        if g.defect:
            divided = [(h, *_divided(num, g.den.terms[0])) for h, num in g.num]
            rest = Quasi.of((h, rest) for h, _, rest in divided)
            rests[i][j] = Ratio(rest, g.den) if rest else Ratio(rest)
            for h, quotient, _ in divided:
                terms.append((h, term := np.zeros((p, powers * m))))
                term[i, j : len(quotient) * m : m] = quotient[::-1]
    chain = np.eye(powers * m)
    C = DelayedMatrix.of(terms, (p, powers * m))
    polynomial = System(chain, -chain[:, :m], C, E=np.eye(powers * m, k=-m))
    return assemble.summed([polynomial, Transfer(rests)])


def _divided(num: Real, den: Real) -> tuple[Real, Real]:
    """Return the quotient and the remainder. NumPy's would drop small leading coefficients."""
    quotient, rest = np.polynomial.polynomial.polydiv(num[::-1], den[::-1])
    return np.flip(quotient), np.flip(rest)
