"""The reference problems, with published or independently computed values."""

import numpy as np
import pytest

import hifoo_tds as ht
from hifoo_tds.analysis.forms.semi_explicit import normalized_form
from hifoo_tds.analysis.norms.predictor_corrector import corrected_peaks
from tests.support import SHARED, controller_of, needs_shared, plant_of, problem

pytestmark = needs_shared

NAMES = sorted(path.stem for path in (SHARED / "problems").glob("*.json"))
CASES = {(n, k): v for n in NAMES for k, v in problem(n).get("computed", {}).items()}
NORMS = [case for case, values in CASES.items() if "peak_gain" in values]


def system_of(name, key="open_loop"):
    fields = problem(name)
    if key == "open_loop":
        return plant_of(fields).open_loop
    controllers = {f"order{p['order']}": p.get("controller") for p in fields["published"]}
    controller = (controllers | fields.get("controllers", {}))[key]
    return ht.close_loop(plant_of(fields), controller_of(controller))


def suits_the_paper(case):
    system = system_of(*case)
    plain = system.E == ht.System(A=system.A).E and not system.D.max_delay
    return plain and system.nstates <= 20


@pytest.mark.parametrize("case", CASES, ids="-".join)
def test_abscissa_and_verdict(case):
    system, expected = system_of(*case), CASES[case]["spectral_abscissa_nominal"]
    assert ht.spectral_abscissa(system) == pytest.approx(expected, rel=1e-7, abs=1e-14)
    verdict = "marginal" if abs(expected) < 1e-14 else "stable" if expected < 0 else "unstable"
    if case[0] == "michiels2011_ddae_a075":  # 0.75 + 0.5 > 1
        verdict = "not strongly stable"
    assert ht.stability(system).verdict == verdict


@pytest.mark.parametrize("case", NORMS, ids="-".join)
def test_the_bracketing_norm(case):
    norm, expected = ht.hinfnorm(system_of(*case)), CASES[case]
    strong = expected.get("strong_norm", expected["peak_gain"])
    assert norm.closed
    assert norm.lower * (1 - 1e-12) <= strong <= norm.upper
    assert norm.value == pytest.approx(strong, rel=1e-7)
    assert norm.peak_gain == pytest.approx(expected["peak_gain"], rel=1e-7)
    if "strong_asymptotic_gain" in expected:
        assert norm.asymptotic_gain == pytest.approx(expected["strong_asymptotic_gain"], rel=1e-7)


@pytest.mark.parametrize("case", list(filter(suits_the_paper, NORMS)), ids="-".join)
def test_the_predictor_corrector_on_its_own(case):
    system, expected = system_of(*case), pytest.approx(CASES[case]["peak_gain"], rel=1e-7)
    assert corrected_peaks(normalized_form(system), np.zeros(0))[1][0] == expected
    norm = ht.hinfnorm(system, method="predictor-corrector")
    assert (norm.value, norm.notes) == (expected, ())


def test_the_root_counts_of_wu_and_michiels():
    system = system_of("wu_michiels2012")
    assert len(ht.roots(system, -7)) == 12
    assert len(ht.roots(system, region=(-10, 0, -20, 100))) == 14


def test_the_double_root_of_nlevp():
    roots = ht.roots(system_of("nlevp_time_delay"), region=(-0.5, 0.5, 9, 10))
    assert roots == pytest.approx([3j * np.pi] * 2, abs=1e-10)


def test_the_h2_norm_of_ssd():
    assert ht.h2norm(system_of("ssd_ex2b")) == pytest.approx(3.8299, abs=5e-5)


def test_the_published_chain_of_a_neutral_equation():
    name = "tdscontrol_manual_2_6_neutral"
    far = ht.roots(system_of(name), region=(-1, 1, 1e5, 1e5 + 2 * np.pi))
    assert far.real == pytest.approx([problem(name)["published"][0]["value"]] * 2, abs=1e-5)
