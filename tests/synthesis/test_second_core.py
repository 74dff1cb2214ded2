"""The helper process that compiles beside a design."""

import itertools
import sys
from contextlib import suppress

import pytest

import hifoo_tds as ht
from hifoo_tds.kernels.compilation import progress
from hifoo_tds.kernels.compilation.dispatch import before_compiling
from hifoo_tds.synthesis import second_core
from hifoo_tds.synthesis.multistart import workers
from hifoo_tds.synthesis.second_core import compiling_on_two_cores

PLANT = ht.example_plant(1)


@pytest.fixture
def helpers(monkeypatch, tmp_path):
    """List the helpers that start. They only wait."""
    started, start = [], second_core._started
    monkeypatch.setattr(second_core, "default_workers", lambda: 2)
    monkeypatch.setattr(second_core, "common_folder", lambda: tmp_path)
    monkeypatch.setattr(second_core, "_HELPER", "import time; time.sleep(600)")
    monkeypatch.setattr(
        second_core, "_started", lambda *job: started.append(start(*job)) or started[-1]
    )
    return started


def miss(*_):
    """Act as a kernel that is not in the cache."""
    before_compiling.get()()


def test_one_helper_starts_at_the_first_miss_and_ends_with_the_design(helpers):
    with compiling_on_two_cores(["hinf"], "cached", None):
        assert helpers == []
        miss()
        miss()
        (helper,) = helpers
        assert helper.poll() is None
    assert helper.poll() is not None


def test_ctrl_c_ends_the_helper(helpers):
    def interrupt(_):
        miss()
        raise KeyboardInterrupt

    with suppress(KeyboardInterrupt):
        ht.design(PLANT, starts=1, progress=interrupt)
    assert helpers[0].poll() is not None


def test_designs_and_batches_use_a_helper(helpers, monkeypatch):
    monkeypatch.setattr("hifoo_tds.synthesis.search.polish", miss)
    ht.design(PLANT, starts=1)
    ht.design_batch([PLANT, PLANT], starts=1)
    assert len(helpers) == 2


def test_there_is_one_helper_for_all_processes(helpers, tmp_path):
    with second_core.claim(tmp_path / "helper.lock"), compiling_on_two_cores([], "cached", None):
        miss()
    assert helpers == []


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (sys, "executable", None),
        (sys, "executable", ""),
        (sys, "executable", "/opt/matlab/bin/MATLAB"),
        (sys, "executable", "/missing/python"),
        (sys, "frozen", True),
        (second_core, "default_workers", lambda: 1),
        (second_core, "common_folder", lambda: None),
    ],
)
def test_a_design_goes_on_alone_where_no_helper_can_work(helpers, monkeypatch, owner, name, value):
    monkeypatch.setattr(owner, name, value, raising=False)
    with compiling_on_two_cores(["hinf"], "cached", None):
        miss()
    assert helpers == []


def test_one_worker_means_one_process(helpers):
    ht.design(PLANT, starts=1, workers=1, progress=miss)
    assert helpers == []


def test_the_real_helper_succeeds_and_imports_nothing_of_the_users(tmp_path, monkeypatch):
    ht.design(PLANT, 1, starts=1)
    monkeypatch.setattr(sys, "path", [path for path in sys.path if path not in ("", ".")])
    (tmp_path / "json.py").write_text("raise SystemExit(3)")
    monkeypatch.chdir(tmp_path)
    with second_core._started(["hinf"], "cached") as helper:
        assert helper.wait(600) == 0


def test_a_time_limit_leaves_compilation_out(monkeypatch):
    expected = ht.design(PLANT, starts=1)
    hours, now = itertools.count(), workers.time.time
    passed = 0.0

    def compile_for_an_hour(_):
        nonlocal passed
        passed = 3600.0 * next(hours)
        monkeypatch.setattr(progress, "_spent", (spent + passed, None))

    spent = progress.seconds_compiling()
    monkeypatch.setattr(workers.time, "time", lambda: now() + passed)
    result = ht.design(PLANT, starts=1, time_limit=1000, progress=compile_for_an_hour)
    assert passed > 1000 > result.seconds
    assert (result.value, result.notes) == (expected.value, expected.notes)
