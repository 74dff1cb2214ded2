"""What the phases of one design are given, and what they hand on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..goals import SearchOptions
from ..problem import Problem
from .record import Record
from .runs import Run
from .workers import Workers

_FEW = 12  # Up to so many parameters, an evaluation's cost hardly depends on their number.


class Context(NamedTuple):
    """The same for all phases at one order.

    Attributes
    ----------
    report
        Takes a phase's name, the share of this order's work that is done, and the best value.
    least_decay
        The default decay rate. It is enforced only once a leader falls short of it.
    """

    options: SearchOptions
    workers: Workers
    record: Record
    report: Callable[[str, float, float], None]
    least_decay: float

    @property
    def is_late(self) -> bool:
        return self.workers.should_stop()

    def part(self, index: int, count: int) -> Context:
        """Return the context for one of several equal parts of the work."""
        return self._replace(
            report=lambda phase, share, best: self.report(phase, (index + share) / count, best)
        )

    def with_new_record(self, problem: Problem) -> Context:
        return self._replace(record=Record(problem, self.options.norm_tol, self.workers))


class Field(NamedTuple):
    """The state of a search between two phases.

    Attributes
    ----------
    problem
        With all that the checks have taught it so far.
    contenders, dropped
        The runs that go on, the best first, and all the others.
    least_weight
        Of the regularization. It rises when a leader fails its check.
    bar
        The lowest level that a leader has reached since the problem last changed.
    """

    problem: Problem
    contenders: Sequence[Run]
    dropped: Sequence[Run] = ()
    least_weight: float = 0.0
    bar: float = np.inf

    @property
    def runs(self) -> list[Run]:
        return [*self.contenders, *self.dropped]

    @property
    def effort(self) -> float:
        """The evaluations so far, each weighted by the numbers of goals and of parameters."""
        evaluations = sum(run.evaluations for run in self.runs)
        return evaluations * len(self.problem.goals) * max(1.0, self.problem.space.size / _FEW)
