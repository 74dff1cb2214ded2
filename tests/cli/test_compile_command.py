import json
import subprocess
import sys

from hifoo_tds.cli import compile

# A kernel that only other kernels call is a part of them.
UNUSED = """
import gc, json
from hifoo_tds.cli.main import main
from hifoo_tds.kernels.compilation.dispatch import Kernel

assert main(["compile", "--json"]) == 0
every = [thing for thing in gc.get_objects() if type(thing) is Kernel]
called = {name for kernel in every for name in kernel.py_func.__code__.co_names}
print(json.dumps([k.__name__ for k in every if not k.signatures and k.__name__ not in called]))
"""


def test_every_kernel_is_compiled():
    """If this fails for a new kernel, add a tiny job that calls it to the command."""
    output = subprocess.check_output([sys.executable, "-c", UNUSED], timeout=900)
    result, unused = map(json.loads, output.splitlines())
    assert list(result) == ["seconds"]
    assert unused == []


def test_kernels_that_cannot_be_saved_are_an_error(run, monkeypatch):
    monkeypatch.setattr(compile, "_call_every_kernel", lambda: None)
    monkeypatch.setattr(compile, "unsaved", set())
    assert run("compile").out.startswith("All kernels are compiled")
    compile.unsaved.add("enclose")
    failed = run("compile")
    assert (failed.status, failed.out) == (1, "")
    assert "set NUMBA_CACHE_DIR" in failed.err
