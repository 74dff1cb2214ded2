"""``hifoo-tds norm`` and ``hifoo-tds roots``."""

from argparse import Namespace

import numpy as np

import hifoo_tds as ht

from ..model.discrete.system import DiscreteSystem, time_base
from .inputs import chosen_loop, chosen_system, with_tolerance
from .terminal import Status, show, show_json

_NORM_FIELDS = ("value", "frequency", "lower", "upper", "closed", "peak_gain", "peak_frequency")
_WORST_FIELDS = ("value", "frequency", "lower", "upper", "closed", "stable", "notes", "at")


class _Default(float):
    """A number that the user did not give."""


DEFAULT_TOL = _Default(1e-6)


def norm(options: Namespace) -> Status:
    """Print the strong H-infinity norm, with its bounds."""
    if options.delay_tolerance is not None:
        return _worst_case(options)
    result = ht.hinfnorm(chosen_system(options), method=options.method, tol=float(options.tol))
    if options.json:
        fields = {name: getattr(result, name) for name in _NORM_FIELDS}
        show_json(fields | {"stable": bool(result.stability), "notes": result.notes})
    else:
        show(repr(result))
    return Status.DONE


def _worst_case(options: Namespace) -> Status:
    if options.method != "bracket":
        raise ht.InputError(f"--delay-tolerance: expected --method bracket, found {options.method}")
    model, controller = chosen_loop(options)
    given = {} if isinstance(options.tol, _Default) else {"tol": options.tol}
    worst = ht.worst_case(with_tolerance(model, options.delay_tolerance), controller, **given)
    if options.json:
        show_json({name: getattr(worst, name) for name in _WORST_FIELDS})
    else:
        show(repr(worst))
    return Status.DONE


def roots(options: Namespace) -> Status:
    """Print the characteristic roots, and the verdict on stability."""
    system = chosen_system(options)
    found = ht.find_roots(system, options.min_real, region=options.region)
    values, verdict = found.values, ht.stability(system)
    if options.json:
        fields = {"roots": np.c_[values.real, values.imag], "complete": found.complete}
        fields |= {"dt": system.dt} if isinstance(system, DiscreteSystem) else {}
        show_json(fields | {"stable": bool(verdict), "verdict": verdict.verdict})
        return Status.DONE
    count = "" if found.complete else "; some may be missing"
    show(f"The system is {verdict}")
    if isinstance(system, DiscreteSystem):
        show(f"{values.size} root(s) in z, largest first, with {time_base(system.dt)}")
    else:
        show(f"{values.size} root(s) in the region{', rightmost first' * (values.size > 1)}{count}")
    for root in values:
        imaginary = f" {'-' if root.imag < 0 else '+'} {abs(root.imag):.10g}j" if root.imag else ""
        show(f"{root.real:18.10g}{imaginary}")
    return Status.DONE
