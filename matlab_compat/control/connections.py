"""`feedback`, `lft`, `blkdiag` and `augw`."""

from typing import Any

import numpy as np

import hifoo_tds as ht
from hifoo_tds import InputError

from ..generalized import labels_of
from ..options import positive_count, scalar
from ..signals import picked
from ..structs import is_empty, struct
from .algebra import combined, named, names_of

_sign = scalar("-1 or 1", lambda x: x in (-1, 1), int)


def feedback(forward: Any, backward: Any = 1, *arguments: Any) -> Any:
    """Close a loop: ``feedback(G, K, sign)`` or ``feedback(G, K, feedin, feedout, sign)``.

    Parameters
    ----------
    forward, backward : model or numbers
    feedin, feedout : list, optional
        The inputs of `forward` that `backward` drives, and the outputs that it reads, from 1.
    sign : {-1, 1}, optional
        Negative feedback by default.

    Returns
    -------
    model
        With the inputs and outputs of `forward`.
    """
    if len(arguments) > 3:
        raise InputError(f"feedback: expected at most 5 arguments, found {len(arguments) + 2}")
    sign = _sign("sign", arguments[-1]) if len(arguments) % 2 else -1
    if len(arguments) > 1:
        outputs, inputs = names_of(forward)
        driven = np.eye(len(inputs))[:, picked("feedin", arguments[0], inputs)]
        read = np.eye(len(outputs))[picked("feedout", arguments[1], outputs)]
        backward = combined(lambda K: ht.series(read, K, driven), [backward])
    return combined(lambda G, K: ht.feedback(G, K, sign), [forward, backward], labels_of(forward))


def lft(first: Any, second: Any, nu: Any = None, ny: Any = None) -> Any:
    """Return the star product, which for a plant and a controller is the loop ``u = +K y``.

    Parameters
    ----------
    first, second : model or numbers
    nu, ny : int, optional
        The first `nu` outputs of `second` drive the last inputs of `first`, and the last `ny`
        outputs of `first` drive the first inputs of `second`. By default, all those of the smaller.

    Returns
    -------
    model
        With the remaining inputs and outputs of `first`, and then those of `second`.
    """
    (out1, in1), (out2, in2) = names_of(first), names_of(second)
    p1, m1, p2, m2 = map(len, (out1, in1, out2, in2))
    is_nested = (p2 < m1 and m2 < p1) or (m1 < p2 and p1 < m2)
    if nu is None and ny is None and is_nested:
        nu, ny = min(m1, p2), min(p1, m2)
    elif nu is None and ny is None:
        raise InputError(
            "lft: expected one model to have more outputs and inputs than the other feeds back, "
            f"found the sizes {p1} x {m1} and {p2} x {m2}"
        )
    nu, ny = positive_count("nu", nu), positive_count("ny", ny)
    if nu > min(m1, p2) or ny > min(p1, m2):
        raise InputError(
            f"lft: expected nu up to {min(m1, p2)} and ny up to {min(p1, m2)}, found {nu} and {ny}"
        )
    links = np.zeros((m1 + m2, p1 + p2))
    links[m1 - nu : m1, p1 : p1 + nu], links[m1 : m1 + ny, p1 - ny : p1] = np.eye(nu), np.eye(ny)
    rows, columns = (np.flatnonzero(~links.any(axis=axis)) for axis in (0, 1))

    def star(P: Any, K: Any) -> Any:
        if (nu, ny) == (p2, m2):
            return ht.close_loop(ht.series(P), ht.series(K) if np.ndim(K) == 1 else K)
        return ht.feedback(ht.append(P, K), links, 1)[rows, columns]

    labels = named(out1[: p1 - ny] + out2[nu:], in1[: m1 - nu] + in2[ny:])
    return combined(star, [first, second], labels)


def blkdiag(*models: Any) -> Any:
    """Return the block-diagonal model, or the matrix if all the `models` are numbers."""
    if all(isinstance(model, int | float | np.ndarray) for model in models):
        from scipy.linalg import block_diag

        return block_diag(*models)
    outputs, inputs = zip(*map(names_of, models), strict=True)
    labels = named(*([name for names in side for name in names] for side in (outputs, inputs)))
    return combined(ht.append, models, labels)


def augw(G: Any, W1: Any = None, W2: Any = None, W3: Any = None) -> Any:
    """Return the plant whose closed loop is ``[W1 S; W2 K S; W3 T]``, as `hifoo_tds.augw` does.

    Parameters
    ----------
    G : model
    W1, W2, W3 : model or numbers, optional
        ``[]`` leaves a weight out.

    Returns
    -------
    model
        With the groups ``U1``, ``U2``, ``Y1`` and ``Y2``, so that `hifoo` takes it too.
    """
    weights = {name: W for name, W in {"W1": W1, "W2": W2, "W3": W3}.items() if not is_empty(W)}

    def weighted(process: Any, *systems: Any) -> Any:
        return ht.augw(process, **dict(zip(weights, systems, strict=True))).system

    plant = combined(weighted, [G, *weights.values()])
    (p, m), (ny, nu) = (map(len, names_of(model)) for model in (plant, G))
    plant.InputGroup = struct(U1=[*range(1, m - nu + 1)], U2=[*range(m - nu + 1, m + 1)])
    plant.OutputGroup = struct(Y1=[*range(1, p - ny + 1)], Y2=[*range(p - ny + 1, p + 1)])
    return plant
