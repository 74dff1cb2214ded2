import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov

import hifoo_tds as ht
from benchmarks.families import draw
from hifoo_tds.analysis.forms.semi_explicit import normalized_form
from hifoo_tds.analysis.norms.h2 import integrate


@pytest.mark.parametrize("seed", range(8))
def test_without_delays_it_is_the_lyapunov_value(seed):
    case = draw("delay_free", seed, scaled=True)
    A, B, C = (block[0.0] for block in (case.model.A, case.model.B, case.model.C))
    squared = np.trace(C @ solve_continuous_lyapunov(A, -B @ B.T) @ C.T) * case.rate
    system = ht.System(case.system.A, case.system.B, case.system.C)
    assert ht.h2norm(system) == pytest.approx(np.sqrt(squared) * case.gain, rel=1e-9, abs=0)


@pytest.mark.parametrize("h", [1e-6, 0.5, 1.5, 1.57])
def test_a_scalar_delay_equation(h):
    expected = np.sqrt((1 + np.sin(h)) / (2 * np.cos(h)))  # From the delay Lyapunov equation.
    assert ht.h2norm(ht.System(-1, 1, 1, hA=h)) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("damping", [1e-2, 1e-6])
def test_light_damping(damping):
    system = ht.System([[0, 1], [-1, -2 * damping]], [0, 1], [1, 0])
    assert ht.h2norm(system) == pytest.approx(0.5 / np.sqrt(damping), rel=1e-9)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("h", [20, 1, 1e-3, 3e-6, 1e-7])
def test_two_paths(h, sign):
    expected = pytest.approx(np.sqrt(1 + sign * np.exp(-h)), rel=2e-9)
    assert ht.h2norm(ht.System(-1, [1, sign], 1, hB=[0, h])) == expected
    assert ht.h2norm(ht.System(-1, 1, [1, sign], hC=[0, h])) == expected


def test_a_neutral_equation():
    # The impulse response of 1 / ((s + 1) (1 - a exp(-s))) is a sum of delayed exponentials.
    a, q = 0.5, 0.5 / np.e
    system = ht.System([-1, a], 1, 1, E=[1, -a], hA=[0, 1], hE=[0, 1])
    assert ht.h2norm(system) == pytest.approx(np.sqrt((1 + q) / (1 - q) / (2 - 2 * a * a)), 1e-9)


@pytest.mark.parametrize(
    "system",
    [
        ht.System(1, 1, 1),
        ht.System(0, 1, 1),
        ht.System(-1, 1, 1, 1e-6, hD=1),
        ht.System(-np.eye(2), [1, 1], [1, 1], E=np.diag([1, 0])),
    ],
)
def test_instability_or_a_feedthrough_makes_it_infinite(system):
    assert ht.h2norm(system) == np.inf


def test_a_zero_transfer_function():
    assert ht.h2norm(ht.System(-np.eye(2), [1, 0], [0, 1])) == 0


@pytest.mark.parametrize("budget", [100, 1000])
def test_a_rule_cut_short_by_its_budget_has_not_converged(budget):
    form = normalized_form(ht.System([[0, 1], [-1, -1e-6]], [0, 1], [1, 0]))
    assert not integrate(form, 1e-9, budget).converged
