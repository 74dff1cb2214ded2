import numpy as np
import pytest
from scipy.optimize import minimize

import hifoo_tds as ht
from tests.support import closed_response, example1

FREE = np.nan


def two_loops(coupling=0.0):
    """Two first-order loops, whose best gains are -1/2 and -1 while they are apart."""
    return ht.Plant(
        A=[[-2, coupling], [coupling, -1]],
        B1=np.eye(2),
        B2=np.eye(2),
        C1=np.eye(4, 2),
        D12=np.eye(4, 2, -2),
        C2=np.eye(2),
    )


def process():
    s = ht.tf("s")
    return ht.augw(ht.exp(-2 * s) / (5 * s + 1), (s / 2 + 0.2) / (s + 1e-3), 0.1)


@pytest.mark.parametrize("strongest", range(3))
def test_the_strongest_of_three_uncoupled_loops_sets_the_level(strongest):
    # With u = -k x, a loop's norm is b hypot(1, k) / (1 + k), which is least for k = 1.
    unit, b = np.eye(3), np.roll([5, 2, 1], strongest)
    plant = ht.Plant(A=-unit, B1=b * unit, B2=unit, C1=np.eye(6, 3), D12=np.eye(6, 3, -3), C2=unit)
    result = ht.design(plant, structure=ht.Decentralized([(1, 1)] * 3))
    assert result.value == pytest.approx(5 / np.sqrt(2), rel=1e-6)


def test_fixed_entries_stay():
    result = ht.design(two_loops(), structure=ht.Pattern(D=[[-0.5, 0], [0, FREE]]))
    assert pytest.approx(np.diag([-0.5, -1]), rel=1e-4, abs=0) == result.controller.D
    assert result.value == pytest.approx(1 / np.sqrt(2))


@pytest.mark.parametrize(
    ("bounds", "best"),
    [({"lower": -0.4}, -0.4), ({"upper": {"D": -3}}, -3), ({"lower": -2, "upper": 5}, -1)],
)
def test_bounds_are_reached_and_kept(bounds, best):
    pattern = ht.Pattern(D=[[-0.5, 0], [0, FREE]], **bounds)
    result = ht.design(two_loops(), structure=pattern, starts=4)
    assert result.controller.D[1, 1] == pytest.approx(best, rel=1e-4)
    assert result.value == pytest.approx(np.hypot(1, best) / (1 - best), rel=1e-7)


def test_nothing_free_is_only_checked():
    result = ht.design(two_loops(), structure=ht.Pattern(D=-np.eye(2)))
    assert result.value == pytest.approx(1 / np.sqrt(2))


def test_decentralised_blocks_do_not_talk():
    result = ht.design(two_loops(0.5), structure=ht.Decentralized([(1, 1), (1, 1)], [1, 0]))
    response = result.controller.response([0.3, 2.0])
    assert result.controller.order == 1
    assert not response[:, [0, 1], [1, 0]].any()
    # No controller beats the best state feedback, whose level is known for a symmetric A.
    A = two_loops(0.5).A.undelayed
    assert result.value >= np.linalg.norm(np.linalg.inv(A @ A + np.eye(2)), 2) ** 0.5 * (1 - 1e-9)


@pytest.mark.parametrize("pid", [ht.PID("PI"), ht.PID("PD", 0.3), ht.PID(), ht.PID("P")])
def test_pid_gains_describe_the_controller(pid):
    result = ht.design(process(), structure=pid, starts=4)
    g, s = {name: value.item() for name, value in result.gains.items()}, 0.7j
    expected = g["Kp"] + g.get("Ki", 0) / s + g.get("Kd", 0) * s / (g.get("Tf", 1) * s + 1)
    assert result.controller.response([0.7]).item() == pytest.approx(expected)
    assert set(g) - {"Tf"} == {f"K{letter}" for letter in pid.terms.lower()}


def test_a_pi_is_as_good_as_a_direct_search():
    plant, w = process(), np.geomspace(1e-4, 50, 4000)

    def peak(gains):
        K = ht.Controller(0, 1, gains[1], gains[0])
        return np.linalg.norm(closed_response(plant, K, w), 2, axis=(1, 2)).max()

    direct = minimize(peak, [1, 0.2], method="Nelder-Mead", options={"fatol": 1e-7})
    assert ht.design(plant, structure=ht.PID("PI")).value == pytest.approx(direct.fun, rel=1e-4)


def test_pid_bounds_and_a_result_as_the_start():
    pid = ht.PID(upper={"Kp": 1.0}, lower={"Tf": 0.5})
    first = ht.design(process(), structure=pid, starts=3)
    assert first.gains["Kp"] <= 1
    assert first.gains["Tf"] >= 0.5
    again = ht.design(process(), structure=pid, initial=first, starts=0)
    assert again.value <= first.value * (1 + 1e-9)
    assert again.notes == ()


@pytest.mark.parametrize(("ncon", "nmeas"), [(1, 2), (2, 1)])
def test_a_rectangular_pi_has_no_spare_integrator(ncon, nmeas):
    plant = ht.Plant(A=-np.diag([1, 2]), B2=np.tri(2, ncon), C2=np.tri(2, nmeas).T)
    result = ht.design(plant, structure=ht.PID("PI"), objective="stabilize")
    assert result.controller.order == 1
    assert result.gains["Ki"].shape == (ncon, nmeas)
    assert result.abscissa < 0


def test_a_controller_with_its_own_delay_cancels_the_plants():
    # z = w(t - 1) + u with y = w, which u = -y(t - 1) makes zero; the first output sets the level.
    plant = ht.Plant(
        A=-1, B1=1, C1=[[1], [0]], D11=[[0], [2]], hD11=1, D12=[[0], [1]], D21=1, C2=0, B2=0
    )
    result = ht.design(plant, structure=ht.Pattern(D=[FREE, FREE], hD=[0, 1]))
    assert result.controller.hD.tolist() == [0, 1]
    assert result.controller.D.sum() == pytest.approx(-2, abs=1e-3)
    assert result.value == pytest.approx(1, rel=1e-6)


def test_a_users_own_map():
    def lag(p):
        return ht.Controller(A=-np.exp(p[0]), B=1, C=p[1] ** 3)

    result = ht.design(example1(), structure=ht.Parametric(lag, [0.5, -0.5]), starts=2)
    assert result.value == pytest.approx(0.063936, rel=2e-5)
    assert lag(result.gains["parameters"]) == result.controller


@pytest.mark.parametrize(
    ("structure", "message"),
    [
        (ht.Pattern(D=[FREE, FREE, FREE]), "expected D to hold"),
        (ht.Pattern(D=np.full((2, 2), FREE), lower=1, upper=0), "not above upper"),
        (ht.Pattern(D=np.full((2, 2), FREE), lower={"K": 1}), "keys among"),
        (ht.Decentralized([(1, 1)]), "add up"),
        (ht.Decentralized([(1, 1), (1, 1)], [1]), "one order for each"),
        (ht.Parametric(lambda p: p, [1.0]), "return a Controller"),
        ("PID", "structure: expected"),
    ],
)
def test_a_structure_that_does_not_fit_is_refused(structure, message):
    with pytest.raises(ht.InputError, match=message):
        ht.design(two_loops(), structure=structure)
