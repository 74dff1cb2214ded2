"""Local minimisation of functions that are smooth almost everywhere, but not at their minimisers.

Every method takes ``function(x) -> (value, gradient)``, where a value of inf or NaN marks a point
outside the domain, and returns a `Minimum`.
"""

from .bundle import local_bundle
from .hull import shortest_vector
from .objective import Limits
from .phases import minimize
from .quasi_newton import bfgs
from .result import Iterate, Minimum, Status
from .sampling import gradient_sampling

__all__ = [
    "Iterate",
    "Limits",
    "Minimum",
    "Status",
    "bfgs",
    "gradient_sampling",
    "local_bundle",
    "minimize",
    "shortest_vector",
]
