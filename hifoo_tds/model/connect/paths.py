"""Which parts of a system lie on a path from its inputs to its outputs, by its zero entries."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..delayed import DelayedMatrix
from ..system import System

Mask = NDArray[np.bool_]


class OnPath(NamedTuple):
    """For a system with a feedback round its last signals: which of each kind are on a path."""

    states: Mask
    driven: Mask
    read: Mask
    feedback_states: Mask


def pattern(matrix: DelayedMatrix) -> Mask:
    """Return which entries are not zero."""
    return np.asarray(matrix.stack().any(axis=0))


def reached(links: Mask, sources: Mask) -> Mask:
    """Return which nodes a path leads to from a source. ``links[i, j]`` leads from j to i."""
    found = np.asarray(sources.any(axis=1))
    while (more := links[:, found].any(axis=1) & ~found).any():
        found |= more
    return found


def closure(links: Mask) -> Mask:
    """Return for each pair (i, j) whether a path, perhaps of no length, leads from j to i."""
    paths = links | np.eye(len(links), dtype=bool)
    while ((longer := paths.astype(float) @ paths > 0) != paths).any():
        paths = longer
    return paths


def on_path(system: System, feedback: Mask, order: int) -> OnPath:
    """Follow the paths, where `feedback` is the pattern of an ``[A B; C D]`` with this order."""
    n, nu, ny = system.nstates, feedback.shape[0] - order, feedback.shape[1] - order
    nz, nw = system.noutputs - ny, system.ninputs - nu
    x, u, y, own = np.split(np.arange(n + nu + ny + order), np.cumsum([n, nu, ny]))
    size = n + nu + ny + order
    w, z = size + np.arange(nw), size + np.arange(nz)
    links = np.zeros((size + nz, size + nw), bool)
    A, B, C, D = (pattern(getattr(system, name)) for name in "ABCD")
    links[np.ix_(np.r_[x, z, y], np.r_[x, w, u])] = np.block([[A | pattern(system.E), B], [C, D]])
    links[np.ix_(np.r_[own, u], np.r_[own, y])] = feedback
    inner = links[:size, :size]
    kept = reached(inner, links[:size, size:]) & reached(inner.T, links[size:, :size].T)
    return OnPath(kept[x], kept[u], kept[y], kept[own])
