"""`hifoo`."""

import math
from typing import Any

import numpy as np

import hifoo_tds as ht

from .hifoo_arguments import listed_plants, read_goals, read_init, read_structure, sorted_arguments
from .lti import ss
from .outputs import outputs
from .structs import is_struct, row, struct


@outputs("K", "f", "viol", "loc")
def hifoo(P: Any, *arguments: Any) -> tuple[Any, float, np.ndarray, struct]:
    """Design a fixed-order controller: ``hifoo(P, order, init, fun, upperbnd, options)``.

    It minimises the largest weighted quantity among the plants whose `upperbnd` is inf, and keeps
    those of the others under their bounds. Everything after `P` is optional and in any order.

    Parameters
    ----------
    P : plant, or list of plants
        A struct, with delays or without; an `ss` with groups; a COMPleib name (see `addpath`); or
        ``"K"`` for the controller itself.
    order : int
        0 by default.
    init : struct or ss
        A first controller. A struct is told from the options by its field ``d``, ``D`` or ``Dhat``.
    fun : str
        One letter, or one for each plant: ``h`` H-infinity norm (default), ``t`` H2 norm, ``r``
        reciprocal stability radius, ``s`` spectral abscissa, ``p`` pseudospectral abscissa, ``+``
        stop when stable.
    upperbnd : vector
        One bound for each plant.
    options : struct
        HIFOO's options, and ``seed``.

    Returns
    -------
    K : struct or ss
        With ``a b c d`` and u = +K y. It is an `ss` if a plant or `init` was a model object.
    f : float
        The checked objective; inf if it needs stability and no stabilising controller was found.
    viol : ndarray
        A row with the violation of each bound.
    loc : struct
        ``dnorm`` is the length of the shortest convex combination of gradients taken within
        ``evaldist`` of `K`. Both are NaN if `f` is inf or a bound is violated.
    """
    items, given = listed_plants(P), sorted_arguments(arguments)
    options, goals = given.options, read_goals(items, given)
    plant = next(goal.plant for goal in goals if not isinstance(goal.plant, str))
    initial = None if given.init is None else read_init(given.init, plant)
    order, structure = given.order or 0, None
    if options.struct is not None:
        order, structure = read_structure(options.struct, plant, given.order)
    constraints = sum(goal.bound is not None for goal in goals)

    log = _Log(options.prtlevel)
    log.say(1, f"searching for a controller of order {order} for {len(items)} plant(s)")
    result: Any
    try:
        result = ht.design(
            goals,
            order,
            structure=structure,
            initial=initial,
            starts=options.nrand or (None if initial is None else 3),
            seed=options.seed,
            time_limit=None if options.cpumax == math.inf else options.cpumax,
            controller_penalty=options.weightNormK,
            options=_search_options(options, perturb=initial is not None),
            progress=log.progress if options.prtlevel >= 2 else None,
        )
        controller = result.controller
    except ht.StabilizationError as error:
        log.say(1, str(error))
        result, controller = error.result, error.controller  # An abscissa is finite all the same.

    f, viol = math.inf, row([math.inf] * constraints)
    loc = struct(dnorm=math.nan, evaldist=math.nan)
    if result is None:
        log.say(1, "f = inf")
    else:
        log.result(result)
        f, viol = result.value, row(result.violations)
    if f < math.inf and not viol.any():
        loc = struct(dnorm=result.stationarity, evaldist=result.stationarity_radius)
    K = struct({name.lower(): getattr(controller, name).copy() for name in "ABCD"})
    return ss(*K.values()) if any(map(_is_object, [*items, given.init])) else K, f, viol, loc


def _search_options(options: struct, perturb: bool) -> ht.SearchOptions:
    return ht.SearchOptions(
        max_iterations=options.maxit,
        polish=not options.fast,
        tolerance=options.normtol,
        radius=options.evaldist,
        norm_tol=max(options.hinftol, 1e-12),
        penalty=options.rho.init,
        penalty_growth=options.rho.multiply,
        penalty_max=options.rho.max,
        spread=(1e-3, 1e-1) if perturb else None,
    )


def _is_object(model: Any) -> bool:
    """Whether `model` is an ``ss`` or the like, of MATLAB, python-control or SciPy."""
    return not is_struct(model) and (hasattr(model, "classname") or hasattr(model, "dt"))


class _Log:
    """The output that ``prtlevel`` asks for."""

    def __init__(self, level: int) -> None:
        self.level = level
        self.last: tuple[str, str] | None = None

    def say(self, level: int, text: str) -> None:
        if self.level >= level:
            print(f"hifoo: {text}")

    def progress(self, state: ht.Progress) -> None:
        news = state.phase, f"{state.best:.7g}"
        if news != self.last:
            self.say(2, f"{state.seconds:.2f} s, {news[0]}: best so far {news[1]}")
        self.last = news

    def result(self, result: ht.DesignResult) -> None:
        for number, history in enumerate(result.histories, 1):
            for evaluations, value in history[0 if self.level >= 3 else -1 :]:
                self.say(2, f"start {number}: {value:.9g} after {evaluations:.0f} evaluations")
        self.say(3, repr(result))
        if result.stopped:
            self.say(1, f"ended early ({result.stopped})")
        for note in result.notes:
            self.say(1, note)
        if any(result.violations):
            self.say(1, f"the bounds are violated by {list(result.violations)}")
        self.say(
            1,
            f"f = {result.value:.7g}, dnorm = {result.stationarity:.1e}, "
            f"evaldist = {result.stationarity_radius:.1e}",
        )
