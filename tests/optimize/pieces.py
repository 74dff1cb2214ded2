"""Functions for `sqp`, with derivatives by complex steps and their differences."""

from types import SimpleNamespace

import numpy as np

from hifoo_tds.optimize.subproblem import Groups, Model


def function_of(pieces, owners, weights=(1.0,), floors=(-np.inf,)):
    """Return the function that adds up the largest piece of each group, and the groups."""
    groups = Groups(np.array(weights), np.array(floors), np.full(len(weights), np.inf))
    owners = np.array(owners)

    def gradients(x):
        return np.array([np.imag(pieces(x + 1e-20j * e)) / 1e-20 for e in np.eye(len(x))]).T

    def function(x):
        values, unit = np.array(pieces(x)), np.eye(len(x))
        levels = np.maximum([values[owners == g].max() for g in range(len(weights))], floors)

        def curvature(w):
            return np.array([w @ (gradients(x + 1e-6 * e) - gradients(x)) / 1e-6 for e in unit])

        model = Model(values, gradients(x), owners, 0 * x, curvature)
        return SimpleNamespace(x=x, levels=levels, merit=groups.weights @ levels, model=model)

    return function, groups
