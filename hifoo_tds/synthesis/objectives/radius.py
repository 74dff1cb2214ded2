"""The reciprocal of the complex stability radius: the norm of the loop's resolvent."""

import numpy as np

from ...analysis.norms.hinf import Norm
from ...model.plant import Plant
from ..structures.parametrization import Parametrization
from ..surrogate.affine import perturbed_loop
from ..surrogate.cached_gain import gain_term
from ..surrogate.term import Sum
from .base import Objective
from .true_loop import Finding, TrueLoop


class Radius(Objective):
    """The perturbation acts on the undelayed state matrix, the controller's part included."""

    name, title = "radius", "reciprocal stability radius"

    @property
    def perturbs_states(self) -> bool:
        return True

    def surrogate(self, space: Parametrization, *, paper: bool) -> Sum:
        return resolvent_term(1.0, self.plant, space)

    def verify(self, loop: TrueLoop) -> Finding:
        return Finding.of_norms(resolvent_norm(self.weight, loop), np.nan)


def resolvent_term(factor: float, plant: Plant, space: Parametrization) -> Sum:
    """Return the surrogate of `factor` times the resolvent's norm; nothing if that is zero."""
    if not (factor and plant.nstates + space.order):
        return []
    return [(factor, gain_term(perturbed_loop(plant, space.order, space.delays), space))]


def resolvent_norm(factor: float, loop: TrueLoop) -> list[tuple[float, Norm]]:
    """Return `factor` and the resolvent's checked norm; nothing if their product is zero."""
    return [(factor, loop.norm(loop.ports))] if factor and loop.form.nd else []
