"""What a design returns."""

from dataclasses import dataclass, field
from textwrap import indent
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..analysis.digital.loop import SampledLoop
from ..model.controller import Controller
from ..model.digital import Digital
from .objectives import OBJECTIVES


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A controller, and what was established about it on the true closed loop.

    With a sample time, only `sampled` describes the loop with the `digital` controller. The other
    figures are those of `controller` on a continuous stand-in, in which the hold is a delay.

    Attributes
    ----------
    controller : Controller
        With the feedback ``u = +K y``.
    objective : str
        The quantity that was minimised.
    value : float
        Its checked value: the largest weighted one among the goals without a bound, plus the
        controller penalty.
    lower, upper : float
        Bounds on `value`. NaN for the objectives that have none.
    frequency : float
        Where the H-infinity norm is reached; inf at the high-frequency limit, NaN for other
        objectives.
    abscissa : float
        The strong spectral abscissa of the feedback loop, without the poles of weights; the
        largest, if there are several loops.
    stable : bool
        Whether every feedback loop is strongly stable.
    certified : bool
        Whether every root count was completed and every bracket closed. If not, see `notes`.
    values : tuple of float
        The weighted value of each goal.
    violations : tuple of float
        By how much each goal with a bound exceeds it, and last `max_pole` if that was given.
    gains : dict
        The structure's own parameters, such as ``Kp``, ``Ki``, ``Kd`` and ``Tf`` of a PID.
    stationarity, stationarity_radius : float
        The length of a convex combination of gradients taken within that radius, in the search's
        scaled parameters. Small values indicate a local minimum.
    histories : tuple of ndarray
        For each start at the final order, rows of (evaluations, value). They are not checked.
    evaluations : int
    seconds : float
    seed : int
    settings : dict
        The options that differ from their defaults.
    stopped : str
        ``"time limit"`` or ``"interrupted"`` if the search was cut short, else empty.
    notes : tuple of str
        Anything that the user should know before relying on the result.
    converged : bool or None
        Whether the search ended at a stationary point, which is a local optimum as a rule. If not,
        a lower value may be near. None for a result that release 0.1.0 saved.
    active : tuple of int
        The goals that limit the design, counted from 0: those without a bound that are the worst,
        and those that are at or over their bound.
    parameters : dict
        From `tune`, by name: a float for a number, an array for a matrix, and for a block a dict
        of its gains, or else of its matrices.
    goals : dict
        From `tune`, each goal's name and value, in the order of `values`. A goal is met up to 1.
    worst : dict
        For an uncertain plant, the values of its uncertain numbers at which `value` is reached.
    digital : Digital or None
        With a sample time, the controller as a difference equation.
    sampled : SampledLoop or None
        With a sample time, the stability, the gain and the margins of the true sampled loop; the
        worst, if there are several loops.
    """

    controller: Controller
    objective: str
    value: float
    lower: float
    upper: float
    frequency: float
    abscissa: float
    stable: bool
    certified: bool
    values: tuple[float, ...] = ()
    violations: tuple[float, ...] = ()
    gains: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    stationarity: float = np.nan
    stationarity_radius: float = np.nan
    histories: tuple[NDArray[np.float64], ...] = ()
    evaluations: int = 0
    seconds: float = 0.0
    seed: int = 0
    settings: dict[str, str | float | int | bool] = field(default_factory=dict)
    stopped: str = ""
    notes: tuple[str, ...] = ()
    converged: bool | None = None
    active: tuple[int, ...] = ()
    parameters: dict[str, Any] = field(default_factory=dict)
    goals: dict[str, float] = field(default_factory=dict)
    worst: dict[str, float] = field(default_factory=dict)
    digital: Digital | None = None
    sampled: SampledLoop | None = None

    def __repr__(self) -> str:
        figures = self._figures()
        if self.sampled is not None:
            stand_in = ["Continuous stand-in, with a delay for the hold", *map(_indented, figures)]
            figures = [*stand_in, repr(self.sampled)]
        lines = [*figures, *self._tuned(), *(f"note: {note}" for note in self.notes)]
        title = f"Controller of order {self.controller.order} (u = +K y)"
        return "\n".join(["Tuned parameters" if self.parameters else title, *map(_indented, lines)])

    def _figures(self) -> list[str]:
        level = f"{self.value:.7g}"
        if not np.isnan(self.upper):
            level += f"  in [{self.lower:.9g}, {self.upper:.9g}]"
        if not np.isnan(self.frequency):
            level += f"  at frequency {self.frequency:.6g}"
        title = "worst goal" if self.objective == "goals" else OBJECTIVES[self.objective].title
        worst = ", ".join(f"{name} = {value:.6g}" for name, value in self.worst.items())
        verdict = "stable" if self.stable else "NOT stable"
        among = " among the members tried" * bool(worst)
        return [
            f"{title}: {level}",
            *[f"worst case: {worst}"] * bool(worst),
            f"closed loop: {verdict}, spectral abscissa {self.abscissa:.6g}{among}",
            *[f"search: {self._outcome()}"] * (self.converged is not None),
            *self._goal_table(),
        ]

    def _goal_table(self) -> list[str]:
        if not self.goals:
            return []
        sampled = self.sampled.values if self.sampled else ()
        rows = [["goal", "value", "met", "active", *["at the samples"] * bool(sampled)]]
        met = [{True: "yes", False: "NO", None: "-"}[each] for each in are_met(self)]
        for i, (name, value) in enumerate(self.goals.items()):
            marks = [met[i], "yes" if i in self.active else "no"]
            rows.append([name, f"{value:.5g}", *marks, *(f"{v:.5g}" for v in sampled[i : i + 1])])
        widths = [max(map(len, column)) for column in zip(*rows, strict=False)]
        return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]

    def _tuned(self) -> list[str]:
        """Return the parameters, or else the gains, or else the matrices with their delays."""
        lines = []
        for name, value in (self.parameters or self.gains).items():
            parts = value.items() if isinstance(value, dict) else [(None, value)]
            lines += [_assignment(f"{name}.{key}" if key else name, part) for key, part in parts]
        if lines:
            return lines
        for name in "ABCD" if self.controller.order else "D":
            lines.append(_assignment(name, getattr(self.controller, name)))
            if (delays := getattr(self.controller, f"h{name}")).any():
                lines.append(f"h{name} = {delays}")
        return lines

    def _outcome(self) -> str:
        parts = ["converged" if self.converged else "NOT converged"]
        if any(self.violations):
            parts.append("bounds NOT met")
        if len(self.values) > 1 and not self.goals:
            parts.append(f"active goals {list(self.active)}")
        return ", ".join(parts)


def bounds_exceeded(design: Design) -> tuple[float, ...]:
    """Return the excess of each goal that has a bound, without that of `max_pole`."""
    has_max_pole = design.settings.get("max_pole", np.inf) != np.inf
    return design.violations[:-1] if has_max_pole else design.violations


def are_met(design: Design) -> list[bool | None]:
    """Say whether each goal of `tune` is met. The minimised ones come first, and give None."""
    met = [not excess for excess in bounds_exceeded(design)]
    return [*[None] * (len(design.goals) - len(met)), *met]


def _assignment(name: str, value: Any) -> str:
    prefix = f"{name} = "
    return prefix + np.array2string(np.asarray(value), precision=6, prefix=prefix)


def _indented(text: str) -> str:
    return indent(text, "  ")


class Progress(NamedTuple):
    """A report from a running design.

    Attributes
    ----------
    phase : str
    fraction : float
        An estimate of the share of the work that is done.
    best : float
        The lowest value so far, not yet checked.
    seconds : float
    """

    phase: str
    fraction: float
    best: float
    seconds: float


class StabilizationError(RuntimeError):
    """No stabilising controller was found.

    Attributes
    ----------
    controller : Controller
        The best attempt.
    abscissa : float
        Its closed loop's strong spectral abscissa. NaN if only its sampled loop is not stable.
    result : Design or None
        The whole result, if the objective was an abscissa and could be minimised all the same.
    """

    result: Design | None = None

    def __init__(self, message: str, controller: Controller, abscissa: float) -> None:
        super().__init__(message, controller, abscissa)
        self.controller = controller
        self.abscissa = abscissa

    def __str__(self) -> str:
        return str(self.args[0])
