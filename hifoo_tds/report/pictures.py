"""What each kind of goal limits, drawn against its limit."""

from __future__ import annotations

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..analysis.bounds.bracketing import WHOLE_AXIS, Band
from ..analysis.forms.scales import frequency_range
from ..analysis.sparse.prepared import prepare
from ..analysis.spectrum.roots import find_roots
from ..kernels.jit import Complex, Real
from ..model.system import System
from . import sampling
from .canvas import ALERT, FREQUENCY, GREY, Axes, axes, finish, literal
from .members import Family, Member, draw_behind, is_unstable, joined

Families = Sequence[Family[System]]
Measure = Callable[[System, Real], Real]  # Has a row for each frequency.

_LIMIT: dict[str, Any] = {"color": ALERT, "linestyle": "--", "linewidth": 1.2}
_DEPTH = 1e3  # A gain is shown down to this factor under its peak or its limit.
_FLAT = 10.0  # A gain that varies by less than this factor gets a linear scale.
_AROUND = 100.0  # A loop shape is shown this factor beyond its crossovers.
_TAIL = 50.0  # A variance is summed this much further than a gain is drawn, so that 0.1% is left.
_NEAR = 20.0  # Roots are shown this many times as far left as the line, or as the rightmost root.
_TITLE_WIDTH = 56  # Characters.


class Picture(ABC):
    """A way to draw a goal's systems."""

    @abstractmethod
    def draw(self, families: Families, ax: Axes) -> Axes:
        """Draw each model's members, and the limit."""

    @property
    @abstractmethod
    def meaning(self) -> str:
        """The limit, in a few words."""

    def plot(
        self,
        systems: Sequence[System],
        ax: Axes | None,
        title: str = "",
        samples: int = 0,
        worst: Member | None = None,
    ) -> Axes:
        """Draw the goal's system in each diagram. They may be uncertain."""
        families = [
            Family.of(system, samples, worst, label).map(lambda member: prepare(member).small)
            for system, label in zip(systems, diagram_labels(len(systems)), strict=True)
        ]
        ax = self.draw(families, axes(ax))
        ax.set_title(literal(textwrap.fill(title, _TITLE_WIDTH)), usetex=False)
        return ax


def diagram_labels(count: int) -> list[str]:
    """Return what tells some diagrams apart: their places in the list."""
    return [f"diagram {k}" * (count > 1) for k in range(count)]


@dataclass(frozen=True, eq=False)
class GainPicture(Picture):
    """The largest singular value after a `weight`, under a number or a system's magnitude."""

    limit: float | System | None
    weight: System | None = None
    band: Band = WHOLE_AXIS
    quantity: str = "gain"
    line: str = "limit"

    @property
    def meaning(self) -> str:
        limit = "a curve" if isinstance(self.limit, System) else f"{self.limit:.4g}"
        band = f", from frequency {self.band[0]:.4g} to {self.band[1]:.4g}"
        return f"{self._quantity} under {limit}{band * (self.band != WHOLE_AXIS)}"

    def draw(self, families: Families, ax: Axes) -> Axes:
        def gain(system: System, w: Real) -> Real:
            return sampling.singular_values(_weighted(self.weight, system, w))[:, :1]

        shapes = [each for each in (self.limit, self.weight) if isinstance(each, System)]
        w = _frequencies(families, gain, shapes, self.band)
        gains = _draw_curves(ax, families, gain, w, self._quantity)
        limit = self._draw_limit(ax, w)
        is_inside = (self.band[0] <= w) & (w <= self.band[1])
        if self.band != WHOLE_AXIS:
            ax.axvspan(*np.clip(self.band, w[0], w[-1]), color=GREY, alpha=0.15, lw=0, label="band")
        # The view holds the peak, and the limit where it is tightest.
        levels = [np.nanmax(gains[is_inside]), *np.sort(limit[is_inside])[:1]]
        levels = [level for level in levels if 0 < level < np.inf] or [1.0]
        low = max(min(np.nanmin(gains), *levels), min(levels) / _DEPTH)
        high = max(np.nanmax(gains), *levels)
        if high > _FLAT * low:
            ax.set(yscale="log", ylim=(low / 2, 3 * high))
        else:
            ax.set_ylim(0, 1.3 * high)
        return finish(ax, FREQUENCY, self._quantity)

    def _draw_limit(self, ax: Axes, w: Real) -> Real:
        if self.limit is None:
            return np.full(w.size, np.nan)
        if isinstance(self.limit, System):
            limit, label = sampling.singular_values(self.limit.response(w))[:, 0], self.line
        else:
            limit, label = np.full(w.size, self.limit), f"{self.line} {self.limit:.4g}"
        is_inside = (self.band[0] <= w) & (w <= self.band[1])
        ax.plot(w[is_inside], limit[is_inside], label=label, **_LIMIT)
        return limit

    @property
    def _quantity(self) -> str:
        return "weighted " * (self.weight is not None) + self.quantity


@dataclass(frozen=True, eq=False)
class VariancePicture(Picture):
    """The H2 norm of the frequencies up to each, which rises to the whole norm."""

    limit: float | None
    weight: System | None = None
    line: str = "limit"

    @property
    def meaning(self) -> str:
        return f"standard deviation under {self.limit:.4g}"

    def draw(self, families: Families, ax: Axes) -> Axes:
        def power(system: System, w: Real) -> Real:
            return np.nansum(abs(_weighted(self.weight, system, w)) ** 2, axis=(1, 2))

        def deviation(system: System, w: Real) -> Real:
            density = power(system, w)
            areas = np.r_[density[0] * w[0], (density[1:] + density[:-1]) / 2 * np.diff(w)]
            return np.sqrt(np.cumsum(areas) / np.pi)[:, None]

        fastest = max(frequency_range(family.nominal)[1] for family in families)
        shapes = [] if self.weight is None else [self.weight]
        w = _frequencies(families, power, shapes, [_TAIL * fastest])
        _draw_curves(ax, families, deviation, w, "up to each frequency")
        if self.limit is not None:
            ax.axhline(self.limit, label=f"{self.line} {self.limit:.4g}", **_LIMIT)
        ax.set_ylim(0, 1.1 * max(ax.dataLim.y1, self.limit or 0.0) or None)
        return finish(ax, FREQUENCY, "standard deviation (H2 norm)")


@dataclass(frozen=True, eq=False)
class ShapePicture(Picture):
    """The loop's singular values beside a `shape`. Each system is S stacked on T."""

    shape: System
    crossovers: Real
    tolerance: float

    @property
    def meaning(self) -> str:
        return f"crossover near {', '.join(f'{w:.4g}' for w in self.crossovers)}"

    def draw(self, families: Families, ax: Axes) -> Axes:
        def gains(both: System, w: Real) -> Real:
            S, T = np.split(np.nan_to_num(both.response(w)), 2, axis=1)
            return sampling.singular_values(T @ np.linalg.pinv(S))

        ends = self.crossovers[0] / _AROUND, self.crossovers[-1] * _AROUND
        w = _frequencies(families, gains, [], ends)
        w = w[(ends[0] <= w) & (w <= ends[1])]
        _draw_curves(ax, families, gains, w, "loop gain")
        shape, room = abs(self.shape.response(w)[:, 0, 0]), 10**self.tolerance
        ax.plot(w, shape, label="shape", **_LIMIT)
        ax.fill_between(w, shape / room, shape * room, color=ALERT, alpha=0.12, lw=0)
        ax.axhline(1, color=GREY, linewidth=1)
        ax.set(yscale="log", ylim=(1 / _DEPTH, _DEPTH))
        return finish(ax, FREQUENCY, "loop gain")


@dataclass(frozen=True, eq=False)
class DiskPicture(Picture):
    """The disk margin at each frequency, over the `size` needed. Each system is S - 1/2."""

    size: float
    gain: float
    phase: float

    @property
    def meaning(self) -> str:
        return f"gain margin {self.gain:.4g} and phase margin {self.phase:.4g}\N{DEGREE SIGN}"

    def draw(self, families: Families, ax: Axes) -> Axes:
        def margin(system: System, w: Real) -> Real:
            gain = sampling.singular_values(system.response(w))[:, :1]
            return 1 / np.maximum(gain, 1 / _DEPTH)

        _draw_curves(ax, families, margin, _frequencies(families, margin), "disk margin")
        ax.axhline(self.size, label=f"least allowed {self.size:.4g}", **_LIMIT)
        ax.set_ylim(0, 3)  # From a size of 2 on, a disk holds every positive gain.
        return finish(ax, FREQUENCY, "disk margin")


@dataclass(frozen=True, eq=False)
class RootsPicture(Picture):
    """The rightmost roots, left of the real part `limit`."""

    limit: float | None
    line: str = "limit"

    @property
    def meaning(self) -> str:
        return f"roots left of {self.limit:.4g}"

    def draw(self, families: Families, ax: Axes) -> Axes:
        drawn = [np.zeros(0, complex)]

        def mark(systems: Sequence[System], marker: str, label: str, **style: Any) -> Any:
            drawn.append(roots := np.concatenate([find_roots(each).values for each in systems]))
            label = "_" * (not label or label in ax.get_legend_handles_labels()[1]) + label
            return ax.plot(roots.real, roots.imag, marker, label=label, **style)[0].get_color()

        for family in families:
            colour = mark([family.nominal], "x", family.name)
            if family.sample:
                mark(family.sample, ".", "other members", color=colour, alpha=0.3, zorder=1.5)
            if family.worst is not None:
                mark([family.worst], "o", "worst member", color=colour, fillstyle="none")
        roots = np.concatenate(drawn)
        if (right := roots[roots.real > 0]).size:
            ax.plot(right.real, right.imag, "x", color=ALERT, label="NOT stable")
        ax.axvline(0, color=GREY, linewidth=1)
        if self.limit is not None:
            ax.axvline(self.limit, label=f"{self.line} {self.limit:.4g}", **_LIMIT)
        self._zoom(ax, roots)
        return finish(ax, "real part", "imaginary part")

    def _zoom(self, ax: Axes, roots: Complex) -> None:
        """Leave out roots so fast that the line could not be told from the axis."""
        if not (roots.size and self.limit):
            return
        reach = _NEAR * max(abs(self.limit), abs(roots.real.max()))
        if (near := roots[roots.real >= -reach]).size < roots.size:
            left, right = min(near.real.min(), self.limit, 0), max(near.real.max(), self.limit, 0)
            room, height = 0.1 * (right - left), abs(near.imag).max() or right - left
            ax.set(xlim=(left - room, right + room), ylim=(-1.1 * height, 1.1 * height))


def _weighted(weight: System | None, system: System, w: Real) -> Complex:
    if weight is None:
        return system.response(w)
    W, T = weight.response(w), system.response(w)
    return W * T if weight.shape == (1, 1) else W @ T


def _frequencies(
    families: Families, measure: Measure, shapes: Sequence[System] = (), marks: Any = ()
) -> Real:
    """Return frequencies that resolve every member's curves, and span the `shapes` too."""
    members = [each for family in families for each in (family.nominal, *family.others)]

    def curves(w: Real) -> Real:
        return 2 * np.log(np.column_stack([measure(each, w) for each in members]) + 1e-300)

    return sampling.frequencies([*(f.nominal for f in families), *shapes], None, curves, marks)


def _draw_curves(ax: Axes, families: Families, measure: Measure, w: Real, quantity: str) -> Real:
    """Draw each member's curves, and return them all side by side."""
    drawn = []

    def curves(system: System) -> tuple[Real, Real]:
        drawn.append(measure(system, w))
        return w, drawn[-1]

    ax.set_xscale("log")
    for family in families:
        values = curves(family.nominal)[1]
        label = joined(family.name or quantity, "NOT stable" * is_unstable(family.nominal))
        lines = ax.plot(w, values[:, 0], label=label)
        lines += [ax.plot(w, rest, color=lines[0].get_color())[0] for rest in values.T[1:]]
        draw_behind(ax, family, curves, lines, must_be_stable=True)
    ax.set_xlim(w[0], w[-1])
    return np.column_stack(drawn)
