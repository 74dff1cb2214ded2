"""Written files: complete or not at all, the same when read, and right in Octave."""

import dataclasses
import os
import stat

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

import hifoo_tds as ht
from hifoo_tds.analysis.digital.loop import SampledLoop
from hifoo_tds.io import read_mat, read_result, save_result, write_mat
from hifoo_tds.model.digital import Digital
from hifoo_tds.synthesis.result import Design
from tests.io.helpers import SAMPLES, assert_same, cell, octave
from tests.support import needs_octave

RESULT = Design(
    controller=ht.Controller(-0.712, -0.1639, -0.2858),
    objective="hinf",
    value=1.2607333036868085,
    lower=1.260733,
    upper=1.260734,
    frequency=1.746429,
    abscissa=-0.11896971487801675,
    stable=True,
    certified=False,
    values=(1.2607333036868085, 0.5),
    violations=(0.0,),
    gains={"Kp": np.array([[1.0, 2.0]]), "Tf": np.array(0.1), "parameters": np.array([3.0])},
    stationarity=1e-7,
    stationarity_radius=1e-4,
    histories=(np.array([[1.0, np.inf], [9.0, 1.3]]), np.zeros((0, 2))),
    evaluations=321,
    seconds=0.25,
    seed=2**63 + 1,
    settings={"order": 1, "strictly_proper": True, "time_limit": 2.0, "structure": "PID('PI')"},
    stopped="time limit",
    notes=("a note on ξ", "another"),
    converged=False,
    active=(0, 1),
)
BARE = Design(ht.Controller(D=[[0, 0]]), "abscissa", -np.inf, *[np.nan] * 3, -np.inf, True, True)
DELAYED = dataclasses.replace(
    BARE, controller=ht.Controller([-1, 0.5], [[1, 2]], 3, [[4, 5]], hA=[0, 2], hD=0.1)
)
TUNED = dataclasses.replace(
    RESULT,
    objective="goals",
    parameters={
        "lag, in s": 2.5,
        "": np.array([1.0, 2.0]),
        "<Δ> 2": np.array([[3.0]]),
        "inner PI": {"Kp": np.array([[0.5]]), "T f ": 0.25},
        "block": {name: np.ones((1, 1)) for name in "ABCD"},
        "gain": {"A": np.zeros((0, 0)), "B": np.zeros((0, 2)), "D": np.array([[1.0, 2.0]])},
        "nothing": {},
    },
    goals={"z: S at u": 1.25, "a: |r -> e|": 0.5},
    worst={"dead time": 93.9},
    digital=Digital(*np.array([0.5, 0.1, -0.2, 0.3]).reshape(4, 1, 1), 0.25),
    sampled=SampledLoop(0.25, True, *np.arange(1.0, 9), np.inf, (1.5, np.nan), False, ("ξ",)),
)
STATIC = dataclasses.replace(
    BARE,
    digital=Digital(np.zeros((0, 0)), np.zeros((0, 2)), np.zeros((1, 0)), np.ones((1, 2)), 1.0),
    sampled=SampledLoop(1.0, True),
)


def assert_same_result(found, expected):
    assert found.controller == expected.controller
    for field in dataclasses.fields(Design):
        assert repr(getattr(found, field.name)) == repr(getattr(expected, field.name))
    for name in ("digital", "sampled"):  # Their text rounds the numbers.
        if part := getattr(expected, name):
            np.testing.assert_equal(vars(getattr(found, name)), vars(part))


@pytest.mark.parametrize(
    "result",
    [RESULT, BARE, DELAYED, TUNED, STATIC],
    ids=["full", "bare", "delayed", "tuned", "static"],
)
def test_every_field_of_a_result_comes_back(tmp_path, result):
    save_result(result, tmp_path / "K.mat")
    assert_same_result(read_result(tmp_path / "K.mat"), result)
    assert ht.load_controller(tmp_path / "K.mat") == result.controller
    assert ht.io.as_controller(scipy.io.loadmat(tmp_path / "K.mat")) == result.controller


def test_format_1_stays_readable():
    unknown = dataclasses.replace(RESULT, converged=None, active=())
    assert_same_result(read_result(SAMPLES / "result_format1.mat"), unknown)


def test_format_2_stays_readable():
    assert_same_result(read_result(SAMPLES / "result_format2.mat"), RESULT)


def test_format_3_stays_readable():
    assert_same_result(read_result(SAMPLES / "result_format3.mat"), TUNED)


def test_a_tuned_result_shows_its_goals_and_parameters():
    lines = [" ".join(line.split()) for line in repr(TUNED).splitlines()]
    assert "worst goal: 1.260733 in [1.260733, 1.260734] at frequency 1.74643" in lines
    assert "worst case: dead time = 93.9" in lines
    table = lines.index("goal value met active at the samples")
    assert lines[table + 1 : table + 3] == [
        "z: S at u 1.25 - yes 1.5",
        "a: |r -> e| 0.5 yes yes nan",
    ]
    assert {"lag, in s = 2.5", "inner PI.Kp = [[0.5]]"} <= set(lines)
    assert not any(line.startswith(("A =", "Kp =")) for line in lines)
    assert lines.index("Sampled loop with the sample time 0.25: stable") > table


def test_a_goal_that_is_missed_is_shown_so():
    missed = repr(dataclasses.replace(TUNED, violations=(0.25, 0.0)))
    assert "z: S at u 1.25 NO yes" in " ".join(missed.split())


@needs_octave
def test_octave_reads_the_digital_controller_and_the_parameters(tmp_path):
    save_result(TUNED, tmp_path / "K.mat")
    script = """
    load K.mat; d = digital;
    printf('%g|%g|%s|%g|%g', d.c / (1 - d.a) * d.b + d.d, d.Ts, parameters{1, 1:2}, sampled.gain);
    """
    assert octave(script, tmp_path).split("|") == ["0.26", "0.25", "lag, in s", "2.5", "1"]


def test_the_layout_that_matlab_sees(tmp_path):
    save_result(BARE, tmp_path / "K.mat")
    stored = scipy.io.loadmat(tmp_path / "K.mat")
    K = stored["K"][0, 0]
    assert {name: K[name].shape for name in K.dtype.names} == {
        "a": (0, 0),
        "b": (0, 2),
        "c": (1, 0),
        "d": (1, 2),
    }
    assert stored["format_version"] == 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 4}, "found 4. A newer release"),
        ({"format_version": 2}, "with the variable converged"),
        ({"value": "low"}, "value: expected it as it was saved, found text"),
        ({"objective": 1}, "objective: expected it as it was saved"),
        ({"settings": "{"}, "settings: expected it as it was saved"),
        ({"K": {"a": np.nan}}, "K: A: expected finite"),
    ],
)
def test_results_that_cannot_be_read(tmp_path, change, message):
    write_mat(tmp_path / "K.mat", read_mat(SAMPLES / "result_format1.mat") | change)
    with pytest.raises(ht.InputError, match=message):
        read_result(tmp_path / "K.mat")


@pytest.mark.parametrize(
    "change", [{"digital": {"a": 1}}, {"sampled": "yes"}, {"goals": 1}, {"parameters": [1, 2, 3]}]
)
def test_damaged_fields_of_format_3(tmp_path, change):
    write_mat(tmp_path / "K.mat", read_mat(SAMPLES / "result_format3.mat") | change)
    with pytest.raises(ht.InputError, match=f"{next(iter(change))}: expected it as it was saved"):
        read_result(tmp_path / "K.mat")


def test_a_file_that_is_no_result(tmp_path):
    write_mat(tmp_path / "K.mat", {"K": 1})
    with pytest.raises(ht.InputError, match=r"expected a saved result.* It holds K"):
        read_result(tmp_path / "K.mat")


def test_a_result_is_not_mistaken_for_its_loop():
    assert ht.io.as_controller(RESULT) is RESULT.controller
    with pytest.raises(ht.InputError, match="close the loop"):
        ht.io.as_system(RESULT)


@needs_octave
def test_octave_closes_the_loop_to_the_same_gain(tmp_path):
    save_result(RESULT, tmp_path / "K.mat")
    save_result(DELAYED, tmp_path / "delayed.mat")
    write_mat(tmp_path / "P.mat", {"P": ht.example_plant(2)})
    script = """
    load K.mat; load P.mat; s = 1i * frequency;
    at = @(n) sum(cat(3, P.(n){:}) .* reshape(exp(-s * P.(['h' n])), 1, 1, []), 3);
    G = [at('C1'); at('C2')] * ((s * at('E') - at('A')) \\ [at('B1') at('B2')]) ...
        + [at('D11') at('D12'); at('D21') at('D22')];
    k = K.c * ((s - K.a) \\ K.b) + K.d;
    gain = norm(G(1:2, 1:2) + G(1:2, 3) * k / (1 - G(3, 3) * k) * G(3, 1:2));
    other = load('delayed.mat');
    printf('%.15g|%.15g|%g|%g|%s', gain, value, other.K.a{2}, other.K.ha(2), notes{2});
    """
    gain, value, *rest = octave(script, tmp_path).split("|")
    assert float(gain) == pytest.approx(float(value), rel=1e-9)
    assert rest == ["0.5", "2", "another"]


NAMES = st.sampled_from(["a", "B2", "long_" * 12 + "end"])
MATRICES = hnp.arrays(float, hnp.array_shapes(min_dims=2, max_dims=3, min_side=0, max_side=3))
VALUES = st.recursive(
    MATRICES | st.text(st.characters(min_codepoint=1, exclude_categories=["Cs"]), max_size=8),
    lambda inner: (
        st.dictionaries(NAMES, inner, max_size=3)
        | st.lists(inner, min_size=1, max_size=3).map(lambda items: cell(*items))
    ),
    max_leaves=6,
)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.dictionaries(NAMES, VALUES, max_size=3))
def test_save_then_load_is_the_identity(tmp_path_factory, variables):
    path = tmp_path_factory.getbasetemp() / "identity.mat"
    write_mat(path, variables)
    assert_same(read_mat(path), variables)


def test_models_come_back_as_they_were(tmp_path):
    neutral = ht.System(-1, 1, 1, [1, 2], [1, 0.5], hD=[0, 3], hE=[0, 1])
    zero = ht.System(np.zeros((2, 2)), np.zeros((2, 3)), E=np.zeros((2, 2)))
    for system in (neutral, zero, ht.System(D=[[1, 2]])):
        write_mat(tmp_path / "a.mat", {"G": system})
        assert ht.load_system(tmp_path / "a.mat") == system


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"_x": 1}, "expected a MATLAB name"),
        ({"s": {"2nd": 1}}, "s.'2nd': expected a MATLAB name"),
        ({"s": {"f": print}}, "s.f: expected a value that a MAT file can hold"),
        ({"G": ht.io.MatlabObject("frd")}, "found an object of class frd"),
    ],
)
def test_a_refused_value_leaves_the_old_file(tmp_path, variables, message):
    (tmp_path / "a.mat").write_text("old")
    with pytest.raises(ht.InputError, match=message):
        write_mat(tmp_path / "a.mat", variables)
    assert (tmp_path / "a.mat").read_text() == "old"


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch, failure):
    def fail(descriptor):
        raise failure

    (tmp_path / "K.mat").write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(failure)):
        save_result(RESULT, tmp_path / "K.mat")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"K.mat": "old"}


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX links and permissions")
def test_links_and_permissions_survive(tmp_path):
    real, link = tmp_path / "real.mat", tmp_path / "link.mat"
    real.touch(mode=0o600)
    link.symlink_to(real)
    write_mat(link, {"x": 1})
    assert link.is_symlink()
    assert stat.S_IMODE(real.stat().st_mode) == 0o600
    assert read_mat(real)["x"] == 1
