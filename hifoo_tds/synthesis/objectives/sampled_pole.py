"""The limit that a sample time sets on the controller's poles."""

from ..structures.parametrization import Parametrization
from ..surrogate.size import PoleModulus
from ..surrogate.term import Sum
from .fastest_pole import FastestPole


class SampledPole(FastestPole):
    """Delays in A are no obstacle here: they become buffers, and only the rest is discretised."""

    name = "the fastest pole"

    def surrogate(self, space: Parametrization, *, paper: bool) -> Sum:
        return [(1.0, PoleModulus(space))]
