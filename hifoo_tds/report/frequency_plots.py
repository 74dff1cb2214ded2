"""Singular values, Bode and Nyquist plots."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import io
from ..analysis.norms.hinf import Norm, hinfnorm
from ..analysis.robustness.margins import loop_transfer, single_loops
from ..analysis.sparse.prepared import prepare, small_plant
from ..analysis.weights import WeightedPlant
from ..io.convert import ControllerLike, SystemLike, plant_for
from ..kernels.jit import Complex, Real
from ..model.errors import InputError
from ..model.system import System
from . import sampling
from .canvas import ALERT, FREQUENCY, GREY, Axes, axes, channel, finish
from .members import Family, draw_behind, joined


def plot_sigma(
    system: SystemLike,
    controller: ControllerLike | None = None,
    *,
    frequencies: ArrayLike | None = None,
    samples: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Plot the singular values, with the H-infinity norm and the peaks that reach it.

    Parameters
    ----------
    system : System, struct or LTI object; or a plant
    controller : Controller or design result, optional
        If given, `system` is a plant, and its closed loop is drawn against its open loop.
    frequencies : array_like, optional
        By default they are chosen from the system.
    samples : int, optional
        Of an uncertain system, draw so many members faintly behind the nominal one.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes
    """
    if controller is None:
        family = Family.of(io.as_system(system), samples).map(lambda each: prepare(each).small)
        return draw_sigma(family, ax, frequencies=frequencies)
    plant = plant_for(system, controller)
    K = io.as_controller(controller, plant)
    plants = Family.of(plant, samples, getattr(controller, "worst", None)).map(small_plant)
    family = plants.map(lambda each: WeightedPlant(each).closed(K))
    return draw_sigma(family, ax, plants.nominal.open_loop, frequencies)


def draw_sigma(
    family: Family[System],
    ax: Axes | None,
    open_loop: System | None = None,
    frequencies: ArrayLike | None = None,
) -> Axes:
    """Do the work of `plot_sigma`. Of the other members, the largest singular value is drawn."""
    title = "largest singular value" if open_loop is None else "closed loop"
    curves = [] if open_loop is None else [(open_loop, "open loop", GREY)]
    curves.append((family.nominal, joined(title, family.name), "C0"))
    # The norm is that of the worst member if that is known.
    whose, marked = list(family.named.items())[-1]
    norm, ax = hinfnorm(marked), axes(ax)
    systems = [curve[0] for curve in curves]
    peaks = norm.peaks[np.isfinite(norm.peaks)]

    def largest(w: Real) -> Real:
        return np.column_stack([_singular_values(S, w)[:, 0] for S in (*family.others, *systems)])

    w = sampling.frequencies(
        systems, frequencies, lambda w: 4 * np.log(largest(w) + 1e-300), peaks[:8]
    )
    for system, label, colour in curves:
        values = _singular_values(system, w)
        lines = ax.plot(w, values[:, 0], color=colour, label=label)
        ax.plot(w, values[:, 1:], color=colour, linewidth=0.8, alpha=0.4)
    draw_behind(ax, family, lambda S: (w, _singular_values(S, w)), lines, must_be_stable=True)
    _mark_norm(ax, norm, marked, w, whose)
    ax.set(xscale="log", xlim=(w[0], w[-1]))
    _scale_gain(ax, largest(w))
    return finish(ax, FREQUENCY, "gain")


def _singular_values(system: System, w: Real) -> Real:
    return sampling.singular_values(system.response(w))


def _mark_norm(ax: Axes, norm: Norm, system: System, w: Real, whose: str) -> None:
    if np.isinf(norm.value):
        ax.plot([], [], " ", label=joined("not stable: the norm is infinite", whose))
        return
    level = joined(f"$H_\\infty$ norm {norm.value:.6g}", whose)
    ax.axhline(norm.value, color=ALERT, linestyle="--", linewidth=1, label=level)
    peaks = norm.peaks[np.isfinite(norm.peaks)]
    gains = _singular_values(system, peaks)[:, 0]
    shown = (gains >= 0.99 * norm.value) & (peaks <= w[-1]) & ((peaks >= w[0]) | (peaks == 0))
    if shown.any():  # A peak at frequency zero is drawn on the left edge.
        ax.plot(peaks[shown].clip(w[0]), gains[shown], "o", color=ALERT, ms=5, clip_on=False)


def _scale_gain(ax: Axes, gains: Real) -> None:
    """Use a log scale unless the largest singular values hardly vary, and keep them in view."""
    low, high = np.nanmin(gains), np.nanmax(gains)
    if high > 5 * low:
        ax.set_yscale("log")
        ax.set_ylim(max(low / 3, 1e-3 * np.nanmax(gains[:, -1])) or None, 2 * ax.dataLim.y1)


def _drawn(system: System, frequencies: ArrayLike | None) -> System:
    """Prepare a system whose frequencies are still to be chosen. Given ones need no analysis."""
    if frequencies is None:
        with suppress(InputError):  # An improper system, or one that cannot be projected.
            return prepare(system).small
    return system


def plot_bode(
    system: SystemLike | ControllerLike,
    *,
    frequencies: ArrayLike | None = None,
    samples: int = 0,
    ax: Any = None,
) -> Any:
    """Plot the gain and the phase of each entry of the transfer matrix.

    Parameters
    ----------
    system : System, controller, struct or LTI object
    frequencies : array_like, optional
        By default they are chosen from the system, and the phase axis ends two turns down.
    samples : int, optional
        Of an uncertain system, draw so many members faintly behind the nominal one.
    ax : pair of matplotlib Axes, optional
        For the gain and for the phase.

    Returns
    -------
    pair of Axes
    """
    given = io.as_system(getattr(system, "controller", system))
    family = Family.of(given, samples).map(partial(_drawn, frequencies=frequencies))
    system = family.nominal
    if ax is not None and np.shape(ax) != (2,):
        raise InputError("ax: expected a pair of axes, for the gain and the phase")

    def decibels(member: System, w: Real) -> Real:
        gain = abs(member.response(w))
        return 20 * np.log10(np.where(gain > 0, gain, np.nan))

    def degrees(member: System) -> Real:
        return np.where(np.isnan(decibels(member, w)), np.nan, sampling.unwrapped_phase(member, w))

    def all_gains(w: Real) -> Real:
        return np.hstack([decibels(member, w) for member in (system, *family.others)]) / 20

    w = sampling.frequencies([system], frequencies, all_gains)
    gain, phase = decibels(system, w), degrees(system)
    # An entry that is zero for the nominal values need not be for others.
    is_drawn = np.isfinite([gain, *(decibels(each, w) for each in family.others)]).any(axis=(0, 1))
    top, bottom = ax = axes(ax, 2)
    lines = []
    for i, j in np.argwhere(is_drawn):
        lines += top.semilogx(w, gain[:, i, j], label=channel(system.shape, i, j) or family.name)
        bottom.semilogx(w, phase[:, i, j], color=lines[-1].get_color())
    draw_behind(top, family, lambda member: (w, decibels(member, w)[:, is_drawn]), lines)
    draw_behind(bottom, family, lambda member: (w, degrees(member)[:, is_drawn]), lines)
    highest = np.nan_to_num(phase, nan=-np.inf).max()
    if frequencies is None and (phase < highest - 900).any():
        bottom.set_ylim(highest - 750, highest + 30)
    bottom.locator_params(axis="y", steps=[1, 1.5, 1.8, 3, 4.5, 9, 10])
    finish(top, "", "gain (dB)")
    finish(bottom, FREQUENCY, "phase (degrees)", legend=False)
    return ax


def plot_nyquist(
    loop: SystemLike,
    controller: ControllerLike | None = None,
    *,
    frequencies: ArrayLike | None = None,
    samples: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Plot the Nyquist curve near the point -1; with several loops, each with the others closed.

    Parameters
    ----------
    loop, controller
        As for `margins`: the loop transfer function, or a plant and its controller.
    frequencies : array_like, optional
        By default they are chosen from the system. Their negatives are drawn dashed.
    samples : int, optional
        Of an uncertain system, draw so many members faintly behind the nominal one.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes
    """
    if controller is None:
        family = Family.of(io.as_system(loop), samples)
    else:
        plant = plant_for(loop, controller)
        K = io.as_controller(controller, plant).system
        plants = Family.of(plant, samples, getattr(controller, "worst", None))
        family = plants.map(lambda each: loop_transfer(each, K))
    return draw_nyquist([family.map(partial(_drawn, frequencies=frequencies))], ax, frequencies)


def draw_nyquist(
    families: Sequence[Family[System]], ax: Axes | None, frequencies: ArrayLike | None = None
) -> Axes:
    """Do the work of `plot_nyquist`."""
    nominals, ax = [_nyquist_curves(family.nominal, frequencies) for family in families], axes(ax)

    def parts(loop: System) -> tuple[Real, Real]:
        values = _nyquist_curves(loop, frequencies)
        return values.real, values.imag

    circle = np.exp(2j * np.pi * np.linspace(0, 1, 121))
    ax.plot(circle.real, circle.imag, ":", color=GREY, linewidth=1)
    for family, values in zip(families, nominals, strict=True):
        lines = []
        for k, L in enumerate(values.T):
            label = joined(family.label, f"loop {k}" * (values.shape[1] > 1)) or family.name
            lines += ax.plot(L.real, L.imag, label=label or None)
            colour = lines[-1].get_color()
            ax.plot(L.real, -L.imag, "--", color=colour, linewidth=0.8, alpha=0.5)
            i = int(np.argmax(np.where(abs(L[:-1]) < 2, abs(np.diff(L)), 0)))
            style = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0}
            ax.annotate(
                "", (L[i + 1].real, L[i + 1].imag), (L[i].real, L[i].imag), arrowprops=style
            )
        draw_behind(ax, family, parts, lines)
    ax.plot(-1, 0, "+", color=ALERT, markersize=12, markeredgewidth=2)
    reach = float(np.clip(1.1 * max(np.nanmax(abs(values)) for values in nominals), 1.2, 2.5))
    ax.set(xlim=(-1.5 * reach, 1.5 * reach), ylim=(-reach, reach), aspect="equal")
    return finish(ax, "real part", "imaginary part")


def _nyquist_curves(loop: System, frequencies: ArrayLike | None) -> Complex:
    """Return a column of responses for each channel, with the others closed."""
    singles = single_loops(loop)

    def curves(w: Real) -> Complex:
        return np.column_stack([single.response(w)[:, 0, 0] for single in singles])

    def squeezed(w: Real) -> Complex:
        values = curves(w)
        return 3 * values / (1 + abs(values))

    return curves(sampling.frequencies(singles, frequencies, squeezed))
