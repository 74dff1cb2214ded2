"""Plants and published levels that both the tests and the benchmarks use."""

import csv

import numpy as np
from scipy import sparse

import hifoo_tds as ht
from tests.support import SHARED

# (example, order): the best known level of a strictly proper controller.
PAPER_LEVELS = {
    (1, 1): 0.063936,
    (1, 2): 0.021301,
    (1, 3): 0.009194,
    (2, 1): 1.260733,
    (2, 2): 1.251334,
    (2, 3): 1.225043,
}

# The true strong norms of the authors' controllers, for the orders 0, 1 and 2.
AUTHORS_LEVELS = {
    "P1": (5.149910, 5.103675, 5.102861),
    "P2": (1.960413, 1.9004, 1.8695),
    "P3": (7.952174, 7.921985, 7.921818),
    "P4": (0.419915, 0.227498, 0.108088),
    "P5": (0.485040, 0.281805, 0.298302),
}


def compleib():
    """Yield (name, plant, order, HIFOO's best level)."""
    with open(SHARED / "compleib" / "hifoo_results.csv", newline="") as file:
        for row in csv.DictReader(file):
            plant = ht.load_plant(SHARED / "compleib" / f"{row['plant']}.mat")
            yield row["plant"], plant, int(row["order"]), float(row["best_f"])


def heated_rod(n, *, dense=False, heating=0.0):
    """v_t = v_xx + (heating - 2 sin x) v + 2 sin x v(pi - x, t - 1) on (0, pi), with cold ends.

    A disturbance heats all of it, and a delayed control its first third. The mean temperature is
    the output, and that of the last third is measured, with noise.
    """
    x = np.pi * np.arange(1, n + 1) / (n + 1)
    second = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n))
    A0 = second * ((n + 1) / np.pi) ** 2 + sparse.diags_array(heating - 2 * np.sin(x))
    A1 = sparse.csr_array((2 * np.sin(x), (np.arange(n), np.arange(n)[::-1])))
    return ht.Plant(
        A=[A.toarray() if dense else A for A in (A0, A1)],
        hA=[0, 1],
        B1=np.column_stack([np.ones(n), np.zeros(n)]),
        B2=3.0 * (x < np.pi / 3),
        hB2=0.2,
        C1=np.vstack([np.ones(n) / n, np.zeros(n)]),
        C2=3.0 * (x > 2 * np.pi / 3) / n,
        D12=[[0], [0.2]],
        D21=[[0, 0.1]],
    )


def cancellable_plant(seed):
    """Return a plant with 9 to 64 gains, and the stabilising gain K that makes its norm zero."""
    rng = np.random.default_rng([seed, 17])
    n, (nu, ny) = int(rng.integers(8, 24)), rng.integers(3, 9, 2)
    rates, A = 10 ** rng.uniform(-1, 2, (n, 1)), rng.normal(size=(n, n)) / np.sqrt(n)
    A = rates * (A - (np.linalg.eigvalsh(A + A.T).max() / 2 + 0.01) * np.eye(n))
    B, C = rates * rng.normal(size=(n, nu)), rng.normal(size=(ny, n))
    K = rng.normal(size=(nu, ny)) * 10 ** rng.uniform(-1.5, -0.7)
    return ht.Plant(A=A - B @ K @ C, B1=np.eye(n), B2=B, C1=-K @ C, C2=C, D12=np.eye(nu)), K
