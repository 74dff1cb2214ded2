"""Tiny calls of the kernels that a design reaches only after its slowest ones.

A process that would wait for another to compile those can compile these meanwhile.
"""

import numpy as np

from ..kernels.linalg.lanes import packs
from ..optimize.subproblem import Model, Subproblem
from .surrogate.singular_values import Expansion, singular_pieces


def _solve_a_step() -> None:
    one, unit = np.ones(1), np.eye(1)
    model = Model(one, unit, np.zeros(1, np.int64), one, lambda _: unit)
    groups, box = np.array([[1.0], [-np.inf], [np.inf]]), np.array([[-1.0], [1.0], [1.0]])
    step = Subproblem(model, one, groups, box, None)
    step.solve(step.hessian(one, 1.0, 1.0), 1.0)


def _expand_a_loop() -> None:
    loop = Expansion(packs(1, 2, 2), np.ones((1, 1), complex), 1, 1)
    singular_pieces(loop, np.zeros((1, 3), np.int64), np.zeros(1), 0.0).curvature(np.ones(1))


SPARE_WORK = _solve_a_step, _expand_a_loop  # The last is taken first.
