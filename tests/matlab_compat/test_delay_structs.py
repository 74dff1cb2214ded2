"""Making, checking, tidying and joining delay structs."""

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import matlab_compat as m
from hifoo_tds import InputError
from tests.support import SHARED, needs_shared

FIELDS = "E hE A hA B1 hB1 C1 hC1 D11 hD11 B2 hB2 C2 hC2 D12 hD12 D21 hD21 D22 hD22"
SHAPES = {"E": (3, 3), "A": (3, 3), "B1": (3, 2), "C1": (4, 3), "D11": (4, 2), "B2": (3, 1)}
SHAPES |= {"C2": (2, 3), "D12": (4, 1), "D21": (2, 2), "D22": (2, 1)}
S = 0.3 + 0.8j
I2, B, C, D = np.eye(2), np.ones((2, 1)), np.ones((1, 2)), np.array([[5.0]])


def random_struct(shapes, create, *flags):
    rng = np.random.default_rng(1)
    pairs = [(list(rng.standard_normal((4, *shape))), [0.5, 0, 0.2, 0.5]) for shape in shapes]
    return create(*(item for pair in pairs for item in pair), *flags)


@pytest.fixture
def G():
    return random_struct(SHAPES.values(), m.tds_create, "Neutral")


@pytest.fixture
def K():
    return random_struct([(2, 2), (2, 2), (1, 2), (1, 2)], m.tds_controller_create)


def at(tds, name):
    return sum(M * np.exp(-S * h) for M, h in zip(tds[name], tds[f"h{name}"].flat, strict=True))


def channel(tds, i, j):
    states = np.linalg.solve(S * at(tds, "E") - at(tds, "A"), at(tds, f"B{j}"))
    return at(tds, f"C{i}") @ states + at(tds, f"D{i}{j}")


def filled(tds):
    return {name: tds[f"h{name}"].ravel().tolist() for name in SHAPES if tds[name]}


def test_the_struct_has_the_originals_layout():
    tds = m.tds_create([I2, -I2], [0, 1], [B], 0.5)
    assert list(tds) == FIELDS.split()
    assert_array_equal(tds.E, [I2])
    assert (tds.hE.tolist(), tds.hA.tolist(), tds.hB1.tolist()) == ([[0]], [[0, 1]], [[0.5]])
    assert (tds.C1, tds.hC1.shape) == ([], (0, 0))


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (([I2, I2], [B], [C]), {"A": [0, 0], "B1": [0], "C1": [0]}),
        (([I2], np.array([[2.0]]), [B], [C], [3]), {"A": [2], "B1": [0], "C1": [3]}),
        (([-1, -0.5], [0, 1], [1], 0, {1}), {"A": [0, 1], "B1": [0], "C1": [0]}),
        (({-1}, {1}, {1}), {"A": [0], "B1": [0], "C1": [0]}),
        ((I2, 1, [[[1], [2]]], [[1, 2]]), {"A": [1], "B1": [0], "C1": [0]}),
        (([I2], [B], [C], [], [B], [C]), {n: [0] for n in ("A", "B1", "C1", "B2", "C2")}),
        (([I2], [B], [C], [], [], [B], 1), {"A": [0], "B1": [0], "C1": [0], "B2": [1]}),
        (([I2, I2], [0, D], [np.ones(2)], [np.ones(2)]), {"A": [0, 5], "B1": [0], "C1": [0]}),
        (([I2], [D], [B]), {"A": [5], "B1": [0]}),
        (([D], [D], [D]), {"A": [0], "B1": [0], "C1": [0]}),
        (([I2], {}, {}, {}, [B], [C]), {"A": [0], "B2": [0], "C2": [0]}),
    ],
)
def test_forms_of_tds_create(arguments, expected):
    tds = m.tds_create(*arguments)
    m.tds_check_valid(tds)
    assert filled(tds) == {"E": [0], **expected}


@pytest.mark.parametrize(
    "arguments",
    [
        ([], [], [], [D]),
        ([], [], [], [5]),
        ({}, {}, {}, {5}),
        ([], [], [], [], [], [], [D], 0),
        ({}, [], {}, [], {}, [], [D], [0]),
    ],
)
@pytest.mark.parametrize("create", [m.tds_create, m.tds_controller_create])
def test_forms_of_a_static_gain(create, arguments):
    K = create(*arguments)
    m.tds_controller_check_valid(K)
    assert (filled(K), K.D11) == ({"D11": [0]}, [5])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "expected 1 to 9 cells"),
        (([I2],) * 10, "expected 1 to 9 cells"),
        (([I2], "retarded"), "argument 2"),
        (([I2], 0, "B", 0), r"argument 3 \(B1\)"),
        (([I2, "a"],), "expected a real matrix"),
        (([1j * I2],), "complex"),
    ],
)
def test_bad_tds_create(arguments, message):
    with pytest.raises(InputError, match=message):
        m.tds_create(*arguments)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ha": 0}, "did you mean 'hA'"),
        ({"A": I2}, "A: expected a cell"),
        ({"A": ["text"]}, "A: expected a cell"),
        ({"hA": -1}, "hA: expected delays of zero or more"),
        ({"hA": [0, 1]}, "hA: expected 1 delay"),
        ({"B1": [np.ones((3, 1))]}, "B1: expected 2 row"),
        ({"B1": [0]}, "B1: expected 2 x 1"),
        ({"A": [B]}, "square"),
        ({"E": [], "hE": []}, "E: expected at least one"),
    ],
)
def test_tds_check_valid(change, message):
    with pytest.raises(InputError, match=message):
        m.tds_check_valid(m.tds_create([I2], [B], [C]) | change)


def test_other_checks(G, K):
    m.tds_controller_check_valid(K)
    m.tds_assert_properties(G, "lti", "neutral")
    m.tds_assert_properties(m.tds_create([I2], 1, [B], [C]), "retarded", "SISO", "delay-free IO")
    for name in ("retarded", "SISO", "delay-free IO", "delay-free D22"):
        with pytest.raises(InputError, match=name):
            m.tds_assert_properties(G, name)
    with pytest.raises(InputError, match="did you mean 'neutral'"):
        m.tds_assert_properties(G, "nuetral")
    with pytest.raises(InputError, match="B2: expected an empty cell"):
        m.tds_controller_check_valid(G)
    with pytest.raises(InputError, match="E: expected one undelayed identity"):
        m.tds_controller_check_valid(K | {"E": [2 * I2]})
    del G.hD22
    with pytest.raises(InputError, match="hD22: expected this field"):
        m.tds_check_valid(G)


def test_metadata(G):
    sizes = {"nE": 3, "nA": 3, "nB1": 2, "nB2": 1, "nC1": 4, "nC2": 2}
    assert m.tds_metadata(G) == sizes | {f"m{name}": 4 for name in SHAPES}


@pytest.mark.parametrize(
    ("tidy", "delays"),
    [
        (m.tds_sort, [0, 0.2, 0.5, 0.5]),
        (m.tds_compress, [0, 0.2, 0.5]),
        (m.tds_normalize, [0.5, 0, 0.2, 0.5]),
    ],
)
def test_tidying_keeps_the_transfer_function(G, tidy, delays):
    result = tidy(G)
    assert filled(result) == dict.fromkeys(SHAPES, delays)
    for i, j in [(1, 1), (1, 2), (2, 1), (2, 2)]:
        assert_allclose(channel(result, i, j), channel(G, i, j))
    result.C1[0][:] = np.nan
    assert np.isfinite(G.C1).all()


def test_normalize(G):
    assert_array_equal(m.tds_normalize(G).E[1], np.eye(3))
    with pytest.raises(InputError, match="singular"):
        m.tds_normalize(m.tds_create_ddae(np.diag([1, 0]), [I2], 0))


def test_evaltf(G):
    assert_allclose(m.tds_evaltf(G, S), channel(G, 1, 1))
    values = m.tds_evaltf(G, [1j, S, 2])
    assert values.shape == (4, 2, 3)
    assert_allclose(values[:, :, 1], channel(G, 1, 1))


@pytest.mark.parametrize("options", [{}, {"squeeze_me": True}, {"struct_as_record": False}])
def test_structs_from_scipy(G, tmp_path, options):
    m.save(tmp_path / "G.mat", G=G)
    result = m.tds_sort(scipy.io.loadmat(tmp_path / "G.mat", **options)["G"])
    assert_allclose(channel(result, 2, 2), channel(G, 2, 2))


def test_closed_loop(G, K):
    ddae, mCL = m.tds_createCL(G, K)
    m.tds_check_valid(ddae)
    assert filled(ddae) == {"E": [0, 0.2, 0.5], "A": [0, 0.2, 0.5], "B1": [0], "C1": [0]}
    assert_array_equal(ddae.C1[0], np.eye(14)[8:12])
    assert_array_equal(ddae.B1[0], np.eye(14)[:, 12:])
    static = np.array([[1.0, 2.0]])
    for loop, gain in [(ddae, channel(K, 1, 1)), (m.tds_updateCL(ddae, static, mCL), static)]:
        inner = np.linalg.solve(np.eye(2) - channel(G, 2, 2) @ gain, channel(G, 2, 1))
        assert_allclose(m.tds_evaltf(loop, S), channel(G, 1, 1) + channel(G, 1, 2) @ gain @ inner)
    with pytest.raises(InputError, match=r"expected 2 input\(s\) and 1 output\(s\), found 1 and 2"):
        m.tds_createCL(G, static.T)


def test_open_loop_as_ddae(G):
    ddae, md = m.tds2ddae(G)
    assert md.nA == 3 + 4 + 2
    assert_allclose(m.tds_evaltf(ddae, S), channel(G, 1, 1))


def test_sparse_matrices_stay_sparse():
    A, b = -sparse.eye_array(2000), np.eye(2000, 1)
    ddae = m.tds_createCL(m.tds_create([A], [b], [b.T], [], [b], [b.T]), -1, nargout=1)
    assert all(map(sparse.issparse, ddae.A + ddae.E))
    assert m.tds_evaltf(ddae, S) == pytest.approx(1 / (S + 2))


def test_tds_control_constructors():
    e = np.exp(-S)
    neutral = m.tds_create_neutral([0.5], [1], [-1, 2], [0, 2], [3], 0, [1], 0)
    assert m.tds_evaltf(neutral, S) == pytest.approx(3 / (S + 0.5 * S * e + 1 - 2 * e**2))
    ddae = m.tds_create_ddae(np.diag([1, 0]), [-I2], 0, [B], 1, [C], 0)
    assert m.tds_evaltf(ddae, S) == pytest.approx(e / (S + 1) + e)
    ratio = m.tds_create_tf([[0, 1, 0], [0, 0, 2]], [[2, 1, 3], [0.5, 0, 1]], [0, 1])
    den = 2 * S**2 + S + 3 + (0.5 * S**2 + 1) * e
    assert m.tds_evaltf(ratio, S) == pytest.approx((S + 2 * e) / den)
    qp = m.tds_create_qp([[0.5, 0, 1], [2, 1, 3]], [1, 0])
    assert np.linalg.det(S * at(qp, "E") - at(qp, "A")) == pytest.approx(den / 2)
    for tds in (neutral, ddae, ratio, qp):
        m.tds_check_valid(tds)
    with pytest.raises(InputError, match="P: expected 2 row"):
        m.tds_create_qp([1, 1], [0, 1])
    with pytest.raises(InputError, match="hH: expected 1 positive"):
        m.tds_create_neutral([0.5], [0], [-1], 0)


@needs_shared
def test_the_authors_structs_are_valid():
    data = m.load(SHARED / "matfiles/leuven/benchmark_data.mat")
    for k in range(1, 6):
        m.tds_check_valid(data[f"P{k}"])
        m.tds_controller_check_valid(data[f"options_P{k}_order1"].K.initial)
    assert m.tds_metadata(data.P2).mA == 4
