"""Properties of random systems, drawn from the campaign's families."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import hifoo_tds as ht
from benchmarks import campaign, oracle
from benchmarks.families import FAMILIES, draw
from hifoo_tds.analysis.forms.semi_explicit import normalized_form
from hifoo_tds.analysis.norms.predictor_corrector import corrected_peaks

seeds = st.integers(0, 2**32)
# Here a bracket may stay open, or the gain be too sensitive for the tolerances below.
HARD = ("delayed_ports", "neutral", "descriptor", "fast_peak", "root_on_axis")
plain = st.sampled_from([family for family in FAMILIES if family not in HARD])


def examples(count):
    return settings(max_examples=count, derandomize=True, deadline=None, database=None)


@pytest.mark.parametrize("family", FAMILIES)
@examples(5)
@given(seeds, st.booleans())
def test_bracket_verdict_and_abscissa_agree_with_the_oracle(family, seed, scaled):
    assert campaign.judge(draw(family, seed, scaled=scaled))[0] == []


@examples(40)
@given(st.sampled_from(["retarded", "no_undelayed_term", "spread_delays"]), seeds)
def test_every_reported_peak_is_a_local_maximum(family, seed):
    case = draw(family, seed)
    norm = ht.hinfnorm(case.system)
    assume(norm.frequency < np.inf)
    for w in norm.peaks[norm.peaks < 10]:
        below, at, above = oracle.gain(case.model, w + np.array([-1e-4, 0, 1e-4]))
        assert at >= max(below, above) * (1 - 1e-12)


@examples(25)
@given(st.sampled_from(["retarded", "delay_free", "no_undelayed_term", "repeated"]), seeds)
def test_the_two_methods_agree(family, seed):
    system = draw(family, seed, scaled=True).system
    norm = ht.hinfnorm(system)
    assume(norm.stability)
    alone = corrected_peaks(normalized_form(system), np.zeros(0))[1][0]
    assert max(alone, norm.asymptotic_gain) == pytest.approx(norm.value, rel=1e-7, abs=0)


@examples(40)
@given(plain, seeds)
def test_results_do_not_depend_on_units_or_the_order_of_delays(family, seed):
    system, case = draw(family, seed).system, draw(family, seed, scaled=True)
    before, after = ht.hinfnorm(system), ht.hinfnorm(case.system)
    assert after.value / case.gain == pytest.approx(before.value, rel=1e-6)
    assert after.stability.unstable_roots == before.stability.unstable_roots
    line = ht.spectral_abscissa(system) - 0.01 / max(system.delays, default=1)
    roots, scaled = ht.roots(system, line), ht.roots(case.system, line * case.rate) / case.rate
    assert np.sort(scaled.imag) == pytest.approx(np.sort(roots.imag), abs=1e-8)
    assert scaled.real == pytest.approx(roots.real, abs=1e-8)


@pytest.mark.parametrize("rate", [1e-6, 1e6])
@pytest.mark.parametrize("states", [1e-6, 1e6])
@pytest.mark.parametrize("ports", [1e-6, 1e6])
@pytest.mark.parametrize("method", ["bracket", "predictor-corrector"])
def test_the_corners_of_the_range_of_units(rate, states, ports, method):
    loop = ht.close_loop(ht.example_plant(2), ht.Controller(-0.712, -0.1639, -0.2858))
    x = states ** np.array([0, 1, 0.5, 1, 0])
    system = ht.System(
        rate * loop.A.stack() * x / x[:, None],
        rate * ports * loop.B.undelayed / x[:, None],
        ports * loop.C.undelayed * x,
        ports**2 * loop.D.undelayed,
        hA=np.array(loop.A.delays) / rate,
    )
    norm = ht.hinfnorm(system, method=method)
    assert (norm.value / ports**2, norm.notes) == (pytest.approx(1.2607333036868, rel=1e-11), ())
    assert ht.spectral_abscissa(system) / rate == pytest.approx(-0.118969714878, rel=1e-11)


@examples(25)
@given(seeds)
def test_results_do_not_depend_on_the_coordinates(seed):
    system = draw("retarded", seed).system
    U, V = np.random.default_rng(seed).normal(size=(2, *system.A.shape))
    assume(max(np.linalg.cond([U, V])) < 100)
    A, B, C = U @ system.A.stack() @ V, U @ system.B.undelayed, system.C.undelayed @ V
    changed = ht.System(A, B, C, system.D, E=U @ V, hA=system.A.delays)
    assert ht.hinfnorm(changed).value == pytest.approx(ht.hinfnorm(system).value, rel=1e-6)
    assert ht.spectral_abscissa(changed) == pytest.approx(ht.spectral_abscissa(system), abs=1e-9)


@examples(25)
@given(
    st.sampled_from(["retarded", "weak_couplings", "hidden_mode", "neutral", "descriptor"]), seeds
)
def test_no_root_that_the_oracle_finds_is_missing(family, seed):
    case = draw(family, seed)
    found = ht.roots(case.system, region=(-1.5, 30, -1, 15))
    expected = oracle.roots(case.model, found)
    expected = expected[(expected.real > -1.5) & (expected.real < 30) & (expected.imag < 15)]
    distances = abs(np.subtract.outer(found.real + 1j * abs(found.imag), expected))
    assert all(distances.min(axis=0, initial=1) < 1e-8)
    assert all(distances.min(axis=1, initial=1) < 1e-8)


@examples(40)
@given(seeds)
def test_without_delays_slicot_finds_no_higher_peak(seed):
    control = pytest.importorskip("control")
    pytest.importorskip("slycot")
    case = draw("delay_free", seed)
    norm = ht.hinfnorm(case.system)
    # linfnorm can miss a peak, so only its frequency is taken, as one more place to look.
    w = control.linfnorm(control.ss(*(getattr(case.model, k)[0.0] for k in "ABCD")))[1]
    hints = [frequency for frequency in (w, norm.frequency) if np.isfinite(frequency)]
    expected = max(oracle.peak_gain(case.model, hints=hints), oracle.limit_gain(case.model))
    assert norm.lower * (1 - 1e-9) <= expected <= norm.upper


def test_the_campaign_notices_wrong_answers():
    case = draw("no_undelayed_term", 0)
    assert "bracket" in campaign.judge(replace(case, gain=1.00001))[0][0]
    assert "bracket" in campaign.judge(replace(case, gain=0.99999))[0][0]
    assert "abscissa" in campaign.judge(replace(case, rate=1.00001))[0][0]


def test_the_campaign_prints_its_table(capsys):
    assert campaign.main(["--count", "2", "--family", "delay_free"]) == 0
    assert "| all | 2 | 2 | 0 | 0 | 0 | 0 |" in capsys.readouterr().out
