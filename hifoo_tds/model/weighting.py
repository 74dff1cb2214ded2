"""The weighted plant of a mixed-sensitivity problem."""

import numpy as np

from .algebra import repeated
from .connect import assemble
from .errors import InputError
from .plant import Plant
from .system import System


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
        filters.append(repeated(W, len(signal)) if W.shape == (1, 1) else W)
    if not filters:
        raise InputError("expected at least one of the weights W1, W2 and W3, found none")

    sources = assemble.diagonal([System(D=np.eye(p + m)), G])
    core = assemble.with_gains(
        np.vstack([*signals, r - y]), sources, np.vstack([r, u, u])[:, : p + m]
    )
    weights = assemble.diagonal([*filters, System(D=np.eye(p))])
    return Plant.from_system(assemble.product(weights, core), p, m)
