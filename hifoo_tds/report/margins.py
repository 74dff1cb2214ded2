"""A loop's margins as HTML tables."""

import numpy as np

from ..analysis.robustness.all_margins import Crossings
from ..analysis.robustness.disk import DiskMargin
from ..analysis.robustness.margins import MOST_SHOWN, Margins
from .notebook import notes_html, table

_DEGREES = "\N{DEGREE SIGN}"


def margins_html(found: Margins) -> str:
    """Return the nearest margins, and the crossings where those do not tell the whole story."""
    parts = [_nearest(found) if found.stable else notes_html([f"No margins: {found.notes[0]}"])]
    for k, crossings in enumerate(found.crossings):
        if not found.stable or len(crossings.phases) > 1:
            parts.append(_crossings(crossings, f" of control {k}" * (len(found.crossings) > 1)))
    return "".join(parts)


def _nearest(found: Margins) -> str:
    rows = [
        ["Gain margin", *(_factor(loop.gain) for loop in found.loops)],
        ["Gain reduction margin", *(_factor(loop.gain_reduction) for loop in found.loops)],
        ["Phase margin", *(_finite(loop.phase, _DEGREES) for loop in found.loops)],
        ["Delay margin", *(_finite(loop.delay) for loop in found.loops)],
        ["Disk margin", *map(_disk, found.disks)],
    ]
    if len(found.loops) == 1:
        return table(rows)
    rows.insert(0, ["Control", *map(str, range(len(found.loops)))])
    together = table([["Disk margin, all loops at once", _disk(found.disk)]])
    return f"{table(rows)}<small>Each loop alone, with the others closed.</small>{together}"


def _crossings(found: Crossings, label: str) -> str:
    gains = zip(found.gain_frequencies, map(_factor, found.gains), strict=True)
    lags = (_finite(phase, _DEGREES) for phase in found.phases)
    phases = zip(found.phase_frequencies, lags, strict=True)
    rows = [
        [f"{title} at frequency {w:.4g}", text]
        for title, pairs in (("Gain", gains), ("Phase", phases))
        for w, text in list(pairs)[:MOST_SHOWN]
    ]
    caption = f"<small>The lowest crossings{label}: the change that takes each to -1.</small>"
    return table(rows) + caption if rows else ""


def _disk(disk: DiskMargin) -> str:
    gain = _finite(20 * np.log10(disk.gain), " dB")
    return f"{_finite(disk.size)} (gain {gain}, phase {disk.phase:.3g}{_DEGREES})"


def _finite(value: float, unit: str = "") -> str:
    return f"{value:.4g}{unit}" if np.isfinite(value) else "unlimited"


def _factor(gain: float) -> str:
    return f"{gain:.4g} ({20 * np.log10(gain):.1f} dB)" if 0 < gain < np.inf else "unlimited"
