"""Digital controllers built block by block, their plain recursion, and a way to run their C."""

import shutil
import subprocess
import warnings

import numpy as np
import pytest
from scipy import linalg, signal, sparse

from hifoo_tds.model.digital import Digital

needs_cc = pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler (cc) is installed")
STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
STRICT += ["-Wconversion", "-Wshadow", "-Wdouble-promotion", "-Wmissing-prototypes"]
DT = 0.1

DRIVER = """
#define {name}_declarations_only
#include "{file}"
#include <stdio.h>
#include <string.h>
int main(void)
{{
    static {name}_state state;
    {real} y[{name}_inputs], u[{name}_outputs];
    memset(&state, 0x55, sizeof state);
    {name}_reset(&state);
    while (fread(y, sizeof y, 1, stdin)) {{
        {name}_step(&state, y, u);
        fwrite(u, sizeof u, 1, stdout);
    }}
    return 0;
}}
"""


def run_c(path, y, name=None, ctype="double", flags=()):
    """Compile a saved controller as a unit of its own, and return its outputs for the rows of y."""
    driver, program = path.with_name("driver.c"), path.with_name("driver")
    driver.write_text(DRIVER.format(name=name or path.stem, file=path.name, real=ctype))
    built = subprocess.run(
        ["cc", *STRICT, *flags, driver, path, "-o", program], capture_output=True
    )
    assert built.returncode == 0, built.stderr.decode()
    dtype = {"double": np.float64, "float": np.float32}[ctype]
    ran = subprocess.run(
        [program], input=y.astype(dtype).tobytes(), capture_output=True, check=True
    )
    return np.frombuffer(ran.stdout, dtype).reshape(len(y), -1)


def recursion(K, y):
    A, x, u = sparse.csr_array(K.A), np.zeros(K.order), []
    for sample in y:
        u.append(K.C @ x + K.D @ sample)
        x = A @ x + K.B @ sample
    return np.array(u)


def mismatch(found, expected):
    return abs(found - expected).max() / abs(expected).max()


def noise(K, samples=300):
    return np.random.default_rng(0).normal(size=(samples, K.D.shape[1]))


def tustin(A, B, C, D, dt=DT, gains=None):
    matrices = [np.atleast_2d(M).astype(float) for M in (A, B, C, D)]
    return Digital(*signal.cont2discrete(matrices, dt, "bilinear"), gains or {})


def pid(dt=DT, **gains):
    given = [np.atleast_2d(gains[name]) for name in ("Kp", "Ki", "Kd") if name in gains]
    zero, eye = np.zeros(given[0].shape), np.eye(given[0].shape[1])
    Kp, Ki, Kd = (zero + gains.get(name, 0) for name in ("Kp", "Ki", "Kd"))
    parts = [(0 * eye, Ki)] * ("Ki" in gains)
    if "Kd" in gains:
        Tf = gains["Tf"]
        Kp, parts = Kp + Kd / Tf, [*parts, (-eye / Tf, -Kd / Tf**2)]
    if not parts:
        return Digital(None, None, None, Kp, dt, gains)
    A, C = zip(*parts, strict=True)
    return tustin(linalg.block_diag(*A), np.vstack([eye] * len(A)), np.hstack(C), Kp, dt, gains)


def stable(rng, order, outputs=1, inputs=1):
    A = rng.normal(size=(order, order))
    A *= 0.9 / max(abs(np.linalg.eigvals(A)))
    sizes = (order, inputs), (outputs, order), (outputs, inputs)
    return Digital(A, *(rng.normal(size=size) for size in sizes), DT)


def resonant(rng, order, dt):
    """A strictly proper controller with modes from 1 to 300 rad/s, in badly scaled coordinates."""
    modes = 10 ** rng.uniform(0, 2.5, order // 2), 10 ** rng.uniform(-2, 0, order // 2)
    A = linalg.block_diag(*([[0, w], [-w, -2 * z * w]] for w, z in zip(*modes, strict=True)))
    T = np.linalg.qr(rng.normal(size=A.shape))[0] * 10 ** rng.uniform(-4, 4, order)
    B, C = np.linalg.solve(T, rng.normal(size=(order, 1))), rng.normal(size=(1, order)) @ T
    with warnings.catch_warnings(action="ignore", category=linalg.LinAlgWarning):
        return tustin(np.linalg.solve(T, A @ T), B, C, 0, dt)


def gain(D):
    return Digital(None, None, None, D, DT)


def lag(samples, width=1):
    n = samples * width
    return Digital(np.eye(n, k=-width), np.eye(n, width), np.eye(width, n, n - width), None, DT)


def series(first, *others):
    """The signal passes through them from left to right."""
    for then in others:
        A = linalg.block_diag(first.A, then.A)
        A[first.order :, : first.order] = then.B @ first.C
        B, C = np.vstack([first.B, then.B @ first.D]), np.hstack([then.D @ first.C, then.C])
        first = Digital(A, B, C, then.D @ first.D, DT)
    return first


def parallel(one, other):
    B, C = np.vstack([one.B, other.B]), np.hstack([one.C, other.C])
    return Digital(linalg.block_diag(one.A, other.A), B, C, one.D + other.D, DT)


def feedback(forward, back):
    """Negative feedback round single signals."""
    loop = series(forward, back)
    error = np.hstack([-loop.C, [[1]]]) / (1 + loop.D)  # In terms of the states and the input.
    update = np.hstack([loop.A, 0 * loop.B]) + loop.B @ error
    output = np.hstack([forward.C, np.zeros((1, back.order + 1))]) + forward.D @ error
    return Digital(update[:, :-1], update[:, -1:], output[:, :-1], output[:, -1:], DT)


def shuffled(K, rng):
    order = rng.permutation(K.order)
    return Digital(K.A[np.ix_(order, order)], K.B[order], K.C[:, order], K.D, K.dt)


def with_delays(samples, seed=0):
    """One controller of each shape that a delay can give it."""
    rng = np.random.default_rng(seed)
    G, H, late = stable(rng, 3), stable(rng, 2), lag(samples)
    model = tustin(-rng.uniform(0.1, 1), 1, 0.3, 0)
    predictor = series(model, parallel(gain(1), series(late, gain(-1))))
    small = gain(0.5 / abs(series(G, H).response(np.linspace(0, np.pi / DT, 500))).max())
    return {
        "alone": late,
        "before": series(late, G),
        "after": series(G, late),
        "between": series(G, late, H),
        "of two states": series(stable(rng, 3, 2), lag(samples // 2, 2), stable(rng, 1, 1, 2)),
        "two taps": parallel(gain(1), series(late, gain(-rng.uniform(0.5, 2)))),
        "two lengths": parallel(series(lag(samples // 3), G), series(lag(samples // 2), H)),
        "beside": parallel(G, series(H, late, stable(rng, 2))),
        "predictor": feedback(pid(Kp=rng.uniform(0.5, 2), Ki=0.5), predictor),
        "in a loop": feedback(series(G, late, H), small),
    }
