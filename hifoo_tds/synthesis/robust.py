"""Minimise the worst case over the uncertain numbers of the plants.

A search for a few members takes turns with a search of the box for a worse one; see Apkarian, Dao
and Noll (2015). The result is then bounded over the whole box.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from threading import Event
from typing import NamedTuple, cast

import numpy as np

from ..model.controller import Controller
from ..model.open.parameters import nominal_values
from ..model.open.system import OpenPlant
from .grouped import Goals, grouped_search, with_goal_values
from .multistart.blas import one_blas_thread
from .multistart.workers import clock
from .objectives import Objective
from .objectives.true_loop import Finding
from .request import Request
from .result import Design, StabilizationError
from .verification.box import BOUND_TOL, MEMBER_TOL, BoxCheck, Member, Worst, for_member

_MOST_ROUNDS = 25
_BEFORE_CORNERS, _FEW_CORNERS = 3, 8  # After so many rounds, so many corners may join at once.
_ALIKE = 2e-4  # A member is taken in if it is worse than those so far by this share.
# The members keep this far inside a bound, so that the whole bracket over the box lies inside it.
_MARGIN = 1.1 * BOUND_TOL + _ALIKE
_BETTER = 2e-3  # New starts have found another optimum if they end lower by this share.
_SPARE_STARTS = 2  # Beside the last controller, if a new member makes that unstable.


def robust_search(goals: Goals, request: Request, interrupt: Event | None = None) -> Design:
    """Search for goals whose plants may be uncertain."""
    if not any(objective.weighted.plant.is_open for goal in goals for objective in goal):
        return grouped_search(goals, request, interrupt)
    with one_blas_thread():
        return _Relaxation(goals, request, interrupt).solved()


class _Round(NamedTuple):
    """A design for some members, and the worst member for each uncertain objective."""

    result: Design
    worst: dict[Objective, Worst]
    is_bounded: bool = False

    @property
    def is_stable(self) -> bool:
        return all(worst.finding.value < np.inf for worst in self.worst.values())


class _Relaxation:
    """The members that stand for the box, which grow in number from round to round."""

    def __init__(self, goals: Goals, request: Request, interrupt: Event | None) -> None:
        self.goals, self.request, self.interrupt = goals, request, interrupt
        self.began, self.evaluations = clock(), 0
        uncertain = [o for goal in goals for o in goal if o.weighted.plant.is_open]
        self.members: dict[Objective, list[Member]] = {objective: [] for objective in uncertain}
        self.stand_ins: dict[Objective, list[Objective]] = {each: [] for each in uncertain}
        for objective in uncertain:
            self._take(objective, nominal_values(_plant(objective).parameters))

    def solved(self) -> Design:
        rounds: list[_Round] = []
        try:
            is_settled = self._iterate(rounds)
        except KeyboardInterrupt:
            if not any(each.is_stable for each in rounds):
                raise
            rounds = [r._replace(result=replace(r.result, stopped="interrupted")) for r in rounds]
            is_settled = False
        while not (best := min(rounds, key=self._rank)).is_bounded and best.is_stable:
            rounds = [self._bounded(r, is_late=True) if r is best else r for r in rounds]
        stopped = rounds[-1].result.stopped
        if not best.is_stable:
            raise self._failure(best, stopped)
        return self._concluded(best, is_settled, stopped)

    def _iterate(self, rounds: list[_Round]) -> bool:
        """Add to `rounds`, and return whether the last found no worse member."""
        last, is_explored = None, False
        while len(rounds) < _MOST_ROUNDS:
            rounds.append(current := self._searched(self._designed(last)))
            if current.result.stopped:
                break
            if not self._has_grown(current):
                # The last controller was only adapted to each new member, so start afresh once.
                if last is not None and not is_explored and (other := self._other(current)):
                    rounds.append(current := other)
                is_explored = True
                if not self._has_grown(current):
                    rounds[-1] = current = self._bounded(current, is_late=False)
                    if not self._has_grown(current):
                        return True
            last = current
            if len(rounds) == _BEFORE_CORNERS and self._takes_corners():
                last, is_explored = None, True
        return False

    def _takes_corners(self) -> bool:
        """Take in all of a small box's corners where they keep proving worst, to save rounds."""
        has_grown = False
        for objective, members in self.members.items():
            ranges = {n: (p.low, p.high) for n, p in _plant(objective).parameters.items()}  # type: ignore[union-attr]
            if len(members) > _BEFORE_CORNERS and 2 ** len(ranges) <= _FEW_CORNERS:
                corners = [
                    dict(zip(ranges, ends, strict=True)) for ends in product(*ranges.values())
                ]
                for corner in corners if members[-1] in corners else ():
                    self._take(objective, corner)
                    has_grown = True
        return has_grown

    def _other(self, current: _Round) -> _Round | None:
        """Return a design from new starts, if it is clearly better for the same members."""
        try:
            other = self._designed(None)
        except StabilizationError:
            return None
        gain = (
            current.result.value - other.value,
            sum(current.result.violations) - sum(other.violations),
        )
        is_better = gain[1] > 0 or (gain[1] == 0 and gain[0] > _BETTER * abs(current.result.value))
        return self._searched(other) if is_better else None

    def _designed(self, last: _Round | None) -> Design:
        """Design for the members: from the `last` controller, or else as the user asked."""
        request = self.request.after(clock() - self.began)
        if all(each in self.members for goal in self.goals for each in goal):
            # Only the box's bracket is given, which is far wider than a member's need be.
            tol = max(request.options.norm_tol, MEMBER_TOL)
            request = replace(request, options=replace(request.options, norm_tol=tol))
        if last is not None:
            starts = 0 if last.is_stable else _SPARE_STARTS
            request = replace(request, initial=(last.result.controller,), starts=starts)
        goals = [
            [m for each in goal for m in self.stand_ins.get(each, [each])] for goal in self.goals
        ]
        try:
            result = grouped_search(goals, request, self.interrupt)
        except StabilizationError as error:
            if last is None:
                raise self._naming_members(error) from None
        else:
            self.evaluations += result.evaluations
            return result
        return self._designed(None)

    def _naming_members(self, error: StabilizationError) -> StabilizationError:
        shown = dict.fromkeys(_shown(m) for members in self.members.values() for m in members)
        text = f"{error}. It must hold for these members of the ranges: {'; '.join(shown)}"
        return StabilizationError(text, error.controller, error.abscissa)

    def _check(self, objective: Objective, controller: Controller) -> BoxCheck:
        own, rate = objective.controller_in(controller), self.request.decay_rate or 0.0
        return BoxCheck(objective, own, self.members[objective], rate)

    def _searched(self, result: Design) -> _Round:
        checks = {each: self._check(each, result.controller) for each in self.members}
        return _Round(result, {each: check.searched() for each, check in checks.items()})

    def _bounded(self, current: _Round, *, is_late: bool) -> _Round:
        worst = {
            each: self._check(each, current.result.controller).bounded(found, is_late=is_late)
            for each, found in current.worst.items()
        }
        return _Round(current.result, worst, True)

    def _has_grown(self, current: _Round) -> bool:
        """Take in the members that are worse than the design allowed for."""
        result, count = current.result, sum(map(len, self.members.values()))
        pairs = list(zip(self.goals, result.values, strict=True))
        level = max((value for goal, value in pairs if _is_aim(goal[0])), default=np.inf)
        for goal, value in pairs:
            for objective in (each for each in goal if each in current.worst):
                allowed = level if _is_aim(objective) else max(value, _inner_bound(objective))
                finding, at = current.worst[objective]
                if finding.value == np.inf or finding.value > allowed + _ALIKE * abs(allowed):
                    self._take(objective, at)
        return sum(map(len, self.members.values())) > count

    def _take(self, objective: Objective, member: Member) -> None:
        if member not in self.members[objective]:
            self.members[objective].append(member)
            bound = None if objective.bound is None else _inner_bound(objective)
            stand_in = for_member(objective, _plant(objective).at(member))
            self.stand_ins[objective].append(replace(stand_in, bound=bound))

    def _values(self, current: _Round) -> list[float]:
        """Return each goal's value over the box."""
        return [
            max([value, *(current.worst[o].finding.value for o in goal if o in current.worst)])
            for goal, value in zip(self.goals, current.result.values, strict=True)
        ]

    def _rank(self, current: _Round) -> tuple[bool, float, float, bool]:
        pairs = list(zip((goal[0] for goal in self.goals), self._values(current), strict=True))
        excess = sum(max(0.0, value - g.bound) for g, value in pairs if g.bound is not None)
        level = max((value for goal, value in pairs if _is_aim(goal)), default=0.0)
        if current.is_bounded and level < np.inf:  # A little favour saves bounding another.
            level -= _BETTER * abs(level)
        return not current.is_stable, excess, level, not current.is_bounded

    def _concluded(self, best: _Round, is_settled: bool, stopped: str) -> Design:
        result, values = best.result, self._values(best)
        doubts = list(dict.fromkeys(d for w in best.worst.values() for d in w.finding.doubts))
        notes = [*doubts, *result.notes, *self._on_bounds(best)]
        if not is_settled:
            cause = stopped or "its rounds ran out"
            notes.append(f"the search over the ranges ended early ({cause}), so it is not optimal")
        aims = [worst for objective, worst in best.worst.items() if _is_aim(objective)]
        if not any(_is_aim(goal[0]) for goal in self.goals):
            free = (v for goal, v in zip(self.goals, values, strict=True) if goal[0].bound is None)
            result = replace(result, value=max(free, default=result.value))
        if result.objective in ("abscissa", "stabilize"):
            pairs = zip(self.goals, values, strict=True)
            rates = (v / goal[0].weight for goal, v in pairs if goal[0].name == result.objective)
            result = replace(result, abscissa=max(result.abscissa, *rates))
        top = max(aims or best.worst.values(), key=lambda worst: worst.finding.value)
        return replace(
            _raised(with_goal_values(result, self.goals, values), self._level(result), aims),
            worst=dict(top.at),
            certified=result.certified and not doubts,
            converged=bool(result.converged and is_settled),
            stopped=stopped,
            notes=tuple(dict.fromkeys(notes)),
            evaluations=self.evaluations,
            seconds=clock() - self.began,
            settings=self.request.settings(),
        )

    def _level(self, result: Design) -> float:
        pairs = zip(self.goals, result.values, strict=True)
        return max((value for goal, value in pairs if _is_aim(goal[0])), default=0.0)

    def _on_bounds(self, best: _Round) -> list[str]:
        """Name the bounds that the members meet, but that are not proved over the box."""
        return [
            f"over the ranges, {objective.label or f'goal {index}'} reaches {found.value:.6g} and "
            f"is at most {found.upper:.6g}, against the bound {objective.bound:.6g}"
            for index, goal in enumerate(self.goals)
            for objective in goal
            if objective in best.worst and objective.bound is not None
            for found in [best.worst[objective].finding]
            if max(found.value, found.upper) > objective.bound
        ]

    def _failure(self, best: _Round, stopped: str) -> StabilizationError:
        at = next(worst.at for worst in best.worst.values() if worst.finding.value == np.inf)
        cause = "the time limit came first" if stopped else "narrow the ranges"
        return StabilizationError(
            f"found no controller that stabilises over the ranges: {cause}. The best attempt "
            f"fails at {_shown(at)}",
            best.result.controller,
            np.nan,
        )


def _raised(result: Design, level: float, aims: Sequence[Worst]) -> Design:
    """Turn the members' value and bounds into those over the box, given the members' `level`."""
    if not aims:
        return result
    penalty, findings = result.value - level, [worst.finding for worst in aims]
    top: Finding = max(findings, key=lambda finding: finding.value)
    upper = np.max([result.upper, *(finding.upper + penalty for finding in findings)])
    if top.value < level * (1 - _ALIKE):
        return replace(result, upper=float(upper))
    value, lower = max(top.value + penalty, result.value), max(result.lower, top.lower + penalty)
    return replace(
        result, value=float(value), lower=float(lower), upper=float(upper), frequency=top.frequency
    )


def _shown(member: Member) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in member.items())


def _plant(objective: Objective) -> OpenPlant:
    return cast(OpenPlant, objective.weighted.plant)


def _is_aim(objective: Objective) -> bool:
    return objective.bound is None and objective.is_minimized


def _inner_bound(objective: Objective) -> float:
    bound = objective.bound
    return np.inf if bound is None else bound - _MARGIN * abs(bound)
