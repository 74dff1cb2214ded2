import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import hifoo_tds as ht

A = np.array([[-1.0, 2.0], [0.0, -3.0]])


def cell(*terms):
    array = np.empty((1, len(terms)), object)
    for i, term in enumerate(terms):
        array[0, i] = term
    return array


@pytest.mark.parametrize(
    "terms",
    [
        [A, 2 * A],
        (A.tolist(), (2 * A).tolist()),
        np.array([A, 2 * A]),
        cell(A, 2 * A),
        [sparse.csr_array(A), (2 * A).astype(int)],
        [A + 0j, 2 * A],
    ],
)
@pytest.mark.parametrize("delays", [[1, 0], np.array([[1.0], [0.0]]), (1.0, -0.0)])
def test_every_way_to_give_two_terms(terms, delays):
    block = ht.System(A=terms, hA=delays).A
    assert block.delays == (0, 1)
    assert_array_equal(block.stack(), [2 * A, A])


def test_vectors_become_rows_or_columns():
    system = ht.System(A=A, B=[1, 2], C=[3, 4])
    assert_array_equal(system.B.undelayed, [[1], [2]])
    assert_array_equal(system.C.undelayed, [[3, 4]])
    assert ht.System(A=-1, B=[1, 2], C=[1, 2, 3]).shape == (3, 2)


def test_a_list_of_numbers_with_delays_is_a_list_of_terms():
    system = ht.System(A=[-2, 1], hA=[0, 3], B=[1, 1], hB=[0, 1], C=1)
    assert_allclose(system(1j), [[(1 + np.exp(-1j)) / (1j + 2 - np.exp(-3j))]])


@pytest.mark.parametrize("zero", [None, 0, [], np.zeros((0, 0)), [[0.0]]])
def test_a_missing_block_is_a_zero_of_the_right_size(zero):
    D = ht.System(A=A, B=np.ones((2, 3)), C=np.ones((4, 2)), D=zero).D
    assert (D.is_zero, D.shape) == (True, (4, 3))


def test_a_missing_E_is_the_identity_and_a_zero_E_is_zero():
    assert_array_equal(ht.System(A=A).E.undelayed, np.eye(2))
    assert ht.System(A=A, E=0).E.is_zero


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"A": np.ones((2, 3))}, "A: expected a square matrix, found 2 x 3"),
        ({"B": np.ones((3, 1))}, r"B: expected 2 row.*states in A, found a 3 x 1"),
        ({"C": np.ones((1, 3))}, r"C: expected 2 column.*found a 1 x 3"),
        ({"B": np.eye(2), "C": np.eye(2), "D": 1}, r"D: expected 2 row.*outputs in C"),
        ({"A": [A, np.eye(3)], "hA": [0, 1]}, "A: expected 2 row"),
        ({"A": [[1, np.nan], [0, 1]]}, "A: expected finite numbers, found NaN"),
        ({"B": [1, np.inf]}, "B: expected finite numbers, found Inf"),
        ({"E": sparse.csr_array(A * np.nan)}, "E: expected finite numbers"),
        ({"A": A * 1j}, "A: expected real numbers, found complex"),
        ({"C": "one"}, "C: expected real numbers, found text"),
        ({"C": {"a": 1}}, "C: expected real numbers, found a dict"),
        ({"A": [[1, 2], [3]]}, "A: expected a matrix, found rows of unequal length"),
        ({"A": np.ones((1, 1, 2, 2))}, "A: expected matrices, found a 1 x 1 x 2 x 2"),
        ({"hA": -1}, "hA: expected delays of zero or more, found -1"),
        ({"hA": np.nan}, "hA: expected finite"),
        ({"hA": np.ones((2, 2))}, "hA: expected a vector of delays, found 2 x 2"),
        ({"hA": [0, 1]}, "hA: expected 1 delay.*found 2"),
        ({"A": [A, A]}, "hA: expected 2 delay.*found 0"),
        ({"hB": 1}, "hB: expected no delays, since B is missing, found 1"),
        ({"hE": [0, 2]}, "hE: expected no delays, since E is missing, found 2"),
        ({"A": None, "B": [1, 2]}, "A: expected the state matrix"),
    ],
)
def test_bad_input_names_the_field(fields, message):
    with pytest.raises(ht.InputError, match=message):
        ht.System(**{"A": A} | fields)
