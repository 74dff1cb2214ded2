"""Singular values, Bode and Nyquist plots."""

from contextlib import suppress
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
from .canvas import ALERT, GREY, Axes, axes, channel, finish

_FREQUENCY = "frequency (rad per unit of time)"


def plot_sigma(
    system: SystemLike,
    controller: ControllerLike | None = None,
    *,
    frequencies: ArrayLike | None = None,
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
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes
    """
    if controller is None:
        curves = [(prepare(io.as_system(system)).small, "largest singular value", "C0")]
    else:
        plant = small_plant(plant_for(system, controller))
        loop = WeightedPlant(plant).closed(io.as_controller(controller, plant))
        curves = [(plant.open_loop, "open loop", GREY), (loop, "closed loop", "C0")]
    norm, ax = hinfnorm(curves[-1][0]), axes(ax)
    systems = [curve[0] for curve in curves]
    peaks = norm.peaks[np.isfinite(norm.peaks)]

    def largest(w: Real) -> Real:
        return 4 * np.log(np.column_stack([_singular_values(S, w)[:, 0] for S in systems]) + 1e-300)

    w = sampling.frequencies(systems, frequencies, largest, peaks[:8])
    gains = [_singular_values(S, w) for S in systems]
    for values, (_, label, colour) in zip(gains, curves, strict=True):
        ax.plot(w, values[:, 0], color=colour, label=label)
        ax.plot(w, values[:, 1:], color=colour, linewidth=0.8, alpha=0.4)
    _mark_norm(ax, norm, systems[-1], w)
    ax.set(xscale="log", xlim=(w[0], w[-1]))
    _scale_gain(ax, np.column_stack([values[:, 0] for values in gains]))
    return finish(ax, _FREQUENCY, "gain")


def _singular_values(system: System, w: Real) -> Real:
    response = system.response(w)
    values = np.linalg.svd(np.nan_to_num(response), compute_uv=False)
    return np.where(np.isnan(response.sum(axis=(1, 2)))[:, None], np.nan, values)


def _mark_norm(ax: Axes, norm: Norm, system: System, w: Real) -> None:
    if np.isinf(norm.value):
        ax.plot([], [], " ", label="not stable: the norm is infinite")
        return
    level = f"$H_\\infty$ norm {norm.value:.6g}"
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
    system: SystemLike | ControllerLike, *, frequencies: ArrayLike | None = None, ax: Any = None
) -> Any:
    """Plot the gain and the phase of each entry of the transfer matrix.

    Parameters
    ----------
    system : System, controller, struct or LTI object
    frequencies : array_like, optional
        By default they are chosen from the system, and the phase axis ends two turns down.
    ax : pair of matplotlib Axes, optional
        For the gain and for the phase.

    Returns
    -------
    pair of Axes
    """
    system = _drawn(io.as_system(getattr(system, "controller", system)), frequencies)
    if ax is not None and np.shape(ax) != (2,):
        raise InputError("ax: expected a pair of axes, for the gain and the phase")

    def decibels(w: Real) -> Real:
        gain = abs(system.response(w))
        return 20 * np.log10(np.where(gain > 0, gain, np.nan))

    w = sampling.frequencies([system], frequencies, lambda w: decibels(w) / 20)
    gain = decibels(w)
    phase = np.where(np.isnan(gain), np.nan, sampling.unwrapped_phase(system, w))
    top, bottom = ax = axes(ax, 2)
    for i, j in np.argwhere(np.isfinite(gain).any(axis=0)):
        (line,) = top.semilogx(w, gain[:, i, j], label=channel(system.shape, i, j))
        bottom.semilogx(w, phase[:, i, j], color=line.get_color())
    highest = np.nan_to_num(phase, nan=-np.inf).max()
    if frequencies is None and (phase < highest - 900).any():
        bottom.set_ylim(highest - 750, highest + 30)
    bottom.locator_params(axis="y", steps=[1, 1.5, 1.8, 3, 4.5, 9, 10])
    finish(top, "", "gain (dB)")
    finish(bottom, _FREQUENCY, "phase (degrees)")
    return ax


def plot_nyquist(
    loop: SystemLike,
    controller: ControllerLike | None = None,
    *,
    frequencies: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the Nyquist curve near the point -1; with several loops, each with the others closed.

    Parameters
    ----------
    loop, controller
        As for `margins`: the loop transfer function, or a plant and its controller.
    frequencies : array_like, optional
        By default they are chosen from the system. Their negatives are drawn dashed.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes
    """
    if controller is not None:
        plant = plant_for(loop, controller)
        loop = loop_transfer(plant, io.as_controller(controller, plant).system)
    singles, ax = single_loops(_drawn(io.as_system(loop), frequencies)), axes(ax)

    def curves(w: Real) -> Complex:
        return np.column_stack([single.response(w)[:, 0, 0] for single in singles])

    def squeezed(w: Real) -> Complex:
        values = curves(w)
        return 3 * values / (1 + abs(values))

    w = sampling.frequencies(singles, frequencies, squeezed)
    values, circle = curves(w), np.exp(2j * np.pi * np.linspace(0, 1, 121))
    ax.plot(circle.real, circle.imag, ":", color=GREY, linewidth=1)
    for k, L in enumerate(values.T):
        (line,) = ax.plot(L.real, L.imag, label=f"loop {k}" if len(singles) > 1 else None)
        ax.plot(L.real, -L.imag, "--", color=line.get_color(), linewidth=0.8, alpha=0.5)
        i = int(np.argmax(np.where(abs(L[:-1]) < 2, abs(np.diff(L)), 0)))
        style = {"arrowstyle": "-|>", "color": line.get_color(), "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", (L[i + 1].real, L[i + 1].imag), (L[i].real, L[i].imag), arrowprops=style)
    ax.plot(-1, 0, "+", color=ALERT, markersize=12, markeredgewidth=2)
    reach = float(np.clip(1.1 * np.nanmax(abs(values)), 1.2, 2.5))
    ax.set(xlim=(-1.5 * reach, 1.5 * reach), ylim=(-reach, reach), aspect="equal")
    return finish(ax, "real part", "imaginary part")
