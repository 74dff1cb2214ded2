"""A linear system with delays in any of its five matrices."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from .blocks import Block, read_blocks, real_array
from .delayed import DelayedMatrix, dense
from .lifting import MayBeOpen, lifted

_BATCH_ENTRIES = 2**21  # Bounds the memory of one batch of frequencies.


@dataclass(frozen=True, init=False, repr=False)
class System(MayBeOpen):
    """The system ``E(s) s x = A(s) x + B(s) w``, ``z = C(s) x + D(s) w``.

    Each matrix is a sum of delayed terms, such as ``A(s) = sum_k A[k] exp(-s hA[k])``.

    Systems combine with each other, with numbers and with matrices by ``+ - * / **``, as their
    transfer matrices do. ``G * K`` is the series connection in which `K` acts first, and a scalar
    applies to every entry. ``G[outputs, inputs]`` selects a part.

    Parameters
    ----------
    A, B, C, D, E : array_like, sparse matrix, or a sequence of them
        One matrix, or one for each delay. A missing block is zero, and a missing `E` is the
        identity. A delayed `E` makes the system neutral, and a singular one a descriptor system.
    hA, hB, hC, hD, hE : array_like, optional
        The delays, in any order and with repeats. A single matrix needs none. Entries and delays
        may be `uncertain` or `tunable` numbers.

    Attributes
    ----------
    A, B, C, D, E : DelayedMatrix
        Each has sorted, distinct ``delays`` and one of its ``terms`` for each.

    Raises
    ------
    InputError
        If the sizes disagree, an entry is not finite and real, or a delay is negative.
    """

    E: DelayedMatrix
    A: DelayedMatrix
    B: DelayedMatrix
    C: DelayedMatrix
    D: DelayedMatrix

    # The algebra and the printing are built on this class, so `model/__init__.py` hands them in.
    _algebra: ClassVar[ModuleType]
    _display: ClassVar[ModuleType]

    def __init__(
        self,
        A: Any = None,
        B: Any = None,
        C: Any = None,
        D: Any = None,
        E: Any = None,
        *,
        hA: ArrayLike | None = None,
        hB: ArrayLike | None = None,
        hC: ArrayLike | None = None,
        hD: ArrayLike | None = None,
        hE: ArrayLike | None = None,
    ) -> None:
        fields = {
            "A": Block(A, hA, "states", "states"),
            "E": Block(E, hE, "states", "states"),
            "B": Block(B, hB, "states", "inputs"),
            "C": Block(C, hC, "outputs", "states"),
            "D": Block(D, hD, "outputs", "inputs"),
        }
        self._become(system_of(fields))

    @classmethod
    def _of(
        cls,
        E: DelayedMatrix,
        A: DelayedMatrix,
        B: DelayedMatrix,
        C: DelayedMatrix,
        D: DelayedMatrix,
    ) -> System:
        """Join blocks that are known to fit, without checks."""
        system = object.__new__(cls)
        vars(system).update(E=E, A=A, B=B, C=C, D=D)
        return system

    @property
    def nstates(self) -> int:
        """The number of states, algebraic ones included."""
        return self.A.shape[0]

    @property
    def ninputs(self) -> int:
        """The number of inputs."""
        return self.D.shape[1]

    @property
    def noutputs(self) -> int:
        """The number of outputs."""
        return self.D.shape[0]

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of outputs and of inputs."""
        return self.noutputs, self.ninputs

    @property
    def delays(self) -> tuple[float, ...]:
        """The distinct positive delays, ascending."""
        blocks = (self.E, self.A, self.B, self.C, self.D)
        return tuple(sorted({h for block in blocks for h in block.delays if h > 0}))

    @property
    def is_sparse(self) -> bool:
        """Whether the system is large and its state matrices are stored sparse."""
        return not self.A.is_zero and all(map(sparse.issparse, self.A.terms + self.E.terms))

    def response(self, w: ArrayLike) -> NDArray[np.complex128]:
        """Return the frequency response ``T(jw)``.

        Parameters
        ----------
        w : array_like
            Frequencies in radians per unit of time.

        Returns
        -------
        ndarray, shape (len(w), outputs, inputs)
            NaN where ``jw`` is exactly a characteristic root.
        """
        return self(1j * dense(real_array("w", w)).ravel())

    def __call__(self, s: ArrayLike) -> NDArray[np.complex128]:
        """Return ``T(s) = C (sE - A)^-1 B + D``, with shape ``(*s.shape, outputs, inputs)``."""
        points = np.asarray(s, dtype=complex)
        count = 1 if self.is_sparse else max(1, _BATCH_ENTRIES // max(1, self.nstates) ** 2)
        flat = points.ravel()
        values = self.D(flat)
        for start in range(0, flat.size, count):
            batch = flat[start : start + count]
            values[start : start + count] += self.C(batch) @ self._states(batch)
        return values.reshape(*points.shape, *self.D.shape)

    def _states(self, s: NDArray[np.complex128]) -> NDArray[np.complex128]:
        singular = np.full((1, *self.B.shape), np.nan, dtype=complex)
        if self.is_sparse:
            factors = sparse_factors(self, s[0])
            return factors.solve(self.B(s[0]))[None] if factors else singular
        try:
            pencil = s[:, None, None] * self.E(s) - self.A(s)
            return np.asarray(np.linalg.solve(pencil, self.B(s)), dtype=complex)
        except np.linalg.LinAlgError:
            if s.size == 1:
                return singular
            return np.concatenate([self._states(half) for half in np.array_split(s, 2)])

    def __add__(self, other: Any) -> System:
        return _combine(self._algebra.add, self, other)

    def __radd__(self, other: Any) -> System:
        return _combine(self._algebra.add, other, self)

    def __sub__(self, other: Any) -> System:
        return _combine(self._algebra.subtract, self, other)

    def __rsub__(self, other: Any) -> System:
        return _combine(self._algebra.subtract, other, self)

    def __mul__(self, other: Any) -> System:
        return _combine(self._algebra.multiply, self, other)

    def __rmul__(self, other: Any) -> System:
        return _combine(self._algebra.multiply, other, self)

    __matmul__, __rmatmul__ = __mul__, __rmul__

    def __truediv__(self, other: Any) -> System:
        return _combine(self._algebra.divide, self, other)

    def __rtruediv__(self, other: Any) -> System:
        return _combine(self._algebra.divide, other, self)

    def __neg__(self) -> System:
        return -1 * self

    def __pos__(self) -> System:
        return self

    def __pow__(self, exponent: int) -> System:
        return self._algebra.power(self, exponent)

    def __getitem__(self, index: Any) -> System:
        return self._algebra.select(self, index)

    __iter__ = None  # Indexing does not make it a sequence.
    __array_ufunc__ = None  # So that `array * system` comes here.

    def __repr__(self) -> str:
        return self._display.text(self)

    def _repr_html_(self) -> str:
        return self._display.html(self)


@lifted
def system_of(fields: Mapping[str, Block]) -> System:
    """Return the system that has these fields."""
    return System._of(**read_blocks(fields))


def sparse_factors(system: System, s: complex) -> Any:
    """Return the sparse LU factors of ``s E(s) - A(s)``, or None if `s` is a root."""
    from scipy.sparse.linalg import splu  # Slow to import, and rarely needed.

    try:
        return splu(s * system.E.sparse_at(s) - system.A.sparse_at(s))
    except RuntimeError:
        return None


def _combine(operation: Callable[[System, System], System], left: Any, right: Any) -> System:
    return operation(*System._algebra.operands(left, right))
