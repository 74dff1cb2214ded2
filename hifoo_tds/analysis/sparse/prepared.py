"""A dense or sparse system ready for analysis, with its caveat and how to recheck a result.

`prepare` is the one place that tells the two apart. A caller analyses ``prepared.small``, and
passes what it finds to the matching ``recheck_`` method if there is one.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...model.errors import warn_of_doubt
from ...model.plant import Plant
from ...model.system import System
from ..forms.scales import frequency_range
from ..norms.hinf import Norm
from ..spectrum.roots import Roots
from ..spectrum.stability import Stability
from .projection import is_large, project, refine_root

_SAME_ROOT = 1e-4  # An estimate that Newton's method moves further, relatively, was not that root.
_GAIN_ROUNDING = 1e-9  # Allows for the relative rounding error of one sparse solve.


@dataclass(frozen=True)
class PreparedSystem:
    """A system, and one that is small enough for the dense methods.

    Attributes
    ----------
    full, small : System
        The system as given, and its projection. Unless it is large and sparse, they are the same.
    caveat : str
        What holds for a result that rests on the projection. Empty if there is no projection.
    confirmed : bool
        Whether the rightmost root of `small` is known to be a root of `full`.
    """

    full: System
    small: System
    caveat: str = ""
    confirmed: bool = True

    def warn(self) -> None:
        """Give the caveat, if any, to the caller of the entry function that prepared the system."""
        if self.caveat:
            warn_of_doubt(self.caveat, stacklevel=4)

    def recheck_stability(self, verdict: Stability) -> Stability:
        """Make a projection's verdict say that it is no more than that."""
        if not self.caveat:
            return verdict
        return replace(verdict, reason=f"judged on a projection only, in which {verdict.reason}")

    def recheck_roots(self, found: Roots) -> Roots:
        """Keep the roots that the full system has too. Some of its own may be missing."""
        if not self.caveat:
            return found
        refined = np.array([refine_root(self.full, s) for s in found.values], complex)
        slowest = frequency_range(self.small)[0]
        kept = abs(refined - found.values) <= _SAME_ROOT * (abs(found.values) + slowest)
        return replace(found, values=refined[kept], complete=False)

    def recheck_norm(self, norm: Norm) -> Norm:
        """Measure the peaks again on the full system, for which there is no upper bound."""
        if not self.caveat:
            return norm
        unbounded = replace(norm, upper=np.inf, closed=False, notes=(self.caveat,))
        if norm.value == np.inf:
            lower = norm.lower if self.confirmed else 0.0
            return replace(unbounded, lower=lower, notes=(*norm.notes, self.caveat))
        peaks = np.append(norm.peaks, 0.0)
        gains = np.linalg.norm(np.nan_to_num(self.full.response(peaks)), 2, axis=(1, 2))
        gain, w = float(gains.max()), float(peaks[gains.argmax()])
        limit = norm.asymptotic_gain
        value, frequency = (gain, w) if gain >= limit else (limit, np.inf)
        # The two computations of the peak differ by about their rounding errors.
        lower = value - abs(gain - norm.peak_gain) - _GAIN_ROUNDING * value
        measured = replace(unbounded, peak_gain=gain, peak_frequency=w)
        return replace(measured, value=value, frequency=frequency, lower=lower)


def prepare(system: System, *, warn: bool = True) -> PreparedSystem:
    """Project a large sparse system, with its caveat as a warning. Take any other as it is."""
    if not is_large(system):
        return PreparedSystem(system, system)
    small, error, confirmed = project(system)
    root = "is" if confirmed else "could NOT be shown to be"
    caveat = (
        f"with {system.nstates} sparse states there is no upper bound and no root count: the "
        f"result rests on a projection to {small.nstates} states, whose response agrees to "
        f"{error:.1e} at test frequencies and whose rightmost root {root} a root of the full system"
    )
    prepared = PreparedSystem(system, small, caveat, confirmed)
    if warn:
        prepared.warn()
    return prepared


def small_plant(plant: Plant, *, warn: bool = True) -> Plant:
    """Prepare a whole plant, and return the small one."""
    prepared = prepare(plant.system, warn=False)
    if warn:
        prepared.warn()
    return Plant.from_system(prepared.small, plant.nmeas, plant.ncon)
