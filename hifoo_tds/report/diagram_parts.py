"""The parts of the report on a tuned diagram: a plot for each goal, and each distinct loop."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..analysis.sparse.prepared import prepare
from ..model.open.diagram import Diagram
from ..model.open.signals import Names, read_stack
from ..model.system import System
from . import loops
from .canvas import Axes
from .layout import attempt, figure, grid, remark, section
from .members import Family, Member
from .pictures import Picture, diagram_labels


class Site(NamedTuple):
    """The signals `at` which a loop is broken, and those that are cut meanwhile."""

    at: tuple[str, ...]
    open: tuple[str, ...] = ()

    def __str__(self) -> str:
        return ", ".join(self.at) + f" with {', '.join(self.open)} open" * bool(self.open)

    def loop_in(self, diagram: Diagram) -> System:
        """Return the loop transfer function for negative feedback; zero if there is no loop."""
        if not {name.partition("[")[0] for name in self.at} <= {*diagram.looped_signals}:
            return System(D=0.0)
        return -diagram.transfer(self.at, self.at, [*self.open, *self.at])


class ShownGoal(NamedTuple):
    """A goal's picture, its system in each diagram, and where it looks at a loop."""

    name: str
    picture: Picture
    systems: Sequence[System]
    sites: Sequence[Site]


def signals_in(names: Names) -> tuple[str, ...]:
    """Return the signals, or their entries, that some sums are made of."""
    terms = (term for terms in read_stack(names, "signals") for term in terms)
    return tuple(dict.fromkeys(t.name + f"[{t.index}]" * (t.index is not None) for t in terms))


def tuned_sites(diagram: Diagram) -> Iterator[Site]:
    """Yield the outputs of the blocks that were tuned."""
    for names, _, _ in diagram.definitions:
        if looped := tuple(n for n in names if n in diagram.looped_signals and n in diagram.tuned):
            yield Site(looped)


def goal_figures(goals: Sequence[ShownGoal], worst: Member) -> list[str]:
    """Return one plot for each goal."""

    def draw(goal: ShownGoal, ax: Axes) -> None:
        goal.picture.plot(goal.systems, ax, samples=loops.SAMPLES, worst=worst)

    return [figure(goal.name, partial(draw, goal)) for goal in goals]


def loop_sections(diagrams: Sequence[Diagram], sites: Sequence[Site], worst: Member) -> str:
    """Return a section for each distinct loop that passes through one of the `sites`."""

    def build() -> str:
        return "".join(_section(*group, worst) for group in _distinct(diagrams, sites))

    return attempt(build)


def _distinct(
    diagrams: Sequence[Diagram], sites: Sequence[Site]
) -> list[tuple[list[Site], list[System]]]:
    """Group the sites that have the same loop in every diagram."""
    groups: list[tuple[list[Site], list[System]]] = []
    for site in dict.fromkeys(sites):
        found = [site.loop_in(diagram) for diagram in diagrams]
        if {*site.at} & {*site.open} or all(map(_is_zero, found)):
            continue
        for same, known in groups:
            if all(map(loops.are_alike, found, known)):
                same.append(site)
                break
        else:
            groups.append(([site], found))
    return groups


def _is_zero(L: System) -> bool:
    return loops.are_alike(L, System(D=np.zeros(L.shape)))


def _section(sites: Sequence[Site], found: Sequence[System], worst: Member) -> str:
    shared: dict[int, list[int]] = {}  # The diagrams that have the same loop, by the first of them.
    for k, L in enumerate(found):
        if not _is_zero(L):
            first = next((j for j in shared if loops.are_alike(found[j], L)), k)
            shared.setdefault(first, []).append(k)
    labels = diagram_labels(len(found))
    families = [
        Family.of(found[first], loops.SAMPLES, worst, _label(labels, places)).map(
            lambda L: prepare(L).small
        )
        for first, places in shared.items()
    ]
    closed = [family.map(loops.complementary) for family in families]
    others = "; at ".join(map(str, sites[1:]))
    return section(
        f"Loop at {sites[0]}",
        remark(others and f"The loop is the same at {others}."),
        grid([loops.margins_part("Margins", families), loops.step_part("Step figures", closed)]),
        grid(
            [
                loops.nyquist_figure("Nyquist curve of the loop L.", families),
                loops.step_figure("Step response of L / (1 + L).", closed),
            ]
        ),
    )


def _label(labels: Sequence[str], places: Sequence[int]) -> str:
    if len(places) == 1:
        return labels[places[0]]
    return f"diagrams {', '.join(map(str, places))}"
