"""The entry function for the best level that any controller can reach."""

from .. import io
from ..analysis.limit.bound import Limit
from ..synthesis.limit import goals_limit
from .design import Goals, _goals


def performance_limit(plant: Goals, *, nmeas: int | None = None, ncon: int | None = None) -> Limit:
    """Bound from below the H-infinity norm that any stabilising controller can reach.

    The bound holds for linear, time-invariant, proper controllers of any order and with any
    delays. The plant may be unstable, neutral or a descriptor system. If a design's value is near
    the bound, a larger controller cannot do much better.

    Parameters
    ----------
    plant : Plant, struct, Goal, or a list of them
        As for `design`. With several, the result is the largest weighted limit among the
        H-infinity goals without a bound.
    nmeas, ncon : int, optional
        As for `design`.

    Returns
    -------
    Limit
        With the bound as ``value``, and ``notes`` that say when it is likely to be weak.
        ``compare(result.value)`` says how much a design could at most be improved.

    Raises
    ------
    InputError
        If no H-infinity norm is minimised, or the plant has over 400 states and signals.
    """
    return goals_limit(_goals(plant, lambda model: io.as_plant(model, nmeas, ncon)))
