"""Find roots by discretisation and Newton's method until their number agrees with a count."""

import numpy as np

from ...kernels.jit import Complex
from ..bounds.boxes import Family
from ..forms.limits import MAX_EIGENPROBLEM
from ..forms.semi_explicit import SemiExplicitForm
from .clusters import RootSet
from .counting import Rectangle, count_roots
from .estimates import estimate_roots, history_size, newton


class RootFinder:
    """The roots of one system that are known so far, and the means to find more."""

    def __init__(self, form: SemiExplicitForm) -> None:
        self.form = form = form.characteristic
        self.estimates, self.points = np.zeros(0, complex), 0
        rate = abs(form.terms[:, : form.nd]).max(initial=0.0)
        # The distance over which the characteristic function changes appreciably.
        self.unit = 1 / form.max_delay if form.max_delay else rate or 1.0
        self.scale = min(self.unit, rate or np.inf)
        self.found = RootSet(Family.along_s(form), self.scale)

    @property
    def known(self) -> Complex:
        """The roots found so far."""
        return self.found.values

    def discretize(self, shift: complex, reach: float) -> Complex:
        """Estimate the roots within `reach` of `shift`, as far as a cheap eigenproblem can."""
        signals = max(1, history_size(self.form))
        N = int(np.clip(6 + 0.7 * reach * self.form.max_delay, 6, max(8, min(48, 120 // signals))))
        N = max(2, min(N, (MAX_EIGENPROBLEM - self.form.n) // signals))
        estimates = estimate_roots(self.form, N, shift)
        if not self.points:
            self.points, self.estimates = N, estimates
        return estimates

    def correct(self, starts: Complex) -> None:
        """Add the roots that Newton's method reaches from `starts`."""
        self.found.add(*newton(self.form, starts, 1e-16 * self.scale))

    def complete(self, box: Rectangle, count: int, depth: int = 0) -> bool:
        """Search `box`, cutting it up as needed, until all its `count` roots are known."""
        left, right, bottom, top = box
        width, height = right - left, top - bottom
        # Right of the axis the delayed terms die out, and the centre is the better guess.
        centre = complex(left + min(width, 8 * self.unit) / 2, (bottom + top) / 2)
        if depth and self._missing(box, count) > 0 and (count <= 4 or height < 100 * self.unit):
            starts = self.discretize(centre, height / 2)
            middle = complex(left + width / 2, centre.imag)
            self.correct(np.append(starts[box.contains(starts)], middle))
        if self._missing(box, count) <= 0 or depth > 120:
            return self._missing(box, count) == 0
        budget = min(50_000 + 100 * count, self.found.family.budget)
        for fraction in (0.4871, 0.5613, 0.3779):
            if bottom == -top and height > self.unit:  # Keep the symmetry, and so half the work.
                cut = fraction * top
                part, rest, copies = box._replace(bottom=cut), Rectangle(left, right, -cut, cut), 2
            elif height >= min(width, 8 * self.unit) and (count > 1 or height > width):
                cut = bottom + fraction * height
                part, rest, copies = box._replace(bottom=cut), box._replace(top=cut), 1
            else:
                cut = left + fraction * width
                part, rest, copies = box._replace(left=cut), box._replace(right=cut), 1
            inside = count_roots(self.form, part, budget).roots
            if inside is not None:
                found = self.complete(part, inside, depth + 1)
                return self.complete(rest, count - copies * inside, depth + 1) and found
        return False

    def _missing(self, box: Rectangle, count: int) -> int:
        return count - int(box.contains(self.known).sum())
