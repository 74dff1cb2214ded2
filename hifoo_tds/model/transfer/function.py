"""Systems that are written as transfer functions."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from typing import Any, ParamSpec

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..blocks import read_delays, real_array
from ..delayed import DelayedMatrix, dense
from ..errors import InputError
from ..lifting import lifted
from ..system import System
from .quasi import Quasi
from .ratio import Ratio
from .realize import realize

_Arguments = ParamSpec("_Arguments")


class Transfer(System):
    """A system that remembers its entries, and finds its matrices when they are first needed.

    So an improper function such as ``s`` can be a step on the way to a proper one.
    """

    entries: tuple[tuple[Ratio, ...], ...]

    def __init__(self, entries: Iterable[Iterable[Ratio]]) -> None:
        vars(self).update(entries=tuple(map(tuple, entries)))

    @property
    def ninputs(self) -> int:
        """The number of inputs."""
        return len(self.entries[0])

    @property
    def noutputs(self) -> int:
        """The number of outputs."""
        return len(self.entries)

    @property
    def defect(self) -> str:
        """Why there is no state-space model, and the remedy; empty if there is one."""
        for i, j in np.ndindex(self.shape):
            if reason := self.entries[i][j].defect:
                return reason if self.shape == (1, 1) else f"in entry [{i}, {j}] {reason}"
        return ""

    def __getattr__(self, name: str) -> DelayedMatrix:
        if name not in ("E", "A", "B", "C", "D"):
            raise AttributeError(f"a System has no attribute {name!r}")
        if self.defect:
            raise InputError(f"the transfer function has no state-space model: {self.defect}")
        vars(self).update(vars(realize(self.entries)))
        return vars(self)[name]

    def __call__(self, s: ArrayLike) -> NDArray[np.complex128]:
        """Return ``T(s)``, with shape ``(*s.shape, outputs, inputs)``; NaN at a pole."""
        points = np.asarray(s, dtype=complex)
        with np.errstate(divide="ignore", invalid="ignore"):
            values = np.array([[g.num(points) / g.den(points) for g in r] for r in self.entries])
        return np.moveaxis(np.where(np.isfinite(values), values, np.nan), (0, 1), (-2, -1))


def _warns_of_positional_delay(build: Callable[_Arguments, System]) -> Callable[_Arguments, System]:
    """Wrap `tf`, which cannot itself see whether its third argument was named."""

    @wraps(build)
    def checked(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> System:
        if len(args) > 2:
            warnings.warn(
                "tf: the third argument is taken as a dead time, not as a sample time as in MATLAB "
                "and python-control, and the model is continuous. Write delay=... if you mean that",
                stacklevel=2,
            )
        return build(*args, **kwargs)

    return checked


@_warns_of_positional_delay
@lifted
def tf(num: Any, den: Any = None, delay: ArrayLike = 0.0) -> System:
    """Return the transfer function ``exp(-s delay) num(s) / den(s)``, or a matrix of them.

    ``tf("s")`` is the Laplace variable, for expressions such as ``exp(-2 * s) / (5 * s + 1)``.

    Parameters
    ----------
    num, den : array_like, dict, or nested lists of them
        Coefficients, highest power first. A dict ``{delay: coefficients}`` is a quasi-polynomial.
        For a matrix, ``num[i][j]`` leads from input j to output i, and a single `den` serves
        every entry.
    delay : array_like, optional
        The dead time: one for all entries, or a matrix with one for each. Give it by name: in
        MATLAB and python-control the third argument is a sample time, so a positional one warns.

    Returns
    -------
    System
        The entries of a matrix share the states of their common poles. A single entry is taken as
        written, with nothing cancelled. An improper function can be evaluated and combined with
        others; whatever needs its matrices raises `InputError`.

    Examples
    --------
    >>> G = tf(1, [5, 1], delay=2)
    >>> row = tf([[[1], [2]]], [[[1, 0], [1, 1]]], delay=[[1, 3]])
    >>> retarded = tf(1, {0: [1, 1], 2: [0.5]})  # 1 / (s + 1 + 0.5 exp(-2 s))
    """
    if isinstance(num, str) and num == "s" and den is None:
        num, den = [1, 0], 1
    if den is None:
        raise InputError("den: expected the denominator's coefficients, found none")
    nums, dens = _read_grid("num", num), _read_grid("den", den)
    if dens.size > 1 and all(np.isscalar(entry) for row in den for entry in row):
        raise InputError(
            "den: expected a flat list of coefficients, or one such list for each entry, found a "
            "matrix of numbers; flatten it if it is a row of coefficients, as from MATLAB"
        )
    delays = dense(real_array("delay", delay))
    read_delays("delay", delays.ravel())
    shape = nums.shape if nums.size > 1 else dens.shape
    if delays.ndim == 1 and 1 in shape and delays.size == max(shape):
        delays = delays.reshape(shape)
    for name, given in (("den", dens), ("delay", delays)):
        if given.size != 1 and given.shape != shape:
            raise InputError(
                f"{name}: expected one for all entries or {shape[0]} x {shape[1]} of them, "
                f"found {' x '.join(map(str, given.shape))}"
            )
    grids = (np.resize(given, shape) for given in (nums, dens, delays))
    return Transfer(
        [Ratio.of(n * Quasi.of([(h, 1.0)]), d) for n, d, h in zip(*row, strict=True)]
        for row in zip(*grids, strict=True)
    )


@lifted
def delay(time: ArrayLike) -> System:
    """Return the pure delay ``exp(-s time)``.

    Parameters
    ----------
    time : float or sequence of float
        Several give a diagonal system, with one delay for each channel.

    Returns
    -------
    System
    """
    times = read_delays("time", time)
    if not times:
        raise InputError("time: expected a delay, found none")
    return Transfer(
        [Ratio(Quasi.of([(h, float(i == j))])) for j in range(len(times))]
        for i, h in enumerate(times)
    )


@lifted
def exp(exponent: System) -> System:
    """Return the delay ``exp(-h * s)``, where ``s = tf("s")``.

    Parameters
    ----------
    exponent : System
        ``-h * s``, with ``h >= 0``.

    Returns
    -------
    System
    """
    if isinstance(exponent, Transfer) and exponent.shape == (1, 1):
        num, den = exponent.entries[0][0].num, exponent.entries[0][0].den
        if not num:
            return delay(0.0)
        if num.delays == den.delays == (0.0,) and (num.degree, den.degree) == (1, 0):
            slope, offset = num.terms[0] / den.terms[0]
            if slope < 0 and not offset:
                return delay(-slope)
    raise InputError(f"exp: expected -h * s with a delay h of zero or more, found\n{exponent!r}")


def _read_grid(name: str, value: Any) -> NDArray[np.object_]:
    """Return the quasi-polynomials in `value`, which is one of them or rows of them."""

    def is_list(item: Any) -> bool:
        return isinstance(item, list | tuple) or (isinstance(item, np.ndarray) and item.ndim > 0)

    if not is_list(value) or not any(is_list(row) or isinstance(row, Mapping) for row in value):
        return np.full((1, 1), _read_quasi(name, value))
    if not all(is_list(row) and len(row) == len(value[0]) > 0 for row in value):
        raise InputError(f"{name}: expected rows with equally many entries, found uneven ones")
    grid = np.empty((len(value), len(value[0])), dtype=object)
    for i, j in np.ndindex(grid.shape):
        grid[i, j] = _read_quasi(f"{name}[{i}][{j}]", value[i][j])
    return grid


def _read_quasi(name: str, value: Any) -> Quasi:
    terms = value if isinstance(value, Mapping) else {0.0: value}
    polynomials = [real_array(name, term) for term in terms.values()]
    for p in polynomials:
        if p.ndim > 1 or not p.size:
            raise InputError(f"{name}: expected a list of coefficients, found shape {p.shape}")
    return Quasi.of(zip(read_delays(name, list(terms)), polynomials, strict=True))
