"""One start, how far it has come, and what it is asked to do next."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Real
from ...optimize.sqp import FIRST_DAMPING
from ..problem import Regularization

Stop = Callable[[], bool]

CONVERGED = 1e-6  # A run has converged when a step promises to lower the merit by no more.
SURE = 30.0  # A run that slows down will not gain this many times what its last step promised.


class Status(Enum):
    """Why a run is where it is."""

    NEW = auto()  # It has not been stabilised yet.
    RUNNING = auto()  # Its stage ended first.
    SETTLED = auto()  # No step lowers the merit. Its `promise` says whether it is stationary.
    BEATEN = auto()  # It is coming to rest above the leader.
    BLOCKED = auto()  # Even short steps lose stability, so it needs a barrier.
    FAILED = auto()  # It has no stable point.


class Origin(NamedTuple):
    """How a random start was drawn, so that others like it can be."""

    size: float
    seed: int


class Stage(NamedTuple):
    """A stretch of local search.

    A run leaves it early once a step promises under `tolerance`, or once it is sure to stay above
    the level `bar`, which another run has reached. If `natural`, steps are damped by how much they
    change the loops, and not the parameters.
    """

    iterations: int
    regularization: Regularization
    tolerance: float
    bar: float = np.inf
    natural: bool = False


@dataclass(frozen=True, eq=False)
class Run:
    """A start, at its latest point `x`.

    Attributes
    ----------
    frequency
        Where its dynamics were placed, which tells how far each parameter must move to matter.
    guarded
        Whether it has come to the edge of stability, and so uses the barriers.
    merit, level, value
        The last stage's merit at `x`, that without its regularization, and the objective there.
        None of them is checked.
    gained
        By how much that stage lowered the merit.
    abscissa
        The lowest that the first phase reached, beyond the decay rate.
    promise, gradient, multipliers, damping
        As in SQP's last `Iterate`. BFGS has a promise only once it is polished.
    radius
        Within which the gradients were taken whose shortest combination has that length.
    inverse_hessian
        Where BFGS left off.
    history
        Pairs of the evaluations so far and the value.
    path
        Earlier points, to return to if a check shows that later ones were not stable.
    """

    x: Real
    frequency: float
    origin: Origin | None = None
    status: Status = Status.NEW
    guarded: bool = False
    merit: float = np.inf
    level: float = np.inf
    value: float = np.inf
    gained: float = 0.0
    abscissa: float = np.inf
    promise: float = np.inf
    gradient: float = np.nan
    radius: float = np.nan
    multipliers: Real | None = None
    damping: float = FIRST_DAMPING
    inverse_hessian: Real | None = None
    evaluations: int = 0
    iterations: int = 0
    history: tuple[tuple[int, float], ...] = ()
    path: tuple[Real, ...] = ()

    def restarted(self, x: Real) -> Run:
        """Return a run that begins at `x`, with nothing left of the way there."""
        return replace(self, x=x, path=(), history=(), evaluations=0, inverse_hessian=None)
