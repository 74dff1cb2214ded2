"""Explain a design that failed, and warn of one that should not be taken at face value."""

import numpy as np

from ...analysis.forms.semi_explicit import normalized_form
from ...analysis.spectrum.roots import search_roots
from ...kernels.jit import Real
from ...model.connect.loop import close_loop
from ...model.controller import Controller
from ...model.errors import InputError
from ...model.plant import Plant, control_path
from ..problem import Problem


def fixed_mode(problem: Problem, x: Real) -> str:
    """Name a mode that is too slow and that no controller can move, if there is one."""
    controller = problem.space.controller(x)
    for index, goal in enumerate(problem.goals):
        if cause := _fixed_mode(goal.plant, controller, problem.decay_rate):
            return f"plant {index + 1}: {cause}" if len(problem.goals) > 1 else cause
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
                    " (nor can any move the pole of a weight)"
                )
    return ""


def has_runaway_gain(problem: Problem, x: Real) -> bool:
    """Whether the optimum seems to lie where the controller's gain or speed is infinite."""
    space, scaling = problem.space, problem.space.scaling
    theta, k = space.theta(x), space.order
    controller = space.controller(x).system(scaling.frequencies * (0.2 + 1j))
    loop_gains = np.linalg.norm(controller / scaling.channels, axis=(1, 2)) * scaling.magnitudes
    speed = abs(np.linalg.eigvals(theta[0, :k, :k])).max(initial=0.0)
    if loop_gains[-1] > 300 or speed > 1e4 * scaling.high:
        return True
    if space.bounded or not space.linear or not any(problem.terms):
        return False
    # Otherwise try it: do ten times the gain do at least as well, and a tenth of it worse?
    basis = space.affine[1]
    outputs = np.zeros_like(theta)
    outputs[:, k:] = 1.0
    scaled, merit = basis @ outputs.ravel() != 0, problem.merit()
    lower, here, higher = (merit(np.where(scaled, factor * x, x))[0] for factor in (0.1, 1, 10))
    return bool(higher <= here < lower - 1e-9 * abs(here))
