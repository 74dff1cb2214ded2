"""The norm on hard cases, each with a closed form or a scalar maximisation."""

import numpy as np
import pytest
from scipy.linalg import block_diag, companion
from scipy.optimize import minimize_scalar

import hifoo_tds as ht
from benchmarks.families import draw
from benchmarks.oracle import limit_gain

both_methods = pytest.mark.parametrize("method", ["bracket", "predictor-corrector"])


def check(system, expected, method="bracket", rel=1e-9):
    norm = ht.hinfnorm(system, method=method)
    assert norm.closed
    assert norm.lower * (1 - 1e-13) <= expected <= norm.upper <= norm.lower * (1 + 1.01e-6)
    assert norm.value == pytest.approx(expected, rel=rel, abs=0)
    return norm


def highest(T, top, count=20001):
    """The peak of a scalar transfer function on [0, top]."""
    w = np.linspace(0, top, count)
    best = w[abs(T(1j * w)).argmax()]
    options = {"bounds": (-w[1], w[1]), "options": {"xatol": 1e-14}}
    return -minimize_scalar(lambda d: -abs(T(1j * (best + d))), **options).fun


@both_methods
@pytest.mark.parametrize("damping", [0.3, 1e-3, 1e-6])
def test_light_damping(damping, method):
    system = ht.System([[0, 1], [-1, -2 * damping]], [0, 1], [1, 0], hB=0.5)
    norm = check(system, 1 / (2 * damping * np.sqrt(1 - damping**2)), method)
    assert norm.frequency == pytest.approx(np.sqrt(1 - 2 * damping**2), rel=1e-5)


@pytest.mark.parametrize("turns", [10, 10_000])
def test_a_peak_far_above_any_discretisation(turns):
    # The resolvent is normal, and at the mode's frequency the delayed term cancels most damping.
    w = 2 * np.pi * turns
    A = [[[-0.1, w], [-w, -0.1]], 0.09 * np.eye(2)]
    norm = check(ht.System(A, np.eye(2), np.eye(2), hA=[0, 1]), 100)
    assert norm.frequency == pytest.approx(w)


@pytest.mark.parametrize(("h", "method"), [(30, "predictor-corrector"), (3000, "bracket")])
def test_many_nearly_equal_peaks(h, method):
    expected = highest(lambda s: 1 / (s + 1 + 0.8 * np.exp(-h * s)), 20 / h)
    assert len(check(ht.System([-1, -0.8], 1, 1, hA=[0, h]), expected, method).peaks) > h / 1000


def test_the_highest_of_many_peaks_is_not_the_first():
    A = [[[0, 1], [-1, -1]], [[0, 0], [0, 0.5]]]
    expected = highest(lambda s: s / (s * s + s + 1 - 0.5 * s * np.exp(-500 * s)), 2, 400_001)
    check(ht.System(A, [0, 1], [0, 1], hA=[0, 500]), expected)


@both_methods
def test_all_pass(method):
    check(ht.System(-1, 1, -2, 1), 1, method)
    check(ht.System([[0, 1], [-4, -0.01]], [0, 1], [0, -0.02], 1), 1, method)


def test_all_pass_with_delays():
    check(ht.System(-1, 1, -2, 1, hB=3, hD=3), 1)
    check(ht.System(D=np.eye(2), hD=1), 1)


def test_an_all_pass_difference_equation():
    # (exp(-s) - 0.5) / (1 - 0.5 exp(-s))
    system = ht.System([-1, 0.5], 1, [-0.5, 1], E=0, hA=[0, 1], hC=[0, 1])
    check(system, 1)


@both_methods
def test_the_norm_is_the_feedthrough(method):
    assert check(ht.System(-1, 1, -1, 1), 1, method).frequency == np.inf


@both_methods
@pytest.mark.parametrize("excess", [1e-3, 1e-6, 1e-9])
def test_the_norm_is_barely_above_the_feedthrough(excess, method):
    system = ht.System([[0, 1], [-1, -1]], [0, 1], [0, excess], 1)
    check(system, 1 + excess, method, rel=1e-12 if excess > 1e-6 else 1e-6)


@both_methods
@pytest.mark.parametrize("copies", [2, 5])
def test_repeated_singular_values(copies, method):
    U, V = np.linalg.qr(np.random.default_rng(0).normal(size=(2, copies, copies)))[0]
    expected = highest(lambda s: 1 / (s + np.exp(-s)), 5)
    check(ht.System(-np.eye(copies), U, V, hA=1), expected, method)  # And no undelayed term.


@both_methods
def test_a_transfer_function_that_is_zero_by_structure(method):
    check(ht.System([-np.eye(2), 0.5 * np.eye(2)], [1, 0], [0, 1], hA=[0, 1]), 0, method)
    check(ht.System(-1, 0, 1), 0, method)


def test_a_transfer_function_that_is_zero_by_cancellation():
    with pytest.warns(ht.AccuracyWarning, match="zero to within rounding"):
        norm = ht.hinfnorm(ht.System([-np.eye(2), 0.2 * np.eye(2)], [1, 1], [1, -1], hA=[0, 1]))
    assert norm.lower == 0 <= norm.value < 1e-15
    assert norm.upper < 1e-5


@both_methods
def test_delays_of_zero_and_six_orders_apart(method):
    def T(s):
        return 1 / (s + 0.2 + 0.3 * np.exp(-1e-6 * s) + np.exp(-s))

    check(ht.System([-1, -0.1, -0.3, -0.1], 1, 1, hA=[1, 0, 1e-6, 0]), highest(T, 5), method)


@both_methods
def test_a_realisation_that_is_not_minimal(method):
    Q = np.random.default_rng(0).normal(size=(4, 4))
    modes = block_diag(-2, [[-1e-3, 5], [-5, -1e-3]], -1e-2)
    A = np.linalg.solve(Q, np.array([modes, np.diag([1.0, 0, 0, 0])]) @ Q)
    system = ht.System(A, np.linalg.solve(Q, [1, 1, 0, 0]), [1, 0, 0, 1] @ Q, hA=[0, 1])
    check(system, 1, method)


@both_methods
@pytest.mark.parametrize("coupling", [1e-8, 1e-12, 1e-17, 1e-30, 1e-250])
def test_a_weak_one_way_coupling(coupling, method):
    system = ht.System([[-0.1, 0], [coupling, -1.3]], [1, 1], [1, 1])
    check(system, 10 + (1 + 10 * coupling) / 1.3, method)


@pytest.mark.parametrize("cutoff", [1e-6, 1e6])
def test_a_filter_in_companion_form(cutoff):
    poles = cutoff * np.exp(1j * np.pi * np.arange(9, 24, 2) / 16)  # Butterworth's, of order 8.
    check(ht.System(companion(np.poly(poles).real), np.eye(8)[0], cutoff**8 * np.eye(8)[-1]), 1)


def test_feedthroughs_of_deficient_rank():
    ones = np.ones((2, 2))
    plant = ht.Plant(A=-np.eye(2), B2=np.eye(2), C2=np.eye(2), D12=ones, D21=ones, hD21=1)
    # Along (1, 1) the loop is 2 k (s + 1) / (s + 1 - k) 2, which peaks at zero.
    check(ht.close_loop(plant, 0.5 * np.eye(2)), 4)


def test_a_hidden_unstable_mode_makes_the_norm_infinite():
    system = ht.System(np.diag([-1, 1e-6]), [1, 0], [1, 0])
    norm = ht.hinfnorm(system)
    assert (norm.value, norm.lower, norm.stability.unstable_roots) == (np.inf, np.inf, 1)
    assert "unstable" in repr(norm)
    assert ht.hinfnorm(system, check_stability=False).value == pytest.approx(1)


def test_a_root_on_the_axis():
    norm = ht.hinfnorm(ht.System(-np.pi / 2, 1, 1, hA=1))
    assert (norm.value, norm.closed, norm.stability.verdict) == (np.inf, False, "marginal")
    with pytest.warns(ht.AccuracyWarning, match="a root lies on the imaginary axis"):
        assert ht.hinfnorm(ht.System(0, 1, 1), check_stability=False).value == np.inf


def test_the_strong_norm_exceeds_the_nominal_peak():
    # |1 + z - z^2| peaks at sqrt(5) on the unit circle, but free phases add up to 3.
    norm = check(ht.System(D=[1, 1, -1], hD=[0, 1, 2]), 3)
    assert (norm.frequency, norm.peak_gain) == (np.inf, pytest.approx(np.sqrt(5)))
    assert "nominal peak 2.236" in repr(norm)


def test_the_strong_norm_of_a_difference_equation():
    check(ht.System([-1, 0.3, -0.4], 1, 1, E=0, hA=[0, 1, 2]), 1 / 0.3)


def test_many_delays_in_the_feedthrough():
    taps = np.random.default_rng(0).normal(size=20)
    norm = check(ht.System(D=taps, hD=np.arange(20) / 4), abs(taps).sum())
    assert norm.peak_gain == pytest.approx(abs(np.fft.fft(taps, 2**16)).max(), rel=1e-6)


def test_a_bracket_that_stays_open_says_why():
    case = draw("descriptor", 12)  # Its gain comes ever closer to the limit, once in each period.
    with pytest.warns(ht.AccuracyWarning, match="keeps returning to its high-frequency limit"):
        norm = ht.hinfnorm(case.system)
    assert not norm.closed
    assert norm.value == pytest.approx(limit_gain(case.model), rel=1e-9)
    assert norm.lower <= norm.value <= norm.upper < 1.01 * norm.value


def test_the_tolerance_is_met():
    norm = ht.hinfnorm(ht.System([-2, 1], 1, 1, hA=[0, 1]), tol=1e-12)
    assert norm.lower <= float(norm) == 1 <= norm.upper <= 1 + 1.1e-12


@pytest.mark.parametrize(
    "options",
    [
        {"method": "grid"},
        {"tol": 0},
        {"tol": "small"},
        {"tol": np.nan},
        {"points": 0},
        {"points": 2.5},
        {"points": np.inf},
        {"frequencies": [1j]},
    ],
    ids=str,
)
def test_bad_options_are_named(options):
    with pytest.raises(ht.InputError, match=f"{next(iter(options))}: expected"):
        ht.hinfnorm(ht.System(-1, 1, 1), **options)


@pytest.mark.parametrize("norm", [ht.hinfnorm, ht.h2norm])
def test_a_norm_needs_inputs_and_outputs(norm):
    with pytest.raises(ht.InputError, match="needs inputs and outputs"):
        norm(ht.System(A=-1))
