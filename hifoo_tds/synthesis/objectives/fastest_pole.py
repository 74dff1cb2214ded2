"""The modulus of the controller's fastest pole, which the option `max_pole` bounds."""

from ...analysis.forms.semi_explicit import spectral_radius
from ...model.errors import InputError
from ..structures.parametrization import Parametrization
from ..surrogate.size import PoleModulus
from ..surrogate.term import Sum
from .base import Objective
from .true_loop import Finding, TrueLoop


class FastestPole(Objective):
    """Its plant is the one whose closed loop is the controller itself."""

    name, title = "max_pole", "fastest pole of the controller"
    needs_stability, is_option = False, True

    def surrogate(self, space: Parametrization, *, paper: bool) -> Sum:
        if space.pattern[1:, : space.order, : space.order].any():
            raise InputError(
                "max_pole: expected a controller without delays in A; with them it has infinitely "
                "many poles, and no fastest"
            )
        return [(1.0, PoleModulus(space))]

    def verify(self, loop: TrueLoop) -> Finding:
        return Finding(spectral_radius(loop.controller.system.A.undelayed))
