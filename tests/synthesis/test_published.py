"""Designs from scratch, with default options, against published levels."""

import numpy as np
import pytest

import hifoo_tds as ht
from benchmarks import oracle
from tests.plants import AUTHORS_LEVELS, PAPER_LEVELS, compleib
from tests.support import closed_response, example1, needs_shared, plant_of, problem


def assert_true_of_the_loop(plant, result):
    """Close the loop by hand on a dense grid, and seek its roots with the independent oracle."""
    w = np.concatenate([np.linspace(0, 60, 12001), np.geomspace(1e-4, 1e5, 2000)])
    w = np.append(w, result.frequency) if np.isfinite(result.frequency) else w
    peak = np.linalg.norm(closed_response(plant, result.controller, w), 2, axis=(1, 2)).max()
    assert peak <= result.upper * (1 + 1e-9)
    assert result.frequency == np.inf or peak >= result.lower * (1 - 1e-9)
    assert result.lower <= result.value <= result.upper
    assert result.stable
    loop = ht.close_loop(plant, result)
    rightmost = oracle.roots(oracle.Model(*(dict(iter(getattr(loop, name))) for name in "ABCDE")))[
        0
    ]
    assert rightmost.real <= result.abscissa + 1e-6 < 0


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(("example", "order"), PAPER_LEVELS)
def test_the_papers_designs(example, order, seed):
    plant = ht.example_plant(example)
    result = ht.design(plant, order, strictly_proper=True, seed=seed)
    assert result.value <= PAPER_LEVELS[example, order] * (1 + 5e-4)
    assert result.certified
    assert result.upper <= result.lower * (1 + 1.01e-6)
    assert not result.controller.D.any()
    assert_true_of_the_loop(plant, result)


def test_the_papers_own_route_reaches_the_same_level():
    options = {"order": 1, "strictly_proper": True, "starts": 2}
    paper = ht.design(example1(), method="predictor-corrector", **options)
    assert paper.value <= PAPER_LEVELS[1, 1] * (1 + 2e-5)
    assert_true_of_the_loop(example1(), paper)


@needs_shared
@pytest.mark.filterwarnings("ignore::hifoo_tds.AccuracyWarning")
@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("name", AUTHORS_LEVELS)
def test_the_authors_benchmark(name, order):
    plant = plant_of(problem(f"gm2011_{name}"))
    result = ht.design(plant, order)
    assert result.upper <= 1.0001 * AUTHORS_LEVELS[name][order]
    assert_true_of_the_loop(plant, result)


@needs_shared
@pytest.mark.parametrize(
    ("name", "level"), [("vyhlidal_heat", -0.0607), ("third_order_input_delay", -0.1154)]
)
def test_static_abscissa_designs(name, level):
    plant = plant_of(problem(name))
    result = ht.design(plant, 0, objective="abscissa")
    assert result.value == result.abscissa <= level
    assert ht.spectral_abscissa(ht.close_loop(plant, result)) <= level  # It warns if unconfirmed.


@needs_shared
def test_a_neutral_loop_is_strongly_stabilised_from_scratch():
    plant = plant_of(problem("third_order_feedthrough"))
    result = ht.design(plant, 0, objective="abscissa", starts=4)
    assert result.value <= -0.0308  # The published optimum is -0.0309.
    K = result.controller.D
    assert sum(abs(K @ term).item() for term in plant.D22.terms) < 1


@needs_shared
@pytest.mark.parametrize("name", ["AC7", "DIS2", "HE1", "NN4", "EB1"])
def test_delay_free_plants_reach_hifoos_levels(name):
    for plant, order, level in (case[1:] for case in compleib() if case[0] == name):
        result = ht.design(plant, order)
        assert result.value <= 1.001 * level + 1e-6
        # The loop is closed frequency by frequency. Its state matrix can have entries of 1e7, and
        # then a Hamiltonian method, such as python-control's, misses peaks.
        poles = np.linalg.eigvals(ht.close_loop(plant, result).A.undelayed)
        w = np.concatenate([np.geomspace(1e-7, 1e10, 6000), abs(poles), [result.frequency]])
        response = closed_response(plant, result.controller, np.clip(w, 1e-7, 1e14))
        assert poles.real.max() < 0
        assert np.linalg.norm(response, 2, axis=(1, 2)).max() == pytest.approx(result.value, 1e-5)
