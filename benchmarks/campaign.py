"""Check norms, verdicts and abscissae of random systems against an independent oracle.

Run ``python -m benchmarks.campaign --count 10000``. The families take turns, and every second
member of each is given in extreme units. The exit status is 1 if any answer is wrong.
"""

import argparse
import sys
import time
import warnings
from collections import Counter, defaultdict

import numpy as np

import hifoo_tds as ht
from hifoo_tds.analysis.forms.semi_explicit import normalized_form
from hifoo_tds.analysis.spectrum.abscissa import rightmost

from . import oracle
from .families import FAMILIES, draw

COLUMNS = ("systems", "stable", "wrong", "open", "undecided", "unconfirmed", "seconds")
GAIN_ERROR = 1e-8  # The oracle's own relative accuracy, at a damping of 1e-6.
ROOT_ERROR = 1e-8


def judge(case):
    """Return the wrong answers on one case, in words, and the columns in which it counts."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ht.AccuracyWarning)
        norm = ht.hinfnorm(case.system)
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", ht.AccuracyWarning)
        abscissa = ht.spectral_abscissa(case.system) / case.rate
    model, verdict, wrong = case.model, norm.stability.verdict, []

    roots = oracle.roots(model)
    if abscissa > max([model.chain, *roots.real]) + ROOT_ERROR:
        # The oracle may have missed a fast root. It is told where to look, and checks for itself.
        claimed = rightmost(normalized_form(case.system)).root or 0.0
        roots = oracle.roots(model, [claimed / case.rate])
    truth = max([model.chain, *roots.real])
    error = ROOT_ERROR * max(1, abs(truth))
    if not doubts and not abs(abscissa - truth) <= error:
        wrong.append(f"abscissa {abscissa!r}, not {truth!r}")

    expected = "marginal" if abs(truth) < 1e-13 else "stable" if truth < 0 else "unstable"
    if verdict not in (expected, "undecided"):
        wrong.append(f"verdict {verdict}, not {expected}")

    true_norm = np.inf
    if expected == "stable":
        hints = norm.peaks / case.rate
        true_norm = max(oracle.peak_gain(model, roots, hints), oracle.limit_gain(model))
    lower, value, upper = np.array([norm.lower, norm.value, norm.upper]) / case.gain
    if not lower * (1 - GAIN_ERROR) <= true_norm <= upper * (1 + GAIN_ERROR):
        wrong.append(f"bracket [{lower!r}, {upper!r}] without {true_norm!r}")
    if not lower <= value <= upper or (norm.closed and upper > lower * (1 + 1.01e-6)):
        wrong.append(f"value {value!r} with the bracket [{lower!r}, {upper!r}]")

    marks = {
        "systems": True,
        "stable": expected == "stable",
        "wrong": bool(wrong),
        "open": verdict == "stable" and not norm.closed,
        "undecided": verdict == "undecided",
        "unconfirmed": bool(doubts),
    }
    return wrong, [name for name, mark in marks.items() if mark]


def main(arguments=None):
    """Run the campaign and print a Markdown table. Return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=10_000, help="how many systems")
    parser.add_argument("--seed", type=int, default=0, help="the first system's seed")
    parser.add_argument("--family", choices=FAMILIES, action="append", help="only this family")
    options = parser.parse_args(arguments)
    names, table = options.family or list(FAMILIES), defaultdict(Counter)
    for index in range(options.count):
        family, scaled = names[index % len(names)], bool(index // len(names) % 2)
        seed, start = options.seed + index, time.perf_counter()
        wrong, marks = judge(draw(family, seed, scaled=scaled))
        for answer in wrong:
            print(f"draw({family!r}, {seed}, scaled={scaled}): {answer}", flush=True)
        table[family].update(marks)
        table[family]["seconds"] += time.perf_counter() - start
    table["all"] = sum(table.values(), Counter())
    print("| family |", " | ".join(COLUMNS), "|\n|---|" + "--:|" * len(COLUMNS))
    for family, row in table.items():
        print(f"| {family} |", " | ".join(f"{row[name]:.0f}" for name in COLUMNS), "|")
    return int(table["all"]["wrong"] > 0)


if __name__ == "__main__":
    sys.exit(main())
