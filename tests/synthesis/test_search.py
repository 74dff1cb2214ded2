"""The search reaches the optimum of constrained, structured and higher-order problems."""

from unittest.mock import Mock

import numpy as np
import pytest

import hifoo_tds as ht
from benchmarks import problems
from benchmarks.brute_force import best_pi
from hifoo_tds.synthesis.multistart.context import Context, Field
from hifoo_tds.synthesis.multistart.evidence import is_explored
from hifoo_tds.synthesis.multistart.halving import with_doubts_resolved
from hifoo_tds.synthesis.multistart.record import Record
from hifoo_tds.synthesis.multistart.runs import Origin, Run, Status
from hifoo_tds.synthesis.multistart.workers import Workers
from hifoo_tds.synthesis.request import Request, formulate, resolved
from tests.plants import PAPER_LEVELS, cancellable_plant
from tests.support import SHARED, closed_response, example1, needs_shared

s = ht.tf("s")


def peak(plant, result):
    """The loop's highest gain on a dense grid, closed by hand."""
    response = closed_response(plant, result.controller, np.geomspace(1e-8, 1e7, 40_000))
    return np.linalg.norm(response, 2, axis=(1, 2)).max()


@pytest.mark.parametrize(
    ("G", "rate", "Kp", "Ki"),
    [
        (ht.exp(-s) / s, 1, 0.2820, 0.04183),
        (1 / (s + 1) ** 3, 1, 0.6321, 0.3253),
        (ht.exp(-15 * s) / (s + 1) ** 3, 0.06, 0.1642, 0.02662),
    ],
)
def test_the_pi_of_astrom_panagopoulos_and_hagglund(G, rate, Kp, Ki):
    result = ht.design(problems.load_rejection(G), structure=ht.PID("PI"), seed=2)
    assert result.gains["Ki"].item() == pytest.approx(Ki, rel=2e-3)
    assert result.gains["Kp"].item() == pytest.approx(Kp, rel=0.03)
    assert (result.converged, result.active, result.violations) == (True, (0, 1), (0,))
    assert result.notes == ()
    # The brute force that judges the generated processes agrees with the publication too.
    forced = best_pi(lambda z: G(z).ravel(), rate, 1.4, lambda z: 1 / (z + 1e-5) / (300 * z + 1))
    assert forced[2] == pytest.approx(Ki, rel=2e-3)


@pytest.mark.parametrize("seed", range(1000, 1012))
def test_a_pi_for_a_generated_process_matches_brute_force(seed):
    goals, level = problems.random_pi_task(seed)
    result = ht.design(goals, structure=ht.PID("PI"))
    assert result.value == pytest.approx(level, rel=5e-3)
    assert result.violations == (0,)


@pytest.mark.parametrize("name", [name for name in problems.PUBLISHED if name != "disk servo"])
def test_the_published_problems(name):
    make, options, level = problems.PUBLISHED[name]
    goals = make() if isinstance(make(), list) else [make()]
    result = ht.design(goals, **options)
    assert result.value <= level
    assert peak(goals[0], result) == pytest.approx(result.value, rel=1e-3)
    assert all(peak(goal.plant, result) <= goal.bound for goal in goals[1:])
    assert result.stable


def test_the_edge_of_stabilisability_keeps_a_stabilising_initial_controller():
    K = 1.0015 + 1e-5 / s + 0.951 * s / (0.005 * s + 1)
    idle = ht.SearchOptions(max_iterations=0)
    plant = problems.edge_of_stabilizability()
    result = ht.design(plant, structure=ht.PID(), initial=K, starts=0, options=idle)
    assert result.value == pytest.approx(674.9, rel=1e-3)
    assert not result.converged


def test_a_decoupler_as_a_parametric_structure_reaches_the_full_pi():
    G = np.array([[87.8, -86.4], [108.2, -109.6]]) / (75 * s + 1)
    plant = ht.augw(G, (s / 2 + 0.25) / (s + 2.5e-5), 0.1)

    def decoupled(p):
        mixing = np.array([[1, p[0]], [p[1], 1]])
        return ht.Controller(np.zeros((2, 2)), np.eye(2), mixing * p[2:4], mixing * p[4:6])

    free = ht.design(plant, structure=ht.PID("PI"))
    tied = ht.design(plant, structure=ht.Parametric(decoupled, [0.9, 0.9, 0.1, -0.1, 1, -1]))
    assert 1.21676 <= free.value <= tied.value * (1 + 1e-4) < 1.05 * free.value
    assert tied.converged
    assert not any("infinite gain" in note for note in free.notes)


@pytest.mark.parametrize("seed", range(1000, 1003))
def test_a_higher_order_is_never_worse(seed):
    plant = problems.random_delay_plant(seed)[0]
    low, high = (ht.design(plant, order, starts=2).value for order in (1, 2))
    assert high <= low * (1 + 1e-4)


def test_an_idle_state_is_put_to_work():
    idle = ht.Controller(np.diag([-3.61, -50]), [1.39, 0], [-0.83, 0])  # A stationary point in it.
    result = ht.design(example1(), strictly_proper=True, initial=idle, starts=0)
    assert result.value <= PAPER_LEVELS[1, 2] * 1.0005


def test_the_papers_three_phases_can_be_chosen():
    options = ht.SearchOptions(solver="bfgs")
    result = ht.design(example1(), 1, strictly_proper=True, options=options)
    assert result.value <= PAPER_LEVELS[1, 1] * (1 + 2e-5)
    assert result.stationarity_radius > 0  # It comes from sampled gradients, not from multipliers.
    with pytest.raises(ht.InputError, match="solver"):
        ht.SearchOptions(solver="newton")


def test_a_measurement_that_the_control_cannot_move_does_not_spoil_the_scaling():
    # In these coordinates, the response from u to the first measurement is pure rounding.
    T = np.linalg.qr(np.random.default_rng(0).normal(size=(2, 2)))[0]
    plant = ht.Plant(
        A=T @ np.diag([-1, -2]) @ T.T,
        B1=T @ np.eye(2, 1, -1),
        B2=T[:, 1],
        C1=np.diag([0, 1]) @ T.T,
        D12=[1, 0],
        C2=T.T,
    )
    result = ht.design(plant)
    assert result.value == pytest.approx(1 / np.sqrt(5), rel=1e-6)
    assert abs(result.controller.D).max() < 1e3


@needs_shared
@pytest.mark.parametrize("name", ["REA3", "NN1", "TF3", "DIS5"])
def test_more_of_compleib_with_gains_that_can_be_built(name):
    plant, level = next(case[1:] for case in problems.more_compleib() if case[0] == name)
    result = ht.design(plant)
    assert result.value <= 1.005 * level + 1e-4
    assert abs(result.controller.D).max() < 1e6


@needs_shared
def test_nn10_is_stabilised_on_most_seeds():
    plant = next(case[1] for case in problems.more_compleib() if case[0] == "NN10")
    A, B, C = (getattr(plant, name).undelayed for name in ("A", "B2", "C2"))
    found = [ht.design_batch([plant], objective="stabilize", seed=seed)[0] for seed in range(7)]
    gains = [result.controller.D for result in found]
    assert sum(np.linalg.eigvals(A + B @ K @ C).real.max() < 0 for K in gains) >= 4


@pytest.mark.filterwarnings("ignore:the abscissa is not certain")
def test_an_initial_pid_keeps_a_filter_that_is_quicker_than_the_default():
    K = 1.0015 + 1e-5 / s + 0.951 * s / (0.002 * s + 1)
    plant, idle = problems.edge_of_stabilizability(), ht.SearchOptions(max_iterations=0)
    result = ht.design(plant, structure=ht.PID(), initial=K, starts=0, options=idle)
    assert result.gains["Tf"] == pytest.approx(0.002)
    assert not any("does not fit" in note for note in result.notes)


def test_a_problem_with_one_optimum_gets_one_wave_of_starts():
    # The gain at zero frequency, sqrt(1 + k^2) / (1 - k), is the norm. It is least at k = -1.
    plant = ht.Plant(A=-1, B1=1, B2=1, C1=[[1], [0]], D12=[[0], [1]], C2=1)
    result = ht.design(plant)
    assert result.value == pytest.approx(0.5**0.5)
    assert len(result.histories) <= 12  # Eight random starts, and four scaled restarts.


@pytest.mark.parametrize(("status", "followed"), [(Status.BEATEN, True), (Status.SETTLED, False)])
def test_a_run_that_was_dropped_on_a_plateau_is_followed_before_it_counts(status, followed):
    # The plant is the one above, whose norm is nearly 1 for all high gains.
    plant = ht.Plant(A=-1, B1=1, B2=1, C1=[[1], [0]], D12=[[0], [1]], C2=1)
    problem = formulate(resolved([ht.Goal(plant)], "hinf"), Request()).referenced(np.zeros(1))
    workers = Workers(1, None, np.inf, None)
    context = Context(ht.SearchOptions(), workers, Record(problem, 1e-6, workers), Mock(), 0.0)

    def resting(k, status):
        norm = np.hypot(1, k) / (1 - k)
        fields = {"merit": np.log(norm), "level": np.log(norm), "value": norm, "promise": 1e-4}
        return Run(np.array([k]), 1.0, Origin(1.0, 0), status, **fields)

    others = [resting(-2.0, Status.SETTLED) for _ in range(6)]
    field = Field(problem, [resting(-2.0, Status.SETTLED)], [*others, resting(-50.0, status)])
    assert not is_explored(field)
    after = with_doubts_resolved(field, context)
    assert len(after.runs) == 8
    assert after.contenders[0].value == pytest.approx(0.5**0.5 if followed else 5**0.5 / 3, 1e-4)


@needs_shared
def test_scaled_restarts_find_an_optimum_at_high_gain():
    # Nine in ten random starts end at 4.249. HIFOO's best level is 4.0014.
    plant = ht.load_plant(SHARED / "compleib" / "HE2.mat")
    assert all(ht.design(plant, seed=seed).value < 4.0014 for seed in range(3))


@pytest.mark.parametrize("seed", [4, 6, 10])
def test_a_matrix_of_gains_that_cancels_the_response_is_found(seed):
    plant, K = cancellable_plant(seed)
    result = ht.design(plant)
    assert result.converged
    assert pytest.approx(K, abs=1e-4) == result.controller.D
