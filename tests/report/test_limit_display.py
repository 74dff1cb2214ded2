"""The limit for all controllers, in the plot of the orders and in the report."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import hifoo_tds as ht
from hifoo_tds.analysis.limit.bound import Limit
from hifoo_tds.report import limit as page


def test_the_plot_draws_the_floor_and_the_gap_of_the_best_design(design):
    static = replace(design, controller=ht.Controller(D=1), value=1.3)
    limit = ht.performance_limit(ht.example_plant(2))
    ax = ht.plot_orders([design, static], Figure().subplots(), limit=limit)
    assert 1.2249 < ax.lines[-1].get_ydata()[0] < 1.225043
    assert "no controller can be more than 2.9% better" in ax.get_legend().get_texts()[0].get_text()


def test_the_plot_takes_a_number_and_marks_a_weak_limit(design):
    for limit, is_weak in [(0.1, False), (Limit(0.1, notes=("singular",)), True)]:
        ax = ht.plot_orders([design], Figure().subplots(), limit=limit)
        assert ("may be weak" in ax.lines[-1].get_label()) == is_weak
        assert ax.get_ylim()[0] < 0.1


def test_the_plot_refuses_a_limit_that_cannot_be_the_designs(design):
    for result, limit in [(design, 2), (design, "1"), (replace(design, objective="h2"), 1)]:
        with pytest.raises(ht.InputError, match="limit"):
            ht.plot_orders([result], Figure().subplots(), limit=limit)


def test_the_reports_sentence(design):
    goals = [ht.Goal(ht.example_plant(2))]
    assert "No controller can be more than 2.9% better" in page.limit_html(design, goals)
    assert "internally stable" in page.limit_html(design, goals)
    assert page.limit_html(replace(design, objective="h2"), goals) == ""


def test_the_report_says_why_there_is_no_limit(design):
    ones = np.ones(500)
    large = ht.Plant(A=-np.eye(500), B1=ones, B2=ones, C1=ones, C2=ones)
    assert "at most 400 states" in page.limit_html(design, [ht.Goal(large)])


def test_the_reports_sentence_is_escaped(design, monkeypatch):
    monkeypatch.setattr(page, "goals_limit", lambda *_: Limit(1.0, notes=("a <script>",)))
    assert "&lt;script&gt;" in page.limit_html(design, [])
