"""The code in the README and the docs runs, and their links lead somewhere."""

import re
import shutil
from importlib.resources import files
from pathlib import Path

import pytest

import hifoo_tds as ht

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """Return each block of code, and the output that is shown straight after it, if any."""
    pattern = r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?"
    return re.findall(pattern, page.read_text(encoding="utf-8"), re.S | re.M)


def words(text):
    """Leave out the numbers, which depend on the optimum that a search finds."""
    return re.findall(r"[A-Za-z]{2,}", text)


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_the_code_runs(page, tmp_path, monkeypatch, capsys):
    pytest.importorskip("matplotlib").use("Agg")
    for name in ("example1.mat", "example2.mat"):
        shutil.copy(str(files("hifoo_tds") / "examples" / name), tmp_path)
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for code, shown in blocks(page):
        exec(compile(code, page.name, "exec"), namespace)
        printed = capsys.readouterr().out
        if shown:
            assert words(printed) == words(shown)
            assert len(printed.splitlines()) == len(shown.splitlines())
    designs = [value for value in namespace.values() if isinstance(value, ht.DesignResult)]
    assert all(design.stable for design in designs)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    targets = re.findall(r"\]\(([\w./-]+\.\w+)(?:#[\w-]+)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_page_names_everything_public():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in ht.__all__ if not re.search(rf"`{name}\b", text)] == []
