"""What a Python user does today, Pade and a full-order design, judged on the true delay plant."""

import time
import warnings

import numpy as np
import pytest

import hifoo_tds as ht
from tests.plants import PAPER_LEVELS

control = pytest.importorskip("control")
pytestmark = pytest.mark.filterwarnings("ignore::hifoo_tds.AccuracyWarning")


def approximated(plant, pade_order):
    """Return a plant with three inputs and three outputs, with Pade's model for each delay."""
    whole, n = plant.system, plant.nstates
    terms = {h: np.zeros((n + 3, n + 3)) for h in (0.0, *whole.delays)}
    for block, i, j in ((whole.A, 0, 0), (whole.B, 0, n), (whole.C, n, 0), (whole.D, n, n)):
        for h, term in block:
            terms[h][i : i + term.shape[0], j : j + term.shape[1]] = term
    static = control.ss([], [], [], terms.pop(0.0))
    for h, term in terms.items():  # One approximation for each signal that is delayed by h.
        used = np.flatnonzero(term.any(axis=0))
        lags = control.append(*[control.ss(control.tf(*control.pade(h, pade_order)))] * len(used))
        static += control.ss([], [], [], term[:, used]) * lags * np.eye(n + 3)[used]
    integrators = control.ss(np.zeros((n, n)), np.eye(n), np.eye(n), 0)
    swap = np.roll(np.eye(n + 3), -n, axis=0)
    return (control.ss([], [], [], swap) * static * swap.T).lft(integrators, n, n)


@pytest.mark.parametrize("pade_order", [2, 4])
def test_pade_and_a_full_order_design(benchmark, figure, pade_order):
    plant = ht.example_plant(2)
    ours = benchmark.pedantic(ht.design, (plant, 3), rounds=3)

    began = time.perf_counter()
    rational = approximated(plant, pade_order)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        K, own_loop, *_ = control.hinfsyn(rational, 1, 1)
    seconds = time.perf_counter() - began
    assert rational(0.1j) == pytest.approx(plant.response(0.1)[0], rel=1e-3)

    promised, true = control.linfnorm(own_loop)[0], ht.hinfnorm(ht.close_loop(plant, K))
    figure(
        f"order {K.nstates}, {seconds:.2f} s: {promised:.4f} on its model, truly {true.value:.4f}"
    )
    figure(f"ours: order 3 in {benchmark.stats['min']:.2f} s gives {ours.value:.4f}")
    assert true.stability
    assert ours.certified
    assert ours.value <= PAPER_LEVELS[2, 3] * 1.0005
    assert ours.upper < true.lower
    assert K.nstates >= 10 * ours.controller.order
