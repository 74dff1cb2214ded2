"""A plant's form, which is made once, so that all parts of a design share what is known of it."""

import weakref

from ...model.plant import Plant
from .semi_explicit import SemiExplicitForm, normalized_form

_forms: dict[int, SemiExplicitForm] = {}  # By identity, since comparing plants is dear.


def plant_form(plant: Plant) -> SemiExplicitForm:
    """Return the normalised form from (w, u) to (z, y). It is kept as long as the plant is."""
    if (form := _forms.get(id(plant))) is None:
        form = _forms[id(plant)] = normalized_form(plant.system)
        weakref.finalize(plant, _forms.pop, id(plant), None)
    return form
