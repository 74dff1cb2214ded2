"""Independent designs for many plants, one on each thread."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from threading import Event

from .design import design
from .goals import Goal, check_count
from .multistart.workers import default_workers
from .request import Request, resolved
from .result import Design, StabilizationError


def design_each(
    batch: Sequence[Sequence[Goal]], request: Request, workers: int | None
) -> list[Design | StabilizationError | None]:
    """Run `design` on each list of goals. Ctrl-C ends each with what it has."""
    if workers is not None:
        check_count("workers", workers, 1)
    for goals in batch:  # Refuse bad input before any work is done.
        resolved(goals, request.objective)
    interrupt = Event()

    def one(goals: Sequence[Goal]) -> Design | StabilizationError | None:
        try:
            return None if interrupt.is_set() else design(goals, request, 1, interrupt=interrupt)
        except StabilizationError as error:
            return error
        except KeyboardInterrupt:
            return None

    with ThreadPoolExecutor(workers or default_workers(), "hifoo-tds") as threads:
        futures = [threads.submit(one, goals) for goals in batch]
        try:
            while wait(futures, 0.2).not_done:
                pass
        except KeyboardInterrupt:
            interrupt.set()
    return [future.result() for future in futures]
