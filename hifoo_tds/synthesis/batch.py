"""Independent designs for many plants, one on each thread."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import copy_context
from dataclasses import replace
from functools import partial
from threading import Event

from .digital.design import design
from .goals import Goal
from .multistart.blas import one_blas_thread
from .multistart.workers import default_workers
from .request import Request, resolved
from .result import Design, StabilizationError
from .second_core import compiling_on_two_cores


def design_each(
    batch: Sequence[tuple[Sequence[Goal], Request]], workers: int | None
) -> list[Design | StabilizationError | None]:
    """Run `design` on each list of goals. Ctrl-C ends each with what it has."""
    # This also refuses bad input before any work is done.
    kinds = {goal.name for goals, request in batch for goal in resolved(goals, request.objective)}
    interrupt = Event()

    def one(goals: Sequence[Goal], request: Request) -> Design | StabilizationError | None:
        try:
            alone = replace(request, workers=1)
            return None if interrupt.is_set() else design(goals, alone, interrupt)
        except StabilizationError as error:
            return error
        except KeyboardInterrupt:
            return None

    with (
        one_blas_thread(),
        compiling_on_two_cores(sorted(kinds), Request.method, workers),
        ThreadPoolExecutor(workers or default_workers(), "hifoo-tds") as threads,
    ):
        # With this thread's context, the designs share its helper for compiling.
        futures = [threads.submit(copy_context().run, partial(one, *job)) for job in batch]
        try:
            while wait(futures, 0.2).not_done:
                pass
        except KeyboardInterrupt:
            interrupt.set()
    return [future.result() for future in futures]
