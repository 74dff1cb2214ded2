"""A controller structure at work: a smooth map from parameters to ``theta = [A B; C D]``."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.linalg import cdf2rdf, schur

from ...kernels.jit import Real
from ...model.controller import Controller
from ...model.errors import InputError
from ..surrogate.affine import controller_of, matrix_of
from .scaling import Scaling


class Parametrization(ABC):
    """Maps natural parameters q, which may have bounds, to the controller.

    The optimiser sees unbounded parameters x. Each q is x itself, or a smooth function of x that
    reaches its bounds exactly.
    """

    linear = False  # Whether `matrices` is affine.

    def __init__(
        self, order: int, delays: Real, lower: Real, upper: Real, scaling: Scaling
    ) -> None:
        if (lower > upper).any():
            raise InputError("lower: expected bounds that are not above upper, found some that are")
        self.order, self.delays, self.scaling = order, delays, scaling
        self.lower, self.upper = lower, upper
        self.bounded = bool(np.isfinite([lower, upper]).any())

    @abstractmethod
    def matrices(self, q: Real) -> Real:
        """Return theta, with one matrix for each delay."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, w: float, size: float) -> Real:
        """Return a random q with dynamics near the frequency `w`, and loop gain `size` there."""

    @abstractmethod
    def typical(self, q: Real | None, w: float) -> Real:
        """Return how far each parameter must move to matter at the frequency `w`."""

    @abstractmethod
    def fit(self, controller: Controller) -> Real:
        """Return the q that comes closest to a controller of the right order."""

    def gains(self, q: Real) -> dict[str, Real]:
        """Name the parameters for the user."""
        return {}

    def tidied(self, x: Real) -> Real:
        """Return the same transfer function in a clearer realisation, if the structure has one."""
        return x

    @property
    def size(self) -> int:
        return len(self.lower)

    @cached_property
    def unit(self) -> Real:
        """The parameters' sizes in the middle of the band."""
        return self.typical(None, float(np.sqrt(np.prod(self.scaling.band))))

    @cached_property
    def affine(self) -> tuple[Real, Real]:
        """The offset and the basis of a linear map."""
        offset = self.matrices(np.zeros(self.size))
        basis = [(self.matrices(e) - offset).ravel() for e in np.eye(self.size)]
        return offset, np.array(basis).reshape(self.size, offset.size)

    @cached_property
    def pattern(self) -> Real:
        """A small generic theta, nonzero wherever the structure allows."""
        rng = np.random.default_rng(0)
        return self.theta(self.unbounded(self.draw(rng, self.scaling.band[0], 0.01), 0.01))

    def theta(self, x: Real) -> Real:
        return self.matrices(self.natural(x)[0])

    def controller(self, x: Real) -> Controller:
        return controller_of(self.theta(x), self.order, self.delays)

    def jacobian(self, x: Real) -> Real:
        """Return the derivatives of theta's entries, with one row for each parameter."""
        if self.linear and not self.bounded:
            return self.affine[1]
        q, slope = self.natural(x)
        if self.linear:
            return slope[:, None] * self.affine[1]
        steps = np.diag(1e-5 * np.maximum(abs(q), 1e-2 * self.unit))
        # The differences stay inside the bounds, outside which the map may mean nothing.
        above, below = np.minimum(q + steps, self.upper), np.maximum(q - steps, self.lower)
        pairs = zip(above, below, strict=True)
        changes = np.array([(self.matrices(a) - self.matrices(b)).ravel() for a, b in pairs])
        return changes * (slope / np.maximum(np.diag(above - below), 1e-300))[:, None]

    def pull(self, x: Real, gradient: Real) -> Real:
        """Turn a gradient by theta into one by x."""
        return self.jacobian(x) @ gradient.ravel()

    def natural(self, x: Real) -> tuple[Real, Real]:
        """Return q and dq/dx."""
        q, slope = x.copy(), np.ones(len(x))
        if self.bounded:
            both, single, edge, sign, half = self._bounds
            q[both] = edge[both] + half * (1 + np.sin(x[both] / (half + 1e-300)))
            slope[both] = np.cos(x[both] / (half + 1e-300)) * (half > 0)
            unit = self._knee[single]
            length = np.hypot(x[single], unit)
            q[single] = edge[single] + sign * x[single] ** 2 / (length + unit)
            slope[single] = sign * x[single] / length
            q = np.clip(q, self.lower, self.upper)
        return q, slope

    def unbounded(self, q: Real, margin: float = 0.0) -> Real:
        """Return an x for `q`, at least `margin` units inside the bounds, where dq/dx is not 0."""
        room = margin * np.minimum(self.unit, self.upper - self.lower)
        x = np.clip(q, self.lower + room, self.upper - room)
        if self.bounded:
            both, single, edge, sign, half = self._bounds
            x[both] = half * np.arcsin(np.clip((x[both] - edge[both]) / (half + 1e-300) - 1, -1, 1))
            depth = sign * (x[single] - edge[single])
            x[single] = np.sqrt(depth * (depth + 2 * self._knee[single]))
        return x

    @cached_property
    def _knee(self) -> Real:
        return 0.1 * self.unit

    @cached_property
    def _bounds(self) -> tuple[np.ndarray, np.ndarray, Real, Real, Real]:
        below, above = np.isfinite(self.lower), np.isfinite(self.upper)
        both, single = below & above, below ^ above
        edge, sign = np.where(below, self.lower, self.upper), np.where(below, 1.0, -1.0)[single]
        return both, single, edge, sign, (self.upper - self.lower)[both] / 2


class Entries(Parametrization):
    """The parameters are the entries of theta that are NaN in a template."""

    linear = True

    def __init__(
        self, template: Real, order: int, delays: Real, lower: Real, upper: Real, scaling: Scaling
    ) -> None:
        self.template, self.free = template, np.isnan(template)
        super().__init__(order, delays, lower[self.free], upper[self.free], scaling)

    def matrices(self, q: Real) -> Real:
        theta = self.template.copy()
        theta[self.free] = q
        return theta

    def draw(self, rng: np.random.Generator, w: float, size: float) -> Real:
        k = self.order
        poles = w * np.exp(rng.uniform(-1.5, 1.5, k))
        theta = rng.normal(size=self.template.shape) * self._sizes(poles, w) / len(self.delays)
        theta[:, k:] *= size
        theta[:, :k, :k] *= 0.01
        theta[0, range(k), range(k)] = -poles
        for i in range(0, k - 1, 2):
            if rng.random() < 0.5:  # A complex pair.
                turn = np.sqrt(poles[i] * poles[i + 1]) * rng.uniform(0.3, 2)
                theta[0, i, i + 1], theta[0, i + 1, i] = turn, -turn
        return theta[self.free]

    def typical(self, q: Real | None, w: float) -> Real:
        k, poles = self.order, np.full(self.order, w)
        if q is not None:
            poles = np.maximum(abs(np.diagonal(self.matrices(q)[0])[:k]), w / 5)
        return np.broadcast_to(self._sizes(poles, w), self.template.shape)[self.free]

    def fit(self, controller: Controller) -> Real:
        return stacked(controller, self.delays)[self.free]

    def tidied(self, x: Real) -> Real:
        """Use modal coordinates, in which slow and fast states do not blur each other."""
        k, theta = self.order, self.theta(x)
        fixed = ~self.free[:, :k].all() or ~self.free[:, :, :k].all()
        if not k or fixed or self.bounded or len(self.delays) > 1:
            return x
        A, B, C = theta[0, :k, :k], theta[0, :k, k:], theta[0, k:, :k]
        modal, V = cdf2rdf(*np.linalg.eig(A))
        if np.linalg.cond(V) > 1e3:  # Poles nearly coincide.
            modal, V = schur(A)
        inputs, outputs = np.linalg.solve(V, B), C @ V
        driven, seen = np.linalg.norm(inputs, axis=1), np.linalg.norm(outputs, axis=0)
        scale = np.sqrt(np.divide(driven, seen, out=np.ones(k), where=driven * seen > 0))
        A[:], B[:], C[:] = modal * scale / scale[:, None], inputs / scale[:, None], outputs * scale
        return theta[self.free]

    def _sizes(self, poles: Real, w: float) -> Real:
        """The entries' sizes in a balanced controller with these poles."""
        scaling, root = self.scaling, np.sqrt(self.scaling.gain(w))
        rows = np.concatenate([np.sqrt(poles), root * scaling.controls])
        return np.outer(rows, np.concatenate([np.sqrt(poles), root * scaling.measurements]))


class Restricted(Parametrization):
    """A linear map, confined to the parameters ``origin + directions @ q``."""

    linear = True

    def __init__(self, whole: Parametrization, origin: Real, directions: Real) -> None:
        self.whole, self.origin, self.directions = whole, origin, directions
        self._inverse = np.linalg.pinv(directions / whole.unit[:, None]) / whole.unit
        # A direction that is one parameter alone keeps its bounds; the others have none.
        alone = (directions != 0).sum(axis=0) == 1
        index = abs(directions).argmax(axis=0)
        lower = np.where(alone, whole.lower[index], -np.inf)
        upper = np.where(alone, whole.upper[index], np.inf)
        super().__init__(whole.order, whole.delays, lower, upper, whole.scaling)

    def matrices(self, q: Real) -> Real:
        return self.whole.matrices(self.origin + self.directions @ q)

    def draw(self, rng: np.random.Generator, w: float, size: float) -> Real:
        return self._inverse @ (self.whole.draw(rng, w, size) - self.origin)

    def typical(self, q: Real | None, w: float) -> Real:
        whole = None if q is None else self.origin + self.directions @ q
        return np.linalg.norm(self._inverse * self.whole.typical(whole, w), axis=1)

    def fit(self, controller: Controller) -> Real:
        return self._inverse @ (self.whole.fit(controller) - self.origin)

    def gains(self, q: Real) -> dict[str, Real]:
        return self.whole.gains(self.origin + self.directions @ q)


def stacked(controller: Controller, delays: Real) -> Real:
    """Return the controller's theta, with one matrix for each of `delays`."""
    whole = matrix_of(controller)
    theta = np.zeros((len(delays), *whole.shape))
    for h, term in whole:
        slot = abs(delays - h).argmin()
        if not np.isclose(delays[slot], h, rtol=1e-14, atol=0):
            raise InputError(
                f"the controller has the delay {h:g}, but its structure has only {delays.tolist()}"
            )
        theta[slot] += term
    return theta
