"""Repeat a design with more caution, until its sampled loop is stable and much as was promised."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...analysis.digital.loop import SampledLoop
from ...model.errors import collected_doubts, warn_of_doubt
from ..result import Design, StabilizationError
from .figures import MET
from .stand_in import CAUTIONS, Caution

_FAITHFUL = 1.2  # A sampled loop whose gain is within this factor of the stand-in's is accepted.
_NEGLIGIBLE = 1e-2  # A diagram's goal passes at 1, so a smaller value is as good as this.
_TIGHTENINGS = 2  # So often a design is repeated with tighter bounds, if its samples exceed them.

Bounds = Sequence[float | None]  # One for each goal.
Attempt = Callable[[Caution, Bounds], Design]


class _Attempt(NamedTuple):
    """A design, and by what factor its sampled loop is worse than the first stand-in promised."""

    result: Design
    sampled: SampledLoop
    caution: Caution
    loss: float


def with_rising_caution(attempt: Attempt, bounds: Bounds) -> Design:
    """Return the best of some attempts, each a design with its `digital` and its `sampled` loop.

    They go on while the sampled loop is unstable, or is unfaithful to the stand-in but improves.

    Raises
    ------
    StabilizationError
        If no attempt's sampled loop is stable.
    """
    tried: list[_Attempt] = []
    stopped = ""
    for caution in CAUTIONS:
        try:
            with collected_doubts():  # They are among the notes, and only the winner's matter.
                result = attempt(caution, bounds)
        except StabilizationError as error:
            if not tried:
                context = "That is with half a sample of delay for the hold"
                error.args = (f"{error}. {context}", *error.args[1:])
                raise
            break  # More caution would only make it harder still.
        except KeyboardInterrupt:
            stopped = "interrupted"
            break
        assert result.sampled is not None
        least = min((each.loss for each in tried), default=np.inf)
        loss = _loss(result.sampled, tried[0].result if tried else result)
        tried.append(_Attempt(result, result.sampled, caution, loss))
        stopped = result.stopped
        if stopped or _loss(result.sampled, result) <= _FAITHFUL or least <= loss < np.inf:
            break
    if stable := [each for each in tried if each.sampled.stable]:
        best = min(stable, key=lambda each: each.loss)
        return _concluded(best if stopped else _within(bounds, best, attempt), stopped)
    if stopped == "interrupted":
        raise KeyboardInterrupt
    raise _failure(tried[-1])


def _within(bounds: Bounds, best: _Attempt, attempt: Attempt) -> _Attempt:
    """Tighten the stand-in's bounds by what the sampled loop exceeds them, while that helps."""

    def excesses(sampled: SampledLoop) -> list[float]:
        pairs = zip(sampled.values, bounds, strict=True)
        return [value / bound if bound and value > bound else 1.0 for value, bound in pairs]

    inner = list(bounds)
    for _ in range(_TIGHTENINGS):
        over = excesses(best.sampled)
        if max(over) <= MET or any(best.result.violations):
            break
        inner = [bound and bound / factor for bound, factor in zip(inner, over, strict=True)]
        try:
            with collected_doubts():
                result = attempt(best.caution, inner)
        except (StabilizationError, KeyboardInterrupt):
            break
        sampled = result.sampled
        if not (sampled and sampled.stable) or any(result.violations) or result.stopped:
            break
        if max(excesses(sampled)) < max(over):
            best = best._replace(result=result, sampled=sampled)
    return best


def _loss(sampled: SampledLoop, promised: Design) -> float:
    """Compare the sampled gains with a stand-in's, in the goals that limit its design."""
    if not sampled.stable:
        return np.inf
    least = _NEGLIGIBLE if promised.goals else 0.0
    pairs = [(sampled.values[i], max(promised.values[i], least)) for i in promised.active]
    return max((found / value for found, value in pairs if found > 0 and value > 0), default=1.0)


def _concluded(best: _Attempt, stopped: str) -> Design:
    """Say how the result came about, and warn of its doubts."""
    result, sampled, notes = best.result, best.sampled, list(best.result.notes)
    if best.caution != CAUTIONS[0]:
        notes.append(
            "the first design's sampled loop was unstable or much worse than its stand-in, so this "
            f"stand-in has a delay of {best.caution.delay:g} samples, and a lower limit on the "
            "controller's poles"
        )
    if (loss := _loss(sampled, result)) > _FAITHFUL:
        notes.append(
            f"the gain at the samples is at least {loss:.3g} times the stand-in's, so go by the "
            "sampled loop's figures. Faster sampling would bring the two closer"
        )
    if not (certified := result.certified and sampled.certified):
        warn_of_doubt("; ".join([*notes, *sampled.notes]), stacklevel=5)
    return replace(result, notes=tuple(notes), certified=certified, stopped=stopped)


def _failure(last: _Attempt) -> StabilizationError:
    advice = "Sample faster, put a low-pass filter before the sampler, or bound the sensitivity"
    return StabilizationError(
        f"found no controller that stabilises at the sample time {last.sampled.dt:g}: the "
        f"continuous stand-in is stable, but {'; '.join(last.sampled.notes)}. "
        + ("The time limit came first" if last.result.stopped else advice),
        last.result.controller,
        np.nan,
    )
