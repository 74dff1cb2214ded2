"""`tunableGain`, `tunablePID`, `tunableSS` and `tunableTF`."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

import hifoo_tds as ht
from hifoo_tds import InputError, io

from ..control.rational import pid, tf
from ..generalized import labels_of
from ..lti import ss
from ..operand import as_numbers, current_system
from ..options import choice, count, positive_count
from ..structs import describe, is_numeric
from .parameters import Block, realp

_FIRST_KI = 1e-3  # So that a new PID has its integrator, but hardly acts.
_FIRST_FILTER = 0.01  # A derivative that comes without a filter gets this share of its own time.


class Structured(Block):
    """A block whose parameters are `realp` objects, such as ``C.Kp``."""

    def __init__(self, name: str, values: Mapping[str, Any], *, is_given: bool) -> None:
        super().__init__(name, **{key: realp(key, value) for key, value in values.items()})
        vars(self)["_placeholder"] = None if is_given else self._values()

    def parameters(self) -> dict[str, realp]:
        """The block's parameters, by name."""
        return {name: vars(self)[name] for name in self._own}

    def current(self) -> ht.System:
        return current_system(self.value())

    def opened(self) -> ht.System:
        if all(np.array_equal(*p.bounds()[1:]) for p in self.parameters().values()):
            return self.current()
        # Values that nobody chose say nothing about the loop, and would mislead the search.
        initial = None if self._values() == self._placeholder else self.current()
        return ht.tunable(self.Name, self._structure(), shape=self._size(), initial=initial)

    def take(self, tuned: Mapping[str, Any]) -> None:
        values = self._renamed(tuned.get(self.Name, {}))
        for name, parameter in self.parameters().items():
            _set(parameter, values.get(name, parameter.Value))

    def settings(self) -> Any:
        return {name: parameter.settings() for name, parameter in self.parameters().items()}

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value}" for name, value in self._values().items())
        return f"{type(self).__name__}({self.Name!r}, {values})"

    def _structure(self) -> Any:
        raise NotImplementedError

    def _renamed(self, values: Mapping[str, Any]) -> Mapping[str, Any]:
        """The parameters' values, from the gains or the matrices that `hifoo_tds` gives."""
        return values

    def _size(self) -> tuple[int, int]:
        return 1, 1

    def _shape(self) -> tuple[int, ...]:
        return self._size()

    def _values(self) -> dict[str, Any]:
        return {name: np.asarray(p.Value).tolist() for name, p in self.parameters().items()}

    def _checked(self, name: str, value: Any) -> Any:
        hint = f"; set {name}.Value" if name in self._own else ""
        raise InputError(f"{name}: it cannot be set in a {type(self).__name__}{hint}")


class tunableGain(Structured):
    """A tunable gain: ``tunableGain(name, ny, nu)``, or ``tunableGain(name, matrix)``.

    Attributes
    ----------
    Gain : realp
    """

    _own = ("Gain",)

    def __init__(self, name: str, outputs: Any, inputs: Any = None) -> None:
        if inputs is None:
            gain = as_numbers("tunableGain", current_system(outputs))
        else:
            gain = np.zeros((positive_count("ny", outputs), positive_count("nu", inputs)))
        super().__init__(name, {"Gain": gain}, is_given=inputs is None and bool(np.any(gain)))

    def value(self) -> Any:
        return ss(self.Gain.Value, **labels_of(self))

    def _size(self) -> tuple[int, int]:
        return np.atleast_2d(self.Gain.Value).shape

    def _structure(self) -> Any:
        return _pattern({"D": self.Gain.bounds()[1:]})

    def _renamed(self, values: Mapping[str, Any]) -> Mapping[str, Any]:
        return {"Gain": values["D"]} if values else {}


class tunablePID(Structured):
    """A tunable ``Kp + Ki/s + Kd s/(Tf s + 1)``: ``tunablePID(name, "pi")`` or with a `pid`.

    The kinds are ``"p"``, ``"pi"``, ``"pd"`` and ``"pid"``. Of a model, the terms that are not
    zero are free, and so is Kp.

    Attributes
    ----------
    Kp, Ki, Kd, Tf : realp
    """

    _own = ("Kp", "Ki", "Kd", "Tf")

    def __init__(self, name: str, kind: Any, Ts: Any = 0) -> None:
        _check_continuous(Ts)
        if isinstance(kind, str):
            terms = choice("p", "pi", "pd", "pid")("tunablePID", kind)
            has_i, has_d = "i" in terms, "d" in terms
            gains = {"Kp": 0.0, "Ki": _FIRST_KI * has_i, "Kd": 0.0, "Tf": 1.0}
        else:
            given = pid(_undelayed(kind))
            gains = {key: getattr(given, key) for key in self._own}
            has_i, has_d = bool(given.Ki), bool(given.Kd)
            lead = abs(given.Kd / given.Kp) if given.Kp else 1.0
            gains["Tf"] = given.Tf or (_FIRST_FILTER * lead if has_d else 1.0)
        super().__init__(name, gains, is_given=not isinstance(kind, str))
        self.Ki.Free, self.Kd.Free, self.Tf.Free, self.Tf.Minimum = has_i, has_d, has_d, 0.0

    def value(self) -> Any:
        Kp, Ki, Kd, Tf = self._values().values()
        return pid(Kp, Ki, Kd, Tf if Kd else 0.0, **labels_of(self))

    def _structure(self) -> Any:
        ends = {name: [b.item() for b in p.bounds()[1:]] for name, p in self.parameters().items()}
        terms = "P" + "I" * any(ends["Ki"]) + "D" * any(ends["Kd"])
        shortest, longest = ends["Tf"]
        if "D" in terms and (longest <= 0 or (self.Kd.Value and self.Tf.Value <= 0)):
            raise InputError(f"{self.Name}: expected a positive Tf, as a derivative needs a filter")
        lower = {name: low for name, (low, _) in ends.items() if name != "Tf" or low > 0}
        upper = {name: high for name, (_, high) in ends.items() if high < np.inf}
        filter_time = shortest if "D" in terms and shortest == longest else None
        return ht.PID(terms, filter_time, lower=lower, upper=upper)


class tunableSS(Structured):
    """A tunable state-space model: ``tunableSS(name, nx, ny, nu)``, or ``tunableSS(name, model)``.

    A last argument says which entries of A are free: ``"tridiag"``, which is the default and loses
    no transfer function, ``"full"``, or ``"companion"`` for the first row. A model keeps its
    realisation, and by default all its entries are free.

    Attributes
    ----------
    A, B, C, D : realp
    """

    _own = ("A", "B", "C", "D")

    def __init__(self, name: str, *arguments: Any) -> None:
        form = arguments[-1] if arguments and isinstance(arguments[-1], str) else None
        data = arguments[: -1 if form else None]
        if len(data) not in (1, 3, 4):
            raise InputError(
                f"tunableSS: expected nx, ny and nu, or a model, found {len(data)} argument(s)"
            )
        is_given = len(data) == 1
        form = form or ("full" if is_given else "tridiag")
        form = choice("tridiag", "full", "companion")("tunableSS", form)
        if is_given:
            K = io.as_controller(_undelayed(data[0]))
            A, B, C, D = K.A, K.B, K.C, K.D
        else:
            _check_continuous(data[3:])
            n, p, m = count("nx", data[0]), *map(positive_count, ("ny", "nu"), data[1:3])
            A = _companion(np.poly(-np.ones(n))) if form == "companion" else -np.eye(n)
            B, C, D = np.ones((n, m)), np.zeros((p, n)), np.zeros((p, m))
        i, j = np.indices(A.shape)
        free = {"tridiag": abs(i - j) <= 1, "full": i >= 0, "companion": i == 0}[form]
        if ((form == "companion") * (i == j + 1) != A)[~free].any():
            raise InputError(
                f'{name}: expected an A of the form {form!r}; convert it or use "full"'
            )
        super().__init__(name, {"A": A, "B": B, "C": C, "D": D}, is_given=is_given)
        self.A.Free = free

    def value(self) -> Any:
        return ss(*(np.atleast_2d(p.Value) for p in self.parameters().values()), **labels_of(self))

    def _size(self) -> tuple[int, int]:
        return np.atleast_2d(self.D.Value).shape

    def _structure(self) -> Any:
        return _pattern({name: p.bounds()[1:] for name, p in self.parameters().items()})


class tunableTF(Structured):
    """A tunable transfer function: ``tunableTF(name, nz, np)``, or ``tunableTF(name, model)``.

    It has one input and one output, and its denominator's first coefficient stays 1.

    Attributes
    ----------
    Numerator, Denominator : realp
        Rows of coefficients, highest power first. ``num`` and ``den`` are short for them.
    """

    _own = ("Numerator", "Denominator")
    _aliases: Mapping[str, str] = {"num": "Numerator", "den": "Denominator"}

    def __init__(self, name: str, zeros: Any, poles: Any = None, Ts: Any = 0) -> None:
        _check_continuous(Ts)
        if poles is None:
            given = tf(_undelayed(zeros))
            if given.num.size > 1:
                raise InputError(f"{name}: expected one input and one output; use tunableSS")
            num, den = (np.trim_zeros(p[0].ravel(), "f") for p in (given.num, given.den))
            num, den = (num if num.size else np.zeros(1)) / den[0], den / den[0]
        else:
            num = np.zeros(count("nz", zeros) + 1)
            den = np.atleast_1d(np.poly(-np.ones(count("np", poles))))
        if len(num) > len(den):
            raise InputError(
                f"{name}: expected nz up to np, found {len(num) - 1} and {len(den) - 1}"
            )
        super().__init__(name, {"Numerator": num, "Denominator": den}, is_given=poles is None)
        self.Denominator.Free = np.arange(len(den)) > 0

    def value(self) -> Any:
        return tf(self.Numerator.Value, self.Denominator.Value, **labels_of(self))

    def current(self) -> ht.System:
        """The realisation whose first row of A is the denominator, as in `_structure`."""
        num, den = (np.ravel(p.Value) for p in self.parameters().values())
        num, den = np.pad(num, (len(den) - len(num), 0)) / den[0], den / den[0]
        if len(den) == 1:
            return ht.System(D=num[0])
        B, C = np.eye(len(den) - 1, 1), num[None, 1:] - num[0] * den[1:]
        return ht.System(_companion(den), B, C, num[0])

    def opened(self) -> ht.System:
        if np.ravel(self.Denominator.Free)[0] or np.ravel(self.Denominator.Value)[0] != 1:
            raise InputError(f"{self.Name}: expected the denominator to start with a fixed 1")
        if self._has_pattern():
            return super().opened()
        num, den = ([as_numbers("", c.opened()) for c in side] for side in self._coefficients())
        return ht.tf(num, den)

    def take(self, tuned: Mapping[str, Any]) -> None:
        if self._has_pattern():
            return super().take(tuned)
        for parameter, side in zip(self.parameters().values(), self._coefficients(), strict=True):
            _set(parameter, np.vstack([tuned.get(c.Name, c.Value) for c in side]))

    def _has_pattern(self) -> bool:
        """Whether the bounds carry over to a realisation, whose C may mix both sides."""
        _, lower, upper = self.Numerator.bounds()
        is_unbounded = np.isinf(lower[0, 1:]).all() and np.isinf(upper[0, 1:]).all()
        return bool(is_unbounded or lower.size < np.size(self.Denominator.Value))

    def _coefficients(self) -> list[list[realp]]:
        """Each coefficient as a number of its own."""
        sides: list[list[realp]] = []
        for name, parameter in self.parameters().items():
            sides.append([])
            for k, (first, *ends) in enumerate(np.vstack(parameter.bounds()).T):
                sides[-1].append(c := realp(f"{self.Name}__{name}{k + 1}", first))
                c.Minimum, c.Maximum = ends
        return sides

    def _structure(self) -> Any:
        num, den = (np.vstack(p.bounds()[1:]) for p in self.parameters().values())
        num = np.pad(num, ((0, 0), (den.shape[1] - num.shape[1], 0)))
        B = np.eye(den.shape[1] - 1, 1)
        A = [_companion(ends) for ends in den[::-1]]  # The sign turns the bounds round.
        return _pattern({"A": A, "B": [B, B], "C": num[:, None, 1:], "D": num[:, None, :1]})

    def _renamed(self, values: Mapping[str, Any]) -> Mapping[str, Any]:
        den = np.append(1.0, -values["A"][0] if "A" in values else [])
        if not values or den.size != np.size(self.Denominator.Value):  # It was not tuned.
            return {}
        num = values["D"].item() * den + np.append(0.0, values.get("C", []))
        return {"Numerator": num[-np.size(self.Numerator.Value) :], "Denominator": den}


ltiblock = SimpleNamespace(gain=tunableGain, pid=tunablePID, ss=tunableSS, tf=tunableTF)


def _pattern(bounds: Mapping[str, Any]) -> ht.Pattern:
    """The structure whose matrices lie between these (lower, upper) bounds."""
    bounds = {name: ends for name, ends in bounds.items() if ends[0].size}
    entries = {name: np.where(low < high, np.nan, low) for name, (low, high) in bounds.items()}
    lower, upper = ({name: ends[side] for name, ends in bounds.items()} for side in (0, 1))
    return ht.Pattern(**entries, lower=lower, upper=upper)


def _set(parameter: realp, value: Any) -> None:
    """Give a parameter its tuned value, without the rounding that would move a fixed entry."""
    _, lower, upper = parameter.bounds()
    parameter.Value = np.clip(np.reshape(value, lower.shape), lower, upper)


def _companion(den: Any) -> np.ndarray:
    """The matrix whose characteristic polynomial is the monic `den`."""
    A = np.eye(np.size(den) - 1, k=-1)
    A[:1] = -np.ravel(den)[1:]
    return A


def _undelayed(model: Any) -> Any:
    """The system of a model that gives a block its first values."""
    system = current_system(model)
    _check_continuous(getattr(system, "dt", 0))
    if not getattr(system, "defect", "") and system.delays:
        raise InputError("expected a first value without delays; multiply the block by the delay")
    return system


def _check_continuous(Ts: Any) -> None:
    if np.any(Ts) if is_numeric(Ts) else True:
        raise InputError(
            f"Ts: expected 0, as blocks are tuned in continuous time, found {describe(Ts)}. Tune "
            "first and use c2d, or give hifoo_tds.tune a sample_time"
        )
