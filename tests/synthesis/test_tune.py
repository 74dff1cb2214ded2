"""Tuned diagrams, against published optima, closed forms, and gains on a dense grid."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import hifoo_tds as ht
from hifoo_tds.model.open.diagram import as_diagram
from hifoo_tds.synthesis.request import Request, formulate
from hifoo_tds.synthesis.tuning.tune import Aim, formulated
from tests import diagrams
from tests.diagrams import s, unity_loop

G = ht.exp(-s) / (3 * s + 1)
PI = ht.tunable("C", ht.PID("PI"))
W = np.geomspace(1e-4, 300, 200_001)


def open_loop(gains, process=G):
    K = gains["Kp"] + gains["Ki"] / (1j * W)
    if "Kd" in gains:
        K = K + gains["Kd"] * 1j * W / (gains["Tf"] * 1j * W + 1)
    return K * process.response(W).ravel()


@pytest.mark.parametrize("name", diagrams.PI_PROBLEMS)
def test_the_largest_integral_gain(name):
    process, Ki = diagrams.PI_PROBLEMS[name]
    result = ht.tune(*diagrams.largest_ki(process))
    assert result.parameters["C"]["Ki"] == pytest.approx(Ki, rel=1e-3)
    assert result.value == pytest.approx(1 / Ki, rel=1e-3)
    assert 1.3999 < abs(1 / (1 + open_loop(result.parameters["C"], process))).max() <= 1.4
    assert list(result.goals) == ["gain from d to y", "sensitivity at u"]
    assert result.active == (0, 1)
    assert result.violations == (0.0,)


def test_numbers_serve_as_well_as_a_block():
    C = ht.tunable("kp", 1.0) + ht.tunable("ki", 1.0) / s
    result = ht.tune(*diagrams.largest_ki(ht.exp(-s) / s, C))
    assert result.parameters == pytest.approx({"kp": 0.2820, "ki": 0.04183}, rel=1e-3)
    assert result.minimize[0].value(result.loop) == pytest.approx(1 / 0.04183, rel=1e-3)


def test_a_tuned_filter_does_not_become_a_second_integrator():
    loop, *goals = diagrams.largest_ki(G, ht.tunable("C", ht.PID()))
    gains = ht.tune(loop, *goals, starts=8).parameters["C"]
    assert gains["Tf"] < 1
    assert min(gains.values()) > 0


def test_wood_berry():
    Ki = ht.tune(*diagrams.wood_berry()).parameters["C"]["Ki"]
    assert np.linalg.norm(np.linalg.inv(diagrams.WOOD_BERRY_GAINS @ Ki), 2) <= 2.27


def test_a_cascade_meets_both_shapes():
    result = ht.tune(*diagrams.cascade())
    inner = open_loop(result.parameters["C2"], 3 / (s + 2))
    outer = open_loop(result.parameters["C1"], 10 / (s + 1) ** 3) * inner / (1 + inner)
    for L, crossover, value in zip((inner, outer), (2, 0.2), result.values, strict=True):
        peak = (np.hypot(crossover / W, abs(L) * W / crossover) / abs(1 + L)).max()
        assert peak / 10**0.1 == pytest.approx(value, rel=2e-3)
    assert result.value < 0.87
    assert result.violations == (0, 0)
    assert result.stable


def test_an_opened_loop_leaves_its_block_alone():
    loop, _, (inner, _) = diagrams.cascade()
    result = ht.tune(loop, inner)
    assert result.parameters["C2"] == pytest.approx({"Kp": 2 / 3, "Ki": 4 / 3}, rel=1e-2)
    assert "no goal depends on C1" in result.notes[0]


def test_an_idle_integrator_inside_a_block_does_not_count():
    process = ht.tf([[[1], [0.3]], [[0.2], [1]]], [3, 1])
    loop = unity_loop(ht.tunable("C", ht.PID("PI", diagonal=True), shape=(2, 2)), process)
    goals = [ht.LoopShape("u[0]", 0.3, open="u[1]"), ht.LoopShape("u[1]", 0.3, open="y[0]")]
    assert ht.tune(loop, goals).parameters["C"]["Ki"] == pytest.approx(0.3 * np.eye(2), rel=1e-2)


def test_an_unstable_block_outside_the_loops_is_named():
    loop = ht.connect({"u": (PI, "r - y"), "y": (G, "u + d"), "d": (1 / (s - 1), "n")})
    result = ht.tune(loop, ht.Tracking("r", "y", 5))
    assert not result.stable
    assert "outside its loops" in result.notes[0]


def test_a_copied_integrator_is_explained():
    with pytest.raises(ht.StabilizationError, match=r"second copy|If it is a copy"):
        ht.tune(PI / (1 + G * PI), starts=2)


def test_a_loop_that_no_goal_closes_is_still_judged():
    blocks = {"x": (G, "u"), "y": (-5 / (s + 1), "x"), "v": "r - y"}
    result = ht.tune(ht.connect({"u": (PI, "v - x"), **blocks}), ht.LoopShape("u", 0.3, open="y"))
    assert not result.stable
    assert "with all its loops closed" in result.notes[0]


@pytest.mark.parametrize(("problem", "level"), [("smith", 0.8551), ("decoupler", 1.2175)])
def test_published_levels(problem, level):
    assert ht.tune(*getattr(diagrams, problem)()).value <= level


@pytest.mark.parametrize("first", [0.0, 1.0, 6.0])
def test_a_feedforward_cancels_a_disturbance(first):
    result = ht.tune(*diagrams.feedforward(first))
    assert result.parameters == pytest.approx({"k": -1.5, "h": 2.5}, rel=1e-6)
    assert result.certified
    assert result.upper < 1e-3


def test_a_band_limits_the_gain_only_there():
    goals = [ht.Gain("r", "y", 0.3, band=(2, np.inf)), ht.Gain("r", "y", 1 / s**2, band=(1, 1.5))]
    result = ht.tune(unity_loop(PI, G), ht.Tracking("r", "y", 1), goals)
    L = open_loop(result.parameters["C"])
    T = abs(L / (1 + L))
    expected = T[W >= 2].max() / 0.3, (T * W**2)[(W >= 1) & (W <= 1.5)].max()
    assert result.values[1:] == pytest.approx(expected, rel=1e-3)
    assert 0.999 < max(expected) <= 1


def test_margins_hold_in_the_classical_sense():
    result = ht.tune(unity_loop(PI, G), ht.Tracking("r", "y", 1), ht.Margins("u", 2.5, 40))
    L = open_loop(result.parameters["C"])
    assert abs(1 / (1 + L) - 0.5).max() == pytest.approx((2.5 + 1) / (2.5 - 1) / 2, rel=1e-5)
    margins = ht.margins(-result.loop.transfer("u", "u", open="u"))
    assert margins.gain >= 2.5
    assert margins.phase >= 40


def test_variance_finds_the_regulator():
    """For x' = u + d, the gain 1 gives the least variance of (x, u), which is 1."""
    result = ht.tune(unity_loop(ht.tunable("k", 5.0), 1 / s), ht.Variance("d", ["y", "u"], 2))
    assert (result.parameters["k"], result.value) == pytest.approx((1, 0.5), rel=1e-3)


def test_decay_finds_the_double_root():
    """x' = -k x(t - 1) decays fastest, at the rate 1, for k = 1 / e."""
    result = ht.tune(unity_loop(ht.tunable("k", 0.1), ht.exp(-s) / s), ht.Decay(0.5))
    assert (result.parameters["k"], result.value) == pytest.approx((1 / np.e, 0.5), rel=1e-2)


def test_a_controller_can_be_kept_stable():
    process = ht.exp(-0.2 * s) * (s - 3) / ((s - 1) * (s + 2))
    loop, goal = (
        unity_loop(ht.tunable("C", 2, shape=(1, 1)), process),
        ht.StableController("C", 0.1),
    )
    result = ht.tune(loop, ht.Sensitivity("e"), goal)
    slowest = np.linalg.eigvals(result.parameters["C"]["A"]).real.max()
    assert slowest <= -0.1
    assert goal.value(result.loop) == pytest.approx(-0.1 / slowest)


def test_goals_that_cannot_be_met_are_named():
    goals = [ht.Tracking("r", "y", 0.5, name="fast"), ht.Sensitivity("u", 1.2)]
    for result in (ht.tune(unity_loop(PI, G), *pair) for pair in [([], goals), goals[::-1]]):
        assert max(result.violations) > 1
        assert "fast reaches" in result.notes[0]


def test_a_system_is_tuned_for_its_norm():
    plant = ht.augw(
        ht.exp(-0.2 * s) / (s - 1), 2 * (s + 1) / (10 * s + 1), 0.2 * (s + 1.1) / (s + 1)
    )
    result = ht.tune(ht.close_loop(plant, ht.tunable("K", 4, shape=(1, 1))))
    assert 0.6818 < result.value < 0.69
    assert ht.hinfnorm(result.loop).value == pytest.approx(result.value, rel=1e-5)


def test_the_options_of_design_apply():
    loop, goal = unity_loop(ht.tunable("C", ht.PID()), G), ht.Tracking("r", "y", 4)
    first = ht.tune(loop, goal, max_pole=5, decay_rate=0.1, starts=3)
    assert first.parameters["C"]["Tf"] >= 0.2
    assert first.abscissa < -0.1
    assert first.settings == {"max_pole": 5, "decay_rate": 0.1, "starts": 3}
    with ThreadPoolExecutor(2) as pool:
        assert ht.tune(loop, goal, initial=first, starts=0, executor=pool).value <= first.value


@pytest.mark.parametrize("goal", [ht.Gain("r", "e"), ht.Variance("d", "y"), ht.Decay(1)])
def test_gradients_by_a_delay_are_exact(goal):
    h, k = ht.tunable("h", 0.7), ht.tunable("k", 0.8)
    loop = as_diagram(unity_loop(k * ht.delay(2 * h) + 0.3 * k * ht.delay(h + 0.1), G))
    tuning = formulated([Aim([goal.demand(loop)], None)], loop.parameters, Request(), [])
    merit = formulate(tuning.goals[0], tuning.request).plain_merit
    names, x = list(tuning.space.members), np.array([0.75, 0.9])

    def level(point):
        return np.log(goal.value(loop.at(dict(zip(names, point, strict=True)))))

    slopes = [(level(x + step) - level(x - step)) / 2e-3 for step in 1e-3 * np.eye(2)]
    assert merit(x).gradient == pytest.approx(slopes, rel=5e-3)  # The cached H2 is biased.


LOOP = unity_loop(PI, G)
A, B = ht.tunable("a", 1.0), ht.tunable("b", 1.0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ht.tune(LOOP), "expected a diagram and a goal"),
        (lambda: ht.tune(LOOP, ht.Gain("r", "yy")), "gain from r to yy: target: .* no signal 'yy'"),
        (lambda: ht.tune(LOOP, ht.Gain("d", "y", open="y")), "no tunable block lies on a path"),
        (lambda: ht.tune(LOOP, ht.Gain("r", "y"), order=2), "order: tune does not take it"),
        (lambda: ht.tune(LOOP, ht.Gain("r", "y"), initial={"D": 1}), "expected names among"),
        (lambda: ht.tune(LOOP, ht.Gain("r", "y", weight=1 / (s - 1))), "expected a stable weight"),
        (lambda: ht.tune(LOOP, ht.Goal(G)), "expected goals such as Gain"),
        (lambda: ht.tune(LOOP.at(), ht.Gain("r", "y")), "with tunable blocks, found none"),
        (lambda: ht.tune(G * ht.delay(A * B)), "make the delay itself the tunable number"),
        (lambda: ht.design(ht.augw(A * G, 1), 1), "Use tune"),
        (lambda: ht.Gain("r", "y", band=(2, 1)), "band: expected"),
        (lambda: ht.Gain("r", "y", 0), "limit: expected"),
        (lambda: ht.Margins("u", phase=90), "under 90 degrees"),
        (lambda: ht.LoopShape("u", 0.5 / (s + 1)), "crosses 1"),
        (lambda: ht.Decay(1, open="y"), "at: expected"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ht.InputError, match=message):
        call()
