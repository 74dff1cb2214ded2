"""Models of python-control and SciPy, in and out."""

from typing import Any

import numpy as np

from ...model.transfer.tuples import has_lti_form, is_lti_tuple
from ..formats.values import MatlabObject, cell


def discrete_tuple(parts: Any) -> MatlabObject | None:
    """Return a tuple like those from `scipy.signal.cont2discrete` as MATLAB's object, or None."""
    if not has_lti_form(parts) or np.ndim(dt := parts[-1]) or not np.real(dt) > 0:
        return None
    if not is_lti_tuple(parts):  # A row of gains.
        return None
    if len(parts) == 5:
        return MatlabObject("ss", dict(zip(("a", "b", "c", "d", "Ts"), parts, strict=True)))
    if len(parts) == 3 and np.ndim(parts[0]) == 2:  # Zeros would be a vector.
        return _transfer(parts[0], parts[1], dt)
    # With one zero and one pole it cannot be told from (A, B, C, D), which SciPy takes it for.
    if len(parts) == 4 and list(map(np.ndim, parts)) == [1, 1, 0, 0]:
        sizes = np.size(parts[0]), np.size(parts[1])
        return _factored(*parts) if sizes[1] and sizes != (1, 1) else None
    return None


def foreign_object(obj: Any) -> MatlabObject | None:
    """Return a model of either library as MATLAB's would be, or None if `obj` is not one."""
    # By name, since importing the libraries to ask would take seconds.
    classes = {(base.__module__.partition(".")[0], base.__name__) for base in type(obj).__mro__}
    if classes & {("control", "StateSpace"), ("scipy", "StateSpace")}:
        return MatlabObject("ss", {"a": obj.A, "b": obj.B, "c": obj.C, "d": obj.D, "Ts": obj.dt})
    if ("control", "TransferFunction") in classes:
        shape = (obj.noutputs, obj.ninputs)
        num, den = (
            cell((rows[i][j] for j in range(shape[1]) for i in range(shape[0])), shape)
            for rows in (obj.num, obj.den)
        )
        return MatlabObject("tf", {"num": num, "den": den, "Ts": obj.dt})
    if ("scipy", "TransferFunction") in classes:
        return _transfer(obj.num, obj.den, obj.dt)
    if ("scipy", "ZerosPolesGain") in classes:
        return _factored(obj.zeros, obj.poles, obj.gain, obj.dt)
    if any(library == "control" for library, _ in classes):
        return MatlabObject(type(obj).__name__)
    return None


def _transfer(nums: Any, den: Any, dt: Any) -> MatlabObject:
    rows = np.atleast_2d(nums)  # One for each output.
    num, den = cell(rows, (len(rows), 1)), cell([den] * len(rows), (len(rows), 1))
    return MatlabObject("tf", {"num": num, "den": den, "Ts": dt})


def _factored(zeros: Any, poles: Any, gain: Any, dt: Any) -> MatlabObject:
    rows = np.atleast_2d(zeros)
    z, p = cell(rows, (len(rows), 1)), cell([poles] * len(rows), (len(rows), 1))
    return MatlabObject("zpk", {"z": z, "p": p, "k": np.reshape(gain, (-1, 1)), "Ts": dt})
