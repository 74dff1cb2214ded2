"""Roots and abscissae of the reference problems, beside two other Python packages."""

import logging
import multiprocessing
from functools import partial
from importlib import import_module

import numpy as np
import pytest

import hifoo_tds as ht
from benchmarks.timing import fastest
from tests.support import SHARED, needs_shared, plant_of, problem

PATIENCE = 12  # Seconds for a peer's three calls.


def retarded_problems():
    """Return each retarded open loop, and a line a little left of its rightmost root."""
    cases = []
    for path in sorted(SHARED.glob("problems/*.json")):
        data = problem(path.stem)
        system = plant_of(data).open_loop
        if "E" not in data and system.A.max_delay and "open_loop" in data.get("computed", {}):
            abscissa = data["computed"]["open_loop"]["spectral_abscissa_nominal"]
            cases.append((system, min(abscissa, 0) - 1 / system.A.max_delay))
    return cases


def peer(name):
    """Return a function that makes the peer's model, and its functions for roots and abscissa."""
    package = import_module(name)
    if name == "tdcpy":
        logging.getLogger("tdcpy").setLevel(logging.ERROR)
        return (
            lambda A: package.RDDE(np.moveaxis(A.stack(), 0, 2), np.array(A.delays)),
            lambda model, line: package.roots(model, line)[0],
            lambda model, line: package.spectral_abscissa(model),
        )
    return (
        lambda A: package.tds([np.array(term, order="F") for term in A.terms], A.delays),
        package.roots,
        lambda model, line: max(np.real(package.roots(model, line)), default=np.nan),
    )


def their_answer(name, job, A, line):
    model_of, roots, abscissa = peer(name)
    function, model = roots if job == "roots" else abscissa, model_of(A)
    return fastest(lambda: function(model, line), 1), function(model, line)


@needs_shared
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["tdscontrol", "tdcpy"])
@pytest.mark.parametrize("job", ["roots", "abscissa"])
def test_against_a_peer(benchmark, figure, job, name):
    pytest.importorskip(name)
    ours = ht.find_roots if job == "roots" else lambda system, _: ht.spectral_abscissa(system)
    cases = retarded_problems()
    results = benchmark.pedantic(lambda: [ours(*case) for case in cases], rounds=3)

    times, differences = [], 0
    for (system, line), result in zip(cases, results, strict=True):
        assert job == "abscissa" or result.complete
        # In a process of its own, since a peer can hang, or crash the interpreter.
        with multiprocessing.Pool(1) as pool:
            try:
                task = pool.apply_async(their_answer, (name, job, system.A, line))
                seconds, other = task.get(PATIENCE)
            except (multiprocessing.TimeoutError, ValueError, IndexError):
                continue
        times.append([fastest(partial(ours, system, line), 2), seconds])
        if job == "roots":
            differences += np.sum(np.real(other) >= line) != len(result.values)
        else:
            differences += not abs(other - result) <= 1e-6
    (our_total, their_total), ratios = np.sum(times, axis=0), np.divide(*np.transpose(times))
    figure(
        f"{len(times)} systems in {our_total:.3f} s against {their_total:.3f} s; median ratio "
        f"{np.median(ratios):.1f}; the peer's answer differs on {differences}, and it fails on "
        f"{len(cases) - len(times)} more"
    )
    assert our_total <= their_total
