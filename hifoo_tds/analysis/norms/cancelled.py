"""Find the roots on the imaginary axis that are no poles of the transfer function."""

import numpy as np

from ...model.errors import InputError
from ...model.system import System
from ..bounds.boxes import Family
from ..bounds.removable import Patch, patch_at, widest_patch
from ..forms.semi_explicit import SemiExplicitForm
from ..spectrum.counting import count_roots, right_of
from ..spectrum.poles import count_poles
from ..spectrum.roots import search_roots

_STRIP = 1e-6  # Roots are sought this near the axis, relatively; a double one is blurred by 1e-8.
_ON_AXIS = 1e-13  # A root this near the axis, relatively, is on it.
_BUDGET = 20_000  # Pieces of contour. Meeting a root on it takes far fewer.


def cancelled_roots(system: System, form: SemiExplicitForm) -> tuple[Patch, ...]:
    """Return a patch for each root on the axis, or none unless the numerator cancels them all."""
    dynamics = form.characteristic
    if not dynamics.nd or (dynamics.is_ordinary and dynamics.modes.spill is not None):
        return ()
    box = right_of(form, 0.0)
    count_in = count_poles if dynamics.is_ordinary else count_roots
    if box is None or count_in(form, box, _BUDGET).obstacle is None:
        return ()
    radius = widest_patch(form)
    width = _STRIP * radius
    try:
        roots = search_roots(system, None, (-width, width, -width, box.top))[0].values
    except InputError:
        return ()
    frequencies = abs(roots.imag)
    hidden = ~Family.along_s(dynamics).enclose(1j * frequencies).reliable
    patches = []
    for frequency in np.unique(frequencies[hidden | (abs(roots.real) <= _ON_AXIS * abs(roots))]):
        if (patch := patch_at(form, float(frequency), radius)) is None:
            return ()
        patches.append(patch)
    return tuple(patches)
