"""Any difference equation as C: one statement for each state and output, and ring buffers."""

import numpy as np

from ...model.difference import Difference
from .syntax import WIDTH, Code, literal, loop

_DESCRIPTION = "The controller is x[k+1] = A x[k] + B y[k], u[k] = C x[k] + D y[k], term by term."
_BUFFERS = "\nIts delays are ring buffers, in place of the states that only pass a value on."
_CLIPPING = "\nThe output is clipped to the limits. There is NO anti-windup: the states run on."


def general_code(equation: Difference, ctype: str, limited: bool) -> Code:
    """Return the code of a controller of any structure."""
    n, (nu, ny) = equation.order, equation.shape
    signals = [f"s->x[{i}]" for i in range(n)] + [f"y[{j}]" for j in range(ny)]
    names = [f"x{i}" for i in range(n)] + [f"y{j}" for j in range(ny)]
    depths = equation.depths
    buffers = [(names[k], signals[k], depths[k]) for k in np.flatnonzero(depths)]

    def operand(source: int, lag: int) -> str:
        if not lag:
            return signals[source]
        at, ahead = f"s->oldest_{names[source]}", depths[source] - lag
        index = f"{at} < {lag} ? {at} + {ahead} : {at} - {lag}" if ahead else at
        return f"s->past_{names[source]}[{index}]"

    def statement(target: int) -> str:
        name = f"next_x{target}" if target < n else f"u{target - n}"
        terms = [
            (equation.gains[k], operand(equation.sources[k], equation.lags[k]))
            for k in np.flatnonzero(equation.targets == target)
        ]
        return _sum(f"const $real {name} =", terms, ctype)

    fields = [f"$real x[{n}];"] * (n > 0)
    reset = loop("i", n, ["s->x[i] = 0;"]) * (n > 0)
    step = [*map(statement, range(n + nu)), ""]
    for name, signal, depth in buffers:
        at = f"s->oldest_{name}"
        fields += [f"$real past_{name}[{depth}];", f"unsigned oldest_{name};"]
        reset += [*loop("i", depth, [f"s->past_{name}[i] = 0;"]), f"{at} = 0;"]
        step += [f"s->past_{name}[{at}] = {signal};", f"if (++{at} == {depth}) {at} = 0;"]
    step += [f"s->x[{i}] = next_x{i};" for i in range(n)]
    step += ["(void)y;"] * (not (equation.sources >= n).any())
    for i in range(nu):
        clipped = f"$name_clip(u{i}, $name_lower[{i}], $name_upper[{i}])"
        step.append(f"u[{i}] = {clipped if limited else f'u{i}'};")
    description = _DESCRIPTION + _BUFFERS * bool(buffers) + _CLIPPING * limited
    return Code(description, [], fields, reset, step)


def _sum(start: str, terms: list[tuple[float, str]], ctype: str) -> str:
    """Return a statement that adds up the terms, on as many lines as they need."""
    parts: list[str] = []
    for gain, operand in terms:
        factor = "" if abs(gain) == 1 else f"{literal(abs(gain), ctype)} * "
        signs = ("+ ", "- ") if parts else ("", "-")
        parts.append(f"{signs[bool(gain < 0)]}{factor}{operand}")
    lines = [start]
    for part in parts or ["0"]:
        if len(lines[-1]) + len(part) >= WIDTH - 4:
            lines.append("   ")
        lines[-1] += f" {part}"
    return "\n".join(lines) + ";"
