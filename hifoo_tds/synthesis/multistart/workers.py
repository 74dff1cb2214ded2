"""Run the starts side by side: on threads, or on any executor."""

from __future__ import annotations

import copy
import logging
import os
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from ..problem import Problem
from .runs import Leg, Run, guarded, improve

logger = logging.getLogger(__name__)

_lock = threading.Lock()
_users: list[Any] = []


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread while any design runs.

    The starts use the cores, and results must not depend on how many there are.
    """
    with _lock:
        _users.append(None if _users else _libraries().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            if (limit := _users.pop()) is not None:
                limit.restore_original_limits()


def default_workers() -> int:
    """Return one for each core that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 16)


@dataclass(frozen=True)
class Deadline:
    """Says whether time is up, in any process."""

    when: float

    def __call__(self) -> bool:
        return time.time() >= self.when


class Workers:
    """Improves many runs. The outcome does not depend on who does the work."""

    def __init__(
        self,
        count: int | None,
        executor: Executor | None,
        deadline: float,
        interrupt: threading.Event | None,
    ) -> None:
        self.count = count or default_workers()
        self.foreign, self.deadline = executor, Deadline(deadline)
        self.threads = ThreadPoolExecutor(self.count, "hifoo-tds")
        self.interrupt, self._closing = interrupt or threading.Event(), False

    def should_stop(self) -> bool:
        return self._closing or self.interrupt.is_set() or self.deadline()

    def close(self) -> None:
        """Make the threads leave their runs as they are."""
        self._closing = True
        self.threads.shutdown(cancel_futures=True)
        self._closing = False

    def improve(self, problem: Problem, runs: Sequence[Run], leg: Leg, iterations: int) -> None:
        """Advance each run in place by one leg."""
        if self.foreign is not None:
            runs = self._elsewhere(self.foreign, problem, runs, leg, iterations)
        # Interpreted code on small matrices holds the GIL, and threads would only contend for it.
        released = problem.compiled or problem.has_large_eigenproblem

        def work(run: Run) -> None:
            if not self.should_stop():
                guarded(improve, problem, run, leg, iterations, self.should_stop)

        if self.count == 1 or len(runs) < 2 or not released:
            for run in runs:
                work(run)
            return
        futures = [self.threads.submit(work, run) for run in runs]
        while wait(futures, 0.2).not_done:  # Without a timeout, Windows would not see Ctrl-C.
            pass
        for future in futures:
            future.result()

    def _elsewhere(
        self, executor: Executor, problem: Problem, runs: Sequence[Run], leg: Leg, iterations: int
    ) -> list[Run]:
        """Send the runs to the user's executor, and return those that it lost."""
        futures, lost = {}, list(runs)
        try:
            for run in runs:
                job = _Job(problem, run, leg, iterations, self.deadline)
                futures[executor.submit(job.work)] = run
            # Runs that are still queued at the deadline need not be waited for.
            while wait(futures, 0.2).not_done and not Deadline(self.deadline.when + 0.5)():
                pass
        except BrokenExecutor as error:
            logger.warning("the executor is broken, so its work is done here: %s", error)
        finally:
            for future, run in futures.items():
                if not future.done():
                    future.cancel()
                    continue
                try:
                    vars(run).update(vars(copy.deepcopy(future.result())))
                    lost.remove(run)
                except (Exception, CancelledError) as error:  # A fault of ours will recur here.
                    logger.warning("a worker failed, so its start is continued here: %r", error)
        return lost


class _Job:
    """One leg, as a single object that an executor will not look into."""

    def __init__(self, *parts: Any) -> None:
        self.parts = parts

    def work(self) -> Run:
        # A copy is writable, whatever the transport did, and leaves the original for a retry.
        parts = copy.deepcopy(self.parts)
        with one_blas_thread():
            return guarded(improve, *parts)
