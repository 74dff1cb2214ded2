"""The goals' plots, and the samples of uncertain systems, against closed forms."""

from dataclasses import replace
from io import BytesIO
from itertools import product

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import hifoo_tds as ht
from hifoo_tds.report.members import ranges_of, sample_of

s = ht.tf("s")
k, h = ht.uncertain("k", 2, (1, 4)), ht.uncertain("h", 0.1, (0, 0.2))


def loop_with(gain, process=1 / s):
    """By default L = gain / s, so S = s / (s + gain)."""
    return ht.connect({"u": (gain, "r - y"), "y": (process, "u + d")})


def new(rows=1):
    return Figure().subplots(rows)


def curve(ax, label):
    (line,) = [line for line in ax.lines if line.get_label().startswith(label)]
    return map(np.asarray, line.get_data())


def members(ax):
    return [line for line in ax.lines if "other members" in line.get_label()]


@pytest.mark.parametrize(
    ("goal", "label", "value", "limit"),
    [
        (ht.Gain("d", "y", 0.7), "gain", lambda x: 1 / (x + 2), lambda x: 0.7),
        (ht.Gain("d", "y", open="u"), "gain", lambda x: 1 / x, lambda x: 1),
        (ht.Gain("r", "r - y", weight=1 / s), "weighted", lambda x: 1 / (x + 2), lambda x: 1),
        (ht.Gain("r", "y", 3 / s), "gain", lambda x: 2 / (x + 2), lambda x: 3 / x),
        (ht.Sensitivity("u", 1.4), "sensitivity", lambda x: x / (x + 2), lambda x: 1.4),
        (
            ht.Tracking("r", "y", 4, 0.01, 1.2),
            "relative error",
            lambda x: x / (x + 2),
            lambda x: (1.2 * x + 0.005) / (x + 0.5),
        ),
    ],
)
def test_a_gain_is_drawn_against_its_limit(goal, label, value, limit):
    ax = goal.plot(loop_with(2.0), new())
    for name, expected in ((label, value), ("limit", limit)):
        w, drawn = curve(ax, name)
        assert_allclose(drawn, abs(expected(1j * w)), rtol=1e-9)
    assert ax.get_title() == goal.name


def test_the_band_is_marked_and_the_limit_holds_only_there():
    ax = ht.Gain("d", "y", band=(30, 500)).plot(loop_with(2.0), new())
    w, _ = curve(ax, "limit")
    assert (w[0], w[-1]) == (30, 500)
    assert [patch.get_label() for patch in ax.patches] == ["band"]


def test_a_loop_shape_shows_each_singular_value_of_the_loop():
    ax = ht.LoopShape("u", 3.0).plot(loop_with(np.diag([2.0, 5.0]), np.eye(2) / s), new())
    for line, gain in zip(ax.lines, (5, 2, 3), strict=False):
        assert_allclose(line.get_ydata(), gain / line.get_xdata(), rtol=1e-8)


def test_margins_show_the_disk_at_each_frequency():
    ax = ht.Margins("u", 3, 10).plot(loop_with(2.0, ht.exp(-0.2 * s) / s), new())
    w, margin = curve(ax, "disk margin")
    L = 2 * np.exp(-0.2j * w) / (1j * w)
    assert_allclose(margin, 2 * abs((1 + L) / (1 - L)), rtol=1e-8)
    assert_allclose(list(curve(ax, "least allowed"))[1], 1)  # The disk from 1/3 to 3.


@pytest.mark.parametrize(
    ("system", "norm"), [(1 / (s + 2), 0.5), (1 / (s**2 + 0.002 * s + 1), 250**0.5)]
)
def test_the_variance_rises_to_the_h2_norm(system, norm):
    ax = ht.Variance("w", "z", 3.0).plot(system, new())
    assert list(curve(ax, "up to"))[1][-1] == pytest.approx(norm, rel=2e-3)


@pytest.mark.parametrize(
    ("goal", "roots"), [(ht.Decay(0.5), [-2, -1]), (ht.StableController("u", 0.5), [-3])]
)
def test_roots_are_drawn_with_their_line(goal, roots):
    ax = goal.plot(loop_with(2 / (s + 3)), new())
    assert_allclose(np.sort(ax.lines[0].get_xdata()), roots)
    assert_allclose(next(curve(ax, "limit")), -0.5)


def test_each_diagram_is_named_and_an_unstable_one_says_so():
    ax = ht.Sensitivity("u").plot([loop_with(2.0), loop_with(-1.0)], new())
    assert ax.get_legend_handles_labels()[1][:2] == ["diagram 0", "diagram 1, NOT stable"]


@pytest.mark.parametrize("name", ["$x_1$ and $\\nonsense{$", "5 \\$ <b>", "_first"])
def test_a_name_is_not_read_as_a_formula(name):
    ax = ht.Gain("d", "y", name=name).plot(loop_with(2.0), new())
    with mpl.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(image := BytesIO(), format="svg")
    assert f">{name.replace('<b>', '&lt;b&gt;')}</text>" in image.getvalue().decode()


def test_what_cannot_be_drawn_is_refused(design):
    for loop, words in [(design, "loop.fixed"), ([], "empty list"), (3, "from connect")]:
        with pytest.raises(ht.InputError, match=words):
            ht.Decay(1).plot(loop, new())
    for samples in (-1, 2.5, "3"):
        with pytest.raises(ht.InputError, match="samples"):
            ht.plot_step(k / (s + 1), samples=samples, ax=new())


@pytest.mark.parametrize("size", [1, 2, 3, 5])
def test_a_sample_has_the_corners_first_and_then_distinct_inner_points(size):
    ranges = ranges_of(ht.uncertain(f"p{i}", i, (i, i + 2)) for i in range(size))
    points = [tuple(member.values()) for member in sample_of(ranges, 2**size + 20)]
    assert set(points[: 2**size]) == set(product(*((i, i + 2) for i in range(size))))
    inner = np.array(points[2**size :]) - np.arange(size)
    assert len(set(points)) == len(points)
    assert all(set(column // 0.5) == {0, 1, 2, 3} for column in inner.T)  # Each quarter is hit.


def test_the_plots_draw_the_members_behind_the_nominal_one():
    G, corners = k * ht.exp(-h * s) / (s + 1), [(1, 0), (4, 0.2), (4, 0), (1, 0.2)]
    gain, phase = ht.plot_bode(G, samples=4, frequencies=np.geomspace(0.1, 10), ax=new(2))
    expected = [
        (gain, lambda w, k, h: 20 * np.log10(k / np.hypot(1, w))),
        (phase, lambda w, k, h: -np.degrees(np.arctan(w) + h * w)),
        (ht.plot_sigma(G, samples=4, ax=new()), lambda w, k, h: k / np.hypot(1, w)),
        (
            ht.plot_step(G, samples=4, ax=new()),
            lambda t, k, h: -k * np.expm1((h - t).clip(None, 0)),
        ),
    ]
    for ax, formula in expected:
        for line, corner in zip(members(ax), corners, strict=True):
            assert_allclose(line.get_ydata(), formula(line.get_xdata(), *corner), atol=1e-3)
            assert line.get_zorder() < ax.lines[0].get_zorder()
        assert ax.get_ylim()[1] >= max(line.get_ydata().max() for line in members(ax))
    circles = members(ht.plot_nyquist(k / (s + 1), samples=2, ax=new()))
    for line, radius in zip(circles, (0.5, 2), strict=True):
        assert_allclose(np.hypot(line.get_xdata() - radius, line.get_ydata()), radius)
    assert not members(ht.plot_step(G, ax=new()))


def test_an_unstable_member_is_marked_and_does_not_stretch_the_axes():
    ax = ht.plot_step(1 / (s + k - 1.5), 30, samples=2, ax=new())
    assert [line.get_label() for line in members(ax)] == [
        "other members, NOT stable",
        "other members",
    ]
    assert ax.get_ylim()[1] < 3


def test_a_designs_worst_member_is_drawn_with_its_norm(design):
    design = replace(design, controller=ht.Controller(D=1), worst={"k": 1.0})
    ax = ht.plot_sigma(ht.augw(k / s, 1 / s), design, ax=new())
    w, gain = curve(ax, "worst member")
    assert_allclose(gain, 1 / np.hypot(1, w), rtol=1e-6)
    assert ax.get_legend_handles_labels()[1][-1].endswith("norm 1, worst")
