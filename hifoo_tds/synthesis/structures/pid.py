"""P, PI, PD and PID controllers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...kernels.jit import Index, Real
from ...model.controller import Controller
from ...model.errors import InputError
from .parametrization import Parametrization
from .patterns import Bounds, Structure, bounds_for
from .scaling import Scaling

_NAMES = {"P": "Kp", "I": "Ki", "D": "Kd"}
_QUICKEST_FILTER = 0.01  # By default Tf is at least this share of the fastest time constant.


@dataclass(frozen=True, eq=False, repr=False)
class PID(Structure):
    """The controller ``K(s) = Kp + Ki / s + Kd s / (Tf s + 1)``, with ``u = +K y``.

    Parameters
    ----------
    terms : str
        Which of P, I and D it has, such as ``"PI"``.
    filter_time : float, optional
        Tf. By default it is tuned too, and kept above a hundredth of the plant's fastest time
        constant unless ``lower`` has a ``"Tf"`` or an initial controller's is shorter. `tune`
        likewise keeps it under the loop's slowest time constant.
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
    """The parameters are the free entries of each gain, and then Tf if it is tuned.

    Theta is linear in the gains, and quadratic in the filter's rate ``1 / Tf``.
    """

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
            longest = max(scaling.longest_filter, 2 * float(np.ravel(least or 0.0)[0]))
            most = longest if most is None else float(np.ravel(most)[0])
            usual = min(1 / max(scaling.fastest / _QUICKEST_FILTER, scaling.given_speed), most / 2)
            least = usual if least is None else max(float(np.ravel(least)[0]), 1e-4 * usual)
            pairs.append(np.array([[least], [most]]))
        order = min(nu, ny) * len(set(self.names) - {"Kp"})
        lower, upper = np.hstack(pairs)
        super().__init__(order, np.zeros(1), lower, upper, scaling)
        self.gain_count = int(self.mask.sum()) * len(self.names)
        self.table = self._table()

    def gains(self, x: Real) -> dict[str, Real]:
        stack = np.zeros((len(self.names), *self.mask.shape))
        stack[:, self.mask] = x[: len(x) - (not self.linear)].reshape(len(stack), -1)
        gains = dict(zip(self.names, stack, strict=True))
        if "Kd" in gains:
            gains["Tf"] = np.array(self.filter_time if self.linear else x[-1], float)
        return gains

    def theta(self, x: Real) -> Real:
        rate = 1 / (self.filter_time or 1.0 if self.linear else x[-1])
        by_power = self.table[:, -1] + x[: self.gain_count] @ self.table[:, :-1]
        flat = by_power[0] + rate * (by_power[1] + rate * by_power[2])
        return flat.reshape(1, self.order + len(self.mask), -1)

    @cached_property
    def moving(self) -> Index:
        return np.flatnonzero(self.table[:, :-1].any(axis=(0, 1)) | self.table[1, -1].astype(bool))

    def jacobian(self, x: Real) -> Real:
        if self.linear:
            return super().jacobian(x)
        rows, slopes = self._by_filter_time(x[-1], 0), self._by_filter_time(x[-1], 1)
        rows[-1] = slopes[-1] + x[:-1] @ slopes[:-1]
        return rows

    def curvature(self, x: Real, weights: Real) -> Real | float:
        if self.linear:
            return 0.0
        H, bends = np.zeros((len(x), len(x))), self._by_filter_time(x[-1], 2) @ weights
        H[-1] = H[:, -1] = self._by_filter_time(x[-1], 1) @ weights
        H[-1, -1] = bends[-1] + x[:-1] @ bends[:-1]
        return H

    def _by_filter_time(self, Tf: float, times: int) -> Real:
        """Differentiate the rows of the table so many times by Tf."""
        factors = [(1, 1, 1), (0, -1, -2), (0, 2, 6)][times] / Tf ** np.arange(times, times + 3)
        return (self.table.T @ factors)[self.moving].T

    def _table(self) -> Real:
        """For each power of the rate: what each gain adds to theta, and last the part with none."""
        k, (nu, ny) = self.order, self.mask.shape
        table = np.zeros((3, self.gain_count + 1, k + nu, k + ny))
        units = np.eye(nu * ny)[self.mask.ravel()].reshape(-1, nu, ny)
        # The states go on the side with fewer signals, or some could never be stabilised.
        size, first, signals = min(nu, ny), 0, slice(k, None)
        for place, name in enumerate(self.names):
            gains, states = (
                slice(place * len(units), (place + 1) * len(units)),
                slice(first, first + size),
            )
            reading, driving = (states, signals), (signals, states)
            link, (rows, columns) = (reading, driving) if ny <= nu else (driving, reading)
            if name == "Kp":
                table[0, gains, signals, signals] = units
                continue
            table[0, -1][link] = np.eye(size)
            first += size
            if name == "Ki":
                table[0, gains, rows, columns] = units
            else:
                table[1, -1, states, states] = -np.eye(size)
                table[1, gains, signals, signals], table[2, gains, rows, columns] = units, -units
        return table.reshape(*table.shape[:2], -1)

    def typical(self, x: Real | None, w: float) -> Real:
        base = self.scaling.gain(w) * self.scaling.channels[self.mask]
        factors = {"Kp": 1.0, "Ki": w / 3, "Kd": 0.3 / w}
        # Only relative changes of a filter time matter.
        filter_time = [] if self.linear else [0.1 / w if x is None else self.lower[-1]]
        return np.concatenate([*(base * factors[name] for name in self.names), filter_time])

    def draw(self, rng: np.random.Generator, w: float, size: float) -> Real:
        # A channel's gains share a sign, as they do in nearly every good PID.
        x = self.typical(None, w) * np.exp(rng.normal(size=self.size) / 2)
        signs = np.tile(rng.normal(size=self.mask.sum()), len(self.names))
        x[: len(signs)] *= size * signs
        return x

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
