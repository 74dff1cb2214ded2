"""The limit for all controllers is never above a known optimum, and is close under it."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import solve_continuous_are, toeplitz
from scipy.special import lambertw

import hifoo_tds as ht
from hifoo_tds.analysis.limit import refinement
from hifoo_tds.analysis.limit.bound import Limit
from hifoo_tds.model.transform import slowed

s = ht.tf("s")
PROCESS = ht.exp(-2 * s) / (5 * s + 1)
UNSTABLE = ht.augw(
    ht.exp(-0.2 * s) / (s - 1), 2 * (s + 1) / (10 * s + 1), 0.2 * (s + 1.1) / (s + 1)
)
NEUTRAL = (s + 2) / (s * (1 + 0.5 * ht.exp(-1.3 * s)) + 1)  # Stable, with a stable inverse.


def limit(plant):
    return ht.performance_limit(plant).value


def assert_tight(value, optimum, share=1e-6):
    assert optimum * (1 - share) <= value <= optimum * (1 + 1e-13)


def unstable_root_sensitivity():
    """For exp(-0.3 s) / (s - 2 exp(-s)), whose one unstable root is Lambert's W(2)."""
    return np.exp(0.3 * lambertw(2).real)


@pytest.mark.parametrize(
    ("plant", "optimum"),
    [
        # The least peak of S, from S(pole) = 0 and S(zero) = 1.
        (ht.augw((s - 2) / ((s - 1) * (s + 1)), 1), 3),
        (ht.augw((s - 1.001) / ((s - 1) * (s + 1)), 1), 2.001 / (1.001 - 1)),
        (ht.augw((s - 2) / ((s - 1) ** 2 * (s + 1)), 1), 9),
        (ht.augw((s**2 - 2 * s + 5) / ((s - 1) * (s + 1) ** 2), 1), 2),
        (ht.augw(ht.exp(-1.9 * s) / (s - 1), 1), np.exp(1.9)),
        (ht.augw(ht.exp(-0.7 * s) * NEUTRAL / (s - 1), 1), np.exp(0.7)),
        (ht.augw(ht.exp(-0.3 * s) / (s - 2 * ht.exp(-s)), 1), unstable_root_sensitivity()),
        (ht.augw(ht.append(*[ht.exp(-s) / (s - 1)] * 2), 1), np.e),
        (ht.augw(1 / (s + 1), 0.5), 0.5),  # S is 1 at infinite frequency.
        # The least peak of K S is the reciprocal of the unstable part's least Hankel value.
        (ht.augw(1 / (s - 1), None, 1), 2),
        (ht.augw(1 / (s - 1) ** 2, None, 1), 4 + 4 * 2**0.5),
        (ht.augw(ht.exp(-s) / (s - 1), None, 1), 2 * np.e),
        # An integrator over a dead time h has the norm 2 h / pi.
        (ht.augw(PROCESS, 1 / s), 4 / np.pi),
        (ht.Plant(A=0, B1=1, B2=1, C1=1, C2=1, hB1=0.7, hB2=1, hC2=0.5), 3 / np.pi),
        # An improper weight on T, which is 1 at the unstable pole.
        (ht.augw(1 / ((s - 2) * (s + 1)), None, None, s + 1), 3),
        # No dynamics, and then no control.
        (ht.Plant(D11=[[3], [1]], D12=[[0], [1]], D21=1), 3),
        (ht.Plant(A=[[0, 1], [-1, -0.002]], B1=[0, 1], C1=[1, 0]), 500 / (1 - 1e-6) ** 0.5),
    ],
)
def test_closed_forms(plant, optimum):
    value = limit(plant)
    assert optimum * (1 - 1e-4) <= value <= optimum * (1 + 1e-12)


@pytest.mark.parametrize(
    ("plant", "least", "reached"),
    [
        (ht.example_plant(2), 1.2249, 1.225043),
        (ht.augw(PROCESS, (s / 2 + 0.2) / (s + 1e-3), 0.1), 0.789, 0.7948),
        (UNSTABLE, 0.6818, 0.68195),  # Toker and Ozbay's optimum is 0.6819.
    ],
)
def test_published_problems(plant, least, reached):
    found = ht.performance_limit(plant)
    assert least <= found.value <= reached
    assert (found.settled, found.notes) == (True, ())


def riccati_optimum(A, B1, B2, C1, C2):
    """Bisect on the two Riccati equations, for unit penalties on u and unit noise on y."""

    def solution(A, B1, B2, C, level):
        R = np.diag([-(level**2)] * B1.shape[1] + [1.0] * B2.shape[1])
        X = solve_continuous_are(A, B := np.hstack([B1, B2]), C.T @ C, R)
        closed = A - B @ np.linalg.solve(R, B.T) @ X
        if np.linalg.eigvals(closed).real.max() > -1e-7 or np.linalg.eigvalsh(X)[0] < -1e-9:
            raise np.linalg.LinAlgError
        return X

    low, high = 1e-3, 1e5
    while high > low * (1 + 1e-9):
        level = (low * high) ** 0.5
        try:
            X, Y = solution(A, B1, B2, C1, level), solution(A.T, C1.T, C2.T, B1.T, level)
            is_reached = abs(np.linalg.eigvals(X @ Y)).max() < level**2
        except np.linalg.LinAlgError:
            is_reached = False
        low, high = (low, level) if is_reached else (level, high)
    return high


@pytest.mark.parametrize("seed", range(8))
def test_without_delays_it_is_the_riccati_optimum(seed):
    rng = np.random.default_rng(seed)
    n, (nw, nu, nz, ny) = 2 + seed // 2, rng.integers(1, 3, 4)
    A, B1, B2, C1, C2 = (rng.normal(size=k) for k in [(n, n), (n, nw), (n, nu), (nz, n), (ny, n)])
    plant = ht.Plant(
        A=A,
        B1=np.hstack([B1, np.zeros((n, ny))]),
        B2=B2,
        C1=np.vstack([C1, np.zeros((nu, n))]),
        C2=C2,
        D12=np.eye(nz + nu, nu, -nz),
        D21=np.eye(ny, nw + ny, nw),
    )
    assert 1 - 1e-3 <= limit(plant) / riccati_optimum(A, B1, B2, C1, C2) <= 1 + 1e-7


def test_an_unstable_mode_that_no_disturbance_drives_counts_in_any_coordinates():
    A, B1, B2 = np.diag([1.0, -1.0]), np.array([[0.0], [1.0]]), np.ones((2, 1))
    C, Q = np.ones((1, 2)), np.array([[0.6, 0.8], [-0.8, 0.6]])
    plant = ht.Plant(
        A=Q @ A @ Q.T,
        B1=np.hstack([Q @ B1, 0 * B1]),
        B2=Q @ B2,
        C1=np.vstack([C @ Q.T, 0 * C]),
        C2=C @ Q.T,
        D12=[[0], [1]],
        D21=[[0, 1]],
    )
    assert 1 - 1e-4 <= limit(plant) / riccati_optimum(A, B1, B2, C, C) <= 1 + 1e-7


def test_dead_times_on_both_sides_with_a_state_delay_across_them():
    """The optimum is the open loop's norm over the 1.1 units of time before feedback arrives."""
    plant = ht.Plant(A=[-1, 0.9], hA=[0, 0.7], B1=1, B2=1, C1=1, C2=1, hB2=0.6, hC2=0.5)
    step = 1.1 / 550
    t = step * np.arange(550)
    impulse = np.exp(-t) + 0.9 * np.maximum(t - 0.7, 0) * np.exp(0.7 - t)
    impulse[0] /= 2
    optimum = np.linalg.norm(step * np.tril(toeplitz(impulse)), 2)
    assert limit(plant) == pytest.approx(optimum, rel=2e-5)


@pytest.mark.parametrize("factor", [1e-9, 1e-3, 1e7])
@pytest.mark.parametrize("plant", [UNSTABLE, ht.augw(1 / s**2, 1 / (s + 0.01), 0.1)])
def test_units_do_not_matter(plant, factor):
    whole = slowed(plant.system, factor)
    states = np.diag(10.0 ** (5 * (-1) ** np.arange(plant.nstates)))
    left, right = np.diag([factor, factor, 1e-8]), np.diag([1.0, 1e6])
    scaled = ht.System(
        A=states @ whole.A.undelayed @ np.linalg.inv(states),
        B=[states @ term @ right for term in whole.B.terms],
        hB=whole.B.delays,
        C=left @ whole.C.undelayed @ np.linalg.inv(states),
        D=left @ whole.D.undelayed @ right,
    )
    found = limit(ht.Plant.from_system(scaled, 1, 1))
    assert found / factor == pytest.approx(limit(plant), rel=1e-4)


def test_a_descriptor_form_has_the_same_limit():
    """The unstable state's equation is doubled, and its input passes an algebraic state."""
    plant = ht.Plant(
        E=np.diag([2.0, 0.0]),
        A=[[[2, 0], [0, -1]], [[0, 2], [0, 0]]],
        hA=[0, 1],
        B2=[0, 1],
        C2=[-1, 0],
        D12=1,
        D21=1,
    )
    assert_tight(limit(plant), 2 * np.e)


def test_a_neutral_plant_has_the_limit_of_its_form_with_a_slack_variable():
    """With the slack ``v = x + 0.4 x(t - 1)``, no derivative is delayed."""
    shared = {"D12": [[0], [1]], "D21": [[0, 1]], "hA": [0, 1]}
    neutral = ht.Plant(
        E=[1, 0.4], hE=[0, 1], A=[0.5, -0.2], B1=[[1, 0]], B2=1, C1=[[1], [0]], C2=1, **shared
    )
    slack = ht.Plant(
        E=np.diag([1.0, 0.0]),
        A=[[[0, 0.5], [-1, 1]], [[0, -0.2], [0, 0.4]]],
        B1=[[1, 0], [0, 0]],
        B2=[1, 0],
        C1=[[0, 1], [0, 0]],
        C2=[0, 1],
        **shared,
    )
    assert limit(neutral) == pytest.approx(limit(slack), rel=1e-4)
    assert limit(neutral) > 1


@pytest.mark.parametrize("gap", [1e-4, 1e-9, 1e-13, 2.0**-52])
def test_controls_that_nearly_repeat_are_not_taken_for_one(gap):
    """With large gains they cancel any disturbance, while one of them alone leaves 2 ** 0.5."""
    plant = ht.Plant(D11=[[1], [-1]], D12=[[1, 1], [1, 1 + gap]], D21=1)
    assert limit(plant) == 0


def test_controls_that_repeat_exactly_are_one():
    assert_tight(limit(ht.Plant(D11=[[1], [-1]], D12=[[1, 2], [1, 2]], D21=1)), 2**0.5)


@pytest.mark.parametrize("size", [1e-6, 1e-20])
def test_a_faint_measurement_is_still_a_measurement(size):
    """It shows w, so feedforward cancels it."""
    assert limit(ht.Plant(A=-1, B1=1, B2=1, C1=1, C2=0, D21=size)) == 0


@pytest.mark.parametrize("poles", [s, s**2, s**2 + 2, (s**2 + 2) ** 2])
def test_a_weights_poles_on_the_axis_are_not_unstable(poles):
    """Without a dead time, high gain makes S as small as wanted but at infinite frequency."""
    found = ht.performance_limit(ht.augw((s + 2) / (s + 1), 1 / poles))
    assert (found.value, found.settled) == (0, True)
    assert not any("axis" in note for note in found.notes)


def test_a_stiff_weight_and_a_chain_of_zeros():
    """The published optimum for the weight without its roll-off is 1.0025928."""
    delayed = (2 * s + 7) * ht.exp(-1.5 * s) + (s - 1) * ht.exp(-2 * s)
    G = ht.exp(-0.2 * s) * (5 - s * ht.exp(-0.1 * s)) / ((s + 1) * (3 * s + 0.5) + delayed)
    W3 = (0.01 * s**2 + 0.3 * s + 0.2) / (s / 1e2 + 1) ** 2
    found = ht.performance_limit(ht.augw(G, 0.5 / (s + 1e-5), None, W3))
    assert 0.85 < found.value <= 1.0025928
    assert "far too low" in found.notes[0]


def test_a_pole_on_the_axis_is_noted():
    found = ht.performance_limit(ht.augw(ht.exp(-s) / s, 1 / (s + 0.01), 0.1))
    assert ["imaginary axis" in note for note in found.notes] == [True]


def test_a_long_chain_of_unstable_roots_is_noted(monkeypatch):
    monkeypatch.setattr(refinement, "MOST_WORK", 1e5)
    found = ht.performance_limit(ht.augw(1 / (s + 150 * ht.exp(-s)), None, 1))
    assert "many unstable poles" in found.notes[0]


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(refinement, "MOST_WORK", 1e5)
    found = ht.performance_limit(UNSTABLE)
    assert 0 < found.value < 0.68195
    assert not found.settled
    assert "budget of work" in found.notes[-1]


def test_several_goals_give_the_largest_weighted_limit():
    two, three = ht.augw(1 / (s - 1), None, 1), ht.augw((s - 2) / ((s - 1) * (s + 1)), 1)
    assert_tight(limit([two, three]), 3)
    assert_tight(limit([ht.Goal(two, weight=5), three]), 10)
    others = [ht.Goal(three, bound=4), ht.Goal("controller", "stabilize"), ht.Goal(three, "h2", 9)]
    found = ht.performance_limit([two, *others])
    assert_tight(found.value, 2)
    assert "other goals" in found.notes[-1]


def test_a_system_is_split_as_for_a_design():
    whole = ht.augw(1 / (s - 1), None, 1).system
    assert_tight(ht.performance_limit(whole, nmeas=1, ncon=1).value, 2)


def test_what_has_no_limit_is_refused():
    ones = np.ones(5000)
    large = ht.Plant(A=-sparse.eye_array(5000), B1=ones, B2=ones, C1=ones, C2=ones)
    for plant, words in [
        (large, "at most 400 states"),
        (ht.Plant(A=1, B2=1, C2=1), "expected disturbances"),
        (ht.Goal(UNSTABLE, "h2"), "H-infinity"),
        (ht.Goal(UNSTABLE, bound=1), "H-infinity"),
        ([], "found none"),
        (ht.Plant(A=-1, B1=1e140, B2=1, C1=1e140, C2=1), "Change the units"),
    ]:
        with pytest.raises(ht.InputError, match=words):
            ht.performance_limit(plant)
    assert "left out" in ht.performance_limit([large, UNSTABLE]).notes[0]


@pytest.mark.parametrize(
    ("value", "level", "words"),
    [
        (0.995, 1, "no controller can be more than 0.5% better: none gets under 0.995"),
        (0.98999999, 1, "no controller can be more than 1.1% better: none gets under 0.989999"),
        (1e-9, 1, "no controller can be more than 100% better: none gets under 1e-09"),
        (2 - 1e-12, 2, "no controller can be more than 0.001% better: none gets under 1.99999"),
        (2, np.inf, "no controller gets under 2"),
        (0, 1, "no limit above 0 was found, so a better controller may exist"),
    ],
)
def test_the_sentence_rounds_to_the_safe_side(value, level, words):
    assert Limit(value).compare(level) == words
