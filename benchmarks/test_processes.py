"""What needs a process of its own: compilation, start-up, and memory (on Linux)."""

import os
import secrets
import subprocess
import sys
import time
from pathlib import Path

import pytest

# The child reports its own peak memory, as the system's account of it includes the parent's.
PEAK = "import atexit; atexit.register(lambda: print(open('/proc/self/status').read()))\n"
COMMAND = """
from hifoo_tds.cli.main import main
assert not main(["design", "example2", "--order", "1", "--strictly-proper"])
"""
COMPILE = "from hifoo_tds.cli.main import main; assert not main(['compile'])"
PID = """
import hifoo_tds as ht; s = ht.tf("s")
ht.mixsyn(ht.exp(-2 * s) / (5 * s + 1), (s / 2 + 0.2) / (s + 1e-3), 0.1, structure=ht.PID())
"""
BATCH = """
import numpy as np; import hifoo_tds as ht
draw = np.random.default_rng({seed}).normal
shapes = dict(B1=(60, 2), B2=(60, 1), C1=(2, 60), C2=(1, 60), D12=(2, 1), D21=(1, 2))
plants = [
    ht.Plant(A=draw(size=(60, 60)) - 10 * np.eye(60), hB2=0.1, **blocks)
    for blocks in [{{name: draw(size=shape) for name, shape in shapes.items()}} for _ in range(2)]
]
if {earlier}:
    ht.design(ht.example_plant(1), starts=1)
ht.design_batch(plants, 1)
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


@pytest.mark.parametrize("script", [COMMAND, PID], ids=["command", "library"])
def test_first_time_compilation(benchmark, figure, tmp_path, script):
    """The whole first run, on two cores or more."""
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, memory = benchmark.pedantic(run, (script,), cache, rounds=1)
    second, _ = run(script, **cache)
    figure(f"{first:.1f} s and {memory:.0f} MB, then {second:.1f} s")
    assert first <= 25


def test_compilation_of_everything(benchmark, figure, tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    seconds, _ = benchmark.pedantic(run, (COMPILE,), cache, rounds=1)
    saved = set(tmp_path.rglob("*.nbc"))
    for script in (COMMAND, PID, ROD.format(1000), BATCH.format(earlier=False, seed=0)):
        run(script, **cache)
    figure(f"{seconds:.1f} s")
    assert set(tmp_path.rglob("*.nbc")) == saved


def test_a_batch_after_a_design(benchmark, figure, monkeypatch):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    seed = secrets.randbelow(10**6)
    scripts = [BATCH.format(earlier=earlier, seed=seed) for earlier in (False, True)]
    run(scripts[1])  # It may have to compile.
    alone, _ = run(scripts[0], OMP_NUM_THREADS="1")
    after, _ = benchmark.pedantic(run, (scripts[1],), rounds=1)
    figure(f"{after:.1f} s, and {alone:.1f} s with OMP_NUM_THREADS=1 (seed {seed})")
    assert after <= 1.3 * alone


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
