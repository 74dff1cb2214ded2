"""A closed loop with nothing approximated, and what is found on it."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...analysis.bounds.bracketing import WHOLE_AXIS, Band
from ...analysis.forms.semi_explicit import SemiExplicitForm, normalized_form
from ...analysis.norms.cancelled import cancelled_roots
from ...analysis.norms.hinf import Norm, checked_norm
from ...analysis.robustness.perturbation import perturbed_ports
from ...analysis.spectrum.abscissa import Rightmost, rightmost
from ...analysis.spectrum.stability import stability
from ...analysis.weights import WeightedPlant
from ...kernels.jit import Complex
from ...model.connect.loop import close_loop
from ...model.controller import Controller
from ...model.plant import Plant
from ...model.system import System

NO_POINTS = np.zeros(0, complex)

_ROOT_BUDGET = 5  # A search for the rightmost root may take this many times a norm's boxes.
_PEAKS = 4  # Of each norm, this many of the highest are passed on to the surrogate.


class Finding(NamedTuple):
    """One goal's weighted value, its bounds, and the peaks (as jw) or roots that decide it."""

    value: float
    lower: float = np.nan
    upper: float = np.nan
    frequency: float = np.nan
    points: Complex = NO_POINTS
    doubts: tuple[str, ...] = ()

    @classmethod
    def of_norms(cls, parts: Sequence[tuple[float, Norm]], frequency: float) -> "Finding":
        """Add up (factor, norm) pairs."""
        value, lower, upper = (
            float(sum(factor * getattr(norm, name) for factor, norm in parts))
            for name in ("value", "lower", "upper")
        )
        peaks = np.concatenate([NO_POINTS, *(1j * norm.peaks[:_PEAKS] for _, norm in parts)])
        doubts = tuple(note for _, norm in parts for note in norm.notes)
        return cls(value, lower, upper, frequency, peaks, doubts)


class FeedbackLoop:
    """The loop without its weights. Goals and checks share it, and so count its roots once.

    If the `weighted` plant has no further states, it is closed whole, to serve the norm too.
    """

    def __init__(
        self, plant: Plant, controller: Controller, weighted: WeightedPlant | None = None
    ) -> None:
        self.plant, self.controller, self.closed = plant, controller, plant
        if weighted and weighted.plant.nstates == plant.nstates and not weighted.is_improper:
            self.closed = weighted.plant
        self.form = normalized_form(close_loop(self.closed, controller))
        self.verdict = stability(self.form)
        self._rightmost: Rightmost | None = None
        self._decay = 0.0  # The highest rate that it is known to have.

    def is_of(self, plant: Plant, controller: Controller) -> bool:
        """Whether it is the loop of these two. Comparing them is dear, so identity comes first."""
        pairs = (self.controller, controller), (self.plant, plant)
        return all(mine is theirs or mine == theirs for mine, theirs in pairs)

    def rightmost(self, budget: int | None) -> Rightmost:
        if self._rightmost is None or not self._rightmost.complete:
            self._rightmost = rightmost(self.form, strong=True, budget=budget)
        return self._rightmost

    def decays(self, rate: float) -> bool:
        """Whether the loop is strongly stable, with all its roots left of ``-rate``."""
        if self.verdict and rate > self._decay and stability(self.form.shifted(-rate)):
            self._decay = rate
        return bool(self.verdict) and rate <= self._decay


class TrueLoop:
    """A plant closed by a controller, analysed as far as it is asked to be.

    Roots and stability are those of the feedback loop, and norms those of the weighted loop.
    """

    def __init__(
        self, plant: WeightedPlant, feedback: FeedbackLoop, tol: float, budget: int | None
    ) -> None:
        self.plant, self.feedback, self.tol, self.budget = plant, feedback, tol, budget
        self.controller, self.verdict = feedback.controller, feedback.verdict

    @cached_property
    def system(self) -> System:
        return self.plant.closed(self.controller)

    @cached_property
    def form(self) -> SemiExplicitForm:
        is_closed = self.feedback.closed is self.plant.plant
        return self.feedback.form if is_closed else normalized_form(self.system)

    @cached_property
    def rightmost(self) -> Rightmost:
        return self.feedback.rightmost(self.budget and _ROOT_BUDGET * self.budget)

    @property
    def roots(self) -> Complex:
        """The rightmost root, if there is one. It is kept off the axis, where peaks lie."""
        root = self.rightmost.root
        return NO_POINTS if root is None else np.array([complex(root.real or 1e-300, root.imag)])

    @property
    def ports(self) -> SemiExplicitForm:
        """The loop as a perturbation of its state matrix sees it."""
        return normalized_form(perturbed_ports(self.system))

    def norm(self, form: SemiExplicitForm, band: Band = WHOLE_AXIS) -> Norm:
        """Bracket the norm of a system that has this loop's roots."""
        # A weight's pole that only a delay cancels is still among them.
        patches = cancelled_roots(self.system, form) if self.plant.axis_poles.size else ()
        return checked_norm(
            form,
            self.verdict,
            self.tol,
            np.zeros(0),
            budget=self.budget,
            patches=patches,
            band=band,
        )
