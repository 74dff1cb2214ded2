"""What a design is asked to do."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..model.errors import InputError
from .objectives import OBJECTIVES

SOLVERS = ("auto", "bfgs")


@dataclass(frozen=True)
class Goal:
    """One closed-loop quantity, to be minimised or bounded.

    A design minimises the largest ``weight * value`` among its goals without a bound, subject to
    ``weight * value <= bound`` for the others.

    Parameters
    ----------
    plant : Plant, struct or "controller"
        ``"controller"`` stands for the controller on its own, to require that it is stable or to
        bound its norm.
    objective : str, optional
        ``"hinf"``, ``"h2"``, ``"abscissa"``, ``"radius"`` (the reciprocal of the complex stability
        radius), ``"pseudo-abscissa"`` or ``"stabilize"``. The default is the design's.
    weight : float
    bound : float, optional
    epsilon : float
        The size of the perturbation in ``"pseudo-abscissa"``.
    robustness : float
        Adds this times the reciprocal stability radius to ``"hinf"``.
    """

    plant: Any
    objective: str | None = None
    weight: float = 1.0
    bound: float | None = None
    epsilon: float = 0.01
    robustness: float = 0.0

    def __post_init__(self) -> None:
        if self.objective is not None and self.objective not in OBJECTIVES:
            raise InputError(
                f"objective: expected one of {tuple(OBJECTIVES)}, found {self.objective!r}"
            )
        check_number("weight", self.weight, above=0)
        check_number("epsilon", self.epsilon, least=0)
        check_number("robustness", self.robustness, least=0)
        if self.bound == np.inf:
            object.__setattr__(self, "bound", None)
        if self.bound is not None:
            check_number("bound", self.bound)


@dataclass(frozen=True)
class SearchOptions:
    """The finer settings of a design. The defaults serve all plants.

    Parameters
    ----------
    max_iterations : int
        The most steps of the local solver for each start.
    polish : bool
        Follow BFGS with the local bundle method and gradient sampling. SQP does not need them.
    tolerance, radius : float
        These end once a convex combination of gradients, taken within `radius`, is shorter than
        `tolerance`. Both are relative to the sizes of the parameters and of the value.
    norm_tol : float
        The relative width of the result's bounds.
    penalty, penalty_growth, penalty_max : float
        The factor on violated bounds starts in proportion to `penalty`,
        and grows until they hold.
    spread : (float, float), optional
        Make the other starts perturbations of ``initial``, with relative sizes in this range.
    solver : {"auto", "bfgs"}
        By default the pseudospectral abscissa is minimised by BFGS, and all else by SQP.
        ``"bfgs"`` takes the paper's three phases for every objective.
    """

    max_iterations: int = 10_000
    polish: bool = True
    tolerance: float = 1e-6
    radius: float = 1e-4
    norm_tol: float = 1e-6
    penalty: float = 1.0
    penalty_growth: float = 10.0
    penalty_max: float = 1e10
    spread: tuple[float, float] | None = None
    solver: str = "auto"

    def __post_init__(self) -> None:
        if self.solver not in SOLVERS:
            raise InputError(f"solver: expected one of {SOLVERS}, found {self.solver!r}")
        check_count("max_iterations", self.max_iterations, 0)
        for name in ("tolerance", "radius", "norm_tol", "penalty", "penalty_max"):
            check_number(name, getattr(self, name), above=0)
        check_number("penalty_growth", self.penalty_growth, above=1)
        if self.spread is not None and np.shape(self.spread) != (2,):
            raise InputError(f"spread: expected two numbers, found {self.spread!r}")
        for size in () if self.spread is None else self.spread:
            check_number("spread", size, above=0)


def check_number(name: str, value: Any, *, least: float = -np.inf, above: float = -np.inf) -> None:
    """Raise `InputError` unless `value` is a finite number within the limit."""
    if not (isinstance(value, Real) and least <= float(value) and above < float(value) < np.inf):
        limit = f" above {above:g}" if above > -np.inf else ""
        limit = f" of {least:g} or more" if least > -np.inf else limit
        raise InputError(f"{name}: expected a finite number{limit}, found {value!r}")


def check_count(name: str, value: Any, least: int) -> None:
    """Raise `InputError` unless `value` is an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise InputError(f"{name}: expected an integer of {least} or more, found {value!r}")


def names_controller(plant: object) -> bool:
    """Whether a goal's plant is the word that stands for the controller alone."""
    return isinstance(plant, str) and plant == "controller"
