"""``norm``, ``roots`` and ``info``, and what all commands share."""

import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from scipy.special import lambertw

import hifoo_tds as ht
from hifoo_tds.cli.terminal import compilation_notice
from hifoo_tds.io import MatlabObject, write_mat

PRINTED = ht.Controller(-0.712, -0.1639, -0.2858)


@pytest.mark.parametrize("method", ["bracket", "predictor-corrector"])
def test_norm_of_the_papers_loop(run, method):
    write_mat("K.mat", {"K": PRINTED})
    found = run("norm example2 --controller K.mat --json --method", method).json
    assert found["value"] == pytest.approx(1.2607333037, rel=1e-7)
    assert found["lower"] <= 1.2607333037 <= found["upper"]
    assert found["frequency"] == pytest.approx(1.746429, rel=1e-4)
    assert "1.260733" in run("norm example2 --controller K.mat").out


def test_norm_of_an_open_loop(run):
    write_mat("lag.mat", {"A": -2, "B": 1, "hB": 3, "C": 1})
    assert run("norm lag.mat --json").json["value"] == pytest.approx(0.5)


def test_an_unstable_system_is_an_answer_in_strict_json(run):
    write_mat("a.mat", {"A": 1, "B": 1, "C": 1})
    done = run("norm a.mat --json")
    assert done.status == 0
    assert [done.json[key] for key in ("value", "frequency", "stable")] == ["Infinity", None, False]


def test_the_counts_or_the_controller_split_an_ss(run):
    G = MatlabObject("ss", {"a": -1, "b": np.array([[2, 1]]), "c": np.ones((2, 1)), "d": 0})
    write_mat("G.mat", {"G": G})
    write_mat("K.mat", {"K": -3})
    assert run("norm G.mat --nmeas 1 --ncon 1 --json").json["value"] == pytest.approx(2)
    assert run("norm G.mat --controller K.mat --json").json["value"] == pytest.approx(0.5)
    assert run("roots G.mat --controller K.mat --json").json["roots"] == [[pytest.approx(-4), 0]]


def test_roots_are_lambert_w(run):
    write_mat("a.mat", {"A": -1, "hA": 1})
    first, second = lambertw(-1, 0), lambertw(-1, 1)
    found = run("roots a.mat --min-real -2.1e0 --json").json
    values = np.sort_complex(np.array(found["roots"]) @ [1, 1j])
    np.testing.assert_allclose(values, [second.conjugate(), second, first.conjugate(), first])
    assert (found["complete"], found["verdict"]) == (True, "stable")
    lines = run("roots a.mat --region -1 0 0 2").out.splitlines()
    assert complex(lines[-1].replace(" ", "")) == pytest.approx(first, rel=1e-9)
    assert lines[-2].startswith("1 root")


def test_a_file_of_the_users_own_wins_over_the_example(run):
    write_mat("example1.mat", {"A": -4, "B": 1, "C": 1})
    assert run("norm example1 --json").json["value"] == pytest.approx(0.25)


def test_info(run):
    discrete = {"a": 1, "b": 1, "c": 1, "Ts": 0.5}
    write_mat("a.mat", {"data": {"P": ht.example_plant(2)}, "Gd": discrete, "x": np.eye(2)})
    out = run("info a.mat").out
    assert "data.P  plant: 4 states, 2 disturbances, 1 control," in out
    assert "delays 0.2, 3.2, 3.4, 3.9" in out
    assert "discrete-time system: 1 state, 1 input, 1 output; the sample time 0.5" in out
    found = run("info a.mat --json").json
    assert found["variables"]["x"] == "2 x 2 matrix"
    assert found["models"]["data.P"]["delays"] == [0.2, 3.2, 3.4, 3.9]


@pytest.mark.parametrize("command", ["info", "info --json", "norm", "norm --variable x"])
def test_names_from_a_file_cannot_control_the_terminal(run, command):
    name = "x\x1b]0;title\x07\x9b2J\u202e"
    Path("a.mat").write_text(f"# name: {name}\n# type: scalar\n1\n", encoding="utf-8")
    done = run(command, "a.mat")
    assert "title" in done.out + done.err
    assert (done.out + done.err).replace("\n", "").isprintable()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("norm absent.mat", "absent.mat: no such file"),
        ("info .", "found a folder"),
        ("roots junk.mat", "junk.mat: expected a MAT file"),
        ("design nan.mat", "nan.mat: P: B2: expected finite numbers, found NaN"),
        ("norm example1 --variable Q", "there is no variable Q"),
        ("norm example1 --controller wide.mat", "controller: expected 1 input(s)"),
        ("norm example1 --tol 2", "tol: expected"),
        ("norm example1 --tol nan", "expected a finite number"),
        ("roots example1 --min-real 0 --region 0 1 0 1", "found both"),
        ("design example1 --order -1", "expected an integer from 0 up"),
        ("design example1 --order 1.5", "expected an integer from 0 up"),
        ("reproduce wide.mat", "there is no variable P1"),
        ("", "required"),
    ],
)
def test_bad_input_gets_one_message(run, line, message):
    Path("junk.mat").write_text("not a MAT file")
    write_mat("nan.mat", {"P": {"A": 1, "B2": np.nan, "C2": 1}})
    write_mat("wide.mat", {"K": np.ones((1, 2))})
    done = run(line)
    assert (done.status, done.out) == (2, "")
    assert message in done.err.splitlines()[-1]


def test_warnings_are_one_line(run):
    write_mat("a.mat", {"A": -1, "B": 1, "C": 1, "tau": 2})
    assert "hifoo-tds: warning: 'tau': not read" in run("norm a.mat").err


def test_compiling_is_announced_once_and_only_if_it_happens(capsys):
    first, second = numba.njit(lambda x: x + 1), numba.njit(lambda x: x + 2)
    for expected in (1, 0):
        with compilation_notice():
            assert first(1) + second(1) == 5
        assert capsys.readouterr().err.count("compiling for the first time") == expected


def test_as_a_module_with_a_reader_that_has_left():
    command = [sys.executable, "-m", "hifoo_tds", "info", "example1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 1


def test_a_smaller_controller_splits_the_first_channel_of_a_delay_struct(run):
    first = {"A": 1, "B1": [np.ones((1, 2))], "C1": [np.ones((2, 1))]}
    write_mat("P.mat", {"P": first | {"B2": [], "hB2": None, "C2": [], "hC2": None}})
    write_mat("K.mat", {"K": -3})
    assert run("norm P.mat --controller K.mat --json").json["value"] == pytest.approx(0.5)
