"""The disk margin: how far the gain and the phase of a loop may change together.

Each channel is multiplied by its own ``(1 + d/2) / (1 - d/2)``, with d complex. The loop stays
stable for all ``|d| < size``, where ``1 / size`` is the peak of the structured singular value of
``(S - T) / 2``. For one channel that is its H-infinity norm. This is the balanced disk margin.
"""

from typing import NamedTuple

import numpy as np

from ...model.system import System
from ..forms.semi_explicit import normalized_form
from ..norms.hinf import checked_norm
from .all_margins import FAINT
from .structured import structured_peak

_NORM_TOL = 1e-6
_CERTAIN = 1e-3  # Bounds on the peak that are this close leave no doubt worth telling.


class DiskMargin(NamedTuple):
    """A disk of changes in gain and phase that the loop tolerates.

    Attributes
    ----------
    size : float
        0 if the loop is not stable. From 2 on, it tolerates every positive gain.
    gain : float
        The disk holds the real factors from ``1 / gain`` to `gain`.
    phase : float
        It holds leads and lags up to this many degrees.
    frequency : float
        Where a change on the disk's edge puts a root.
    """

    size: float
    gain: float
    phase: float
    frequency: float

    @classmethod
    def of(cls, size: float, frequency: float = np.nan) -> "DiskMargin":
        """Return the margin of this size."""
        gain = np.inf if 2 - size <= FAINT * (2 + size) else (2 + size) / (2 - size)
        return cls(size, gain, float(np.degrees(2 * np.arctan(size / 2))), frequency)


def disk_margin(T: System) -> tuple[DiskMargin, list[str]]:
    """Return the margin for all channels at once, and what stays in doubt.

    `T` is the complementary sensitivity, and must be strongly stable. ``T[i, i]`` gives the margin
    of one channel with the others closed.
    """
    form = normalized_form(System(D=np.eye(T.ninputs) / 2) - T)
    if T.ninputs == 1:
        norm = checked_norm(form, None, _NORM_TOL, np.zeros(0))
        peak, frequency, upper = norm.value, norm.frequency, norm.upper
    else:
        peak, frequency, upper = structured_peak(form)
    margin = DiskMargin.of(1 / peak if peak else np.inf, frequency)
    if upper <= peak + _CERTAIN * max(peak, _CERTAIN):
        return margin, []
    return margin, [f"the disk margin may be narrower: only the size {1 / upper:.4g} is certain"]
