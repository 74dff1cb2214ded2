import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hifoo_tds as ht
from tests.support import closed_response

W = np.array([0.0, 0.4, 3.0, 50.0])
SHAPES = {"B1": (3, 2), "B2": (3, 2), "C1": (1, 3), "C2": (3, 3)}
SHAPES |= {"D11": (1, 2), "D12": (1, 2), "D21": (3, 2), "D22": (3, 2)}
DESCRIPTORS = {
    "identity": {},
    "singular": {"E": np.diag([1.0, 2.0, 0.0])},
    "neutral": {"E": [np.eye(3), np.full((3, 3), 0.1)], "hE": [0, 0.9]},
}


@pytest.mark.parametrize("descriptor", DESCRIPTORS)
@pytest.mark.parametrize("delayed", [(), *itertools.combinations(SHAPES, 1), tuple(SHAPES)])
def test_the_loop_is_the_fractional_transformation(descriptor, delayed):
    rng = np.random.default_rng(1)
    fields = {name: rng.normal(size=shape) for name, shape in SHAPES.items()}
    fields |= {f"h{name}": rng.uniform(0.1, 1) for name in delayed}
    plant = ht.Plant(A=rng.normal(size=(2, 3, 3)), hA=[0, 1], **fields, **DESCRIPTORS[descriptor])
    A, B, C, D = (rng.normal(size=shape) for shape in ((2, 2), (2, 3), (2, 2), (2, 3)))
    for K in (
        ht.Controller(D=D),
        ht.Controller(A, B, C),
        ht.Controller(A, B, C, D),
        ht.Controller(A, B, C, D, hA=0.2, hB=0.3, hD=0.4),
    ):
        assert_allclose(ht.close_loop(plant, K).response(W), closed_response(plant, K, W), 1e-9)


def test_a_retarded_loop_has_no_algebraic_states():
    loop = ht.close_loop(ht.example_plant(2), ht.Controller(-0.712, -0.1639, -0.2858))
    assert loop.nstates == 5


def test_delays_in_the_feedthrough_keep_their_own_phases():
    # Summing the delays of the second path would cancel the first, and hide a gain of 2.
    plant = ht.Plant(D11=1, hD11=3, D12=1, hD12=1, D21=1, hD21=2)
    loop = ht.close_loop(plant, -1.0)
    assert_allclose(loop.response(W), 0, atol=1e-13)
    assert ht.hinfnorm(loop).value == pytest.approx(2)


@pytest.mark.parametrize("gain", [1.0, 49.0, 1e-8])
def test_a_singular_loop_is_refused(gain):
    with pytest.raises(ht.InputError, match="not well posed"):
        ht.close_loop(ht.Plant(A=-1, B2=1, C2=1, D22=1 / gain), gain)


def test_an_algebraic_state_counts_as_feedthrough():
    plant = ht.Plant(E=0, A=-1, B1=1, B2=1, C1=1, C2=1, D22=1)  # z = w + u and y = w + 2 u.
    assert ht.hinfnorm(ht.close_loop(plant, 1.0)).upper < 1e-12
    with pytest.raises(ht.InputError, match="not well posed"):
        ht.stability(ht.close_loop(plant, 0.5))


def test_a_controller_of_the_wrong_size_is_refused():
    with pytest.raises(ht.InputError, match=r"expected 1 input.*found 2 and 3"):
        ht.close_loop(ht.example_plant(1), ht.Controller(D=np.ones((3, 2))))
