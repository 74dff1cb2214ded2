"""BLAS has one thread during designs, and the user's setting after them."""

import json
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import ThreadpoolController

from hifoo_tds.synthesis.multistart import blas

SCRIPT = """
import json, multiprocessing, os, threading
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info, threadpool_limits
import hifoo_tds as ht
from hifoo_tds.synthesis import batch

def threads():
    return sorted({x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"})

def design(meanwhile=threads):
    seen = []
    ht.design(plant, starts=1, progress=lambda _: seen or seen.append(meanwhile()))
    return seen[0]

def in_a_thread(job):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(job).result()

def overlapping():
    began, ended, later = threading.Event(), threading.Event(), []
    def second():
        began.set()
        ended.wait()
        return threads()
    with ThreadPoolExecutor(1) as pool:
        design(lambda: later.append(pool.submit(design, second)) or began.wait())
        ended.set()
        return later[0].result()

def in_a_batch():
    batch.design = lambda *_: threads()
    return batch.design_each([([ht.Goal(plant)], batch.Request())], 2)[0]

def failing():
    seen = []
    try:
        design(lambda: seen.append(threads()) or 1 / 0)
    except ZeroDivisionError:
        return seen[0]

def forked():
    if not hasattr(os, "fork"):
        return threads(), [3]
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return threads(), pool.apply(threads)

plant, found = ht.example_plant(1), {}
with threadpool_limits(3, "blas"):
    found["in the user's block"] = design(), threads()
    found["batch in the user's block"] = in_a_batch(), threads()
threadpool_limits(3, "blas")
found["first"] = design(), threads()
found["in a later thread"] = in_a_thread(design), threads()
found["overlapping"] = overlapping(), threads()
found["batch"] = in_a_batch(), threads()
found["failing"] = failing(), threads()
found["forked"] = design(forked)
print(json.dumps(found))
"""


@pytest.mark.skipif(not ThreadpoolController().select(user_api="blas"), reason="no BLAS to limit")
def test_the_limit_holds_during_designs_and_ends_with_them():
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
    output = subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, timeout=600)
    found = json.loads(output)
    assert len(found) == 8
    assert found == {case: [[1], [3]] for case in found}


class Library:
    """A BLAS with four threads, which keeps its setting in `state`."""

    def __init__(self, filepath, state):
        self.filepath, self.state = filepath, state

    def get_num_threads(self):
        return getattr(self.state, "threads", 4)

    def set_num_threads(self, threads):
        self.state.threads = threads


@pytest.fixture
def loaded(monkeypatch):
    controller = ThreadpoolController().select(user_api=[])
    controller.select = ThreadpoolController().select
    monkeypatch.setattr(blas, "_controller", lambda _: controller)
    return controller.lib_controllers


def shared_library():
    return Library("shared", threading.Event())


def test_a_setting_for_each_thread_is_restored_by_that_thread(loaded):
    library = Library("local", threading.local())
    loaded.append(library)

    def work():
        library.set_num_threads(2)
        with blas.one_blas_thread():
            during = library.get_num_threads()
        return during, library.get_num_threads()

    with blas.one_blas_thread(), ThreadPoolExecutor(1) as pool:
        assert pool.submit(work).result() == (1, 2)
        assert library.get_num_threads() == 1
    assert library.get_num_threads() == 4


def test_a_library_that_is_loaded_later_is_limited_too(loaded):
    library = shared_library()
    with blas.one_blas_thread():
        loaded.append(library)
        with blas.one_blas_thread():
            pass
        assert library.get_num_threads() == 1
    assert library.get_num_threads() == 4


def test_an_import_renews_the_search_for_libraries(monkeypatch):
    with blas._libraries() as before, blas._libraries() as again:
        assert again is before
    monkeypatch.setitem(sys.modules, "a_new_module", sys)
    with blas._libraries() as after:
        assert after is not before


def test_a_setting_that_the_user_makes_meanwhile_is_kept(loaded):
    loaded.append(library := shared_library())
    with blas.one_blas_thread():
        library.set_num_threads(3)
    assert library.get_num_threads() == 3
