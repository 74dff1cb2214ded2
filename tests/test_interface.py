"""What release 0.1.0 offered still works: its names, signatures, flags and JSON keys.

Additions pass. `released.json` is what this file prints when it is run in that release's checkout:

    PYTHONPATH=. python PATH/TO/test_interface.py > PATH/TO/released.json
"""

import argparse
import contextlib
import inspect
import io
import json
from importlib import import_module
from pathlib import Path

import pytest

from hifoo_tds.cli.arguments import parser
from hifoo_tds.cli.main import main

RECORD = Path(__file__).with_name("released.json")
MODULES = ["hifoo_tds", "hifoo_tds.io", "hifoo_tds.optimize", "hifoo_tds.report", "matlab_compat"]
COMMANDS = [
    "design example1 --order 1 --starts 2",
    "norm example1",
    "roots example1",
    "info example1",
    "reproduce",
]


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith(("hifoo_tds", "matlab_compat"))


def parameters(function):
    """Return facts such as "tol = 1e-06", which a compatible signature has too."""
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # Not callable, or built in.
        return []
    facts = []
    for place, p in enumerate(listed):
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            facts.append(f"*{place}" if p.kind == p.VAR_POSITIONAL else "**")
            continue
        if p.kind != p.KEYWORD_ONLY:
            facts.append(f"{place}: {p.name}")
        if p.kind != p.POSITIONAL_ONLY:
            facts.append(f"{p.name} by keyword")
        facts.append(f"{p.name} required" if p.default is p.empty else f"{p.name} = {p.default!r}")
    return facts


def attributes(cls):
    names = set()
    for base in filter(is_ours, cls.__mro__):
        names |= {*vars(base), *inspect.get_annotations(base)}
    return sorted(name for name in names if not name.startswith("_"))


def names():
    found = {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = parameters(thing)
            if inspect.isclass(thing):
                for attribute in attributes(thing):
                    found[f"{path}.{attribute}"] = parameters(getattr(thing, attribute, None))
                continue
            # Some results, such as that of `margins`, have a type that is not exported.
            result = getattr(thing, "__annotations__", {}).get("return")
            if (
                inspect.isclass(result)
                and is_ours(result)
                and getattr(module, result.__name__, None) is not result
            ):
                found[f"{path}()"] = attributes(result)
    return found


def flags(command, path="hifoo-tds"):
    found = {path: []}
    for action in command._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, subcommand in action.choices.items():
                found |= flags(subcommand, f"{path} {name}")
            continue
        facts = [f"nargs {action.nargs}", f"default {action.default}", f"const {action.const}"]
        facts += [f"choice {choice}" for choice in action.choices or ()]
        for flag in action.option_strings or [action.dest]:
            found[f"{path} {flag}"] = facts
            found[path] += [f"{flag} required"] * action.required
    return found


def keys(value, prefix=""):
    if isinstance(value, list):
        return keys(value[0], prefix) if value else []
    if not isinstance(value, dict):
        return []
    return [k for key in value for k in (prefix + key, *keys(value[key], f"{prefix}{key}."))]


def json_keys():
    found = {}
    for line in COMMANDS:
        with contextlib.redirect_stdout(io.StringIO()) as output:
            main([*line.split(), "--json"])
        found[line] = keys(json.loads(output.getvalue()))
    return found


PARTS = {"names": names, "flags": lambda: flags(parser()), "json": json_keys}


def breaches(released, present):
    """List what has gone, and what has become required."""
    found = [f"{name} is gone" for name in released if name not in present]
    for name in released.keys() & present.keys():
        old, new = set(released[name]), set(present[name])
        found += [f"{name} lost {fact}" for fact in old - new if not fact.endswith(" required")]
        found += [f"{name} has {fact}" for fact in new - old if fact.endswith(" required")]
    return sorted(found)


@pytest.mark.parametrize("part", PARTS)
def test_the_released_interface_still_holds(part):
    assert breaches(json.loads(RECORD.read_text())[part], PARTS[part]()) == []


@pytest.mark.parametrize(
    ("changed", "compatible"),
    [
        (lambda a, b=1, *, c=2, d=3: None, True),
        (lambda a=0, b=1, c=2: None, True),
        (lambda a, d=0, b=1, *, c=2: None, False),
        (lambda a, *, b=1, c=2: None, False),
        (lambda a, b=1, *, c=3: None, False),
        (lambda a, b=1, *, c=2, d: None, False),
        (lambda a, b=1, **options: None, False),
        (lambda x, b=1, *, c=2: None, False),
    ],
)
def test_the_guard_tells_additions_from_breaks(changed, compatible):
    released = {"f": parameters(lambda a, b=1, *, c=2: None)}
    assert (breaches(released, {"f": parameters(changed)}) == []) == compatible


if __name__ == "__main__":
    parts = []
    for part, describe in PARTS.items():
        rows = (f"  {json.dumps(name)}: {json.dumps(facts)}" for name, facts in describe().items())
        parts.append(f'"{part}": {{\n' + ",\n".join(rows) + "\n}")
    print("{" + ",\n".join(parts) + "}")
