"""Timing for the other side of a comparison."""

import time


def fastest(function, rounds=5):
    """Return the shortest of some timed calls, after one that is not timed."""
    function()
    times = []
    for _ in range(rounds):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return min(times)
