"""Files, structs and other libraries' objects, to and from the model."""

from ..model.digital import Digital as _Digital
from . import export as _export
from .convert import as_controller, as_plant, as_system
from .export import to_control, to_scipy
from .formats.reading import read_mat
from .formats.values import MatlabObject
from .results import read_result, save_result
from .writing import write_mat

__all__ = [
    "MatlabObject",
    "as_controller",
    "as_plant",
    "as_system",
    "read_mat",
    "read_result",
    "save_result",
    "to_control",
    "to_scipy",
    "write_mat",
]

_Digital._export = _export
