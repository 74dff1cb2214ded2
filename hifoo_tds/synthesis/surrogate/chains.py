"""How far right the chains of roots of a neutral loop reach, under small changes of the delays.

The algebraic states obey ``x = sum_k X_k exp(-s h_k) x``, up to a sign. The chains reach the line
on which that sum has the spectral radius 1, for the worst phases of the delays.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeev, dgesv

from ...analysis.bounds.difference import strong_chain
from ...analysis.forms import gradients
from ...analysis.forms.semi_explicit import SemiExplicitForm
from ...kernels.bounds.newton import MAX_EXPONENT
from ...kernels.jit import Real
from .affine import AffineLoop

_NEWTON_STEPS = 10  # The equation is convex and nearly linear, so these reach full accuracy.


class Chain(NamedTuple):
    """The chains' real part. Its gradient by theta costs more, so it waits to be called."""

    real_part: float
    gradient: Callable[[], Real]


class Chains:
    """The chains of one loop, whose structure is that of `generic`."""

    def __init__(self, loop: AffineLoop, generic: SemiExplicitForm) -> None:
        self.loop, self.block = loop, np.s_[generic.nd : generic.n]
        self.slots = 1 + np.flatnonzero(generic.terms[1:, self.block, self.block].any(axis=(1, 2)))
        self.delays = generic.delays[self.slots]
        used = abs(generic.terms[self.slots, self.block, self.block]).sum(axis=0)
        self.is_scalar = 1 in (used.any(axis=0).sum(), used.any(axis=1).sum())

    def near(self, form: SemiExplicitForm, line: float, share: float) -> Chain | None:
        """Return the chains, unless the radius on this line is sure to be under `share`."""
        terms = form.terms[:, self.block, self.block]
        *_, inverse, singular = dgesv(terms[0], np.eye(terms.shape[1]))
        if singular:
            raise np.linalg.LinAlgError("the loop is not well posed")
        if self.is_scalar:
            return self._of_one_signal(form, inverse, terms[self.slots], line, share)
        if len(self.slots) == 1:
            return self._of_one_delay(form, inverse, terms[self.slots[0]], line, share)
        # Adding up absolute values usually shows at once that the chains lie further left.
        sizes = np.exp(np.minimum(-line * self.delays, MAX_EXPONENT))
        bound = abs(inverse @ terms[self.slots]).T.dot(sizes)
        if abs(np.linalg.eigvals(bound)).max() < share:
            return None
        part = form.difference.dynamics.normalized()
        real_part, delayed = strong_chain(part)

        def gradient() -> Real:
            factors = gradients.factors_for(form, part.delays[1:], delayed)
            return self.loop.pull(gradients.chain_gradient(form, factors), real_part)

        return Chain(real_part, gradient) if real_part > -np.inf else None

    def _of_one_signal(
        self, form: SemiExplicitForm, inverse: Real, delayed: Real, line: float, share: float
    ) -> Chain | None:
        """All delayed paths pass one signal, so at the worst phases their gains add up."""
        gains, h = delayed.reshape(len(delayed), -1).dot(inverse.T.ravel()), self.delays
        paths = [
            (math.log(abs(c)), d) for c, d in zip(gains.tolist(), h.tolist(), strict=True) if c
        ]
        if not paths:
            return None
        # From where the strongest path alone has the gain 1, Newton's method rises to the root.
        r = max(size / delay for size, delay in paths)
        for _ in range(_NEWTON_STEPS if len(paths) > 1 else 0):
            parts = [(math.exp(size - r * delay), delay) for size, delay in paths]
            total = sum(part for part, _ in parts)
            r += total * math.log(total) / sum(part * delay for part, delay in parts)
        if (line - r) * h[0] > -math.log(share):
            return None

        def gradient() -> Real:
            factors = np.sign(gains) * np.exp(np.minimum(-r * h, MAX_EXPONENT))
            factors /= factors.dot(gains * h)
            terms = np.zeros(form.terms.shape)
            terms[self.slots, self.block, self.block] = factors[:, None, None] * inverse.T
            terms[0, self.block, self.block] = -inverse.T.dot(delayed.T.dot(factors)).dot(inverse.T)
            return self.loop.pull(terms, r)

        return Chain(r, gradient)

    def _of_one_delay(
        self, form: SemiExplicitForm, inverse: Real, delayed: Real, line: float, share: float
    ) -> Chain | None:
        """Its phase does not matter, so the real part is the logarithm of an eigenvalue."""
        real, imaginary, left, right, failed = dgeev(inverse.dot(delayed))
        if failed:
            raise np.linalg.LinAlgError("the eigenvalues did not converge")
        moduli, h = np.hypot(real, imaginary), float(self.delays[0])
        top = moduli.argmax()
        if not moduli[top] or math.log(moduli[top] / share) < line * h:
            return None

        def gradient() -> Real:
            # LAPACK keeps a complex pair's vectors as two real columns.
            pair = np.s_[top : top + 1 + bool(imaginary[top])]
            parts = np.array([1, 1j])[: pair.stop - top]
            u, v = left[:, pair].dot(parts).conj(), right[:, pair].dot(parts)
            outer, terms = u.dot(inverse)[:, None] * v / (h * u.dot(v)), np.zeros(form.terms.shape)
            terms[0, self.block, self.block] = -outer.real
            terms[self.slots[0], self.block, self.block] = (
                outer / complex(real[top], imaginary[top])
            ).real
            return self.loop.pull(terms, math.log(moduli[top]) / h)

        return Chain(math.log(moduli[top]) / h, gradient)
