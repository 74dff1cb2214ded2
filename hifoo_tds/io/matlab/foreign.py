"""Models of python-control and SciPy, in and out."""

from typing import Any

import numpy as np

from ..formats.values import MatlabObject, cell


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
        rows = np.atleast_2d(obj.num)  # One for each output.
        num, den = cell(rows, (len(rows), 1)), cell([obj.den] * len(rows), (len(rows), 1))
        return MatlabObject("tf", {"num": num, "den": den, "Ts": obj.dt})
    if ("scipy", "ZerosPolesGain") in classes:
        rows = np.atleast_2d(obj.zeros)
        z, p = cell(rows, (len(rows), 1)), cell([obj.poles] * len(rows), (len(rows), 1))
        return MatlabObject(
            "zpk", {"z": z, "p": p, "k": np.reshape(obj.gain, (-1, 1)), "Ts": obj.dt}
        )
    if any(library == "control" for library, _ in classes):
        return MatlabObject(type(obj).__name__)
    return None
