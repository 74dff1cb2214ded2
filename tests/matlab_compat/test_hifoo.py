import control
import numpy as np
import pytest
from numpy import inf, nan
from scipy.optimize import minimize_scalar

import hifoo_tds as ht
import matlab_compat
from hifoo_tds import InputError
from matlab_compat import addpath, hifoo, save, ss, struct, tds_create
from tests.support import SHARED, closed_response, example1, needs_shared

# With u = k y, the loop is (1, k) / (s + 1 - k). Its norm is least, 1 / sqrt(2), at k = -1.
P = struct(A=-1, B1=1, B2=1, C1=[[1], [0]], C2=1, D11=[[0], [0]], D12=[[0], [1]], D21=0)
BEST = np.sqrt(0.5)
OSCILLATOR = struct(A=[[0, 1], [-1, 0.1]], B=[[0], [1]], C=[[1, 0]])  # No gain stabilises it.


def quiet(**options):
    return struct(prtlevel=0, **options)


def near(value):
    return pytest.approx(value, abs=1e-4)


def test_outputs_have_the_originals_shapes(capsys):
    two = struct(P, C2=[[1], [2]], D21=[[0], [0]])
    K, f, viol, loc = hifoo(two, quiet())
    assert [K[name].shape for name in "abcd"] == [(0, 0), (0, 2), (1, 0), (1, 2)]
    assert (f, viol.size, list(loc)) == (near(BEST), 0, ["dnorm", "evaldist"])
    assert max(loc.dnorm, loc.evaldist) <= 1e-3
    assert not capsys.readouterr().out


@pytest.mark.parametrize("turn", range(5))
def test_arguments_in_any_order(turn):
    arguments = [0, struct(d=-0.1), "HH", [inf, 0.5], quiet()]
    K, f, viol, _ = hifoo([P, "K"], *arguments[turn:], [], *arguments[:turn])
    assert (K.d.item(), f, viol.tolist()) == (near(-0.5), near(np.sqrt(1.25) / 1.5), [[0]])


@pytest.mark.parametrize(("letter", "expected"), [("r", 1 / 3), ("s", -3), ("p", -2.9)])
def test_objectives_after_a_constraint_on_the_gain(letter, expected):
    K, f, viol, _ = hifoo(["K", P], "h" + letter, [2, inf], quiet(epsilon=0.1))
    assert (K.d.item(), f, viol.item()) == (near(-2), near(expected), 0)


def test_h2():
    assert hifoo(P, "t", quiet()).f == near(np.sqrt(np.sqrt(2) - 1))


def test_stabilising_needs_no_performance_channels_and_takes_D_for_D22():
    K, f, _, _ = hifoo(OSCILLATOR | {"D": 0.5}, 1, "+", quiet())
    G = control.ss(OSCILLATOR.A, OSCILLATOR.B, OSCILLATOR.C, 0.5)
    poles = control.feedback(G, control.ss(*K.values()), sign=1).poles()
    assert f == pytest.approx(poles.real.max(), abs=1e-6)
    assert f < 0


@pytest.mark.parametrize("letter", "r+")
def test_failing_to_stabilise_is_no_error(letter):
    K, f, _, loc = hifoo(OSCILLATOR, letter, quiet(nrand=1))
    assert (K.d.shape, f) == ((1, 1), inf)
    assert np.isnan([loc.dnorm, loc.evaldist]).all()


def test_a_positive_abscissa_is_returned():
    assert hifoo(OSCILLATOR, "s", quiet(nrand=1)).f == near(0.05)  # Half the trace.


def test_only_constraints():
    met = hifoo([P, P], "hs", [0.8, -2], quiet())
    assert (met.f, met.viol.tolist()) == (0, [[0, 0]])
    missed = hifoo([P, P], [0.5, 1], quiet(rho=struct(init=10, multiply=10, max=1e3)))
    assert missed.viol.tolist() == [[near(BEST - 0.5), 0]]
    assert np.isnan(missed.loc.dnorm)


@pytest.mark.parametrize("name", ["weight", "weights"])
def test_weights(name):
    assert hifoo([P, P], quiet(**{name: [1, 3]})).f == near(3 * BEST)


def test_added_terms():
    assert hifoo(P, "r", quiet(weightNormK=0.25)).f == near(0.75)  # 1 / (1 - k) - k / 4
    for c in (0.1, 0.3):
        best = minimize_scalar(lambda a, c=c: (np.hypot(1, a) + c) / (1 + a), bounds=(0, 9))
        assert hifoo(P, quiet(augmentHinf=c)).f == near(best.fun)


def test_strongstab_weighs_the_controllers_norm():
    best = minimize_scalar(lambda a: abs(np.hypot(1, a) / (1 + a) - 2 * a), bounds=(0, 1))
    assert hifoo(P, quiet(strongstab=1, strongstabweight=2)).f == near(2 * best.x)


def test_both_kinds_of_structure():
    two = struct(P, C2=[[1], [2]], D21=[[0], [0]])
    for mask, expected in [([0, 1], [0, -0.5]), ([nan, 1], [-3, 1])]:
        K = hifoo(two, quiet(struct=struct(d=mask)), nargout=1)
        assert K.d[0] == pytest.approx(expected, abs=1e-2)
    K = hifoo(P, quiet(struct=struct(a=-4, b=1, c=nan, d=0)), nargout=1)
    assert (K.a, K.b, K.d) == (-4, 1, 0)


@pytest.mark.parametrize(
    ("init", "order"),
    [
        (struct(Ahat=[], Bhat=[], Chat=[], Dhat=-1), 1),
        (struct(A=-np.eye(2), B=[[1], [1]], C=[[0, 0]], D=-1), 1),
        (ss(-1), 0),
    ],
)
def test_init_is_padded_or_truncated(init, order):
    K, f, _, _ = hifoo(P, init, order, quiet(maxit=0, fast=1, nrand=1))
    assert K.a.shape == (order, order)
    assert f <= BEST + 1e-6
    assert isinstance(K, ss) == isinstance(init, ss)


def test_an_ss_with_groups_gives_an_ss():
    plant = ss(-1, [1, 1], [[1], [1], [0]], [[0, 0], [0, 0], [1, 0]])
    plant.InputGroup, plant.OutputGroup = struct(U1=2, U2=1), struct(Y1=[2, 3], Y2=1)
    K, f = hifoo(plant, quiet(), nargout=2)
    assert isinstance(K, ss)
    assert f == near(BEST)


def test_the_papers_first_example():
    plant = tds_create([-1, -0.5], [0, 1], {1}, {1}, {}, {1}, {1}, {1}, {1})
    K, f = hifoo(plant, 1, quiet(struct=struct(d=0)), nargout=2)
    w = np.r_[0, np.geomspace(1e-3, 1e3, 20_000)]
    gains = abs(closed_response(example1(), ht.Controller(*K.values()), w))
    assert f == pytest.approx(gains.max(), rel=1e-4)
    assert f <= 0.063936 * 1.0005


def test_a_name_is_looked_up_on_the_path(tmp_path, monkeypatch):
    monkeypatch.setattr(matlab_compat.files, "_added", [])
    with pytest.raises(InputError, match="addpath"):
        hifoo("XY1")
    save(tmp_path / "XY1.mat", P)
    addpath(tmp_path)
    assert hifoo("xy1", quiet()).f == near(BEST)


@needs_shared
@pytest.mark.parametrize(("name", "order", "level"), [("AC4", 0, 0.9354671), ("NN2", 1, 1.764427)])
def test_compleib(name, order, level, monkeypatch):
    monkeypatch.setenv("MATLABPATH", str(SHARED / "compleib"))
    assert hifoo(name, order, quiet()).f <= 1.001 * level


def test_the_search_options_reach_the_design(monkeypatch):
    def design(*arguments, **options):
        seen.update(options)
        return original(*arguments, **options)

    seen, original = {}, ht.design
    monkeypatch.setattr(ht, "design", design)
    options = quiet(cpumax=50, fast=1, nrand=2, normtol=1e-5, evaldist=1e-6, maxit=70, seed=4)
    options |= {"rho": struct(init=2, multiply=3, max=4), "hinftol": 1e-8, "hinfalg": "SLICOT"}
    hifoo(P, struct(d=0), options)
    assert (seen["time_limit"], seen["starts"], seen["seed"]) == (50, 2, 4)
    assert seen["options"] == ht.SearchOptions(70, False, 1e-5, 1e-6, 1e-8, 2, 3, 4, (1e-3, 0.1))


def test_each_print_level_says_more(capsys):
    lengths = []
    for level in range(4):
        hifoo(P, struct(prtlevel=level, nrand=1))
        lengths.append(len(capsys.readouterr().out.splitlines()))
    assert 0 == lengths[0] < lengths[1] < lengths[2] < lengths[3]


def test_unknown_options_warn():
    with pytest.warns(UserWarning, match="did you mean") as caught:
        hifoo(P, quiet(nRand=1, rho=struct(mult=5)))
    assert [str(warning.message).split()[-1] for warning in caught] == ["'nrand'?", "'multiply'?"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([],), "P: expected a plant"),
        (("K",), "besides 'K'"),
        (([P, P | {"B2": [[1], [1]]}],), r"P\{2\}: B2"),
        ((P, 0, "h", 1), "argument 4: .* argument 2 is order"),
        ((P, quiet(), struct(fast=1)), "argument 3"),
        ((P, 1.5), r"argument 2 \(order\)"),
        ((P, "x"), "fun: expected one of the letters"),
        ((P, "hh"), "fun: expected one of the letters"),
        (([P, P], "h+"), "'\\+' alone"),
        (([P, P], "+", [1, 2]), "expected no bounds"),
        ((OSCILLATOR,), "needs a plant with B1 and C1"),
        (([P, P], "hs"), "one letter for all plants whose upperbnd is inf"),
        ((P, [1, inf]), "upperbnd: expected 1 entries"),
        (([P, P], [nan, inf]), "upperbnd"),
        ((P, struct(d="text")), "init: "),
        ((P, ss(-1, InputDelay=1)), "init: expected no delays"),
        ((P, quiet(nrand=0)), "options.nrand: expected a positive integer, found 0"),
        ((P, quiet(weight=-1)), "options.weight"),
        ((P, quiet(weight=1, weights=2)), "they differ"),
        ((P, quiet(hinfalg="other")), "options.hinfalg"),
        ((P, quiet(struct=struct(d=2))), "no NaN"),
        ((P, 2, quiet(struct=struct(a=1))), "options.struct.a: expected 2 x 2"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        hifoo(*arguments)
