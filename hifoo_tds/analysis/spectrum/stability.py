"""The verdict on stability, from a count of the roots in the right half-plane."""

from dataclasses import dataclass

import numpy as np

from ...model.system import System
from ..bounds.boxes import Family
from ..bounds.difference import Chain, difference_radius, nominal_chain
from ..forms.semi_explicit import SemiExplicitForm, normalized_form
from .counting import LOW_FREQUENCIES, Count, Rectangle, count_roots, right_of
from .poles import count_poles

_ROUNDING = 1e-12  # A radius this close to 1, or a chain or root this close to an axis, is on it.
_CLEARANCES = (1e-13, 1e-9, 1e-6, 1e-3)  # How far a contour moves, in turn, to pass a root.
_BRIEF_BUDGET = 20_000  # For the further counts, none of which can make the verdict "stable".


@dataclass(frozen=True)
class Stability:
    """A verdict on stability. It is true only for a strongly stable system.

    Attributes
    ----------
    verdict : str
        ``"stable"``; ``"unstable"``; ``"marginal"``, if a root lies on the imaginary axis to
        within rounding; ``"not strongly stable"``, if arbitrarily small changes of the delays
        destabilise a system that is not known to be unstable as it is; or ``"undecided"``.
    unstable_roots : int or None
        The number of roots in the right half-plane. None if it is infinite or unknown.
    difference_radius : float
        The largest spectral radius of the difference equation over the phases of the delays.
        It is 0 for a retarded system, and strong stability needs it below 1.
    reason : str
    """

    verdict: str
    unstable_roots: int | None
    difference_radius: float
    reason: str

    def __bool__(self) -> bool:
        return self.verdict == "stable"

    def __str__(self) -> str:
        return f"{self.verdict}: {self.reason}"


def stability(system: System | SemiExplicitForm, budget: int | None = None) -> Stability:
    """Decide whether `system` is strongly stable, with at most `budget` pieces of contour."""
    form = normalized_form(system) if isinstance(system, System) else system
    radius = float(difference_radius(form)[0])
    strong = radius < 1 - _ROUNDING

    def verdict(word: str, reason: str, count: int | None = None) -> Stability:
        return Stability(word, count, radius, reason)

    ordinary = form.characteristic.is_ordinary
    if ordinary and (poles := form.characteristic.modes.count_right_of(0.0)) is not None:
        return verdict("unstable" if poles else "stable", _roots(poles), poles)

    chain = Chain(-np.inf) if strong else nominal_chain(form)
    reach = chain.real_part * (form.max_delay or 1.0)
    if chain.exact and reach > _ROUNDING:
        line = f"Re s = {chain.real_part:.6g}"
        return verdict("unstable", f"infinitely many roots tend to the line {line}")
    if chain.exact and reach >= -_ROUNDING:
        return verdict("marginal", "infinitely many roots tend to the imaginary axis")

    brief = min(_BRIEF_BUDGET, Family.along_s(form.characteristic).budget)
    count_in = count_poles if ordinary else count_roots
    box = right_of(form, 0.0, strong=strong) if reach < 0 else None
    count = count_in(form, box, budget) if box else Count(None)
    if box and count.obstacle is not None:
        frequency = abs(count.obstacle.imag) if abs(count.obstacle) > _ROUNDING * box.top else 0.0
        for margin in _CLEARANCES:
            beyond = count_in(form, box._replace(left=margin * (frequency or box.top)), brief)
            if beyond.roots:
                return verdict("unstable", _roots(beyond.roots), beyond.roots)
            if beyond.roots == 0:
                break
        where = f"at frequency {frequency:.6g}"
        return verdict("marginal", f"a root lies on the imaginary axis {where}, to within rounding")
    if count.roots:
        return verdict("unstable", _roots(count.roots), count.roots)
    if count.roots is None and (longest := form.characteristic.max_delay):
        # Too many roots lie near the axis to count them all, but one would settle the matter.
        top = min(LOW_FREQUENCIES / longest, box.top if box else np.inf)
        low = Rectangle(0.0, box.right if box else top, -top, top)
        if some := count_roots(form, low, brief).roots:
            return verdict("unstable", f"at least {_roots(some)}")
    if not strong:
        state = "stable" if count.roots == 0 else "possibly stable"
        return verdict(
            "not strongly stable",
            f"{state} for these exact delays, but arbitrarily small changes of them destabilise "
            f"it: the difference equation's spectral radius reaches {radius:.6g}",
            count.roots,
        )
    if box is None:
        cause = f"the difference equation's spectral radius seems to be {radius:.6g}"
        return verdict("undecided", f"{cause}, but could not be proved to stay below 1")
    if count.roots is None:
        return verdict("undecided", "the root count did not finish within its budget")
    return verdict("stable", _roots(0), 0)


def _roots(count: int) -> str:
    if not count:
        return "no root lies in the closed right half-plane"
    return f"{count} root{'s lie' if count > 1 else ' lies'} in the right half-plane"
