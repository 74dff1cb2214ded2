"""The frequencies and gains at which a controller matters, so that no default has a unit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...analysis.forms.scales import frequency_range
from ...kernels.jit import Real
from ...model.plant import Plant, control_path


@dataclass(frozen=True, eq=False)
class Scaling:
    """The plants' range of frequencies, and their gain from u to y over it.

    A controller with the gain ``outer(controls, measurements) / magnitude`` at some frequency
    makes the loop gain there about 1.
    """

    low: float
    high: float
    frequencies: Real
    magnitudes: Real
    controls: Real
    measurements: Real

    @classmethod
    def of(cls, plants: Sequence[Plant]) -> Scaling:
        """Measure the plants."""
        ranges = np.array([frequency_range(plant.system) for plant in plants])
        low, high = ranges[:, 0].min(), ranges[:, 1].max()
        w = np.geomspace(low / 2, 2 * high, 15)
        # Just right of the axis, a resonance does not pass for the typical gain.
        paths = map(control_path, plants)
        s = 1j * w + 0.2 * np.minimum(w, low)
        sizes = np.nan_to_num(np.max([abs(path(s)) for path in paths], axis=0))
        typical = np.exp(np.log(sizes + 1e-4 * sizes.max(axis=0) + 1e-300).mean(axis=0))
        typical[typical < 1e-290] = 0.0
        y, u = np.ones(len(typical)), np.ones(typical.shape[1])
        for _ in range(30):  # Level the rows and the columns, as Sinkhorn does.
            y = _reciprocal(np.linalg.norm(typical * u, axis=1) / np.sqrt(len(u)))
            u = _reciprocal(np.linalg.norm(typical * y[:, None], axis=0) / np.sqrt(len(y)))
        magnitudes = np.linalg.norm(sizes * y[:, None] * u, axis=(1, 2))
        if not magnitudes.all():
            magnitudes = np.ones(len(w))
        return cls(float(low), float(high), w, magnitudes, u, y)

    @property
    def channels(self) -> Real:
        """The relative sizes of a gain's entries."""
        return np.outer(self.controls, self.measurements)

    @property
    def band(self) -> tuple[float, float]:
        """The frequencies, leaving out those at which the plant no longer responds."""
        responsive = np.flatnonzero(self.magnitudes >= 1e-4 * self.magnitudes[0])[-1]
        return self.frequencies[0], self.frequencies[min(responsive + 1, len(self.frequencies) - 1)]

    def gain(self, w: float) -> float:
        """Return the factor that makes the loop gain 1 at `w`."""
        return float(
            np.exp(-np.interp(np.log(w), np.log(self.frequencies), np.log(self.magnitudes)))
        )


def _reciprocal(sizes: Real) -> Real:
    """Invert the sizes. A channel that is not connected takes the mean of the others."""
    live = sizes > 0
    return 1 / np.where(live, sizes, np.exp(np.log(sizes[live]).mean()) if live.any() else 1.0)
