"""When the starts have shown enough of a problem's optima, so that more would hardly find a better.

The more distinct optima they have found, the more of the domain is likely to be unexplored. The
numbers were set on COMPleib and on the even seeds of the benchmarks' generators.
"""

from collections.abc import Sequence

import numpy as np

from .context import Field
from .runs import SURE, Run, Status

_WITNESSES, _ALIKE = 3, 3e-3  # So many runs confirm an optimum, if their levels are this close.
_IRRELEVANT = 3.0  # An optimum this far above the best level says nothing of better ones.
_STARTS = 8  # For each optimum that was found.
# If more than this share of a static gain's starts cannot be stabilised, the stable set may be in
# parts, some of them small. Then it takes so many times more starts.
_FAILURES, _PARTS = 0.1, 2

LONG_RUN = 36  # Steps. A run that has not left its level in so many is taken to stay there.


def is_confirmed(field: Field) -> bool:
    """Whether several starts have come as far as the leader."""
    leader = field.contenders[0]
    return sum(abs(run.level - leader.level) < _ALIKE for run in field.runs) >= _WITNESSES


def is_explored(field: Field) -> bool:
    """Whether the random starts are many enough for the number of optima that they found."""
    runs = _random(field)
    failures = sum(run.merit == np.inf for run in runs)
    is_split = not field.problem.space.order and failures > _FAILURES * len(runs)
    return len(runs) >= _STARTS * (1 + len(_other_optima(runs))) * (_PARTS if is_split else 1)


def doubtful_optima(field: Field) -> list[Run]:
    """Return the runs that pass for optima, although they were dropped before they had settled."""
    optima = [run for run in _other_optima(_random(field)) if run in field.dropped]
    return [run for run in optima if run.status != Status.SETTLED and run.iterations < LONG_RUN]


def _random(field: Field) -> list[Run]:
    return [run for run in field.runs if run.origin is not None]


def _other_optima(runs: Sequence[Run]) -> list[Run]:
    """Return one run for each level above the best at which some seem to have come to rest."""
    optima, best = [], min((run.level for run in runs), default=np.inf)
    last = best
    for run in sorted(runs, key=lambda run: run.level):
        if last + max(_ALIKE, SURE * run.promise) < run.level < best + _IRRELEVANT:
            optima.append(run)
            last = run.level
    return optima
