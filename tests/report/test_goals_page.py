"""The report for several goals, for a tuned diagram, and for uncertain numbers."""

import html
import re
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import hifoo_tds as ht
from hifoo_tds.analysis.weights import WeightedPlant
from hifoo_tds.report import snippets, write_report
from tests.report.test_page import AWKWARD, Page

s = ht.tf("s")
DASH = "\N{EN DASH}"


def first_order(pole=1.0):
    """With the gain c, the gain from d to y is 1 / (1 + c), and that from r to u is c."""
    gain = ht.tunable(AWKWARD, 1.0)
    return ht.connect({"e": "r - y", "u": (gain, "e"), "y": (1 / (s + pole), "u + d")})


@pytest.fixture(scope="module")
def tuned():
    bounds = [ht.Gain("r", "u", 3), ht.Sensitivity("e", 2)]
    return ht.tune(first_order(), ht.Gain("d", "y", name=AWKWARD), bounds, starts=1)


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)  # They are slow.


def written(folder, result, plant=None):
    write_report(result, plant, folder / "page.html")
    return (folder / "page.html").read_text("utf-8")


def headings(page):
    return re.findall("<h2>(Loop.*?)</h2>", page)


def test_a_tuned_diagram_has_its_goals_first_and_its_one_loop_once(tmp_path, tuned):
    tuned.report(tmp_path / "page.html")
    page = Page((tmp_path / "page.html").read_text("utf-8"))
    parts = [
        "Goal|Value|Limit|Met|Active|",
        f"|0.25|minimised|{DASH}|yes|",
        "gain from r to u|gain under 3|1|1|yes|yes|",
        "sensitivity at e|sensitivity under 2|0.5|1|yes|no|",
        "Tuned parameters",
        "The loop is the same at y; at e.",
        f"Phase margin|{180 - np.degrees(np.arccos(1 / 3)):.4g}",
        f"Rise time|{np.log(9) / 4:.4g}|Settling time|{np.log(50) / 4:.4g}|Overshoot|0%",
    ]
    places = [page.text.index(part) for part in parts]
    assert places == sorted(places)
    assert page.text.count("Gain margin") == 1
    assert len(page.links) == 3 + 2 + 1  # The goals, the loop and the search.
    for absent in ("could not be computed", "MATLAB", "of order", "|order|"):
        assert absent not in page.text
    assert "script" not in page.tags


def test_the_notebook_and_the_plots_of_a_tuned_diagram(tuned):
    page = Page(tuned._repr_html_())
    assert "gain from r to u|1|1|yes|yes|" in page.text
    assert "Controller" not in page.text
    assert "script" not in page.tags
    assert tuned.plot(Figure().subplots()).get_ylabel() == "worst minimised goal"
    line = ht.Gain("d", "y").plot(tuned, Figure().subplots()).lines[0]
    assert_allclose(line.get_ydata(), 1 / np.hypot(4, line.get_xdata()), rtol=1e-5)


def test_the_code_on_the_page_rebuilds_the_diagram(tmp_path, tuned, no_plots):
    (code,) = re.findall("<pre>(.*?)</pre>", written(tmp_path, tuned), re.S)
    exec(html.unescape(code), names := {"loop": first_order()})
    assert names["tuned"].transfer("d", "y")(0.0).item() == pytest.approx(0.25, rel=1e-5)


def test_the_code_holds_blocks_of_every_kind():
    C, F = ht.tunable("C", ht.PID()), ht.tunable("F", 1, shape=(1, 1))
    values = {
        "C": {"Kp": 1 / 3, "Ki": 2.0, "Kd": 0.5, "Tf": 0.1},
        "F": {"A": -np.ones((2, 1, 1)), "hA": np.array([0, 0.3]), "B": np.eye(1), "C": np.eye(1)},
        "M": np.array([[1.0], [2.0]]),
        "in another diagram": 1.0,
    }
    names = {"loop": ht.tunable("M", np.ones((2, 1))) * F * C}
    exec(snippets.parameters(values, AWKWARD), names)
    x = 0.7j
    product = (1 / 3 + 2 / x + 0.5 * x / (0.1 * x + 1)) / (x + 1 + np.exp(-0.3 * x))
    assert_allclose(names["tuned"](x), [[product], [2 * product]])


def test_a_loaded_result_shows_what_it_has(tmp_path, tuned, no_plots):
    loaded = ht.DesignResult(**vars(replace(tuned, violations=(0.0, 0.2))))
    page = written(tmp_path, loaded)
    assert "sensitivity at e|0.5|1|NO|no|" in Page(page).text
    assert "give its diagram" in page
    assert headings(page) == []
    assert headings(written(tmp_path, loaded, first_order())) == ["Loop at u"]
    with pytest.raises(ht.InputError, match="the diagram that was tuned"):
        written(tmp_path, loaded, ht.tunable("other", 1.0) / (s + 1))


def test_a_cascade_has_three_loops_and_diagrams_share_their_inner_one(tmp_path, no_plots):
    def cascade(gain):
        inner = {"u": (ht.tunable("b", 1.0), "v - x"), "x": (1 / s, "u")}
        return ht.connect({"v": (ht.tunable("a", 0.2), "r - y"), **inner, "y": (gain / s, "x")})

    goals = [ht.LoopShape("x", 5.0, open="y"), ht.LoopShape("y", 0.5)]
    page = written(tmp_path, ht.tune([cascade(1), cascade(1.2)], subject_to=goals, starts=1))
    assert headings(page) == ["Loop at v", "Loop at u", "Loop at x with y open"]
    assert page.count(">diagram 1<") == 4  # The margins and the step figures of two loops.
    assert page.count(">diagrams 0, 1<") == 2


def test_the_default_rate_of_a_stable_controller_does_not_move_with_the_block():
    loop = ht.connect({"u": (ht.tunable("C", 1, shape=(1, 1)), "-y"), "y": (1 / (s + 1), "u")})
    goal = ht.StableController("C")
    values = [goal.value(loop.fixed({"C": 1 / (s + pole)})) for pole in (1e-2, 1e-4)]
    assert values[1] == pytest.approx(100 * values[0])


def test_goals_of_design_are_named_and_share_their_loops(tmp_path, design, monkeypatch):
    G = 1 / (s + 1)
    P, effort, other = ht.augw(G, 1 / (s + 2)), ht.augw(G, None, 1), ht.augw(2 * G, 1)
    goals = [
        ht.Goal(P, "h2"),
        ht.Goal(effort, weight=2, bound=5),
        ht.Goal(other, "abscissa", bound=-1),
        ht.Goal(P, "radius", bound=9),
        ht.Goal("controller", bound=4),
    ]
    facts = {"values": (0.4, 6, -7, 1, 3), "violations": (1.0, 0, 0, 0), "active": (0, 1)}
    design = replace(design, controller=ht.Controller(D=3), objective="h2", **facts)
    made, make = [], WeightedPlant.__init__
    monkeypatch.setattr(WeightedPlant, "__init__", lambda *a, **k: made.append(make(*a, **k)))
    page = written(tmp_path, design, goals)
    assert len(made) == 3
    assert headings(page) == ["Loop of goals 0, 1, 3", "Loop of goal 2"]
    for row in (
        f"goal 0: H2 norm|0.4|minimised|{DASH}|yes|",
        "goal 1: H-infinity norm, times 2|6|5|NO|yes|",
        "goal 2: strong spectral abscissa|-7|-1|yes|no|",
        "goal 4: H-infinity norm of the controller|3|4|yes|no|",
    ):
        assert row in Page(page).text
    assert "could not be computed" not in page
    assert page.count("<img") == 5 + 2 * 4 + 2
    with pytest.raises(ht.InputError, match="found none"):
        written(tmp_path, design)


def test_the_figures_of_an_uncertain_plant_name_their_member(tmp_path, design):
    name = "<i>$k$"
    plant = ht.augw(ht.uncertain(name, 2, (1, 4)) / s, 1 / s)  # From w to z it is 1 / (s + k).
    facts = {"controller": ht.Controller(D=1), "values": (0.5**0.5,), "frequency": 1.0}
    page = Page(written(tmp_path, replace(design, worst={name: 1.0}, **facts), plant))
    assert f"Name|Nominal|Range|Worst|{name}|2|1 to 4|1|" in page.text
    assert f"Delay margin|{np.pi / 4:.4g}|{np.pi / 2:.4g}|" in page.text
    assert f"nominal|worst|Rise time|{np.log(9) / 2:.4g}|{np.log(9):.4g}|" in page.text
    assert "could not be computed" not in page.text
    assert "i" not in page.tags
    with pytest.raises(ht.InputError, match="gain at the peak"):
        written(tmp_path, replace(design, worst={name: 4.0}, **facts), plant)


def test_an_uncertain_diagram_with_and_without_a_worst_member(tmp_path, tuned, no_plots):
    loop = first_order(ht.uncertain("pole", 1, (0.5, 2)))
    assert "every figure is for the nominal member" in written(tmp_path, replace(tuned), loop)
    text = Page(written(tmp_path, replace(tuned, worst={"pole": 0.5}), loop)).text
    assert "pole|1|0.5 to 2|0.5|" in text
    assert f"Final value|0.75|{3 / 3.5:.4g}|" in text


def test_the_page_says_how_much_better_any_controller_could_be(tmp_path, design, no_plots):
    page = written(tmp_path, design, ht.example_plant(2))
    assert "No controller can be more than 2.9% better" in page  # 1.2607 against 1.2250.


def test_the_page_has_the_figures_of_the_sampled_loop(tmp_path, no_plots):
    loop = ht.connect({"u": (ht.tunable("c", 1.0), "r - y"), "y": (1 / (s + 1), "u + d")})
    result = ht.tune(loop, ht.Gain("d", "y"), ht.Sensitivity("u", 1.2), sample_time=0.1)
    text = Page(written(tmp_path, result)).text
    # The sampled loop gain is c (1 - a) / (z - a), which is -1 at z = -1 for this factor.
    a, c = np.exp(-0.1), result.parameters["c"]
    assert "Sample time|0.1|Sampled loop|stable|" in text
    assert f"Gain margin|{(1 + a) / (1 - a) / c:.5g}|" in text
