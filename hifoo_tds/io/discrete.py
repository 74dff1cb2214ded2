"""Turn whatever a user holds into a discrete-time system, plant or controller.

A constant gain fits any time base. Any other continuous-time model is refused.
"""

from typing import Any

from ..model.controller import Controller
from ..model.discrete.system import UNSPECIFIED, DiscretePlant, DiscreteSystem, timeless
from ..model.errors import InputError
from ..model.plant import Plant
from ..model.system import System
from ..synthesis.result import Design
from .convert import as_controller, as_plant, as_system, divided
from .matlab.discovery import Role
from .matlab.fields import PLANT_BLOCKS
from .matlab.plants import Source
from .sources import is_discrete, read_source


def discrete_system(obj: Any) -> DiscreteSystem:
    """Return `obj` as a system. A plant gives its open loop from w to z."""
    model, _, dt = _read(obj, "system")
    return DiscreteSystem(model.open_loop if isinstance(model, Plant) else model, dt)


def discrete_plant(obj: Any, nmeas: int | None = None, ncon: int | None = None) -> DiscretePlant:
    """Return `obj` as a plant; see `as_plant`."""
    source = _read(obj, "plant", nmeas is not None or ncon is not None)
    return DiscretePlant(source.plant(nmeas, ncon), source.dt)


def discrete_plant_for(obj: Any, controller: Any) -> DiscretePlant:
    """Return `obj` as a plant. If it does not say what u and y are, the controller's size does."""
    source, is_design = _read(obj, "plant"), isinstance(controller, Design)
    if is_design or is_discrete(controller, "controller"):
        controller = discrete_controller(controller).in_z
    return DiscretePlant(divided(source, controller, is_design=is_design), source.dt)


def discrete_controller(obj: Any, plant: DiscretePlant | None = None) -> DiscreteSystem:
    """Return `obj` as a controller. A design with a sample time gives its difference equation."""
    if isinstance(obj, Design):
        obj = obj.controller if is_discrete(obj) or obj.digital is None else obj.digital
    if not is_discrete(obj, "controller"):
        sizes = plant.in_z if plant else None
        return timeless(obj if isinstance(obj, System) else as_controller(obj, sizes).system)
    model, _, dt = read_source(obj, "controller")
    if isinstance(model, Plant) and (model.ncon or model.nmeas):
        raise InputError("expected a controller, found a plant, with controls or measurements")
    return DiscreteSystem(model.open_loop if isinstance(model, Plant) else model, dt)


def any_system(obj: Any) -> System | DiscreteSystem:
    """Return `obj` as a system in its own time base."""
    return discrete_system(obj) if is_discrete(obj) else as_system(obj)


def any_plant(obj: Any, nmeas: int | None = None, ncon: int | None = None) -> Plant | DiscretePlant:
    """Return `obj` as a plant in its own time base."""
    split = nmeas is not None or ncon is not None
    return (discrete_plant if is_discrete(obj, "plant", split) else as_plant)(obj, nmeas, ncon)


def any_controller(obj: Any) -> Controller | DiscreteSystem:
    """Return `obj` as a controller in its own time base."""
    return discrete_controller(obj) if is_discrete(obj, "controller") else as_controller(obj)


def discrete_struct(model: DiscreteSystem | DiscretePlant) -> dict[str, Any]:
    """Return the fields that read back as this model. A system's are the arguments of ``ss``."""
    if isinstance(model, DiscretePlant):
        fields = {name: getattr(model, name) for name in PLANT_BLOCKS if name != "E"}
    else:
        fields = {name.lower(): getattr(model, name) for name in "ABCD"}
    return fields | {"Ts": -1.0 if model.dt is UNSPECIFIED else model.dt}


def _read(obj: Any, role: Role, split: bool = False) -> Source:
    source = read_source(obj, role, split)
    if source.dt:
        return source
    whole = source.model.system if isinstance(source.model, Plant) else source.model
    return source._replace(dt=timeless(whole).dt)
