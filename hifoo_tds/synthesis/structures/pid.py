"""P, PI, PD and PID controllers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...kernels.jit import Real
from ...model.controller import Controller
from ...model.errors import InputError
from .parametrization import Parametrization
from .patterns import Bounds, Structure, bounds_for
from .scaling import Scaling

_NAMES = {"P": "Kp", "I": "Ki", "D": "Kd"}


@dataclass(frozen=True, eq=False, repr=False)
class PID(Structure):
    """The controller ``K(s) = Kp + Ki / s + Kd s / (Tf s + 1)``, with ``u = +K y``.

    Parameters
    ----------
    terms : str
        Which of P, I and D it has, such as ``"PI"``.
    filter_time : float, optional
        Tf. By default it is tuned too, and kept above a hundredth of the plant's fastest time
        constant unless ``lower`` has a ``"Tf"``.
    diagonal : bool
        Pair each measurement with one control. Otherwise the gains are full matrices.
    lower, upper : float or dict, optional
        Bounds on the gains: one number, or arrays by name, such as ``{"Kp": 0, "Tf": 0.1}``.
    """

    terms: str = "PID"
    filter_time: float | None = None
    diagonal: bool = False
    lower: Bounds = None
    upper: Bounds = None

    def __post_init__(self) -> None:
        if str(self.terms).upper() not in ("P", "I", "PI", "PD", "PID"):
            raise InputError(f"terms: expected P, I, PI, PD or PID, found {self.terms!r}")
        if self.filter_time is not None and not 0 < self.filter_time < np.inf:
            raise InputError(f"filter_time: expected a positive number, found {self.filter_time!r}")

    def _bind(self, scaling: Scaling) -> Parametrization:
        return PIDGains(self, scaling)


class PIDGains(Parametrization):
    """The parameters are the free entries of each gain, and then Tf if it is tuned."""

    def __init__(self, pid: PID, scaling: Scaling) -> None:
        nu, ny = scaling.channels.shape
        if pid.diagonal and nu != ny:
            raise InputError(
                f"diagonal: expected as many measurements as controls, found {ny} and {nu}"
            )
        self.names = [_NAMES[letter] for letter in pid.terms.upper()]
        self.mask = np.eye(nu, dtype=bool) if pid.diagonal else np.ones((nu, ny), bool)
        self.filter_time = pid.filter_time
        self.linear = "Kd" not in self.names or pid.filter_time is not None
        known = [*_NAMES.values(), "Tf"]
        pairs = [
            np.array(bounds_for(pid, name, known, (nu, ny)))[:, self.mask] for name in self.names
        ]
        if not self.linear:
            given = (
                b.get("Tf") if isinstance(b, Mapping) else None for b in (pid.lower, pid.upper)
            )
            least, most = given
            most = np.inf if most is None else float(np.ravel(most)[0])
            usual = min(0.01 / scaling.band[1], most / 2)
            least = usual if least is None else max(float(np.ravel(least)[0]), 1e-4 * usual)
            pairs.append(np.array([[least], [most]]))
        order = min(nu, ny) * len(set(self.names) - {"Kp"})
        lower, upper = np.hstack(pairs)
        super().__init__(order, np.zeros(1), lower, upper, scaling)

    def gains(self, q: Real) -> dict[str, Real]:
        stack = np.zeros((len(self.names), *self.mask.shape))
        stack[:, self.mask] = q[: len(q) - (not self.linear)].reshape(len(stack), -1)
        gains = dict(zip(self.names, stack, strict=True))
        if "Kd" in gains:
            gains["Tf"] = np.array(self.filter_time if self.linear else q[-1], float)
        return gains

    def matrices(self, q: Real) -> Real:
        gains, k, (nu, ny) = self.gains(q), self.order, self.mask.shape
        theta = np.zeros((k + nu, k + ny))
        theta[k:, k:] = gains.get("Kp", 0.0)
        modes = [(0.0, gains["Ki"])] if "Ki" in gains else []
        if "Kd" in gains:
            rate = 1 / float(gains["Tf"])
            theta[k:, k:] += gains["Kd"] * rate
            modes.append((-rate, -gains["Kd"] * rate**2))
        # The states go on the side with fewer signals, or some could never be stabilised.
        size = min(nu, ny)
        for i, (pole, residue) in enumerate(modes):
            x, identity = slice(i * size, (i + 1) * size), np.eye(size)
            theta[x, x] = pole * identity
            theta[x, k:], theta[k:, x] = (identity, residue) if ny <= nu else (residue, identity)
        return theta[None]

    def typical(self, q: Real | None, w: float) -> Real:
        base = self.scaling.gain(w) * self.scaling.channels[self.mask]
        factors = {"Kp": 1.0, "Ki": w / 3, "Kd": 0.3 / w}
        filter_time = [] if self.linear else [0.1 / w]
        return np.concatenate([*(base * factors[name] for name in self.names), filter_time])

    def draw(self, rng: np.random.Generator, w: float, size: float) -> Real:
        # A channel's gains share a sign, as they do in nearly every good PID.
        q = self.typical(None, w) * np.exp(rng.normal(size=self.size) / 2)
        signs = np.tile(rng.normal(size=self.mask.sum()), len(self.names))
        q[: len(signs)] *= size * signs
        return q

    def fit(self, controller: Controller) -> Real:
        Tf = self.filter_time or self.unit[-1]
        if (
            not self.linear
            and (rate := abs(np.linalg.eigvals(controller.system.A.undelayed))).any()
        ):
            Tf = 1 / rate.max()
        s = 1j * self.scaling.frequencies
        shapes = {"Kp": s**0, "Ki": 1 / s, "Kd": s / (Tf * s + 1)}
        basis = np.array([shapes[name] for name in self.names]).T
        sizes, target = np.linalg.norm(basis, axis=0), controller.system(s)[:, self.mask]
        gains = np.linalg.lstsq(basis / sizes, target, rcond=None)[0].real / sizes[:, None]
        return np.append(gains, [] if self.linear else [Tf])
