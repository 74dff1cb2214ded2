import numpy as np
import pytest

import hifoo_tds as ht
from hifoo_tds.analysis.robustness import structured
from hifoo_tds.analysis.robustness.disk import disk_margin

s = ht.tf("s")


@pytest.mark.parametrize(
    ("loop", "expected"),
    [
        (1 / s, (2, np.inf, 90)),
        (0.8 * ht.delay(1), (2 / 9, 1.25, 2 * np.degrees(np.arctan(1 / 9)))),
        (2 / (s - 1), (2 / 3, 2, np.degrees(np.arccos(0.8)))),
        (0.5 / (s - 1), (0, 1, 0)),
    ],
)
def test_closed_forms(loop, expected):
    margins = ht.margins(loop)
    assert margins.disk[:3] == margins.disks[0][:3] == pytest.approx(expected)


@pytest.mark.parametrize("unit", [1, 1e6])
def test_the_spinning_satellite_is_robust_only_one_loop_at_a_time(unit):
    a, units = 10, np.array([1, unit])
    C = np.array([[1, a], [-a, 1]]) / units[:, None]
    margins = ht.margins(ht.System([[0, a], [-a, 0]], np.diag(units), C))
    # (S - T) / 2 is normal, with the eigenvalues 1/2 - (1 +- ja) / (s + 1).
    w = np.linspace(0, 1, 10_001)
    peak = abs(0.5 - (1 - 1j * a) / (1j * w + 1)).max()
    assert [disk.size for disk in margins.disks] == pytest.approx([2, 2])
    assert margins.disk.size == pytest.approx(1 / peak, rel=1e-4)
    assert "All loops at once" in repr(margins)


def test_one_way_coupling_costs_no_margin():
    L = ht.tf([[0.5, 50, 3], [0, 0.2, 7], [0, 0, 0.3]], [1, 0], delay=1)
    w = 1j * np.linspace(0.5, 2, 10_001)
    peak = abs(w / (w + 0.5 * np.exp(-w)) - 0.5).max()
    assert disk_margin(ht.feedback(L))[0].size == pytest.approx(1 / peak, rel=1e-4)


def test_a_narrow_resonance_of_rank_one():
    # At the resonance the loop adds 1e6 u v', whose structured singular value is 1e6 sum |u_i v_i|.
    u, v = np.array([1, -2, 0.5]), np.array([3, 1, -4])
    mode = ht.System([[0, 40], [-40, -40e-6]], np.outer([0, 40], v), np.outer(u, [1, 0]), hB=0.3)
    margin, doubts = disk_margin(mode)
    assert (margin.size, margin.frequency) == pytest.approx((1e-6 / 7, 40), rel=1e-4)
    assert not doubts


def test_delays_in_the_feedthrough():
    # The gain 1 / 0.5 in both channels makes the difference equation marginal.
    rotation = np.array([[0.3, 0.4], [-0.4, 0.3]])
    assert ht.margins(rotation * ht.delay(1)).disk.gain == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize("channels", [1, 2, 4])
def test_against_python_control(channels):
    control = pytest.importorskip("control", "0.10.2")
    pytest.importorskip("slycot")
    rng = np.random.default_rng(channels)
    A = rng.normal(size=(5, 5)) - 3 * np.eye(5)
    L = control.ss(A, rng.normal(size=(5, channels)), rng.normal(size=(channels, 5)) / 3, 0)
    disk = ht.margins(L).disk
    expected = control.disk_margins(L, np.r_[disk.frequency, np.geomspace(0.01, 100, 50)])
    assert (disk.size, 20 * np.log10(disk.gain), disk.phase) == pytest.approx(expected, rel=2e-4)


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(structured, "_MOST_OPTIMIZED", 1)
    with pytest.warns(ht.AccuracyWarning, match="all loops: the disk margin may be narrower"):
        ht.margins(ht.tf([[0.5, 0.3], [-0.1, 0.2]], [1, 0], delay=1))
