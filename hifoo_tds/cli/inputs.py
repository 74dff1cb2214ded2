"""Find the file that an argument names, and the system that the options ask for."""

import os
from argparse import Namespace
from pathlib import Path

from ..api.analysis import close_loop
from ..io.formats.reading import existing_file
from ..io.loading import EXAMPLES, load_controller, load_plant, load_system
from ..model.discrete.system import DiscreteSystem
from ..model.errors import InputError
from ..model.system import System


def input_file(word: str) -> Path:
    """Return the file `word` or, if there is none, the shipped example of that name."""
    example = EXAMPLES.get(word)
    if example and not any(map(os.path.isfile, (word, f"{word}.mat"))):
        return example
    return existing_file(word)


def chosen_system(options: Namespace) -> System | DiscreteSystem:
    """Return the loop closed with ``--controller``, or else the file's system from w to z."""
    path, variable = input_file(options.file), options.variable
    counts = {"nmeas": options.nmeas, "ncon": options.ncon}
    if options.controller is None:
        split = any(counts.values())
        return (
            load_plant(path, variable, **counts).open_loop if split else load_system(path, variable)
        )
    controller = load_controller(options.controller)
    try:
        plant = load_plant(path, variable, **counts)
    except InputError:
        if any(counts.values()):
            raise
        ncon, nmeas = controller.D.shape[-2:]  # The controller's size says how to split it.
        plant = load_plant(path, variable, nmeas=nmeas, ncon=ncon)
    takes_all = plant.D11.shape == (0, 0) and not any(counts.values())
    if takes_all and controller.D.shape[-2:] != (plant.ncon, plant.nmeas):
        return close_loop(plant.system, controller)
    return close_loop(plant, controller)
