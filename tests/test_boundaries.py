"""The rules on names. Those on imports are import-linter's, in pyproject.toml."""

import ast
import re
from pathlib import Path

import hifoo_tds as ht

ROOT = Path(__file__).parents[1]


def sources(folder):
    return {path: path.read_text(encoding="utf-8") for path in (ROOT / folder).rglob("*.py")}


def test_the_matlab_layer_uses_only_exported_names():
    modules = {"hifoo_tds": ht, "ht": ht}
    modules |= {name: getattr(ht, name) for name in ("io", "optimize", "report")}
    used = set()
    for text in sources("matlab_compat").values():
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("hifoo_tds"):
                used |= {(node.module.split(".")[-1], alias.name) for alias in node.names}
            elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in modules:
                used.add((node.value.id, node.attr))
    assert ("ht", "design") in used
    assert [(m, name) for m, name in used if name not in [*modules[m].__all__, *modules]] == []


def test_only_the_model_joins_blocks_without_checks():
    callers = [path for path, text in sources("hifoo_tds").items() if re.search(r"\._of\b", text)]
    assert {path.relative_to(ROOT).parts[1] for path in callers} == {"model"}


def test_doubts_are_given_in_one_place():
    """The report collects them there, and would miss one that is warned of directly."""
    pattern = r"^\s*from .* import .*\bAccuracyWarning\b"
    users = [path for path, text in sources("hifoo_tds").items() if re.search(pattern, text, re.M)]
    assert users == [ROOT / "hifoo_tds" / "__init__.py"]
