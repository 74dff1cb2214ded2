import numpy as np
import pytest
from numpy.testing import assert_allclose

import hifoo_tds as ht
import matlab_compat as m
from hifoo_tds import InputError
from matlab_compat import struct
from tests.support import SHARED, needs_shared


def plant(a):
    """x' = a x + w + u, z = (x, u), y = x. A gain k gives the norm sqrt(1 + k^2) / -(a + k)."""
    return m.tds_create({a}, {1}, [[1], [0]], {}, {1}, {1}, [[0], [1]])


def gain(k, delay=0):
    return m.tds_controller_create({}, {}, {}, {k}, delay)


def true_norm(tds, K):
    loop = m.tds_createCL(tds, K, nargout=1)
    values = m.tds_evaltf(loop, 1j * np.r_[0, np.geomspace(1e-4, 1e7, 40_000)])
    assert ht.spectral_abscissa(loop) < 0
    return np.linalg.norm(values, 2, axis=(0, 1)).max()


@pytest.mark.parametrize("arguments", [(), (0,), (struct(nrand=2, fast=1), 0), ([], struct())])
def test_static_optimum(arguments):
    K, f = m.tds_hiopt(plant(-1), *arguments)
    m.tds_controller_check_valid(K)
    assert f == pytest.approx(np.sqrt(0.5))
    assert (K.A, K.E) == ([], [])
    assert_allclose(K.D11, [[[-1]]], atol=1e-2)


def test_a_start_that_does_not_stabilise():
    tds = plant(1) | {"B2": [1], "hB2": 0.2}
    K, f = m.tds_hiopt(tds, struct(K=struct(initial=gain(3))))
    assert f == pytest.approx(true_norm(tds, K), rel=1e-4)


def test_no_controller_stabilises():
    with pytest.raises(ht.StabilizationError):
        m.tds_hiopt(plant(1) | {"B2": [0]}, struct(K=struct(initial=gain(3))))


@pytest.mark.parametrize("initial", [struct(hD11=0.1), gain(-0.1, 0.1)])
def test_a_controller_with_a_delay(initial):
    K, f = m.tds_hiopt(plant(-1), 0, struct(K=struct(initial=initial)))
    assert K.hD11.tolist() == [[0.1]]
    assert f == pytest.approx(true_norm(plant(-1), K), rel=1e-4)
    assert f < 1


def test_fixed_entries_keep_their_first_values():
    initial = m.tds_controller_create({-2}, {1}, {0.5}, {0})
    structure = m.tds_controller_create({0}, {0}, {1}, {0})
    K, f = m.tds_hiopt(plant(-1), 1, struct(K=struct(initial=initial, structure=structure)))
    m.tds_controller_check_valid(K)
    assert (K.A, K.B1, K.D11) == ([-2], [1], [0])
    assert f == pytest.approx(true_norm(plant(-1), K), rel=1e-4)
    assert f < true_norm(plant(-1), initial)


def test_a_start_without_feedthrough_gets_none():
    initial = m.tds_controller_create({-2}, {1}, {-0.5})
    K = m.tds_hiopt(plant(-1), struct(K=struct(initial=initial)), nargout=1)
    assert (len(K.A), K.D11) == (1, [])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, 1), "argument 3: the order was already given"),
        ((-1,), "order: expected an integer"),
        ((struct(K=struct(structure=gain(1))),), "expected options.K.initial"),
        ((struct(K=struct(initial=gain(0), structure=gain(2))),), "structure.D11: expected zeros"),
        ((struct(noptions=struct(N=1)),), "options.noptions.N"),
    ],
)
def test_bad_tds_hiopt(arguments, message):
    with pytest.raises(InputError, match=message):
        m.tds_hiopt(plant(-1), *arguments)


@pytest.mark.parametrize(
    ("stabilize", "x0"), [(m.stabilization_max, []), (m.stabilization_barrier, [[-0.1]])]
)
def test_the_fastest_decay_of_a_delayed_integrator(stabilize, x0):
    options = m.tds_stab_options()
    options.x0, options.nstart = x0, 1
    tds = m.tds_create([0], 0, [1], 1, [1], 0)
    K, f = stabilize(tds, 0, options)
    assert f == pytest.approx(-1, abs=1e-3)  # A double root at -1, for the gain -1 / e.
    assert K.D11[0] == pytest.approx(-1 / np.e, abs=1e-3)
    assert m.compute_roots_DDAE(m.closedloop(tds, K)).l1[0, 0].real == pytest.approx(f, abs=1e-6)


def test_a_positive_abscissa_is_returned_with_a_warning():
    tds = m.tds_create([[0, 1], [-1, 0.1]], 0, [[0], [1]], 0, [[1, 0]], 0)
    with pytest.warns(UserWarning, match="not negative"):
        assert m.stabilization_max(tds, 0, struct(nstart=1)).f == pytest.approx(0.05)


def test_the_layout_of_x0(monkeypatch):
    def design(plant, order, initial, **options):
        return struct(controller=initial[0], value=0)

    monkeypatch.setattr(ht, "design", design)
    tds = m.tds_create([np.eye(2)], [np.ones((2, 1))], [np.eye(2)])
    K = m.stabilization_max(tds, 1, struct(x0=np.arange(1, 7)[:, None]), nargout=1)
    assert np.block([[K.B1[0], K.A[0]], [K.D11[0], K.C1[0]]]).tolist() == [[1, 3, 5], [2, 4, 6]]
    with pytest.raises(InputError, match=r"options\.x0: expected 6 row"):
        m.stabilization_max(tds, 1, struct(x0=np.ones((4, 1))))


@needs_shared
# No option may be unknown. Whether a bracket closes depends on the optimum that is found.
@pytest.mark.filterwarnings("error", "ignore::hifoo_tds.AccuracyWarning")
@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("name", ["P1", "P2", "P3", "P4", "P5"])
def test_the_authors_options_run_as_they_are(name, order):
    levels = {
        "P1": (5.149910, 5.103675, 5.102861),
        "P2": (1.960413, 1.9004, 1.8695),
        "P3": (7.952174, 7.921985, 7.921818),
        "P4": (0.419915, 0.227498, 0.108088),
        "P5": (0.485040, 0.281805, 0.298302),
    }
    data = m.load(SHARED / "matfiles/leuven/benchmark_data.mat")
    K, f = m.tds_hiopt(data[name], order, data[f"options_{name}_order{order}"])
    m.tds_controller_check_valid(K)
    assert f <= 1.0001 * levels[name][order]
    assert f == pytest.approx(m.tds_hinfn(m.tds_createCL(data[name], K, nargout=1)).ninf, rel=1e-4)
