"""What every objective knows: its surrogate, its verification and its title."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from ...analysis.bounds.bracketing import WHOLE_AXIS, Band
from ...analysis.weights import WeightedPlant
from ...model.controller import Controller
from ...model.errors import InputError
from ...model.plant import Plant
from ..structures.parametrization import Parametrization
from ..structures.view import View
from ..surrogate.term import Sum, Term
from ..surrogate.viewed import Viewed
from .true_loop import Finding, TrueLoop

# The search moves a weight's poles off the axis, and rolls an improper one off, by these shares.
# They keep its error near 1e-7 and 1e-6, where smaller ones would drown it in rounding errors.
_SHIFT, _LAG = 3e-9, 1e-6
# For a weight with no, one and more integrators in a row: that shift, and the lowest frequency
# whose gain counts. Both are shares of the loop's slowest rate.
_NEAR_ZERO = ((_SHIFT, 0.0), (_SHIFT, 2e-4), (1e-6, 1e-2))


@dataclass(frozen=True, eq=False)
class Objective(ABC):
    """A `Goal` whose plant and objective are settled.

    Attributes
    ----------
    name, title
        The user's word for it, and what results call its value.
    needs_stability
        Whether the value is infinite unless the loop is stable.
    is_minimized
        If not, any stable loop meets the goal.
    is_option
        Whether it stands for an option of the design, and not for one of the user's goals.
    has_channels
        Whether the plant's weights must leave the gain from w to z finite.
    band
        The frequencies over which a gain counts.
    view
        The part of the controller that closes this plant, if that is not all of it.
    label
        The user's name for the goal.
    """

    weighted: WeightedPlant
    weight: float
    bound: float | None
    epsilon: float
    robustness: float
    band: Band = WHOLE_AXIS
    view: View | None = None
    label: str = ""

    name: ClassVar[str]
    title: ClassVar[str]
    needs_stability: ClassVar[bool] = True
    is_minimized: ClassVar[bool] = True
    is_option: ClassVar[bool] = False
    has_channels: ClassVar[bool] = True

    @cached_property
    def plant(self) -> Plant:
        """The plant as the search sees it."""
        return self.weighted.softened(_NEAR_ZERO[min(self.weighted.integrations, 2)][0], _LAG)

    @property
    def searched_band(self) -> Band:
        """The band without its lowest end, where a weight's integrator amplifies rounding."""
        if not (depth := min(self.weighted.integrations, 2)):
            return self.band
        low, high = self.band
        return max(low, min(_NEAR_ZERO[depth][1] * self.weighted.slowest_rate, high / 2)), high

    def seen(self, space: Parametrization) -> Parametrization:
        """Return the map from the parameters of `space` to the controller that closes the plant."""
        return self.view.of(space) if self.view else space

    def controller_in(self, controller: Controller) -> Controller:
        """Return the part of a design's controller that closes the plant."""
        return self.view.controller(controller) if self.view else controller

    def outer(self, term: Term) -> Term:
        """Return a term of that controller as a term of the whole."""
        return Viewed(term) if self.view else term

    @abstractmethod
    def surrogate(self, space: Parametrization, *, paper: bool) -> Sum:
        """Return the (factor, term) pairs whose sum the search takes for the unweighted value."""

    @abstractmethod
    def verify(self, loop: TrueLoop) -> Finding:
        """Measure the weighted value on the true loop, which is stable if it needs to be."""

    def corrected(
        self, terms: Sum, believed: float, loop: TrueLoop, value: float, *, is_compared: bool
    ) -> Sum:
        """Mend a bias of `terms`, which gave `believed` where the true loop has this `value`.

        A constant factor matters only if the value `is_compared` with a bound or another value.
        """
        return terms

    @property
    def perturbs_states(self) -> bool:
        """Whether the value depends on the states' coordinates, not only on the responses."""
        return False

    @classmethod
    def restricted(cls, space: Parametrization, goals: Sequence["Objective"]) -> Parametrization:
        """Return the part of `space` on which the value can be finite for these goals."""
        return space

    def check_channels(self) -> None:
        """Refuse a plant that has no w or no z."""
        if 0 in self.plant.D11.shape:
            raise InputError(
                f'objective "{self.name}" needs disturbances and performance outputs (B1 and C1), '
                "but the plant has only controls and measurements; give nmeas and ncon to split "
                'its inputs and outputs, or use objective="abscissa", which needs neither'
            )
