"""A loop's margins as HTML tables."""

from collections.abc import Mapping
from html import escape

import numpy as np

from ..analysis.robustness.all_margins import Crossings
from ..analysis.robustness.disk import DiskMargin
from ..analysis.robustness.margins import MOST_SHOWN, Margins
from .members import joined
from .notebook import notes_html, table

_DEGREES, _DB = "\N{DEGREE SIGN}", "\N{NO-BREAK SPACE}dB"


def margins_html(named: Mapping[str, Margins]) -> str:
    """Return the nearest margins side by side, and the crossings where they do not tell all."""
    stable = {name: found for name, found in named.items() if found.stable}
    parts = [_nearest(stable)] if stable else []
    for name, found in named.items():
        if not found.stable:
            parts.append(notes_html([f"{joined('No margins', name)}: {found.notes[0]}"]))
        for k, crossings in enumerate(found.crossings):
            if not found.stable or len(crossings.phases) > 1:
                label = _column(name, found, k)
                parts.append(_crossings(crossings, label and f" ({label})"))
    return "".join(parts)


def _column(name: str, found: Margins, k: int) -> str:
    return joined(name, f"channel {k}" * (len(found.crossings) > 1))


def _nearest(named: Mapping[str, Margins]) -> str:
    loops = [loop for found in named.values() for loop in found.loops]
    rows = [
        ["Gain margin", *(_factor(loop.gain) for loop in loops)],
        ["Gain reduction margin", *(_factor(loop.gain_reduction) for loop in loops)],
        ["Phase margin", *(_finite(loop.phase, _DEGREES) for loop in loops)],
        ["Delay margin", *(_finite(loop.delay) for loop in loops)],
        ["Disk margin", *(_disk(disk) for found in named.values() for disk in found.disks)],
    ]
    names = [_column(n, found, k) for n, found in named.items() for k in range(len(found.loops))]
    each = table(rows, ["", *names] if any(names) else ())
    together = [
        [joined("Disk margin, all loops at once", name), _disk(found.disk)]
        for name, found in named.items()
        if len(found.loops) > 1
    ]
    if not together:
        return each
    return f"{each}<small>Each loop alone, with the others closed.</small>{table(together)}"


def _crossings(found: Crossings, label: str) -> str:
    gains = zip(found.gain_frequencies, map(_factor, found.gains), strict=True)
    lags = (_finite(phase, _DEGREES) for phase in found.phases)
    phases = zip(found.phase_frequencies, lags, strict=True)
    rows = [
        [f"{title} at frequency {w:.4g}", text]
        for title, pairs in (("Gain", gains), ("Phase", phases))
        for w, text in list(pairs)[:MOST_SHOWN]
    ]
    summary = f"The lowest crossings{label}: the change that takes each to -1"
    details = f"<details><summary><small>{escape(summary)}</small></summary>{table(rows)}</details>"
    return details if rows else ""


def _disk(disk: DiskMargin) -> str:
    gain = _finite(20 * np.log10(disk.gain), _DB)
    return f"{_finite(disk.size)} (gain {gain}, phase {disk.phase:.3g}{_DEGREES})"


def _finite(value: float, unit: str = "") -> str:
    return f"{value:.4g}{unit}" if np.isfinite(value) else "unlimited"


def _factor(gain: float) -> str:
    return f"{gain:.4g} ({20 * np.log10(gain):.1f}{_DB})" if 0 < gain < np.inf else "unlimited"
