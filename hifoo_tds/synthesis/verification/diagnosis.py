"""Explain a design that failed, and warn of one that should not be taken at face value."""

import numpy as np

from ...analysis.forms.semi_explicit import normalized_form
from ...analysis.spectrum.estimates import newton
from ...analysis.spectrum.roots import search_roots
from ...kernels.jit import Real
from ...model.connect.loop import close_loop
from ...model.controller import Controller
from ...model.errors import InputError
from ...model.plant import Plant, control_path
from ..problem import Problem


def fixed_mode(problem: Problem, x: Real) -> str:
    """Name a mode that is too slow and that no controller can move, if there is one."""
    for index, goal in enumerate(problem.goals):
        controller = goal.seen(problem.space).controller(x)
        if cause := _fixed_mode(goal.weighted.feedback, controller, problem.decay_rate):
            return (
                f"{goal.label or f'plant {index + 1}'}: {cause}"
                if len(problem.goals) > 1
                else cause
            )
    return ""


def _fixed_mode(plant: Plant, controller: Controller, rate: float) -> str:
    path = control_path(plant)
    try:
        loop = close_loop(plant, controller)
        modes, kept = (search_roots(S, -rate, None)[0].values for S in (path, loop))
    except InputError:
        return ""
    form = normalized_form(path)
    n = form.n
    for s in modes[modes.imag >= 0]:
        size = abs(form.terms[:, :n, :n]).max() + abs(s) or 1.0
        if abs(kept - s).min(initial=np.inf) > 1e-6 * size:
            continue
        G = form.matrix(s)
        for word, M in (("uncontrollable from u", G[:n]), ("unobservable from y", G[:, :n].T)):
            signals = M[:, n:] / (np.linalg.norm(M[:, n:], axis=0) + 1e-300)
            if np.linalg.svd(np.hstack([M[:, :n] / size, signals]), compute_uv=False)[-1] < 1e-7:
                place = f"{s.real:.6g}" + (f" +/- {s.imag:.6g}j" if s.imag else "")
                return (
                    f"the mode at s = {place} is {word}, so no controller can move it"
                    " (nor can any move the pole of a weight). If it is a copy, made by using "
                    "one block twice, close the loop with ht.feedback, or remove it with ht.minreal"
                )
    return ""


def is_open_loop_root(plant: Plant, root: complex) -> bool:
    """Whether a root of the closed loop is one that the plant has too, such as a weight's pole."""
    limits, errors = newton(normalized_form(plant.system), np.array([root]), 1e-9 * abs(root), 1e-9)
    return bool(np.isfinite(errors[0]) and abs(limits[0] - root) <= 1e-4 * abs(root))
