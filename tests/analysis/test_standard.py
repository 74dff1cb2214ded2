"""The standard form, the systems that have none, and the limits on size."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hifoo_tds as ht
from benchmarks.families import FAMILIES, draw
from benchmarks.oracle import response
from hifoo_tds.analysis.bounds.difference import free_phases, is_neutral
from hifoo_tds.analysis.forms.scales import frequency_range
from hifoo_tds.analysis.forms.semi_explicit import normalized_form

ANALYSES = [ht.stability, ht.spectral_abscissa, ht.roots, ht.hinfnorm, ht.h2norm]


def mixed(seed, A, E, **delays):
    """The system with its equations combined and its states changed, both at random."""
    U, V = np.random.default_rng(seed).normal(size=(2, len(E), len(E)))
    return ht.System(U @ np.array(A) @ V, U[:, 0], V[0], E=U @ E @ V, **delays)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_form_has_the_same_transfer_function(family):
    case, s = draw(family, 0, scaled=True), 0.3 + 1.1j
    form = normalized_form(case.system)
    G, n = form.matrix(s * case.rate), form.n
    T = G[n:, n:] - G[n:, :n] @ np.linalg.solve(G[:n, :n], G[:n, n:])
    assert_allclose(T / case.gain, response(case.model, s), atol=1e-10)


@pytest.mark.parametrize("seed", range(20))
def test_the_structure_is_found_in_any_coordinates(seed):
    A = [[[-2, 1], [1, -1]], [[0, 0.1], [0.2, 0]]]
    assert not is_neutral(normalized_form(mixed(seed, A, np.diag([1, 0]), hA=[0, 1])))
    assert ht.h2norm(mixed(seed, A[0], np.diag([1, 0]))) == pytest.approx(np.sqrt(0.5))
    for A, E in ([[-1, 1], [1, 0]], np.diag([1, 0])), (np.eye(3), np.eye(3, k=1)):
        assert ht.roots(mixed(seed, A, E)).size == 0  # Their determinants are constant.


@pytest.mark.parametrize("analysis", ANALYSES)
@pytest.mark.parametrize(
    ("system", "message"),
    [
        (ht.System(np.eye(2), [0, 1], [1, 0], E=np.eye(2, k=1)), "index above 1"),
        (ht.System(-1, 1, 1, E=1, hE=1), "advanced type"),
        (ht.System(-1, 1, 1, E=0, hA=1), "advanced type"),
        (ht.System(0, 1, 1, E=0), "not well posed"),
    ],
)
def test_ill_posed_systems_are_refused(analysis, system, message):
    with pytest.raises(ht.InputError, match=message):
        analysis(system)


def test_a_small_E_is_not_a_singular_one():
    system = ht.System([[-1, 0], [1, -1]], E=np.diag([1, 1e-15]))
    assert_allclose(ht.roots(system), [-1, -1e15])


def test_only_phases_that_change_the_gain_are_free():
    entries = np.zeros((5, 2, 2), bool)
    entries[[1, 2, 3, 4], [0, 0, 1, 1], [0, 1, 0, 1]] = True  # Each entry has a delay of its own.
    assert len(free_phases(entries)) == 1
    assert len(free_phases(entries[:4])) == 0
    assert len(free_phases(np.ones((4, 1, 1), bool))) == 3


def test_the_frequency_range():
    assert frequency_range(ht.System(np.diag([0, -2, -500]))) == (2, 500)
    assert frequency_range(ht.System(-2, 1, 1, hB=10)) == (0.1, 2)


@pytest.mark.parametrize("analysis", ANALYSES)
@pytest.mark.parametrize(("n", "estimate"), [(2001, r"\d GB"), (1000, r"\d minutes")])
def test_a_large_dense_system_is_refused(analysis, n, estimate):
    system = ht.System(np.full((n, n), -1.0), np.ones(n), np.ones(n), hA=1)
    with pytest.raises(ht.InputError, match=f"too large.*{estimate}.*sparse"):
        analysis(system)


@pytest.mark.parametrize(("line", "number"), [(-11, "19060"), (-30, r"up to about 7e\+12")])
def test_too_many_roots_are_refused(line, number):
    with pytest.raises(ht.InputError, match=f"holds {number} roots, and the limit is 10000"):
        ht.roots(ht.System(-1, hA=1), line)


def test_too_many_phases_are_refused():
    h = np.arange(300.0)
    with pytest.raises(ht.InputError, match="299 distinct delays, and the limit"):
        ht.hinfnorm(ht.System(D=np.ones(300), hD=h))
    with pytest.raises(ht.InputError, match="299 distinct delays, and the limit"):
        ht.stability(ht.System(-1, E=0.1**h, hE=h))


def test_a_large_eigenproblem_is_refused():
    with pytest.raises(ht.InputError, match="eigenproblem of size 4002"):
        ht.hinfnorm(ht.System(-1, 1, 1, hA=1), method="predictor-corrector", points=1000)


@pytest.mark.parametrize("size", [1e-200, 1e200])
@pytest.mark.parametrize("name", "ABC")
def test_sizes_that_would_overflow_are_refused(name, size):
    with pytest.raises(ht.InputError, match=f"{name}.*: expected a largest entry between"):
        ht.hinfnorm(ht.System(**{"A": -1, "B": 1, "C": 1} | {name: -size}))


@pytest.mark.parametrize("a", [1e-30, 1e30])
@pytest.mark.parametrize("b", [1e-30, 1e30])
def test_the_extreme_sizes_work(a, b):
    norm = ht.hinfnorm(ht.System([-a, a / 2], b, b, hA=[0, 1 / a]))
    assert norm.value == pytest.approx(2 * b * b / a, rel=1e-12, abs=0)
