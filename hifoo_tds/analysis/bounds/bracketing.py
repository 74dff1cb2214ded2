"""The peak gain over all frequencies, bracketed from both sides."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...kernels.jit import Real
from ...model.delayed import DelayedMatrix
from ..forms.coordinates import balanced
from ..forms.limits import TINY, can_sweep
from ..forms.scales import tail
from ..forms.semi_explicit import SemiExplicitForm
from .boxes import Family, bracket
from .difference import Supremum, asymptotic_gain, multiples, resolvent_bound
from .fractions import Fractions
from .level_set import level_set_peaks
from .peaks import Peaks, highest_peaks
from .removable import Patch, Patched

Band = tuple[float, float]
WHOLE_AXIS: Band = (0.0, np.inf)

_OCTAVES_BELOW = 10  # The first intervals span this many octaves below the start of the tail.
_OCTAVES_ABOVE = 6  # And this many above it, if there is no bound to say where the sweep may end.


def bracket_peaks(
    form: SemiExplicitForm,
    limit: Supremum,
    tol: float,
    guesses: Real,
    budget: int | None = None,
    patches: tuple[Patch, ...] = (),
    band: Band = WHOLE_AXIS,
) -> Peaks:
    """Bracket the strong norm, given the high-frequency `limit` and frequencies to try first.

    `patches` bound the gain near roots on the axis that are no poles. Only the frequencies in
    `band` count.
    """
    guesses, prompt = guesses[np.isfinite(guesses)], _without_dead_time(form)
    if patches:
        family = Patched(prompt, prompt.delays[None], patches, tol=tol)
        return sweep(form, family, limit, tol, guesses, budget, band)
    if not (
        prompt.is_ordinary and prompt.terms[0, prompt.n :, prompt.n :].size and band == WHOLE_AXIS
    ):
        found = sweep(form, whole := Family.along_s(prompt, tol), limit, tol, guesses, budget, band)
        # In a stiff system the modes can round too much where the dense matrices do not.
        is_drowned = not found.exhausted and found.upper > max(found.lower, limit.upper) * (
            1 + 2 * tol
        )
        if is_drowned and (dense := whole.densely()) is not None:
            return sweep(form, dense, limit, tol, guesses, budget, band)
        return found
    lower, upper, tried = 0.0, np.inf, []
    for found in filter(None, _attempts(prompt, limit, tol, guesses, budget)):
        tried.append(found)
        lower, upper = max(lower, found.lower), min(upper, found.upper)
        if upper <= lower * (1 + tol):
            break
    return max(tried, key=lambda found: (found.lower, -found.upper))._replace(upper=upper)


def _attempts(
    form: SemiExplicitForm, limit: Supremum, tol: float, guesses: Real, budget: int | None
) -> Iterator[Peaks | None]:
    """Bracket a delay-free system in each way there is, beginning with the cheapest."""
    family, modes = Family.along_s(form, tol), form.dynamics.modes
    if (fractions := Fractions.of(form)) is not None:
        probes = np.append(guesses, modes.values.imag[modes.values.imag > 0])
        found = sweep(form, fractions, limit, tol, probes, None)
        # The fractions may cancel, so the system itself gives the more accurate gains.
        gains = family.gain(found.frequencies)
        order = np.argsort(-gains, kind="stable")
        yield found._replace(frequencies=found.frequencies[order], gains=gains[order])
    if can_sweep(form.n, 1):  # Otherwise the Hamiltonian matrix would take minutes too.
        yield level_set_peaks(form, limit, tol, guesses)
    realizations = balanced(form)
    for better in realizations:
        yield level_set_peaks(better, limit, tol, guesses)
    for each in (*realizations[:1], form):
        yield sweep(each, Family.along_s(each, tol), limit, tol, guesses, budget)


def sweep(
    form: SemiExplicitForm,
    family: Family,
    limit: Supremum,
    tol: float,
    guesses: Real,
    budget: int | None,
    band: Band = WHOLE_AXIS,
) -> Peaks:
    """Cover the frequencies with intervals, on which `family` bounds the gain of `form`."""
    if band[1] < np.inf:
        return _sweep_band(family, tol, guesses, budget, band)
    resolvent = resolvent_bound(form)
    start, size = family.tail if isinstance(family, Fractions) else tail(form, resolvent)

    edges = start * 0.5 ** np.arange(_OCTAVES_BELOW, -1, -1)
    probes = np.maximum(np.concatenate([[0.0], edges, guesses]), band[0])
    first = family.enclose(1j * probes)
    lower = max(limit.lower, first.lower)

    ceiling = limit.upper if resolvent is not None else np.inf
    part = form.difference
    if len(part.delays) > 2 and lower < 1.05 * ceiling < np.inf:
        # Commensurate delays may keep the gain itself well under the limit of its neighbours.
        whole = multiples(part.delays)
        if whole is not None:
            ceiling = min(ceiling, asymptotic_gain(part, tol / 4, whole[None]).upper)
    # Sweep up to where the tail's term, size / w, fits between the ceiling and the level.
    room = max(lower * (1 + tol / 2) - ceiling, tol * lower / 4)
    octaves = np.log2(np.clip(size / (room * start + TINY), 1, 2.0**60))
    if resolvent is None:
        octaves = _OCTAVES_ABOVE
    pieces = family.first_pieces
    steps = np.arange(-_OCTAVES_BELOW * pieces, np.ceil(octaves) * pieces + 1)
    edges = np.append(band[0], np.append(start * 2.0 ** (steps / pieces), 2 * band[0]))
    edges = np.unique(edges[edges >= band[0]])

    def beyond(corners: Real) -> Real:
        w = corners[:, 0]
        return np.where(w >= (1 - 1e-13) * start, ceiling + size / np.maximum(w, start), np.inf)

    centres, radii = (edges[1:, None] + edges[:-1, None]) / 2, np.diff(edges)[:, None] / 2
    whole_axis = bracket(family, centres, radii, lower, tol, budget or family.budget, beyond)
    samples = np.append(probes, whole_axis.points), np.append(first.gain, whole_axis.gains)
    frequencies, gains = _peaks_within(band, family, *samples)
    upper = max(whole_axis.upper, limit.upper, ceiling + size / edges[-1], gains[0])
    return Peaks(frequencies, gains, whole_axis.lower, upper, whole_axis.exhausted)


def _sweep_band(family: Family, tol: float, guesses: Real, budget: int | None, band: Band) -> Peaks:
    """Cover a band that has an upper end, so that there is no tail."""
    edges = np.unique(np.clip([0.0, *band[1] * 0.5 ** np.arange(_OCTAVES_BELOW + 1)], *band))
    probes = np.clip(np.append(edges, guesses), *band)
    first = family.enclose(1j * probes)
    centres, radii = (edges[1:, None] + edges[:-1, None]) / 2, np.diff(edges)[:, None] / 2
    found = bracket(family, centres, radii, first.lower, tol, budget or family.budget)
    samples = np.append(probes, found.points), np.append(first.gain, found.gains)
    frequencies, gains = _peaks_within(band, family, *samples)
    return Peaks(frequencies, gains, found.lower, max(found.upper, gains[0]), found.exhausted)


def _peaks_within(band: Band, family: Family, w: Real, gains: Real) -> tuple[Real, Real]:
    if band == WHOLE_AXIS:
        return highest_peaks(family.gain, w, gains)
    w, gains = highest_peaks(lambda w: family.gain(np.clip(abs(w), *band)), w, gains)
    return np.clip(w, *band), gains


def limit_within(band: Band, form: SemiExplicitForm, tol: float) -> Supremum:
    """Return the gain at infinite frequency, or zero if the band ends before that."""
    if band[1] < np.inf:
        return Supremum(0.0, 0.0, 0.0, np.ones(0, complex))
    return asymptotic_gain(form.difference, tol)


def _without_dead_time(form: SemiExplicitForm) -> SemiExplicitForm:
    """Drop the delay common to all of an input's or an output's terms. It changes no gain."""
    n, core = form.n, form.core
    for axis in (2, 1):
        first = form.terms.any(axis=3 - axis).argmax(axis=0)
        first[:n] = 0
        if first.any():
            pairs = [
                (h - form.delays[k], term * np.expand_dims(first == k, 2 - axis))
                for k in np.unique(first)
                for h, term in zip(form.delays[k:], form.terms[k:], strict=True)
            ]
            form = SemiExplicitForm.of(DelayedMatrix.of(pairs, form.terms[0].shape), n, form.nd)
    return form if form.core is core else replace(form, shared=core)
