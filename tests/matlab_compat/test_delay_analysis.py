"""The norm and the roots."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import lambertw

import matlab_compat as m
from hifoo_tds import InputError
from tests.support import SHARED, needs_shared, problem

LAG = m.tds_create([-1], [1])  # x' = -x(t - 1)
LAG_ROOTS = np.array([lambertw(-1, k) for k in (0, -1, 1, -2, 2, -3)])


def test_norm_of_a_resonance():
    A, B, C = np.array([[0, 1], [-1, -0.2]]), np.array([[0], [1]]), np.array([[3, 0], [4, 0]])
    tds = m.tds_create([A], [B], 2, [C])
    options = m.struct(N=10, noptions=m.struct(tol=1e-9, winits=[1, 2]))
    ninf, wpeak, u, v, hDinf, info = m.tds_hinfn(tds, options)
    assert ninf == pytest.approx(5 / (0.2 * np.sqrt(0.99)), rel=1e-12)
    assert wpeak == pytest.approx(np.sqrt(0.98))
    assert_allclose(m.tds_evaltf(tds, 1j * wpeak) @ v, ninf * u)
    assert (hDinf, info.stable) == (0, True)
    assert info.lower <= ninf <= info.upper <= ninf * (1 + 1.01e-9)


def test_the_high_frequency_part_wins():
    tds = m.tds_create([-1], 0, [1], 0, [-0.5], 0, [1, 0.5], [0, 1])
    out = m.tds_hinfn(tds | {"D11": [1], "hD11": 0})
    assert (out.ninf, out.wpeak, out.hDinf) == (pytest.approx(1), np.inf, pytest.approx(1))
    assert out.upeak * out.vpeak == 1


def test_strong_norm_of_a_closed_loop():
    # z = 1 / (1 - 0.25 exp(-s) + 0.5 exp(-2 s)) w, whose strong norm is 1 / (1 - 0.75).
    G = m.tds_create([-1], 0, *([0], 0) * 5, [1], 0, [1], 0, [0.25, -0.5], [1, 2])
    ddae, mCL = m.tds_createCL(G, m.tds_controller_create([], [], [], [1]))
    out = m.tds_hinfn(ddae, m.struct(mCL=mCL))
    assert (out.ninf, out.wpeak) == (pytest.approx(4), np.inf)
    assert np.isnan(out.upeak).all()


def test_an_unstable_system_gives_its_peak_and_a_warning():
    with pytest.warns(UserWarning, match="unstable"):
        out = m.tds_hinfn(m.tds_create({2}, {1}, {1}))
    assert (out.ninf, out.wpeak, out.warninfo.stable) == (pytest.approx(0.5), 0, False)


def test_roots_in_a_half_plane():
    options = m.tdsrootsoptions()
    eigenvalues, N, size = m.tds_charateristic_roots(LAG, options)
    assert_allclose(eigenvalues.l1, LAG_ROOTS[:2, None])
    assert_allclose(eigenvalues.l0, eigenvalues.l1, atol=1e-2)
    assert size >= N > 1
    options.minimal_real_part = -2.7
    assert_allclose(m.tds_characteristic_roots(LAG, options, nargout=1).l1[:, 0], LAG_ROOTS)
    assert_allclose(m.tds_roots(LAG, -2.7, m.tds_roots_options("quiet", 1))[:, 0], LAG_ROOTS)


def test_roots_in_a_rectangle():
    region = np.array([[-3, -1, 0, 15]])
    expected = LAG_ROOTS[[2, 4], None]
    assert_allclose(m.tds_region_roots(LAG, region, m.tdsrootsoptions1()).eigenvalues.l1, expected)
    assert_allclose(m.tds_roots(LAG, region), expected)
    with pytest.raises(InputError, match="r: expected a number or"):
        m.tds_roots(LAG, [1, 2])


def test_roots_without_delays():
    tds = m.tds_create([np.diag([-1, -1e3])])
    assert_allclose(m.tds_characteristic_roots(tds).eigenvalues.l1, [[-1], [-1e3]])


@pytest.mark.parametrize("line", [-1, 5])
def test_roots_of_closedloop_include_the_rightmost(line):
    loop = m.closedloop(m.tds_create([0], 0, [1], 1, [1], 0), m.struct(d=-1))
    eigenvalues = m.compute_roots_DDAE(loop, m.tdsrootsoptions(minimal_real_part=line))
    assert_allclose(eigenvalues.l1[:, 0], LAG_ROOTS[:2])


def test_the_default_line_keeps_clear_of_a_chain():
    tds = m.tds_create_qp([[1, 0.1], [0.5, 0.05]], [0, 1])  # (s + 0.1) (1 + 0.5 exp(-s))
    assert_allclose(m.compute_roots_DDAE(tds).l1, [[-0.1]])
    with pytest.raises(InputError, match="infinitely many"):
        m.compute_roots_DDAE(tds, m.struct(minimal_real_part=-1))


def test_the_originals_extra_fields_are_left_out():
    saved = LAG | {"hD": [1, 2], "D": [np.eye(3)] * 2, "Dc": np.eye(3)}
    assert_allclose(m.compute_roots_DDAE(saved).l1[:, 0], LAG_ROOTS[:2])


@pytest.mark.parametrize("r", [0, -0.5, 1])
def test_gamma_r(r):
    tds = m.tds_create_neutral([-0.75, 0.5], [1, 2], [0.25, -1 / 3], [0, 1])
    gamma = m.tds_gamma_r(tds, r, m.tds_gamma_r_options("Ntheta", 10))
    assert gamma == pytest.approx(0.75 * np.exp(-r) + 0.5 * np.exp(-2 * r))
    assert m.tds_gamma_r(LAG, r) == 0


def test_unknown_options_warn():
    with pytest.warns(UserWarning, match="did you mean 'max_size_evp'"):
        m.tds_roots_options("max_size", 100)
    with pytest.warns(UserWarning, match="options.noptions.winit .* 'winits'"):
        m.tds_hinfn(m.tds_create({-2}, {1}, {1}), {"noptions": {"winit": 1}})


@needs_shared
def test_published_root_counts():
    fields = problem("wu_michiels2012")
    tds = m.tds_create(fields["A"], fields["hA"])
    assert m.tds_roots(tds, -7).shape == (12, 1)
    assert m.tds_roots(tds, [-10, 0, -20, 100]).shape == (14, 1)


@needs_shared
def test_the_authors_controller_gives_their_level():
    data = m.load(SHARED / "matfiles/leuven/benchmark_data.mat")
    result = m.load(SHARED / "matfiles/leuven/benchmark_results.mat").results.P1.order0
    ddae = m.tds_createCL(data.P1, result.Kopt, nargout=1)
    assert m.tds_hinfn(ddae, nargout=1) == pytest.approx(result.gopt.item(), rel=1e-7)
