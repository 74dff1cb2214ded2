"""The worst case over a box, against closed forms and a dense search on plain formulas."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import hifoo_tds as ht
from hifoo_tds.analysis.bounds.cancellation import Cancelled, cancelled_when
from hifoo_tds.analysis.uncertain import worst_case as inner
from hifoo_tds.analysis.uncertain.enclosure import Factors, enclose
from hifoo_tds.analysis.uncertain.form import UncertainForm
from hifoo_tds.analysis.uncertain.jets import Jet
from hifoo_tds.analysis.uncertain.regions import Line, Tail
from tests.uncertain_systems import FAMILIES, faults

s = ht.tf("s")
g, h = ht.uncertain("g", 0.5, (0.2, 0.8)), ht.uncertain("h", 1, (0, 2))
late = ht.exp(-h * s)


def assert_brackets(worst, truth, tol=0.01):
    assert worst.closed
    assert worst.stable
    assert worst.value == pytest.approx(truth, rel=1e-6)
    assert worst.lower <= truth * (1 + 1e-12) <= worst.upper * (1 + 2e-12)
    assert worst.upper <= worst.lower * (1 + tol)


@pytest.mark.parametrize("seed", range(1000, 1012))
def test_a_dense_search_agrees(seed):
    case = FAMILIES[seed % len(FAMILIES)](np.random.default_rng(seed))
    worst = ht.worst_case(case.system)
    assert worst.closed
    assert faults(case, worst) == []


@pytest.mark.parametrize("family", FAMILIES)
def test_no_point_of_a_box_exceeds_its_bound(family):
    rng = np.random.default_rng(5)
    case = family(rng)
    form = UncertainForm.of(case.system)
    names, axes, count = [p.name for p in form.parameters], len(form.parameters), 150
    centres = np.column_stack(
        [10 ** rng.uniform(-1, 1, count), form.placed(rng.uniform(-0.5, 0.5, (count, axes)))]
    )
    widest = np.column_stack([centres[:, 0] / 3, np.tile((form.high - form.low) / 4, (count, 1))])
    radii = widest * 10 ** rng.uniform(-1.5, 0, widest.shape)
    shear = np.insert(rng.uniform(-0.2, 0.2, (count, axes)), 0, 0.0, axis=1)
    upper = Line(form).enclose(centres, radii, shear).upper
    assert np.isfinite(upper).mean() > 0.5
    for centre, radius, slant, bound in zip(centres, radii, shear, upper, strict=True):
        for step in radius * np.clip(rng.uniform(-2, 2, (6, 1 + axes)), -1, 1):
            w = centre[0] + slant @ step + radius[0] * np.linspace(-1, 1, 5)
            at = dict(zip(names, (centre + step)[1:], strict=True))
            assert case.gain(1j * w, at).max() <= bound

    for tail in (Tail(form), Tail(form, all_phases=True)):
        phases = [np.pi] * tail.phases
        centre = np.r_[0.05, (form.high + form.low) / 2, phases]
        bound = tail.enclose(centre[None], np.r_[0.05, (form.high - form.low) / 2, phases][None])
        for member in form.placed(rng.choice([-1.0, 0.3, 1.0], (10, axes))):
            assert case.gain(1j * np.linspace(10, 60, 200), form.named(member)).max() <= bound.upper


def test_terms_that_cancel_do_not_loosen_a_bound():
    # T = 3 / (2 + 100 f - 100 f), where f is the product of two coordinates.
    terms = np.array([[[-2.0, 1], [3, 0]], [[100, 0], [0, 0]], [[-100, 0], [0, 0]]])
    box = Jet.coordinates(np.ones((1, 2)), np.full((1, 2), 0.5))
    f = box.columns([0]) * box.columns([1])
    jet = Jet.joined(f * 0j + 1.0, f, f)
    bound = enclose(terms, 1, Factors(jet, np.zeros((1, 3, 2)), jet.reach))
    assert bound.upper == pytest.approx(1.5)


def test_jets_enclose_their_functions():
    rng = np.random.default_rng(0)
    centres, radii = rng.uniform(1, 2, (200, 2)), rng.uniform(0, 0.4, (200, 2))
    box = Jet.coordinates(centres, radii)
    x, y = box.columns([0]), box.columns([1])
    jet = (x * x * y.reciprocal() * -1j).exp(np.ones(1)) * (y + 1.0)
    for t in np.clip(rng.uniform(-1.5, 1.5, (30, 2)), -1, 1):
        a, b = (centres + t * radii).T
        model = jet.value + jet.slopes @ t + jet.bends @ t @ t
        error = abs(np.exp(-1j * a * a / b) * (b + 1) - model[:, 0])
        assert (error <= jet.slack[:, 0] * (1 + 1e-14)).all()  # A disc's bound is reached exactly.


def test_stable_corners_are_not_enough():
    delay = ht.uncertain("h", 0.1, (0.1, 4.6))
    loop = ht.feedback(1 / (s**2 + 0.1 * s + 1), 0.4 * ht.exp(-delay * s))
    worst = ht.worst_case(loop)
    assert (worst.value, worst.lower, worst.stable, worst.closed) == (np.inf, np.inf, False, True)
    assert 0.25 < worst.at["h"] < 3.8
    assert "unstable" in repr(worst)


dip = 30 * (g - 0.731) ** 2 - 1e-3  # Negative within 0.0058 of 0.731.


@pytest.mark.parametrize(
    "system",
    [
        1 / (s + dip),
        ht.append(1 / (s + 1), 1 / (s**2 + dip * s + 1))[0, 0],
        ht.feedback(1, (1 - dip / 30) * ht.exp(-s)),
        1 / (dip * s + 1),
    ],
    ids=["real root", "hidden pair", "neutral", "through infinity"],
)
def test_a_narrow_unstable_island_is_found(system):
    for found in (ht.worst_case(system), inner.robust_stability(system)):
        assert found.stable is False
        assert abs(found.at["g"] - 0.731) < 0.0058


def test_a_resonance_that_three_numbers_move():
    m, k = ht.uncertain("m", 1, (0.8, 1.2)), ht.uncertain("k", 1, (0.8, 1.2))
    worst = ht.worst_case(1 / (m * s**2 + ht.uncertain("c", 0.02, (0.01, 0.03)) * s + k))
    assert_brackets(worst, 1 / (0.01 * np.sqrt(0.8 / 1.2 - 0.01**2 / (4 * 1.2**2))))
    assert worst.at == {"m": 1.2, "c": 0.01, "k": 0.8}


def test_the_top_of_a_flat_ridge_is_inside_the_box():
    a = ht.uncertain("a", 1, (0.8, 1.3))
    worst = ht.worst_case((1 - 0.1 * (a - 1.17) ** 2) * a * a / (s**2 + 0.01 * a * s + a * a))
    assert worst.value == pytest.approx(100 / np.sqrt(1 - 0.005**2), rel=1e-4)


@pytest.mark.parametrize(
    ("system", "truth"),
    [
        (g * (1 - g), 0.25),
        (late, 1.0),
        (1 - g * late, 1.8),
        (ht.exp(-ht.uncertain("L", 1, (0.9, 1.1)) * s) - ht.exp(-s), 2.0),
        (ht.feedback(1, g * late), 5.0),
        (ht.feedback(1, g * late - 0.15 * ht.exp(-s)), 20.0),
        (ht.feedback(1, g / (s + 1)), 1.0),
        (ht.System([[-1, 1], [g, -1]], [1, 0], [0, 1], E=[[1, 0], [0, 0]]), 4.0),
        (ht.uncertain("g", 3, (3, 3)) / (s + 1), 3.0),
        (g / (s + ht.tunable("a", 2.0)), 0.4),
        (ht.uncertain("k", 1e9, (5e8, 2e9)) / (ht.uncertain("t", 1e-6, (1e-7, 1e-5)) * s + 1), 2e9),
        (2 / (s + 1), 2.0),
    ],
)
def test_closed_forms(system, truth):
    worst = ht.worst_case(system)
    assert_brackets(worst, truth)
    member = system.at(worst.at) if worst.at else system
    assert ht.hinfnorm(member).value == pytest.approx(truth)


def integrator_peak(gain, delay):
    def loss(w):
        return -abs(1 / (1 + gain * np.exp(-1j * w * delay) / (1j * w)))

    return -minimize_scalar(loss, bounds=(0.1, 1.5), options={"xatol": 1e-9}).fun


def test_a_delay_that_is_a_length_over_a_speed():
    time = ht.uncertain("l", 2, (1, 3)) / ht.uncertain("v", 2, (1.5, 3))
    worst = ht.worst_case(ht.feedback(1, 0.4 * ht.exp(-time * s) / s), tol=1e-5)
    assert_brackets(worst, integrator_peak(0.4, 2.0), 1e-5)
    assert worst.at == {"l": 3, "v": 1.5}


def test_several_uncertain_delays():
    delays = [ht.uncertain(name, 5, (2, 8)) for name in "abc"]
    worst = ht.worst_case(ht.System([-2, -0.3, 0.2, -0.4], 1, 1, hA=[0, *delays]))
    # Each range turns its phase nearly once round before the gain falls.
    w = np.linspace(0, 3, 301)[:, None]
    a, b, c = (np.exp(-1j * w * np.linspace(2, 8, 25)) for _ in range(3))
    parts = 0.3 * a[:, :, None, None] - 0.2 * b[:, None, :, None] + 0.4 * c[:, None, None]
    sampled = 1 / abs(1j * w[:, :, None, None] + 2 + parts).min()
    assert worst.closed
    assert sampled <= worst.value <= 1.002 * sampled


def test_a_weight_with_a_pole_that_the_loop_cancels():
    plant = ht.augw(g * late / s, 1 / s)
    worst = ht.worst_case(plant, 0.3)
    assert_brackets(worst, 1 / (0.2 * 0.3))
    assert worst.frequency == 0
    assert not ht.worst_case(plant, 1.5).stable


@pytest.mark.parametrize(
    ("plant", "controller"),
    [(ht.augw(g / (s + 1), 1 / s), 0.3), (ht.augw(s / (s + 1), g), 1 / s)],
    ids=["not cancelled", "hidden in the loop"],
)
def test_other_poles_on_the_axis_are_not_excused(plant, controller):
    worst = ht.worst_case(plant, controller)
    assert (worst.value, worst.stable) == (np.inf, False)


@pytest.mark.parametrize(
    ("system", "budget", "reason"),
    [
        (1 / (ht.uncertain("t", 1, (0, 2)) * s + 1), 4000, "ill posed"),
        (1 / (s**2 + 0.01 * s + g), 5, "budget"),
    ],
)
def test_what_is_not_bounded_says_so(system, budget, reason):
    with pytest.warns(ht.AccuracyWarning, match=f"not bounded.*{reason}"):
        worst = ht.worst_case(system, budget=budget)
    assert (worst.upper, worst.closed, worst.stable) == (np.inf, False, None)
    assert worst.value == pytest.approx(ht.hinfnorm(system.at(worst.at)).value)


@pytest.mark.parametrize("band", [(0, 1), (1, 1), (0.5, 3), (2, np.inf)])
def test_a_band(band):
    system, truth = g * s / (s + 1), 0.8 / np.sqrt(1 + band[1] ** -2)
    assert_brackets(inner.bracket_worst(system, band=band), truth)
    assert inner.search_worst(system, band=band).value == pytest.approx(truth)


def test_stability_is_judged_outside_the_band_too():
    assert inner.bracket_worst(1 / (s**2 + dip * s + 100), band=(0, 1)).stable is False


def test_the_searches_take_starts():
    needle = 1 / (s + 1) / (1 + 1e8 * (g - 0.6123) ** 2)
    assert inner.search_worst(needle, [{"g": 0.6123, "other": 1}]).value == pytest.approx(1)
    value, at = inner.search_maximum(1 / (s + 1 + (g - 0.43) ** 2), ht.h2norm)
    assert (value, at["g"]) == (pytest.approx(0.5**0.5, rel=1e-4), pytest.approx(0.43, abs=0.01))


@pytest.mark.parametrize("job", [inner.search_worst, inner.bracket_worst, inner.robust_stability])
def test_they_can_be_cancelled(job):
    with pytest.raises(Cancelled), cancelled_when(lambda: True):
        job(g / (s + 1))


@pytest.mark.parametrize("options", [{"tol": 0}, {"tol": 1}, {"budget": 0}, {"budget": 1.5}])
def test_bad_options(options):
    with pytest.raises(ht.InputError, match=next(iter(options))):
        ht.worst_case(g / (s + 1), **options)


def test_delays_in_series_share_one_phase():
    a, b = ht.uncertain("a", 1.5, (1, 2)), ht.uncertain("b", 0.2, (0.1, 1.1))
    K = 0.7 + 0.2 / s + 0.9 * s / (0.25 * s + 1)
    blocks = {"v": (ht.delay(b), "u"), "y": (ht.exp(-a * s) / (5 * s + 1), "v")}
    loop = ht.connect({"u": (K * ht.delay(0.125), "r - y"), **blocks}).transfer("r", "u")
    assert Tail(UncertainForm.of(loop), all_phases=True).phases == 1

    z, total = 1j * np.linspace(0.01, 40, 4000)[:, None], np.linspace(1.225, 3.225, 400)
    gain = 0.7 + 0.2 / z + 0.9 * z / (0.25 * z + 1)
    highest = abs(gain / (1 + gain * np.exp(-total * z) / (5 * z + 1))).max()
    worst = ht.worst_case(loop, budget=20_000)
    assert worst.closed
    assert highest <= worst.upper
    assert worst.value == pytest.approx(highest, rel=1e-3)


@pytest.mark.parametrize("seed", range(30))
def test_the_phases_that_are_left_reach_every_gain(seed):
    rng = np.random.default_rng(seed)
    delays = [0.0, 0.3, *(ht.uncertain(name, 1.0, (0.5, 2)) for name in "ab")]
    A = rng.normal(size=(4, 3, 3)) * (rng.random((4, 3, 3)) < 0.15)
    A[0] -= 3 * np.eye(3)
    A[2, 1, 0] = A[3, 2, 1] = 1.0
    B, C = np.eye(3)[:, : 1 + seed % 2], np.eye(3)[2 - seed % 3 :]
    form = UncertainForm.of(ht.System(list(A), B, C, hA=delays))
    tail, w = Tail(form, all_phases=True), rng.uniform(1, 5)
    phases = rng.uniform(-np.pi, np.pi, (20_000, tail.phases))
    points = np.column_stack([np.tile([1 / w, 1.0, 1.0], (len(phases), 1)), phases])

    turns = np.exp(-1j * w * rng.uniform([0, 0.3, 0.5, 0.5], [0, 0.3, 2, 2], (200, 4)))
    responses = C @ np.linalg.inv(1j * w * np.eye(3) - np.tensordot(turns, A, 1)) @ B
    assert np.linalg.norm(responses, 2, axis=(1, 2)).max() <= 1.01 * tail.gains(points).max()
