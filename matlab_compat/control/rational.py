"""`tf`, `zpk`, `pid`, and the `exp` and `eye` that formulas need."""

from typing import Any

import numpy as np

import hifoo_tds as ht
from hifoo_tds import InputError, io

from ..generalized import genss, labels_of
from ..lti import Model, split_arguments
from ..operand import Operand, blocks_in, current_system, numbers_recipe, operands_in
from ..options import count, number
from ..structs import as_matrix, is_numeric, struct, unwrapped
from .algebra import combined, polynomials_of

_PID_DEFAULTS = {"Kp": 1.0, "Ki": 0.0, "Kd": 0.0, "Tf": 0.0}


def tf(*arguments: Any, **properties: Any) -> Any:
    """Make a transfer function: ``tf("s")``, ``tf(num, den)``, ``tf(num, den, Ts)``, ``tf(model)``.

    Parameters
    ----------
    num, den : list
        Coefficients, highest power first, which may be `realp` or `ureal` numbers. For several
        inputs or outputs, ``num[i][j]`` leads from input j to output i.
    model : model, matrix, or rows of models
        The blocks of a single model are taken at their current values.
    **properties
        Such as ``InputDelay`` and ``IODelay``. They may also follow as name-value pairs.

    Returns
    -------
    model
    """
    data, given = _read("tf", arguments, properties, ([1, 0], 1))
    if len(data) == 1:
        if not isinstance(data[0], Operand) and blocks_in(data[0]):
            return combined(ht.series, data, given)
        return _judged(Model("tf", _converted(data[0]) | given))
    if len(data) not in (2, 3):
        raise InputError(f"tf: expected num and den, or one model, found {len(data)} arguments")
    num, den = (numbers_recipe(n, _flat(p)) for n, p in zip(("num", "den"), data, strict=False))
    given = struct(dict(zip(["Ts"], data[2:], strict=False)) | given)
    if operands_in(data):
        delay = _taken(given, "IODelay")
        if np.any(_taken(given, "Ts")):
            raise InputError("Ts: expected 0 in a model with blocks, found a sample time")
        return genss(lambda at: ht.tf(num(at), den(at), delay=delay), blocks_in(data), given)
    entries = ht.tf(num({}), den({})).entries  # type: ignore[attr-defined]
    return _judged(Model("tf", polynomials_of(entries) | given))


def zpk(*arguments: Any, **properties: Any) -> Any:
    """Make a model of zeros, poles and a gain: ``zpk(z, p, k)``, ``zpk("s")`` or ``zpk(model)``.

    Parameters
    ----------
    z, p : list
        For several inputs or outputs, ``z[i][j]`` leads from input j to output i.
    k : float or matrix
        With one input and one output, all three may hold `realp` or `ureal` numbers.
    **properties
        As for `tf`. A sample time may follow `k`.

    Returns
    -------
    model
    """
    data, given = _read("zpk", arguments, properties, ([0], [], 1))
    if len(data) == 1:
        fields = _converted(data[0])
        num, den = fields.pop("num"), fields.pop("den")
        roots = np.frompyfunc(lambda p: np.roots(p.ravel())[:, None], 1, 1)
        leading = np.vectorize(lambda p: next(iter(p[p != 0]), 0.0), otypes=[float])
        factors = {"z": roots(num), "p": roots(den), "k": leading(num) / leading(den)}
        return _judged(Model("zpk", factors | fields | given))
    if len(data) not in (3, 4):
        raise InputError(f"zpk: expected z, p and k, or one model, found {len(data)} arguments")
    given = struct(dict(zip(["Ts"], data[3:], strict=False)) | given)
    if operands_in(data):
        return tf(_expanded(data[0], data[2]), _expanded(data[1], 1.0), **given)
    k = as_matrix("k", data[2])
    factors = {"z": _roots("z", data[0], k.shape), "p": _roots("p", data[1], k.shape), "k": k}
    return _judged(Model("zpk", factors | given))


def pid(*arguments: Any, **properties: Any) -> Any:
    """Make ``Kp + Ki/s + Kd s/(Tf s + 1)``: ``pid(Kp, Ki, Kd, Tf)`` or ``pid(model)``.

    Parameters
    ----------
    Kp, Ki, Kd, Tf : float
        Those left out are zero.
    model : model
        A `tunablePID`, or any continuous model that is a PID, at its current values.
    **properties
        As for `tf`.

    Returns
    -------
    model
        With ``Kp``, ``Ki``, ``Kd`` and ``Tf``.
    """
    data, given = split_arguments(arguments, properties)
    if len(data) == 1 and not is_numeric(data[0]):
        return _judged(Model("pid", _gains(data[0]) | labels_of(data[0]) | given))
    if len(data) > len(_PID_DEFAULTS) + 1:
        raise InputError(f"pid: expected Kp, Ki, Kd, Tf and Ts at most, found {len(data)} numbers")
    if operands_in(data):
        raise InputError("pid: expected numbers, found a block. Use tunablePID, or a formula in s")
    gains = {n: number(n, v) for n, v in zip([*_PID_DEFAULTS, "Ts"], data, strict=False)}
    return _judged(Model("pid", _PID_DEFAULTS | gains | given))


def exp(x: Any) -> Any:
    """Return the delay ``exp(-L * s)``, or NumPy's exponential of numbers.

    `L` may be made of `realp` or `ureal` numbers.
    """
    return combined(ht.exp, [x]) if isinstance(x, Operand | ht.System) else np.exp(x)


def eye(rows: Any, columns: Any = None) -> np.ndarray:
    """Return the identity matrix, which is square unless `columns` is given."""
    return np.eye(count("rows", rows), None if columns is None else count("columns", columns))


def _read(
    name: str, arguments: tuple[Any, ...], properties: Any, laplace: tuple[Any, ...]
) -> tuple[tuple[Any, ...], struct]:
    """Split the arguments, with the data `laplace` in the place of ``"s"``."""
    if arguments and isinstance(arguments[0], str):
        if arguments[0] not in ("s", "p"):
            raise InputError(
                f'{name}: expected "s", found {arguments[0]!r}. For a discrete-time model, give '
                "the coefficients and the sample time, or use c2d"
            )
        arguments = (*laplace, *arguments[1:])
    return split_arguments(arguments, properties)


def _judged(model: Model) -> Model:
    model.recipe()
    model.signal_names()
    return model


def _taken(properties: struct, name: str) -> Any:
    """Remove a property, which may be in any case. It is zero if it is not there."""
    keys = [key for key in properties if key.lower() == name.lower()]
    return [0.0, *map(properties.pop, keys)][-1]


def _flat(value: Any) -> Any:
    """Coefficients with MATLAB's row vectors as plain lists."""
    if isinstance(value, np.ndarray) and value.dtype != object and value.shape[:-1] == (1,):
        return value[0].tolist()
    if isinstance(value, np.ndarray) and value.dtype == object and value.shape == (1,):
        return _flat(value[0])
    is_list = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim)
    return [_flat(item) for item in unwrapped(value)] if is_list else value


def _roots(name: str, value: Any, shape: tuple[int, int]) -> np.ndarray:
    """The cell with a column of roots for each entry."""
    rows = [[value]] if shape == (1, 1) and is_numeric(value) else value
    try:
        columns = [[np.reshape(roots, (-1, 1)) * 1.0 for roots in row] for row in rows]
    except (TypeError, ValueError):
        columns = []
    if [len(row) for row in columns] != [shape[1]] * shape[0]:
        raise InputError(f"{name}: expected {shape[0]} row(s) of {shape[1]} list(s), as k has")
    return np.fromiter((roots for row in columns for roots in row), object).reshape(shape)


def _expanded(roots: Any, gain: Any) -> list[Any]:
    """The coefficients of a polynomial, some of whose roots are made of blocks."""
    roots = [roots] if isinstance(roots, Operand) or np.isscalar(roots) else list(roots)
    known = np.atleast_1d(np.poly([root for root in roots if not isinstance(root, Operand)]))
    coefficients = [gain * c for c in known.tolist()]
    for root in operands_in(roots):
        pairs = zip([*coefficients, 0.0], [0.0, *coefficients], strict=True)
        coefficients = [high - root * low for high, low in pairs]
    return coefficients


def _converted(model: Any) -> dict[str, Any]:
    """The properties of the ``tf`` of any model."""
    system, timing = current_system(model), {}
    if hasattr(system, "dt"):  # The formulas are the same in z as in s.
        timing, system = {"Ts": system.dt}, ht.System(system.A, system.B, system.C, system.D)
    rows, columns = map(range, system.shape)
    if not (data := polynomials_of([[_ratio(system[i, j]) for j in columns] for i in rows])):
        raise InputError(
            "expected a model with at most a dead time in each entry, found delays inside it. It "
            "needs no conversion: all the functions here take it as it is"
        )
    return data | timing | labels_of(model)


def _ratio(system: Any) -> Any:
    """The formula of a system with one input and one output."""
    formula = system / 1  # A quotient is worked out as a formula, unless the system is large.
    if not hasattr(formula, "entries"):
        from scipy.signal import ss2tf  # Slow to import.

        K = io.to_scipy(system)
        num, den = ss2tf(K.A, K.B, K.C, K.D)
        formula = ht.tf(num[0], den)
    return formula.entries[0][0]


def _gains(model: Any) -> dict[str, float]:
    """The gains of a model that is a PID."""
    if all(hasattr(model, name) for name in _PID_DEFAULTS) and not np.any(model.Ts):
        gains = {name: float(np.ravel(getattr(model, name))[0]) for name in _PID_DEFAULTS}
        gains["Tf"] *= bool(gains["Kd"])
        return gains | {n: getattr(model, n, 0) for n in ("InputDelay", "OutputDelay")}
    data = _converted(model)
    num, den = (np.trim_zeros(data[side][0, 0].ravel(), "f") for side in ("num", "den"))
    # Over the denominator s (Tf s + 1), the numerator is (Kp Tf + Kd) s^2 + (Kp + Ki Tf) s + Ki.
    num, lag = (np.append(num, 0.0), den) if den[-1] else (num, den[:-1])
    is_plain = data["num"].size == 1 and "Ts" not in data and not data["IODelay"].any()
    if not (is_plain and len(num) <= 3 and len(lag) <= 2 and lag[-1]):
        raise InputError(
            "pid: expected a continuous model of the form Kp + Ki/s + Kd s/(Tf s + 1), found "
            "another. Use tf or ss"
        )
    second, first, Ki = (np.pad(num, (3 - len(num), 0)) / lag[-1]).tolist()
    Tf = float(lag[0] / lag[-1]) if len(lag) == 2 else 0.0
    Kp = first - Ki * Tf
    return {"Kp": Kp, "Ki": Ki, "Kd": second - Kp * Tf, "Tf": Tf}
