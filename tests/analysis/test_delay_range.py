import numpy as np
import pytest

import hifoo_tds as ht
from hifoo_tds.analysis.robustness import crossings
from tests.support import needs_shared, problem

s = ht.tf("s")


def scalar_limit(a, b):
    """The first critical delay of x' = -a x - b x(t - h)."""
    return np.arccos(-a / b) / np.sqrt(b**2 - a**2)


@needs_shared
@pytest.mark.parametrize(
    ("name", "expected"), [("pietools_A1", (0, 6.17258)), ("pietools_A2", (0.100174, 1.71785))]
)
def test_published_ranges(name, expected):
    fields = problem(name)
    system = ht.System(A=fields["A"], hA=fields["hA"])
    assert ht.delay_range(system) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("rate", [1e-6, 1, 1e6])
def test_coupled_equations(rate):
    M = np.array([[1, 2e6], [-1e-6, 1]])
    A = [rate * M @ np.diag(d) @ np.linalg.inv(M) for d in ([-2, -0.9], [-1, -1])]
    found = ht.delay_range(ht.System(A=A, hA=[0, 1 / rate]))
    assert found == pytest.approx((0, scalar_limit(0.9, 1) / rate), rel=1e-9, abs=0)


def test_a_delay_that_stabilises():
    # |2 - w^2 - 0.1 jw| = 1 at the two crossings.
    w = np.sqrt(np.sort(np.roots([1, -3.99, 3])))
    expected = np.angle(2 - w**2 + 0.1j * w) / w
    assert ht.delay_range(1 / (s**2 - 0.1 * s + 2 - ht.delay(1))) == pytest.approx(
        expected, rel=1e-9
    )


def test_stability_for_every_delay():
    assert ht.delay_range(1 / (s + 2 + ht.delay(1))) == (0, np.inf)
    assert ht.delay_range(1 / (s + 1 + ht.delay(1))) == (0, np.inf)
    assert ht.delay_range(ht.tf(1, [1, 1], delay=3)) == (0, np.inf)


def test_neutral():
    w = 1 / np.sqrt(1 - 0.5**2)
    found = ht.delay_range(1 / (s + (0.5 * s + 1) * ht.delay(0.3)))
    assert found == pytest.approx((0, (np.pi / 2 + np.arctan(w / 2)) / w), rel=1e-9)


def test_identical_stages():
    stage = ht.System(A=[-0.5, -1], hA=[0, 1], B=1, hB=1, C=1)
    assert ht.delay_range(stage**3).upper == pytest.approx(scalar_limit(0.5, 1))


@pytest.mark.parametrize("seed", range(6))
def test_one_of_two_delays_against_the_root_count(seed):
    rng = np.random.default_rng(seed)
    A = 0.3 * rng.normal(size=(3, 3, 3)) - np.multiply.outer([0.5, 2, 0], np.eye(3))
    lower, upper = ht.delay_range(ht.System(A=A, hA=[0, 0.2, 1.5]), 0.2)
    assert lower == 0
    for factor in (0.1, 0.5, 0.9999, 1.0001):
        assert bool(ht.stability(ht.System(A=A, hA=[0, factor * upper, 1.5]))) == (factor < 1)


def test_bad_input():
    with pytest.raises(ht.InputError, match="stable at its present delays"):
        ht.delay_range(1 / (s + ht.delay(2)))
    for delay in (None, 1.5):
        with pytest.raises(ht.InputError, match=r"one of the system's delays \[1.0, 2.0\]"):
            ht.delay_range(1 / (s + 3 + ht.delay(1) + ht.delay(2)), delay)


LAG, PI, FILTER = 5.6 / (40.2 * s + 1), 0.574 * (1 + 1 / (40.2 * s)), 1 / (20 * s + 1)
MODEL = LAG * ht.exp(-93.9 * s)
PREDICTOR = ht.feedback(PI, LAG - FILTER * MODEL)


def formula_loop(G):
    return G * PI / (1 + PI * (LAG - FILTER * MODEL))


@pytest.mark.parametrize(
    "build",
    [
        lambda G: ht.feedback(G * PREDICTOR, FILTER),
        lambda G: ht.feedback(ht.series(PREDICTOR, G), FILTER)[0, 0] * 2,
        lambda G: ht.feedback(formula_loop(G), FILTER),
        lambda G: 1 / (1 + FILTER * formula_loop(G)),
        lambda G: ht.feedback(PI, LAG + FILTER * G - FILTER * MODEL) * G,
        lambda G: ht.close_loop(ht.augw(G, 1), PREDICTOR * FILTER),
    ],
)
def test_a_smith_predictor(build, monkeypatch):
    published = (54.736, 135.243)
    apart = build(ht.tf(5.6, [40.2, 1], delay=93.9001))
    assert ht.delay_range(apart, 93.9001) == pytest.approx(published, abs=1e-3)
    # Where the equal delays cancel, the search can only run out of its budget.
    monkeypatch.setattr(crossings, "_MOST_CELLS", 2000)
    for process in (MODEL, ht.System(-1 / 40.2, 5.6 / 40.2, 1, hB=93.9)):
        with pytest.warns(ht.AccuracyWarning) as caught:
            ht.delay_range(build(process), 93.9)
        assert "built apart" in str(caught[0].message)
        assert caught[0].filename == __file__


def test_only_the_shared_delay_warns():
    parts = [ht.tf(0.2, [1, 1], delay=h) for h in (0.3, 0.1 + 0.2, 2)]
    loop = ht.feedback(ht.append(*parts))
    assert ht.delay_range(loop, 2) == (0, np.inf)
    with pytest.warns(ht.AccuracyWarning, match="built apart"):
        assert ht.delay_range(loop, 0.3) == (0, np.inf)


@pytest.mark.filterwarnings("error")
def test_one_delay_in_several_places_does_not_warn():
    L, z, limit = ht.exp(-s) / s, ht.delay(1), (0, np.pi / 2)
    for loop in (
        L / (1 + L),
        z * ht.feedback(L),
        ht.feedback(ht.block([[L, 2 * L]])[0, 0]),
        ht.feedback(L * np.eye(2)),
        ht.feedback(ht.tf([[1, 0.5], [0, 1]], [1, 0], delay=1)),
        ht.feedback(ht.System(A=-0.25, hA=1, B=0.75, hB=1, C=1)),
        1 / (s + 0.25 * z + 0.75 * ht.exp(-s)),
        ht.close_loop(ht.Plant(A=-0.25, hA=1, B1=1, hB1=1, B2=1, C1=1, C2=1, hC2=1), -0.75),
    ):
        assert ht.delay_range(loop) == pytest.approx(limit)
