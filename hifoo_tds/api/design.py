"""Entry functions for designing a controller, and the result that saves and shows itself."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from os import PathLike
from typing import Any, TypeAlias, TypeVar

from .. import io
from ..io.convert import ControllerLike, PlantLike, plant_for, several_controllers
from ..model.plant import Plant
from ..synthesis.batch import design_each
from ..synthesis.digital import design as synthesis
from ..synthesis.goals import Goal, SearchOptions, names_controller
from ..synthesis.request import Request
from ..synthesis.result import Design, Progress, StabilizationError
from ..synthesis.structures.patterns import Structure
from .discrete import design as discrete
from .listing import listed_goals

Goals: TypeAlias = PlantLike | Goal | Sequence[PlantLike | Goal]
Initial: TypeAlias = ControllerLike | Sequence[ControllerLike] | None
_Function = TypeVar("_Function", bound=Callable[..., Any])


class DesignResult(Design):
    __doc__ = Design.__doc__

    def save(self, path: str | PathLike[str]) -> None:
        """Write a MAT file with the struct ``K`` (``a b c d``) and every field of the result.

        Parameters
        ----------
        path : path
            An existing file is replaced only by a complete new one.
        """
        io.save_result(self, path)

    def plot(self, ax: Any = None) -> Any:
        """Plot the convergence of the starts.

        Parameters
        ----------
        ax : matplotlib Axes, optional

        Returns
        -------
        matplotlib Axes
        """
        from ..report.plots import plot_convergence

        return plot_convergence(self, ax=ax)

    def report(
        self, path: str | PathLike[str], plant: Any = None, title: str | None = None
    ) -> None:
        """Write a self-contained HTML page on the design.

        Parameters
        ----------
        path : path
        plant : Plant, struct, Goal, or a list of them
            As it was given to `design`. A result of `tune` needs none, but if it was loaded from a
            file, its loops are shown only with its diagram.
        title : str, optional
        """
        from ..report.page import write_report

        write_report(self, plant, path, title=title)

    def _repr_html_(self) -> str:
        from ..report.notebook import design_html

        return design_html(self)


def design(
    plant: Goals,
    order: int | None = None,
    *,
    structure: Structure | None = None,
    objective: str = "hinf",
    strictly_proper: bool = False,
    initial: Initial = None,
    starts: int | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    decay_rate: float | None = None,
    slack: float | None = None,
    max_pole: float | None = None,
    sample_time: float | None = None,
    method: str = "cached",
    controller_penalty: float = 0.0,
    options: SearchOptions | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[Progress], object] | None = None,
    nmeas: int | None = None,
    ncon: int | None = None,
) -> DesignResult:
    """Find a controller ``u = +K y`` that strongly stabilises and minimises a closed-loop norm.

    Several starts are stabilised and then improved by nonsmooth optimisation. Without a structure,
    the lower orders are designed first and grown. The result says whether it has ``converged`` to a
    local optimum. Its value and its stability are established on the true closed loop.

    Parameters
    ----------
    plant : Plant, struct, Goal, or a list of them
        With several, the worst is minimised. `Goal` adds weights, bounds and other objectives.
        A discrete-time plant gets a discrete-time controller, and refuses some of the options.
    order : int, optional
        The number of controller states. By default that of `structure` or `initial`, or else the
        lowest there is.
    structure : Pattern, Decentralized, PID or Parametric, optional
        By default every entry of the controller is free.
    objective : {"hinf", "h2", "abscissa", "radius", "pseudo-abscissa", "stabilize"}
        ``"radius"`` minimises the reciprocal of the complex stability radius. ``"stabilize"``
        stops at the first stable loop.
    strictly_proper : bool
        Leave out the controller's feedthrough D.
    initial : Controller, result or struct, or a list of them, optional
        Further starts. One that fits the structure is never made worse, except by `slack`. A lower
        order is grown, and a higher one truncated.
    starts : int, optional
        The number of random starts at each order. By default they come in waves, until there
        are enough for the number of optima that they find.
    seed : int
        The same seed gives the same controller, for any number of workers.
    time_limit : float, optional
        Seconds, not counting first-time compilation. Then, as on Ctrl-C, the best checked
        controller so far is returned.
    decay_rate : float, optional
        Keep every root of the feedback loop left of ``-decay_rate``; the poles of weights do not
        count. The default is a millionth of the plant's slowest rate, where the plant allows that.
    slack : float, optional
        Return the gentlest controller whose value is within this share of the best one found,
        such as 0.01. Gentlest means with the smallest entries, each relative to its typical size.
        A dynamic controller keeps at least half of the best loop's decay rate.
    max_pole : float, optional
        A bound on the modulus of the controller's poles. It is the last of the ``violations``.
    sample_time : float, optional
        Design for a computer that samples y and holds u. The result's ``digital`` is then the
        difference equation, and ``sampled`` has the figures of the true sampled loop, which is
        stable. Its other figures are those of a continuous stand-in, in which the hold is a delay.
    method : {"cached", "predictor-corrector"}
        How the search evaluates the H-infinity norm. The second is the paper's, and far slower.
    controller_penalty : float
        Adds this times the Frobenius norm of the controller's entries to the objective.
    options : SearchOptions, optional
    workers : int, optional
        The most threads; by default one for each core. Only heavy evaluations use several.
        With 1, first-time compilation starts no helper process either.
    executor : concurrent.futures.Executor, optional
        Runs the starts instead. Work that it loses is done locally.
    progress : callable, optional
        Called now and then with a `Progress`.
    nmeas, ncon : int, optional
        For a model whose blocks or groups do not say: its last `nmeas` outputs are measured, and
        its last `ncon` inputs are the controls. By default, as many as `initial` has.

    Returns
    -------
    DesignResult

    Raises
    ------
    StabilizationError
        If no stabilising controller is found, or none whose sampled loop is stable. It carries the
        best attempt.

    Warns
    -----
    AccuracyWarning
        If the result is not fully certified; its ``notes`` say why.
    """
    if discrete.has_discrete_plant(plant, nmeas, ncon):
        return DesignResult(**vars(discrete.design(**locals())))
    return DesignResult(**vars(synthesis.design(*_job(**locals()))))


def takes_design_options(function: _Function) -> _Function:
    """Show `design`'s keywords in the signature of a function that passes them on to it."""
    own = inspect.signature(function)
    kept = {p.name: p for p in own.parameters.values() if p.kind != p.VAR_KEYWORD}
    shared = inspect.signature(design).parameters.values()
    added = [p for p in shared if p.kind == p.KEYWORD_ONLY and p.name not in kept]
    vars(function)["__signature__"] = own.replace(parameters=[*kept.values(), *added])
    return function


@takes_design_options
def sweep_orders(plant: Goals, orders: Iterable[int], **options: Any) -> list[DesignResult]:
    """Design for rising orders, each from the result before, so that no level is worse.

    Parameters
    ----------
    plant : Plant, struct, Goal, or a list of them
    orders : iterable of int
    **options
        As for `design`. The time limit is for each order. With a sample time the levels are the
        stand-in's, and can rise at an order that needed a more cautious one.

    Returns
    -------
    list of DesignResult
        By ascending order. An order for which no stabilising controller is found is left out,
        and Ctrl-C ends the list early.

    Raises
    ------
    StabilizationError
        If that is so for all orders.
    """
    results: list[DesignResult] = []
    remaining = sorted(set(orders))
    for order in remaining:
        try:
            result = design(plant, order, **options)
        except (StabilizationError, KeyboardInterrupt) as error:
            interrupted = isinstance(error, KeyboardInterrupt)
            if not results and (interrupted or order == remaining[-1]):
                raise
            if interrupted:
                break
            continue
        results.append(result)
        options["initial"] = result
        if result.stopped == "interrupted":
            break
    return results


@takes_design_options
def design_batch(
    plants: Iterable[Goals], order: int | None = None, **options: Any
) -> list[DesignResult | StabilizationError | None]:
    """Design a controller of its own for each plant, several plants at a time.

    Parameters
    ----------
    plants : iterable
        Each item is what `design` takes as its plant.
    order, **options
        As for `design`, whose results these are. The time limit is for each plant.

    Returns
    -------
    list
        For each plant its `DesignResult`, or its `StabilizationError`, so that one failure loses
        no other result. None for a plant that had no result yet at Ctrl-C.
    """
    plants = list(plants)
    if any(map(discrete.has_discrete_plant, plants)):
        outcomes = discrete.design_batch(plants, order=order, **options)
    else:
        jobs = [_job(plant, order=order, **options) for plant in plants]
        outcomes = design_each(jobs, options.get("workers"))
    return [DesignResult(**vars(o)) if isinstance(o, Design) else o for o in outcomes]


def load_result(path: str | PathLike[str]) -> DesignResult:
    """Read a result that `DesignResult.save` or the command wrote.

    Parameters
    ----------
    path : path

    Returns
    -------
    DesignResult
        It can be the ``initial`` of another design.
    """
    return DesignResult(**vars(io.read_result(path)))


def _job(
    plant: Goals,
    initial: Initial = None,
    strictly_proper: bool = False,
    options: SearchOptions | None = None,
    nmeas: int | None = None,
    ncon: int | None = None,
    **others: Any,
) -> tuple[list[Goal], Request]:
    """Convert the arguments of `design`."""

    def convert(model: PlantLike) -> Plant:
        if nmeas is None and ncon is None and (starts := several_controllers(initial)):
            return plant_for(model, starts[0])
        return io.as_plant(model, nmeas, ncon)

    goals = _goals(plant, convert)
    first = next((goal.plant for goal in goals if not isinstance(goal.plant, str)), None)
    return goals, Request(
        initial=tuple(io.as_controller(K, first) for K in several_controllers(initial, first)),
        strictly_proper=bool(strictly_proper),
        options=options or SearchOptions(),
        **others,
    )


def _goals(plant: Goals, convert: Callable[[PlantLike], Plant]) -> list[Goal]:
    goals = listed_goals(plant)
    # Goals that share a plant keep sharing it, so that it is stabilised once.
    given = {id(goal.plant): goal.plant for goal in goals}
    plants = {key: P if names_controller(P) else convert(P) for key, P in given.items()}
    return [replace(goal, plant=plants[id(goal.plant)]) for goal in goals]
