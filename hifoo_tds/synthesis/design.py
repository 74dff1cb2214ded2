"""From the user's goals to a checked controller, with a warning if a check was not completed."""

from collections.abc import Sequence
from threading import Event

from ..model.errors import warn_of_doubt
from .goals import Goal
from .request import Request, resolved
from .result import Design
from .robust import robust_search


def design(goals: Sequence[Goal], request: Request, interrupt: Event | None = None) -> Design:
    """See `hifoo_tds.design`. `interrupt` acts as Ctrl-C."""
    objectives = [[objective] for objective in resolved(goals, request.objective)]
    return with_warning(robust_search(objectives, request, interrupt))


def with_warning(result: Design) -> Design:
    """Warn the caller of the entry function, if the result is not certified."""
    if not result.certified:
        warn_of_doubt("; ".join(result.notes), stacklevel=4)
    return result
