"""The reasons why a limit may be well under the best level that can be reached."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...kernels.jit import Real
from ...model.plant import Plant
from ..weights import WeightedPlant
from .refinement import Refined
from .zeros import ON_AXIS, Zeros, may_be_incomplete

_SINGULAR = 1e-8  # A feedthrough this near a lower rank, after scaling, is worth a note.


def of_plant(plant: Plant, feedthrough: Plant | None) -> Iterator[str]:
    """Yield the notes on high frequencies. An improper plant has no feedthrough."""
    if feedthrough is None:
        cause = "a weight is improper"
    elif _lacks_rank(feedthrough.D12.undelayed.T):
        cause = "not every control acts on z directly and at once (D12 lacks full column rank)"
    elif _lacks_rank(feedthrough.D21.undelayed):
        cause = "not every measurement has noise directly and at once (D21 lacks full row rank)"
    else:
        cause = ""
    if cause and plant.system.delays:
        yield (
            f"{cause}. The limit then counts only the shortest dead time and the slower zeros, and "
            "may be far too low"
        )
    elif cause:
        yield f"{cause}, so it may take unbounded gain to come near the limit"
    if any(block.max_delay for block in (plant.E, plant.D11, plant.D12, plant.D21)):
        yield (
            "the plant is neutral or has a delayed feedthrough. The limit is for these exact "
            "delays, and a design's strong norm may stay well above it"
        )


def of_zeros(plant: Plant, both: Sequence[Zeros]) -> Iterator[str]:
    """Yield the notes on poles and zeros that were left out."""
    square = [zeros.rough for zeros in both if not zeros.equations.free]
    on_axis = max((np.sum(abs(s.real) <= ON_AXIS * abs(s)) for s in square), default=0)
    if on_axis and on_axis > WeightedPlant(plant).axis_poles.size:
        yield (
            "a pole or zero of the plant lies on the imaginary axis. The limit leaves out what "
            "that forces on the loop at its one frequency, and may be too low"
        )
    if any(may_be_incomplete(zeros.equations, zeros.circles) for zeros in both):
        yield "the limit may count only some of many unstable poles or zeros, and be too low"


def of_search(found: Refined) -> Iterator[str]:
    """Yield the notes on how the search ended."""
    if found.is_starved:
        yield (
            "the plant's equations are singular or ill conditioned at most points, as when "
            "controls or measurements nearly repeat one another, so the limit may be far too low"
        )
    if not found.settled:
        yield "the limit may still have been rising when its budget of work ran out"


def _lacks_rank(rows: Real) -> bool:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    if not lengths.all():
        return True
    return bool(rows.size) and np.linalg.matrix_rank(rows / lengths, _SINGULAR) < len(rows)
