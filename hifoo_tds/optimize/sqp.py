"""Sequential quadratic programming for a weighted sum of maxima of smooth functions.

That form covers minimax problems, and constraints by their exact penalties. Each step minimises a
model with all pieces that are near the top, and the Hessian of the Lagrangian. The trust region is
kept as by Levenberg and Marquardt: a damping grows when a step disappoints, and shrinks when not.
Where pieces tie along a curved ridge, a straight step leaves it, so second-order corrections bring
the step back before it is judged.

See Fletcher, "Practical Methods of Optimization".
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from ..kernels.jit import Real
from ..kernels.subproblem import FLOOR
from .subproblem import Groups, Model, Solution, Subproblem

# These were set on random delay plants, COMPleib and the published problems of the benchmarks.
FIRST_DAMPING = 0.3
_LEAST_DAMPING, _MOST_DAMPING = 1e-8, 1e9
_GOOD, _POOR, _EXACT = 0.6, 0.2, 0.1  # Shares of the promised decrease, and an error in that share.
_GROW, _SHRINK, _PLUNGE = 4.0, 5.0, 15.0  # The damping's factors after a poor, good and exact step.
# Of one step, at most. To give up sooner saves a tenth of the work, but loses good starts.
_CORRECTIONS = 6
_CORRECTION_DAMPING = 30.0  # So much more than the step's, that a correction only turns back.
_WIDE = 10.0  # A step misses widely if it falls short by this many times its promise.
_BACKTRACK = 0.35  # A step that fails is tried once more, at this share of its length.
_AMPLE, _STRETCHES = 1.3, (2, 4, 8)  # A step that gains so much more than promised is stretched.
_LONGEST = 3.0  # No step moves a variable by more than this many times its scale.
_ACROSS, _MOST_ACROSS = 0.1, 1e4  # The curvature added across a ridge, times the last decrease.
_PLAIN_DAMPING = 0.1  # Stationarity is judged by the promise of a step damped no more than this.
_ROUNDING = 1e-12  # A smaller decrease of the merit cannot be seen.


class Point(Protocol):
    """A function's value at `x`. The merit is inf outside the domain."""

    x: Real
    levels: Real
    merit: float

    @property
    def model(self) -> Model: ...


class Iterate(NamedTuple):
    """The state after one step.

    Attributes
    ----------
    promise
        The decrease that the model at the last point offered. It is zero at a stationary point.
    gradient
        The length of the Lagrangian's scaled gradient there.
    multipliers
        Their sum in each group.
    blocked
        The length of the shortest trial step that left the domain; inf if none did.
    """

    point: Point
    damping: float
    promise: float
    gradient: float
    multipliers: Real
    blocked: float
    evaluations: int


class Box(NamedTuple):
    """The bounds on the variables, and how far each must move to matter if it is near zero."""

    lower: Real
    upper: Real
    scale: Real


def sqp(
    function: Callable[[Real], Point],
    point: Point,
    groups: Groups,
    box: Box,
    damping: float,
    tolerance: float,
    metric: Callable[[Real], Real] | None = None,
) -> Iterator[Iterate]:
    """Descend from `point`, until a step promises at most `tolerance` or none lowers the merit.

    The damping acts on the scaled step's length, or else on its length in the `metric` at x.
    """
    descent = _Descent(function, groups, box, metric)
    return descent.steps(point, float(damping), max(tolerance, _ROUNDING))


class _Step(NamedTuple):
    """A solution, the Hessian that gave it, and the scale of the variables in both."""

    solution: Solution
    hessian: Real
    scale: Real


class _Descent:
    def __init__(
        self,
        function: Callable[[Real], Point],
        groups: Groups,
        box: Box,
        metric: Callable[[Real], Real] | None,
    ) -> None:
        self.metric_at = metric
        self.metric: Real | None = None  # That at a step's start, which its corrections use too.
        self.function, self.groups, self.box = function, np.array(groups, float), box
        self.is_bounded = bool(np.isfinite([box.lower, box.upper]).any())
        self.free = np.array([[-_LONGEST], [_LONGEST], [1.0]]).repeat(len(box.scale), axis=1)
        self.evaluations, self.blocked = 0, np.inf

    def steps(self, point: Point, damping: float, tolerance: float) -> Iterator[Iterate]:
        hessian, decrease, promise = np.eye(len(point.x)), 1.0, np.inf
        measured = None
        while damping < _MOST_DAMPING and promise > tolerance:
            if self.metric_at and measured is not point:
                self.metric, measured = self.metric_at(point.x), point
            if (step := self.proposal(point, self.groups, hessian, damping, decrease)) is None:
                hessian, damping = np.eye(len(point.x)), damping * _GROW**2
                continue
            (_, decrease, multipliers, _, gradient), hessian = step.solution, step.hessian
            promise = max(decrease, 0.0) * max(1.0, damping / _PLAIN_DAMPING)
            sums: Real = np.bincount(point.model.groups, multipliers, len(point.levels))  # type: ignore[assignment]
            trial, decrease = point, max(decrease, _ROUNDING)
            if decrease > _ROUNDING:
                trial = self.corrected(point, step, damping)
            share = (point.merit - trial.merit) / decrease
            damping = _next_damping(damping, share, step.solution)
            if share < 0:
                trial = self.moved(point, step, _BACKTRACK)
            if trial.merit < point.merit or promise <= tolerance or damping >= _MOST_DAMPING:
                point = trial if trial.merit < point.merit else point
                yield Iterate(
                    point, damping, promise, gradient, sums, self.blocked, self.evaluations
                )
                self.evaluations, self.blocked = 0, np.inf

    def proposal(
        self,
        point: Point,
        groups: Real,
        hessian: Real,
        damping: float,
        decrease: float,
        anew: bool = True,
    ) -> _Step | None:
        """Solve with the last Hessian, and if `anew` again with the one that this leads to."""
        subproblem = self.subproblem(point, groups)
        if (solution := subproblem.solve(hessian, damping)) is not None and anew:
            across = min(_ACROSS / decrease, _MOST_ACROSS)
            hessian = subproblem.hessian(solution.multipliers, across, damping)
            solution = subproblem.solve(hessian, damping)
        return None if solution is None else _Step(solution, hessian, subproblem.scale)

    def subproblem(self, point: Point, groups: Real) -> Subproblem:
        box = self.free.copy()
        scale = np.maximum(self.box.scale, abs(point.x), out=box[2])
        if self.is_bounded:
            np.maximum((self.box.lower - point.x) / scale, -_LONGEST, out=box[0])
            np.minimum((self.box.upper - point.x) / scale, _LONGEST, out=box[1])
        return Subproblem(point.model, point.levels, groups, box, self.metric)

    def moved(self, point: Point, step: _Step, length: float = 1.0) -> Point:
        z = length * step.solution.step
        x = point.x + step.scale * z
        if self.is_bounded:
            x = np.minimum(np.maximum(x, self.box.lower), self.box.upper)
        trial, self.evaluations = self.function(x), self.evaluations + 1
        if trial.merit == np.inf:
            self.blocked = min(self.blocked, abs(z).max())
        return trial

    def corrected(self, point: Point, step: _Step, damping: float) -> Point:
        """Take a step. Stretch it if it exceeds its promise, and correct it if it falls short."""
        trial, decrease = self.moved(point, step), step.solution.decrease
        for length in _STRETCHES if point.merit - trial.merit > _AMPLE * decrease else ():
            if not (further := self.moved(point, step, length)).merit < trial.merit:
                break
            trial = further
        # A correction aims no lower than the step did. Its model holds only that far.
        rises = step.solution.rises
        for _ in range(_CORRECTIONS):
            shortfall = trial.merit - (point.merit - decrease)
            if not (1 - _GOOD) * decrease < shortfall < np.inf:
                break
            groups = self.groups.copy()
            groups[FLOOR] = np.minimum(
                np.maximum(point.levels + rises, groups[FLOOR]), trial.levels
            )
            firm = _CORRECTION_DAMPING * damping
            # After a wide miss, the step's Hessian is too stiff across the ridge to return to it.
            back = self.proposal(
                trial, groups, step.hessian, firm, shortfall, anew=shortfall > _WIDE * decrease
            )
            if back is None:
                break
            better = self.moved(trial, back)
            if not better.merit < trial.merit:
                break
            trial, step = better, back
        return trial


def _next_damping(damping: float, share: float, solution: Solution) -> float:
    """Adapt the damping to the share of its promise that a step kept."""
    if not share >= _POOR:
        # The second value halves a step that the Hessian limited, and not the damping.
        return max(_GROW * damping, solution.decrease / float(solution.step @ solution.step or 1.0))
    if share > _GOOD:
        return max(damping / (_PLUNGE if abs(share - 1) < _EXACT else _SHRINK), _LEAST_DAMPING)
    return damping
