import numpy as np
import pytest

import hifoo_tds as ht
from hifoo_tds.analysis.bounds import cancellation
from hifoo_tds.synthesis import time_limit
from hifoo_tds.synthesis.request import resolved


def dense_plant(n=100, rank=100):
    rng = np.random.default_rng(0)
    A, U, V = rng.normal(size=(3, n, n)) / np.sqrt(n)
    late = 0.2 * U[:, :rank] @ V[:rank]
    ports = {"B1": U[:, :1], "B2": U[:, 1:2], "C1": V[:1], "C2": V[1:2], "D12": 0.3, "D21": 0.3}
    return ht.Plant(A=[A - 2 * np.eye(n), late], hA=[0, 1], **ports)


def test_a_limit_that_is_too_short_is_refused_before_any_work(monkeypatch):
    monkeypatch.setattr(time_limit, "inversion_time", lambda size: 1.0)
    with pytest.raises(ht.InputError, match="100 s is too short"):
        ht.design(dense_plant(), time_limit=100, progress=lambda _: pytest.fail("the work began"))


def test_work_that_runs_past_the_limit_is_abandoned(monkeypatch):
    monkeypatch.setattr(time_limit, "inversion_time", lambda size: 0.0)
    plant = dense_plant()
    held = time_limit.held_to(100, resolved([ht.Goal(plant)], "hinf"), lambda: 111.0)
    with pytest.raises(ht.InputError, match="too short"), held:
        ht.stability(plant.open_loop)


def test_a_checked_controller_outlasts_an_eigenproblem_that_is_too_long(monkeypatch):
    checked = []
    monkeypatch.setattr(cancellation, "inversion_time", lambda size: 1e9 * bool(checked and size))
    with pytest.warns(ht.AccuracyWarning, match="no time to find the rightmost root"):
        result = ht.design(
            dense_plant(rank=1),
            time_limit=1e6,
            starts=1,
            progress=lambda progress: checked.extend([1] * (progress.phase == "polishing")),
        )
    assert result.stable
    assert np.isnan(result.abscissa)
