"""The three methods in turn."""

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.bfgs import new_state
from .bundle import run_bundle
from .objective import NO_LIMITS, Callback, Function, Limits, Objective
from .quasi_newton import run_bfgs
from .result import Minimum, Status
from .sampling import run_sampling

_FINAL = (Status.STATIONARY, Status.UNBOUNDED)


def minimize(
    function: Function,
    x0: ArrayLike,
    *,
    rng: np.random.Generator | int | None = 0,
    tolerance: float = 1e-6,
    radius: float = 1e-4,
    max_iterations: int = 1000,
    sampling_iterations: int = 100,
    limits: Limits = NO_LIMITS,
    callback: Callback | None = None,
) -> Minimum:
    """Minimise by BFGS, then the local bundle method, then gradient sampling.

    A phase runs only if those before it have not met the stationarity test. Sampling uses 10, 1
    and 0.1 times `radius`.

    Parameters
    ----------
    rng
        A random generator, or a seed for one.
    max_iterations
        The most iterations of BFGS. 0 skips it, to refine the result of another run.
    sampling_iterations
        The most iterations of gradient sampling for each radius.
    function, x0, tolerance, radius, limits, callback
        As for `bfgs`.
    """
    objective = Objective(function, x0, limits, callback)
    radii = (10 * radius, radius, radius / 10)

    def phases() -> Status:
        status = run_bfgs(objective, new_state(x0), tolerance, radius, max_iterations)
        if status not in _FINAL:
            status = run_bundle(objective, tolerance, radius)
        if status not in _FINAL:
            generator = np.random.default_rng(rng)
            status = run_sampling(objective, generator, tolerance, radii, sampling_iterations)
        return status

    return objective.run(phases, tolerance, [radius])
