"""Count the parts of an interconnection that have the same delay.

A system's matrices merge equal delays. So they cannot tell one delay that occurs in several terms
from two that happen to be equal, as those of a process and of its model in a Smith predictor.
Only the way in which the system was built can, so each interconnection carries a count.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from copy import copy
from functools import wraps
from typing import NamedTuple, ParamSpec

from .system import System
from .transfer.function import Transfer

_Arguments = ParamSpec("_Arguments")


class Uses(NamedTuple):
    """For each delay, how many parts have it, and in how many of them it moves the roots."""

    anywhere: Counter[float]
    in_loops: Counter[float]


Rule = Callable[[list[Uses]], Uses]


def without_loop(parts: list[Uses]) -> Uses:
    """Count for parts in series, in parallel or side by side, which keep their roots."""
    return Uses(*(sum(counts, Counter()) for counts in zip(*parts, strict=True)))


def in_loop(parts: list[Uses]) -> Uses:
    """Count for parts in a feedback loop, where every delay moves the roots."""
    total = without_loop(parts).anywhere
    return Uses(total, total)


def in_quotient(parts: list[Uses]) -> Uses:
    """Count for a quotient, whose roots come from the dividend's and the divisor's zeros."""
    above, below = parts
    # The two sides of a formula such as L / (1 + L) hold the same loop, which counts once.
    return Uses(above.anywhere + below.anywhere, above.in_loops | below.anywhere)


def is_shared(system: System, delay: float) -> bool:
    """Whether `delay` moves the roots through several parts that were built apart."""
    return _uses(system).in_loops[_rounded(delay)] > 1


def with_counts(whole: System, parts: list[System], rule: Rule) -> System:
    """Return `whole`, which was built of `parts`, with the count of their delays."""
    if whole.is_open or any(part.is_open for part in parts):  # Their cores have the counts.
        return whole
    if all(map(_is_term, [*parts, whole])):
        return whole
    # A delay that has cancelled keeps its count. One that is new, as a sum of others, counts once.
    total, own = rule([_uses(part) for part in parts]), _as_one_part(whole)
    counted = copy(whole)
    vars(counted).update(_uses=Uses(total.anywhere | own.anywhere, total.in_loops | own.in_loops))
    return counted


def counts_delays(
    rule: Rule,
) -> Callable[[Callable[_Arguments, System]], Callable[_Arguments, System]]:
    """Make an operation count the delays of the systems among its arguments."""

    def decorate(operation: Callable[_Arguments, System]) -> Callable[_Arguments, System]:
        @wraps(operation)
        def counting(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> System:
            parts = list(_systems_in([*args, *kwargs.values()]))
            return with_counts(operation(*args, **kwargs), parts, rule)

        return counting

    return decorate


def _systems_in(value: object) -> Iterator[System]:
    if isinstance(value, System):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _systems_in(item)


def _uses(system: System) -> Uses:
    system = getattr(system, "nominal", system)
    return vars(system).get("_uses") or _as_one_part(system)


def _as_one_part(system: System) -> Uses:
    def once(delays: Iterable[float]) -> Counter[float]:
        return Counter({_rounded(h) for h in delays if h})

    if not isinstance(system, Transfer):
        return Uses(once(system.delays), once(system.A.delays + system.E.delays))
    entries = [g for row in system.entries for g in row]  # It may have no matrices.
    below = once(h for g in entries for h in g.den.delays)
    return Uses(once(h for g in entries for h in g.num.delays) | below, below)


def _is_term(system: System) -> bool:
    """Whether this is a quasi-polynomial, such as ``s * exp(-s)``: a piece of one formula."""
    if not isinstance(system, Transfer) or system.shape != (1, 1):
        return False
    den = system.entries[0][0].den
    return den.degree == 0 and len(den.terms) == 1


def _rounded(delay: float) -> float:
    """Drop the last digits, so that 0.1 + 0.2 and 0.3 are counted together."""
    return float(f"{delay:.12g}")
