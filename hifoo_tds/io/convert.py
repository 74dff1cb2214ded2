"""Turn whatever a user holds into a system, a plant or a controller."""

import warnings
from collections.abc import Mapping
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from ..model.controller import Controller, explicit_controller
from ..model.discrete.system import time_base
from ..model.errors import InputError
from ..model.plant import Plant
from ..model.system import System
from ..model.transfer.tuples import gain_or_system, is_lti_tuple, tuple_system
from ..synthesis.result import Design
from .formats.values import MatlabObject, is_numeric
from .matlab.discovery import Role
from .matlab.foreign import discrete_tuple
from .matlab.partition import missing_counts, partition
from .matlab.plants import Source
from .sources import Workspace as Workspace
from .sources import is_discrete, read_source

# `Any` stands for what has no type that could be named here: an object with a struct's fields as
# attributes, and the models of libraries that need not be installed.
_Stored: TypeAlias = Mapping[str, Any] | MatlabObject | Any
PlantLike: TypeAlias = Plant | System | _Stored
SystemLike: TypeAlias = System | Plant | Controller | _Stored
ControllerLike: TypeAlias = Controller | Design | System | ArrayLike | _Stored


def as_system(obj: SystemLike) -> System:
    """Return `obj` as a system.

    Parameters
    ----------
    obj : System, Plant, Controller, struct or LTI object
        A struct is a mapping, an object with attributes, or what `scipy.io.loadmat` returns. A
        plant, or a struct with numbered blocks, gives its open loop from w to z. An LTI object is
        a `MatlabObject`, a model of python-control or SciPy, or one of SciPy's tuples
        ``(num, den)``, ``(zeros, poles, gain)`` and ``(A, B, C, D)``.

    Returns
    -------
    System

    Raises
    ------
    InputError
        Also for a discrete-time model, here as in `as_plant` and `as_controller`.
    """
    model = _read(obj, "system").model
    return model.open_loop if isinstance(model, Plant) else model


def as_plant(obj: PlantLike, nmeas: int | None = None, ncon: int | None = None) -> Plant:
    """Return `obj` as a plant.

    Parameters
    ----------
    obj : Plant, System, struct or LTI object
        See `as_system`. In a struct, ``B``, ``C`` and ``D`` stand for ``B2``, ``C2`` and ``D22``,
        unless the counts or groups split them. So do ``B1``, ``C1`` and ``D11`` in a delay struct
        whose second channel is empty.
    nmeas, ncon : int, optional
        The last `nmeas` outputs are the measurements, and the last `ncon` inputs the controls.
        Needed for a system that has no groups ``U1``, ``U2``, ``Y1`` and ``Y2``.

    Returns
    -------
    Plant

    Raises
    ------
    InputError
    """
    return _read(obj, "plant", nmeas is not None or ncon is not None).plant(nmeas, ncon)


def plant_for(obj: PlantLike, controller: ControllerLike) -> Plant:
    """Return `obj` as a plant. If it does not say what u and y are, the controller's size does."""
    source = _read(obj, "plant")
    if is_discrete(controller, "controller"):
        as_controller(controller)  # Refuses it.
    return divided(source, controller, is_design=isinstance(controller, Design))


def divided(source: Source, controller: ControllerLike, *, is_design: bool) -> Plant:
    """Do the work of `plant_for`. Of a design's controller the sign needs no warning."""
    system = source.undivided
    if system is None:
        return source.plant()
    if source.is_all_loop and _fits(controller, whole := source.plant()):
        return whole
    ncon, nmeas = _controller_shape(controller)
    if not (0 < ncon <= system.ninputs and 0 < nmeas <= system.noutputs):
        raise InputError(
            f"controller: expected at most {system.noutputs} input(s) and {system.ninputs} "
            f"output(s), as the plant has outputs and inputs, found {nmeas} and {ncon}"
        )
    plant = partition(system, source.fields, *missing_counts(source.fields, nmeas, ncon))
    if plant.D11.shape == (0, 0) and not is_design:
        warnings.warn(
            "the controller takes all of the model's inputs and outputs, and acts as u = +K y. For "
            "a process G under negative feedback, use the loop G * K, or feedback(G * K)",
            stacklevel=4,
        )
    return plant


def _fits(controller: ControllerLike, plant: Plant) -> bool:
    K = controller if isinstance(controller, System) else as_controller(controller, plant).system
    return K.shape == (plant.ncon, plant.nmeas)


def _controller_shape(controller: ControllerLike) -> tuple[int, int]:
    if isinstance(controller, System):
        return controller.shape
    if is_lti_tuple(controller):
        return tuple_system(cast(tuple[Any, ...], controller)).shape
    shape = as_controller(controller).system.shape
    if _is_gain(controller) and np.ndim(cast(Any, controller)) == 1 and shape != (1, 1):
        raise InputError(
            "controller: expected a matrix, whose size tells the plant's measurements from its "
            "controls, found a vector. Write [[1, 2]] for a row, and [[1], [2]] for a column"
        )
    return shape


def _is_gain(obj: Any) -> bool:
    return is_numeric(obj) or (isinstance(obj, list | tuple) and not hasattr(obj, "_fields"))


def several_controllers(obj: Any, plant: Plant | None = None) -> list[Any]:
    """Return the controllers in a list or tuple, or the only one: a gain, or SciPy's tuple."""
    if obj is None:
        return []
    if type(obj) not in (list, tuple) or any(isinstance(v, list | int | float) for v in obj):
        return [obj]
    if is_lti_tuple(obj):  # Of arrays, which may also be gains.
        sizes = {np.prod(np.shape(part)) for part in obj}
        if len(sizes) > 1 or (plant and sizes != {plant.ncon * plant.nmeas}):
            return [obj]
        if plant and len(obj) == 4 and sizes == {1}:
            warnings.warn(
                "a tuple was read as four gains, but it could be SciPy's (A, B, C, D). Write a "
                "list for several gains, and Controller(*...) for one controller",
                stacklevel=2,
            )
    return list(obj)


def as_controller(obj: ControllerLike, plant: Plant | None = None) -> Controller:
    """Return `obj` as a controller from y to u.

    Parameters
    ----------
    obj : Controller, design result, System, struct, LTI object or gain matrix
        A struct has ``a b c d``, or the delay struct's ``A B1 C1 D11``.
    plant : Plant, optional
        Settles whether a gain that is a vector, as after ``squeeze_me``, is a row or a column,
        and whether a tuple of two equally long lists is a gain or ``(num, den)``.

    Returns
    -------
    Controller

    Raises
    ------
    InputError
    """
    obj = obj.controller if isinstance(obj, Design) else obj
    if isinstance(obj, Controller):
        return obj
    obj = discrete_tuple(obj) or obj
    if is_lti_tuple(obj) and not (plant and _has_shape(obj, (plant.ncon, plant.nmeas))):
        obj = tuple_system(cast(Any, obj)) if plant else gain_or_system(obj)
    if _is_gain(obj):
        obj = {"D": obj}
    model, fields, _ = _read(obj, "controller")
    if isinstance(model, Plant):
        if model.ncon or model.nmeas:
            raise InputError("expected a controller, found a plant, with controls or measurements")
        model = model.open_loop
    gain = (
        np.asarray(fields.get("D", fields.get("D11")), dtype=object) if not model.nstates else None
    )
    is_vector = gain is not None and gain.ndim == 1
    if plant and is_vector and model.D.T.shape == (plant.ncon, plant.nmeas):
        model = System(D=model.D.T)
    return explicit_controller(model)


def _has_shape(rows: Any, shape: tuple[int, int]) -> bool:
    return len(rows) == shape[0] and all(np.shape(row) == shape[1:] for row in rows)


def _read(obj: Any, role: Role, split: bool = False) -> Source:
    """Read a model, which must be in continuous time."""
    source = read_source(obj, role, split)
    if source.dt:
        raise InputError(
            f"expected a continuous-time {role}, found a discrete-time one, with "
            f"{time_base(source.dt)}. A discrete-time model combines only with others, and only "
            "its norms, roots and stability, its connections and a design for it are computed. "
            "For anything else convert it, as with d2c. If it is continuous, set Ts to 0"
        )
    return source


Plant._convert = as_plant
