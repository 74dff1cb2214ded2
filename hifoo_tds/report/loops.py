"""What the report says of one feedback loop, and how it tells whether two are the same."""

from collections.abc import Sequence

import numpy as np

from ..analysis.forms.scales import frequency_range
from ..analysis.robustness.margins import loop_margins
from ..model.connect.assemble import closed
from ..model.system import System
from .frequency_plots import draw_nyquist
from .layout import attempt, figure, headed
from .margins import margins_html
from .members import Family, member_of, ranges_of, spread
from .steps import draw_steps, step_figures_html

Loops = Sequence[Family[System]]

SAMPLES = 8  # Members drawn behind the nominal one: all the corners of three ranges.
_PROBES = 7  # Different responses are most unlikely to agree at so many arbitrary points.
_SAME, _ZERO = 1e-8, 1e-12  # What rounding leaves of a difference: relative, and in a loop's gain.


def are_alike(first: System, second: System) -> bool:
    """Whether two loops have the same response, for the nominal member and for any other."""
    if first.shape != second.shape:
        return False
    ranges = ranges_of([first, second])
    pairs = zip(ranges.values(), spread(len(ranges), 1)[0], strict=True)
    inside = {p.name: p.low + share * (p.high - p.low) for p, share in pairs}
    s = (0.3 + 1j) * np.geomspace(*frequency_range(member_of(first, {})), _PROBES)
    return all(
        np.allclose(member_of(first, values)(s), member_of(second, values)(s), _SAME, _ZERO)
        for values in [{}, inside][: 1 + bool(ranges)]
    )


def complementary(L: System) -> System:
    """Return ``L / (1 + L)``: how the loop follows a set point."""
    return closed(L, System(D=-np.eye(L.ninputs)))


def margins_part(heading: str, loops: Loops) -> str:
    """Return the margins of the nominal and the worst members of some loop transfer functions."""
    named = _named(loops)
    return headed(
        heading, attempt(lambda: margins_html({n: loop_margins(L) for n, L in named.items()}))
    )


def step_part(heading: str, closed_loops: Loops) -> str:
    """Return the figures of the step responses of the nominal and the worst members."""
    return headed(heading, attempt(lambda: step_figures_html(_named(closed_loops))))


def step_figure(caption: str, closed_loops: Loops) -> str:
    """Return the plot of their step responses."""
    return figure(caption, lambda ax: draw_steps(closed_loops, ax))


def nyquist_figure(caption: str, loops: Loops) -> str:
    """Return the plot of the Nyquist curves."""
    return figure(caption, lambda ax: draw_nyquist(loops, ax))


def _named(families: Loops) -> dict[str, System]:
    return {name: system for family in families for name, system in family.named.items()}
