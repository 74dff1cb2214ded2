import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hifoo_tds as ht
from tests.support import example1


def test_the_response_of_example_1():
    s = 0.7j
    g = 1 / (s + 1 + 0.5 * np.exp(-s))
    assert_allclose(example1().response([0.7]), [[[g, g + 1], [g + 1, g]]])
    assert_allclose(example1().open_loop.response([0.7]), [[[g]]])


def test_sizes_follow_from_any_block():
    plant = ht.Plant(A=-np.eye(2), D12=np.ones((3, 4)), D21=np.ones((5, 6)))
    assert (plant.nstates, plant.ncon, plant.nmeas, plant.D11.shape) == (2, 4, 5, (3, 6))
    assert "2 states, 6 disturbances, 4 controls, 3 performance outputs" in repr(plant)


@pytest.mark.parametrize(("nmeas", "ncon"), [(1, 2), (0, 0), (3, 4)])
def test_a_system_is_split_and_joined_again(nmeas, ncon):
    rng = np.random.default_rng(0)
    B, C, D = rng.normal(size=(2, 4)), rng.normal(size=(3, 2)), rng.normal(size=(3, 4))
    system = ht.System(-np.eye(2), B, C, D, hB=1, hD=2)
    plant = ht.Plant.from_system(system, nmeas, ncon)
    assert_allclose(plant.D22(0.0), D[3 - nmeas :, 4 - ncon :])
    assert plant.system == system


@pytest.mark.parametrize("nmeas", [-1, 2, 0.5, None])
def test_a_bad_split_is_refused(nmeas):
    with pytest.raises(ht.InputError, match="nmeas: expected an integer from 0 to 1"):
        ht.Plant.from_system(ht.System(-1, 1, 1), nmeas, 1)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"B2": np.ones((1, 2)), "D12": np.ones((1, 3))}, "D12: expected 2 column.*controls in B2"),
        (
            {"C2": np.ones((2, 1)), "D21": np.ones((1, 1))},
            "D21: expected 2 row.*measurements in C2",
        ),
        ({"D22": 1, "hD22": -0.1}, "hD22: expected delays of zero or more"),
        ({"A": None, "B1": 1}, "A: expected the state matrix"),
    ],
)
def test_bad_input_names_the_field(fields, message):
    with pytest.raises(ht.InputError, match=message):
        ht.Plant(**{"A": -1} | fields)


def test_a_plant_cannot_be_changed():
    with pytest.raises(dataclasses.FrozenInstanceError):
        example1().A = 0
