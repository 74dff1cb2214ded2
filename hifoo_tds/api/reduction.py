"""The entry function that removes hidden modes."""

import warnings
from collections.abc import Mapping
from typing import cast, overload

from ..analysis.forms.limits import check_dense_size
from ..analysis.spectrum.stability import stability
from ..io import as_controller, as_plant, as_system
from ..io.convert import SystemLike
from ..io.sources import is_discrete
from ..model.blocks import real_number
from ..model.controller import Controller
from ..model.errors import InputError
from ..model.plant import Plant
from ..model.reduction.minimal import TOL, Minimal, minimal
from ..model.system import System
from ..synthesis.result import Design
from .discrete import modelling

_MOST_NAMED = 6  # Modes in a warning.


@overload
def minreal(system: Plant, tol: float = TOL) -> Plant: ...
@overload
def minreal(system: Controller | Design, tol: float = TOL) -> Controller: ...
@overload
def minreal(system: System, tol: float = TOL) -> System: ...
def minreal(system: SystemLike | Design, tol: float = TOL) -> System | Plant | Controller:
    """Remove the modes that the inputs cannot reach or the outputs cannot see.

    The delays stay exact, though they may move between the inputs and the outputs. A root that
    only a delay cancels, as in ``(1 - exp(-s)) / s``, stays: no smaller model has that response.

    Parameters
    ----------
    system : System, Plant, Controller, design result, struct or LTI object
        A plant keeps every mode that lies between any input, w or u, and any output, z or y.
    tol : float
        The relative change that is allowed in each entry of the frequency response. Raise it to
        cancel poles and zeros that agree only to a few digits.

    Returns
    -------
    System, Plant or Controller
        Of the same kind as `system`, with the same transfer function and time base.

    Warns
    -----
    UserWarning
        If a removed mode is not stable.

    Examples
    --------
    >>> g = System([[0, 1], [0, -1]], [0, 1], [1, 0])
    >>> minreal(g + g).nstates  # Warns of the second integrator.
    2
    """
    if not 0 <= (tol := real_number("tol", tol)) < 1:
        raise InputError(f"tol: expected a number from 0 to below 1, found {tol!r}")
    if is_discrete(system):
        return cast(System, modelling.minreal(system, tol))
    if isinstance(system, Controller | Design):
        return Controller.from_system(_reduced(as_controller(system).system, tol))
    if isinstance(system, Plant) or (isinstance(system, Mapping) and {"B2", "C2"} <= set(system)):
        plant = as_plant(system)
        return Plant.from_system(_reduced(plant.system, tol), plant.nmeas, plant.ncon)
    return _reduced(as_system(system), tol)


def _reduced(system: System, tol: float) -> System:
    if system.is_open:
        raise InputError(
            "expected a system without tunable or uncertain blocks, whose values would decide what "
            "is hidden. Reduce its parts before they are combined, or one member from .at(...)"
        )
    check_dense_size(system.nstates + max(system.shape), len(system.delays) + 1)
    found = minimal(system, tol)
    if found.hidden.nstates and not (verdict := stability(found.hidden)):
        warnings.warn(
            f"minreal removed unstable hidden modes ({_named(found) or verdict}). That is harmless "
            "if they were copies made by the way the model was put together. If the real system "
            "has them, it is unstable with any controller, and the reduced model does not show it",
            stacklevel=3,
        )
    return found.system


def _named(found: Minimal) -> str:
    """List the removed modes that lie on the axis or right of it, if they are known."""
    if (modes := found.modes) is None:
        return ""
    on_axis = abs(modes.real) <= TOL * abs(modes)
    modes = (modes - modes.real * on_axis)[(on_axis | (modes.real > 0)) & (modes.imag >= 0)]
    places = [
        f"{s.real + 0.0:.6g}" + (f" +/- {s.imag:.6g}j" if s.imag else "")
        for s in sorted(modes, key=lambda s: -s.real)
    ]
    more = ", ..." if len(places) > _MOST_NAMED else ""
    return f"at s = {', '.join(places[:_MOST_NAMED])}{more}" if places else ""
