"""An open system at any values must be what the same expression gives with plain numbers."""

import pickle

import numpy as np
import pytest

import hifoo_tds as ht
from hifoo_tds.model.open.delays import with_uncertain_delays
from hifoo_tds.model.open.system import Open

s = ht.tf("s")
POINTS = np.array([0.3j, 0.2 + 1.1j, 4j])
NOMINAL, OTHER = {"a": 2.0, "b": 0.5, "h": 1.0}, {"a": 2.7, "b": 0.3, "h": 0.4}
M = np.array([[1.0, 2.0], [-0.5, 3.0]])

EXPRESSIONS = {
    "process": lambda a, b, h: a * ht.exp(-h * s) / (b * s + 1),
    "reciprocal": lambda a, b, h: 1 / a + h / (a - b) * s / (s + 1),
    "resonance": lambda a, b, h: h * a**2 / (s**2 + 2 * b * a * s + a**2),
    "series pid": lambda a, b, h: a * (1 + 1 / (b * s) + h * s) / (0.1 * s + 1),
    "state delay": lambda a, b, h: b / (s + a + ht.exp(-h * s)),
    "neutral": lambda a, b, h: a / (s + 1 + b * s * ht.exp(-h * s)),
    "transport": lambda a, b, h: ht.exp(-(a / b + h) * s) / (s + 1),
    "feedback": lambda a, b, h: ht.feedback(a * ht.delay(h) / (s + 1), b * ht.delay(0.3)),
    "improper feedback": lambda a, b, h: ht.feedback(h / (s + a) ** 2, b * s + 1),
    "loop formula": lambda a, b, h: (L := a * ht.delay(h) / (s * (b * s + 1))) / (1 + L),
    "matrix": lambda a, b, h: M * ht.delay([h, 2 * h]) / (a * s + 1) + [[b, 0], [1, a]],
    "inverse": lambda a, b, h: (np.eye(2) + M * a * ht.delay(h) / (s + b)) ** -1,
    "blocks": lambda a, b, h: ht.block([[a / (s + 1), 0], [ht.delay(h), b]])[::-1, :],
    "tf": lambda a, b, h: ht.tf([a, 1], [1, b, a], delay=h),
    "tf matrix": lambda a, b, h: ht.tf([[[a], [1, b]]], [1, a], delay=[[h, 1]]),
    "state space": lambda a, b, h: ht.System([[-a, 1], [0, -1 / b]], [0, a], [1, 0], hB=h),
    "object array": lambda a, b, h: ht.System(np.array([[0, 1], [-a, -b]]), [0, h], [1, 0]),
    "terms": lambda a, b, h: ht.System([-a * M, M], M, M, b * M, hA=[0, h], hD=[h]),
    "descriptor": lambda a, b, h: ht.System(-M, M, M, E=[[a, 0], [b, 1]], hC=h),
    "plant": lambda a, b, h: ht.Plant(A=-a, B1=1, B2=b, hB2=h, C1=1, C2=1, D21=a).system,
    "augw": lambda a, b, h: ht.augw(a * ht.delay(h) / (s + b), 1 / (s + 1), 0.1, s).system,
    "integrating weight": lambda a, b, h: ht.close_loop(
        ht.augw(a * ht.delay(h) / (s + b), 1 / s), 0.05 + 0.01 / s
    ),
    "tiny units": lambda a, b, h: h / (a * 1e-6 * (b * 1e-12) * s**2 + 5e-11 * s + 1),
    "block and zero": lambda a, b, h: a * M * (b * s + 1) ** 2 * ht.delay(h) / (s + 2) / (s + a),
    "closed": lambda a, b, h: ht.close_loop(ht.augw(a * ht.delay(h) / (s + b), 1), 0.2),
}


def opened(expression):
    return expression(**{k: ht.uncertain(k, v, (0.5 * v, 1.5 * v)) for k, v in NOMINAL.items()})


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_members_are_the_expression_with_numbers(name):
    expression = EXPRESSIONS[name]
    system = pickle.loads(pickle.dumps(opened(expression)))
    expected = expression(**OTHER)(POINTS)
    assert not system.at(**OTHER).is_open
    assert system(POINTS) == pytest.approx(expression(**NOMINAL)(POINTS))
    assert system.at(**OTHER)(POINTS) == pytest.approx(expected)
    assert Open(system.core, system.ports).at(OTHER)(POINTS) == pytest.approx(expected)
    assert system.fixed({"a": OTHER["a"]}).at(b=0.3, h=0.4)(POINTS) == pytest.approx(expected)


def test_a_process_has_one_state_and_a_port_for_each_number():
    G = opened(EXPRESSIONS["process"])
    assert (G.core.nstates, len(G.ports)) == (1, 3)
    assert ht.feedback(G).at(h=0.7).nstates == 1


def test_a_sum_has_a_shared_integrator_once():
    assert opened(lambda a, b, h: a / s + b / (h * s)).core.nstates == 1


def test_analysis_takes_the_nominal_values():
    assert ht.hinfnorm(opened(EXPRESSIONS["process"])).value == pytest.approx(2.0)


def test_equal_delays_with_different_names_stay_apart():
    first, second = (ht.uncertain(name, 1.0, (0.5, 2)) for name in "fg")
    system = ht.feedback(1 / (s + 1), ht.delay(first) - ht.delay(second))
    loop = np.exp(-2 * POINTS) - np.exp(-POINTS)
    assert system.at(f=2)(POINTS).ravel() == pytest.approx(1 / (POINTS + 1 + loop))


def test_blocks_and_matrices_take_values():
    C, D = ht.tunable("C", ht.PID("PI")), ht.tunable("D", np.eye(2))
    system = D * ht.append(C, C)
    assert not system(POINTS).any()
    expected = M * (2 + 3 / POINTS)[:, None, None]
    assert system.at(C=2 + 3 / s, D=M)(POINTS) == pytest.approx(expected)
    assert system.at(C={"Kp": 2, "Ki": 3}, D=M)(POINTS) == pytest.approx(expected)


def test_all_delays_can_be_made_uncertain():
    def plant(h1, h2):
        return ht.Plant(A=[-M, M / 9], hA=[0, h2], B2=[1, 0], hB2=h1, C2=M, B1=M, C1=[1, 1])

    member = with_uncertain_delays(plant(1, 2), 0.2).at(h1=1.1, h2=1.7)
    assert member.system(POINTS) == pytest.approx(plant(1.1, 1.7).system(POINTS))


K = ht.uncertain("k", 1, (-1, 2))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: K + ht.uncertain("k", 1, (0, 2)), "'k' stands for two different"),
        (lambda: K * ht.tunable("k", ht.PID()), "'k' stands for two different"),
        (lambda: ht.exp(-K * s), "delay of zero or more, found -1 at k = -1"),
        (lambda: ht.exp(-K * s**2), "expected -h"),
        (lambda: ht.minreal(K / s), "without tunable or uncertain"),
        (lambda: ht.io.write_mat("never.mat", {"G": K / s}), "a file cannot hold"),
        (lambda: K.at(j=1), "expected names among"),
        (lambda: K.at(k=[1, 2]), "expected a number"),
        (lambda: ht.uncertain("k", 3, (0, 2)), "holds the nominal"),
        (lambda: ht.tunable("k", 3.0, upper=2), "from lower to upper"),
        (lambda: ht.tunable("C", ht.PID(), lower=0), "in its structure"),
        (lambda: ht.feedback(K * s, np.eye(2)), "improper"),
        (lambda: (1 / ((K - 1) * s + 1)).core, "coefficient is zero"),
        (lambda: ht.System([[K / s]], 1, 1), "found a system with dynamics"),
    ],
)
def test_mistakes_are_named(build, message):
    with pytest.raises(ht.InputError, match=message):
        build()
