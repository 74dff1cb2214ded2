"""How often the search reaches the optimum of the problems that engineers pose.

The generated problems are those with odd seeds, on which no setting was tuned.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import hifoo_tds as ht
from benchmarks import problems
from tests.plants import cancellable_plant
from tests.support import needs_shared

pytestmark = pytest.mark.filterwarnings("ignore::hifoo_tds.AccuracyWarning")

SEEDS, HELD_OUT = range(10), range(1, 200, 2)
FAMILIES = {
    "with delays": problems.random_delay_plant,
    "static gains": lambda seed: (problems.random_gain_plant(seed), 0),
}


def designs(goals, seeds, options):
    """Return a result for each seed, or None where nothing stabilised."""
    results = []
    for seed in seeds:
        with warnings.catch_warnings(action="ignore"):
            try:
                results.append(ht.design(goals, seed=seed, workers=1, **options))
            except ht.StabilizationError:
                results.append(None)
    return results


def in_processes(benchmark, jobs):
    """Run `designs` on each job, with a process for each core."""
    with ProcessPoolExecutor() as pool:
        return benchmark.pedantic(lambda: list(pool.map(designs, *zip(*jobs, strict=True))))


def levels(rows):
    """A design that breaks a bound, or has no controller, counts as infinitely bad."""
    return np.array(
        [[r.value if r and not any(r.violations) else np.inf for r in row] for row in rows]
    )


def summary(rows):
    done = [result for row in rows for result in row if result]
    seconds = [result.seconds for result in done]
    return (
        f"{sum(r.converged for r in done)} of {len(done)} converged, "
        f"{sum(r.certified for r in done)} certified; "
        f"median {np.median(seconds):.2f} s, longest {max(seconds):.1f} s"
    )


@pytest.mark.parametrize("name", problems.PUBLISHED)
def test_published_problems(benchmark, figure, name):
    make, options, target = problems.PUBLISHED[name]
    if name.startswith("Wood-Berry"):  # It has a target for its time, so it runs alone.
        rows = [benchmark.pedantic(designs, (make(), SEEDS, options))]
    else:
        rows = in_processes(benchmark, [(make(), [seed], options) for seed in SEEDS])
    found = levels(rows)
    figure(f"{found.min():.6g} to {found.max():.6g} against {target}; {summary(rows)}")
    assert found.max() <= target
    assert not name.startswith("Wood-Berry") or max(r.seconds for r in rows[0]) <= 1


def test_pi_against_brute_force(benchmark, figure):
    goals, best = zip(*map(problems.random_pi_task, HELD_OUT), strict=True)
    rows = in_processes(benchmark, [(g, SEEDS, {"structure": ht.PID("PI")}) for g in goals])
    ratios = levels(rows) / np.array(best)[:, None]
    figure(f"{ratios.min():.5f} to {ratios.max():.5f} of brute force")
    figure(f"{np.sum(ratios > 1.005)} runs miss by over 0.5%; {summary(rows)}")
    assert ratios.max() <= 1.005


@pytest.mark.parametrize("draw", FAMILIES.values(), ids=FAMILIES)
def test_seeds_agree_on_random_plants(benchmark, figure, draw):
    cases = map(draw, HELD_OUT)
    rows = in_processes(benchmark, [(P, range(3), {"order": order}) for P, order in cases])
    found = levels(rows)
    agree = np.isfinite(found).all(axis=1) & (found.max(axis=1) <= 1.01 * found.min(axis=1))
    others = {
        seed: row.tolist() for seed, row, ok in zip(HELD_OUT, found, agree, strict=True) if not ok
    }
    figure(f"{agree.sum()} of {len(agree)} agree within 1%; the others {others}; {summary(rows)}")
    assert agree.mean() >= 0.95


def test_gains_that_cancel_the_response(benchmark, figure):
    plants, gains = zip(*map(cancellable_plant, HELD_OUT[:30]), strict=True)
    rows = in_processes(benchmark, [(plant, [0], {}) for plant in plants])
    errors = [abs(r.controller.D - K).max() for (r,), K in zip(rows, gains, strict=True)]
    figure(f"the gains are off by at most {max(errors):.0e}; {summary(rows)}")
    assert max(errors) < 1e-4


@needs_shared
def test_more_compleib(benchmark, figure):
    names, plants, best = zip(*problems.more_compleib(), strict=True)
    flat = in_processes(benchmark, [(plant, [seed], {}) for plant in plants for seed in SEEDS])
    rows = np.reshape(flat, (len(plants), len(SEEDS))).tolist()
    short = levels(rows) > 1.005 * np.array(best)[:, None] + 1e-4
    misses = {name: int(row.sum()) for name, row in zip(names, short, strict=True) if row.any()}
    gains = [max((abs(r.controller.D).max() for r in row if r), default=0) for row in rows]
    high = {name: f"{gain:.0e}" for name, gain in zip(names, gains, strict=True) if gain > 1e6}
    figure(f"seeds that miss {misses}; gains over 1e6 {high}; {summary(rows)}")
    assert misses.pop("NN10", 0) < len(SEEDS) / 2
    assert not misses
