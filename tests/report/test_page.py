import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hifoo_tds as ht
from hifoo_tds.report import snippets, write_report
from hifoo_tds.report.notebook import design_html
from tests.support import example1, needs_octave

AWKWARD = '</pre><script>x</script> "a" & $b$\nK = 0 # coding: utf-7\u2028\udc80'
RNG = np.random.default_rng(0)
CONTROLLERS = [
    ht.Controller(D=[[1 / 3, -2e-9]]),
    ht.Controller(*RNG.normal(size=(4, 2, 2))),
    ht.Controller(A=RNG.normal(size=(2, 2, 2)), hA=[0, 0.1], B=[1, 2], hB=0.3, C=[3, 4]),
]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data + "|"


def report(folder, design, plant, title=None):
    write_report(design, plant, folder / "report.html", title)
    return Page((folder / "report.html").read_text(encoding="utf-8"))


def test_the_page_is_complete_and_self_contained(tmp_path, design):
    page = report(tmp_path, design, ht.example_plant(2))
    parts = ["is stable", "1.260733 to 1.260734", "Gain margin", "Singular values", "s + 0.712"]
    places = [page.text.index(part) for part in [*parts, "K = ss(", "seed|7", "starts|3"]]
    assert places == sorted(places)
    assert "could not be computed" not in page.text
    assert len(page.links) == 6
    assert all(link.startswith("data:image/") for link in page.links)


def test_a_missing_part_says_so_and_names_stay_text(tmp_path, design, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    design = replace(design, notes=(AWKWARD,), settings={AWKWARD: AWKWARD}, gains={AWKWARD: 1.0})
    page = report(tmp_path, design, [ht.example_plant(2), example1()], AWKWARD)
    assert "could not be computed: plots need matplotlib" in page.text
    assert "Loop of goal 1" in page.text
    assert page.text.count("</pre><script>x</script>") == 8
    assert "script" not in page.tags + Page(design_html(design)).tags


def test_a_failed_design_is_not_dressed_up(tmp_path, design):
    K = ht.Controller(A=3.61, B=1.39, C=-0.83)
    design = replace(design, controller=K, stable=False, certified=False, stopped="time limit")
    text = report(tmp_path, design, example1()).text
    for part in (
        "is NOT stable",
        "No margins",
        "at frequency 0",
        "Not every check",
        "cut short: time limit",
    ):
        assert part in text


@pytest.mark.parametrize(
    ("changes", "style", "words"),
    [
        (
            {"converged": True, "values": (1.26, 1.0), "active": (0,)},
            "good",
            "goal 1</th><td>1</td><td>no",
        ),
        ({"converged": False}, "doubtful", "the search has NOT converged"),
        ({"converged": True, "violations": (0.1,)}, "bad", "the bounds are NOT met"),
    ],
)
def test_the_verdict_tells_how_the_search_ended(tmp_path, design, changes, style, words):
    write_report(replace(design, **changes), ht.example_plant(2), tmp_path / "page.html")
    text = (tmp_path / "page.html").read_text("utf-8")
    assert f'class="verdict {style}"' in text
    assert words in text


@pytest.mark.parametrize("K", CONTROLLERS)
def test_the_python_snippet_rebuilds_the_controller(K):
    names = {}
    exec(snippets.python(K, AWKWARD).encode(), names)
    assert names["K"] == K


@needs_octave
def test_the_matlab_snippets_rebuild_the_controller(tmp_path):
    lines = ["ss = @(varargin) cell2struct(varargin, num2cell('abcd'(5 - numel(varargin):4)), 2);"]
    for k, K in enumerate(CONTROLLERS):
        lines += [snippets.matlab(K, AWKWARD), f"save -v7 K{k}.mat K"]
    (tmp_path / "paste.m").write_text("\n".join(lines))
    subprocess.run(["octave", "-qf", "paste.m"], cwd=tmp_path, check=True, capture_output=True)
    for k, K in enumerate(CONTROLLERS):
        loaded = ht.load_controller(tmp_path / f"K{k}.mat")
        assert_allclose(loaded.response([0.5]), K.response([0.5]), rtol=1e-14)


def test_a_tracking_loop_with_two_channels(tmp_path, design):
    plant = ht.augw(ht.tf([[1, 0.1], [0, 1]], [5, 1], delay=[[1, 2], [0, 3]]), 1)
    K = ht.Controller(A=np.zeros((2, 2)), B=np.eye(2), C=0.1 * np.eye(2), D=0.5 * np.eye(2))
    text = report(tmp_path, replace(design, controller=K), plant).text
    assert "could not be computed" not in text
    for part in ("after a reference step", "y is the error", "0.5 s + 0.1|s|0|0|0.5 s + 0.1|s|"):
        assert part in text
    assert "Disk margin, all loops at once" in text
    assert f"Gain margin|{np.pi / 0.2:.4g}" in text  # The first loop is 0.1 exp(-s) / s.


@pytest.mark.parametrize(("a", "found"), [(5.0, "unstable"), (-1.2, "gain at the peak")])
def test_another_plant_is_refused(a, found, tmp_path):
    def plant(a):
        return ht.Plant(A=a, B1=1, B2=1, C1=[[1], [0]], D12=[[0], [1]], C2=1)

    result = ht.design(plant(-1.0), starts=2)
    with pytest.raises(ht.InputError, match=found):
        result.report(tmp_path / "page.html", plant(a))
    assert not list(tmp_path.iterdir())


def test_reports_in_threads_keep_their_own_doubts(tmp_path, design, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)  # The plots are slow.
    # The gain of the first loop tends to 1, which leaves its phase margin in doubt.
    plants = [ht.augw(ht.tf([gain, 1], [1, 2]), 1) for gain in (1, 0.5)]
    design = replace(design, controller=ht.Controller(D=1), frequency=np.nan)

    def text(k):
        (tmp_path / str(k)).mkdir()
        return report(tmp_path / str(k), design, plants[k % 2]).text

    assert "may be narrower" in text(2)  # This also imports the libraries, which add filters.
    filters = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        texts = list(pool.map(text, range(2)))
    assert ["may be narrower" in text for text in texts] == [True, False]
    assert warnings.filters == filters
