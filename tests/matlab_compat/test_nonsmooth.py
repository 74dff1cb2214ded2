import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hifoo_tds import InputError
from matlab_compat import bfgs, gradsamp, hanso, struct
from tests.optimize.functions import cb2, nonsmooth_rosenbrock, rosenbrock


def problem(function, nvar=2):
    def fg(x, pars):
        assert x.shape == (pars.nvar, 1)
        f, g = function(x[:, 0])
        return np.array([[f + pars.offset]]), np.array(g)[:, None]

    return struct(nvar=nvar, fgname=fg, offset=0)


def quiet(**options):
    return struct({"prtlevel": 0, "x0": [[-1.2], [1]]} | options)


@pytest.mark.parametrize("maxit", [3, 1000])
def test_hanso(maxit, capsys):
    pars = struct(problem(cb2), offset=10)
    x, f, loc, X, G, w, H = hanso(pars, struct(prtlevel=0, maxit=maxit, nstart=3))
    assert f == pytest.approx(11.9522245, abs=1e-4)
    assert (x.shape, H.shape, w.shape) == ((2, 1), (2, 2), (X.shape[1], 1))
    assert_allclose(G.T, [cb2(point)[1] for point in X.T])
    assert loc.dnorm == pytest.approx(np.linalg.norm(G @ w), abs=1e-14)
    assert loc.evaldist == pytest.approx(np.linalg.norm(X - x, axis=0).max())
    assert max(loc.dnorm, loc.evaldist) <= 1e-4
    assert not capsys.readouterr().out


def test_bfgs_records():
    out = bfgs(problem(rosenbrock), quiet())
    assert_allclose(out.x, [[1], [1]], atol=1e-5)
    assert (out.info, out.xrec.shape, len(out.Hrec)) == (0, (2, out.iter), out.iter)
    assert_allclose(out.d, out.G @ out.w)
    assert [values[0, -1] for values in out.fevalrec] == [rosenbrock(x)[0] for x in out.xrec.T]
    assert_array_equal(out.Hrec[-1], out.H)
    assert (out.Hrec[0] != out.H).all()
    assert_allclose(out.H, np.linalg.inv([[802, -400], [-400, 200]]), rtol=0.05)


def test_several_starts():
    out = bfgs(problem(nonsmooth_rosenbrock), quiet(x0=[[0, 2, -1], [1, 1, 3]]))
    assert (out.x.shape, out.d.shape) == ((2, 3), (2, 3))
    assert out.f.shape == out.iter.shape == out.info.shape == (1, 3)
    assert {len(cell) for cell in (out.H, out.X, out.G, out.w, *out[9:])} == {3}
    assert out.f.max() < 1e-3
    assert bfgs(problem(cb2), struct(prtlevel=0, maxit=0), nargout=1).shape == (2, 10)


@pytest.mark.parametrize(
    ("function", "options", "info"),
    [
        (rosenbrock, {"maxit": 2}, 1),
        (rosenbrock, {"fvalquit": 1}, 2),
        (lambda x: (x[0], [1, 0]), {"xnormquit": 50}, 3),
        (rosenbrock, {"cpumax": 1e-9}, 4),
        (lambda x: (np.inf, [0, 0]), {}, 5),
        (lambda x: (1, [1e-100, 0]), {"H0": 1e-150 * np.eye(2), "normtol": 0}, 6),
        (lambda x: (x @ x, -2 * x), {}, 7),
        (lambda x: (x[0], [1, 0]), {}, 8),
    ],
)
def test_info(function, options, info):
    assert bfgs(problem(function), quiet(**options)).info == info


@pytest.mark.parametrize(
    "option",
    [
        {"scale": 0},
        {"nvec": 2},
        {"wolfe1": 0.4},
        {"wolfe2": 0.9},
        {"H0": np.diag([1, 9])},
        {"ngrad": 1},
        {"evaldist": 0.1},
        {"normtol": 10},
    ],
    ids=lambda option: next(iter(option)),
)
def test_options_change_the_run(option):
    usual, changed = (bfgs(problem(cb2), quiet(**options)) for options in ({}, option))
    assert usual.f != changed.f


def test_many_variables_use_limited_memory():
    scales = np.linspace(1, 10, 101)
    pars = problem(lambda x: (scales @ x**2, 2 * scales * x), 101)
    _, f, _, H = bfgs(pars, struct(nstart=1, prtlevel=0), nargout=4)
    assert f < 1e-10
    assert H.size == 0


def test_gradsamp():
    x, f, g, dnorm, X, G, w = gradsamp(problem(cb2), quiet(samprad=[0.1, 1e-3, 1e-5]))
    assert f == pytest.approx(1.9522245, abs=1e-4)
    assert_allclose(g[:, 0], cb2(x[:, 0])[1])
    assert dnorm == pytest.approx(np.linalg.norm(G @ w), abs=1e-14)
    assert np.linalg.norm(X - x, axis=0).max() <= 1e-5


def test_printing(capsys):
    lines = []
    for level in (1, 2):
        iterations = bfgs(problem(rosenbrock), quiet(prtlevel=level)).iter
        lines.append(len(capsys.readouterr().out.splitlines()))
    assert lines == [1, 1 + iterations]


def test_an_unknown_option_warns_at_the_callers_line():
    with pytest.warns(UserWarning, match="options.maxiter .* did you mean 'maxit'") as caught:
        bfgs(problem(cb2), quiet(maxiter=3))
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("pars", "options", "message"),
    [
        (struct(nvar=2, fgname="fg"), {}, "pars.fgname: expected the Python function"),
        (struct(fgname=max), {}, "pars.nvar"),
        (struct(nvar=2, fgname=lambda x, pars: 1.0), {}, "a number and a gradient"),
        (problem(cb2), {"x0": np.ones((3, 1))}, "options.x0: expected 2 row"),
        (problem(cb2), {"maxit": 1.5}, "options.maxit: expected an integer"),
        (problem(cb2), {"wolfe1": 0.9}, "c1 <= c2"),
        (problem(cb2), 5, "options: expected a struct, found 5"),
    ],
)
def test_bad_input(pars, options, message):
    with pytest.raises(InputError, match=message):
        hanso(pars, options)
