"""The exported C compiles without a warning, and computes what Python does."""

import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest

import hifoo_tds as ht
from hifoo_tds.model.digital import Digital
from tests import digital as d
from tests.digital import needs_cc, run_c

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
WIDE, TALL = RNG.normal(size=(3, 2, 3)), RNG.normal(size=(3, 3, 1))
GENERAL = {
    "dense": d.stable(RNG, 8, 2, 3),
    "gain": d.gain([[1, -1], [0, 0], [-1, 2.5]]),
    "deaf": Digital(0.5, 0, [[1], [0]], 0, 1),
    "two registers": d.series(d.lag(4, 2), d.stable(RNG, 2, 2, 2), d.lag(2, 2)),
    **{shape: d.shuffled(K, RNG) for shape, K in d.with_delays(13).items()},
}
PIDS = {
    "P": d.pid(Kp=-2),
    "I": d.pid(Ki=0.3),
    "PI": d.pid(Kp=-2, Ki=-0.3),
    "PD": d.pid(Kp=2, Kd=0.4, Tf=0.02),
    "PID": d.pid(Kp=[[2]], Ki=[[0.3]], Kd=[[0.4]], Tf=0.2),
    "fast": d.pid(1e-6, Kp=1e-3, Ki=1e-4, Kd=50, Tf=1),
    "wide": d.pid(Kp=WIDE[0], Ki=WIDE[1], Kd=WIDE[2], Tf=0.2),
    "tall": d.pid(Kp=TALL[0], Ki=TALL[1], Kd=TALL[2], Tf=0.2),
    "filters": d.tustin(
        np.diag([-2, -4]),
        np.eye(2),
        [[-4, -16]],
        [[2, 4]],
        gains={"Kd": [[1, 1]], "Tf": [[0.5, 0.25]]},
    ),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "loop.c"


@needs_cc
@pytest.mark.parametrize("shape", [*GENERAL, *PIDS])
def test_the_c_follows_the_recursion(shape, path):
    K = (GENERAL | PIDS)[shape]
    K.save_c(path)
    y = d.noise(K)
    u = d.recursion(K, y)
    np.testing.assert_allclose(run_c(path, y), u, rtol=0, atol=1e-12 * abs(u).max())
    named = re.findall(r"static const double loop_(K.|Tf)", path.read_text())
    assert named == list(K.gains)


@needs_cc
@pytest.mark.parametrize("shape", ["dense", "predictor", "PID", "wide"])
def test_float_uses_no_double(shape, path):
    K = (GENERAL | PIDS)[shape]
    K.save_c(path, ctype="float")
    y = d.noise(K)
    assert d.mismatch(run_c(path, y, ctype="float", flags=["-O2"]), d.recursion(K, y)) < 1e-4
    assert "double" not in path.read_text()


@needs_cc
@pytest.mark.parametrize(("ctype", "dtype"), [("double", np.float64), ("float", np.float32)])
def test_constants_are_exact(ctype, dtype, path):
    values = np.array([[1 / 3], [-np.pi * 1e20], [1e-30 / 7], [1e16], [5], [np.nextafter(1, 2)]])
    with np.printoptions(precision=2, legacy="1.13"):
        d.gain(values).save_c(path, ctype=ctype)
    np.testing.assert_array_equal(run_c(path, np.ones((1, 1)), ctype=ctype), values.T.astype(dtype))


@needs_cc
@pytest.mark.parametrize("shape", ["predictor", "of two states", "two lengths"])
def test_a_thousand_states_of_delay_take_little_code(shape, path):
    K = d.shuffled(d.with_delays(1000)[shape], np.random.default_rng(1))
    K.save_c(path)
    assert path.stat().st_size < 5000
    y = d.noise(K, 2500)
    assert d.mismatch(run_c(path, y, flags=["-O2"]), d.recursion(K, y)) < 1e-12


@needs_cc
@pytest.mark.parametrize("sign", [1, -1])
def test_a_pi_leaves_its_limit_as_soon_as_the_error_turns(sign, path):
    d.pid(Kp=sign, Ki=sign).save_c(path, limits=(-2, 3))
    u = run_c(path, sign * np.repeat([[1.0], [-1], [1]], 500, axis=0))[:, 0]
    np.testing.assert_allclose(u[:20], 1.05 + 0.1 * np.arange(20))
    np.testing.assert_allclose(u[20:500], 3)
    np.testing.assert_allclose(u[500:503], [1, 0.9, 0.8])  # The integral stopped at 3 - 1.
    np.testing.assert_allclose(u[999:1002], [-2, 0, 0.1], atol=1e-12)  # And then at -2 + 1.


@needs_cc
def test_a_kick_through_the_limit_leaves_the_integral_as_it_was(path):
    d.pid(Kp=10, Ki=1).save_c(path, limits=(-1, 1))
    u = run_c(path, np.array([[5.0], [5], [-5], [-0.1], [0.1], [0]]))[:, 0]
    np.testing.assert_allclose(u, [1, 1, -1, -1, 1, 0.005])


@needs_cc
def test_each_output_has_its_own_limits_and_integral(path):
    K = d.pid(Ki=np.diag([1.0, -1, 1]))
    K.save_c(path, limits=([None, -0.5, 4], [np.inf, None, 20]))
    y = np.repeat([[1.0] * 3, [-1] * 3], 300, axis=0)
    u = run_c(path, y)
    np.testing.assert_allclose(u[:, 0], d.recursion(K, y)[:, 0], atol=1e-11)
    np.testing.assert_allclose(u[[0, 299, 301], 1:], [[-0.05, 4], [-0.5, 20], [-0.4, 19.9]])


@needs_cc
def test_another_controller_is_clipped_with_a_warning(path):
    K = GENERAL["dense"]
    with pytest.warns(UserWarning, match="only a PID gets anti-windup") as caught:
        K.save_c(path, limits=np.array([-1, 2]))
    assert caught[0].filename == __file__
    y = d.noise(K)
    np.testing.assert_allclose(run_c(path, y), d.recursion(K, y).clip(-1, 2), atol=1e-12)


@pytest.mark.parametrize(
    "change",
    [{"Kp": 2.00001}, {"Ki": 0.30001}, {"Ki": -0.3}, {"Kd": 0.4001}, {"Tf": 0}, {"Kp": [2, 2]}],
)
def test_gains_that_do_not_match_the_matrices_are_not_used(change, path):
    K = PIDS["PID"]
    replace(K, gains={}).save_c(path)
    general = path.read_text()
    with pytest.warns(UserWarning, match="gains do not give this controller"):
        replace(K, gains=K.gains | change).save_c(path)
    assert path.read_text() == general


def test_a_leak_or_a_delay_makes_it_no_pid(path):
    K = PIDS["PI"]
    for other in (replace(K, A=1 - 1e-9), replace(d.series(K, d.lag(50)), gains=K.gains)):
        with pytest.warns(UserWarning, match="gains do not give"):
            other.save_c(path)


def test_float_warns_if_it_moves_the_poles(path):
    angle = 1e-3
    K = Digital([[2 * np.cos(angle) * 0.9999, -(0.9999**2)], [1, 0]], [1, 0], [0, 1], 0, 1)
    with pytest.warns(ht.AccuracyWarning, match="ctype='double'"):
        K.save_c(path, ctype="float")


@needs_cc
@pytest.mark.parametrize(
    ("name", "prefix"),
    [
        ("int", "int"),
        ("__Bool_", "Bool"),
        ("2nd stage", "controller_2nd_stage"),
        ("", "controller"),
        ("温度", "controller"),
        ("Kühl--wasser\ud800\0", "Kuhl_wasser"),
        ("a */ oops /* b", "a_oops_b"),
        ("a *\\\n/ b *??/\r\n/ ??) \\", "a_b"),
        ("$real $name {dt} \\1", "real_name_dt_1"),
        pytest.param("x" * 5000, "x" * 48, id="long"),
    ],
)
def test_any_name_gives_safe_identifiers_and_stays_in_its_comment(name, prefix, path):
    PIDS["P"].save_c(path, name=name)
    assert run_c(path, np.ones((1, 1)), prefix).item() == -2
    assert path.read_text().splitlines()[0].endswith('", written by hifoo-tds.')


@needs_cc
def test_two_controllers_share_a_unit_need_no_library_and_may_work_in_place(tmp_path):
    d.pid(Kp=[[0, 1], [1, 0]]).save_c(tmp_path / "inner loop.c")
    d.gain([[0, 2], [3, 0]]).save_c(tmp_path / "outer.c")
    (tmp_path / "main.c").write_text(
        '#include "inner loop.c"\n#include "outer.c"\n'
        "int main(void) { inner_loop_state a; outer_state b; double v[2] = {1, 2};\n"
        "inner_loop_reset(&a); outer_reset(&b); inner_loop_step(&a, v, v); outer_step(&b, v, v);\n"
        "return (int)(10 * v[0] + v[1]); }\n"
    )
    subprocess.run(["cc", *d.STRICT, "-nostdinc", "main.c", "-o", "main"], cwd=tmp_path, check=True)
    assert subprocess.run([tmp_path / "main"]).returncode == 26


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": 3}, "name: expected text"),
        ({"ctype": float}, "ctype: expected"),
        ({"ctype": "float"}, "range of a float"),
        *(({"limits": bad}, "expected a pair") for bad in (5, "ab", (1, 2, 3))),
        *(({"limits": bad}, "lower limit below") for bad in ((1, 1), (2, 1), (np.inf, None))),
        *(({"limits": bad}, "expected a number") for bad in ((np.nan, 1), ("0", 1), (0, 1j))),
        ({"limits": ([0, 0], 1)}, "each of the 1 output"),
    ],
)
def test_bad_options_leave_the_old_file(options, message, path):
    path.write_text("old")
    with pytest.raises(ht.InputError, match=message):
        d.gain(1e40).save_c(path, **options)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]
