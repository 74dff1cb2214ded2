"""A controller as a difference equation."""

from dataclasses import dataclass

from ..kernels.jit import Real


@dataclass(frozen=True, eq=False)
class Digital:
    """The controller ``x[k+1] = A x[k] + B y[k]``, ``u[k] = C x[k] + D y[k]``.

    Its output is applied at once, and held until the next sample.

    Attributes
    ----------
    A, B, C, D : ndarray
    dt : float
        The sample time.
    """

    A: Real
    B: Real
    C: Real
    D: Real
    dt: float
