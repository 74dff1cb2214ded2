"""The stable interval of a delay that is known by its name, while all else stays nominal."""

from __future__ import annotations

import numpy as np

from ...model.errors import InputError, warn_of_doubt
from ...model.system import System
from ..robustness.delay_range import DelayRange, stable_range
from ..sparse.prepared import prepare
from .cover import Budget
from .form import UncertainForm
from .instability import verdict_on
from .margin import NO_MARGIN, REACH, Growth, bracket_margin
from .weights import cancelled_poles

_TOL = 1e-6  # Of the margin on each side.
_APART = 1.37e-6  # A relative change that sets the delay apart from the others.


def named_delay_range(system: System, name: str) -> DelayRange:
    """Return the values round the nominal one for which the system is stable."""
    form = cancelled_poles(UncertainForm.of(system)).dynamics
    delays = sorted({each for _, lag in form.times if lag is not None for each in lag.parameters})
    if name not in delays:
        raise InputError(
            f"delay: expected the name of one of the system's uncertain delays {delays}, found "
            f"{name!r}. Name a delay with uncertain(name, nominal, range), or give its length"
        )
    if not (verdict := verdict_on(form, form.nominal)):
        raise InputError(
            f"system: expected one that is stable at its nominal values, found it "
            f"{verdict.verdict}; start from a delay at which it is stable"
        )
    i = [p.name for p in form.parameters].index(name)
    unit = np.eye(len(form.parameters))[i] * (abs(form.nominal[i]) or 1 / form.rates[0])

    apart = form.nominal + _APART * unit
    if _is_plain(form, i) and verdict_on(form, apart):
        member = form.member(apart)
        if apart[i] not in member.delays:
            return DelayRange(0.0, np.inf)
        E = np.diag(np.arange(member.n) < member.nd) * 1.0
        return stable_range(prepare(System(list(member.terms), E=E, hA=member.delays)), apart[i])

    ends = []
    for side, growth in enumerate([Growth(form, unit, 0 * unit), Growth(form, 0 * unit, unit)]):
        found = bracket_margin(growth, _TOL, Budget.of(form, None))
        end = found.ranges[name][side]
        if not found.closed:
            message = f"the stable range may reach beyond {end:.6g}: {found.notes[-1]}"
            warn_of_doubt(message, stacklevel=3)
        elif found.at is not None and found.value >= NO_MARGIN:
            end = found.at[name]
        elif found.lower == REACH:
            end = (-np.inf, np.inf)[side]
        ends.append(end)
    return DelayRange(*ends)


def _is_plain(form: UncertainForm, i: int) -> bool:
    """Whether parameter i is one delay and nothing else, so that crossings give its whole range."""
    name = form.parameters[i].name
    own = [(h, lag) for h, lag in form.times if lag is not None and name in lag.parameters]
    if i in form.changes or len(own) > 1:
        return False
    (h, lag), probes = own[0], (1.0, 2.0, np.pi)
    return not h and all(lag.span({name: (x, x)})[0] == x for x in probes)
