"""What shows only when the command is a process of its own."""

import os
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import pytest

import hifoo_tds as ht

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX devices and signals")

QUICK = "design example1 --starts 1"
CTRL_C_IN_NUMBA = """
import signal, sys

class Press:
    def find_spec(self, name, *_):
        if name == "numba":
            signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
sys.meta_path.insert(0, Press())
"""


def python(folder, *arguments, **variables):
    path = os.pathsep.join(map(str, (folder, Path(ht.__file__).parents[1])))
    environment = os.environ | {"PYTHONPATH": path} | variables
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, timeout=600)


def test_the_result_goes_down_a_pipe_with_nothing_else(tmp_path):
    done = python(tmp_path, "-m", "hifoo_tds", *QUICK.split(), "--out", "/dev/stdout")
    assert done.returncode == 0, done.stderr
    assert b"Controller of order 0" in done.stderr
    (tmp_path / "K.mat").write_bytes(done.stdout)
    assert ht.load_result(tmp_path / "K.mat").stable


def test_other_streams_keep_their_names(run):
    os.mkfifo("pipe")
    pipe, received = Path("pipe"), []
    reader = threading.Thread(target=lambda: received.append(pipe.read_bytes()), daemon=True)
    reader.start()
    assert run(QUICK, "--out", "pipe").status == 0
    reader.join(60)
    assert received[0].startswith(b"MATLAB 5.0")
    with open("log", "ab", buffering=0) as log:
        log.write(b"before")
        assert run(QUICK, "--out", f"/dev/fd/{log.fileno()}").status == 0
    assert Path("log").read_bytes().startswith(b"beforeMATLAB 5.0")
    assert sorted(os.listdir()) == ["log", "pipe"]


def test_streams_that_cannot_take_the_result(run, monkeypatch):
    assert "--json needs standard output" in run(QUICK, "--out", "/dev/stdout", "--json").err
    assert "--out: cannot write /dev/fd/987" in run(QUICK, "--out", "/dev/fd/987").err
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert "not for a terminal" in run(QUICK, "--out", "/dev/stdout").err


@pytest.mark.parametrize("start", [["-m", "hifoo_tds"], ["hifoo-tds"]])
def test_ctrl_c_during_the_import(tmp_path, start):
    (tmp_path / "sitecustomize.py").write_text(CTRL_C_IN_NUMBA)
    (tmp_path / "hifoo-tds").write_text("from hifoo_tds.cli.main import main\nmain()")
    done = python(tmp_path, *start, "info", "example1")
    assert (done.returncode, done.stderr) == (130, b"hifoo-tds: interrupted\n")


def test_other_programs_keep_their_own_ctrl_c(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(CTRL_C_IN_NUMBA)
    (tmp_path / "study.py").write_text("try: import hifoo_tds\nexcept KeyboardInterrupt: print(1)")
    assert python(tmp_path, "-m", "study").stdout == b"1\n"


def test_a_design_without_compilation_ends_in_one_line(tmp_path):
    done = python(tmp_path, "-m", "hifoo_tds", *QUICK.split(), NUMBA_DISABLE_JIT="1")
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2
    assert b"NUMBA_DISABLE_JIT is set" in line


def test_the_command_leaves_the_warnings_as_they_were(run):
    before = list(warnings.filters), warnings.showwarning
    assert run("info example1").status == 0
    assert (warnings.filters, warnings.showwarning) == before
