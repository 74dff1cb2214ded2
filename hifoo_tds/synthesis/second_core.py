"""Compile a design's kernels on two cores.

Numba compiles in one thread at a time, and only once it has seen a kernel's arguments. So a helper
process runs a tiny design of the same kind, and leaves its kernels in the cache on disk. Nothing
depends on it: a kernel that it is not working on is compiled by the process that needs it.
"""

import json
import logging
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numba

from ..kernels.compilation.disk import common_folder
from ..kernels.compilation.dispatch import before_compiling, spare_work
from ..kernels.compilation.locks import claim
from .multistart.workers import default_workers
from .spare_work import SPARE_WORK

logger = logging.getLogger(__name__)

# Unlike a worker of `multiprocessing`, this does not import the user's script.
_HELPER = """
import json, sys
sys.path[:], objectives, method = json.loads(sys.argv[1])
from hifoo_tds.kernels.compilation.dispatch import compile_backwards
from hifoo_tds.synthesis.search import rehearse
compile_backwards(lambda: rehearse(objectives, method))
"""


@contextmanager
def compiling_on_two_cores(
    objectives: list[str], method: str, workers: int | None
) -> Iterator[None]:
    """Start a helper when this thread first has to compile a kernel, and stop it at the end."""
    with ExitStack() as stack:
        is_due = workers != 1

        def start() -> None:
            nonlocal is_due
            if is_due:
                is_due = False
                stack.enter_context(_helper(objectives, method))

        if before_compiling.get(None) is None:
            stack.callback(before_compiling.reset, before_compiling.set(start))
            jobs = list(SPARE_WORK) if method == "cached" else []
            stack.callback(spare_work.reset, spare_work.set(jobs))
        yield


@contextmanager
def _helper(objectives: list[str], method: str) -> Iterator[None]:
    """Run the helper, unless there is one already, or no core, interpreter or cache for it."""
    folder = common_folder() if default_workers() > 1 and _has_interpreter() else None
    with ExitStack() as stack:
        if folder and stack.enter_context(claim(folder / "helper.lock")):
            try:
                process = _started(objectives, method)
                stack.callback(process.wait)
                stack.callback(process.kill)
            except OSError as error:
                logger.info("kernels are compiled on one core, as no helper started: %s", error)
        yield


def _has_interpreter() -> bool:
    """In a frozen or embedding program `sys.executable` is that program, or nothing."""
    name = Path(sys.executable or "").name.lower()
    return name.startswith("python") and not getattr(sys, "frozen", False)


def _started(objectives: list[str], method: str) -> subprocess.Popen[bytes]:
    # The package's folder is added, as the working directory may have changed since its import.
    path = [*map(str, sys.path), str(Path(__file__).parents[2])]
    cache = str(numba.config.CACHE_DIR)  # type: ignore[attr-defined]
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _HELPER, json.dumps([path, objectives, method])],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"NUMBA_CACHE_DIR": cache, "OPENBLAS_NUM_THREADS": "1"},
    )
