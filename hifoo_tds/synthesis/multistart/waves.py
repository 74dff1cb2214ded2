"""The second phase at one order: waves of starts, for as long as the evidence asks for more."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..structures.parametrization import Parametrization
from .context import Context, Field
from .evidence import is_confirmed, is_explored
from .final import finished
from .growth import IDLE_SHARE, grown_runs, without_idle_mode
from .halving import TWINS, halved, with_doubts_resolved, with_wave
from .record import Candidate
from .runs import CONVERGED, Run
from .starts import DEFAULT_STARTS, random_runs, scaled_runs

_WAVES, _MOST_WAVES = 4, 8  # Of starts: to confirm the leader, and to explore several optima.
_ROUNDS = 8  # Of all waves and the final, for a static gain that does not converge.
# The effort after which no wave is added only to explore, and no round.
_WAVE_EFFORT, _ROUND_EFFORT = 5000, 20_000
# A leader that still falls this much in a stage is far from the optimum. It earns so many times
# the effort.
_FALLING, _MORE_EFFORT = 0.01, 4
_ORDERS_PER_WAVE = 2  # From order 4 on, so many more states get one more wave at least.
_NEW_OPTIMUM = 0.01  # A leader that is lower by this much gets scaled restarts at once.


class Supply(NamedTuple):
    """Where new starts come from: the results of the lower orders, the highest last, and chance."""

    lower: Sequence[Candidate]
    rng: np.random.Generator

    def grown(self, space: Parametrization, count: int) -> list[Run]:
        """Add a real pole to the order before, or a pair to the one before that."""
        runs = []
        for checked in (candidate.verification for candidate in reversed(self.lower[-2:])):
            runs += grown_runs(space, self.rng, checked.controller, checked.peaks, count // 2 or 1)
        return runs


def minimized(field: Field, context: Context, supply: Supply, *, more: bool, full: bool) -> Field:
    """Take the field's runs to the end. With `more`, add starts. For `full`, see `finished`."""
    problem, earlier = field.problem, list[Run]()
    lowest, most = np.inf, _ROUND_EFFORT
    # A static gain that does not converge has a leader in a long valley, and a better one may be
    # quicker to find afresh. The record keeps the best of all rounds.
    for _ in range(_ROUNDS if more and full and not problem.space.order else 1):
        if earlier:
            plain = replace(field.problem, decay_rate=problem.decay_rate)
            field = Field(plain, random_runs(problem.space, supply.rng, DEFAULT_STARTS))
        field = halved(field, context)
        if more:
            field = _with_more_waves(field, context, supply)
        field = finished(_with_idle_modes_freed(field, context, supply), context, full=full)
        field = field._replace(dropped=[*earlier, *field.dropped])
        context.record.remember(field.problem, earlier := field.runs)
        leader = field.contenders[0]
        lowest = min(lowest, leader.level)  # A later round may converge above an earlier one.
        is_best = leader.level < lowest + TWINS
        has_converged = (is_best and leader.promise <= CONVERGED) or problem.is_zero(leader.value)
        if leader.gained > _FALLING:
            most = _MORE_EFFORT * _ROUND_EFFORT
        if has_converged or field.effort >= most or context.is_late:
            break
    return field


def _with_more_waves(field: Field, context: Context, supply: Supply) -> Field:
    """Add starts until there is evidence that the leader is the best that they can find."""
    space, amplified = field.problem.space, np.inf
    for waves in range(1, _MOST_WAVES):
        if field.problem.is_zero((leader := field.contenders[0]).value):
            break
        if (leader.level < amplified - _NEW_OPTIMUM or waves % 2) and not context.is_late:
            field = with_wave(field, scaled_runs(field.problem, supply.rng, leader), context)
            amplified = leader.level
        # With a lower order to build on, the starts are not random, and their optima say little.
        if not supply.lower:
            field = with_doubts_resolved(field, context)
        explored = bool(supply.lower) or field.effort >= _WAVE_EFFORT or is_explored(field)
        # Starts whose new mode stays idle confirm the leader, and high orders have many such.
        confirmed = is_confirmed(field) and waves >= space.order // _ORDERS_PER_WAVE - 1
        is_dear = field.effort >= _ROUND_EFFORT
        if context.is_late or (explored and (waves >= _WAVES or confirmed or is_dear)):
            break
        grown = supply.grown(space, DEFAULT_STARTS)
        runs = [*grown, *random_runs(space, supply.rng, DEFAULT_STARTS)]
        field = with_wave(field, runs, context)
    return field


def _with_idle_modes_freed(field: Field, context: Context, supply: Supply) -> Field:
    """Place an idle mode of the leader elsewhere, for as long as that lowers the level."""
    # A leader that is no better than the order before has had such starts already.
    level = min((candidate.run.level for candidate in supply.lower), default=np.inf)
    for _ in range(field.problem.space.order):
        leader = field.contenders[0]
        if context.is_late or not leader.level < level - IDLE_SHARE or not leader.iterations:
            break
        if (smaller := without_idle_mode(field.problem, leader)) is None:
            break
        runs = grown_runs(field.problem.space, supply.rng, smaller, (), DEFAULT_STARTS)
        field, level = with_wave(field, runs, context), leader.level
    return field
