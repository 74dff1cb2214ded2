"""Entry functions for closing a loop and analysing it."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..analysis.norms import h2
from ..analysis.norms import hinf as norm
from ..analysis.robustness import perturbation as robustness
from ..analysis.sparse.prepared import prepare
from ..analysis.spectrum import abscissa
from ..analysis.spectrum import roots as spectrum
from ..analysis.spectrum import stability as verdicts
from ..analysis.weights import WeightedPlant
from ..io import as_controller, as_system
from ..io.convert import ControllerLike, PlantLike, SystemLike, plant_for
from ..io.discrete import discrete_system
from ..io.sources import is_discrete
from ..model.algebra import operand
from ..model.plant import control_path
from ..model.sharing import in_loop, with_counts
from ..model.system import System
from .discrete import modelling, norms, poles


def close_loop(plant: PlantLike, controller: ControllerLike) -> System:
    """Close the loop ``u = +K y``.

    Parameters
    ----------
    plant : Plant, struct or LTI object
        If nothing marks its controls and measurements, they are as many of its last inputs and
        outputs as the controller has.
    controller : Controller, System, design result, struct or gain

    Returns
    -------
    System
        From w to z. Its states are the plant's, then the controller's. Where a signal passes a
        delay without being integrated, and in a large sparse loop, u and y follow as
        algebraic states. If a stable loop cancels a weight's poles on the imaginary axis, such as
        that of ``1/s``, the hidden modes are removed. Discrete-time models give a
        `DiscreteSystem`; of a design with a sample time, the digital controller is then taken.
    """
    if is_discrete(plant, "plant") or is_discrete(controller, "controller"):
        return cast(System, modelling.close_loop(plant, controller))
    P = plant_for(plant, controller)
    K = controller if isinstance(controller, System) else as_controller(controller, P)
    return with_counts(WeightedPlant(P).closed(K), [control_path(P), operand(K)], in_loop)


def hinfnorm(
    system: SystemLike,
    *,
    method: str = "bracket",
    tol: float = 1e-6,
    check_stability: bool = True,
    points: int | None = None,
    frequencies: ArrayLike = (),
) -> norm.Norm:
    """Compute the strong H-infinity norm, ``sup_w sigma_max(T(jw))``, with bounds.

    The strong norm also counts the gain that arbitrarily small changes of the delays can produce
    at high frequency. It equals the usual norm unless several delays lie in the feedthrough.
    For a discrete-time system it is the peak gain up to the Nyquist frequency ``pi / dt``.

    Parameters
    ----------
    system : System, Plant (from w to z) or struct
    method : {"bracket", "predictor-corrector"}
        The second is Gumussoy and Michiels' level-set method, for retarded systems without
        delayed feedthrough. Its result is bracketed too.
    tol : float
        The relative width to which the bounds are closed; for a large sparse system, those of its
        projection.
    check_stability : bool
        If False, return the peak gain even of an unstable system. A root on the imaginary axis
        that the numerator cancels, as in ``(1 - exp(-s)) / s``, leaves it finite.
    points : int, optional
        The predictor's N. By default it is chosen from the system.
    frequencies : array_like
        Frequencies to try first.

    Returns
    -------
    Norm
        With ``value``, ``frequency``, ``lower`` and ``upper``. The value is inf if the system is
        not strongly stable.

    Warns
    -----
    AccuracyWarning
        If the bounds could not be closed, or the system is large and sparse.
    """
    options: dict[str, Any] = {"method": method, "tol": tol, "points": points}
    options.update(check_stability=check_stability, frequencies=frequencies)
    if is_discrete(system):
        return norms.hinfnorm(discrete_system(system), **options)
    prepared = prepare(as_system(system))
    return prepared.recheck_norm(norm.hinfnorm(prepared.small, **options))


def h2norm(system: SystemLike) -> float:
    """Compute the H2 norm, the root of ``integral |T(jw)|_F^2 dw / (2 pi)``.

    For a discrete-time system it is the root of the sum of squares of the response to a unit pulse.

    Parameters
    ----------
    system : System, Plant (from w to z) or struct

    Returns
    -------
    float
        inf if the system is not strongly stable, or is continuous and has a feedthrough.
    """
    if is_discrete(system):
        return norms.h2norm(discrete_system(system))
    return h2.h2norm(prepare(as_system(system)).small)


def stability(system: SystemLike) -> verdicts.Stability:
    """Decide whether a system is strongly stable, by the argument principle.

    A discrete-time system is stable if all its poles lie inside the unit circle.

    Parameters
    ----------
    system : System, Plant or struct

    Returns
    -------
    Stability
        True only if it is; see its ``verdict`` and ``reason``.
    """
    if is_discrete(system):
        return poles.stability(discrete_system(system))
    prepared = prepare(as_system(system))
    return prepared.recheck_stability(verdicts.stability(prepared.small))


def spectral_abscissa(system: SystemLike, *, strong: bool = False) -> float:
    """Compute the supremum of the real parts of the characteristic roots.

    For a discrete-time system it is the same rate of growth, the largest ``log |z| / dt``.

    Parameters
    ----------
    system : System, Plant or struct
    strong : bool
        Also count where arbitrarily small changes of the delays can move the roots of a neutral
        system.

    Returns
    -------
    float

    Warns
    -----
    AccuracyWarning
        If a root count could not confirm the value.
    """
    if is_discrete(system):
        return poles.abscissa(discrete_system(system))
    return abscissa.spectral_abscissa(prepare(as_system(system)).small, strong=strong)


def roots(
    system: SystemLike, min_real: float | None = None, *, region: Sequence[float] | None = None
) -> NDArray[np.complex128]:
    """Compute all solutions of ``det(s E(s) - A(s)) = 0`` in a half-plane or a rectangle.

    For a discrete-time system, compute all its poles in z, the largest first. It takes no region.

    Parameters
    ----------
    system : System, Plant or struct
    min_real : float, optional
        The half-plane is ``Re s >= min_real``. The default is ``-1 / (longest delay)``, moved so
        as to take in the rightmost root and to leave out a neutral system's chains.
    region : (re_min, re_max, im_min, im_max), optional
        A rectangle instead.

    Returns
    -------
    ndarray
        Rightmost first, with both of each conjugate pair, and with multiplicity.

    Raises
    ------
    InputError
        If the region holds infinitely many roots, or more than the limit.

    Warns
    -----
    AccuracyWarning
        If the number found could not be matched with the argument principle's.
    """
    return find_roots(system, min_real, region=region).values


def find_roots(
    system: SystemLike, min_real: float | None = None, *, region: Sequence[float] | None = None
) -> spectrum.Roots:
    """Compute `roots`, and keep the details of the computation.

    Parameters
    ----------
    system, min_real, region
        As for `roots`.

    Returns
    -------
    Roots
    """
    if is_discrete(system):
        return poles.find_roots(discrete_system(system), min_real, region)
    prepared = prepare(as_system(system))
    return prepared.recheck_roots(spectrum.find_roots(prepared.small, min_real, region=region))


def stability_radius(system: SystemLike) -> float:
    """Compute the norm of the smallest complex change of the undelayed A that destabilises.

    Parameters
    ----------
    system : System, Plant or struct
        Equations and states without a derivative are not perturbed.

    Returns
    -------
    float
        0 if the system is not stable.
    """
    return robustness.stability_radius(as_system(system))


def pseudospectral_abscissa(system: SystemLike, epsilon: float = 0.01) -> float:
    """Compute the largest abscissa under complex changes of the undelayed A of norm `epsilon`.

    Parameters
    ----------
    system : System, Plant or struct
        Equations and states without a derivative are not perturbed.
    epsilon : float

    Returns
    -------
    float
    """
    return robustness.pseudospectral_abscissa(as_system(system), epsilon)
