"""Read a model's sample time."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...model.blocks import real_array
from ...model.delayed import dense
from ...model.discrete.system import UNSPECIFIED
from ...model.errors import InputError
from ..formats.values import is_empty


def sample_time(fields: Mapping[str, Any]) -> float:
    """Return ``Ts`` in the model's own unit: 0 if it is continuous, or else maybe `UNSPECIFIED`."""
    period = fields.get("Ts")
    if is_empty(period) or not (times := dense(real_array("Ts", period))).any():
        return 0.0
    if times.size > 1 or (times.item() < 0 and times.item() != -1):
        raise InputError(
            "Ts: expected 0 for a continuous-time model, and for a discrete-time one its sample "
            f"time or -1, found {times.ravel().tolist()[:5]}"
        )
    is_flag = np.asarray(period).dtype == bool
    return UNSPECIFIED if is_flag or times.item() == -1 else float(times.item())
