"""Options, hard plants and failures."""

import dataclasses
import inspect
import pickle

import numpy as np
import pytest

import hifoo_tds as ht
from hifoo_tds.synthesis.request import Request
from tests.plants import PAPER_LEVELS
from tests.support import example1


def test_an_initial_controller_is_refined():
    paper = ht.Controller(-3.61, 1.39, -0.83)
    result = ht.design(example1(), strictly_proper=True, initial=paper, starts=0)
    assert len(result.histories) == 1
    assert result.value == pytest.approx(PAPER_LEVELS[1, 1], rel=2e-5)


def test_a_saved_result_starts_another_run(tmp_path):
    first = ht.design(example1(), 1, strictly_proper=True, starts=2)
    first.save(tmp_path / "K.mat")
    start = ht.load_result(tmp_path / "K.mat")
    assert start.controller == first.controller
    second = ht.design(example1(), 2, strictly_proper=True, initial=start, starts=0)
    assert second.value < 0.5 * first.value


@pytest.mark.parametrize("objective", ["hinf", "abscissa", "radius"])
def test_raising_the_order_never_hurts_even_without_a_search(objective):
    plant = ht.Plant(A=0.2, B1=1, B2=1, hB2=1, C1=1, C2=1, D21=0.1)
    low = ht.design(plant, 0, objective=objective, starts=2)
    idle = ht.SearchOptions(max_iterations=0, polish=False)
    high = ht.design(plant, 2, objective=objective, initial=low, starts=0, options=idle)
    assert high.controller.order == 2
    assert high.value <= low.value + 1e-6 * abs(low.value)


def test_a_sweep_skips_an_order_that_cannot_stabilise():
    double_integrator = ht.Plant(
        A=[[0, 1], [0, 0]],
        B1=np.eye(2, k=-1),
        B2=[0, 1],
        C1=np.diag([1, 0]),
        D12=[0, 1],
        C2=[1, 0],
        D21=[0, 1],
    )
    results = ht.sweep_orders(double_integrator, [2, 0, 1], starts=3)
    assert [result.controller.order for result in results] == [1, 2]
    assert results[1].value <= results[0].value * (1 + 1e-9)


@pytest.mark.parametrize(("time", "signal", "state"), [(1e-6, 1e6, 1e3), (1e6, 1e-6, 1e-3)])
def test_the_design_does_not_depend_on_units(time, signal, state):
    P = ht.example_plant(2)
    T = np.diag([1, state, 1 / state, 1])
    left = np.linalg.inv(T) / time
    scaled = ht.Plant(
        A=left @ P.A.stack() @ T,
        hA=np.array(P.A.delays) * time,
        B1=left @ P.B1.undelayed,
        B2=left @ P.B2.terms[0] * signal,
        hB2=0.2 * time,
        C1=P.C1.undelayed @ T / signal,
        C2=P.C2.undelayed @ T * signal,
        D11=P.D11.undelayed / signal,
        D12=P.D12.undelayed,
        D21=P.D21.undelayed * signal,
        D22=P.D22.terms[0] * signal**2,
        hD22=0.2 * time,
    )
    result = ht.design(scaled, 1, strictly_proper=True)
    assert result.value * signal == pytest.approx(PAPER_LEVELS[2, 1], rel=1e-4)
    assert result.abscissa * time == pytest.approx(-0.119, rel=1e-2)
    assert result.notes == ()


def test_an_infimum_at_infinite_gain_is_noted():
    result = ht.design(ht.Plant(A=1, B1=1, B2=1, C1=[[1], [0]], D12=[[0], [1]], C2=1))
    assert result.value == pytest.approx(1, abs=1e-3)
    assert any("infinite gain" in note for note in result.notes)


def test_rank_deficient_feedthroughs_and_spare_states():
    # Two copies of one control and one measurement, and a state that is not connected at all.
    plant = ht.Plant(
        A=np.diag([-2, -5]),
        B1=[1, 0],
        B2=[[1, 1], [0, 0]],
        C1=[[1, 0], [0, 0]],
        D12=[[0, 0], [1, 1]],
        C2=[[1, 0], [1, 0]],
    )
    assert ht.design(plant).value == pytest.approx(1 / np.sqrt(5), rel=1e-8)


def test_an_unstable_mode_hidden_from_w_and_z_is_stabilised():
    plant = ht.Plant(A=np.diag([-1, 2]), B1=[1, 0], C1=[1, 0], B2=[0, 1], C2=[0, 1])
    result = ht.design(plant)
    assert result.controller.D.item() < -2
    assert result.value == pytest.approx(1)


def test_a_lightly_damped_plant():
    plant = ht.Plant(A=[[0, 1], [-1, -2e-6]], B1=[0, 1], B2=[0, 1], C1=[0, 1], C2=[0, 1])
    bounded = ht.Pattern(D=np.nan, lower=-3e-6)
    assert ht.design(plant, structure=bounded).value == pytest.approx(1 / 5e-6, rel=1e-6)


def test_a_neutral_and_a_descriptor_plant():
    # With u = k x: (1 + e^-s / 2) s x = (k - 2) x + w, and the same through an algebraic state.
    signals = {"D12": [[0], [1]]}
    neutral = ht.Plant(E=[1, 0.5], hE=[0, 1], A=-2, B1=1, B2=1, C1=[[1], [0]], C2=1, **signals)
    descriptor = ht.Plant(
        E=np.diag([1, 0]),
        A=[[[0, -2], [1, -1]], [[0, 0], [0, -0.5]]],
        hA=[0, 1],
        B1=[1, 0],
        B2=[1, 0],
        C1=[[0, 1], [0, 0]],
        C2=[0, 1],
        **signals,
    )
    s, gains = 1j * np.linspace(0, 30, 30001), np.linspace(-2, 0.5, 501)
    levels = [np.hypot(1, k) / abs(s * (1 + np.exp(-s) / 2) + 2 - k).min() for k in gains]
    for plant in (neutral, descriptor):
        assert ht.design(plant, starts=4).value == pytest.approx(min(levels), rel=1e-4)


def test_a_loop_that_is_not_strongly_stable_is_never_returned():
    # u = y with y = 0.75 u(t - 1) - 0.5 u(t - 2) is stable for these delays alone.
    plant = ht.Plant(A=-1, B1=1, C1=1, B2=0, C2=0, D22=[0.75, -0.5], hD22=[1, 2])
    assert ht.stability(ht.close_loop(plant, 1.0)).verdict == "not strongly stable"
    for objective in ("hinf", "abscissa"):
        with pytest.raises(ht.StabilizationError):
            ht.design(plant, structure=ht.Pattern(D=1.0), objective=objective, starts=1)
    assert abs(ht.design(plant, initial=1.0, starts=0).controller.D.item()) < 1 / 1.25


@pytest.mark.parametrize(
    ("B2", "C2", "word"), [([1, 0], [1, 1], "uncontrollable"), ([1, 1], [1, 0], "unobservable")]
)
def test_a_fixed_mode_is_named(B2, C2, word):
    A = [np.diag([-1, 0.25]), np.diag([0.5, 0])]
    plant = ht.Plant(A=A, hA=[0, 1], B1=[1, 1], C1=[1, 1], B2=B2, C2=C2)
    with pytest.raises(ht.StabilizationError, match=f"s = 0.25 is {word}") as caught:
        ht.design(plant, 1)
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.abscissa == pytest.approx(0.25)
    assert error.controller.order == 1


def test_too_long_a_delay_gives_the_best_attempt():
    # For x' = x + k x(t - 3) the abscissa is at least 1 - 1/3.
    with pytest.raises(ht.StabilizationError, match="higher order") as caught:
        ht.design(ht.Plant(A=1, B1=1, C1=1, B2=1, hB2=3, C2=1), starts=2)
    assert caught.value.abscissa == pytest.approx(2 / 3, abs=1e-3)


def test_a_dynamic_controller_comes_in_modal_form():
    K = ht.design(example1(), 2, strictly_proper=True, starts=4).controller
    if K.A[0, 1] == K.A[1, 0] == 0:
        assert abs(K.B.ravel()) == pytest.approx(abs(K.C.ravel()))
    else:
        assert (K.A[0, 0], K.A[0, 1]) == pytest.approx((K.A[1, 1], -K.A[1, 0]))
        assert np.linalg.norm(K.B) == pytest.approx(np.linalg.norm(K.C))


def test_progress_is_reported():
    reports = []
    ht.design(example1(), 1, starts=4, progress=reports.append)
    assert [report.phase for report in (reports[0], reports[-1])] == ["stabilising", "polishing"]
    assert [r.fraction for r in reports] == sorted(r.fraction for r in reports)


@pytest.mark.parametrize(
    "options",
    [
        {"order": -1},
        {"order": 1.5},
        {"order": 60},
        {"order": 0, "strictly_proper": True},
        {"order": 3, "structure": ht.PID("PI")},
        {"objective": "h3"},
        {"method": "fast"},
        {"starts": 0},
        {"seed": -1},
        {"time_limit": np.nan},
        {"decay_rate": -1},
        {"slack": -0.1},
        {"max_pole": 0},
        {"max_pole": 1, "structure": ht.Pattern(A=[np.nan] * 2, hA=[0, 1], B=1, C=1)},
        {"workers": 0},
        {"initial": ht.Controller(D=np.ones((2, 2)))},
    ],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(ht.InputError, match=next(iter(options))):
        ht.design(example1(), **options)


def test_the_norm_needs_its_channels():
    with pytest.raises(ht.InputError, match="B1 and C1"):
        ht.design(ht.Plant(A=1, B2=1, C2=1))


@pytest.mark.parametrize("function", [ht.sweep_orders, ht.design_batch, ht.mixsyn])
def test_every_design_function_shows_all_the_options(function):
    options = {field.name for field in dataclasses.fields(Request)} - {"order"}
    assert options <= set(inspect.signature(ht.design).parameters)
    assert options <= set(inspect.signature(function).parameters)


def test_every_design_function_obeys_an_option():
    G, weights = ht.tf(1, [1, 1]), (ht.tf(1, [1, 0.1]), 0.1)
    plant, options = ht.augw(G, *weights), {"controller_penalty": 0.5, "initial": 1.0, "starts": 0}
    results = [
        ht.mixsyn(G, *weights, **options),
        *ht.sweep_orders(plant, [0], **options),
        *ht.design_batch([plant], **options),
    ]
    # The gain peaks at rest, where it is |(10, 0.1 k)| / (1 + k).
    k = np.linspace(0, 20, 200001)
    best = (np.hypot(10, 0.1 * k) / (1 + k) + 0.5 * k).min()
    assert [result.value for result in results] == pytest.approx([best] * 3, rel=1e-6)
    with pytest.raises(TypeError, match="speed"):
        ht.design_batch([plant], speed=3)
