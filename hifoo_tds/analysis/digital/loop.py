"""The check of a continuous plant under a digital controller."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...model.connect import assemble
from ...model.connect.delays import with_dead_times
from ...model.connect.loop import check_fit, close_loop
from ...model.digital import Digital
from ...model.plant import Plant, control_path
from ...model.system import System
from ..bounds.difference import difference_radius
from ..forms.limits import check_states
from ..forms.semi_explicit import normalized_form
from ..robustness.margins import band_margins
from ..sparse.prepared import prepare
from ..sparse.projection import is_large
from ..weights import WeightedPlant
from .circle import Peak, form_of, peak_gain, verdict_on
from .hold import zero_order_hold
from .recurrence import Recurrence

_CERTAIN = 1e-3  # A figure that is known to this share leaves no doubt worth telling.
_DECISIVE = 0.1  # An error in the plant below this share of the loop's margin cannot destabilise.
_SOFTLY = 1e-6  # A weight's pole on the axis moves left by this share of the slowest rate.
_SOFTER, _UNBOUNDED = 1e-5, 1.05  # A gain has no limit if it falls by this factor at that share.
_MOMENT = 1e-6  # In samples: how long before the update a measurement is taken, if that matters.


@dataclass(frozen=True, repr=False)
class SampledLoop:
    """What holds at the samples for a continuous plant under a digital controller.

    No figure covers what happens between the samples. Unless the loop is stable, all are NaN.

    Attributes
    ----------
    dt : float
        The sample time.
    stable : bool
        Whether a count of the roots shows the loop to be stable. It is then so at all times.
    gain, frequency : float
        The H-infinity norm from the samples of w to those of z, if w is linear between its
        samples, and where it is reached. NaN if the plant has no w and z.
    held_gain : float
        The same if w is held, which is the norm of the loop with the whole plant discretised by a
        zero-order hold. It also counts the failure to follow the steps in w.
    sensitivity : float
        The peak of S at the measurements. After `tune` it is at the controls.
    gain_margin, gain_reduction_margin, phase_margin, delay_margin, disk_margin : float
        The smallest over the controls, each with the others closed; see `margins`. The phase is in
        degrees. The delay margin is a lag over its frequency, which neglects aliasing.
    values : tuple of float
        In a design's result, the weighted `gain` of each goal; NaN for other objectives.
    certified : bool
        Whether every count was completed and every bracket closed. If not, see `notes`.
    notes : tuple of str
    """

    dt: float
    stable: bool
    gain: float = np.nan
    frequency: float = np.nan
    held_gain: float = np.nan
    sensitivity: float = np.nan
    gain_margin: float = np.nan
    gain_reduction_margin: float = np.nan
    phase_margin: float = np.nan
    delay_margin: float = np.nan
    disk_margin: float = np.nan
    values: tuple[float, ...] = ()
    certified: bool = True
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        verdict = "stable" if self.stable else "NOT shown to be stable"
        lines = [f"Sampled loop with the sample time {self.dt:g}: {verdict}"]
        if not np.isnan(self.gain):
            lines.append(
                f"  gain at the samples: {self.gain:.7g}  at frequency {self.frequency:.6g}"
            )
        if self.stable:
            lines += [
                f"  peak of S: {self.sensitivity:.5g}",
                f"  margins: gain {self.gain_reduction_margin:.4g} to {self.gain_margin:.4g}, "
                f"phase {self.phase_margin:.4g} degrees, delay {self.delay_margin:.4g}, "
                f"disk {self.disk_margin:.4g}",
                "  not covered: the signals between the samples",
            ]
        return "\n".join(lines + [f"  note: {note}" for note in self.notes])

    def doubted(self, doubts: list[str]) -> SampledLoop:
        """Return the same with further notes, which say what could not be checked."""
        return replace(self, certified=False, notes=(*self.notes, *doubts)) if doubts else self


def check_loop(plant: Plant, digital: Digital, *, at_controls: bool = False) -> SampledLoop:
    """Check the loop ``u = +K y``. Its doubts are in the result, and are not warned of.

    S is taken at the measurements, or else `at_controls`.
    """
    check_fit(plant, System(D=digital.D))
    check_size(plant)
    K = Recurrence.of(digital).system(digital.dt)
    check_states("controller", K.nstates, "outside its buffers")
    prepared = prepare(plant.system, warn=False)
    weighted = WeightedPlant(Plant.from_system(prepared.small, plant.nmeas, plant.ncon))
    loop = _feedback_loop(control_path(weighted.feedback), K, digital.dt, at_controls)
    if loop.stable and all(plant.D11.shape):
        loop = _with_gains(loop, weighted, K)
    return loop.doubted([prepared.caveat] if prepared.caveat else [])


def with_gains(loop: SampledLoop, weighted: WeightedPlant, digital: Digital) -> SampledLoop:
    """Add the gains from w to z to a stable loop's figures, for any other plant on that loop."""
    return _with_gains(loop, weighted, Recurrence.of(digital).system(digital.dt))


def check_size(plant: Plant) -> None:
    """Refuse a plant with too many states for the check, unless they can be projected."""
    if not is_large(plant.open_loop):
        check_states("plant", plant.nstates, "for a sampled loop")


def _feedback_loop(path: System, K: System, dt: float, at_controls: bool) -> SampledLoop:
    """Find the stability and the margins of the loop round the `path` from u to y."""
    if difference_radius(normalized_form(path))[0] >= 1:
        cause = "the plant's neutral terms are not strongly stable, which no hold can change"
        return SampledLoop(dt, False, notes=(cause,))
    model, error = zero_order_hold(path, dt)
    G = model.system(dt)
    T = -_closed(assemble.product(K, G))
    if (verdict := verdict_on(form_of(T), dt)) != "stable":
        notes = (f"the sampled loop is {verdict}", *_inaccuracy(error))
        return SampledLoop(
            dt, False, certified=verdict != "undecided" and not notes[1:], notes=notes
        )
    if _jumps(path) and not _is_stable_if_read_first(path, K, dt):
        cause = "y jumps at the samples, and the loop is not stable if y is read just before that"
        return SampledLoop(dt, False, notes=(cause,))

    closed = -T if at_controls else _closed(assemble.product(G, K))
    S = assemble.summed([_identity(closed.ninputs), closed])
    sensitivity = peak_gain(form_of(S), dt)
    doubts = _inaccuracy(error * sensitivity.value) + _open("the peak of S", sensitivity)
    if not error * sensitivity.value < _DECISIVE:
        return SampledLoop(dt, False, notes=("the sampled loop is undecided",)).doubted(doubts)
    return _with_margins(SampledLoop(dt, True, sensitivity=sensitivity.value).doubted(doubts), T)


def _with_margins(loop: SampledLoop, T: System) -> SampledLoop:
    """Add the margins, given the complementary sensitivity at the controls."""
    channels, disks, doubts = [], [], []
    for i in range(T.ninputs):
        margins, unsure = band_margins(form_of(T[i, i]), np.pi / loop.dt)
        peak = peak_gain(form_of(assemble.summed([T[i, i], System(D=-0.5)])), loop.dt)
        channels.append(margins)
        disks.append(1 / peak.value if peak.value else np.inf)
        doubts += unsure + _open("the reciprocal of the disk margin", peak)
    return replace(
        loop.doubted(doubts),
        gain_margin=min(margins.gain for margins in channels),
        gain_reduction_margin=max(margins.gain_reduction for margins in channels),
        phase_margin=min((margins.phase for margins in channels), key=abs),
        delay_margin=min(margins.delay for margins in channels),
        disk_margin=min(disks),
    )


def _with_gains(loop: SampledLoop, weighted: WeightedPlant, K: System) -> SampledLoop:
    """Add the gains from w to z, as far as the weights leave them finite."""

    def without(cause: str) -> SampledLoop:
        return replace(loop, notes=(*loop.notes, f"there is no gain at the samples, as {cause}"))

    if weighted.is_improper:
        return without("a weight differentiates a signal that has steps or kinks")
    linear, held, error = _gains(weighted.softened(_SOFTLY, _SOFTLY), K, loop.dt)
    if weighted.axis_poles.size:
        # A gain that depends on how far these poles were moved is infinite where they truly lie.
        softer_linear, softer_held, _ = _gains(weighted.softened(_SOFTER, _SOFTER), K, loop.dt)
        if linear.value > _UNBOUNDED * softer_linear.value:
            return without("the sampled loop does not cancel a weight's pole on the axis")
        if held.value > _UNBOUNDED * softer_held.value:
            held = Peak(np.inf, held.frequency, np.inf)
    doubts = _open("the gain", linear) + _open("the held gain", held)
    doubts += _inaccuracy(error * loop.sensitivity) if loop.certified else []
    figures = replace(loop, gain=linear.value, frequency=linear.frequency, held_gain=held.value)
    return figures.doubted(doubts)


def _gains(plant: Plant, K: System, dt: float) -> tuple[Peak, Peak, float]:
    """Return the norms for a piecewise linear and for a held w, and the plant model's error."""
    nw, inputs = plant.D11.shape[1], plant.system.ninputs
    model, error = zero_order_hold(plant.system, dt, ramps=nw)
    order = np.r_[:nw, inputs : inputs + nw, nw:inputs]  # The values of w, its rises, and then u.
    closed = close_loop(Plant.from_system(model.system(dt)[:, order], plant.nmeas, plant.ncon), K)
    # A line through the samples of w is known only one sample later, which changes no gain.
    newer, older = np.kron([[0], [1]], np.eye(nw)), np.kron([[1], [-1]], np.eye(nw))
    linear = closed * System(D=[newer, older], hD=[0, dt])
    return peak_gain(form_of(linear), dt), peak_gain(form_of(closed[:, :nw]), dt), error


def _jumps(path: System) -> bool:
    """Whether a step in u may reach y without being integrated."""
    form = normalized_form(path)
    return bool(
        form.terms[:, form.n :, form.nd :].any() and form.terms[:, form.nd :, form.n :].any()
    )


def _is_stable_if_read_first(path: System, K: System, dt: float) -> bool:
    """A computer reads y and then sets u, whereas the usual discrete model does both at once."""
    late = with_dead_times(path, [0.0] * path.ninputs, [_MOMENT * dt] * path.noutputs)
    G = zero_order_hold(late, dt).recurrence.system(dt)
    return verdict_on(form_of(_closed(assemble.product(K, G))), dt) == "stable"


def _closed(loop: System) -> System:
    """Return ``L / (1 - L)``."""
    return assemble.closed(loop, _identity(loop.ninputs))


def _identity(size: int) -> System:
    return System(D=np.eye(size))


def _open(name: str, peak: Peak) -> list[str]:
    is_closed = peak.upper <= peak.value * (1 + _CERTAIN) or not peak.value
    return [] if is_closed else [f"{name} is only known to be below {peak.upper:.6g}"]


def _inaccuracy(error: float) -> list[str]:
    if error <= _CERTAIN:
        return []
    return [
        "the delays between the plant's states could not be resolved fully within a sample, so "
        f"the sampled loop's figures may have a relative error of {error:.1g}"
    ]
