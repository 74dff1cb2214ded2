"""Independent designs for many plants, one on each thread."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from threading import Event

from .design import design
from .goals import Goal
from .multistart.workers import default_workers
from .request import Request, resolved
from .result import Design, StabilizationError


def design_each(
    batch: Sequence[tuple[Sequence[Goal], Request]], workers: int | None
) -> list[Design | StabilizationError | None]:
    """Run `design` on each list of goals. Ctrl-C ends each with what it has."""
    for goals, request in batch:  # Refuse bad input before any work is done.
        resolved(goals, request.objective)
    interrupt = Event()

    def one(goals: Sequence[Goal], request: Request) -> Design | StabilizationError | None:
        try:
            alone = replace(request, workers=1)
            return None if interrupt.is_set() else design(goals, alone, interrupt)
        except StabilizationError as error:
            return error
        except KeyboardInterrupt:
            return None

    with ThreadPoolExecutor(workers or default_workers(), "hifoo-tds") as threads:
        futures = [threads.submit(one, *job) for job in batch]
        try:
            while wait(futures, 0.2).not_done:
                pass
        except KeyboardInterrupt:
            interrupt.set()
    return [future.result() for future in futures]
