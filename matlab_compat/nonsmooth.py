"""HANSO's calls: `hanso`, `bfgs` and `gradsamp`."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from hifoo_tds import InputError, optimize
from hifoo_tds.optimize import Iterate, Limits, Minimum, Status

from . import options as check
from .options import Table, read_options
from .outputs import outputs
from .structs import as_matrix, as_struct, as_vector, dense, describe, row, struct

_COMMON: Table = {
    "x0": (None, as_matrix),
    "nstart": (10, check.positive_count),
    "normtol": (1e-6, check.nonnegative),
    "maxit": (1000, check.iteration_limit),
    "ngrad": (None, check.count),
    "fvalquit": (-math.inf, check.number),
    "xnormquit": (math.inf, check.positive),
    "cpumax": (math.inf, check.positive),
    "prtlevel": (1, check.print_level),
    "seed": (0, check.count),
}
_BFGS: Table = {
    **_COMMON,
    "evaldist": (1e-4, check.finite_positive),
    "nvec": (None, check.count),
    "H0": (None, as_matrix),
    "scale": (1, check.flag),
    "quitLSfail": (1, check.flag),
    "wolfe1": (0.0, check.nonnegative),
    "wolfe2": (0.5, check.nonnegative),
    "strongwolfe": (0, check.flag),
}
_HANSO: Table = {**_BFGS, "normtol": (1e-4, check.nonnegative)}
_GRADSAMP: Table = {
    **_COMMON,
    "maxit": (100, check.iteration_limit),
    "samprad": ((1e-4, 1e-5, 1e-6), as_vector),
}
_INFO = {
    Status.STATIONARY: 0,
    Status.MAX_ITERATIONS: 1,
    Status.TARGET: 2,
    Status.TOO_LARGE: 3,
    Status.STOPPED: 4,
    Status.BAD_START: 5,
    Status.NO_DESCENT: 6,
    Status.LINE_SEARCH_FAILED: 7,
    Status.UNBOUNDED: 8,
}


@outputs("x", "f", "loc", "X", "G", "w", "H")
def hanso(pars: Any, options: Any = None) -> tuple[Any, ...]:
    """Minimise a nonsmooth function: BFGS from each start, then refine the best point.

    Parameters
    ----------
    pars : struct
        ``nvar`` is the number of variables and ``fgname`` a callable ``f, g = fg(x, pars)``, with
        `x` a column.
    options : struct, optional
        As for `bfgs`, but ``normtol`` is 1e-4.

    Returns
    -------
    x, f
        The best point and its value.
    loc : struct
        ``dnorm`` is the length of ``G @ w``, and ``evaldist`` the farthest that `X` is from `x`.
    X, G, w
        Points near `x` and their gradients, one a column, and convex weights.
    H
        The last inverse Hessian of the best BFGS run.
    """
    run = _Run("hanso", pars, options, _HANSO)
    first = best = min(run.each_start(run.bfgs), key=lambda result: result.value)
    if _INFO[best.status] in (1, 6, 7) and not run.out_of_time():
        best = optimize.minimize(
            run.function,
            first.x,
            rng=run.rng,
            tolerance=run.options.normtol,
            radius=run.options.evaldist,
            max_iterations=0,
            limits=run.limits,
            callback=run.show_step,
        )
    run.show_result("best point", best)
    loc = struct(dnorm=best.stationarity, evaldist=best.radius)
    return best.x[:, None], best.value, loc, *_evidence(best), _hessian(first.inverse_hessian)


@outputs("x", "f", "d", "H", "iter", "info", "X", "G", "w", "fevalrec", "xrec", "Hrec")
def bfgs(pars: Any, options: Any = None, *, nargout: int = 12) -> tuple[Any, ...]:
    """Minimise a smooth or nonsmooth function by BFGS, from one or more starts.

    Parameters
    ----------
    pars : struct
        As for `hanso`.
    options : struct, optional
        ``x0`` (one start a column) or ``nstart``, ``maxit``, ``normtol``, ``evaldist``, ``ngrad``,
        ``nvec``, ``H0``, ``scale``, ``quitLSfail``, ``wolfe1``, ``wolfe2``, ``fvalquit``,
        ``xnormquit``, ``cpumax``, ``prtlevel`` and ``seed``.

    Returns
    -------
    x, f, d, H, iter, info
        The best point, its value, the shortest vector ``G @ w``, the inverse Hessian, the number
        of iterations, and why the run ended (0 to 8).
    X, G, w
        As for `hanso`.
    fevalrec, xrec, Hrec
        For each iteration: the values in its line search, the iterate, and the inverse Hessian.
        The last takes much memory with many variables; a smaller `nargout` saves it.

    With several starts, each is a column of x, f, d, iter and info, and an item of the others.
    """
    run = _Run("bfgs", pars, options, _BFGS)
    records: list[list[Iterate]] = []

    def recorded(x0: np.ndarray) -> Minimum:
        def record(step: Iterate) -> None:
            H = _hessian(step.inverse_hessian if nargout == 12 else None)
            records[-1].append(step._replace(inverse_hessian=H))

        records.append([])
        return run.bfgs(x0, record if nargout > 9 else None)

    results = run.each_start(recorded)
    return (
        np.column_stack([result.x for result in results]),
        _numbers([result.value for result in results]),
        np.column_stack([result.weights @ result.gradients for result in results]),
        _cell([_hessian(result.inverse_hessian) for result in results]),
        _numbers([result.iterations for result in results]),
        _numbers([_INFO[result.status] for result in results]),
        *map(_cell, zip(*map(_evidence, results), strict=True)),
        _cell([[row(step.trials) for step in steps] for steps in records]),
        _cell([np.reshape([step.x for step in steps], (-1, run.nvar)).T for steps in records]),
        _cell([[step.inverse_hessian for step in steps] for steps in records]),
    )


@outputs("x", "f", "g", "dnorm", "X", "G", "w")
def gradsamp(pars: Any, options: Any = None) -> tuple[Any, ...]:
    """Minimise a nonsmooth function by gradient sampling, from one or more starts.

    Parameters
    ----------
    pars : struct
        As for `hanso`.
    options : struct, optional
        ``x0`` or ``nstart``, ``samprad`` (the radii), ``maxit`` (for each radius), ``normtol``,
        ``ngrad``, ``fvalquit``, ``xnormquit``, ``cpumax``, ``prtlevel`` and ``seed``.

    Returns
    -------
    x, f, g, dnorm
        The best point, its value and gradient, and the length of ``G @ w``; a column a start.
    X, G, w
        As for `hanso`; with several starts, lists of them.
    """
    run = _Run("gradsamp", pars, options, _GRADSAMP)
    results = run.each_start(run.sample)
    return (
        np.column_stack([result.x for result in results]),
        _numbers([result.value for result in results]),
        np.column_stack([result.gradient for result in results]),
        _numbers([result.stationarity for result in results]),
        *map(_cell, zip(*map(_evidence, results), strict=True)),
    )


class _Run:
    """One call's function, options, clock and printing."""

    def __init__(self, name: str, pars: Any, options: Any, table: Table) -> None:
        self.name, self.pars = name, as_struct("pars", pars)
        self.nvar = check.positive_count("pars.nvar", self.pars.get("nvar"))
        if not callable(self.pars.get("fgname")):
            raise InputError(
                "pars.fgname: expected the Python function itself, f, g = fg(x, pars), "
                f"found {describe(self.pars.get('fgname'))}"
            )
        self.options = o = read_options("options", options, table)
        self.rng = np.random.default_rng(o.seed)
        self.deadline = time.process_time() + o.cpumax
        self.limits = Limits(target=o.fvalquit, stop=self.out_of_time, max_norm=o.xnormquit)

    def out_of_time(self) -> bool:
        return time.process_time() > self.deadline

    def function(self, x: np.ndarray) -> tuple[float, Any]:
        answer = self.pars.fgname(x[:, None], self.pars)
        if not isinstance(answer, tuple | list) or len(answer) != 2 or np.size(answer[0]) != 1:
            raise InputError(
                f"pars.fgname: expected it to return a number and a gradient, found {answer!r}"
            )
        return np.asarray(answer[0]).item(), dense(answer[1])

    def each_start(self, method: Callable[[np.ndarray], Minimum]) -> list[Minimum]:
        """Run from every start, or until the target or the time limit ends the whole call."""
        x0 = self.options.x0
        if x0 is None:
            x0 = self.rng.standard_normal((self.options.nstart, self.nvar)).T
        elif x0.shape == (1, self.nvar):
            x0 = x0.T
        if x0.shape[0] != self.nvar:
            raise InputError(f"options.x0: expected {self.nvar} row(s), found {describe(x0)}")
        results = []
        for number, start in enumerate(dense(x0).T, 1):
            results.append(method(start))
            self.show_result(f"start {number}", results[-1])
            if results[-1].status in (Status.TARGET, Status.TOO_LARGE, Status.STOPPED):
                break
        return results

    def bfgs(self, x0: np.ndarray, record: Callable[[Iterate], None] | None = None) -> Minimum:
        def callback(step: Iterate) -> None:
            self.show_step(step)
            if record:
                record(step)

        o = self.options
        return optimize.bfgs(
            self.function,
            x0,
            tolerance=o.normtol,
            radius=o.evaldist,
            max_iterations=o.maxit,
            memory=(10 if self.nvar > 100 else 0) if o.nvec is None else o.nvec,
            inverse_hessian=dense(o.H0),
            scale=o.scale,
            wolfe=(o.wolfe1, o.wolfe2),
            gradients=self._ngrad(),
            persist=not o.quitLSfail,
            limits=self.limits,
            callback=callback,
        )

    def sample(self, x0: np.ndarray) -> Minimum:
        return optimize.gradient_sampling(
            self.function,
            x0,
            rng=self.rng,
            tolerance=self.options.normtol,
            radii=self.options.samprad,
            max_iterations=self.options.maxit,
            samples=self._ngrad(),
            limits=self.limits,
            callback=self.show_step,
        )

    def _ngrad(self) -> int:
        ngrad = self.options.ngrad
        return min(100, 2 * self.nvar, self.nvar + 10) if ngrad is None else max(ngrad, 1)

    def show_step(self, step: Iterate) -> None:
        if self.options.prtlevel >= 2:
            print(f"{self.name}: {step.method} iteration {step.iteration}, f = {step.value:.10g}")

    def show_result(self, label: str, result: Minimum) -> None:
        if self.options.prtlevel >= 1:
            reason = "cpumax is reached" if result.status is Status.STOPPED else result.status.value
            print(
                f"{self.name}: {label}: f = {result.value:.10g}, "
                f"dnorm = {result.stationarity:.1e}, evaldist = {result.radius:.1e}; {reason}"
            )


def _evidence(result: Minimum) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return result.points.T, result.gradients.T, result.weights[:, None]


def _hessian(H: np.ndarray | None) -> np.ndarray:
    return np.zeros((0, 0)) if H is None else H.copy()


def _numbers(values: list[Any]) -> Any:
    return values[0] if len(values) == 1 else np.array([values])


def _cell(values: Any) -> Any:
    return values[0] if len(values) == 1 else list(values)
