"""What a controller must contain, so that weights of unbounded gain leave the loop's norm finite.

A weight's pole on the axis must be a pole of the controller too, unless the process has it. An
improper weight may need a controller without feedthrough. Trials with a generic controller decide.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...analysis.weights import WeightedPlant
from ...model.connect.loop import close_loop
from .parametrization import Parametrization

_NEAR, _FAR = 1e-3, 1e3  # The gain is tried this far outside the plant's range of frequencies,
_GROWTH = 3.0  # and is unbounded if it grows by this factor over the decade beyond.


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
        frequencies = plant.axis_poles.imag.tolist()
        for w in dict.fromkeys(frequencies):
            trials = (
                model._replace(chains=model.chains + ((w, length),) * (count // length))
                for count in range(frequencies.count(w) + 1)
                for length in range(1, max(count, 1) + 1)
                if count % length == 0
            )
            model = next((m for m in trials if is_bounded(plant, space_of(m), w)), model)
        if plant.is_improper and not is_bounded(plant, space_of(model), np.inf):
            model = model._replace(strictly_proper=True)
    return model


def is_bounded(plant: WeightedPlant, space: Parametrization, w: float) -> bool:
    """Whether the loop's gain stays bounded near `w`, for a generic controller in `space`."""
    scaling, rng = space.scaling, np.random.default_rng(0)
    x = space.clipped(space.draw(rng, scaling.band[0], 1.0), 0.01)
    loop = close_loop(plant.plant, space.controller(x))
    if w == np.inf:
        s = 1j * _FAR * scaling.high * np.array([1.0, 10.0])
    else:
        s = 1j * w + _NEAR * scaling.band[0] * np.array([1.0, 0.1])
    near, nearer = np.linalg.norm(loop(s), axis=(1, 2))
    return bool(nearer <= _GROWTH * near)
