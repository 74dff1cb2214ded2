"""The check of a sampled loop, against closed forms and independent discretisations."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.signal import cont2discrete

import hifoo_tds as ht
from tests.sampled_oracle import aliased, held, parts, radius, response, sensitivity_peak

s = ht.tf("s")


def check(G, K, dt):
    return ht.sampled_loop(ht.augw(G, 1), K, dt)


def test_an_integrator_under_a_gain():
    """The loop is ``a / (z - 1)`` with a = 0.5."""
    loop, crossover = check(1 / s, 5, 0.1), 2 * np.arcsin(0.25)
    assert loop.stable
    assert loop.certified
    assert (loop.gain, loop.held_gain, loop.sensitivity) == pytest.approx([4 / 3] * 3)
    assert loop.frequency == pytest.approx(np.pi / 0.1)
    assert (loop.gain_reduction_margin, loop.gain_margin) == pytest.approx((0, 4))
    assert loop.phase_margin == pytest.approx(90 - np.degrees(crossover) / 2)
    assert loop.delay_margin == pytest.approx(0.1 * (np.pi - crossover) / 2 / crossover)
    assert loop.disk_margin == pytest.approx(1.2)
    assert "between the samples" in repr(loop)


@pytest.mark.parametrize(
    ("gain", "verdict"), [(20, "marginal"), (20.001, "unstable"), (0, "marginal")]
)
def test_a_loop_that_only_the_sampling_destabilises(gain, verdict):
    loop = check(1 / s, gain, 0.1)
    assert not loop.stable
    assert loop.notes == (f"the sampled loop is {verdict}",)
    assert np.isnan([loop.gain, loop.gain_margin]).all()


@pytest.mark.parametrize("seed", range(12))
def test_random_loops_with_fractional_dead_times(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 5), rng.integers(1, 3)
    A, B, C = rng.normal(size=(n, n)) - np.eye(n), rng.normal(size=(n, m)), rng.normal(size=(m, n))
    dead_time, dt = rng.uniform(0, 0.5), rng.uniform(0.05, 0.3)
    K = ht.discretize(ht.System(-np.eye(m), np.eye(m), *rng.normal(0, 0.5, (2, m, m))), dt)
    loop, G = check(ht.System(A, B, C, hB=dead_time), K, None), held(A, B, C, dead_time, dt)
    assert loop.stable == (radius(G, parts(K)) < 1)
    if loop.stable:
        assert loop.sensitivity == pytest.approx(sensitivity_peak(G, parts(K)), rel=1e-5)
    for margin in (
        {loop.gain_margin, loop.gain_reduction_margin} - {0, np.inf} if loop.stable else ()
    ):
        scaled = (np.where(np.arange(m) == i, margin, 1) for i in range(m))
        radii = [radius((G[0], G[1] * factors, *G[2:]), parts(K)) for factors in scaled]
        assert max(radii) == pytest.approx(1, abs=1e-8)


def test_an_unstable_process_has_a_gain_margin_on_each_side():
    loop, G = check(ht.exp(-0.37 * s) / (s - 1), 1.5, 0.1), held(*np.ones((3, 1, 1)), 0.37, 0.1)
    most = brentq(lambda k: radius(G, parts(ht.discretize(k, 0.1))) - 1, 1.5, 5)
    assert (loop.gain_reduction_margin, loop.gain_margin) == pytest.approx((1 / 1.5, most / 1.5))


def growth(gain, steps=40, samples=1500):
    """Simulate x' = 0.3 x - 0.6 x(t - 0.85) + u(t - 0.15) with dt = 0.4, by trapezoids."""
    h, back, late = 0.4 / steps, round(0.85 / 0.4 * steps), round(0.15 / 0.4 * steps)
    x = [0.0] * 200 + [1.0]
    for k in range(steps * samples):
        u = -gain * x[200 + (k - late) // steps * steps]
        rest = u - 0.3 * (x[-1 - back] + x[-back])
        x.append(((1 + 0.15 * h) * x[-1] + h * rest) / (1 - 0.15 * h))
    size = np.abs(np.array_split(x[201:], 3)).max(axis=1)
    return size[2] / size[1]


def test_a_state_delay_against_the_aliases_and_a_simulation():
    G = ht.System([0.3, -0.6], 1, 1, hA=[0, 0.85], hB=0.15)
    loop = check(G, 2, 0.4)
    near = loop.frequency * 0.4 * np.array([0.99, 1, 1.01])
    S = abs(1 / (1 + 2 * aliased(G, 0.4, near).ravel()))
    assert S.argmax() == 1
    assert loop.sensitivity == pytest.approx(S[1], rel=1e-6)
    critical = 2 * loop.gain_margin
    assert growth(0.995 * critical) < 1 < growth(1.005 * critical)
    assert check(G, 0.999 * critical, 0.4).stable
    assert not check(G, 1.001 * critical, 0.4).stable


def test_the_gains_through_dynamic_weights():
    plant, dt = ht.augw(2 / (s + 1), (s / 2 + 1) / (s + 0.1), 0.5 / (s + 3)), 0.3
    K = ht.discretize(0.8 + 1 / s, dt)
    whole = [getattr(plant.system, name).undelayed for name in "ABCD"]
    angles = np.geomspace(1e-3, np.pi, 3000)
    steps, lines = (response(cont2discrete(whole, dt, m)[:4], angles) for m in ("zoh", "foh"))
    k = response(parts(K), angles)

    def norm(P):
        closed = P[:, :2, :1] + steps[:, :2, 1:] * k / (1 - steps[:, 2:, 1:] * k) * P[:, 2:, :1]
        return np.linalg.norm(closed, axis=1).max()

    loop = ht.sampled_loop(plant, K)
    assert (loop.gain, loop.held_gain) == pytest.approx((norm(lines), norm(steps)), rel=1e-5)


def test_a_dead_time_at_the_output_reaches_the_weight_exactly():
    W, K = (s / 2 + 0.3) / (s + 0.01), 0.4 + 0.5 / s
    before, after = (ht.System(-1, 1, 1, **{name: 0.47}) for name in ("hB", "hC"))
    expected, found = (ht.sampled_loop(ht.augw(G, W), K, 0.2) for G in (before, after))
    assert (found.gain, found.held_gain) == pytest.approx((expected.gain, expected.held_gain))


def test_fast_sampling_tends_to_the_continuous_loop():
    G, K = 5.6 * ht.exp(-93.9 * s) / (40.2 * s + 1), 0.04 + 0.001 / s
    loop, expected = check(G, K, 0.0007), ht.margins(G * K)  # The dead time is 134,000 samples.
    found = loop.gain_margin, loop.phase_margin, loop.delay_margin, loop.disk_margin
    assert found == pytest.approx(
        (expected.gain, expected.phase, expected.delay, expected.disk.size), rel=1e-4
    )


@pytest.mark.parametrize(("n", "backflow"), [(60, 1), (35, 0)], ids=["diffusion", "lags in series"])
def test_plants_whose_sampled_matrices_span_many_decades(n, backflow):
    A = 37 * (backflow * np.eye(n, k=1) + np.eye(n, k=-1) - (1 + backflow) * np.eye(n))
    B, C, K = (
        60 * np.eye(n)[:, [20 * backflow]],
        np.eye(n)[[30]],
        ht.discretize(0.1 + 0.01 / s, 0.1),
    )
    d = 10 ** np.random.default_rng(0).uniform(-4, 4, n)  # The states' units.
    loop = check(ht.System(A * d / d[:, None], B / d[:, None], C * d, hB=0.37), K, None)
    G = held(A, B, C, 0.37, 0.1)

    def L(angle):
        return (response(G, [angle]) * response(parts(K), [angle])).item()

    assert loop.gain_margin == pytest.approx(-1 / L(brentq(lambda a: L(a).imag, 0.1, 0.3)).real)
    crossover = brentq(lambda a: abs(L(a)) - 1, 1e-4, 0.1)
    assert loop.phase_margin == pytest.approx(np.degrees(np.angle(-L(crossover))))


def test_a_smith_predictor_with_a_long_buffer():
    model, PI, lag = 5.6 / (40.2 * s + 1), 0.574 * (1 + 1 / (40.2 * s)), 1 / (20 * s + 1)
    late = ht.exp(-93.9 * s)
    K = ht.discretize(ht.feedback(PI, model * (1 - lag * late)) * lag, 0.1)
    assert len(K.A) > 939
    # The continuous loop tolerates dead times from 54.736 to 135.243.
    verdicts = [check(model * ht.exp(-h * s), K, None).stable for h in (54, 55.5, 134.5, 136)]
    assert verdicts == [False, True, True, False]


def test_a_weights_pole_on_the_axis_is_no_root_of_the_loop():
    G, K = ht.exp(-0.5 * s) / (s + 1), 0.3 + 0.2 / s
    loop = ht.sampled_loop(ht.augw(G, 1 / s), K, 0.1)
    assert loop.gain == pytest.approx(1 / 0.2, rel=1e-3)  # At low frequency, S = s / Ki.
    uncancelled = ht.sampled_loop(ht.augw(G, 1 / s), 0.3, 0.1)
    assert uncancelled.stable
    assert np.isnan(uncancelled.gain)
    assert "does not cancel" in uncancelled.notes[0]


def test_an_unstable_mode_that_the_samples_hide():
    G = ht.System([[0.01, 10 * np.pi], [-10 * np.pi, 0.01]], [0, 1], [0, 1])
    assert ht.stability(ht.feedback(G, 1))
    assert not check(G, 1, 0.1).stable


def test_a_feedthrough_is_read_before_the_update():
    assert check(ht.System(D=1), 0.9, 0.1).stable
    assert "read just before" in check(ht.System(D=1), 1.1, 0.1).notes[0]


def test_neutral_terms_that_are_not_strongly_stable():
    G = ht.System(-0.1, 1, 1, E=[1, -0.75, 0.5], hE=[0, 1, 2])
    assert "not strongly stable" in check(G, 0.01, 0.5).notes[0]


def test_figures_that_could_not_be_resolved_say_so():
    with pytest.warns(ht.AccuracyWarning, match="could not be resolved"):
        loop = check(ht.System(-1, 1, 1, E=[1, 0.95], hE=[0, 0.13717]), 0.1, 0.1)
    assert not loop.certified


@pytest.mark.parametrize(
    ("controller", "dt", "message"),
    [
        (1, None, "a continuous controller and a sample_time"),
        (ht.discretize(1, 0.1), 0.2, "expected the controller's own, 0.1"),
        ([[1, 2]], 0.1, "controller: expected 1 input"),
    ],
)
def test_bad_input(controller, dt, message):
    with pytest.raises(ht.InputError, match=message):
        check(1 / s, controller, dt)
