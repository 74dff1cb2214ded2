"""Load models from files."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from ..model.controller import Controller
from ..model.discrete.system import DiscretePlant, DiscreteSystem
from ..model.errors import InputError
from ..model.plant import Plant
from ..model.system import System
from .convert import as_plant
from .discrete import any_controller, any_plant, any_system
from .formats.reading import FilePath, naming
from .matlab.discovery import (
    LOOSE,
    Role,
    by_array,
    candidates,
    elements,
    lookup,
    only,
    warn_of_pids,
)
from .searching import read_models, read_named
from .sources import Workspace

EXAMPLES = {f"example{n}": Path(__file__).parents[1] / f"examples/example{n}.mat" for n in (1, 2)}

_Model = TypeVar("_Model")


def load_plant(
    path: FilePath,
    variable: str | None = None,
    *,
    nmeas: int | None = None,
    ncon: int | None = None,
) -> Plant | DiscretePlant:
    """Read a plant from a file that MATLAB or Octave saved.

    Parameters
    ----------
    path : str or path
        It holds a delay struct or HIFOO's struct, as one variable or as loose ones, or an ``ss``,
        ``tf`` or ``zpk``.
    variable : str, optional
        Which to read if there are several: ``"P"``, ``"data.P"``, ``"plants{2}"``, or ``"."`` for
        the loose variables.
    nmeas, ncon : int, optional
        The numbers of measurements and controls, for a model whose blocks or groups do not say.
        They are its last outputs and inputs.

    Returns
    -------
    Plant, or DiscretePlant if the model has a sample time

    Raises
    ------
    InputError
        If the file cannot be read, or holds no valid plant or several.
    """
    split = nmeas is not None or ncon is not None
    return _load(path, variable, "plant", lambda value: any_plant(value, nmeas, ncon), split)


def load_plants(
    path: FilePath,
    variable: str | None = None,
    *,
    nmeas: int | None = None,
    ncon: int | None = None,
) -> list[Plant | DiscretePlant]:
    """Read all the plants of a model array, a cell or a struct array, in MATLAB's order.

    Parameters
    ----------
    path, variable, nmeas, ncon
        As for `load_plant`. A single plant gives a list of one.

    Returns
    -------
    list of Plant or DiscretePlant
    """
    split = nmeas is not None or ncon is not None
    variables = _variables(path, variable, "plant", split)
    with naming(path):
        if variable is None:
            found = candidates(variables, "plant", split)
            arrays = by_array(found)
            variable = next(iter(arrays)) if len(arrays) == 1 else only(found, "plant")[0]
        value = lookup(variables, variable)
        return [
            _converted(name, item, lambda one: any_plant(one, nmeas, ncon))
            for name, item in elements(variable, value) or [(variable, value)]
        ]


def load_system(path: FilePath, variable: str | None = None) -> System | DiscreteSystem:
    """Read a system from a file. A struct with numbered blocks gives its open loop from w to z.

    Parameters
    ----------
    path, variable
        As for `load_plant`.

    Returns
    -------
    System, or DiscreteSystem if the model has a sample time
    """
    return _load(path, variable, "system", any_system)


def load_controller(path: FilePath, variable: str | None = None) -> Controller | DiscreteSystem:
    """Read a controller from a saved result, a struct, an LTI object or a gain matrix ``K``.

    Parameters
    ----------
    path, variable
        As for `load_plant`.

    Returns
    -------
    Controller, or DiscreteSystem if the model has a sample time
    """
    return _load(path, variable, "controller", any_controller)


def example_plant(number: int) -> Plant:
    """Return one of the two example plants of Gumussoy and Michiels' paper.

    Parameters
    ----------
    number : {1, 2}
        The first has one state and one delay; the second has four of each.

    Returns
    -------
    Plant
    """
    if number not in (1, 2):
        raise InputError(f"number: expected 1 or 2, found {number!r}")
    return _load(EXAMPLES[f"example{int(number)}"], None, "plant", as_plant)


def _load(
    path: FilePath,
    variable: str | None,
    role: Role,
    convert: Callable[[Any], _Model],
    split: bool = False,
) -> _Model:
    variables = _variables(path, variable, role, split)
    with naming(path):
        if variable is None:
            name, value = only(candidates(variables, role, split), role)
            if role == "controller":
                warn_of_pids(variables, name)
            return _converted(name, value, convert)
        return _converted(variable, lookup(variables, variable), convert)


def _variables(path: FilePath, variable: str | None, role: Role, split: bool) -> dict[str, Any]:
    if variable is None:
        return read_models(path, lambda variables: candidates(variables, role, split))
    return read_named(path, variable)


def _converted(name: str, value: Any, convert: Callable[[Any], _Model]) -> _Model:
    with naming("" if name == LOOSE else name):
        return convert(Workspace(value) if name == LOOSE else value)
