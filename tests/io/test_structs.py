"""Structs in every form in which MATLAB, SciPy and users hand them over."""

import io
import itertools
from collections import namedtuple
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io
from scipy import sparse

import hifoo_tds as ht
from hifoo_tds.io import as_controller, as_plant, as_system
from tests.io.helpers import W, cell
from tests.support import example1

pytestmark = pytest.mark.filterwarnings("error")

FIELDS = {"A": [-1, -0.5], "hA": [0, 1], "B1": 1, "B2": 1, "C1": 1, "C2": 1, "D12": 1, "D21": 1}
LOADMAT_OPTIONS = [
    {},
    {"squeeze_me": True},
    {"struct_as_record": False},
    {"squeeze_me": True, "struct_as_record": False},
    {"simplify_cells": True},
    {"matlab_compatible": True},
    {"mat_dtype": True, "chars_as_strings": False},
]


def reloaded(variables, **options):
    buffer = io.BytesIO()
    scipy.io.savemat(buffer, variables)
    return scipy.io.loadmat(buffer, **options)


def test_mappings_and_objects_with_attributes():
    for struct in (FIELDS, SimpleNamespace(**FIELDS), namedtuple("P", FIELDS)(**FIELDS)):
        assert as_plant(struct) == example1()
        assert as_system(struct) == example1().open_loop


def test_models_pass_through():
    plant, K = example1(), ht.Controller(-1, 2, 3)
    assert as_plant(plant) is plant
    assert as_controller(K) is K
    assert as_system(K) is K.system
    assert as_controller(K.system) == K
    assert as_plant(plant.system, nmeas=1, ncon=1) == plant


@pytest.mark.parametrize("options", LOADMAT_OPTIONS, ids=str)
@pytest.mark.parametrize("form", ["cells", "stacks"])
def test_every_option_of_loadmat_with_every_shape(options, form):
    generator = np.random.default_rng(0)
    for n, nw, nu, nz, ny, count in itertools.product((1, 2), repeat=6):
        rows, columns = {"A": n, "B": n, "1": nz, "2": ny}, {"A": n, "C": n, "1": nw, "2": nu}
        terms, delays = {}, {}
        for name in ("A", "B1", "B2", "C1", "C2", "D11", "D12", "D21", "D22"):
            shape = rows[name[name[0] in "CD"]], columns[name[-(name[0] in "BD")]]
            terms[name] = list(generator.normal(size=(count, *shape)))
            delays[f"h{name}"] = generator.random(count)
        pack = (lambda t: cell(*t)) if form == "cells" else (lambda t: np.stack(t, axis=-1))
        struct = {name: pack(t) for name, t in terms.items()} | delays | {"note": "extra"}
        expected, loaded = ht.Plant(**terms, **delays), reloaded({"P": struct}, **options)
        assert as_plant(loaded["P"]) == expected
    assert as_plant(loaded) == expected
    assert as_plant(reloaded(struct, **options)) == expected


@pytest.mark.parametrize("options", LOADMAT_OPTIONS, ids=str)
def test_a_static_delay_controller_through_loadmat(options):
    none, plant = np.empty((0, 0), object), ht.Plant(A=-1, B2=1, C2=[[1], [2], [3]])
    K = {"E": none, "A": none, "hA": [], "B1": none, "C1": none, "D11": cell([1, 2, 3]), "hD11": 0}
    found = as_controller(reloaded({"K": K}, **options)["K"], plant)
    assert found.D.tolist() == [[1, 2, 3]]


def test_what_matlab_does_to_data():
    struct = {
        "a": cell(np.array([[200, 100], [0, 1]], np.uint8), np.array([[100, 0], [0, 1]], np.uint8)),
        "ha": np.zeros((2, 1), np.uint8),
        "b1": np.array([[True], [False]]),
        "b2": cell(np.zeros((0, 0)), np.array([[0.5], [1]], np.float32)),
        "hb2": np.array([[0], [2]]),
        "c1": sparse.csc_array(np.eye(2)),
        "c2": cell([0, 1]),
        "d11": 0,
        "d12": np.zeros((0, 0)),
        "d22": np.empty((0, 0), object),
        "Ts": 0,
        "nx": 2,
    }
    A = [[300, 100], [0, 2]]
    assert as_plant(struct) == ht.Plant(A=A, B1=[1, 0], B2=[0.5, 1], hB2=2, C1=np.eye(2), C2=[0, 1])


def test_hifoo_names():
    short = {"A": -1, "B1": 2, "B": 3, "C1": 4, "C": 5, "D": 6, "hB": 0.5}
    assert as_plant(short) == ht.Plant(A=-1, B1=2, B2=3, hB2=0.5, C1=4, C2=5, D22=6)
    assert as_system(short) == ht.System(-1, 2, 4)
    assert as_plant({"A": -1, "B": 3, "C": 5}) == ht.Plant(A=-1, B2=3, C2=5)
    assert as_plant(FIELDS | {"B": [[1, 1]]}) == example1()  # Both blocks side by side.


def test_counts_split_a_plain_struct():
    whole = {"A": [-1, -0.5], "hA": [0, 1], "B": [[1, 1]], "C": [[1], [1]], "D": [[0, 1], [1, 0]]}
    numbered = {
        "A": whole["A"],
        "hA": [0, 1],
        "B1": whole["B"],
        "C1": whole["C"],
        "D11": whole["D"],
    }
    assert as_plant(whole, 1, 1) == as_plant(numbered, 1, 1) == example1()
    with pytest.raises(ht.InputError, match="ncon: expected an integer from 1 to 2, found 3"):
        as_plant(whole, 1, 3)
    with pytest.raises(ht.InputError, match="expected ncon"):
        as_plant(whole, nmeas=1)
    with pytest.raises(
        ht.InputError, match="nmeas: expected 1, as the plant's blocks say, found 2"
    ):
        as_plant(FIELDS, nmeas=2)


def test_stacks_are_read_along_the_only_axis_that_fits():
    terms = np.arange(12.0).reshape(3, 2, 2)
    expected = ht.System(list(terms), hA=[0, 1, 2])
    assert as_system({"A": terms, "hA": [0, 1, 2]}) == expected
    assert as_system({"A": np.moveaxis(terms, 0, -1).copy(), "hA": [0, 1, 2]}) == expected


def test_a_cube_is_matlabs_from_a_file_and_ambiguous_from_numpy(tmp_path):
    struct = {"A": np.arange(8.0).reshape(2, 2, 2), "hA": [0, 1]}
    with pytest.raises(ht.InputError, match=r"A: .* first axis or its last"):
        as_system(struct)
    scipy.io.savemat(tmp_path / "ssd.mat", {"sys": struct})
    expected = ht.System([[[0, 2], [4, 6]], [[1, 3], [5, 7]]], hA=[0, 1])
    assert ht.load_system(tmp_path / "ssd.mat") == expected


def test_input_and_output_delays_of_a_struct_apply():
    plant = as_plant(FIELDS | {"InputDelay": [0, 2], "outputdelay": 0.5})
    lags = np.exp(-1j * W[:, None, None] * np.array([0.5, 2.5]))
    np.testing.assert_allclose(plant.response(W), example1().response(W) * lags)


def without(name):
    return {field: value for field, value in FIELDS.items() if field != name}


@pytest.mark.parametrize(
    ("struct", "message"),
    [
        (FIELDS | {"Ts": 0.1}, "discrete-time one, with the sample time 0.1"),
        (FIELDS | {"ts": -1}, "discrete-time"),
        (SimpleNamespace(**FIELDS, dt=True), "discrete-time"),
        (FIELDS | {"hB2": 1, "hb2": 2}, "found hB2 and hb2, which differ"),
        (FIELDS | {"h_B2": 1}, "h_B2: expected the name hB2"),
        (FIELDS | {"tauB2": 1}, "tauB2: expected the name hB2"),
        (FIELDS | {"D_11": 1}, "D_11: expected the name D11"),
        (FIELDS | {"input_delay": 1}, "expected the name InputDelay"),
        (SimpleNamespace(**FIELDS, B2h=1), "B2h: expected the name hB2"),
        (FIELDS | {"hB": 1}, "B: expected the matrices for the delays in hB"),
        (FIELDS | {"hD22": 1}, "D22: expected the matrices for the delays in hD22"),
        (FIELDS | {"InternalDelay": 1}, "do not say where these delays act"),
        (FIELDS | {"IODelay": 1}, "IODelay: expected none"),
        (FIELDS | {"hA": [0, -1]}, "hA: expected delays of zero or more"),
        (FIELDS | {"B1": np.nan}, "B1: expected finite numbers, found NaN"),
        (FIELDS | {"B1": 1j}, "B1: expected real numbers, found complex"),
        (FIELDS | {"B1": "one"}, "B1: expected real numbers, found text"),
        (FIELDS | {"B1": ht.io.MatlabObject("sym")}, "B1: .* found an object of class sym"),
        (FIELDS | {"A": cell(1, 2, 3, 4).reshape(2, 2)}, "A: expected a row or column of matrices"),
        (without("A") | {"hA": 0}, "A: expected the state matrix"),
        (without("hA") | {"A": cell(-1, -0.5)}, r"hA: expected 2 delay\(s\)"),
        (without("B2"), "B2: expected the matrix through which the controls act"),
        (without("C2"), "C2: expected the matrix through which the measurements"),
        ({"A": -1, "B1": 1, "C1": 1, "D": 1}, "D: .* stands for D22"),
        ({"mass": 1}, r"expected a plant, found none. It holds mass \(number\)"),
        ("plant.mat", "found text. To read a file, use load_plant"),
        (None, "found None"),
        (np.eye(8), "found an 8 x 8 matrix"),
        (example1().system, "expected nmeas and ncon"),
    ],
)
def test_refusals(struct, message):
    with pytest.raises(ht.InputError, match=message):
        as_plant(struct)


def test_a_delay_in_the_wrong_case_is_still_a_delay():
    assert as_plant(FIELDS | {"hb2": 0.2}).B2.delays == (0.2,)


@pytest.mark.parametrize("name", ["tau", "delay", "Ad", "A1", "hA1", "hB22", "D13"])
def test_fields_that_look_like_part_of_the_model_are_not_dropped_silently(name):
    with pytest.warns(UserWarning, match=f"'{name}': not read"):
        as_plant({"A": -1, "B2": 1, "C2": 1, name: 0.5})


def test_the_ingredients_of_a_delay_struct_are_no_cause_for_warning():
    assert as_plant(FIELDS | {"tau": 1, "A0": -1, "A1": -0.5, "height": 2}) == example1()


def test_a_workspace_keeps_its_other_variables_out_of_the_model():
    variables = {"A": -1, "B": 2, "C": 3, "a": 9.81, "d": 0.3, "c1": 4, "dt": 0.01}
    with pytest.warns(UserWarning, match="'d', 'c1', 'dt': not read"):
        assert as_system(reloaded(variables)) == ht.System(-1, 2, 3)


def test_a_struct_that_contains_itself():
    struct = dict(FIELDS)
    struct["again"] = struct
    with pytest.raises(ht.InputError, match="nest deeper"):
        as_plant(struct)


def test_controllers():
    K = ht.Controller(-1, 2, 3, 4)
    assert as_controller({"a": -1, "b": 2, "c": 3, "d": 4}) == K
    assert as_controller({"E": cell(1), "A": cell(-1), "B1": cell(2), "C1": 3, "D11": 4}) == K
    assert as_controller({"e": 2, "a": -2, "b": 4, "c": 3, "d": 4}) == K
    assert as_controller({"A": -1, "B1": 2, "hB1": 0.5, "C1": 3}).hB.tolist() == [0.5]
    for gain in (-2, np.float32(-2), [[-2]], np.array([[-2]]), {"d": -2}):
        assert as_controller(gain) == ht.Controller(D=-2)
    static = {"a": np.zeros((0, 0)), "b": np.zeros((0, 2)), "c": np.zeros((1, 0)), "d": [[0, 0]]}
    assert as_controller(static).D.shape == (1, 2)
    with pytest.raises(ht.InputError, match="expected a controller, found a plant"):
        as_controller(FIELDS)
    with pytest.raises(ht.InputError, match="E is singular"):
        as_controller({"e": np.diag([1, 0]), "a": np.eye(2), "b": [1, 1], "c": [1, 1]})
