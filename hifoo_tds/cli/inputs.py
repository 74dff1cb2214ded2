"""Find the file that an argument names, and the system that the options ask for."""

import os
from argparse import Namespace
from pathlib import Path
from typing import Any, cast

from ..api.analysis import close_loop
from ..io.formats.reading import existing_file
from ..io.loading import EXAMPLES, load_controller, load_plant, load_system
from ..model.discrete.system import DiscreteSystem
from ..model.errors import InputError
from ..model.open.delays import with_uncertain_delays
from ..model.plant import Plant
from ..model.system import System


def input_file(word: str) -> Path:
    """Return the file `word` or, if there is none, the shipped example of that name."""
    example = EXAMPLES.get(word)
    if example and not any(map(os.path.isfile, (word, f"{word}.mat"))):
        return example
    return existing_file(word)


def chosen_system(options: Namespace) -> System | DiscreteSystem:
    """Return the loop closed with ``--controller``, or else the file's system from w to z."""
    model, controller = chosen_loop(options)
    return model if controller is None else close_loop(model, controller)


def with_tolerance(model: Any, share: float) -> Any:
    """Return the system or plant with every delay uncertain."""
    if not isinstance(model, System | Plant):
        raise InputError(
            "--delay-tolerance: expected a continuous-time model, found a discrete one"
        )
    try:
        return with_uncertain_delays(cast(Any, model), share)
    except InputError as error:
        raise InputError(f"--delay-tolerance: {error}") from None


def chosen_loop(options: Namespace) -> tuple[Any, Any]:
    """Return the plant and ``--controller``, or else the file's system from w to z and None."""
    path, variable = input_file(options.file), options.variable
    counts = {"nmeas": options.nmeas, "ncon": options.ncon}
    if options.controller is None:
        if any(counts.values()):
            return load_plant(path, variable, **counts).open_loop, None
        return load_system(path, variable), None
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
        return plant.system, controller
    return plant, controller
