"""First use of a kernel: the cache on disk, other processes, Ctrl-C and what the user sees."""

import gc
import importlib.util
import io
import logging
import os
import signal
import sys
import threading

import numba
import numpy as np
import pytest
from numba.core import caching, event
from numba.core.runtime import _nrt_python, rtsys

from hifoo_tds.kernels.compilation import disk, dispatch, progress
from hifoo_tds.kernels.compilation.locks import claim

SOURCE = """
import numpy as np
from hifoo_tds.kernels.jit import inner, kernel
from hifoo_tds.kernels.linalg.lanes import any_positive, pack

@kernel
def double(x):
    return 2 * x

@kernel
def quadruple(x):
    return double(double(x))

@kernel
def is_positive(x):
    return any_positive(pack(x))

@inner
def first(rows):
    return rows[0]

@inner
def corner(rows):
    row = rows[0]
    return row[0] + len(row)

@inner
def scratch(rows):
    own = np.empty(len(rows))
    own[0] = corner(rows)
    return own[0]

@kernel
def mixed(rows):
    return first(rows), corner(rows) + scratch(rows)
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Import some small kernels anew, as another process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(dispatch, "unsaved", set())
    (tmp_path / "small.py").write_text(SOURCE)

    def imported():
        spec = importlib.util.spec_from_file_location("small", tmp_path / "small.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "small", module)
        spec.loader.exec_module(module)
        return module

    return imported


@pytest.fixture
def compiled(caplog):
    """Give a function that lists the kernels that were not found in the cache."""
    caplog.set_level(logging.INFO, progress.logger.name)
    return lambda: [r.args[0] for r in caplog.records if r.name == progress.logger.name]


def refuse(*_, **__):
    raise PermissionError("read-only")


def test_a_kernel_is_compiled_once_and_quietly(fresh, compiled, capsys):
    assert (fresh().double(1), fresh().quadruple(2), fresh().quadruple(3)) == (2, 8, 12)
    assert compiled() == ["double", "quadruple"]
    assert capsys.readouterr() == ("", "")
    assert gc.isenabled()


def test_inner_functions_neither_leak_nor_free_arrays(fresh):
    mixed, rows = fresh().mixed, np.array([[1.0, 2.0], [3.0, 4.0]])
    mixed(rows)
    _nrt_python.memsys_enable_stats()
    before, references = rtsys.get_allocation_stats(), sys.getrefcount(rows)
    row, total = mixed(rows)
    assert (row.tolist(), total) == ([1, 2], 6)
    assert sys.getrefcount(rows) == references + 1
    del row
    after = rtsys.get_allocation_stats()
    _nrt_python.memsys_disable_stats()
    assert sys.getrefcount(rows) == references
    assert after.alloc - before.alloc == after.free - before.free > 0


def test_files_of_other_versions_are_removed(fresh, tmp_path):
    folder = tmp_path / "__pycache__"
    folder.mkdir()
    old = "small.gone_0badf00d-7.py311"
    stale = [f"{old}.nbi", f"{old}.1.nbc", f"{old}.1.nbc.tmp.12ab", "gone_0badf00d.lock"]
    kept = ["other.cpython-311.pyc", f"small.double{disk.DIGEST}-7.py399.nbi"]
    for name in stale + kept:
        (folder / name).touch()
    fresh().double(1)
    assert [name for name in stale + kept if (folder / name).exists()] == kept


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_replaced(fresh, compiled, tmp_path, suffix):
    fresh().double(1)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:50])
    assert (fresh().double(2), fresh().double(3)) == (4, 6)
    assert compiled() == ["double"] * 2


def test_a_cache_that_cannot_be_written_is_still_read(fresh, compiled, monkeypatch):
    fresh().double(1)
    monkeypatch.setattr(os, "makedirs", refuse)  # Numba's test of a folder starts with this.
    assert fresh().quadruple(1) == 4
    assert compiled() == ["double", "quadruple"]
    assert dispatch.unsaved == {"quadruple"}


def test_a_full_disk_does_not_cost_the_result(fresh, monkeypatch):
    monkeypatch.setattr(caching.IndexDataCacheFile, "save", refuse)
    assert fresh().double(1) == 2
    assert dispatch.unsaved == {"double"}


def test_a_kernel_that_another_holds_is_awaited_and_loaded(fresh, tmp_path, monkeypatch):
    fresh().double(1)
    (index,) = tmp_path.rglob("*.nbi")
    hidden, double = index.rename(tmp_path / "hidden"), fresh().double
    other = claim(double.disk.lock)
    assert other.__enter__()

    def finish(_):
        hidden.rename(index)
        other.__exit__(None, None, None)

    monkeypatch.setattr(dispatch.time, "sleep", finish)
    with event.install_recorder("numba:compile") as compilations:
        assert double(4) == 8
    assert compilations.buffer == []


def test_spare_work_is_done_once_while_a_kernel_is_awaited(fresh, monkeypatch):
    monkeypatch.setattr(dispatch, "_PATIENCE", 0.1)
    small, results = fresh(), []
    token = dispatch.spare_work.set([lambda: results.append(small.is_positive(3))])
    with claim(small.double.disk.lock):
        assert small.double(4) == 8
    dispatch.spare_work.reset(token)
    assert results == [True]


def test_a_holder_that_never_ends_is_not_awaited_for_ever(fresh, monkeypatch):
    monkeypatch.setattr(dispatch, "_PATIENCE", 0.1)
    double = fresh().double
    with claim(double.disk.lock):
        assert double(4) == 8


def test_a_lock_that_cannot_be_made_is_granted(tmp_path):
    with claim(tmp_path / "missing" / "lock") as granted:
        assert granted


@pytest.mark.parametrize("where", ["_optimize_functions", "_object_compiled_hook"])
def test_ctrl_c_is_not_lost_and_leaves_the_kernel_usable(fresh, where):
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("signals need the main thread")

    def interrupt(frame, *_):
        if frame.f_code.co_name == where:
            sys.setprofile(None)
            signal.raise_signal(signal.SIGINT)

    double, handler = fresh().double, signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        sys.setprofile(interrupt)
        with pytest.raises(KeyboardInterrupt):
            double(1)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        sys.setprofile(None)
        signal.signal(signal.SIGINT, handler)
    assert (double(2), fresh().double(3)) == (4, 6)
    assert gc.isenabled()


@pytest.mark.parametrize(
    "traits", [{"isatty": lambda _: True}, {"__module__": "ipykernel.iostream"}]
)
def test_a_terminal_or_a_notebook_shows_a_line_and_clears_it(fresh, monkeypatch, traits):
    monkeypatch.setattr(sys, "stderr", type("Stream", (io.StringIO,), traits)())
    fresh().double(1)
    shown = sys.stderr.getvalue()
    *_, line, blank, rest = shown.split("\r")
    assert line.startswith("hifoo-tds: compiling for first use")
    assert line.rstrip().endswith("double")
    assert (blank, rest) == (" " * len(line), "")
    fresh().double(1)
    assert sys.stderr.getvalue() == shown


def test_there_need_be_no_standard_error(fresh, monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert fresh().double(1) == 2


def test_a_helper_takes_the_free_kernels_last_first(fresh, compiled, tmp_path):
    small = fresh()

    def job():
        small.quadruple(small.is_positive(1.0) + 0.5)
        small.double(1j)

    with claim(small.quadruple.disk.lock):
        dispatch.compile_backwards(job)
    assert compiled() == ["is_positive", "double", "double"]  # The first cannot be interpreted.
    assert small.double.signatures == [(numba.complex128,), (numba.float64,)]
    assert len(list(tmp_path.rglob("*.nbc"))) == 3
