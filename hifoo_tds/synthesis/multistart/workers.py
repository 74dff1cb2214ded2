"""Run the starts side by side: on threads, or on any executor."""

from __future__ import annotations

import copy
import logging
import os
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ThreadPoolExecutor, wait
from dataclasses import dataclass

from ...kernels.compilation.progress import seconds_compiling
from ..problem import Problem
from .blas import one_blas_thread
from .runs import Run

logger = logging.getLogger(__name__)

Task = Callable[..., Run]

_POLL = 0.2  # Seconds. Without a timeout, a wait on Windows would not see Ctrl-C.
_LATE_RESULTS = 0.5  # Seconds after the deadline for which an executor's results are awaited.


def default_workers() -> int:
    """Return one for each core that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 16)


def clock() -> float:
    """Return the time in seconds, on a clock that stands still while kernels are compiled."""
    return time.time() - seconds_compiling()


@dataclass(frozen=True)
class Deadline:
    """Says whether time is up, in any process."""

    when: float

    def __call__(self) -> bool:
        return time.time() >= self.when


class Workers:
    """Improves many runs. The outcome does not depend on who does the work.

    The `deadline` is a time of the `clock`.
    """

    def __init__(
        self,
        count: int | None,
        executor: Executor | None,
        deadline: float,
        interrupt: threading.Event | None,
    ) -> None:
        self.count = count or default_workers()
        self.foreign, self.deadline = executor, deadline
        self.reserve = 0.0
        self.threads = ThreadPoolExecutor(self.count, "hifoo-tds")
        self.interrupt, self._closing = interrupt or threading.Event(), False

    def should_stop(self) -> bool:
        """Whether the search is to end, so that the `reserve` is left for the last checks."""
        return self.must_stop() or clock() + self.reserve > self.deadline

    def must_stop(self) -> bool:
        return self._closing or self.interrupt.is_set() or clock() >= self.deadline

    def hold_back(self, seconds: float) -> None:
        self.reserve = max(self.reserve, seconds)

    def close(self) -> None:
        """Make the threads leave their runs as they are."""
        self._closing = True
        self.threads.shutdown(cancel_futures=True)
        self._closing = False

    def map(self, task: Task, problem: Problem, runs: Sequence[Run], *more: object) -> list[Run]:
        """Return ``task(problem, run, *more, stop)`` for each run.

        After Ctrl-C, or once time is up, the runs that were not reached are returned as they are.
        """
        done: dict[Run, Run] = {}

        def work(run: Run) -> None:
            if not self.should_stop():
                done[run] = task(problem, run, *more, self.should_stop)

        try:
            if self.foreign is not None:
                deadline = Deadline(self.deadline + seconds_compiling())
                jobs = {run: _Job(task, problem, run, *more, deadline) for run in runs}
                self._elsewhere(self.foreign, jobs, done)
            left = [run for run in runs if run not in done]
            # Work on small matrices holds the interpreter, and threads would only contend for it.
            if self.count == 1 or len(left) < 2 or not problem.is_heavy:
                for run in left:
                    work(run)
            else:
                futures = [self.threads.submit(one_blas_thread()(work), run) for run in left]
                while wait(futures, _POLL).not_done:
                    pass
                for future in futures:
                    future.result()
        except KeyboardInterrupt:
            self.interrupt.set()
        return [done.get(run, run) for run in runs]

    def _elsewhere(self, executor: Executor, jobs: dict[Run, _Job], done: dict[Run, Run]) -> None:
        """Send the jobs to the user's executor, and add to `done` those that it does not lose."""
        futures, last_call = {}, self.deadline + _LATE_RESULTS
        try:
            for run, job in jobs.items():
                futures[executor.submit(job.work)] = run
            while wait(futures, _POLL).not_done and clock() < last_call:
                pass
        except BrokenExecutor as error:
            logger.warning("the executor is broken, so its work is done here: %s", error)
        finally:
            for future, run in futures.items():
                if not future.done():
                    future.cancel()
                    continue
                try:
                    done[run] = copy.deepcopy(future.result())
                except (Exception, CancelledError) as error:  # A fault of ours will recur here.
                    logger.warning("a worker failed, so its start is continued here: %r", error)


class _Job:
    """One task and its arguments, as a single object that an executor will not look into."""

    def __init__(self, task: Task, *arguments: object) -> None:
        self.task, self.arguments = task, arguments

    def work(self) -> Run:
        # A copy is writable, whatever the transport did, and leaves the original for a retry.
        arguments = copy.deepcopy(self.arguments)
        with one_blas_thread():
            return self.task(*arguments)
