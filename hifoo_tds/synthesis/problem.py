"""A design's goals and constraints, as fast terms from which the merits of its phases are made."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..kernels.jit import Complex, Real
from .merit import Group, Merit, Price, Role, Scale, excess, logarithmic, signed
from .objectives.base import Objective
from .structures.parametrization import Parametrization
from .surrogate.affine import AffineLoop, barrier_loop
from .surrogate.cached_gain import gain_term
from .surrogate.recomputed import RightmostRoot
from .surrogate.size import FrobeniusNorm
from .surrogate.term import Sum, Term, evaluator

_INSIDE = 3e-7  # Bounds are approached from this far inside, so that the checked values meet them.
_NEGLIGIBLE_SIZE = 1e-3  # A smaller controller is as gentle as none.
_ORDINARY_BARRIER = 10.0  # A barrier is free up to this gain.
_HIGH_SHARE, _DEARER = 0.01, 10.0  # From this share of its limit on, gain costs so much more.
_BARRIER_RISE = 0.8  # A rise of 1 in a barrier's linear model is a root on the boundary.
_NEARLY_NOISE = 100.0  # Rounding errors can stall a descent this far above a term's noise.
# Threads gain more than they lose with an eigenproblem of this size, or a response with this many
# entries.
_HEAVY_ROOTS, _HEAVY_RESPONSE = 60, 200
_ROOT_MARGIN = 0.1  # Unstable roots are pushed this share of the band's low end past the axis.
_RESOLVED_RATE = 0.01  # Abscissae are compared relatively down to this share of the band's low end.


class Regularization(NamedTuple):
    """What keeps a search from the edges of the domain, where an infimum often lies.

    Attributes
    ----------
    weight
        The controller's size, or a barrier, may grow by 1% only if the level falls by this many %.
    reach
        The share of their limits that the entries may reach, even if the level still falls fast.
    ordinary
        Up to this many times the typical size a controller pays little, so its optimum stays put.
    """

    weight: float
    reach: float = 1.0
    ordinary: float = 10.0

    def scale(self, mean_square: float) -> tuple[float, float]:
        ordinary, half = self.ordinary**2, self.weight / 2
        return half * math.log1p(mean_square / ordinary), half / (ordinary + mean_square)

    def near_limit(self, share_squared: float) -> tuple[float, float]:
        """The scale for the entries relative to their limits: a higher price, and then a wall."""
        price = self.weight * _DEARER / 2
        level = price * math.log1p(share_squared / _HIGH_SHARE**2)
        slope = price / (_HIGH_SHARE**2 + share_squared)
        return level + share_squared**4, slope + 4 * share_squared**3


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise the largest of the goals without a bound, subject to the others and to stability.

    Attributes
    ----------
    terms
        For each goal, the (factor, term) pairs that add up to its weighted value.
    abscissae
        Those of the loops that must be stable before the goals are finite.
    barriers
        For each such loop, a gain that grows without bound as a root nears ``-decay_rate``. They
        cost time, so they are made when a run needs them, and only such runs use them.
    penalty
        The factor on each bound's relative violation.
    reference
        Parameters that were checked to stabilise, against which the caches judge others.
    level
        If given, the objective need only keep to this, and the controller's size is minimised.
    """

    goals: tuple[Objective, ...]
    space: Parametrization
    terms: tuple[Sum, ...]
    abscissae: tuple[Term, ...]
    barriers: tuple[Term, ...] = ()
    decay_rate: float = 0.0
    controller_penalty: float = 0.0
    penalty: float = 1.0
    reference: Real | None = None
    level: float | None = None

    @classmethod
    def of(cls, goals: Sequence[Objective], space: Parametrization, *, paper: bool) -> Problem:
        """Prepare goals whose plants and objectives are resolved."""
        terms = tuple(
            tuple(
                (float(goal.weight * c), goal.outer(term))
                for c, term in goal.surrogate(goal.seen(space), paper=paper)
            )
            for goal in goals
        )

        def abscissa(goal: Objective, own: Parametrization) -> Term:
            return RightmostRoot(AffineLoop(goal.weighted.feedback, own.order, own.delays), own)

        return cls(tuple(goals), space, terms, _for_each_loop(goals, space, abscissa))

    def with_barriers(self, rate: float) -> Problem:
        """Keep every root of the loops that must be stable left of ``-rate``."""

        def barrier(goal: Objective, own: Parametrization) -> Term:
            return gain_term(barrier_loop(goal.weighted.feedback, own), own, -rate)

        barriers = _for_each_loop(self.goals if any(self.terms) else [], self.space, barrier)
        return replace(self, barriers=barriers, decay_rate=rate).referenced(self.reference)

    @cached_property
    def needs_barriers(self) -> bool:
        """Whether the goals alone would not notice a root that crosses the line."""
        watched = [goal for goal, pairs in zip(self.goals, self.terms, strict=True) if pairs]
        return bool(self.decay_rate) or len(_to_stabilize(watched)) < len(self.abscissae)

    def for_run(self, *, guarded: bool) -> Problem:
        """Leave out the barriers, unless the run or the problem needs them."""
        return self if guarded or not self.barriers or self.needs_barriers else self._unguarded

    @cached_property
    def _unguarded(self) -> Problem:
        return replace(self, barriers=())

    def resized(self, space: Parametrization) -> Problem:
        """Return the problem for controllers of another order."""
        return replace(self._mapped(lambda term: term.resized(space)), space=space, reference=None)

    def referenced(self, x: Real | None) -> Problem:
        """Record a controller that was checked to stabilise."""
        if x is None:
            return self
        theta = self.space.theta(x)
        return replace(self._mapped(lambda term: term.referenced(theta)), reference=x)

    def refined(self, missed: Sequence[Complex]) -> Problem:
        """Take in the peaks and roots that a check found for each goal."""
        roots = np.concatenate(missed)
        roots = roots[roots.real != 0]
        terms = tuple(
            tuple((factor, term.refined(points) if points.size else term) for factor, term in pairs)
            for pairs, points in zip(self.terms, missed, strict=True)
        )
        abscissae, barriers = (
            tuple(term.refined(roots) if roots.size else term for term in group)
            for group in (self.abscissae, self.barriers)
        )
        finer = replace(self, terms=terms, abscissae=abscissae, barriers=barriers)
        return finer.referenced(self.reference)

    def _mapped(self, change: Callable[[Term], Term]) -> Problem:
        terms = tuple(tuple((c, change(term)) for c, term in pairs) for pairs in self.terms)
        abscissae, barriers = tuple(map(change, self.abscissae)), tuple(map(change, self.barriers))
        return replace(self, terms=terms, abscissae=abscissae, barriers=barriers)

    def _goal_terms(self) -> Iterator[Term]:
        return (term for pairs in self.terms for _, term in pairs)

    @cached_property
    def has_curvature(self) -> bool:
        """Whether SQP can be used."""
        return all(term.has_curvature for term in (*self._goal_terms(), *self.barriers))

    @property
    def is_exact(self) -> bool:
        """Whether there are no delays, which are all that the fast evaluations approximate."""
        return all(term.is_exact for term in self._goal_terms())

    @cached_property
    def eigenproblem_size(self) -> int:
        """The size of the largest eigenvalue problem that an abscissa needs."""
        terms = [*self.abscissae, *self._goal_terms()]
        return max((term.size for term in terms), default=0)

    @property
    def has_tied_roots(self) -> bool:
        """Whether a goal is an abscissa, whose optimum is usually a multiple root."""
        return any(term.has_tied_roots for term in self._goal_terms())

    @property
    def is_cheap(self) -> bool:
        """Whether an evaluation takes microseconds, and SQP converges in a few steps."""
        return self.has_curvature and not self.has_tied_roots

    @cached_property
    def is_heavy(self) -> bool:
        """Whether a step is spent mostly in compiled code, where threads run side by side."""
        if not self.is_cheap:
            return self.eigenproblem_size > _HEAVY_ROOTS
        shapes = (np.add(P.D11.shape, P.D22.shape) for P in (goal.plant for goal in self.goals))
        return bool(max(map(math.prod, shapes)) > _HEAVY_RESPONSE)

    @cached_property
    def depends_on_realization(self) -> bool:
        return depends_on_realization(self.goals, self.controller_penalty)

    @property
    def bounded(self) -> list[int]:
        """The goals that are constraints, in the order of their groups."""
        return [i for i, goal in enumerate(self.goals) if goal.bound is not None and self.terms[i]]

    def tidied(self, x: Real, *, scaled: bool = False) -> Real:
        """Return a clearer realisation of the controller, unless the merit depends on it."""
        return x if self.depends_on_realization else self.space.tidied(x, scaled=scaled)

    def size(self, x: Real) -> float:
        """Return the controller's size, relative to a typical one's."""
        entries = self.space.moving_part(self.space.theta(x))
        return math.sqrt(self._size_weights @ entries**2)

    @cached_property
    def _size_weights(self) -> Real:
        return self.space.entry_sizes**-2.0 / max(1, len(self.space.moving))

    def values(self, x: Real) -> list[float]:
        """Return each goal's weighted value; -inf for one that has nothing to minimise."""
        theta = self.space.theta(x)
        return [evaluator(pairs)(theta).value if pairs else -np.inf for pairs in self.terms]

    def metric(self, x: Real) -> Real:
        """Return the form that measures a step by how much it changes the goals' responses."""
        theta, jacobian = self.space.theta(x), self.space.jacobian(x)
        forms = [form for term in self._goal_terms() if (form := term.metric(theta)) is not None]
        return jacobian @ sum(forms) @ jacobian.T if forms else np.diag(self.space.unit**-2.0)

    @cached_property
    def plain_merit(self) -> Merit:
        """The goals' part in the merit, with the barriers only if stability needs them."""
        return Merit(self.space, self.for_run(guarded=False)._groups(0.0))

    def violation(self, x: Real) -> float:
        """Return by how much a stable loop exceeds the bounds and the `level`, on their scales."""
        point = self.plain_merit(x)
        if point.merit == np.inf:
            return 0.0
        levels = point.levels[: len(self.bounded) + (self.level is not None)]
        return float(levels[levels > _INSIDE].sum())

    def is_zero(self, value: float) -> bool:
        """Whether the only goal is a norm, and is zero at this value but for rounding."""
        if len(self.goals) > 1 or self.bounded or self.level is not None or self.controller_penalty:
            return False
        noise = sum(factor * term.noise for factor, term in self.terms[0])
        return self.goals[0].needs_stability and value <= _NEARLY_NOISE * noise

    def unit_of(self, bound: float, weight: float) -> float:
        """Return the change of a goal's value that counts as 100% of a bound on it."""
        return abs(bound) or weight * self.space.scaling.band[0]

    def instability(self) -> Merit:
        """Return the first phase's function. It is negative once the loops decay fast enough."""
        sums = [[(1.0, abscissa)] for abscissa in self.abscissae]
        return Merit(self.space, [Group(sums, lambda top: (max(top + self.decay_rate, -1e300), 1))])

    def total_instability(self) -> Merit:
        """Return a function to lower first where the abscissa stalls; see `UnstableRoots`."""
        line = -self.decay_rate - _ROOT_MARGIN * self.space.scaling.band[0]
        sums = [[(1.0, term.summed(line))] for term in self.abscissae]
        return Merit(self.space, [Group(sums, lambda top: (max(top, -1e300), 1))])

    def merit(self, regularization: Regularization) -> Merit:
        """Return the second phase's function."""
        if regularization not in self._merits:
            self._merits[regularization] = self._new_merit(regularization)
        return self._merits[regularization]

    @cached_property
    def _merits(self) -> dict[Regularization, Merit]:
        return {}

    def __getstate__(self) -> dict[str, object]:
        """Leave out what is cached, since a merit cannot be sent to another process."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _new_merit(self, regularization: Regularization) -> Merit:
        shrinking: Scale = (
            regularization.scale if self.level is None else signed(_NEGLIGIBLE_SIZE**2)
        )
        limits = self.space.entry_limits * regularization.reach
        prices = (
            Price(self._size_weights, shrinking),
            Price(limits**-2.0, regularization.near_limit),
        )
        return Merit(self.space, self._groups(regularization.weight), prices)

    def _groups(self, barrier_weight: float) -> list[Group]:
        """Return those of `bounded`, then the objective's, and then the barriers'."""
        groups = [
            self._constraint([self.terms[i]], self.goals[i].bound or 0.0, self.goals[i].weight)
            for i in self.bounded
        ]
        groups += self._objective_groups()
        if self.barriers:
            barriers = [[(1.0, barrier)] for barrier in self.barriers]
            scale = logarithmic(_ORDINARY_BARRIER)
            groups.append(Group(barriers, scale, barrier_weight, 0.0, _BARRIER_RISE, Role.BARRIER))
        return groups

    def _objective_groups(self) -> list[Group]:
        """Return the objective's group, or none if the problem has only bounds."""
        aims = [i for i, goal in enumerate(self.goals) if goal.bound is None and self.terms[i]]
        sums = [self.terms[i] for i in aims]
        if self.controller_penalty:
            penalty = self.controller_penalty, FrobeniusNorm(self.space)
            sums = [[*pairs, penalty] for pairs in sums or [()]]
        if not sums:
            return []
        if self.level is not None:
            return [self._constraint(sums, self.level, 1.0)._replace(role=Role.OBJECTIVE)]
        if all(self.goals[i].needs_stability for i in aims):
            noise = max(factor * term.noise for pairs in sums for factor, term in pairs)
            return [Group(sums, logarithmic(), floor=logarithmic()(noise)[0])]
        return [Group(sums, signed(_RESOLVED_RATE * self.space.scaling.band[0]))]

    def _constraint(self, sums: Sequence[Sum], bound: float, weight: float) -> Group:
        unit = self.unit_of(bound, weight)
        scale = excess(bound - _INSIDE * unit, unit)
        return Group(sums, scale, self.penalty, floor=0.0, role=Role.BOUND)


def depends_on_realization(goals: Sequence[Objective], controller_penalty: float) -> bool:
    """Whether the coordinates of the controller's states matter, and not only its response."""
    return bool(controller_penalty) or any(goal.perturbs_states for goal in goals)


def _to_stabilize(goals: Sequence[Objective]) -> list[Objective]:
    """Return one goal for each feedback loop. Goals that differ only in their weights share one."""
    needing = [goal for goal in goals if goal.needs_stability]
    loops = [(goal.view, goal.weighted.feedback) for goal in needing]
    return [goal for i, goal in enumerate(needing) if loops[i] not in loops[:i]]


def _for_each_loop(
    goals: Sequence[Objective],
    space: Parametrization,
    term_of: Callable[[Objective, Parametrization], Term],
) -> tuple[Term, ...]:
    return tuple(goal.outer(term_of(goal, goal.seen(space))) for goal in _to_stabilize(goals))
