"""Quadratic programmes, against closed forms and the conditions for an optimum."""

import numba
import numpy as np
import pytest

from hifoo_tds.kernels.linalg.quadratic import minimize_quadratic


@numba.njit(error_model="numpy")
def compiled(B, normals, limits, v, multipliers):
    return minimize_quadratic(B, normals, limits, len(limits) // 2, v, multipliers)


def solved(B, c, rows, limits):
    B, v, normals, limits = (np.array(a, float, order="C") for a in (B, c, rows.T, limits))
    multipliers = np.zeros(len(limits))
    return (v, multipliers) if compiled(B, normals, limits, v, multipliers) else None


def test_the_example_of_goldfarb_and_idnani():
    rows = -np.array([[1, 0], [0, 1], [1, 1]])
    v, multipliers = solved([[4, -2], [-2, 4]], [-6, 0], rows, [0, 0, -2])
    assert v == pytest.approx([0.5, 1.5])
    assert multipliers == pytest.approx([0, 0, 5])


@pytest.mark.parametrize("kind", ["generic", "repeated", "one vertex", "equalities", "scaled"])
def test_solutions_meet_the_conditions_of_karush_kuhn_and_tucker(kind):
    for seed in range(200):
        rng = np.random.default_rng(seed)
        n, m = rng.integers([1, 0], [25, 80])
        root, rows = rng.normal(size=(n, n)), rng.normal(size=(m, n))
        B, c = root @ root.T + 0.01 * np.eye(n), 10 * rng.normal(size=n)
        inside, room = rng.normal(size=n), rng.random(m) * (kind != "one vertex")
        if kind == "repeated":
            rows, room = np.vstack([rows, rows, 2 * rows]), np.hstack([room, room, 2 * room])
        if kind == "equalities":
            fixed = np.eye(n)[::2]
            rows, room = np.vstack([fixed, -fixed, rows]), np.append([0] * 2 * len(fixed), room)
        limits = rows @ inside + room
        units = 10 ** rng.uniform(-6, 6, n) if kind == "scaled" else np.ones(n)
        v, multipliers = solved(B * units * units[:, None], c * units, rows * units, limits)
        v, size = v * units, 1 + multipliers.max(initial=0)
        assert (multipliers >= 0).all()
        assert (rows @ v <= limits + 1e-8).all()
        assert multipliers @ (limits - rows @ v) == pytest.approx(0, abs=1e-7 * size)
        assert B @ v + multipliers @ rows == pytest.approx(c, abs=1e-8 * size)


def test_an_infinite_limit_is_no_constraint():
    v, multipliers = solved([[2]], [6], np.array([[1], [1]]), [np.inf, 1])
    assert (*v, *multipliers) == pytest.approx((1, 0, 4))


@pytest.mark.parametrize("entry", [-1, 0, np.nan, np.inf])
def test_a_matrix_that_is_not_definite_is_refused(entry):
    assert solved([[1, 0], [0, entry]], [1, 1], np.eye(2), [1, 1]) is None
