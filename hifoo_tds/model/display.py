"""Systems as text for a terminal, and as HTML for a notebook or a page."""

import numpy as np

from .system import System
from .transfer.function import Transfer
from .transfer.quasi import Coefficients, Quasi
from .transfer.ratio import Ratio, expand

_MOST_STATES, _MOST_ENTRIES, _WIDEST = 6, 16, 100

_Entries = list[list[Ratio]]


def text(system: System) -> str:
    """Return a summary line and, for a small system, its transfer function."""
    lines = [f"<{_summary(system)}>"]
    entries = _entries(system)
    for i, j in np.ndindex(system.shape if entries else (0, 0)):
        num, den = _sides(entries[i][j], html=False)
        width = max(len(num), len(den))
        if width > _WIDEST:
            return lines[0]
        lines += [""] if system.shape == (1, 1) else ["", f"Input {j} to output {i}:"]
        rows = [num] if den == "1" else [num, "-" * width, den]
        lines += [f"  {row.center(width)}".rstrip() for row in rows]
    return "\n".join(lines)


def html(system: System) -> str:
    """Return the same as HTML."""
    return f"<div><p>{_summary(system)}</p>{fractions_html(_entries(system))}</div>"


def fractions_html(entries: _Entries) -> str:
    """Return a matrix of ratios as a table of fractions."""

    def cell(ratio: Ratio) -> str:
        num, den = _sides(ratio, html=True)
        below = "" if den == "1" else f'<div style="border-top:1px solid">{den}</div>'
        style = "text-align:center;white-space:nowrap;padding:.4em .8em"
        return f'<td style="{style}"><div>{num}</div>{below}</td>'

    rows = "".join(f"<tr>{''.join(map(cell, row))}</tr>" for row in entries)
    return f"<table>{rows}</table>" if rows else ""


def _summary(system: System) -> str:
    def counted(count: int, noun: str) -> str:
        return f"{count} {noun}{'s' * (count != 1)}"

    sizes = f"{counted(system.ninputs, 'input')}, {counted(system.noutputs, 'output')}"
    if isinstance(system, Transfer) and system.defect:
        return f"System: {sizes}, no state-space model"
    delays = ", ".join(f"{h:g}" for h in system.delays)
    return f"System: {counted(system.nstates, 'state')}, {sizes}, delays [{delays}]"


def _entries(system: System) -> _Entries:
    if isinstance(system, Transfer):
        small = system.ninputs * system.noutputs <= _MOST_ENTRIES
        return [list(row) for row in system.entries] if small else []
    ratio = expand(system) if system.shape == (1, 1) and system.nstates <= _MOST_STATES else None
    return [[ratio]] if ratio else []


def _sides(ratio: Ratio, html: bool) -> tuple[str, str]:
    return _quasi(ratio.num, html), _quasi(ratio.den, html)


def _quasi(quasi: Quasi, html: bool) -> str:
    terms = []
    for delay, p in quasi:
        monomials = _monomials(p, html)
        if not delay:
            terms += monomials
            continue
        exponent = _times(f"{-delay:.6g}", "s")
        factor = monomials[0] if len(monomials) == 1 else f"({_sum(monomials)})"
        terms.append(_times(factor, f"e<sup>{exponent}</sup>" if html else f"exp({exponent})"))
    return _sum(terms) or "0"


def _monomials(p: Coefficients, html: bool) -> list[str]:
    def variable(k: int) -> str:
        return "s" * k if k < 2 else f"s<sup>{k}</sup>" if html else f"s^{k}"

    return [_times(f"{c:.5g}", variable(p.size - 1 - i)) for i, c in enumerate(p) if c]


def _times(factor: str, symbol: str) -> str:
    if symbol and factor in ("1", "-1"):
        return factor[:-1] + symbol
    return f"{factor} {symbol}".rstrip()


def _sum(terms: list[str]) -> str:
    return " + ".join(terms).replace("+ -", "- ")
