"""A design's goals, joined into the one function that the optimiser minimises."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..kernels.jit import Complex, Real
from ..model.delayed import DelayedMatrix
from ..model.errors import InputError
from ..model.plant import Plant
from ..model.system import System
from .objectives.base import Objective
from .structures.parametrization import Parametrization
from .surrogate.affine import AffineLoop
from .surrogate.metric import response_metric
from .surrogate.terms import (
    CachedGain,
    Evaluator,
    RightmostRoot,
    Term,
)

Function = Callable[[Real], tuple[float, Real]]

_INSIDE = 1e-7  # Bounds are approached from this far inside, so that the checked values meet them.
_WALL = 1e4  # The sensitivity on the line of the required decay rate is kept below this.


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise ``max(goals) + controller_penalty |theta| + penalty unit sum(violations)``.

    Attributes
    ----------
    terms
        For each goal, the (factor, term) pairs that add up to its weighted value.
    guards
        The abscissae of the loops that must be stable before the goals are finite.
    walls
        For each such loop, a gain that grows without bound as a root nears ``-decay_rate``.
    unit
        The objective's size, which makes `penalty` a pure number.
    anchor
        Parameters that were checked to stabilise, against which the caches judge others.
    """

    goals: tuple[Objective, ...]
    space: Parametrization
    terms: tuple[tuple[tuple[float, Term], ...], ...]
    guards: tuple[Term, ...]
    walls: tuple[Term, ...] = ()
    decay_rate: float = 0.0
    controller_penalty: float = 0.0
    penalty: float = 1.0
    unit: float = 1.0
    anchor: Real | None = None

    @classmethod
    def of(cls, goals: Sequence[Objective], space: Parametrization, *, paper: bool) -> Problem:
        """Prepare goals whose plants and objectives are resolved."""
        terms = tuple(
            tuple((float(goal.weight * c), term) for c, term in goal.surrogate(space, paper=paper))
            for goal in goals
        )
        guards = tuple(
            RightmostRoot(AffineLoop(plant, space.order, space.delays), space)
            for plant in _to_stabilize(goals)
        )
        return cls(tuple(goals), space, terms, guards)

    def with_decay_rate(self, rate: float) -> Problem:
        """Require every root of the guarded loops to lie left of ``-rate``."""
        space = self.space
        walls = tuple(
            CachedGain(
                AffineLoop(
                    _sensitivity(guard.loop.plant, space), space.order, space.delays, rate**0.5
                ),
                space,
                -rate,
            )
            for guard in self.guards
            if any(self.terms)
        )
        return replace(self, walls=walls, decay_rate=rate)._anchored()

    def anchored(self, x: Real) -> Problem:
        """Record a controller that was checked to stabilise."""
        return replace(self, anchor=x)._anchored()

    def refined(self, missed: Sequence[Complex]) -> Problem:
        """Take in the peaks and roots that a check found for each goal."""
        roots = np.concatenate(missed)
        roots = roots[roots.real != 0]
        terms = tuple(
            tuple((factor, term.refined(points) if points.size else term) for factor, term in pairs)
            for pairs, points in zip(self.terms, missed, strict=True)
        )
        guards, walls = (
            tuple(term.refined(roots) if roots.size else term for term in group)
            for group in (self.guards, self.walls)
        )
        return replace(self, terms=terms, guards=guards, walls=walls)._anchored()

    def _anchored(self) -> Problem:
        if self.anchor is None:
            return self
        theta = self.space.theta(self.anchor)
        terms = tuple(tuple((c, term.anchored(theta)) for c, term in pairs) for pairs in self.terms)
        return replace(self, terms=terms, walls=tuple(wall.anchored(theta) for wall in self.walls))

    @property
    def compiled(self) -> tuple[float, CachedGain] | None:
        """The lone weighted term, if the whole descent can run in compiled code."""
        pairs = [pair for goal in self.terms for pair in goal]
        plain = len(self.goals) == len(pairs) == 1 and self.goals[0].bound is None
        if plain and not (self.walls or self.controller_penalty or self.space.bounded):
            factor, term = pairs[0]
            return (factor, term) if self.space.linear and isinstance(term, CachedGain) else None
        return None

    @property
    def is_cached(self) -> bool:
        """Whether an evaluation takes microseconds rather than milliseconds."""
        return all(isinstance(term, CachedGain) for pairs in self.terms for _, term in pairs)

    @property
    def is_exact(self) -> bool:
        """Whether there are no delays, which are all that the fast evaluations approximate."""
        return not any(term.loop.base.max_delay for pairs in self.terms for _, term in pairs)

    @property
    def is_positive(self) -> bool:
        """Whether the merit is a norm, rather than an abscissa."""
        return all(goal.needs_stability for goal in self.goals if goal.bound is None)

    @property
    def eigenproblem_size(self) -> int:
        """The size of the largest eigenvalue problem that an abscissa needs."""
        terms = [*self.guards, *(term for pairs in self.terms for _, term in pairs)]
        return max((term.size for term in terms if isinstance(term, RightmostRoot)), default=0)

    @property
    def has_large_eigenproblem(self) -> bool:
        """Whether an abscissa spends most of its time in LAPACK, where threads run side by side."""
        return self.eigenproblem_size > 60

    def tidied(self, x: Real) -> Real:
        """Return a clearer realisation of the controller, unless the merit depends on it."""
        perturbs = any(goal.perturbs_states for goal in self.goals)
        return x if perturbs or self.controller_penalty else self.space.tidied(x)

    def metric(self, x: Real) -> Real | None:
        """Return the natural metric on the parameters, if a cached norm is being minimised."""
        theta, jacobian = self.space.theta(x), self.space.jacobian(x)
        parts = [
            factor**2 * response_metric(term.cache.outline, theta)
            for goal, pairs in zip(self.goals, self.terms, strict=True)
            for factor, term in pairs
            if goal.bound is None and isinstance(term, CachedGain)
        ]
        return jacobian @ sum(parts) @ jacobian.T if parts else None

    def values(self, x: Real) -> list[float]:
        """Return each goal's weighted value."""
        theta = self.space.theta(x)
        return [_weighted([(c, t.evaluate) for c, t in pairs], theta)[0] for pairs in self.terms]

    def instability(self) -> Function:
        """Return the first phase's function: the largest abscissa, beyond the decay rate."""
        evaluators = [[(1.0, guard.evaluator())] for guard in self.guards]

        def function(x: Real) -> tuple[float, Real]:
            theta = self.space.theta(x)
            value, gradient = max((_weighted(e, theta) for e in evaluators), key=lambda p: p[0])
            return max(value + self.decay_rate, -1e300), self.space.pull(x, gradient)

        return function

    def merit(self) -> Function:
        """Return the second phase's function, for use by one thread."""
        evaluators = [[(c, term.evaluator()) for c, term in pairs] for pairs in self.terms]
        walls = [[(1 / _WALL, wall.evaluator())] for wall in self.walls]

        def function(x: Real) -> tuple[float, Real]:
            theta = self.space.theta(x)
            worst, slope = -np.inf, 0 * theta
            extra, gradient = 0.0, 0 * theta
            for goal, parts in zip(self.goals, evaluators, strict=True):
                value, by_theta = _weighted(parts, theta)
                if value == np.inf:
                    return np.inf, x
                if goal.bound is None:
                    worst, slope = (value, by_theta) if value > worst else (worst, slope)
                    continue
                size = abs(goal.bound) or goal.weight * self.space.scaling.low
                if (excess := (value - goal.bound) / size + _INSIDE) > 0:
                    extra += self.penalty * self.unit * excess
                    gradient += self.penalty * self.unit / size * by_theta
            for wall in walls:
                height, by_theta = _weighted(wall, theta)
                if height == np.inf:
                    return np.inf, x
                if height > 1:
                    extra += 0.1 * self.unit * np.log(height)
                    gradient += 0.1 * self.unit / height * by_theta
            if self.controller_penalty and (size := float(np.linalg.norm(theta))):
                extra += self.controller_penalty * size
                gradient += self.controller_penalty / size * theta
            return (worst if worst > -np.inf else 0.0) + extra, self.space.pull(x, slope + gradient)

        return function


def controller_plant(ncon: int, nmeas: int) -> Plant:
    """Return the plant whose closed loop is the controller itself."""
    D = np.block(
        [[np.zeros((ncon, nmeas)), np.eye(ncon)], [np.eye(nmeas), np.zeros((nmeas, ncon))]]
    )
    return Plant.from_system(System(D=D), nmeas, ncon)


def _sensitivity(plant: Plant, space: Parametrization) -> Plant:
    """Add w to the control and read the sum as z. Every root that can move is a pole of that."""
    inward, outward = (DelayedMatrix.constant(np.diag(space.scaling.controls**p)) for p in (1, -1))
    return Plant(
        **{name: getattr(plant, name) for name in ("E", "A", "B2", "C2", "D22")},
        B1=plant.B2 @ inward,
        D21=plant.D22 @ inward,
        D11=np.eye(plant.ncon),
        D12=outward,
    )


def _to_stabilize(goals: Sequence[Objective]) -> list[Plant]:
    plants = {id(goal.plant): goal.plant for goal in goals if goal.needs_stability}
    return list(plants.values())


def _weighted(parts: Sequence[tuple[float, Evaluator]], theta: Real) -> tuple[float, Real]:
    """Add up weighted terms. With none, the goal is no concern of the second phase."""
    total, gradient = 0.0 if parts else -np.inf, 0 * theta
    for factor, evaluate in parts:
        try:
            with np.errstate(all="ignore"):
                value, slope = evaluate(theta)
        except (np.linalg.LinAlgError, InputError, OverflowError):  # A trial loop can be ill posed.
            return np.inf, theta
        if not value < np.inf:
            return np.inf, theta
        total, gradient = total + factor * value, gradient + factor * slope
    return total, gradient
