"""The limit for all controllers: against published optima, SLICOT, and the levels of designs."""

import subprocess

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import hifoo_tds as ht
from benchmarks import problems
from benchmarks.timing import timed
from tests.plants import AUTHORS_LEVELS, PAPER_LEVELS, compleib
from tests.support import SHARED, needs_octave, needs_shared, plant_of, problem

s = ht.tf("s")
SEEDS = range(1, 401, 2)  # The search was tuned on even ones.
NEARLY_ZERO = 1e-5  # Asked of SLICOT where the limit is 0.
PRINTED_DIGITS = 1e-6  # The levels are known to this share.

# Octave's own bisection often ends far from the optimum, so each level is asked for separately.
MARGINS = (1e-5, 1e-4, 9e-4)
SLICOT = """
pkg load control; warning off; load plants.mat
for k = 1:numel(plants)
  p = plants{k}; P = ss(p.A, p.B, p.C, p.D);
  for j = 1:numel(p.levels)
    try
      K = hinfsyn(P, p.nmeas, p.ncon, "method", "sub", "gmax", p.levels(j));
      [A, B, C, D] = ssdata(K); controllers{k, j} = {A, B, C, D};
    catch
      controllers{k, j} = {};
    end
  end
end
save -v7 found.mat controllers
"""


def dead_time_process():
    return ht.augw(ht.exp(-2 * s) / (5 * s + 1), (s / 2 + 0.2) / (s + 1e-3), 0.1)


def regular_plant(seed):
    """Return a delay-free plant, unstable as a rule, whose D12 and D21 have full rank."""
    rng = np.random.default_rng([seed, 15])
    n, (ncon, nmeas) = rng.integers(1, 11), rng.integers(1, 4, 2)
    nz, nw = ncon + rng.integers(3), nmeas + rng.integers(3)
    A = rng.normal(size=(n, n))
    A -= (np.linalg.eigvals(A).real.max() - rng.uniform(-1, 1)) * np.eye(n)
    D = rng.normal(size=(nz + nmeas, nw + ncon))
    D[:nz, :nw] *= rng.integers(2)
    B, C = rng.normal(size=(n, nw + ncon)), rng.normal(size=(nz + nmeas, n))
    return ht.Plant.from_system(ht.System(A, B, C, D), int(nmeas), int(ncon))


def slicot_levels(plants, limits, folder):
    """Return the lowest checked norm of SLICOT's controllers for levels just above each limit."""
    cells = [
        {name: getattr(P.system, name).undelayed for name in "ABCD"}
        | {"nmeas": float(P.nmeas), "ncon": float(P.ncon), "levels": limit * np.add(1, MARGINS)}
        for P, limit in zip(plants, limits, strict=True)
    ]
    savemat(folder / "plants.mat", {"plants": np.array(cells, object)})
    subprocess.run(["octave", "-qf", "--eval", SLICOT], cwd=folder, check=True, timeout=300)
    levels = []
    for P, row in zip(plants, loadmat(folder / "found.mat")["controllers"], strict=True):
        loops = [ht.close_loop(P, ht.Controller(*K.ravel())) for K in row if K.size]
        levels.append(min((ht.hinfnorm(loop).upper for loop in loops), default=np.inf))
    return np.array(levels)


def irregular_plant(seed):
    """Return a plant with delays and zeros anywhere. Some are neutral, and some descriptors."""
    rng = np.random.default_rng([seed, 16])
    n, (nw, nu, nz, ny) = rng.integers(1, 5), rng.integers(1, 3, 4)
    sizes = {"B1": (n, nw), "B2": (n, nu), "C1": (nz, n), "C2": (ny, n)}
    sizes |= {"D11": (nz, nw), "D12": (nz, nu), "D21": (ny, nw)}
    fields = {}
    for name, size in sizes.items():
        share = rng.choice([0, 0.7]) if name[0] == "D" else 0.9
        fields[name] = rng.normal(size=size) * (rng.random(size) < share)
        fields[f"h{name}"] = rng.choice([0, 0, rng.uniform(0.05, 1)])
    A0, A1 = rng.normal(size=(n, n)), 0.4 * rng.normal(size=(n, n))
    A0 -= (np.linalg.eigvals(A0 + A1).real.max() + rng.uniform(-0.3, 1)) * np.eye(n)
    fields |= {"A": [A0, A1], "hA": [0, rng.uniform(0.2, 2)]}
    if (kind := rng.integers(4)) == 0:
        fields |= {"E": [np.eye(n), 0.2 * rng.normal(size=(n, n)) / n], "hE": fields["hA"]}
    elif kind == 1 and n > 1:
        fields["E"], A1[-1, -1] = np.diag([1.0] * (n - 1) + [0.0]), 0.0
    return ht.Plant(**fields)


def reached(plant, **options):
    """Return the level of a quick design, or inf."""
    try:
        return ht.design(plant, **{"order": 2, "starts": 2, "time_limit": 0.5} | options).value
    except ht.StabilizationError:
        return np.inf


@pytest.mark.parametrize(
    ("plant", "least"),
    [
        (lambda: ht.example_plant(2), 1.22),
        (dead_time_process, 0.789),
        (problems.unstable_process, 0.6818),
    ],
    ids=["example 2", "dead-time process", "unstable process"],
)
def test_published_limits(benchmark, figure, plant, least):
    value = benchmark.pedantic(ht.performance_limit, (plant(),), rounds=3).value
    figure(f"{value:.6f} in {benchmark.stats['median']:.2f} s")
    assert value >= least
    assert benchmark.stats["median"] <= 2


@needs_octave
@pytest.mark.filterwarnings("ignore::hifoo_tds.AccuracyWarning")
def test_against_slicot(benchmark, figure, tmp_path):
    """The optimum lies between the limit and any level that a controller reaches."""
    plants = list(map(regular_plant, SEEDS))
    found, seconds = timed(benchmark, ht.performance_limit, plants)
    limits = np.array([limit.value for limit in found])
    levels = slicot_levels(plants, np.maximum(limits, NEARLY_ZERO), tmp_path)
    gaps = levels / np.maximum(limits, NEARLY_ZERO) - 1
    figure(f"{np.sum(gaps <= 1e-3)} of {len(gaps)} within 0.1%, {np.sum(gaps <= 1.1e-4)} in 0.01%")
    figure(f"{seconds:.2f} s at the median, {benchmark.stats['max']:.1f} s at most")
    assert (levels >= limits).all()
    assert np.mean(gaps <= 1e-3) >= 0.95


@needs_shared
@pytest.mark.filterwarnings("ignore::hifoo_tds.AccuracyWarning")
def test_never_above_a_known_level(benchmark, figure):
    cases = [(P, level) for _, P, _, level in compleib()]
    cases += [(P, level) for _, P, level in problems.more_compleib()]
    cases += [(make(), level) for make, _, level in problems.PUBLISHED.values()]
    cases += [(ht.example_plant(number), level) for (number, _), level in PAPER_LEVELS.items()]
    cases += [(plant_of(problem(f"gm2011_{k}")), min(v)) for k, v in AUTHORS_LEVELS.items()]
    for path in sorted((SHARED / "problems").glob("*.json")):
        if {"B1", "B2", "C1", "C2"} <= (fields := problem(path.stem)).keys():
            cases.append((plant_of(fields), reached(plant_of(fields))))
    found, seconds = timed(benchmark, ht.performance_limit, [plant for plant, _ in cases])
    pairs = [(limit.value, level) for limit, (_, level) in zip(found, cases, strict=True)]
    near = sum(value >= 0.99 * level for value, level in pairs)
    figure(f"{len(pairs)} levels, {near} within 1% of the limit")
    figure(f"{seconds:.2f} s at the median, {benchmark.stats['max']:.1f} s at most")
    assert [pair for pair in pairs if pair[0] > pair[1] * (1 + PRINTED_DIGITS)] == []


@pytest.mark.filterwarnings("ignore::hifoo_tds.AccuracyWarning")
def test_never_above_a_design(benchmark, figure):
    plants = [problems.random_delay_plant(seed)[0] for seed in SEEDS[:25]]
    plants += map(irregular_plant, SEEDS[:75])
    found, seconds = timed(benchmark, ht.performance_limit, plants)
    pairs = [(limit.value, reached(P)) for limit, P in zip(found, plants, strict=True)]
    near = sum(value >= 0.99 * level for value, level in pairs)
    figure(f"{sum(level < np.inf for _, level in pairs)} designs, {near} within 1% of the limit")
    figure(f"{seconds:.2f} s at the median, {benchmark.stats['max']:.1f} s at most")
    assert [pair for pair in pairs if pair[0] > pair[1] * (1 + PRINTED_DIGITS)] == []
