"""A design's goals as the rows of a table."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

from ..synthesis.result import Design, are_met

_NOT_ASKED = "\N{EN DASH}"


class Row(NamedTuple):
    """One goal. Its `limit` is empty if unknown. A minimised goal is neither met nor missed."""

    name: str
    value: float
    is_active: bool
    limit: str = ""
    is_met: bool | None = None
    meaning: str = ""


def rows_of(design: Design) -> list[Row]:
    """Return what a result knows of its goals by itself; nothing for one goal of `design`."""
    if not design.goals:
        rows = [Row(f"goal {k}", v, k in design.active) for k, v in enumerate(design.values)]
        return rows if len(rows) > 1 else []
    met = are_met(design)
    return [
        Row(name, value, k in design.active, "minimised" if met[k] is None else "1", met[k])
        for k, (name, value) in enumerate(design.goals.items())
    ]


def goals_html(rows: Sequence[Row]) -> str:
    """Return the table, without the columns of which nothing is known."""
    if not rows:
        return ""
    has_limits = any(row.limit for row in rows)
    titles = ["Goal", "Value", *["Limit", "Met"] * has_limits, "Active"]
    lines = ["<tr>" + "".join(f'<th scope="col">{title}</th>' for title in titles) + "</tr>"]
    for row in rows:
        met = {True: "yes", False: "<b>NO</b>", None: _NOT_ASKED}[row.is_met]
        active = "yes" if row.is_active else "no"
        cells = [f"{row.value:.6g}", *[escape(row.limit), met] * has_limits, active]
        meaning = row.meaning and f"<br><small>{escape(row.meaning)}</small>"
        missed = ' class="bad"' * (row.is_met is False)
        data = "".join(f"<td>{cell}</td>" for cell in cells)
        lines.append(f'<tr{missed}><th scope="row">{escape(row.name)}{meaning}</th>{data}</tr>')
    return f'<div class="scroll"><table class="facts goals">{"".join(lines)}</table></div>'
