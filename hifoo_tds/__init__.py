"""Fixed-order H-infinity controller design for time-delay systems."""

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
    "close_loop",
    "delay",
    "example_plant",
    "exp",
    "load_controller",
    "load_plant",
    "load_plants",
    "load_system",
    "tf",
]
