"""Controller structures: which controllers a design may choose from."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.jit import Real
from ...model.blocks import read_delays, real_array
from ...model.errors import InputError
from .modes import tridiagonal
from .parametrization import Entries, Parametrization
from .scaling import Scaling

Bounds = float | Mapping[str, ArrayLike] | None


class Structure(ABC):
    """A smooth map from parameters to the controller."""

    @abstractmethod
    def _bind(self, scaling: Scaling) -> Parametrization:
        """Return the map for plants with this scaling, which also tells the numbers of signals."""

    def __repr__(self) -> str:
        given = ((f.name, getattr(self, f.name), f.default) for f in fields(self))  # type: ignore[arg-type]
        shown = (f"{name}={_literal(value)}" for name, value, usual in given if value is not usual)
        return f"{type(self).__name__}({', '.join(shown)})"


@dataclass(frozen=True, eq=False, repr=False)
class Bound(Structure):
    """A structure whose map is made already, as that of a diagram's blocks is."""

    space: Parametrization

    def _bind(self, scaling: Scaling) -> Parametrization:
        return self.space


@dataclass(frozen=True, eq=False, repr=False)
class Pattern(Structure):
    """A state-space controller in which NaN marks the free entries.

    Parameters
    ----------
    A, B, C, D : array_like, optional
        NaN is free, and a number is fixed at that value. A missing block is zero. A block with
        delays is a sequence of matrices, one for each.
    hA, hB, hC, hD : array_like, optional
        The controller's own delays, which stay fixed.
    lower, upper : float or dict, optional
        Bounds on the free entries: one number, or arrays by block, such as ``{"D": -5}``.
    """

    A: Any = None
    B: Any = None
    C: Any = None
    D: Any = None
    hA: ArrayLike | None = None
    hB: ArrayLike | None = None
    hC: ArrayLike | None = None
    hD: ArrayLike | None = None
    lower: Bounds = None
    upper: Bounds = None

    def _bind(self, scaling: Scaling) -> Parametrization:
        nu, ny = scaling.channels.shape
        lags = {
            name: read_delays(f"h{name}", getattr(self, f"h{name}")) or [0.0] for name in "ABCD"
        }
        given = {name: numbers(name, getattr(self, name)) for name in "ABCD"}
        k = round(np.sqrt(given["A"].size / len(lags["A"])))
        delays = np.unique(np.concatenate([[0.0], *lags.values()]))
        template = np.zeros((len(delays), k + nu, k + ny))
        lower, upper = np.full_like(template, -np.inf), np.full_like(template, np.inf)
        states, rest = np.s_[:k], np.s_[k:]
        places = {
            "A": (states, states),
            "B": (states, rest),
            "C": (rest, states),
            "D": (rest, rest),
        }
        for name, block in given.items():
            if not block.size:
                continue
            where = (np.searchsorted(delays, lags[name]), *places[name])
            shape = template[where].shape
            if [n for n in block.shape if n > 1] != [n for n in shape if n > 1] or np.isinf(
                block
            ).any():
                raise InputError(
                    f"structure: expected {name} to hold {shape[0]} finite {shape[1]} x {shape[2]} "
                    f"matrix or matrices, one for each delay, found the shape {block.shape}"
                )
            if len(set(lags[name])) < len(lags[name]):
                raise InputError(f"structure: expected distinct delays in h{name}")
            template[where] = block.reshape(shape)
            lower[where], upper[where] = bounds_for(self, name, "ABCD", shape)
        return Entries(template, k, delays, lower, upper, scaling)


@dataclass(frozen=True, eq=False, repr=False)
class Decentralized(Structure):
    """Independent controllers, each between its own measurements and controls.

    Parameters
    ----------
    blocks : sequence of (int, int)
        The numbers of measurements and of controls of each, in the order of the plant's signals.
    orders : int or sequence of int
    strictly_proper : bool
    """

    blocks: Sequence[tuple[int, int]]
    orders: int | Sequence[int] = 0
    strictly_proper: bool = False

    def _bind(self, scaling: Scaling) -> Parametrization:
        return self._pattern(*scaling.channels.shape)._bind(scaling)

    def _pattern(self, nu: int, ny: int) -> Pattern:
        sizes, orders = real_array("blocks", self.blocks), real_array("orders", self.orders)
        if sizes.ndim != 2 or sizes.sum(axis=0).tolist() != [ny, nu] or not _are_counts(sizes):
            raise InputError(
                f"blocks: expected pairs that add up to the plant's {ny} measurement(s) and "
                f"{nu} control(s), found {self.blocks!r}"
            )
        if orders.shape not in ((), (len(sizes),)) or not _are_counts(orders):
            raise InputError(f"orders: expected one order for each block, found {self.orders!r}")
        counts = (np.broadcast_to(orders, len(sizes)), *sizes.T)
        x, y, u = (np.repeat(np.arange(len(sizes)), count.astype(int)) for count in counts)
        A, B, C, D = (np.where(r[:, None] == c, np.nan, 0) for r in (x, u) for c in (x, y))
        return Pattern(A, B, C, None if self.strictly_proper else D)


def full(
    order: int,
    ncon: int,
    nmeas: int,
    strictly_proper: bool,
    *,
    banded: bool,
    chains: Sequence[tuple[float, int]] = (),
) -> Pattern:
    """Return the structure that holds every controller of an order.

    If `banded`, A is tridiagonal. That loses no transfer function, and saves most parameters. The
    first states have fixed poles on the imaginary axis, in `chains` of (frequency, length).
    """
    if isinstance(order, bool) or not isinstance(order, Integral) or not 0 <= order <= 100:
        raise InputError(f"order: expected an integer from 0 to 100, found {order!r}")
    if strictly_proper and not order:
        raise InputError(
            "order: a strictly proper controller of order 0 is zero; expected 1 or more"
        )
    A, B, C, D = (np.full((r, c), np.nan) for r in (order, ncon) for c in (order, nmeas))
    A, first = tridiagonal(A) if banded else A, 0
    for w, link in ((w, link) for w, length in chains for link in range(length)):
        own = slice(first, first + (2 if w else 1))
        A[own], A[:, own] = 0.0, 0.0
        A[own, own] = [[0.0, w], [-w, 0.0]] if w else 0.0
        if link:
            A[first - 1, first] = np.nan
        first = own.stop
    return Pattern(A, B, C, None if strictly_proper else D)


def numbers(name: str, value: Any) -> Real:
    """Return `value` as a float array, which may hold NaN and inf."""
    try:
        array = np.asarray([] if value is None else value)
        return array.astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name}: expected real numbers, found {value!r}") from None


def bounds_for(
    structure: Any, name: str, names: Sequence[str], shape: tuple[int, ...]
) -> tuple[Real, Real]:
    """Return a structure's lower and upper bounds on the parameters called `name`."""
    result = []
    for side, default in (("lower", -np.inf), ("upper", np.inf)):
        value = getattr(structure, side)
        if isinstance(value, Mapping):
            if unknown := set(value) - set(names):
                raise InputError(f"{side}: expected keys among {list(names)}, found {unknown}")
            value = value.get(name)
        bound = numbers(side, default if value is None else value)
        try:
            bound = bound.reshape(shape) if bound.size == np.prod(shape) else bound
            result.append(np.broadcast_to(np.where(np.isnan(bound), default, bound), shape))
        except ValueError:
            raise InputError(
                f"{side}: expected a number or the shape {shape} for {name}, found {bound.shape}"
            ) from None
    return result[0], result[1]


def _are_counts(array: Real) -> bool:
    return bool(((array >= 0) & (array % 1 == 0)).all())


def _literal(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_literal(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_literal, value)) + "]"
    if callable(value):
        return getattr(value, "__name__", "function")
    return repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)
