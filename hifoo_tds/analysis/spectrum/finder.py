"""Find roots by discretisation and Newton's method until their number agrees with a count."""

import numpy as np

from ...kernels.jit import Complex
from ..bounds.boxes import Family
from ..forms.coordinates import triangular
from ..forms.limits import MAX_EIGENPROBLEM
from ..forms.semi_explicit import SemiExplicitForm
from .clusters import RootSet
from .counting import LOW_FREQUENCIES, Rectangle, count_roots
from .estimates import estimate_roots, history_size, newton

_MOST_POINTS, _CHEAP_SIZE = 48, 120  # Of a discretisation. Cutting the region up does the rest.
_MOST_CUTS = 120  # One inside another: enough to halve both sides down to rounding.
_CUTS = (0.4871, 0.5613, 0.3779)  # Near the middle, but not round, so as to miss the roots.
# Eigenvalues are one multiple root if they spread over at most this share of their mean, or round
# a mean of zero. Ill conditioning can blur the determinant over roots that are well apart.
_TIGHT = 0.05
_DELAYS_FADE = 8  # This many units further right, a delay's factor is 3000 times smaller.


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
        most = max(8, min(_MOST_POINTS, _CHEAP_SIZE // signals))
        N = int(np.clip(6 + 0.7 * reach * self.form.max_delay, 6, most))
        N = max(2, min(N, (MAX_EIGENPROBLEM - self.form.n) // signals))
        if self.form.is_ordinary:
            modes = self.form.modes
            estimates = (triangular(self.form).modes if modes.are_blurred else modes).values
        else:
            estimates = estimate_roots(self.form, N, shift)
        if not self.points:
            self.points, self.estimates = N, estimates
        return estimates

    def gathered(self, eigenvalues: Complex) -> Complex:
        """Return blurred `eigenvalues`, with those of each known multiple root at their mean.

        They come from exact coordinates, so they are more accurate than the known roots.
        """
        values = eigenvalues.copy()
        for root, count in zip(*np.unique(self.known, return_counts=True), strict=True):
            members = np.argsort(abs(eigenvalues - root))[:count]
            mean = eigenvalues[members].mean()
            spread = abs(eigenvalues[members] - mean).max()
            if spread <= _TIGHT * abs(mean) or abs(mean) <= _TIGHT**2 * spread:
                values[members] = mean if root.imag else mean.real
        return values

    def correct(self, starts: Complex) -> None:
        """Add the roots that Newton's method reaches from `starts`."""
        self.found.add(*newton(self.form, starts, 1e-16 * self.scale))

    def complete(self, box: Rectangle, count: int, depth: int = 0) -> bool:
        """Search `box`, cutting it up as needed, until all its `count` roots are known."""
        left, right, bottom, top = box
        width, height = right - left, top - bottom
        # Right of the axis the delayed terms die out, and the centre is the better guess.
        centre = complex(left + min(width, _DELAYS_FADE * self.unit) / 2, (bottom + top) / 2)
        small = count <= 4 or height < LOW_FREQUENCIES * self.unit
        if depth and small and self._missing(box, count) > 0:
            starts = self.discretize(centre, height / 2)
            middle = complex(left + width / 2, centre.imag)
            self.correct(np.append(starts[box.contains(starts)], middle))
        if self._missing(box, count) <= 0 or depth > _MOST_CUTS:
            return self._missing(box, count) == 0
        budget = min(50_000 + 100 * count, self.found.family.budget)
        for fraction in _CUTS:
            if bottom == -top and height > self.unit:  # Keep the symmetry, and so half the work.
                cut = fraction * top
                part, rest, copies = box._replace(bottom=cut), Rectangle(left, right, -cut, cut), 2
            elif height >= min(width, _DELAYS_FADE * self.unit) and (count > 1 or height > width):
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
