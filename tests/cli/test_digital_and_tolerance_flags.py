"""``--sample-time``, ``--c-file`` and ``--delay-tolerance``."""

from pathlib import Path

import numpy as np
import pytest

import hifoo_tds as ht
from hifoo_tds.io import write_mat
from tests.support import closed_response

QUICK = "design example1 --order 1 --strictly-proper --starts 2"
FREQUENCIES = np.linspace(0, 20, 4001)


@pytest.fixture
def no_design(monkeypatch):
    monkeypatch.setattr(ht, "design", lambda *_, **__: pytest.fail("the design began"))


def example1_with(h):
    return ht.Plant(A=[-1, -0.5], hA=[0, h], B1=1, B2=1, C1=1, C2=1, D12=1, D21=1)


def highest(response):
    """Search example 1's delay within 20%, and the frequencies, on a grid."""
    return max(abs(response(example1_with(h))).max() for h in np.linspace(0.8, 1.2, 21))


def test_a_sample_time_gives_a_digital_controller_and_its_c_file(run):
    done = run(f"{QUICK} --sample-time 0.05 --c-file loop.c --json")
    digital = done.json["digital"]
    assert (done.status, digital["dt"], done.json["sampled"]["stable"]) == (0, 0.05, True)
    assert [np.shape(digital[name]) for name in "ABCD"] == [(1, 1)] * 4
    assert "loop_step" in Path("loop.c").read_text()


def test_without_the_flags_their_fields_are_empty(run):
    found = run(f"{QUICK} --json").json
    assert (found["digital"], found["sampled"], found["worst"]) == (None, None, {})


def test_a_discrete_plant_needs_no_sample_time_for_a_c_file(run):
    blocks = {"A": 0.5, "B1": 1.0, "B2": 1.0, "C1": 1.0, "C2": 1.0, "D12": 0.5, "D21": 0.5}
    write_mat("P.mat", {"P": blocks | {"Ts": 0.1}})
    assert run("design P.mat --order 0 --starts 2 --c-file loop.c").status == 0
    assert "loop_step" in Path("loop.c").read_text()
    assert "continuous-time" in run("norm P.mat --delay-tolerance 20%").err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--c-file loop.c", "add --sample-time"),
        ("--sample-time 0.1 --c-file missing/loop.c", "--c-file: cannot write"),
        ("--sample-time 0.1 --c-file K.mat --out K.mat", "would be overwritten"),
        ("--sample-time 0", "above 0"),
        *((f"--delay-tolerance {word}", "20% or 0.2") for word in ("20", "0", "120%", "nan", "%")),
    ],
)
def test_refusals_come_before_the_design(run, no_design, flags, words):
    done = run(f"{QUICK} {flags}")
    assert (done.status, done.out, list(Path().iterdir())) == (2, "", [])
    assert words in done.err


@pytest.mark.parametrize("command", ["design", "norm"])
def test_a_tolerance_needs_delays(run, no_design, command):
    write_mat("P.mat", {"P": {"A": -1.0, "B1": 1.0, "B2": 1.0, "C1": 1.0, "C2": 1.0}})
    done = run(f"{command} P.mat --delay-tolerance 20%")
    assert done.status == 2
    assert "--delay-tolerance: expected a model with delays" in done.err


@pytest.mark.parametrize("share", ["20%", "0.2"])
def test_the_worst_norm_of_an_open_loop(run, share):
    found = run(f"norm example1 --delay-tolerance {share} --json").json
    expected = highest(lambda plant: plant.open_loop.response(FREQUENCIES))
    assert found["value"] == pytest.approx(expected, rel=1e-4)
    assert expected <= found["upper"] <= 1.011 * expected
    assert (found["at"], found["stable"]) == ({"h1": pytest.approx(1.2)}, True)


def test_a_given_tol_holds_for_the_worst_case(run):
    found = run("norm example1 --delay-tolerance 20% --tol 1e-3 --json").json
    assert found["upper"] <= 1.0011 * found["lower"]
    assert run("norm example1 --delay-tolerance 20% --method predictor-corrector").status == 2


def test_a_robust_design_and_the_norm_of_its_loop_agree_with_a_grid(run):
    design = run(f"{QUICK} --delay-tolerance 20% --limit --out K.mat --json").json
    K = ht.load_controller("K.mat")
    expected = highest(lambda plant: closed_response(plant, K, FREQUENCIES))
    assert design["value"] == pytest.approx(expected, rel=2e-3)
    assert 0.8 - 1e-9 <= design["worst"]["h1"] <= 1.2 + 1e-9
    line = "norm example1 --controller K.mat --delay-tolerance 20%"
    assert run(f"{line} --json").json["value"] == pytest.approx(expected, rel=2e-3)
    assert "h1 = " in run(line).out


@pytest.mark.parametrize("command", ["design", "norm"])
def test_the_help_prints_its_percent_sign(run, command):
    assert "20%" in run(f"{command} --help").out
