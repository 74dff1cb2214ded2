import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.special import lambertw

import hifoo_tds as ht

s = ht.tf("s")


@pytest.fixture
def ax():
    return Figure().subplots()


def line(ax, label):
    return next(line for line in ax.lines if line.get_label().startswith(label)).get_data()


def test_sigma_marks_the_level_and_the_tied_peaks(ax, design):
    assert ht.plot_sigma(ht.example_plant(2), design, ax=ax) is ax
    assert line(ax, "closed loop")[1].max() == pytest.approx(1.260733, rel=1e-6)
    assert line(ax, "open loop")[1].max() > 1.38
    assert line(ax, "$H")[1][0] == pytest.approx(1.260733, rel=1e-6)
    peaks = next(line for line in ax.lines if line.get_marker() == "o").get_xdata()
    assert len(peaks) == 3
    assert peaks.max() == pytest.approx(1.746429, rel=1e-5)


def test_sigma_of_an_unstable_system_claims_no_level(ax):
    ht.plot_sigma(1 / (s - 1), ax=ax)
    assert "not stable" in ax.get_legend().get_texts()[-1].get_text()


@pytest.mark.parametrize("frequencies", [None, np.geomspace(0.01, 1000, 30)])
def test_bode_follows_the_phase_of_a_delay(frequencies):
    G = ht.exp(-2 * s) / (s**3 * (5 * s + 1))
    gain, phase = ht.plot_bode(G, frequencies=frequencies, ax=Figure().subplots(2))
    w, decibels = gain.lines[0].get_data()
    assert_allclose(decibels, -20 * np.log10(w**3 * np.hypot(1, 5 * w)))
    assert_allclose(phase.lines[0].get_ydata(), -270 - np.degrees(2 * w + np.arctan(5 * w)))


def test_bode_resolves_a_resonance_and_takes_improper_systems():
    gain, _ = ht.plot_bode(s**3 / (s**2 + 0.002 * s + 1), ax=Figure().subplots(2))
    assert gain.lines[0].get_ydata().max() == pytest.approx(20 * np.log10(500), abs=0.1)


def test_nyquist(ax):
    ht.plot_nyquist(ht.append(1 / (s + 1), 3 / (s + 1)), ax=ax)
    x, y = line(ax, "loop 1")
    assert_allclose(np.hypot(x - 1.5, y), 1.5)
    assert (y < 0).all()


def test_roots_of_a_system_and_of_an_array(ax):
    ht.plot_roots(1 / (s + ht.delay(1)), -1, ax=ax)
    assert_allclose(ax.lines[1].get_xydata()[0], [lambertw(-1).real, lambertw(-1).imag])
    ht.plot_roots([-1, 2j + 1], ax=ax)
    assert [line.get_xydata().tolist() for line in ax.lines[-2:]] == [[[-1, 0]], [[1, 2]]]


def test_step(ax):
    t, y = ht.plot_step(ht.tf(1, [1, 1], delay=2), 8, ax=ax).lines[0].get_data()
    assert_allclose(y, -np.expm1(-np.maximum(t - 2, 0)), atol=1e-5)


def test_convergence_and_orders(ax, design):
    assert ht.plot_convergence(design, ax).lines[0].get_ydata().tolist() == [2.0, 1.2607]
    static = replace(design, controller=ht.Controller(D=1), value=1.3)
    points = ht.plot_orders([design, static], ax).lines[-1].get_xydata()
    assert points.tolist() == [[0, 1.3], [1, 1.260733]]
    with pytest.raises(ht.InputError, match="designs"):
        ht.plot_orders([])


def test_without_axes_a_figure_is_made():
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    assert ht.plot_roots([-1]).figure is pyplot.gcf()
    pyplot.close()


def test_matplotlib_is_optional():
    code = "import sys; sys.modules['matplotlib'] = None; import hifoo_tds as h; h.plot_roots([1])"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "ImportError: plots need matplotlib" in run.stderr


def test_step_shows_a_transient_far_faster_than_the_rest(ax):
    G = 1 / (1e4 * s + 1) + s / (s + 1) ** 2 * 10
    assert ht.plot_step(G, ax=ax).lines[0].get_ydata().max() == pytest.approx(10 / np.e, rel=0.02)
