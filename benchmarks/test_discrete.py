"""Discrete-time norms and designs, on problems drawn afresh, against python-control."""

import time

import numpy as np
import pytest

import hifoo_tds as ht
from tests.discrete.models import DT, LAG, WEIGHT, as_control, mixed_sensitivity, random_stable, z

control = pytest.importorskip("control")
pytest.importorskip("slycot")


def test_norms_agree_with_linfnorm(figure):
    rng, errors = np.random.default_rng(2026), []
    for _ in range(300):
        states, (inputs, outputs) = rng.integers(1, 31), rng.integers(1, 5, 2)
        dt, radius = 10.0 ** rng.uniform(-6, 3), 1 - 10.0 ** rng.uniform(-4, 0)
        G = random_stable(rng, states, inputs, outputs, dt, radius)
        norm, (peak, _) = ht.hinfnorm(G), control.linfnorm(G, 1e-12)
        assert norm.closed
        assert norm.lower * (1 - 1e-10) <= peak <= norm.upper
        errors.append(abs(norm.value / peak - 1))
    figure(f"{len(errors)} systems, largest relative difference {max(errors):.1g}")
    assert max(errors) < 1e-6


def test_full_order_designs_reach_the_riccati_level(figure):
    """python-control's hinfsyn gives the optimum, for an image that is formed here."""
    rng, ratios = np.random.default_rng(3141), []
    for _ in range(20):
        states, dt = int(rng.integers(1, 5)), 10.0 ** rng.uniform(-4, 2)
        P = random_stable(rng, states, 3, 3, dt, radius=rng.uniform(0.5, 1.5))
        M = np.linalg.inv(P.A + np.eye(states))
        image = control.ss(np.eye(states) - 2 * M, 2 * M @ P.B, P.C @ M, P.D - P.C @ M @ P.B)
        level = control.linfnorm(image.lft(control.hinfsyn(image, 1, 1)[0]))[0]
        try:
            result = ht.design(P, states, nmeas=1, ncon=1)
        except ht.StabilizationError:
            ratios.append(np.inf)
            continue
        loop = P.lft(as_control(result.digital))
        assert abs(loop.poles()).max() < 1
        assert result.value == pytest.approx(control.linfnorm(loop, 1e-12)[0], rel=1e-5)
        ratios.append(result.value / level)
    near = sum(ratio < 1.001 for ratio in ratios)
    figure(
        f"{near} of {len(ratios)} within 0.1% of the level, {ratios.count(np.inf)} not stabilised"
    )
    assert near >= 17


@pytest.mark.parametrize("samples", [20, 100, 200])
def test_long_delays(samples, figure):
    G, began = LAG * z**-samples, time.process_time()
    result = ht.mixsyn(G, WEIGHT, 0.1, order=2, workers=1)
    figure(f"{samples} samples of {DT}: order 2 in {time.process_time() - began:.1f} s")
    peak, radius = mixed_sensitivity(G, result.digital, WEIGHT, 0.1)
    assert result.certified
    assert radius < 1
    assert result.value == pytest.approx(peak, rel=1e-4)
