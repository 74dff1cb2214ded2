"""Keep the time limit for plants so large that the set-up, or one check, takes seconds."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from ..analysis.bounds.cancellation import Cancelled, cancelled_after, inversion_time
from ..analysis.forms.condensed import may_condense
from ..analysis.forms.plants import plant_form
from ..model.errors import InputError
from ..model.plant import Plant
from .large import has_large_plant
from .objectives import Objective

_LARGE = 100  # With fewer states, the set-up and the first check always run to their end.
_OVERRUN, _BRIEF = 1.1, 2.0  # Work is abandoned at this multiple of the limit, or these seconds.
# The set-up and the first check take at least as long as so many inversions of a complex matrix.
_DENSE_INVERSIONS, _CONDENSED_INVERSIONS = 700, 15
_USUAL = 3  # They usually take this many times the least.


@contextmanager
def held_to(limit: float, goals: Sequence[Objective], spent: Callable[[], float]) -> Iterator[None]:
    """Cancel whatever would run far past the `limit`, and refuse at once one that is too short."""
    plants = {id(goal.plant): goal.plant for goal in goals if not has_large_plant(goal)}
    large = [plant for plant in plants.values() if plant.nstates >= _LARGE]
    if limit == np.inf or not large:
        yield
        return
    end, least = max(_OVERRUN * limit, _BRIEF), sum(map(_least_time, large))
    states = max(plant.nstates for plant in large)
    refusal = InputError(
        f"time_limit: {limit:g} s is too short to set up a plant with {states} dense states and to "
        f"check one controller. Allow about {_USUAL * max(least, end):.0f} s or more, or reduce "
        "the model"
    )
    if least > end:
        raise refusal
    try:
        with cancelled_after(lambda: end - spent()):
            yield
    except Cancelled:
        raise refusal from None


def _least_time(plant: Plant) -> float:
    form = plant_form(plant)
    is_cheap = may_condense(form.terms, form.n, form.nd)
    return (_CONDENSED_INVERSIONS if is_cheap else _DENSE_INVERSIONS) * inversion_time(form.n)
