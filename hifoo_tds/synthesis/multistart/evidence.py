"""When the starts have shown enough of a problem's optima, so that more would hardly find a better.

The more distinct optima they have found, the more of the domain is likely to be unexplored. The
numbers were set on COMPleib and on the even seeds of the benchmarks' generators.
"""

from collections.abc import Sequence

import numpy as np

from .context import Field
from .runs import SURE, Run

_WITNESSES, _ALIKE = 3, 3e-3  # So many runs confirm an optimum, if their levels are this close.
_IRRELEVANT = 3.0  # An optimum this far above the best level says nothing of better ones.
_STARTS = 8  # For each optimum that was found.
# If more than this share of a static gain's starts cannot be stabilised, the stable set may be in
# parts, some of them small. Then it takes so many times more starts.
_FAILURES, _PARTS = 0.1, 2


def is_confirmed(field: Field) -> bool:
    """Whether several starts have come as far as the leader."""
    leader = field.contenders[0]
    return sum(abs(run.level - leader.level) < _ALIKE for run in field.runs) >= _WITNESSES


def is_explored(field: Field) -> bool:
    """Whether the random starts are many enough for the number of optima that they found."""
    runs = [run for run in field.runs if run.origin is not None]
    failures = sum(run.merit == np.inf for run in runs)
    is_split = not field.problem.space.order and failures > _FAILURES * len(runs)
    return len(runs) >= _STARTS * _optima(runs) * (_PARTS if is_split else 1)


def _optima(runs: Sequence[Run]) -> int:
    """Count the best level, and the others at which runs have come to rest."""
    count, best = 1, min((run.level for run in runs), default=np.inf)
    last = best
    for run in sorted(runs, key=lambda run: run.level):
        if last + max(_ALIKE, SURE * run.promise) < run.level < best + _IRRELEVANT:
            count, last = count + 1, run.level
    return count
