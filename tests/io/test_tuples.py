"""SciPy's tuples are systems, and a matrix that is written with tuples stays a gain."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import hifoo_tds as ht
from hifoo_tds.io import as_controller, as_plant, as_system
from tests.io.helpers import W

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

S = 1j * W
G = ht.tf(1, [1, 1])
LAG = 1 / (S + 1)
FORMS = {  # Of 2 (s + 3) / ((s + 1) (s + 2)).
    "lists": ([2, 6], [1, 3, 2]),
    "tuples": ((2, 6), (1, 3, 2)),
    "arrays": (np.array([2, 6]), np.array([1, 3, 2])),
    "zpk": ([-3], [-1, -2], 2),
    "tf2zpk": signal.tf2zpk([2, 6], [1, 3, 2]),
    "tf2ss": signal.tf2ss([2, 6], [1, 3, 2]),
    "ss2tf": signal.ss2tf(*signal.tf2ss([2, 6], [1, 3, 2])),
    "nested lists": ([[-1, 0], [0, -2]], [[1], [1]], [[4, -2]], 0),
}
VALUE = 2 * (S + 3) / ((S + 1) * (S + 2))


def response(system):
    return system.response(W).squeeze()


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_is_read_wherever_a_system_is(form):
    for system in (as_system(form), as_controller(form), ht.append(form), ht.block([[form]])):
        assert_allclose(response(system), VALUE)
    for system in (ht.series(form, G), G * form, form * G):
        assert_allclose(response(system), VALUE * LAG)
    assert_allclose(response(ht.parallel(G, form)), VALUE + LAG)
    assert_allclose(response(ht.feedback(form)), VALUE / (1 + VALUE))
    assert_allclose(ht.augw(G, form).response(W)[:, 0, 0], VALUE)
    assert_allclose(response(as_plant(form, 1, 1)), VALUE)
    assert_allclose(ht.roots(form), [-1, -2])


def test_scalars_empty_zeros_and_several_outputs():
    assert_allclose(response(ht.series((2, [1, 1]))), 2 * LAG)
    assert_allclose(response(ht.series(([], [-1 + 1j, -1 - 1j], 2))), 2 / (S**2 + 2 * S + 2))
    assert_allclose(response(as_system(([[1, 0], [0, 2]], [1, 1]))), np.c_[S * LAG, 2 * LAG])
    assert_allclose(response(as_system((-1, 1, 1, 0))), LAG)


def test_a_pade_pair_beside_scalar_systems_is_a_system_and_says_so():
    pade, value = control.pade(1, 1), (2 - S) / (2 + S)
    assert_allclose(response(as_system(pade)), value)  # No gain is accepted here.
    for join in (ht.series, lambda a, b: a * b, lambda a, b: ht.series(a, control.tf(1, [1, 1]))):
        with pytest.warns(UserWarning, match=r"read as SciPy's \(num, den\), but .* 2 x 2 gain"):
            assert_allclose(response(join(pade, G)), value * LAG)


@pytest.mark.parametrize("others", [[ht.append(G, G)], [np.eye(2)], [1], []])
def test_a_pair_that_fits_as_a_gain_stays_one_and_says_so(others):
    with pytest.warns(UserWarning, match="read as a 2 x 2 gain, but it could be SciPy's"):
        assert_allclose(ht.series(([1, 2], [3, 4]), *others)(0), [[1, 2], [3, 4]])


@pytest.mark.parametrize(
    "gain",
    [((1, 2), (3, 4)), (1, 2), (1, 2, 3, 4), ([1, 0], [0, 1]), tuple(np.eye(3)), [[1, 2], [3, 4]]],
)
def test_what_is_plainly_a_matrix_stays_one(gain):
    assert_allclose(ht.series(gain, G)(0), np.atleast_2d(gain))
    assert_allclose((G * gain)(0), np.atleast_2d(gain))
    assert as_controller(gain) == ht.Controller(D=np.array(gain))


def test_the_plant_tells_a_controllers_pair_from_a_gain():
    pair = ([1, 2], [3, 4])
    assert_allclose(response(as_controller(pair, ht.example_plant(1))), (S + 2) / (3 * S + 4))
    square = ht.Plant(A=-np.eye(2), B2=np.eye(2), C2=np.eye(2))
    assert as_controller(pair, square).D.tolist() == [[1, 2], [3, 4]]
    with pytest.warns(UserWarning, match="read as a 2 x 2 gain"):
        assert as_controller(pair).order == 0


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (signal.cont2discrete(([1], [1, 1]), 0.1), "one time base"),
        (signal.cont2discrete(signal.tf2ss(1, [1, 1]), 0.1), "one time base"),
        (([1], [-1, -2], [1, 2]), r"\(zeros, poles, gain\): gain: expected 1 real number"),
        ((np.eye(2), np.eye(2)), r"\(num, den\): expected a vector as its second part"),
        ((np.eye(2), [[1]], [[1, 1]], 0), r"\(A, B, C, D\): B: expected 2 row"),
    ],
)
def test_refusals_name_the_form(parts, message):
    with pytest.raises(ht.InputError, match=message):
        ht.series(parts, G)


def test_a_tuple_is_one_start_unless_its_parts_are_gains():
    def start(initial):
        return ht.design(ht.example_plant(1), initial=initial, starts=0, objective="stabilize")

    assert start(signal.tf2ss([-1], [1, 4, 4])).controller.order == 2
    assert start((np.array([-1.0, -1]), np.array([1.0, 4]))).controller.order == 1
    assert start((-np.eye(1), -2 * np.eye(1))).controller.order == 0


def test_plot_roots_tells_a_system_from_its_roots():
    pytest.importorskip("matplotlib").use("Agg")
    for given in (FORMS["lists"], (-1, -2)):
        assert_allclose(ht.plot_roots(given).lines[-1].get_xdata(), [-1, -2])
