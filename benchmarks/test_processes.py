"""What needs a process of its own: compilation, start-up, and memory (on Linux)."""

import os
import subprocess
import sys
import time
from pathlib import Path

# The child reports its own peak memory, as the system's account of it includes the parent's.
PEAK = "import atexit; atexit.register(lambda: print(open('/proc/self/status').read()))\n"
COMMAND = """
from hifoo_tds.cli.main import main
assert not main(["design", "example2", "--order", "1", "--strictly-proper"])
"""
ROD = """
import warnings; import hifoo_tds as ht; from tests.plants import heated_rod
warnings.simplefilter("ignore"); assert ht.design(heated_rod({}), 2).stable
"""


def run(script, **environment):
    """Run Python, and return its seconds and its peak memory in MB."""
    began, root = time.perf_counter(), Path(__file__).parents[1]
    output = subprocess.check_output(
        [sys.executable, "-c", PEAK + script], cwd=root, env=os.environ | environment, text=True
    )
    return time.perf_counter() - began, int(output.split("VmHWM:")[1].split()[0]) / 1024


def test_first_time_compilation(benchmark, figure, tmp_path):
    first, _ = benchmark.pedantic(run, (COMMAND,), {"NUMBA_CACHE_DIR": str(tmp_path)}, rounds=1)
    second, _ = run(COMMAND, NUMBA_CACHE_DIR=str(tmp_path))
    figure(f"{first - second:.1f} s")
    assert first - second <= 40


def test_warm_import(benchmark, figure):
    benchmark.pedantic(run, ("import hifoo_tds",), rounds=5)
    figure(f"{benchmark.stats['min']:.2f} s")
    assert benchmark.stats["min"] <= 1


def test_the_whole_command(benchmark, figure):
    _, memory = benchmark.pedantic(run, (COMMAND,), rounds=5)
    figure(f"{benchmark.stats['min']:.2f} s and {memory:.0f} MB")
    assert benchmark.stats["min"] <= 3
    assert memory <= 400


def test_a_sparse_rod(benchmark, figure):
    small = run(ROD.format(1000))
    large = benchmark.pedantic(run, (ROD.format(10_000),), rounds=1)
    figure(
        "1,000 states {:.1f} s, {:.0f} MB; 10,000 states {:.1f} s, {:.0f} MB".format(*small, *large)
    )
    assert large[0] <= min(60, 12 * small[0])
    assert large[1] <= min(1000, 12 * small[1])
