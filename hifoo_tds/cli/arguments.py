"""The subcommands and their options."""

import argparse
import math
import re
from collections.abc import Callable
from contextlib import suppress
from importlib import metadata
from typing import Any

from ..analysis.norms.hinf import METHODS as NORM_METHODS
from ..synthesis.objectives import OBJECTIVES
from ..synthesis.request import METHODS as DESIGN_METHODS
from . import analyse, compile, design, info, reproduce


def parser() -> argparse.ArgumentParser:
    """Return the parser. The options that it returns carry their subcommand as ``run``."""
    root = argparse.ArgumentParser(
        prog="hifoo-tds",
        description="Fixed-order H-infinity controller design for time-delay systems.",
        epilog="Try: hifoo-tds design example2 --order 1 --strictly-proper --out K.mat",
    )
    root.add_argument("--version", action="version", version=f"hifoo-tds {_version()}")
    commands = root.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, run: Callable[[argparse.Namespace], int], summary: str) -> Any:
        description = f"{summary[0].upper()}{summary[1:]}."
        sub = commands.add_parser(name, help=summary, description=description, allow_abbrev=False)
        # Before Python 3.13, argparse takes -1e-3 for an option.
        sub._negative_number_matcher = re.compile(r"-\.?\d")
        sub.set_defaults(run=run)
        sub.add_argument("--json", action="store_true", help="print one JSON object")
        return sub.add_argument

    _design(command("design", design.run, "design a controller for the plant in a file"))
    _norm(command("norm", analyse.norm, "compute the H-infinity norm of a system or a loop"))
    _roots(command("roots", analyse.roots, "compute the characteristic roots"))
    _file(command("info", info.run, "say what a file holds"))
    add = command("reproduce", reproduce.run, "repeat the published designs")
    add("benchmark", nargs="?", metavar="FILE", help="the authors' benchmark_data.mat, for 15 more")
    _seed(add)
    add = command("compile", compile.run, "compile the numerical kernels now, not on first use")
    add("--workers", type=_integer(1), metavar="N", help="1 keeps the work in one process")
    return root


def _file(add: Any) -> None:
    add("file", metavar="FILE", help="a file that MATLAB or Octave saved, or example1 or example2")


def _model(add: Any) -> None:
    _file(add)
    add("--variable", metavar="NAME", help="which to read if there are several, as P or data.P")
    add("--nmeas", type=_integer(1), metavar="N", help="the last N outputs are the measurements")
    add("--ncon", type=_integer(1), metavar="N", help="the last N inputs are the controls")


def _loop(add: Any) -> None:
    _model(add)
    add("--controller", metavar="K.mat", help="close the loop u = +K y with this controller")


def _seed(add: Any) -> None:
    add("--seed", type=_integer(0), default=0, metavar="S", help="for the starts (default: 0)")


def _tolerance(add: Any, effect: str) -> None:
    summary = f"let each delay be off by this share, such as 20%% or 0.2, and {effect}"
    add("--delay-tolerance", type=_share, metavar="SHARE", help=summary)


def _design(add: Any) -> None:
    _model(add)
    add(
        "--order",
        type=_integer(0),
        metavar="N",
        help="its states (default: as --initial, or fewest)",
    )
    add("--strictly-proper", action="store_true", help="give the controller no feedthrough")
    add(
        "--pid",
        nargs="?",
        const="PID",
        type=_terms,
        metavar="{P,PI,PD,PID}",
        help="tune these terms of a PID (default: all three)",
    )
    add(
        "--objective",
        choices=tuple(OBJECTIVES),
        default="hinf",
        help="what to minimise (default: hinf)",
    )
    add("--decay-rate", type=_number, metavar="R", help="keep every root left of -R")
    add("--max-pole", type=_number, metavar="W", help="keep the controller's poles within |s| <= W")
    add(
        "--slack",
        type=_number,
        metavar="SHARE",
        help="give up this share of the level for less gain",
    )
    _tolerance(add, "minimise the worst case")
    add("--sample-time", type=_positive, metavar="T", help="design a digital controller")
    add("--initial", metavar="K.mat", help="start from this controller or saved result")
    add("--starts", type=_integer(0), metavar="N", help="the number of starts besides --initial")
    _seed(add)
    add("--time-limit", type=_number, metavar="SECONDS", help="then take the best result so far")
    add(
        "--method",
        choices=DESIGN_METHODS,
        default="cached",
        help="how the search evaluates the norm; the second is the paper's (default: cached)",
    )
    add("--workers", type=_integer(1), metavar="N", help="the number of starts to run at once")
    add("--limit", action="store_true", help="say how much better any controller could at most be")
    add("--out", metavar="K.mat", help="save the result for MATLAB, Octave or another run")
    add("--report", metavar="FILE.html", help="write a page with the verdict and the plots")
    add("--c-file", metavar="FILE.c", help="write the digital controller as C")


def _norm(add: Any) -> None:
    _loop(add)
    add(
        "--method",
        choices=NORM_METHODS,
        default="bracket",
        help="the second is the paper's (default: bracket)",
    )
    add(
        "--tol",
        type=_number,
        default=analyse.DEFAULT_TOL,
        help="relative width of the bounds (default: 1e-6, or 0.01 for a worst case)",
    )
    _tolerance(add, "give the worst case")


def _roots(add: Any) -> None:
    _loop(add)
    add("--min-real", type=_number, metavar="R", help="the half-plane Re s >= R")
    edges = ("RE_MIN", "RE_MAX", "IM_MIN", "IM_MAX")
    add("--region", type=_number, nargs=4, metavar=edges, help="a rectangle instead")


def _terms(word: str) -> str:
    if word.upper() not in ("P", "PI", "PD", "PID"):
        raise argparse.ArgumentTypeError(
            f"expected P, PI, PD or PID, found {word!r}; a FILE goes before --pid"
        )
    return word.upper()


def _integer(least: int) -> Callable[[str], int]:
    def read(word: str) -> int:
        if not word.isdecimal() or int(word) < least:
            raise argparse.ArgumentTypeError(f"expected an integer from {least} up, found {word!r}")
        return int(word)

    return read


def _number(word: str) -> float:
    try:
        if math.isfinite(float(word)):
            return float(word)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a finite number, found {word!r}")


def _positive(word: str) -> float:
    if _number(word) <= 0:
        raise argparse.ArgumentTypeError(f"expected a number above 0, found {word!r}")
    return float(word)


def _share(word: str) -> float:
    with suppress(ValueError):
        share = float(word.removesuffix("%")) / (100 if word.endswith("%") else 1)
        if 0 < share <= 1:
            return share
    raise argparse.ArgumentTypeError(
        f"expected a share above 0 and up to 100%, written as 20% or 0.2, found {word!r}"
    )


def _version() -> str:
    try:
        return metadata.version("hifoo-tds")
    except metadata.PackageNotFoundError:
        return "(not installed)"
