"""Tell a plant's feedback loop from its weights.

A weight is a part of the plant that u does not drive, or that y does not see. No controller moves
its poles, so they say nothing of the loop's stability or decay. They must not be unstable. They may
lie on the imaginary axis, as that of 1/s does, if the loop cancels them.
"""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ..kernels.jit import Complex, Index
from ..model.connect import assemble
from ..model.connect.loop import close_loop
from ..model.connect.paths import pattern, reached
from ..model.controller import Controller
from ..model.delayed import DelayedMatrix
from ..model.errors import InputError
from ..model.plant import Plant, control_path
from ..model.reduction.index import lowered_index
from ..model.reduction.minimal import is_clearly_minimal, minimal
from ..model.system import System
from ..model.transform import on_states, with_ports
from .bounds.removable import patch_at, widest_patch
from .forms.scales import frequency_range
from .forms.semi_explicit import normalized_form
from .spectrum.stability import stability

_MIXED_UP_TO = 30  # States. In a larger plant, weights are known only by its zero entries.
_NOTCH = 30.0  # Its width, in multiples of the distance by which the pole has moved.
_ON_AXIS = 1e-7  # A double pole is blurred this far, beside the fastest rate.


class WeightedPlant:
    """A plant, with its weights found when they are first asked for.

    A mode on the axis that neither the loop nor w and z can see is taken for a mistake, unless the
    weights `are_known`. A weight that integrates what the loop does too leaves such a mode.
    """

    def __init__(self, plant: Plant, *, are_known: bool = False) -> None:
        self.plant, self.are_known = plant, are_known

    @property
    def feedback(self) -> Plant:
        """The states between u and y, without w and z. If a weight is unstable, all the states."""
        return self._parts[0]

    @cached_property
    def axis_poles(self) -> Complex:
        """The weights' poles on the imaginary axis, from 0 up, as often as they occur."""
        P = self.plant
        # Every closing of a loop asks, so the cases that have none are told without a root count.
        if P.open_loop.is_sparse or not (outside := self._outside).size:
            return np.zeros(0, complex)
        is_delayed = P.A[outside, outside].max_delay or P.E[outside, outside].max_delay
        return np.zeros(0, complex) if is_delayed else self._parts[1]

    @property
    def axis_frequencies(self) -> list[float]:
        """The distinct frequencies of those poles, from 0 up."""
        return sorted(set(self.axis_poles.imag.tolist()))

    @cached_property
    def integrations(self) -> int:
        """How often a weight integrates one signal, at the most."""
        if not (count := int(np.sum(self.axis_poles == 0))):
            return 0
        A = self.plant.A[self._outside, self._outside].undelayed
        return max(1, count + 1 - len(A) + int(np.linalg.matrix_rank(A)))

    @property
    def slowest_rate(self) -> float:
        """That of the states between u and y."""
        return frequency_range(self._path)[0]

    @cached_property
    def is_improper(self) -> bool:
        """Whether a weight differentiates a signal more often than the loop integrates it."""
        if self.plant.open_loop.is_sparse or not self._outside.size:
            return False
        try:
            lowered_index(self.plant.system)
        except InputError:
            lowered_index(self._path)  # Any fault here is not a weight's.
            return True
        return False

    def closed(self, controller: Controller | System) -> System:
        """Return the closed loop, without the poles on the axis that a stable loop cancels."""
        loop = close_loop(self.plant, controller)
        if loop.is_open:  # Which modes are hidden would depend on the member.
            return loop
        if self.axis_poles.size and stability(close_loop(self.feedback, controller)):
            return minimal(loop).system
        return loop

    def is_bounded(self, controller: Controller | System, w: float) -> bool:
        """Whether the closed loop's gain stays bounded near the frequency `w`, which may be inf."""
        try:
            form = normalized_form(close_loop(self.plant, controller))
        except InputError:
            return False
        return w == np.inf or patch_at(form, w, widest_patch(form)) is not None

    def softened(self, shift: float, lag: float) -> Plant:
        """Return a plant whose weights are stable and proper, and otherwise nearly the same.

        Their poles move left by `shift` times the loop's slowest rate. An improper weight rolls
        off at its fastest rate over `lag`.
        """
        P = self._rolled_off(lag) if self.is_improper else self.plant
        if not self.axis_poles.size:
            return P
        shift *= self.slowest_rate
        P = _changed(P, A=P.A - _among(P.E, self._outside) * shift)
        # In some realisations the moved pole leaves a narrow bump, which a wider notch hides.
        notches = [_notch(w, _NOTCH * shift) for w in self.axis_frequencies]
        filters = [reduce(assemble.product, notches)] * P.D11.shape[0]
        outputs = assemble.diagonal([*filters, System(D=np.eye(P.nmeas))])
        return Plant.from_system(assemble.product(outputs, P.system), P.nmeas, P.ncon)

    def _rolled_off(self, lag: float) -> Plant:
        """Put ``s / (tau s + 1)`` in the place of s, in the weights' states that differentiate."""
        P, tau = self.plant, lag / frequency_range(self._path)[1]
        chain = self._outside[P.E.undelayed.diagonal()[self._outside] == 0]
        return _changed(P, E=P.E - _among(P.A, chain) * tau)

    @cached_property
    def _path(self) -> System:
        return on_states(control_path(self.plant), self._inside)

    @cached_property
    def _inside(self) -> Index:
        P = self.plant
        links = pattern(P.A) | pattern(P.E)
        return np.flatnonzero(reached(links, pattern(P.B2)) & reached(links.T, pattern(P.C2).T))

    @cached_property
    def _outside(self) -> Index:
        return np.setdiff1d(np.arange(self.plant.nstates), self._inside)

    @cached_property
    def _parts(self) -> tuple[Plant, Complex]:
        P, poles = self.plant, np.zeros(0, complex)
        path = control_path(P)
        # Without w and z there is nothing to weight.
        if not (P.open_loop.is_sparse or P.D11.shape == (0, 0)):
            with suppress(InputError):  # A fault of the plant is reported where it is analysed.
                path, poles = self._without_weights()
        return Plant.from_system(path, P.nmeas, P.ncon), poles

    def _without_weights(self) -> tuple[System, Complex]:
        whole, poles = control_path(self.plant), np.zeros(0, complex)
        rest = on_states(with_ports(whole, whole.B[:, :0], whole.C[:0, :]), self._outside)
        if self._outside.size and not (verdict := stability(rest)):
            form = normalized_form(rest).dynamics
            if verdict.verdict != "marginal" or form.max_delay or self._has_idle_copies():
                return whole, poles
            poles = _on_axis(np.linalg.eigvals(form.terms[0, : form.nd, : form.nd]) + 0j)
        path = self._path
        # A realisation of a whole transfer matrix can mix the weights' states with the others.
        if 1 < path.nstates <= _MIXED_UP_TO and not is_clearly_minimal(path):
            found = minimal(path)
            if found.hidden.nstates and stability(found.hidden):
                path = found.system
        return path, poles

    def _has_idle_copies(self) -> bool:
        """Whether a mode that is not stable is hidden from w and z too, and so is no weight's."""
        proper = self._rolled_off(1.0) if self.is_improper else self.plant
        return not (self.are_known or stability(minimal(proper.system).hidden))


def _among(matrix: DelayedMatrix, states: Index) -> DelayedMatrix:
    """Set the entries to zero that do not link two of these states."""
    pick = DelayedMatrix.constant(np.diag(np.isin(np.arange(matrix.shape[0]), states) * 1.0))
    return pick @ matrix @ pick


def _changed(plant: Plant, **blocks: Any) -> Plant:
    return Plant(**(vars(plant) | blocks))


def _notch(w: float, width: float) -> System:
    """Return the filter whose gain is 0 at the frequency `w`, and elsewhere nearly 1."""
    if not w:
        return System(-width, 1, -width, 1)
    return System([[0, w], [-w, -2 * width]], [0, 1], [0, -2 * width], 1)


def _on_axis(poles: Complex) -> Complex:
    blur = _ON_AXIS * abs(poles).max()
    frequencies = poles.imag[(poles.real >= -blur) & (poles.imag >= -blur)]
    return 1j * np.sort(np.where(frequencies > blur, frequencies, 0.0))
