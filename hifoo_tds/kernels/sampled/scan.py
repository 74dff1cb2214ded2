"""The closed loop's peak gain and stability, from a scan of the cached response."""

import math

import numpy as np

from ..jit import Real, inner
from ..linalg.lanes import LANES
from .closure import OFF_GRID, probe
from .derivatives import IS_FLANK
from .response import COSINE, FREQUENCY, GAIN, ROUGH, SINE, Response, Workspace

# Between two samples det N may turn by at most the angles with these cosines.
_SMOOTH_TURN, _ROUGH_TURN = 0.8, -0.4
_CANDIDATE = 0.85  # Sampled peaks above this share of the highest are refined.
_NOISE = 1e-10  # A sample that tops its neighbours by less than this share is no peak.
# A sample that is no peak becomes a site if its frequency is this many times that of the last
# site, and if the gain and the phase of det N have changed by this much together.
_SITE_SPACING, _SITE_CHANGE = 1.3, 0.02

FLANK = 1 / 8  # A peak's flanks lie this share of the distance between its neighbours away.


@inner
def scan(response: Response, space: Workspace, theta: Real, sign: float, share: float) -> int:
    """Sample the loop into ``space.trace``. Return the number of samples, or 0 if it is unstable.

    `sign` is that of the characteristic function's leading coefficient. Gains under `share` of
    the highest may be overestimated. Only the samples in the band are kept.
    """
    trace, block = space.trace, space.block
    highest, count = 0.0, 0
    for index in range(len(response.grid)):
        top = probe(response, space, theta, index, share * highest)
        highest = max(highest, block[top, GAIN])
        count = _insert(trace, count, count, block)
        if index == 0 and not _starts_as(trace, sign, response.winding, space.winding):
            return 0

    i = _next_gap(trace, 1, count)
    while i < count and highest < np.inf:
        a, b = trace[i - 1, FREQUENCY], trace[i, FREQUENCY]
        if b - a < 1e-13 * b or b < 1e-20 * response.edges[1] or count + LANES > len(trace):
            return 0  # A root lies on the line, to within rounding.
        w, ratio = (a, (b / a) ** (1.0 / (LANES + 1))) if a > 0.0 else (b / 3.0 ** (LANES + 1), 3.0)
        for lane in range(LANES):
            w = block[lane, FREQUENCY] = w * ratio
        top = probe(response, space, theta, OFF_GRID, share * highest)
        highest = max(highest, block[top, GAIN])
        count = _insert(trace, count, i, block)
        i = _next_gap(trace, i, count)
    stable = highest < np.inf and _winds_as(trace, count, response.winding, space.winding)
    return _within(trace, count, response.band) if stable else 0


@inner
def choose_sites(
    response: Response, space: Workspace, theta: Real, count: int, share: float
) -> tuple[float, Real]:
    """Return the peak gain, and the sites where the gain reaches `share` of it.

    They are the peaks, both ends of the axis, and a few samples along each flat stretch. The first
    row holds their frequencies, and the second their roles; see `derivatives`.
    """
    trace, chosen = space.trace, np.zeros((count, 3))  # Frequency, gain, and a peak's width.
    highest = 0
    for i in range(count):
        highest = i if trace[i, GAIN] > trace[highest, GAIN] else highest
    sampled = peak = trace[highest, GAIN]
    found, last, peaks = 0, 0, 0
    for i in range(count):
        w, gain, width = trace[i, FREQUENCY], trace[i, GAIN], 0.0
        if i != highest and gain < min(share, _CANDIDATE) * sampled:
            continue
        inside = 0 < i < count - 1
        before, after = (trace[i - 1, GAIN], trace[i + 1, GAIN]) if inside else (gain, gain)
        stands_out = gain >= max(before, after) and min(before, after) < gain * (1.0 - _NOISE)
        if inside and (stands_out or i == highest):
            if not trace[i, ROUGH]:
                width = trace[i + 1, FREQUENCY] - trace[i - 1, FREQUENCY]
                w, gain = _zoom(response, space, theta, i, _CANDIDATE * sampled)
            if found and not chosen[found - 1, 2] and w < 1.1 * chosen[found - 1, 0]:
                found -= int(chosen[found - 1, 1] < gain)
        elif inside:
            turn = abs(trace[i, COSINE] - trace[last, COSINE]) + abs(
                trace[i, SINE] - trace[last, SINE]
            )
            change = turn + abs(gain - trace[last, GAIN]) / sampled
            if w < _SITE_SPACING * trace[last, FREQUENCY] or change < _SITE_CHANGE:
                continue
        chosen[found, 0], chosen[found, 1], chosen[found, 2] = w, gain, width
        peak, found, last, peaks = max(peak, gain), found + 1, i, peaks + (width > 0.0)

    sites, p = np.zeros((2, found + 2 * peaks)), 0
    for i in range(found):
        w, width = chosen[i, 0], chosen[i, 2]
        sites[0, p], p = w, p + 1
        if width > 0.0:  # The flanks come next, so that one interpolation serves all three.
            offset = FLANK * min(width, w)
            sites[0, p], sites[0, p + 1] = w - offset, w + offset
            sites[1, p - 1], sites[1, p], sites[1, p + 1] = p, IS_FLANK, IS_FLANK
            p += 2
    return peak, sites


@inner
def _zoom(
    response: Response, space: Workspace, theta: Real, i: int, rival: float
) -> tuple[float, float]:
    """Close in on the peak at sample `i` by parabolas, while it can still reach `rival`."""
    trace, block = space.trace, space.block
    a, w, b = trace[i - 1, FREQUENCY], trace[i, FREQUENCY], trace[i + 1, FREQUENCY]
    gain = trace[i, GAIN]
    drop = gain - min(trace[i - 1, GAIN], trace[i + 1, GAIN])
    for _ in range(8):
        if drop < 1e-12 * gain or gain + 2.0 * drop < rival or b > response.edges[-1]:
            break
        spacing = (b - a) / (LANES - 1)
        for lane in range(LANES):
            block[lane, FREQUENCY] = a + lane * spacing
        top = probe(response, space, theta, OFF_GRID, 0.0)
        if block[top, GAIN] > gain:
            w, gain = block[top, FREQUENCY], block[top, GAIN]
        middle = min(max(top, 1), LANES - 2)
        below, here, above = block[middle - 1, GAIN], block[middle, GAIN], block[middle + 1, GAIN]
        slope, bend = (above - below) / 2.0, 2.0 * here - above - below
        centre, reach = w, 2.0 * spacing
        if abs(slope) < bend:
            centre, drop = block[middle, FREQUENCY] + spacing * slope / bend, bend
            reach = spacing * min(0.4, max(0.02, 3.0 * math.sqrt(bend / gain)))
            if bend < 1e-7 * gain:
                w, gain = centre, here + 0.5 * slope * slope / bend
                break
        a, b = max(centre - reach, 0.0), centre + reach
    return w, gain


@inner
def _next_gap(trace: Real, start: int, count: int) -> int:
    """Return the first sample from `start` on, before which det N turns too far; else `count`."""
    for i in range(start, count):
        cosine = trace[i - 1, COSINE] * trace[i, COSINE] + trace[i - 1, SINE] * trace[i, SINE]
        if not (trace[i - 1, ROUGH] or trace[i, ROUGH]):
            if cosine <= _SMOOTH_TURN:
                return i
        elif cosine <= _ROUGH_TURN and trace[i, FREQUENCY] >= 1.01 * trace[i - 1, FREQUENCY]:
            return i
    return count


@inner
def _starts_as(trace: Real, sign: float, reference: Real, winding: Real) -> bool:
    """Set ``winding[0]``, and compare it. An odd number of unstable roots shows there, at zero."""
    winding[0] = _phase(trace[0, COSINE], trace[0, SINE]) + (0.0 if sign > 0.0 else math.pi)
    return not math.cos(winding[0] - reference[0]) < 0.0  # Without a reference yet, it is NaN.


@inner
def _winds_as(trace: Real, count: int, reference: Real, winding: Real) -> bool:
    """Set ``winding[1]`` from det N's passes across the negative axis, and compare it."""
    passes = 0
    for i in range(1, count):
        x0, y0, x1, y1 = trace[i - 1, COSINE], trace[i - 1, SINE], trace[i, COSINE], trace[i, SINE]
        if (y0 >= 0.0) != (y1 >= 0.0) and (x0 * y1 - x1 * y0 > 0.0) == (y0 >= 0.0):
            passes += 1 if y0 >= 0.0 else -1
    first = _phase(trace[0, COSINE], trace[0, SINE])
    last = _phase(trace[count - 1, COSINE], trace[count - 1, SINE])
    winding[1] = last - first + 2.0 * math.pi * passes
    return not abs(winding[1] - reference[1]) > math.pi


@inner
def _phase(x: float, y: float) -> float:
    """The angle, with a sine of -0 on the upper side, as the passes count it."""
    return abs(math.atan2(y, x)) if y >= 0.0 else math.atan2(y, x)


@inner
def _insert(trace: Real, count: int, position: int, block: Real) -> int:
    for i in range(count + LANES - 1, position - 1, -1):
        for j in range(5):
            trace[i, j] = block[i - position, j] if i < position + LANES else trace[i - LANES, j]
    return count + LANES


@inner
def _within(trace: Real, count: int, band: Real) -> int:
    """Move the samples in the band to the front, and return their number."""
    first = 0
    while count > 1 and trace[count - 1, FREQUENCY] > band[1]:
        count -= 1
    while first < count - 1 and trace[first, FREQUENCY] < band[0]:
        first += 1
    for i in range(first, count if first else 0):
        for j in range(5):
            trace[i - first, j] = trace[i, j]
    return count - first
