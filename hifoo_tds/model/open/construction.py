"""The constructors of models, for coefficients, entries and delays that are named numbers."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from .. import algebra, blocks
from ..connect import assemble
from ..delayed import DelayedMatrix
from ..errors import InputError
from ..lifting import holds_open, open_version
from ..plant import Plant, plant_of
from ..system import System, system_of
from ..transfer import function
from ..transfer.quasi import Quasi
from ..transfer.ratio import Ratio
from .formula import Formula, symbol_system
from .parameters import Uncertain
from .polynomial import Lag, Polynomial
from .system import Open
from .wiring import wired

_S = function.Transfer([[Ratio(Quasi.polynomial([1.0, 0.0]))]])


@open_version(function.exp)
def _exp(exponent: System) -> System:
    if isinstance(exponent, Formula):
        num, den = exponent.fraction.num.expanded, exponent.fraction.den.expanded
        if _is_power(num, 1) and _is_power(den, 0):
            slopes = {key: Quasi.polynomial(-q.terms[0][0]) for key, q in num.terms.items()}
            return symbol_system(_never_negative(Lag(Polynomial(slopes), den)))
    raise InputError("exp: expected -h * s, where h is made of numbers, found another expression")


def _is_power(polynomial: Polynomial, degree: int) -> bool:
    """Whether it is this power of s, times numbers."""
    outline = polynomial.outline
    return outline.delays == (0.0,) and outline.degree == degree and not outline.terms[0][1:].any()


def _never_negative(lag: Lag) -> Lag:
    ranges = {n: (p.low, p.high) for n, p in lag.parameters.items() if isinstance(p, Uncertain)}
    for corner in [(), *product(*ranges.values())]:
        lag.time(dict(zip(ranges, corner, strict=False)))
    return lag


@open_version(function.delay)
def _delay(time: Any) -> System:
    delays = [function.exp(-_gain("time", h) * _S) for h in _items(time)]
    return algebra.append(delays) if len(delays) > 1 else delays[0]


@open_version(function.tf)
def _tf(num: Any, den: Any = None, delay: Any = 0.0) -> System:
    shape = function.tf(_nominal(num), _nominal(den), delay=_nominal(delay)).shape
    grids = _grid(num, shape), _grid(den, shape), np.resize(np.array(_items(delay), object), shape)
    rows = [
        [_quasi(n) / _quasi(d) * function.delay(h) for n, d, h in zip(*row, strict=True)]
        for row in zip(*grids, strict=True)
    ]
    return rows[0][0] if shape == (1, 1) else algebra.block(rows)


def _grid(value: Any, shape: tuple[int, int]) -> list[list[Any]]:
    """Return one list of coefficients, or dict of such lists, for each entry."""
    if _is_list(value) and any(_is_list(row) or isinstance(row, Mapping) for row in value):
        if len(value) * len(value[0]) > 1:
            return [list(row) for row in value]
        value = value[0][0]
    return [[value] * shape[1]] * shape[0]


def _quasi(value: Any) -> System:
    total = algebra.operand(0.0)
    for h, coefficients in (value if isinstance(value, Mapping) else {0.0: value}).items():
        for power, c in enumerate(reversed(_items(coefficients))):
            total += _gain("coefficient", c) * _S**power * function.delay(h)
    return total


@open_version(algebra.matrix_operand)
def _matrix_operand(name: str, value: Any) -> System:
    rows = value if all(map(_is_list, value)) else [value]
    return algebra.block([[algebra.operand(entry, name) for entry in row] for row in rows])


@open_version(system_of)
def _system_of(fields: Mapping[str, blocks.Block]) -> System:
    return _state_space(fields, [["A", "B"], ["C", "D"]])


@open_version(plant_of)
def _plant_of(fields: Mapping[str, blocks.Block]) -> Plant:
    layout = [["A", "B1", "B2"], ["C1", "D11", "D12"], ["C2", "D21", "D22"]]
    ncon, nmeas = _read(fields)["D22"].shape[::-1]
    return Plant.from_system(_state_space(fields, layout), nmeas, ncon)


def _read(fields: Mapping[str, blocks.Block]) -> dict[str, DelayedMatrix]:
    """Check the fields at their nominal values, which also settles their sizes."""
    return blocks.read_blocks(
        {
            name: field._replace(value=_nominal(field.value), delays=_nominal(field.delays))
            for name, field in fields.items()
        }
    )


def _state_space(fields: Mapping[str, blocks.Block], layout: list[list[str]]) -> System:
    """Close the open gain ``[A B; C D]`` with integrators."""
    read = _read(fields)
    heights = [read[row[0]].shape[0] for row in layout]
    widths = [read[name].shape[1] for name in layout[0]]
    rows = np.split(np.eye(sum(heights)), np.cumsum(heights[:-1]), axis=1)
    columns = np.split(np.eye(sum(widths)), np.cumsum(widths[:-1]))
    gain = assemble.summed(
        [
            assemble.with_gains(rows[i], _field(name, fields[name], read[name]), columns[j])
            for i, row in enumerate(layout)
            for j, name in enumerate(row)
        ]
    )
    if not (n := heights[0]):
        return gain
    if holds_open(fields["E"]):
        E = _field("E", fields["E"], read["E"])
        integrators = assemble.product(System(0 * np.eye(n), np.eye(n), np.eye(n)), E**-1)
    else:
        integrators = System(0 * np.eye(n), np.eye(n), np.eye(n), E=read["E"])
    p, m = gain.noutputs - n, gain.ninputs - n
    u, x, slopes, y = np.split(np.eye(m + 2 * n + p), np.cumsum([m, n, n]))
    return wired([integrators, gain], np.vstack([y, slopes, x, u]))


def _field(name: str, field: blocks.Block, nominal: DelayedMatrix) -> System:
    """Return one block of a model as a gain with delays."""
    parts = [_static(DelayedMatrix.zeros(*nominal.shape))]
    if not holds_open(field) or 0 in nominal.shape:
        return _static(nominal)
    value, delays = field.value, _items([] if field.delays is None else field.delays) or [0.0]
    terms = list(value) if blocks.holds_terms(_nominal(value), len(delays)) else [value]
    for term, h in zip(terms, delays, strict=True):
        gain = _term(name, term, nominal.shape)
        parts.append(_delayed(gain, h) if holds_open(h) or h else gain)
    return assemble.summed(parts)


def _term(name: str, term: Any, shape: tuple[int, int]) -> System:
    if isinstance(term, Open) and term.shape == shape:
        return _gain(name, term, shape)
    entries = _items(term.toarray() if hasattr(term, "toarray") else term)
    known = np.resize([0.0 if holds_open(entry) else entry for entry in entries], shape)
    parts = [_static(DelayedMatrix.constant(known))]
    for place, entry in enumerate(entries):
        if holds_open(entry):
            i, j = divmod(place, shape[1])
            left, right = np.eye(shape[0])[:, [i]], np.eye(shape[1])[[j]]
            parts.append(assemble.with_gains(left, _gain(name, entry), right))
    return assemble.summed(parts)


def _delayed(gain: System, time: Any) -> System:
    """Delay a gain on the side where it has fewer signals, as each is a port."""
    lag, (p, m) = function.delay(time), gain.shape
    used = np.ones(gain.shape, bool) if gain.is_open else gain.D.undelayed != 0
    rows, columns = np.eye(p)[:, used.any(axis=1)], np.eye(m)[used.any(axis=0)]
    if not used.any():
        return gain
    if len(columns) <= rows.shape[1]:
        lags = assemble.with_gains(columns.T, algebra.repeated(lag, len(columns)), columns)
        return assemble.product(gain, lags)
    lags = assemble.with_gains(rows, algebra.repeated(lag, rows.shape[1]), rows.T)
    return assemble.product(lags, gain)


def _static(D: DelayedMatrix) -> System:
    zeros, (p, m) = DelayedMatrix.zeros, D.shape
    return System._of(zeros(0, 0), zeros(0, 0), zeros(0, m), zeros(p, 0), D)


def _gain(name: str, value: Any, shape: tuple[int, int] | None = (1, 1)) -> System:
    """Return a number, or an open one, as a system."""
    system = algebra.operand(value, name)
    if getattr(system, "defect", "") or system.nstates or system.delays:
        raise InputError(f"{name}: expected numbers, found a system with dynamics or delays")
    if shape not in (None, system.shape):
        raise InputError(f"{name}: expected a number, found a matrix")
    return system


def _nominal(value: Any) -> Any:
    """Put nominal numbers in the place of open ones."""
    if isinstance(value, Open):
        gain = _gain("an entry", value, None).D.undelayed
        return gain.item() if value.shape == (1, 1) else gain
    if isinstance(value, np.ndarray) and value.dtype == object:
        return _nominal(value.tolist())
    if not holds_open(value):
        return value
    if isinstance(value, Mapping):
        return {key: _nominal(item) for key, item in value.items()}
    return [_nominal(item) for item in value]


def _is_list(value: Any) -> bool:
    return isinstance(value, Sequence) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _items(value: Any) -> list[Any]:
    """Flatten nested lists."""
    return [item for part in value for item in _items(part)] if _is_list(value) else [value]
