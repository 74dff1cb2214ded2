"""Roots and abscissae of the reference problems, beside two other Python packages."""

import logging

import numpy as np
import pytest

import hifoo_tds as ht
from benchmarks.timing import fastest
from tests.support import SHARED, needs_shared, plant_of, problem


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
    package = pytest.importorskip(name)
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


@needs_shared
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["tdscontrol", "tdcpy"])
@pytest.mark.parametrize("job", ["roots", "abscissa"])
def test_against_a_peer(benchmark, figure, job, name):
    model_of, their_roots, their_abscissa = peer(name)
    ours = ht.find_roots if job == "roots" else lambda system, _: ht.spectral_abscissa(system)
    theirs = their_roots if job == "roots" else their_abscissa
    cases = retarded_problems()
    results = benchmark.pedantic(lambda: [ours(*case) for case in cases], rounds=3)

    times, differences = [], 0
    for (system, line), result in zip(cases, results, strict=True):
        model = model_of(system.A)
        calls = (lambda s=system, r=line: ours(s, r)), (lambda m=model, r=line: theirs(m, r))
        times.append([fastest(call, 2) for call in calls])
        other = theirs(model, line)
        if job == "roots":
            assert result.complete
            differences += np.sum(np.real(other) >= line) != len(result.values)
        else:
            differences += not abs(other - result) <= 1e-6
    (our_total, their_total), ratios = np.sum(times, axis=0), np.divide(*np.transpose(times))
    figure(
        f"{len(cases)} systems in {our_total:.2f} s against {their_total:.2f} s; median ratio "
        f"{np.median(ratios):.1f}; the peer's answer differs on {differences}"
    )
    assert our_total <= their_total
