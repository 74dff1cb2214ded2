"""The limit of one plant, with what it assumes and where it may be weak."""

from __future__ import annotations

import math
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import ClassVar

import numpy as np

from ...kernels.jit import Complex
from ...model.errors import InputError
from ...model.plant import Plant
from ...model.system import System
from ..forms.plants import plant_form
from ..weights import WeightedPlant
from . import weaknesses
from .equations import Equations
from .motions import Side
from .pointwise import peak_level, static_level
from .refinement import refine
from .window import without_outer_delays
from .zeros import find_zeros, rough_zeros

MAX_SIZE = 400  # States and signals. Hundreds of dense matrices of that size are inverted.
_LEAST_PERCENT = 1e-3  # A smaller gap is within the error of a design's value.


@dataclass(frozen=True, repr=False)
class Limit:
    """A level that no stabilising controller can get under.

    Attributes
    ----------
    value : float
        A lower bound on the closed loop's H-infinity norm. It is 0 if nothing could be proved.
    settled : bool
        Whether the bound had ceased to rise when the search ended. It holds either way.
    notes : tuple of str
        The reasons why the bound may be well under the best level that can be reached.
    assumptions : str
        The controllers for which it holds.
    """

    value: float
    settled: bool = True
    notes: tuple[str, ...] = ()

    assumptions: ClassVar[str] = (
        "the controller is linear, time-invariant and proper, of any order and with any delays, "
        "and it makes the loop internally stable"
    )

    def compare(self, level: float) -> str:
        """Say how much a design could at most be improved.

        Parameters
        ----------
        level : float
            The design's value.

        Returns
        -------
        str
            Such as "no controller can be more than 0.5% better: none gets under 1.21937".
        """
        if not self.value:
            return "no limit above 0 was found, so a better controller may exist"
        if not self.value < level < math.inf:
            return f"no controller gets under {self._digits}"
        gap = max(100 * (1 - self.value / level), _LEAST_PERCENT)
        percent = Context(2, ROUND_CEILING).create_decimal(f"{gap:.12g}")
        return f"no controller can be more than {percent:f}% better: none gets under {self._digits}"

    @property
    def _digits(self) -> str:
        """The value, rounded down so that it is still a bound."""
        return f"{float(Context(6, ROUND_FLOOR).create_decimal(str(self.value))):.6g}"

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        lines = [f"No controller gets the H-infinity norm under {self._digits}"]
        lines.append(f"  assumes: {self.assumptions}")
        return "\n".join(lines + [f"  note: {note}" for note in self.notes])


def plant_limit(plant: Plant) -> Limit:
    """Return a lower bound on the norm from w to z, over all stabilising controllers."""
    _check(plant)
    feedthrough = _feedthrough(plant)
    with np.errstate(all="ignore"):  # What overflows or is singular fails its proof, and is lost.
        sides = Side.both(without_outer_delays(plant))
        zeros = [find_zeros(side.plant, side.equations) for side in sides]
        special = [side.around(own.circles) for side, own in zip(sides, zeros, strict=True)]
        landmarks = _landmarks(sides[0], [own.rough for own in zeros])
        known = max(peak_level(sides, landmarks), static_level(feedthrough) if feedthrough else 0.0)
        found = refine(sides, special, landmarks, known)
    notes = (
        *weaknesses.of_plant(plant, feedthrough),
        *weaknesses.of_zeros(plant, zeros),
        *weaknesses.of_search(found),
    )
    return Limit(found.level, found.settled, notes)


def _check(plant: Plant) -> None:
    if 0 in plant.D11.shape:
        raise InputError(
            "plant: expected disturbances (B1) and performance outputs (C1) for a limit on the "
            f"norm between them, found {plant.D11.shape[1]} and {plant.D11.shape[0]}"
        )
    if (size := plant.nstates + max(plant.system.shape)) > MAX_SIZE:
        raise InputError(
            f"plant: expected at most {MAX_SIZE} states and signals for a performance limit, found "
            f"{size}. The limit of a reduced model is an estimate of this one's, but not a bound"
        )


def _landmarks(side: Side, zeros: list[Complex]) -> Complex:
    """Return rough poles and zeros, and the rates of the delays."""
    P = side.plant
    poles = rough_zeros(Equations(P.A, P.E, np.arange(P.nstates), 0))
    points = np.concatenate([poles, *zeros, 1 / np.array(P.system.delays)])
    return points[points != 0] if points.any() else np.array([side.equations.units[1]], complex)


def _feedthrough(plant: Plant) -> Plant | None:
    """Return the plant's gain as s goes to infinity along the real axis; None if it has none."""
    try:
        form = plant_form(plant).difference
    except InputError:
        if WeightedPlant(plant).is_improper:
            return None
        raise
    M, n = form.terms[0], form.n
    gain = M[n:, n:] + M[n:, :n] @ M[:n, n:]
    return Plant.from_system(System(D=gain), plant.nmeas, plant.ncon)
