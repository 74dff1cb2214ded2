"""``design --limit``."""

import pytest

import hifoo_tds as ht

QUICK = "design example2 --order 1 --strictly-proper --limit"


def test_the_summary_says_how_much_is_left_to_gain(run):
    done = run(QUICK)
    assert done.status == 0
    assert "limit: no controller can be more than 2.9% better" in done.out


def test_json(run):
    found = run(f"{QUICK} --json").json["limit"]
    assert 1.2249 < found["value"] < 1.225043
    assert (found["settled"], found["notes"]) == (True, [])
    assert "2.9% better" in found["summary"]
    assert "internally stable" in found["assumptions"]


def test_another_objective_is_refused_before_the_design(run, monkeypatch):
    monkeypatch.setattr(ht, "design", lambda *_, **__: pytest.fail("the design began"))
    done = run(f"{QUICK} --objective abscissa")
    assert (done.status, done.out) == (2, "")
    assert "--limit: expected --objective hinf" in done.err
