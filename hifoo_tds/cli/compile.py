"""``hifoo-tds compile``: fill the cache of kernels, so that no later run has to."""

import time
from argparse import Namespace

import numpy as np

from ..analysis.norms.hinf import METHODS
from ..analysis.uncertain.stacks import norms
from ..api.analysis import hinfnorm, roots
from ..api.design import design
from ..kernels.compilation.dispatch import unsaved
from ..model.plant import Plant
from ..model.system import System
from ..optimize import bfgs
from ..synthesis.objectives import OBJECTIVES
from ..synthesis.search import rehearse
from ..synthesis.second_core import compiling_on_two_cores
from .terminal import Status, show, show_json, tell


def run(options: Namespace) -> Status:
    """Compile and save every kernel that is not in the cache."""
    began = time.monotonic()
    with compiling_on_two_cores(["hinf"], "cached", options.workers):
        _call_every_kernel()
    if unsaved:
        tell(
            "error: expected a folder in which to save the compiled kernels, found none that can "
            "be written; set NUMBA_CACHE_DIR to one, for this command and for later runs"
        )
        return Status.FAILED
    seconds = time.monotonic() - began
    if options.json:
        show_json({"seconds": seconds})
    else:
        show(f"All kernels are compiled. That took {seconds:.0f} s.")
    return Status.DONE


def _call_every_kernel() -> None:
    """Run tiny jobs. The designs come late, as the helper process is working on their kernels."""
    system = System(A=-1, hA=1, B=1, C=1)  # It has a resonance.
    roots(system)
    hinfnorm(System(A=[[0, 1], [-1, -1]], B=[[0], [1]], C=[[1, 0]]))  # It has no delay.
    for method in METHODS:
        hinfnorm(system, method=method)
    bfgs(lambda x: (float(x @ x), 2 * x), [1.0])
    rehearse(OBJECTIVES, "cached")
    design(Plant(A=0, B2=1, hB2=1, C2=1), objective="abscissa", starts=1)  # It follows roots.
    # This loop's gain is highest at infinite frequency.
    design(Plant(A=-1, B1=1, B2=1, C1=-1, C2=1, D11=2, hD11=1, D12=1, D21=1), starts=1)
    # The best gains of this one are high, so they are factorised.
    unit = np.eye(2)
    design(Plant(A=-unit, B1=unit, B2=unit, C1=unit, C2=unit), starts=1)
    norms(unit.astype(complex))  # As the worst case over uncertain ranges does.
