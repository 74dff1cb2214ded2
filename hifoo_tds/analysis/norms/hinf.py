"""The strong H-infinity norm, with bounds and a verdict on stability."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.jit import Real
from ...model.blocks import real_array, real_number
from ...model.errors import InputError, warn_of_doubt
from ...model.system import System
from ..bounds.boxes import Family
from ..bounds.bracketing import WHOLE_AXIS, Band, bracket_peaks, limit_within
from ..bounds.difference import Supremum, asymptotic_gain, multiples
from ..bounds.peaks import Peaks
from ..bounds.removable import Patch
from ..forms.semi_explicit import SemiExplicitForm, normalized_form
from ..spectrum.abscissa import rightmost
from ..spectrum.stability import Stability, stability
from .cancelled import cancelled_roots
from .predictor_corrector import corrected_peaks

METHODS = ("bracket", "predictor-corrector")

_ROUNDING = 1e-14  # Gains this close, relatively, are the same, so no tolerance can be finer.
_SAME_PEAK = 1e-8  # A corrected peak that is lower than the bracket's by more is another peak.
_SLACK = 1.001  # On the tolerance, for the rounding of the bounds themselves.
# The nominal peak is only for information, so it gets a loose tolerance and a small budget.
_NOMINAL_TOL, _NOMINAL_BUDGET = 1e-3, 20_000


@dataclass(frozen=True, eq=False, repr=False)
class Norm:
    """An H-infinity norm, with ``lower <= true norm <= upper``.

    Attributes
    ----------
    value : float
        The strong norm: the larger of `peak_gain` and `asymptotic_gain`. It is inf if the system
        is not stable.
    frequency : float
        Where it is reached: inf at the high-frequency limit, NaN if the system is not stable.
    lower, upper : float
    closed : bool
        Whether the bounds agree to the tolerance. If not, `notes` says why.
    peak_gain, peak_frequency : float
        The highest gain found for the delays exactly as given.
    asymptotic_gain : float
        The highest gain at high frequency under arbitrarily small changes of the delays.
    peaks : ndarray
        The frequencies of the peaks near the top, highest first.
    stability : Stability or None
        None if it was not checked.
    notes : tuple of str
    """

    value: float
    frequency: float
    lower: float
    upper: float
    closed: bool
    peak_gain: float = np.nan
    peak_frequency: float = np.nan
    asymptotic_gain: float = np.nan
    peaks: Real = field(default_factory=lambda: np.zeros(0))
    stability: Stability | None = None
    notes: tuple[str, ...] = ()

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        text = f"H-infinity norm {self.value:.9g}"
        if not np.isnan(self.frequency):
            text += f" in [{self.lower:.10g}, {self.upper:.10g}], at frequency {self.frequency:.6g}"
        if self.frequency == np.inf and self.peak_gain < self.value * (1 - 1e-5):
            text += f"\n  nominal peak {self.peak_gain:.9g} at frequency {self.peak_frequency:.6g}"
        return "\n".join([text, *(f"  note: {note}" for note in self.notes)])


def hinfnorm(
    system: System,
    *,
    method: str = "bracket",
    tol: float = 1e-6,
    check_stability: bool = True,
    points: int | None = None,
    frequencies: ArrayLike = (),
) -> Norm:
    """Return the strong norm, and warn if it could not be bracketed; see `hifoo_tds.hinfnorm`."""
    if method not in METHODS:
        raise InputError(f"method: expected one of {METHODS}, found {method!r}")
    if not _ROUNDING <= (tol := real_number("tol", tol)) < 1:
        raise InputError(f"tol: expected a number from {_ROUNDING:g} to below 1, found {tol!r}")
    if points is not None:
        if not (count := real_number("points", points)).is_integer() or count < 1:
            raise InputError(f"points: expected a positive integer, found {points!r}")
        points = int(count)
    check_signals(system)
    form = normalized_form(system)
    guesses = abs(real_array("frequencies", frequencies).ravel())
    verdict = stability(form) if check_stability else None
    marginal = verdict is not None and verdict.verdict == "marginal"
    patches = cancelled_roots(system, form) if verdict is None or marginal else ()
    paper = method != "bracket" and not patches
    norm = checked_norm(form, verdict, tol, guesses, paper=paper, points=points, patches=patches)
    if marginal and patches:
        return _with_finite_peak(norm, checked_norm(form, None, tol, guesses, patches=patches))
    if not norm.closed and not marginal:
        warn_of_doubt("; ".join(norm.notes), stacklevel=3)
    return _with_nominal_peak(form, norm, patches) if norm.frequency == np.inf else norm


def check_signals(system: System) -> None:
    """Refuse a system that has no norm, for want of inputs or outputs."""
    if not (system.ninputs and system.noutputs):
        raise InputError(
            "the norm needs inputs and outputs (B and C, or B1 and C1), found "
            f"{system.ninputs} input(s) and {system.noutputs} output(s)"
        )


def checked_norm(
    form: SemiExplicitForm,
    verdict: Stability | None,
    tol: float,
    guesses: Real,
    *,
    budget: int | None = None,
    paper: bool = False,
    points: int | None = None,
    patches: tuple[Patch, ...] = (),
    band: Band = WHOLE_AXIS,
) -> Norm:
    """Bracket the norm. With `paper`, the value is the predictor-corrector's if that is inside."""
    notes = [] if verdict is None or verdict else [f"the system is {verdict}"]
    undecided = verdict is not None and verdict.verdict == "undecided"
    # Where the count is undecided but the roots found are stable, the gain is still worth giving.
    if notes and not (undecided and rightmost(form, strong=True, budget=1).real_part < 0):
        sure = verdict is not None and verdict.verdict in ("unstable", "not strongly stable")
        lower = np.inf if sure else 0.0
        return Norm(np.inf, np.nan, lower, np.inf, sure, stability=verdict, notes=tuple(notes))

    limit = limit_within(band, form, tol / 4)
    predicted = corrected_peaks(form, guesses, points) if paper else None
    guesses = guesses if predicted is None else predicted[0]
    found = bracket_peaks(form, limit, tol, guesses, budget, patches, band)
    peaks, gains = found.frequencies, found.gains
    if predicted is not None:
        if max(predicted[1][0], limit.value) >= gains[0] * (1 - min(tol, _SAME_PEAK)):
            peaks, gains = predicted
        else:
            notes.append(
                f"the predictor-corrector missed the peak at frequency {peaks[0]:.6g} and gave "
                f"{predicted[1][0]:.9g}; the value is the bracketing method's"
            )
    value = max(float(gains[0]), limit.value)
    frequency = float(peaks[0]) if gains[0] >= limit.value * (1 - _ROUNDING) else np.inf
    if peaks[0] > 0 and gains[0] <= limit.value * (1 + _ROUNDING):
        frequency = np.inf
    lower, upper = min(found.lower, value), np.inf if undecided else max(found.upper, value)
    closed = bool(upper <= lower * (1 + _SLACK * tol))
    if not closed:
        cause = "stability is unconfirmed" if undecided else _cause(form, found, limit, tol)
        notes.append(f"the bounds [{lower:.9g}, {upper:.9g}] did not close to {tol:g}: {cause}")
    peak = float(gains[0]), float(peaks[0])
    return Norm(
        value, frequency, lower, upper, closed, *peak, limit.value, peaks, verdict, tuple(notes)
    )


def _cause(form: SemiExplicitForm, found: Peaks, limit: Supremum, tol: float) -> str:
    """Say why a bracket stayed open."""
    if np.isinf(found.gains[0]):
        return "a root lies on the imaginary axis"
    if limit.upper > found.lower * (1 + tol) and limit.lower:
        return "the high-frequency limit could not be bounded closely over the delays' phases"
    if found.exhausted and form.max_delay and limit.value > 0.999 * found.lower:
        return "the gain keeps returning to its high-frequency limit"
    if found.exhausted and found.lower:
        return "the sweep reached its budget"
    if np.isinf(found.upper):
        return "no bound holds at some frequency"
    if not found.lower:
        return "every gain found is zero to within rounding"
    return "rounding errors are too large beside the gain"


def _with_finite_peak(norm: Norm, unchecked: Norm) -> Norm:
    """Add the peak gain to the infinite norm of a system whose roots on the axis all cancel."""
    note = (
        f"the numerator cancels its roots on the axis, and the peak gain is {unchecked.value:.9g}; "
        "check_stability=False gives that, with bounds"
    )
    return replace(
        unchecked,
        **{name: getattr(norm, name) for name in ("value", "frequency", "lower", "upper")},
        closed=False,
        stability=norm.stability,
        notes=(*norm.notes, note, *unchecked.notes),
    )


def _with_nominal_peak(form: SemiExplicitForm, norm: Norm, patches: tuple[Patch, ...]) -> Norm:
    """Search again for the peak, which the bracket passed over as lying under the limit."""
    part = form.difference
    if len(part.delays) < 3 or np.isinf(norm.upper):  # With one delay, the gain nears the limit.
        return norm
    whole = multiples(part.delays)
    limit = Supremum(0.0, 0.0, norm.upper, np.ones(0, complex))
    if whole is not None:
        limit = asymptotic_gain(part, _NOMINAL_TOL / 10, whole[None])
    budget = min(_NOMINAL_BUDGET, Family.along_s(form).budget)
    found = bracket_peaks(form, limit, _NOMINAL_TOL, norm.peaks, budget, patches)
    highest = float(found.gains[0]), float(found.frequencies[0])
    gain, frequency = max(highest, (limit.value, np.inf))
    return replace(norm, peak_gain=gain, peak_frequency=frequency, peaks=found.frequencies)
