"""Parallel starts, early ends and failures lose nothing."""

import _thread
import os
import subprocess
import sys
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor

import numpy as np
import pytest

import hifoo_tds as ht
from hifoo_tds.analysis.bounds.cancellation import Cancelled, cancelled_when
from hifoo_tds.synthesis import conclusion
from hifoo_tds.synthesis.multistart import descent, ladder
from tests.plants import PAPER_LEVELS
from tests.support import example1

OPTIONS = {"order": 2, "strictly_proper": True, "starts": 6, "seed": 3}


@pytest.fixture(scope="module")
def serial():
    return ht.design(ht.example_plant(2), workers=1, **OPTIONS)


def test_any_number_of_workers_gives_the_same_controller(serial):
    for workers in (2, 5):
        result = ht.design(ht.example_plant(2), workers=workers, **OPTIONS)
        assert result.controller == serial.controller
    with ThreadPoolExecutor(3) as executor:
        result = ht.design(ht.example_plant(2), executor=executor, **OPTIONS)
    assert result.controller == serial.controller
    other = ht.design(ht.example_plant(2), **OPTIONS | {"seed": 4})
    assert other.controller != serial.controller


def test_threads_give_the_same_controller_where_they_are_used():
    rng = np.random.default_rng(0)
    A, B, C = rng.normal(size=(70, 70)) / 9 - 2 * np.eye(70), *rng.normal(size=(2, 70))
    options = {"objective": "abscissa", "starts": 3, "options": ht.SearchOptions(max_iterations=3)}
    one, two = (ht.design(ht.Plant(A=A, B2=B, C2=C), workers=n, **options) for n in (1, 2))
    assert one.controller == two.controller


def test_a_dask_cluster_that_loses_a_worker(serial):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **local) as cluster, cluster.get_client() as client:
        victim, killed = next(iter(client.run(os.getpid).values())), []

        def kill_once(progress):
            if progress.fraction > 0 and not killed:
                killed.append(os.kill(victim, 9))

        result = ht.design(
            ht.example_plant(2), executor=client.get_executor(), progress=kill_once, **OPTIONS
        )
        done = cluster.scheduler.task_prefixes
        assert sum(prefix.state_counts["memory"] for prefix in done.values()) > 10
    assert killed
    assert result.controller == serial.controller


def test_work_that_an_executor_loses_is_done_locally(serial):
    class Failing(Executor):
        calls = 0

        def submit(self, function):
            self.calls += 1
            if self.calls > 8:
                raise BrokenExecutor
            future = Future()
            future.set_exception(ConnectionError())
            return future

    result = ht.design(ht.example_plant(2), executor=Failing(), **OPTIONS)
    assert result.controller == serial.controller


def test_a_batch_gives_each_plants_own_design(serial):
    hopeless = ht.Plant(A=1, B1=1, C1=1, B2=0, C2=1)
    first, failure, last = ht.design_batch([ht.example_plant(2), hopeless, example1()], **OPTIONS)
    assert first.controller == serial.controller
    assert isinstance(failure, ht.StabilizationError)
    assert last.value == pytest.approx(PAPER_LEVELS[1, 2], rel=5e-4)


def assert_is_checked(result):
    norm = ht.hinfnorm(ht.close_loop(ht.example_plant(2), result))
    assert result.lower <= norm.upper
    assert norm.lower <= result.upper < np.inf
    assert any(result.stopped in note for note in result.notes)


@pytest.mark.parametrize("fraction", [0.0, 0.5], ids=["at a lower order", "at the last order"])
def test_ctrl_c_returns_the_best_so_far(fraction):
    seen = []

    def interrupt(progress):
        if progress.fraction > fraction and not seen:
            seen.append(progress.best)
            _thread.interrupt_main()

    result = ht.design(ht.example_plant(2), progress=interrupt, **OPTIONS)
    assert (result.stopped, result.converged, result.controller.order) == ("interrupted", False, 2)
    assert result.value <= seen[0] * (1 + 1e-6)
    assert_is_checked(result)


def test_ctrl_c_between_two_orders_loses_nothing(monkeypatch):
    calls, original = iter(range(10)), ladder.space_for

    def interrupted_once(*arguments):
        if next(calls) == 1:
            raise KeyboardInterrupt
        return original(*arguments)

    monkeypatch.setattr(ladder, "space_for", interrupted_once)
    result = ht.design(ht.example_plant(2), **OPTIONS)
    assert result.controller.order == 2
    assert result.value <= PAPER_LEVELS[2, 1] * 1.0005
    assert_is_checked(result)


def test_ctrl_c_during_the_last_checks_loses_nothing(monkeypatch):
    calls, original = iter(range(10)), conclusion.on_limits

    def interrupted_once(*arguments, **options):
        if not next(calls):
            raise KeyboardInterrupt
        return original(*arguments, **options)

    monkeypatch.setattr(conclusion, "on_limits", interrupted_once)
    assert_is_checked(ht.design(ht.example_plant(2), 1, starts=2))


def test_a_long_check_is_abandoned_when_it_is_cancelled():
    system = ht.System(A=[-1, -0.5], hA=[0, 1], B=1, C=1)
    with cancelled_when(lambda: True), pytest.raises(Cancelled):
        ht.hinfnorm(system)
    assert ht.hinfnorm(system).closed


def test_no_time_at_all_still_gives_a_checked_controller():
    result = ht.design(ht.example_plant(2), 3, starts=500, time_limit=0)
    assert result.stopped == "time limit"
    assert_is_checked(result)


def test_a_start_that_fails_ends_no_other(monkeypatch):
    calls, original = iter(range(10**6)), descent.sqp

    def sometimes(*arguments):
        if next(calls) % 4 == 1:
            raise np.linalg.LinAlgError
        return original(*arguments)

    monkeypatch.setattr(descent, "sqp", sometimes)
    result = ht.design(example1(), 1, strictly_proper=True)
    assert result.value == pytest.approx(PAPER_LEVELS[1, 1], rel=2e-5)


def test_kernels_run_where_no_cache_can_be_written():
    # Without a locator Numba fails just as it does when every folder is read-only.
    script = (
        "from numba.core import caching; caching.CacheImpl._locator_classes = []\n"
        "from hifoo_tds.optimize import bfgs\n"
        "print(round(bfgs(lambda x: ((x[0] - 2) ** 2, 2 * (x - 2)), [0.0]).x[0], 4))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "2.0", done.stderr
