"""The closed-loop quantities that a design can minimise or bound, one in each file."""

from .abscissa import Abscissa, Stabilize
from .base import Objective
from .h2 import H2
from .hinf import HInfinity
from .pseudo_abscissa import PseudoAbscissa
from .radius import Radius

OBJECTIVES: dict[str, type[Objective]] = {
    kind.name: kind for kind in (HInfinity, H2, Abscissa, Radius, PseudoAbscissa, Stabilize)
}
