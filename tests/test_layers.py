"""A folder imports only from those before it."""

import ast
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ["kernels", "model", "optimize", "analysis", "synthesis", "io", "report", "api", "cli"]


def imports(folder):
    """Yield (module, name) for everything that a folder imports from hifoo_tds."""
    for path in (ROOT / folder).rglob("*.py"):
        package = ".".join(path.relative_to(ROOT).parts[:-1])
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                if module.startswith("hifoo_tds"):
                    yield from ((module, alias.name) for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_a_layer_imports_only_from_those_before_it(layer):
    used = {f"{module}.{name}".split(".")[1] for module, name in imports(f"hifoo_tds/{layer}")}
    assert used <= set(LAYERS[: LAYERS.index(layer) + 1])


def test_the_matlab_layer_imports_only_public_names():
    for module, name in imports("matlab_compat"):
        public = [*import_module(module).__all__, "io", "optimize", "report"]
        assert name in public, (module, name)
