"""The yardstick for times, and the table of figures at the end of a run."""

import numpy as np
import pytest

import hifoo_tds as ht
from benchmarks.timing import fastest

FIGURES = []


@pytest.fixture(scope="session", autouse=True)
def _compiled():
    ht.design(ht.example_plant(1), 1, starts=2)


@pytest.fixture
def eigenvalue_solve():
    """The seconds for the eigenvalues of one 310 x 310 matrix: the paper's step on example 2."""
    matrix = np.random.default_rng(0).normal(size=(310, 310))
    return fastest(lambda: np.linalg.eigvals(matrix), 10)


@pytest.fixture
def figure(benchmark, request):
    """Record a line for the summary and for pytest-benchmark's saved data."""

    def record(text):
        benchmark.extra_info.setdefault("figures", []).append(text)
        FIGURES.append(f"{request.node.name}: {text}")

    return record


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("figures")
    for line in FIGURES:
        terminalreporter.line(line)
