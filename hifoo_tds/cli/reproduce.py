"""``hifoo-tds reproduce``: the published designs again, from scratch and with default options."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any, NamedTuple

import hifoo_tds as ht

from .terminal import Status, progress_line, show, show_json, tell

# Gumussoy and Michiels, "Fixed-Order H-infinity Optimization of Time-Delay Systems": strictly
# proper controllers of orders 1, 2 and 3, with the digits printed there.
_PAPER = {1: ("0.064", "0.021", "0.020"), 2: ("1.2606", "1.2573", "1.2505")}

# The authors' benchmark, at orders 0, 1 and 2: the strong norms that their controllers have.
_BENCHMARK = {
    "P1": ("5.149910", "5.103675", "5.102861"),
    "P2": ("1.960413", "1.9004", "1.8695"),
    "P3": ("7.952174", "7.921985", "7.921818"),
    "P4": ("0.419915", "0.227498", "0.108088"),
    "P5": ("0.485040", "0.281805", "0.298302"),
}
_BENCHMARK_NOTE = """
For P1 to P5, "published" is the true level of the authors' controller. Four of the values stored
with the benchmark are lower than their controllers reach."""

# Levels this close, relatively, are the same. The paper's own controller gives 1.260733.
_PAPER_MARGIN, _BENCHMARK_MARGIN = 5e-4, 1e-4
_COLUMNS = "{:<9} {:>5} {:>10} {:>10} {:>8}  {}"


class _Case(NamedTuple):
    name: str
    plant: ht.Plant
    order: int
    strictly_proper: bool
    published: str
    margin: float


def run(options: Namespace) -> Status:
    """Print the published and the achieved levels side by side, a row as each design ends."""
    cases, rows, status = list(_cases(options.benchmark)), [], Status.DONE
    if not options.json:
        show(_COLUMNS.format("plant", "order", "published", "achieved", "seconds", "").rstrip())
    for case in cases:
        try:
            row = _design(case, options.seed)
        except KeyboardInterrupt:
            tell("interrupted")
            status = Status.INTERRUPTED
            break
        rows.append(row)
        if row["verdict"] == "worse":
            status = Status.FAILED
        if not options.json:
            levels = (case.published, f"{row['achieved']:.6f}", f"{row['seconds']:.1f}")
            show(_COLUMNS.format(case.name, case.order, *levels, row["verdict"]))
    if options.json:
        show_json({"seed": options.seed, "designs": rows})
    elif options.benchmark:
        show(_BENCHMARK_NOTE)
    return status


def _cases(benchmark: str | None) -> Iterator[_Case]:
    for number, levels in _PAPER.items():
        for order, level in enumerate(levels, 1):
            yield _Case(
                f"example{number}", ht.example_plant(number), order, True, level, _PAPER_MARGIN
            )
    for name, levels in _BENCHMARK.items() if benchmark is not None else ():
        plant = ht.io.as_plant(ht.load_plant(str(benchmark), name))
        for order, level in enumerate(levels):
            yield _Case(name, plant, order, False, level, _BENCHMARK_MARGIN)


def _design(case: _Case, seed: int) -> dict[str, Any]:
    with progress_line(f"{case.name}, order {case.order} ") as progress:
        result = ht.design(
            case.plant,
            case.order,
            strictly_proper=case.strictly_proper,
            seed=seed,
            progress=progress,
        )
    if result.stopped:
        raise KeyboardInterrupt
    published = float(case.published)
    rounding = 0.5 * 10.0 ** -len(case.published.partition(".")[2])
    excess = result.value - published
    same = abs(excess) <= max(rounding, case.margin * published)
    return {
        "plant": case.name,
        "order": case.order,
        "published": published,
        "achieved": result.value,
        "verdict": "same" if same else "better" if excess < 0 else "worse",
        "certified": result.certified,
        "seconds": result.seconds,
    }
