"""What a controller must contain, so that weights of unbounded gain leave the loop's norm finite.

A weight's pole on the axis must be a pole of the controller too, unless the process has it. An
improper weight may need a controller without feedthrough. Trials with a generic controller decide.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...analysis.weights import WeightedPlant
from .parametrization import Parametrization

_GENERIC_GAIN = 0.3  # Of the trial's loop. A small one would put a root next to the pole.


class InternalModel(NamedTuple):
    """A controller's fixed poles on the axis, and whether it must roll off.

    Each of the `chains` is a frequency and a length. A double integrator is (0, 2).
    """

    chains: tuple[tuple[float, int], ...] = ()
    strictly_proper: bool = False

    @property
    def order(self) -> int:
        """The lowest order of such a controller."""
        return max(sum(n * (2 if w else 1) for w, n in self.chains), int(self.strictly_proper))


def internal_model(
    plants: Sequence[WeightedPlant], space_of: Callable[[InternalModel], Parametrization]
) -> InternalModel:
    """Return the least that keeps the gains finite. Whatever would not help is left out."""
    model = InternalModel()
    for plant in plants:
        if plant.is_improper and not is_bounded(plant, space_of(model), np.inf):
            model = model._replace(strictly_proper=True)
        for w in plant.axis_frequencies:
            # A generic controller mixes its channels, so each may need the pole.
            most = max(int(np.sum(plant.axis_poles.imag == w)), plant.plant.nmeas, plant.plant.ncon)
            trials = (
                model._replace(chains=model.chains + ((w, length),) * (count // length))
                for count in range(most + 1)
                for length in range(1, max(count, 1) + 1)
                if count % length == 0
            )
            model = next((m for m in trials if is_bounded(plant, space_of(m), w)), model)
    return model


def is_bounded(plant: WeightedPlant, space: Parametrization, w: float) -> bool:
    """Whether the loop's gain stays bounded near `w`, for a generic controller in `space`."""
    x = space.draw(np.random.default_rng(0), space.scaling.band[0], _GENERIC_GAIN)
    return plant.is_bounded(space.controller(space.clipped(x, 0.01)), w)
