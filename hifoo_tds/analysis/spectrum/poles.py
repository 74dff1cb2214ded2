"""Count the roots of a system that has no delay in any loop: they are a matrix's eigenvalues."""

import numpy as np

from ...kernels.bounds.enclosure import MAX_DET_NOISE
from ...kernels.jit import Real
from ..bounds.boxes import Family
from ..forms.coordinates import triangular
from ..forms.limits import EPS
from ..forms.modes import rounding_unit
from ..forms.semi_explicit import SemiExplicitForm
from .counting import Count, Rectangle, count_roots

# Where the poles are ill conditioned, the usual allowance would hide roots far from the line. No
# bound rests on it here, so a root is on the line only if one rounding of each entry could change
# the determinant by this share. Rounded matrices with a root on the line gave 1.2 or more, and
# stable loops from a near-optimal H-infinity synthesis 0.2 or less.
_ONE_ROUNDING = 0.5


def count_poles(form: SemiExplicitForm, box: Rectangle, budget: int | None = None) -> Count:
    """Do the work of `count_roots`, for a `box` that holds every root right of its left side."""
    form, line = form.characteristic, box.left
    if (count := form.modes.count_right_of(line)) is not None:
        return Count(count)
    nearest = form.modes.values[[abs(form.modes.values.real - line).argmin()]]
    if (obstacle := _root_on_line(form, line, nearest.imag)) is not None:
        return Count(None, obstacle)
    better = triangular(form)
    # The new form is exact, and would tell the side of a root that only rounding put off the line.
    if (obstacle := _root_on_line(form, line, better.modes.values.imag)) is not None:
        return Count(None, obstacle)
    if (count := better.modes.count_right_of(line)) is not None:
        return Count(count)
    found = count_roots(better, box, budget)
    return found if found.roots is not None else count_roots(form, box, budget)


def _root_on_line(form: SemiExplicitForm, line: float, heights: Real) -> complex | None:
    """Return a point of the line, at 0 or one of the `heights`, that is a root within rounding."""
    points = line + 1j * np.unique(np.append(0.0, abs(heights)))
    most = _ONE_ROUNDING * rounding_unit(form.n) / EPS if form.modes.are_blurred else MAX_DET_NOISE
    hidden = ~(Family.along_s(form).enclose(points).det_noise < most)
    return complex(points[hidden][0]) if hidden.any() else None
