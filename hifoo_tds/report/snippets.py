"""A controller as text to paste into MATLAB or Python, with every digit."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..kernels.jit import Real
from ..model.controller import Controller

_STRUCT_FIELDS = {"A": "A", "B": "B1", "C": "C1", "D": "D11"}


def python(controller: Controller, title: str) -> str:
    """Return Python code that sets `K`."""
    lines = ["import hifoo_tds as ht", "", f"# {_comment(title)}", "K = ht.Controller("]
    for name in "ABCD" if controller.order else "D":
        rows = f",\n{' ' * 7}".join(str(row.tolist()) for row in getattr(controller, name))
        lines.append(f"    {name}=[{rows}],")
        if (delays := getattr(controller, f"h{name}")).any():
            lines.append(f"    h{name}={delays.tolist()},")
    return "\n".join([*lines, ")"])


def matlab(controller: Controller, title: str) -> str:
    """Return MATLAB code that sets `K`: an ``ss`` object, or a delay struct if it has delays."""
    lines, names = [f"% {_comment(title)}"], "ABCD" if controller.order else "D"
    if not controller.system.delays:
        lines += [f"{name}K = {_matrix(getattr(controller, name))};" for name in names]
        return "\n".join([*lines, f"K = ss({', '.join(f'{name}K' for name in names)});"])
    lines.append("K = struct();")
    for name in names:
        block, field = getattr(controller.system, name), _STRUCT_FIELDS[name]
        delays, terms = zip(*(list(block) or [(0.0, block.undelayed)]), strict=True)
        lines.append(f"K.{field} = {{{', '.join(map(_matrix, terms))}}};")
        lines.append(f"K.h{field} = {list(delays)};")
    return "\n".join(lines)


def parameters(values: Mapping[str, Any], title: str) -> str:
    """Return Python code that puts the tuned values into the diagram `loop`."""
    lines = [f"# {json.dumps(title)}", "parameters = {"]
    for name, value in values.items():
        if isinstance(value, Mapping):
            parts = [f"        {key!a}: {np.asarray(x).tolist()}," for key, x in value.items()]
            lines += [f"    {name!a}: {{", *parts, "    },"]
        else:
            lines.append(f"    {name!a}: {np.asarray(value).tolist()},")
    closing = "tuned = loop.fixed({n: v for n, v in parameters.items() if n in loop.parameters})"
    return "\n".join([*lines, "}", closing])


def _comment(title: str) -> str:
    """Quote the title in ASCII, so that no line break in it can end the comment."""
    return f"{json.dumps(title)}: the feedback is u = +K y"


def _matrix(matrix: Real) -> str:
    return "[" + f";\n{' ' * 6}".join(", ".join(map(repr, row)) for row in matrix.tolist()) + "]"
