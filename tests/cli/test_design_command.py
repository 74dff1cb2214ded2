"""``design`` and ``reproduce``."""

import dataclasses
import errno
import os
import re
import signal
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import hifoo_tds as ht
from hifoo_tds.cli import reproduce
from hifoo_tds.io import write_mat
from tests.support import SHARED, closed_response, controller_of, needs_shared, plant_of, problem

QUICK = "design example1 --order 1 --strictly-proper --starts 2"
BEST_KNOWN = [0.063936, 0.021301, 0.009194, 1.260733, 1.251334, 1.225043]


@pytest.fixture
def spare(tmp_path, monkeypatch):
    """Stands in for the system's temporary folder."""
    (tmp_path / "spare").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "spare"))
    return tmp_path / "spare"


@pytest.fixture
def before_design(monkeypatch):
    """Let a test act just as the design starts, and change its options."""
    design = ht.design

    def install(action):
        def wrapped(*arguments, **options):
            return design(*arguments, **options | (action() or {}))

        monkeypatch.setattr(ht, "design", wrapped)

    return install


def test_the_main_job(run):
    done = run("design example2 --order 1 --strictly-proper --out K.mat --json")
    found, K = done.json, ht.load_controller("K.mat")
    assert done.status == 0
    assert found["value"] <= 1.260733 * 1.0005
    assert found["abscissa"] < 0
    assert ht.Controller(**found["controller"]) == K
    assert K.D == 0
    peak = closed_response(ht.example_plant(2), K, [found["frequency"]])[0]
    assert np.linalg.norm(peak, 2) == pytest.approx(found["value"], rel=1e-6)
    assert "\r" not in done.err


def test_a_saved_result_starts_the_next_run_in_place(run):
    first = run(QUICK, "--out", "K.mat", "--json").json
    line = "design example1 --order 2 --strictly-proper --initial K.mat --starts 0 --out K.mat"
    assert run(line).status == 0
    assert ht.load_result("K.mat").controller.order == 2
    assert ht.load_result("K.mat").value <= first["value"] * (1 + 1e-6)


def test_options_reach_the_design(run):
    found = run(QUICK + " --seed 3 --decay-rate 1.2 --workers 1 --json").json
    assert (found["seed"], found["abscissa"] <= -1.2 + 1e-6) == (3, True)
    found = run("design example1 --pid pi --objective abscissa --starts 2 --json").json
    assert (found["objective"], found["frequency"]) == ("abscissa", None)
    assert {"Kp", "Ki"} <= set(found["gains"])
    found = run(QUICK + " --method predictor-corrector --json").json
    assert found["settings"]["method"] == "predictor-corrector"


def test_slack_and_max_pole_give_a_gentler_controller(run):
    free, gentle, slow = (
        run(f"{QUICK} {x} --json").json for x in ("", "--slack 0.1", "--max-pole 2")
    )
    assert (free["converged"], free["active"]) == (True, [0])
    assert gentle["value"] == pytest.approx(1.1 * free["value"], rel=1e-4)
    assert abs(gentle["controller"]["A"][0][0]) < abs(free["controller"]["A"][0][0])
    assert slow["controller"]["A"][0][0] == pytest.approx(-2, rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "status", "words"),
    [({"converged": False}, 0, "did not converge"), ({"violations": (1.0,)}, 1, "its bounds")],
)
def test_a_design_that_falls_short_is_no_plain_success(run, monkeypatch, changes, status, words):
    result = dataclasses.replace(ht.design(ht.example_plant(1), starts=1), **changes)
    monkeypatch.setattr(ht, "design", lambda *arguments, **options: result)
    done = run("design example1 --out K.mat")
    assert done.status == status
    assert words in done.err
    assert "NOT" in done.out
    assert ht.load_result("K.mat").converged == result.converged


def test_several_plants_get_one_controller_and_a_report(run):
    def plant(a):
        return {"A": a, "B": np.ones((1, 2)), "C": np.ones((2, 1)), "D": np.diag([0.5], 1)}

    write_mat("P.mat", {"plants": [plant(1), plant(2)]})
    done = run("design P.mat --nmeas 1 --ncon 1 --starts 2 --report page.html --json")
    assert done.json["controller"]["D"][0][0] < -2
    assert Path("page.html").read_text("utf-8").count("<h2>Loop of goal") == 2


def test_a_plant_that_cannot_be_stabilised(run):
    write_mat("P.mat", {"A": 1, "B1": 1, "B2": 0, "C1": 1, "C2": 1})
    done = run("design P.mat --starts 1 --out K.mat")
    assert (done.status, done.out) == (1, "")
    assert "error:" in done.err
    assert not Path("K.mat").exists()


def test_a_plain_system_needs_the_counts(run):
    write_mat("P.mat", {"A": -1, "B": np.ones((1, 2)), "C": np.ones((2, 1))})
    done = run("design P.mat")
    assert done.status == 2
    assert "nmeas" in done.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--out P.mat", "is the plant's file"),
        ("--out folder/../P.mat", "is the plant's file"),
        ("--out twin.mat", "is the plant's file"),
        ("--report P.mat", "is the plant's file"),
        ("--out a.mat --report a.mat", "is the file for --out"),
        ("--initial K.mat --report K.mat", "is the initial controller's file"),
        ("--out absent/K.mat", "--out: cannot write absent/K.mat"),
        ("--report folder", "--report: cannot write folder"),
    ],
)
def test_outputs_are_checked_before_the_run(run, before_design, options, message):
    before_design(lambda: pytest.fail("the design started"))
    write_mat("P.mat", {"P": ht.example_plant(1)})
    write_mat("K.mat", {"K": 0})
    os.link("P.mat", "twin.mat")
    os.mkdir("folder")
    done = run(f"design P {options}")
    assert done.status == 2
    assert message in done.err
    assert sorted(os.listdir()) == ["K.mat", "P.mat", "folder", "twin.mat"]


def test_a_result_outlives_a_failed_write(run, before_design, spare):
    os.mkdir("gone")
    before_design(lambda: os.rmdir("gone"))
    done = run(QUICK + " --out gone/K.mat --report gone/page.html --json")
    (saved,) = spare.glob("*/K.mat")
    assert done.status == 1
    assert str(saved) in done.err
    assert ht.load_result(saved).value == done.json["value"]


def test_with_no_room_anywhere_the_controller_is_printed_in_full(run, spare, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    done = run(QUICK + " --out K.mat --json")
    assert done.status == 1
    assert repr(ht.Controller(**done.json["controller"])) in done.err


def test_ctrl_c_writes_the_best_result(run, before_design):
    pressed = []

    def press(progress):
        if np.isfinite(progress.best) and not pressed:
            pressed.append(True)
            signal.raise_signal(signal.SIGINT)

    before_design(lambda: {"progress": press})
    done = run("design example2 --order 2 --starts 8 --out K.mat")
    saved = ht.load_result("K.mat")
    assert (done.status, saved.stopped, saved.stable) == (130, "interrupted", True)


def test_the_time_limit_saves_even_without_out(run, spare):
    write_mat("K.mat", {"K": ht.Controller(-3.61, 1.39, -0.83)})
    done = run("design example1 --initial K.mat --time-limit 0 --json")
    (saved,) = spare.glob("*/K.mat")
    assert (done.status, done.json["stopped"]) == (0, "time limit")
    assert ht.load_result(saved).value == done.json["value"]


def test_progress_on_a_terminal_is_cleared_before_the_result(run, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    done = run(QUICK)
    assert re.search(r"\r\x1b\[K\[[# ]{20}\] \d+ s, ", done.err)
    assert done.err.endswith("\r\x1b[K")
    assert "Controller of order 1" in done.out


def test_reproduce(run):
    done = run("reproduce")
    rows = [line.split() for line in done.out.splitlines()[1:]]
    assert done.status == 0
    assert [row[2] for row in rows] == ["0.064", "0.021", "0.020", "1.2606", "1.2573", "1.2505"]
    assert (np.array([float(row[3]) for row in rows]) <= np.multiply(BEST_KNOWN, 1.0005)).all()
    assert {row[5] for row in rows} <= {"same", "better"}


@pytest.mark.parametrize(
    ("value", "verdict"),
    [(0.0634, "better"), (0.0636, "same"), (0.0644, "same"), (0.0646, "worse")],
)
def test_reproduce_allows_for_the_published_digits(run, monkeypatch, value, verdict):
    result = SimpleNamespace(value=value, stopped="", certified=True, seconds=0.0)
    monkeypatch.setattr(reproduce, "_PAPER", {1: ("0.064",)})
    monkeypatch.setattr(ht, "design", lambda *arguments, **options: result)
    assert run("reproduce --json").json["designs"][0]["verdict"] == verdict


@needs_shared
def test_reproduce_takes_the_authors_benchmark_and_owns_up_to_a_miss(run, monkeypatch):
    monkeypatch.setattr(reproduce, "_PAPER", {1: ("-1.0",)})  # No norm is that low.
    monkeypatch.setattr(reproduce, "_BENCHMARK", {"P1": reproduce._BENCHMARK["P1"][:1]})
    done = run("reproduce --json --seed 1", SHARED / "matfiles/leuven/benchmark_data.mat")
    impossible, P1 = done.json["designs"]
    assert (done.status, impossible["verdict"]) == (1, "worse")
    assert (P1["plant"], P1["order"]) == ("P1", 0)
    assert P1["verdict"] != "worse"
    assert P1["achieved"] <= 5.149909 * 1.0001


@needs_shared
def test_reproduce_gives_the_true_levels_of_the_authors_controllers_for_p5():
    data = problem("gm2011_P5")
    controllers = [controller_of(entry["controller"]) for entry in data["published"]]
    levels = []
    for K in controllers:
        response = closed_response(plant_of(data), K, np.geomspace(1e-3, 1e2, 20_000))
        gain = abs(K.D.item())
        limit = 0.2 + 0.03 * gain / (1 - 0.4 * gain)  # Over all phases of the feedthrough's delays.
        levels.append(max(np.linalg.norm(response, 2, axis=(1, 2)).max(), limit))
    assert list(map(float, reproduce._BENCHMARK["P5"])) == pytest.approx(levels, abs=1e-6)
