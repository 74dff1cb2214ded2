"""The members of an uncertain model that are shown, and how they are drawn behind the nominal."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, Generic, TypeVar

import numpy as np

from ..analysis.spectrum.stability import stability
from ..kernels.jit import Real
from ..model.open.parameters import Uncertain
from ..model.system import System
from ..synthesis.goals import check_count
from .canvas import ALERT, Axes, matplotlib_module

Member = Mapping[str, float]
Model = TypeVar("Model")
Other = TypeVar("Other")

_FAINT: dict[str, Any] = {"linewidth": 0.8, "alpha": 0.3, "zorder": 1.5}
_WORST: dict[str, Any] = {"linewidth": 1.3, "linestyle": "-.", "zorder": 1.8}
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Family(Generic[Model]):
    """Members of one model, with no open blocks. The `label` tells it from other models."""

    nominal: Model
    worst: Model | None = None
    sample: tuple[Model, ...] = ()
    label: str = ""

    @classmethod
    def of(
        cls, model: Model, samples: int = 0, worst: Member | None = None, label: str = ""
    ) -> Family[Model]:
        """Take the members of a system or a plant. One that is certain has only the nominal."""
        check_count("samples", samples, 0)
        ranges = ranges_of([model])
        is_moved = worst is not None and ranges.keys() & worst.keys()
        return cls(
            member_of(model, {}),
            member_of(model, worst) if worst and is_moved else None,
            tuple(member_of(model, values) for values in sample_of(ranges, samples)),
            label,
        )

    def map(self, change: Callable[[Model], Other]) -> Family[Other]:
        """Return what `change` makes of each member."""
        worst = None if self.worst is None else change(self.worst)
        return Family(change(self.nominal), worst, tuple(map(change, self.sample)), self.label)

    @property
    def others(self) -> list[Model]:
        """The members beside the nominal one."""
        return [*self.sample, *([] if self.worst is None else [self.worst])]

    @property
    def name(self) -> str:
        """What the nominal member is called; nothing if there is none to tell it from."""
        return joined(self.label, "nominal" * bool(self.others))

    @property
    def named(self) -> dict[str, Model]:
        """The nominal and the worst member, by name."""
        worst = {} if self.worst is None else {joined(self.label, "worst"): self.worst}
        return {self.name: self.nominal, **worst}


def joined(*labels: str | None) -> str:
    """Return the labels that are not empty, as one."""
    return ", ".join(filter(None, labels))


def ranges_of(models: Iterable[Any]) -> dict[str, Uncertain]:
    """Return the uncertain numbers of some systems, plants or diagrams."""
    parameters = (p for model in models for p in getattr(model, "parameters", {}).values())
    return {p.name: p for p in parameters if isinstance(p, Uncertain)}


def member_of(model: Any, values: Member) -> Any:
    """Return the model at those of the `values` that it has, and otherwise nominal."""
    if not getattr(model, "parameters", None):
        return model
    return model.at({name: values[name] for name in model.parameters if name in values})


def sample_of(ranges: Mapping[str, Uncertain], size: int) -> list[Member]:
    """Return corners of the box and then points spread inside it, the same ones every time."""
    if not (wide := [p for p in ranges.values() if p.low < p.high]):
        return []
    corners = list(islice(_corners(len(wide)), size))
    return [
        {p.name: float((1 - x) * p.low + x * p.high) for p, x in zip(wide, shares, strict=True)}
        for shares in [*corners, *spread(len(wide), size - len(corners))]
    ]


def _corners(size: int) -> Iterator[Real]:
    """Yield opposite corners in pairs, so that any two show both ends of every range."""
    pairs = 2 ** (size - 1)
    stride = int(_GOLDEN * pairs) | 1  # An odd stride reaches every pair, and a long one mixes.
    for k in range(pairs):
        corner = np.array([(k * stride % pairs >> bit) & 1 for bit in range(size)], float)
        yield from (corner, 1 - corner)


def spread(size: int, count: int) -> Real:
    """Return a Latin hypercube: along every axis, each of `count` equal parts has one point."""
    random = np.random.RandomState(0)  # Its numbers are the same in every release of NumPy.
    parts = random.rand(count, size).argsort(axis=0)
    return (parts + random.rand(count, size)) / max(count, 1)


def is_unstable(system: System) -> bool:
    """Whether a root is to the right of the axis. One on it may be a weight's."""
    return stability(system).verdict == "unstable"


def draw_behind(
    ax: Axes,
    family: Family[System],
    curves: Callable[[System], tuple[Any, Any]],
    lines: Sequence[Any],
    *,
    must_be_stable: bool = False,
) -> None:
    """Draw the other members behind the nominal `lines`, one for each column of their `curves`.

    If they `must_be_stable`, those that are not are red, and do not stretch the axes.
    """
    members = [(system, "other members", _FAINT) for system in family.sample]
    members += [(family.worst, "worst member", _WORST)] if family.worst is not None else []
    for system, label, style in members:
        x, y = curves(system)
        x, y = np.broadcast_arrays(np.reshape(x, (len(y), -1)), np.reshape(y, (len(y), -1)))
        has_failed = must_be_stable and is_unstable(system)
        label += ", NOT stable" * has_failed
        for k, nominal in enumerate(lines):
            is_listed = label in ax.get_legend_handles_labels()[1]
            colour = ALERT if has_failed else nominal.get_color()
            line = matplotlib_module("lines").Line2D(
                x[:, k], y[:, k], color=colour, label="_" * is_listed + label, **style
            )
            (ax.add_artist if has_failed else ax.add_line)(line)
    if members:
        ax.autoscale_view()
