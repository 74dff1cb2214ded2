import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hifoo_tds as ht


def test_a_static_gain_has_empty_state_matrices():
    K = ht.Controller(D=[[1, 2, 3], [4, 5, 6]])
    assert (K.order, K.A.shape, K.B.shape, K.C.shape) == (0, (0, 0), (0, 3), (2, 0))
    assert_allclose(K.response([5.0]), [[[1, 2, 3], [4, 5, 6]]])


def test_a_strictly_proper_controller_has_a_zero_D():
    K = ht.Controller(-2, 3, 4)
    assert_array_equal(K.D, [[0]])
    assert_allclose(K.response([1.0]), [[[12 / (2 + 1j)]]])


def test_a_delayed_block_is_a_stack():
    K = ht.Controller(D=[2, 1], hD=[0.5, 0])
    assert_array_equal(K.D, [[[1]], [[2]]])
    assert_array_equal(K.hD, [0, 0.5])
    assert_array_equal(K.hA, [0])


@pytest.mark.parametrize(
    "K", [ht.Controller(D=0.1), ht.Controller(-1 / 3, [1, 2], 4), ht.Controller(-1, 2, 3, hB=0.7)]
)
def test_the_repr_rebuilds_it(K):
    assert eval(repr(K), {"Controller": ht.Controller}) == K


def test_bad_input_is_refused():
    with pytest.raises(ht.InputError, match="B: expected 2 row"):
        ht.Controller(-np.eye(2), np.ones((3, 1)), np.ones((1, 2)))
    with pytest.raises(ht.InputError, match="E: expected the identity"):
        ht.Controller.from_system(ht.System(-1, 1, 1, E=2))
