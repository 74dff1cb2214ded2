"""The closed loop's peak gain and stability, from a scan of the cached response."""

import math

import numpy as np

from ..jit import Real, inlined, inner
from ..linalg.lanes import LANES
from .closure import OFF_GRID, probe
from .response import COSINE, FREQUENCY, GAIN, ROUGH, SINE, Response, Workspace

# Between two samples det N may turn by at most the angles with these cosines.
_SMOOTH_TURN, _ROUGH_TURN = 0.8, -0.4
_CANDIDATE = 0.85  # Sampled peaks above this share of the highest are refined.


@inlined
def peak_gain(
    response: Response, space: Workspace, theta: Real, sign: float, ceiling: float
) -> float:
    """Return the peak gain, and leave its frequency in ``space.hot[0]`` and M and K there.

    The result is inf if the loop is unstable, and as soon as any gain exceeds `ceiling`. A line
    search needs no more, and most steps that fail do so where the last ones peaked. `sign` is
    that of the characteristic function's leading coefficient.
    """
    hot, trace, block = space.hot, space.trace, space.block
    sampled, count = 0.0, 0
    for lane in range(LANES):
        block[lane, FREQUENCY] = hot[lane]
    for index in range(OFF_GRID if ceiling < np.inf else 0, len(response.grid)):
        top = probe(response, space, theta, index, 0.8 * sampled)
        sampled = max(sampled, block[top, GAIN])
        if sampled > ceiling or sampled == np.inf:
            hot[-1] = block[top, FREQUENCY]
            return np.inf
        if index != OFF_GRID:
            count = _insert(trace, count, count, block)

    i = _next_gap(trace, 1, count)
    while i < count:
        a, b = trace[i - 1, FREQUENCY], trace[i, FREQUENCY]
        if b - a < 1e-13 * b or b < 1e-20 * response.edges[1] or count + LANES > len(trace):
            return np.inf
        w, ratio = (a, (b / a) ** (1.0 / (LANES + 1))) if a > 0.0 else (b / 3.0 ** (LANES + 1), 3.0)
        for lane in range(LANES):
            w = block[lane, FREQUENCY] = w * ratio
        sampled = max(sampled, block[probe(response, space, theta, OFF_GRID, 0.8 * sampled), GAIN])
        if sampled > ceiling or sampled == np.inf:
            return np.inf
        count = _insert(trace, count, i, block)
        i = _next_gap(trace, i, count)
    if not _winds_as(trace, count, sign, response.winding, space.winding):
        return np.inf

    best, slot = -1.0, 0
    for i in range(count):
        gain = trace[i, GAIN]
        before, after = trace[max(i - 1, 0), GAIN], trace[min(i + 1, count - 1), GAIN]
        if gain < max(_CANDIDATE * sampled, before, after):
            continue
        w = trace[i, FREQUENCY]
        if 0 < i < count - 1 and not trace[i, ROUGH]:
            w, gain = _zoom(response, space, theta, i, max(best, sampled))
        if gain > 0.98 * sampled:
            slot = slot % (LANES - 2) + 1
            hot[slot] = w
        if gain > best:
            best, hot[0] = gain, w
    for lane in range(LANES):
        block[lane, FREQUENCY] = hot[0]
    probe(response, space, theta, OFF_GRID, np.inf)
    return best if 0.0 <= best <= ceiling else np.inf


@inlined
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
def _winds_as(trace: Real, count: int, sign: float, reference: Real, winding: Real) -> bool:
    """Set `winding` from det N's passes across the negative axis, and compare it."""
    passes = 0
    for i in range(1, count):
        x0, y0, x1, y1 = trace[i - 1, COSINE], trace[i - 1, SINE], trace[i, COSINE], trace[i, SINE]
        if (y0 >= 0.0) != (y1 >= 0.0) and (x0 * y1 - x1 * y0 > 0.0) == (y0 >= 0.0):
            passes += 1 if y0 >= 0.0 else -1
    winding[0] = _phase(trace[0, COSINE], trace[0, SINE])
    last = _phase(trace[count - 1, COSINE], trace[count - 1, SINE])
    winding[1] = last - winding[0] + 2.0 * math.pi * passes
    winding[0] += 0.0 if sign > 0.0 else math.pi
    # An odd number of unstable roots shows at zero, and an even number in the whole turn.
    # Both comparisons are false while there is no reference yet, and it is NaN.
    return not (
        math.cos(winding[0] - reference[0]) < 0.0 or abs(winding[1] - reference[1]) > math.pi
    )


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
