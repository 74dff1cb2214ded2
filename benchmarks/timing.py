"""Timing of several cases, and of the other side of a comparison."""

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


def timed(benchmark, job, cases):
    """Return each case's result, and the median of their times."""
    job(cases[0])  # This compiles what only these jobs need.
    results, left = [], iter(cases)
    benchmark.pedantic(lambda: results.append(job(next(left))), rounds=len(cases))
    return results, benchmark.stats["median"]
