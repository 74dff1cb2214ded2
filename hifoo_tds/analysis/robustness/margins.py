"""The margins of a feedback loop, and the search for each channel's nearest ones.

That search runs on the complementary sensitivity ``T = L / (1 + L)``, which is stable even where
L has poles on the axis. The gain k is critical where ``T = 1 / (1 - k)``, so where T is real,
and ``|L| = 1`` where ``Re T = 1/2``.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Real
from ...model.connect.assemble import closed
from ...model.connect.loop import check_fit
from ...model.errors import InputError, warn_of_doubt
from ...model.plant import Plant, control_path
from ...model.system import System
from ..bounds.difference import asymptotic_gain, difference_radius
from ..forms.limits import check_states
from ..forms.scales import frequency_range
from ..forms.semi_explicit import SemiExplicitForm, normalized_form
from ..spectrum.stability import stability
from ..weights import WeightedPlant
from .all_margins import FAINT, Crossings, all_crossings
from .crossings import Cells, CrossingFinder, Mask, crossovers, tail
from .disk import DiskMargin, disk_margin

MOST_SHOWN = 5  # Crossings of each kind, in print and in the report.

_UNKNOWN_DISK = DiskMargin.of(np.nan)
_MOST_BANDS = 40  # Each reaches four times as high as the last.
_TAIL = 1e-3  # How closely a margin that is approached at infinite frequency is pursued.
_SAME = 1e-9  # Values of the response this close are not told apart.


class LoopMargins(NamedTuple):
    """How much one loop tolerates while the others stay closed; see `Margins`."""

    gain: float
    gain_frequency: float
    gain_reduction: float
    gain_reduction_frequency: float
    phase: float
    phase_frequency: float
    delay: float
    delay_frequency: float


@dataclass(frozen=True, repr=False)
class Margins:
    """The stability margins of a feedback loop: the smallest over its channels.

    Attributes
    ----------
    stable : bool
        Whether the root count shows the closed loop to be strongly stable. If not, the next
        four are NaN and `loops` is empty, but `crossings` still lists the curve's margins.
    gain, gain_reduction : float
        The loop stays stable when its gain is multiplied by any factor between `gain_reduction`
        and `gain`. Factors beyond 1e-6 and 1e6 are given as 0 and inf.
    phase : float
        The extra lag, in degrees, that makes it unstable; negative if a smaller lead does so.
    delay : float
        The shortest extra delay that makes it unstable.
    loops : tuple
        For each channel, these four, and where each is reached: ``gain_frequency``,
        ``gain_reduction_frequency``, ``phase_frequency`` and ``delay_frequency``.
    notes : tuple of str
        Why the loop is not stable, or why a margin is only a bound.
    crossings : tuple of Crossings
        For each channel, every crossover with its margin, as from MATLAB's ``allmargin``:
        ``gains`` at ``gain_frequencies``, and ``phases`` and ``delays`` at ``phase_frequencies``.
    disk : DiskMargin
        For changes of gain and phase in all channels at once: the disk's ``size``, the ``gain`` and
        the ``phase`` that it holds, and the critical ``frequency``. With more than three channels
        it may be smaller than the true margin.
    disks : tuple of DiskMargin
        The same for each channel, with the others closed and unchanged.
    """

    stable: bool
    gain: float
    gain_reduction: float
    phase: float
    delay: float
    loops: tuple[LoopMargins, ...] = ()
    notes: tuple[str, ...] = ()
    crossings: tuple[Crossings, ...] = ()
    disk: DiskMargin = _UNKNOWN_DISK
    disks: tuple[DiskMargin, ...] = ()

    def __repr__(self) -> str:
        lines = ["Closed loop: " + ("stable" if self.stable else "NOT shown to be stable")]
        count = max(len(self.loops), len(self.crossings))
        for k in range(count):
            lines += [f"  Loop {k}, with the others closed"] * (count > 1)
            if self.loops:
                lines += _nearest_lines(self.loops[k]) + list(
                    map(_disk_line, self.disks[k : k + 1])
                )
            else:
                lines += _crossing_lines(self.crossings[k])
        if len(self.disks) > 1 and self.stable:
            lines += ["  All loops at once", _disk_line(self.disk)]
        return "\n".join(lines + [f"  note: {note}" for note in self.notes])


def _line(title: str, value: float, w: float, suffix: str = "") -> str:
    return f"    {title}: {value:.5g}{suffix}" + ("" if np.isnan(w) else f"  at frequency {w:.5g}")


def _nearest_lines(loop: LoopMargins) -> list[str]:
    return [
        _line("gain margin", loop.gain, loop.gain_frequency),
        _line("gain reduction margin", loop.gain_reduction, loop.gain_reduction_frequency),
        _line("phase margin", loop.phase, loop.phase_frequency, " degrees"),
        _line("delay margin", loop.delay, loop.delay_frequency),
    ]


def _disk_line(disk: DiskMargin) -> str:
    holds = f" (gain {disk.gain:.4g}, phase {disk.phase:.4g} degrees)"
    return _line("disk margin", disk.size, disk.frequency, holds)


def _crossing_lines(found: Crossings) -> list[str]:
    lines = []
    for title, unit, values, frequencies, limit in (
        ("gain", "", found.gains, found.gain_frequencies, found.gains_listed_to),
        ("phase", " degrees", found.phases, found.phase_frequencies, found.phases_listed_to),
    ):
        pairs = list(zip(values, frequencies, strict=True))
        lines += [_line(f"{title} margin", *pair, unit) for pair in pairs[:MOST_SHOWN]]
        if len(pairs) > MOST_SHOWN or np.isfinite(limit):
            lines.append(f"    further {title} margins: see crossings")
    return lines


def loop_transfer(plant: Plant | WeightedPlant, controller: System) -> System:
    """Return ``L = -K P22``, the loop opened at the plant's inputs, for negative feedback."""
    weighted = plant if isinstance(plant, WeightedPlant) else WeightedPlant(plant)
    check_fit(weighted.plant, controller)
    # A pole on the axis that this controller does not cancel is a root like any other.
    is_finite = all(weighted.is_bounded(controller, w) for w in weighted.axis_frequencies)
    return -controller * control_path(weighted.feedback if is_finite else weighted.plant)


def single_loops(loop: System) -> list[System]:
    """Return the loop transfer function of each channel, with the others closed."""
    size = loop.ninputs
    if loop.noutputs != size or not size:
        raise InputError(f"loop: expected a square system, found {loop.noutputs} x {size}")
    if size == 1:
        return [loop]
    return [closed(loop, System(D=np.diag(row - 1)))[i, i] for i, row in enumerate(np.eye(size))]


def loop_margins(loop: System) -> Margins:
    """Return the margins of `loop` under unit negative feedback."""
    singles, size = single_loops(loop), loop.ninputs
    check_states("loop", loop.nstates, "for margins")
    T = closed(loop, System(D=-np.eye(size)))
    verdict = stability(T)
    loops, crossings, disks, doubts = [], [], [], []
    for i, single in enumerate(singles):
        form = normalized_form(T[i, i])
        listed, own = all_crossings(single, form, bool(verdict))
        crossings.append(listed)
        if verdict:
            channel = _Channel(form, normalized_form(single))
            # A gap in the lists does not affect the nearest margins, and the lists show it.
            own = channel.run(frequency_range(T)[1])
            loops.append(channel.result())
            disk, disk_doubts = disk_margin(T[i, i])
            disks.append(disk)
            own += disk_doubts
        doubts += [f"loop {i}: {doubt}" if size > 1 else doubt for doubt in own]

    if verdict:
        together, own = disk_margin(T) if size > 1 else (disks[0], [])
        doubts += [f"all loops: {doubt}" for doubt in own]
        gain, _, reduction, _, phase, _, delay, _ = zip(*loops, strict=True)
        nearest = min(gain), max(reduction), min(phase, key=abs), min(delay)
        disk, notes = min(together, *disks), doubts
    else:
        nearest = (np.nan,) * 4
        notes = [f"the closed loop is {verdict}".removesuffix(": "), *doubts]
        undecided = verdict.verdict == "undecided"
        disk, doubts = (_UNKNOWN_DISK, notes) if undecided else (DiskMargin.of(0.0), doubts)
        disks = [disk] * size
    for doubt in doubts:
        warn_of_doubt(doubt, stacklevel=3)
    lists = tuple(loops), tuple(notes), tuple(crossings)
    return Margins(bool(verdict), *nearest, *lists, disk, tuple(disks))


def band_margins(T: SemiExplicitForm, top: float) -> tuple[LoopMargins, list[str]]:
    """Return one stable loop's margins, and the doubts, if its T is mirrored at frequency `top`."""
    channel = _Channel(T, T)  # The open loop serves only to bound the higher frequencies.
    ends = channel.real.enclose(np.array([0.0, top]), np.zeros(2))
    channel._record_real(ends.value[:, 0].real, ends.w)
    channel._search_real(0.0, top)
    channel._search_unit(0.0, top)
    return channel.result(), channel.doubts


class _Channel:
    """The search in one loop. Each margin is held as (value, frequency)."""

    def __init__(self, closed_loop: SemiExplicitForm, open_loop: SemiExplicitForm) -> None:
        self.real = CrossingFinder(closed_loop)  # Finds where T is real.
        self.unit = CrossingFinder(closed_loop)  # Finds where |L| = 1.
        self.open_loop = open_loop
        self.gain = self.phase = self.delay = (np.inf, np.nan)
        self.reduction = (0.0, np.nan)
        self.known = [-FAINT, 1 + FAINT]  # T is known to cross the real axis this far out.
        self.doubts: list[str] = []

    def result(self) -> LoopMargins:
        return LoopMargins(*map(float, (*self.gain, *self.reduction, *self.phase, *self.delay)))

    def run(self, high: float) -> list[str]:
        """Search band after band until the rest cannot matter. Return what stays in doubt."""
        at_rest = self.real.enclose(np.zeros(1), np.zeros(1))
        self._record_real(at_rest.value[:, 0].real, at_rest.w)
        centre, limit = (float(x[0, 0]) for x in tail(self.open_loop, np.inf))
        low, gains, phases = 0.0, True, True
        for band in range(_MOST_BANDS):
            radius = float(tail(self.open_loop, high)[1][0, 0])
            gains = gains and self._search_real(low, high)
            gains = gains and not self._gain_tail(centre, radius, limit)
            phases = phases and self._search_unit(low, high) and abs(abs(centre) - 1) <= radius
            # If even the limit of the tail meets the critical set, no band will be the last.
            last, enough = band == _MOST_BANDS - 1, band >= 2
            if gains and (last or (enough and abs(centre + 1) <= limit)):
                gains = self._doubt("gain", high)
            if phases and (last or (enough and abs(abs(centre) - 1) <= limit + _SAME)):
                phases = self._doubt("phase and delay", high)
            if not gains and not phases:
                break
            low, high = high, 4 * high
        # With a gain of 1 or more at infinite frequency, any extra delay brings unstable roots.
        if abs(centre) + limit >= 1 and (
            difference_radius(self.open_loop)[0] >= 1
            or asymptotic_gain(self.open_loop.difference, _TAIL).value >= 1
        ):
            self.delay = (0.0, np.inf)
        return self.doubts

    def _doubt(self, kind: str, w: float) -> bool:
        self.doubts.append(
            f"the {kind} margins may be narrower: crossings above frequency {w:.4g} could not be "
            "ruled out"
        )
        return False

    def _gain_tail(self, centre: float, radius: float, limit: float) -> bool:
        """Whether the frequencies that remain, where L is in this disc, are settled."""

        def critical(radius: float) -> tuple[float, float]:
            """The gains nearest to 1, below and above, that take the disc to -1."""
            near, far = -centre - radius, -centre + radius
            return (1 / near, np.inf) if near > 1 else (0.0, 1 / far if far > FAINT else np.inf)

        (below, above), (least, most) = critical(radius), critical(limit)
        if below <= self.reduction[0] and above >= self.gain[0]:
            return True
        if below > least * (1 + _TAIL) or above < most * (1 - _TAIL) or most <= 1:
            return False
        self.reduction = max(self.reduction, (below, np.inf), key=lambda pair: pair[0])
        self.gain = min(self.gain, (above, np.inf), key=lambda pair: pair[0])
        return True

    def _search_real(self, low: float, high: float) -> bool:
        def matters(cells: Cells) -> Mask:
            T, slope, error = cells.value[:, 0], cells.slope[:, 0] * cells.d, cells.error[:, 0, 0]
            left, right = T.real - abs(slope.real) - error, T.real + abs(slope.real) + error
            certain = abs(slope.imag) > abs(T.imag) + error
            self.known[0] = right[certain].min(initial=self.known[0])
            self.known[1] = left[certain].max(initial=self.known[1])
            # What is already recorded need not be found again, even if T stays there.
            lowest = min(self.known[0], (1 + _SAME) / (1 - self.gain[0]))
            highest = max(self.known[1], (1 + _SAME) / (1 - self.reduction[0]))
            return (left <= lowest) | (right >= highest)

        found, left = self.real.find(low, high, 1j, 0.0, matters)
        self._record_real(found.value[:, 0].real, found.w)
        return self._doubt("gain", (left.w - left.d).min()) if left.w.size else True

    def _record_real(self, values: Real, frequencies: Real) -> None:
        for T, w in zip(values, frequencies, strict=True):
            if T < -FAINT and self.gain[0] > 1 - 1 / T:
                self.gain = (1 - 1 / T, w)
            if T > 1 + FAINT and self.reduction[0] < 1 - 1 / T:
                self.reduction = (1 - 1 / T, w)

    def _search_unit(self, low: float, high: float) -> bool:
        found, left = self.unit.find(low, high, 1.0, 0.5, lambda cells: cells.w >= 0)
        for T, w in zip(*crossovers(found), strict=True):
            lag = float(np.angle(T / (T - 1)))  # The angle of -L.
            if abs(np.degrees(lag)) < abs(self.phase[0]):
                self.phase = (np.degrees(lag) if w else 180.0, w)
            if w and lag % (2 * np.pi) / w < self.delay[0]:
                self.delay = (lag % (2 * np.pi) / w, w)
        return self._doubt("phase and delay", (left.w - left.d).min()) if left.w.size else True
