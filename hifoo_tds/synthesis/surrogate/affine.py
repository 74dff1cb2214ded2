"""The closed loop as an affine function of the controller ``theta = [A B; C D]``."""

from __future__ import annotations

import numpy as np

from ...analysis.forms.plants import plant_form
from ...analysis.forms.semi_explicit import SemiExplicitForm, normalized_form
from ...analysis.robustness.perturbation import perturbed_ports
from ...kernels.jit import Complex, Real
from ...model.connect.loop import close_loop
from ...model.delayed import DelayedMatrix
from ...model.plant import Plant
from ..structures.parametrization import Parametrization, controller_of


class AffineLoop:
    """One plant's loop in standard form, with the states (x1, xK, x2, u, y).

    With `ports`, the controller's states join w and z. `theta` has one matrix for each of the
    controller's `delays`, and adds to these `slots`, `rows` and `columns` of the loop's terms.
    """

    def __init__(self, plant: Plant, order: int, delays: Real, ports: float = 0.0) -> None:
        self.plant, self.order, self.delays, self.ports = plant, order, delays, ports
        self.open = P = plant_form(plant)
        (nz, nw), nu, ny = plant.D11.shape, plant.ncon, plant.nmeas
        nd, n, extra = P.nd + order, P.n + order + nu + ny, order if ports else 0
        x = np.r_[: P.nd, nd : P.n + order]
        xK, u, y = np.arange(P.nd, nd), np.arange(n - ny - nu, n - ny), np.arange(n - ny, n)

        # A controller's delay that is within rounding of the plant's is the same delay.
        merged = DelayedMatrix.of([(h, np.ones((1, 1))) for h in [*P.delays, *delays]], (1, 1))
        every = np.array(merged.delays)
        own, self.slots = (np.searchsorted(every, h, "right") - 1 for h in (P.delays, delays))
        terms = np.zeros((len(every), n + nz + extra, n + nw + extra))
        terms[np.ix_(own, np.r_[x, n : n + nz, y], np.r_[x, n : n + nw, u])] = P.terms
        terms[0, np.r_[u, y], np.r_[u, y]] = -1.0
        if ports:
            terms[0, xK, n + nw + np.arange(order)] = terms[0, n + nz + np.arange(order), xK] = (
                ports
            )
        self.base = SemiExplicitForm(terms, every, n, nd)
        self.rows, self.columns = np.r_[xK, u], np.r_[xK, y]
        self._place = np.ix_(self.slots, self.rows, self.columns)

    @property
    def entries(self) -> int:
        """The number of entries in the plant's transfer matrix."""
        rows, columns = self.open.terms.shape[1:]
        return (rows - self.open.n) * (columns - self.open.n)

    def resized(self, order: int) -> AffineLoop:
        """Return the loop for controllers of another order."""
        return AffineLoop(self.plant, order, self.delays, self.ports)

    def at(self, theta: Real) -> SemiExplicitForm:
        """Return the loop, not normalised."""
        terms = self.base.terms.copy()
        np.add.at(terms, self._place, theta)  # A tuned delay may meet another.
        return SemiExplicitForm(terms, self.base.delays, self.base.n, self.base.nd)

    def eliminated(self, theta: Real) -> SemiExplicitForm:
        """Return the loop without u and y as states, where that is possible."""
        return normalized_form(
            close_loop(self.plant, controller_of(theta, self.order, self.delays))
        )

    def retimed(self, delays: Real) -> AffineLoop:
        """Return the loop for a controller with other delays."""
        return AffineLoop(self.plant, self.order, delays, self.ports)

    def pull(self, gradient: Real | Complex, s: complex = 0.0) -> Real:
        """Turn a gradient by the loop's terms, taken at `s`, into one by `theta` and its delays."""
        own = gradient[self._place]
        return np.concatenate([own, -s * own]).real


def perturbed_loop(plant: Plant, order: int, delays: Real) -> AffineLoop:
    """Return the loop whose w and z are the ports of a perturbation of the state matrix."""
    ports = perturbed_ports(plant.system)
    blocks = {name: getattr(plant, name) for name in ("E", "A", "B2", "C2", "D22")}
    return AffineLoop(Plant(**blocks, B1=ports.B, C1=ports.C), order, delays, 1.0)


def barrier_loop(plant: Plant, space: Parametrization) -> AffineLoop:
    """Return the loop from disturbances of the controller's equations to all that it reads.

    Every root that a controller can move is a pole of that, even one that cancels from w to z.
    """
    scaling = space.scaling
    root = np.sqrt(scaling.gain(scaling.middle))
    inward = DelayedMatrix.constant(np.diag(root * scaling.controls))
    outward = DelayedMatrix.constant(np.diag(root * scaling.measurements))
    disturbed = Plant(
        **{name: getattr(plant, name) for name in ("E", "A", "B2", "C2", "D22")},
        B1=plant.B2 @ inward,
        C1=outward @ plant.C2,
        D11=outward @ plant.D22 @ inward,
        D12=outward @ plant.D22,
        D21=plant.D22 @ inward,
    )
    return AffineLoop(disturbed, space.order, space.delays, scaling.middle**0.5)
