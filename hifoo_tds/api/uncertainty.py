"""Entry functions for systems with uncertain numbers."""

from ..analysis.uncertain.margin import StabilityMargin, stability_margin
from ..analysis.uncertain.worst_case import WorstCase, bracket_worst
from ..io import as_controller, as_system
from ..io.convert import ControllerLike, PlantLike, SystemLike, plant_for
from ..model.blocks import real_number
from ..model.connect.loop import close_loop
from ..model.errors import InputError, collected_doubts, warn_of_doubt
from ..model.open.parameters import Uncertain
from ..model.open.system import parameters_in
from ..model.system import System
from ..synthesis.goals import check_count
from . import analysis

_FINEST = 1e-9  # No tolerance can be finer, since each member's gain is rounded.
_NORM_TOL = 1e-6  # For a system without uncertain numbers, as in `hinfnorm`.


def worst_case(
    system: SystemLike | PlantLike,
    controller: ControllerLike | None = None,
    *,
    tol: float = 0.01,
    budget: int | None = None,
) -> WorstCase:
    """Compute the highest strong H-infinity norm over all values of the uncertain numbers.

    Parameters
    ----------
    system : System, or a plant
        Built from numbers that `uncertain` made. Tunable blocks stay at their nominal values.
    controller : Controller, System, design result or gain, optional
        If given, `system` is a generalised plant, and the loop ``u = +K y`` is closed round it.
    tol : float
        The relative width to which the bounds are closed. The value itself is refined further.
    budget : int, optional
        The most boxes of frequencies and values to bound. The default takes 20 to 30 s if
        it is all spent.

    Returns
    -------
    WorstCase
        With ``value``, ``lower``, ``upper``, and the worst member's values in ``at``. If a member
        is not stable, the value is inf and ``at`` is that member.

    Warns
    -----
    AccuracyWarning
        If the bounds could not be closed. The value is then only the worst that was found.
    """
    tol, loop = _checked(tol, budget), _loop(system, controller)
    if _is_uncertain(loop):
        worst = bracket_worst(loop, tol=tol, budget=budget)
    else:
        worst = _of_one(
            loop if controller is None else analysis.close_loop(system, controller), tol
        )
    if not worst.closed and worst.stable is not False:
        warn_of_doubt("; ".join(worst.notes), stacklevel=2)
    return worst


def robust_stability_margin(
    system: SystemLike | PlantLike,
    controller: ControllerLike | None = None,
    *,
    tol: float = 1e-3,
    budget: int | None = None,
) -> StabilityMargin:
    """Compute the factor by which the uncertain numbers' ranges can grow while all is stable.

    Each end of each range moves away from the nominal value by the same factor. A delay's range
    stops at zero.

    Parameters
    ----------
    system, controller, budget
        As for `worst_case`.
    tol : float
        The relative width to which the bounds are closed.

    Returns
    -------
    StabilityMargin
        With ``value``, ``lower`` and ``upper``, the nearest unstable member in ``at``, and the
        ``ranges`` that are proved stable. Above 1, the ranges as given are stable.

    Warns
    -----
    AccuracyWarning
        If the bounds could not be closed.
    """
    tol = _checked(tol, budget)
    margin = stability_margin(_loop(system, controller), tol, budget)
    if not margin.closed:
        warn_of_doubt("; ".join(margin.notes), stacklevel=2)
    return margin


def _checked(tol: float, budget: int | None) -> float:
    if not _FINEST <= (tol := real_number("tol", tol)) < 1:
        raise InputError(f"tol: expected a number from {_FINEST:g} to below 1, found {tol!r}")
    if budget is not None:
        check_count("budget", budget, 1)
    return tol


def _loop(system: SystemLike | PlantLike, controller: ControllerLike | None) -> System:
    if controller is None:
        return as_system(system)
    plant = plant_for(system, controller)
    K = controller if isinstance(controller, System) else as_controller(controller, plant)
    return close_loop(plant, K)


def _is_uncertain(system: System) -> bool:
    return any(isinstance(p, Uncertain) for p in parameters_in(system).values())


def _of_one(system: System, tol: float) -> WorstCase:
    """Return the norm of a system that is its only member."""
    with collected_doubts():  # They are in the notes too.
        norm = analysis.hinfnorm(system, tol=min(tol, _NORM_TOL))
    verdict = norm.stability
    stable = None if verdict is None or verdict.verdict == "undecided" else bool(verdict)
    closed = norm.closed or bool(stable and norm.upper <= norm.lower * (1 + tol))
    notes = () if closed and stable else norm.notes
    return WorstCase(norm.value, norm.lower, norm.upper, {}, norm.frequency, closed, stable, notes)
