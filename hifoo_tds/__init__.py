"""Fixed-order H-infinity controller design for time-delay systems."""

from .api.judging import delay_range, forced_response, impulse_response, margins, step_response
from .api.modelling import append, augw, block, feedback, parallel, series
from .io.loading import example_plant, load_controller, load_plant, load_plants, load_system
from .model.controller import Controller
from .model.errors import AccuracyWarning, InputError
from .model.loop import close_loop
from .model.plant import Plant
from .model.system import System
from .model.transfer import delay, exp, tf

__all__ = [
    "AccuracyWarning",
    "Controller",
    "InputError",
    "Plant",
    "System",
    "append",
    "augw",
    "block",
    "close_loop",
    "delay",
    "delay_range",
    "example_plant",
    "exp",
    "feedback",
    "forced_response",
    "impulse_response",
    "load_controller",
    "load_plant",
    "load_plants",
    "load_system",
    "margins",
    "parallel",
    "series",
    "step_response",
    "tf",
]
