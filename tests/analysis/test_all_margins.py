import numpy as np
import pytest

import hifoo_tds as ht
from hifoo_tds.analysis.robustness import crossings

s = ht.tf("s")


def listed(loop):
    return ht.margins(loop).crossings[0]


def test_an_unstable_loop():
    margins = ht.margins(50 / (5 * s**3 + 10.25 * s**2 + 6.25 * s + 1))
    (found,) = margins.crossings
    assert np.isnan([margins.gain, margins.phase]).all()
    assert margins.loops == ()
    assert found.gains + found.gain_frequencies == pytest.approx((0.23625, 1.25**0.5))
    assert found.phases == pytest.approx((-35.062,), abs=1e-3)
    assert found.gains_listed_to == found.phases_listed_to == np.inf
    assert "phase margin: -35.062 degrees" in repr(margins)


@pytest.mark.parametrize("gain", [0.5, np.pi / 2, 2], ids=["stable", "marginal", "unstable"])
@pytest.mark.parametrize("rate", [1e-6, 1e6])
def test_a_delay_gives_crossings_without_end(gain, rate):
    found = listed(gain * rate * ht.delay(1 / rate) / s)
    w, lag = np.pi / 2 + 2 * np.pi * np.arange(20), np.pi / 2 - gain
    assert found.gains == pytest.approx(w / gain)
    assert found.gain_frequencies == pytest.approx(rate * w)
    assert found.gains_listed_to == found.gain_frequencies[-1]
    assert found.phases == pytest.approx([np.degrees(lag)])
    assert found.delays == pytest.approx([lag % (2 * np.pi) / (gain * rate)])


@pytest.mark.parametrize(
    ("loop", "gains", "phases"),
    [
        (-2 / (s + 1), {0: 0.5}, {3**0.5: -60}),
        (-1 / (s + 1), {0: 1}, {0: 0}),
        (1 / (s + 1), {}, {0: 180}),
        (8 / (s + 1) ** 3, {3**0.5: 1}, {3**0.5: 0}),
        (0.5 * (1 - s) / (s + 2), {np.inf: 2}, {}),
        (-2 * s / (s * (s + 1)), {0: 0.5}, {3**0.5: -60}),
        (-2 * (s**2 + 9) / ((s**2 + 9) * (s + 1)), {0: 0.5}, {3**0.5: -60}),
        (0 * s, {}, {}),
    ],
)
def test_crossings_at_the_ends_and_roots_on_the_axis(loop, gains, phases):
    found = listed(loop)
    assert found.gain_frequencies + found.gains == pytest.approx((*gains, *gains.values()))
    assert found.phase_frequencies + found.phases == pytest.approx((*phases, *phases.values()))


@pytest.mark.parametrize("gain", [0.01, 1, 300])
def test_many_crossings_against_python_control(gain):
    control = pytest.importorskip("control")
    z = control.tf("s")
    L = gain * 20 * (z + 1) ** 2 / (z**3 * (z / 50 + 1) * (z**2 / 8100 + z / 9000 + 1))
    gains, phases, _, gain_w, phase_w, _ = control.stability_margins(L, returnall=True)
    found, finite = listed(L), gains > 1e-6
    assert found.gains + found.gain_frequencies == pytest.approx([*gains[finite], *gain_w[finite]])
    assert found.phases + found.phase_frequencies == pytest.approx([*phases, *phase_w])


def test_each_channel_has_its_list():
    first, second = ht.margins(ht.append(2 * ht.delay(1) / s, 2 / (s + 1) ** 3)).crossings
    assert first.gains[0] == pytest.approx(np.pi / 4)
    assert second.gains == pytest.approx([4])


def test_a_curve_that_runs_along_the_axis_cannot_be_listed(monkeypatch):
    monkeypatch.setattr(crossings, "_MOST_CELLS", 2000)
    with pytest.warns(ht.AccuracyWarning, match="may lack crossings"):
        assert listed(1 / s**2).gains_listed_to < np.inf
