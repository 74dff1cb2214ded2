"""A bound on the sampled loop's own sensitivity, for plants whose resonances alias.

No delay can show the stand-in a mode that folds back from beyond the Nyquist frequency. But the
bilinear map turns the sampled plant into a continuous one, on which a controller has exactly the
stability and the norms that it has in the sampled loop after Tustin's rule.
"""

from ...analysis.digital.hold import zero_order_hold
from ...analysis.norms.hinf import hinfnorm
from ...analysis.weights import WeightedPlant
from ...model.connect.loop import close_loop
from ...model.controller import Controller
from ...model.discrete import bilinear
from ...model.discrete.system import DiscreteSystem
from ...model.plant import Plant, control_path
from ...model.system import System
from ...model.weighting import weighted_plant
from ..goals import Goal

_USUAL_PEAK = 2.0  # Of S. A sampled loop that keeps to this needs no guard.
_ALLOWANCE = 1.25  # Nor does one whose peak is within this factor of the stand-in's.
_MOST_STATES = 80  # Each sample of delay is a state of the image, and slows the search.
_ROUGHLY = 1e-2


def allowed_peak(stand_in: Plant, controller: Controller) -> float:
    """Return how high S may peak in the sampled loop, given this design for the stand-in."""
    loop = close_loop(_sensitivity(_path(stand_in)), controller)
    return max(_USUAL_PEAK, _ALLOWANCE * hinfnorm(loop, tol=_ROUGHLY, check_stability=False).value)


def sensitivity_guard(plant: Plant, dt: float, peak: float) -> Goal | None:
    """Return the goal that keeps the sampled loop stable and S under `peak`, unless too large."""
    model = zero_order_hold(_path(plant), dt).recurrence
    if model.nd + model.matrix.max_delay > _MOST_STATES:
        return None
    G = DiscreteSystem.from_digital(model.digital(dt))
    try:
        image = None if G.nstates > _MOST_STATES else bilinear.image(G)
    except bilinear.NoImageError:
        return None
    return None if image is None else Goal(_sensitivity(image), "hinf", bound=peak)


def _path(plant: Plant) -> System:
    return control_path(WeightedPlant(plant).feedback)


def _sensitivity(path: System) -> Plant:
    """Return the plant whose closed loop is S, for the feedback ``u = +K y`` round the path."""
    return weighted_plant(-path, System(D=1.0), None, None)
