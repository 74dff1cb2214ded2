"""What `tune` can ask of a block diagram. Each goal has a value, which passes up to 1."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from ..analysis.bounds.bracketing import WHOLE_AXIS, Band
from ..analysis.forms.scales import frequency_range
from ..model import algebra
from ..model.errors import InputError
from ..model.open.diagram import Diagram, as_diagram
from ..model.open.signals import Names
from ..model.system import System
from ..model.transfer.function import tf
from ..model.transfer.magnitude import Magnitude
from ..report import pictures
from ..report.diagram_parts import ShownGoal, Site, signals_in
from ..synthesis.goals import check_number
from ..synthesis.objectives import H2, HInfinity
from ..synthesis.objectives.decay import DecayRatio
from ..synthesis.result import Design
from ..synthesis.tuning.demand import Demand
from .modelling import any_system, stable_weight

_BARELY = 1e-3  # By default a stable controller decays at this share of the diagram's slowest rate.


@dataclass(frozen=True, eq=False)
class TuningGoal(ABC):
    """A goal on the signals of a diagram."""

    _: KW_ONLY
    open: Names = ()
    name: str = ""

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise InputError(f"name: expected text, found {self.name!r}")
        self._check()
        cuts = f" with {_listed(self.open)} open" if self.open else ""
        object.__setattr__(self, "name", self.name or self._title() + cuts)

    def value(self, loop: Diagram) -> float:
        """Return the goal's value on a diagram. It is met up to 1, and inf if its loop is unstable.

        Parameters
        ----------
        loop : Diagram
            Such as a result's ``loop``. Open blocks are taken at their nominal values.

        Returns
        -------
        float
        """
        return self.demand(as_diagram(loop).at()).value()

    def plot(self, loop: Any, ax: Any = None, *, samples: int = 0) -> Any:
        """Plot what the goal limits, against its limit.

        Parameters
        ----------
        loop : Diagram, a list of them, or a result of `tune`
            Tunable blocks are taken at their first values. A result's worst member is drawn too.
        ax : matplotlib Axes, optional
        samples : int, optional
            Of an uncertain diagram, draw so many members faintly behind the nominal one.

        Returns
        -------
        matplotlib Axes
        """
        shown = self.shown(_diagrams(loop))
        worst = loop.worst if isinstance(loop, Design) else None
        return shown.picture.plot(shown.systems, ax, self.name, samples, worst)

    def shown(self, loops: Sequence[Diagram]) -> ShownGoal:
        """Return what a plot and a report need to show the goal on these diagrams."""
        demands = [self.demand(loop) for loop in loops]
        systems = [demand.system for demand in demands]
        cuts = signals_in(self.open)
        if at := getattr(self, "at", None):
            sites = [Site(signals_in(at), cuts)]
        else:
            sites = [Site((name,), cuts) for ends in self._ends for name in signals_in(ends)]
        return ShownGoal(self.name, self._picture(demands[0]), systems, sites)

    def demand(self, loop: Diagram) -> Demand:
        """Return what the goal asks of this diagram."""
        try:
            return replace(self._demand(loop), has_cuts=bool(self.open))
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None

    @abstractmethod
    def _check(self) -> None: ...

    @abstractmethod
    def _title(self) -> str: ...

    @abstractmethod
    def _demand(self, loop: Diagram) -> Demand: ...

    @abstractmethod
    def _picture(self, demand: Demand) -> pictures.Picture: ...

    @property
    def _ends(self) -> tuple[Names, ...]:
        """The signals between which the goal measures, if it is not `at` some."""
        return ()


@dataclass(frozen=True, eq=False)
class Gain(TuningGoal):
    """Keep the gain from some signals to others under a limit. The value is their highest ratio.

    Parameters
    ----------
    source, target : str or list of str
        As in the diagram's ``transfer``.
    limit : float or transfer function
        Of a transfer function only the magnitude counts.
    weight : system, optional
        It filters the target first. It may have poles on the imaginary axis, as ``1 / s`` has.
    band : (float, float), optional
        The frequencies over which the gain counts. The loop must be stable all the same.
    open : str or list of str, optional
        Signals that are cut for this goal.
    name : str, optional
    """

    source: Names
    target: Names
    limit: Any = 1.0
    _: KW_ONLY
    weight: Any = None
    band: Band | None = None

    def _check(self) -> None:
        if isinstance(self.limit, Real):
            check_number("limit", self.limit, above=0)
        if self.band is not None:
            ends = np.array(self.band, object).ravel()
            if (
                len(ends) != 2
                or not all(isinstance(w, Real) for w in ends)
                or not 0 <= ends[0] < ends[1]
            ):
                raise InputError(
                    f"band: expected (low, high) with 0 <= low < high, found {self.band!r}"
                )

    def _title(self) -> str:
        return f"gain from {_listed(self.source)} to {_listed(self.target)}"

    def _demand(self, loop: Diagram) -> Demand:
        T = loop.transfer(self.source, self.target, self.open)
        band = WHOLE_AXIS if self.band is None else (float(self.band[0]), float(self.band[1]))
        weight, factor = _weight(self.weight, T), 1.0
        if weight is not None and band != WHOLE_AXIS and (own := Magnitude.of(weight)):
            weight = own.levelled(*band)
        if isinstance(self.limit, Real):
            factor = 1 / float(self.limit)
        else:
            inverse = _magnitude(self.limit, "limit").inverse.levelled(*band)
            weight = inverse if weight is None else inverse * weight
        return Demand(self.name, HInfinity, T, factor, weight, band)

    def _picture(self, demand: Demand, quantity: str = "gain") -> pictures.Picture:
        is_number = isinstance(self.limit, Real)
        limit = float(self.limit) if is_number else any_system(self.limit, "limit")
        weight = _weight(self.weight, demand.system)
        return pictures.GainPicture(limit, weight, demand.band, quantity)

    @property
    def _ends(self) -> tuple[Names, ...]:
        return self.source, self.target


@dataclass(frozen=True, eq=False)
class Sensitivity(TuningGoal):
    """Keep the sensitivity at a signal under a limit. The value is their highest ratio.

    Parameters
    ----------
    at : str or list of str
        Where the loop is broken.
    limit : float or transfer function
        Often called Ms; from 1.2 to 2 is usual.
    band, open, name : optional
        As for `Gain`.
    """

    at: Names
    limit: Any = 1.0
    _: KW_ONLY
    band: Band | None = None

    @property
    def _gain(self) -> Gain:
        return Gain(self.at, self.at, self.limit, band=self.band, open=self.open, name=self.name)

    def _check(self) -> None:
        self._gain  # noqa: B018  # It checks the same arguments.

    def _title(self) -> str:
        return f"sensitivity at {_listed(self.at)}"

    def _demand(self, loop: Diagram) -> Demand:
        demand = self._gain._demand(loop)
        return replace(demand, is_sensitivity=demand.weight is None)

    def _picture(self, demand: Demand) -> pictures.Picture:
        return self._gain._picture(demand, "sensitivity")


@dataclass(frozen=True, eq=False)
class Margins(TuningGoal):
    """Ask for gain and phase margins, by a disk that holds both.

    The value is the size of that disk over the loop's disk margin. With several channels it holds
    for changes in all at once, and for coupling between them, so it is on the safe side.

    Parameters
    ----------
    at : str or list of str
        Where the loop is broken.
    gain : float
        The factor by which the gain may rise or fall; 2 is 6 dB.
    phase : float
        In degrees.
    open, name : optional
        As for `Gain`.
    """

    at: Names
    gain: float = 2.0
    phase: float = 45.0

    @property
    def size(self) -> float:
        """The size of the smallest disk that holds both margins."""
        return 2 * max((self.gain - 1) / (self.gain + 1), float(np.tan(np.radians(self.phase) / 2)))

    def _check(self) -> None:
        check_number("gain", self.gain, least=1)
        check_number("phase", self.phase, least=0)
        if self.phase >= 90 or not self.size:
            raise InputError(
                f"expected a phase under 90 degrees and some margin, found {self.gain!r} and "
                f"{self.phase!r}"
            )

    def _title(self) -> str:
        return f"margins at {_listed(self.at)}"

    def _demand(self, loop: Diagram) -> Demand:
        S = loop.transfer(self.at, self.at, self.open)
        return Demand(
            self.name, HInfinity, S - np.eye(S.ninputs) / 2, self.size, is_sensitivity=True
        )

    def _picture(self, demand: Demand) -> pictures.Picture:
        return pictures.DiskPicture(self.size, self.gain, self.phase)


@dataclass(frozen=True, eq=False)
class LoopShape(TuningGoal):
    """Make the loop's gain follow a shape: above it before its crossover, and under it after.

    The value is the norm of ``[shape S; T / shape]``, over ``10 ** tolerance``.

    Parameters
    ----------
    at : str or list of str
        Where the loop is broken.
    shape : transfer function or float
        Only its magnitude counts. A number w stands for ``w / s``.
    tolerance : float
        By how many decades the gain may miss the shape. For ``w / s`` that is the room for the
        crossover frequency.
    open, name : optional
        As for `Gain`.
    """

    at: Names
    shape: Any
    tolerance: float = 0.1

    @property
    def magnitude(self) -> Magnitude:
        """The shape's magnitude."""
        is_rate = isinstance(self.shape, Real)
        return _magnitude(tf(self.shape, [1, 0]) if is_rate else self.shape, "shape")

    def _check(self) -> None:
        check_number("tolerance", self.tolerance, least=0)
        if isinstance(self.shape, Real):
            check_number("shape", self.shape, above=0)
        if not self.magnitude.crossovers.size:
            raise InputError("shape: expected a gain that crosses 1, found one that does not")

    def _title(self) -> str:
        return f"loop shape at {_listed(self.at)}"

    def _demand(self, loop: Diagram) -> Demand:
        S, shape = loop.transfer(self.at, self.at, self.open), self.magnitude
        ends = shape.crossovers[0], shape.crossovers[-1]
        unit = np.eye(size := S.ninputs)
        both = np.vstack([unit, -unit]) * S + np.vstack([0 * unit, unit])
        weights = [algebra.repeated(side.levelled(*ends), size) for side in (shape, shape.inverse)]
        return Demand(self.name, HInfinity, both, 10**-self.tolerance, algebra.append(weights))

    def _picture(self, demand: Demand) -> pictures.Picture:
        shape = self.magnitude
        return pictures.ShapePicture(shape.levelled(0, np.inf), shape.crossovers, self.tolerance)


@dataclass(frozen=True, eq=False)
class Tracking(TuningGoal):
    """Make some signals follow others within a response time.

    The value is the highest ratio of the relative error to
    ``(peak_error s + w dc_error) / (s + w)``, where ``w = 2 / response_time``.

    Parameters
    ----------
    reference, output : str or list of str
    response_time : float
        In about this time, the error after a step falls to a seventh.
    dc_error : float
        The relative error that may remain.
    peak_error : float
        The highest relative error at any frequency. With a dead time it cannot be kept to 1.
    open, name : optional
        As for `Gain`.
    """

    reference: Names
    output: Names
    response_time: float
    dc_error: float = 1e-3
    peak_error: float = 1.4

    @property
    def limit(self) -> System:
        """The limit on the relative error."""
        w = 2 / self.response_time
        return tf([self.peak_error, w * self.dc_error], [1, w])

    def _check(self) -> None:
        check_number("response_time", self.response_time, above=0)
        check_number("dc_error", self.dc_error, least=0)
        check_number("peak_error", self.peak_error, above=self.dc_error)

    def _title(self) -> str:
        return f"tracking of {_listed(self.reference)} by {_listed(self.output)}"

    def _demand(self, loop: Diagram) -> Demand:
        T = loop.transfer(self.reference, self.output, self.open)
        if T.ninputs != T.noutputs:
            raise InputError(
                f"expected as many outputs as references, found {T.noutputs} and {T.ninputs}"
            )
        return Demand(self.name, HInfinity, np.eye(T.ninputs) - T, weight=1 / self.limit)

    def _picture(self, demand: Demand) -> pictures.Picture:
        return pictures.GainPicture(self.limit, quantity="relative error")

    @property
    def _ends(self) -> tuple[Names, ...]:
        return self.reference, self.output


@dataclass(frozen=True, eq=False)
class Variance(TuningGoal):
    """Limit the response to white noise of unit intensity. The value is the H2 norm over `limit`.

    Parameters
    ----------
    source, target : str or list of str
    limit : float
        On the target's standard deviation.
    weight, open, name : optional
        As for `Gain`.
    """

    source: Names
    target: Names
    limit: float = 1.0
    weight: Any = field(default=None, kw_only=True)

    def _check(self) -> None:
        check_number("limit", self.limit, above=0)

    def _title(self) -> str:
        return f"variance from {_listed(self.source)} to {_listed(self.target)}"

    def _demand(self, loop: Diagram) -> Demand:
        T = loop.transfer(self.source, self.target, self.open)
        return Demand(self.name, H2, T, 1 / self.limit, _weight(self.weight, T))

    def _picture(self, demand: Demand) -> pictures.Picture:
        return pictures.VariancePicture(self.limit, demand.weight)

    @property
    def _ends(self) -> tuple[Names, ...]:
        return self.source, self.target


@dataclass(frozen=True, eq=False)
class Decay(TuningGoal):
    """Keep the roots left of ``-rate``. The value is `rate` over the decay rate of the slowest.

    Parameters
    ----------
    rate : float
    at : str or list of str, optional
        Only the loops through these signals count. By default all roots do that tuning can move.
    open, name : optional
        As for `Gain`. With `open`, give `at` too.
    """

    rate: float
    at: Names | None = None

    def _check(self) -> None:
        check_number("rate", self.rate, above=0)
        if self.open and self.at is None:
            raise InputError("at: expected a signal of the loop that stays closed, found none")

    def _title(self) -> str:
        return "decay" if self.at is None else f"decay at {_listed(self.at)}"

    def _demand(self, loop: Diagram) -> Demand:
        at = self.at or loop.looped_signals or list(loop.signals)
        return Demand(self.name, DecayRatio, loop.transfer(at, at, self.open), self.rate)

    def _picture(self, demand: Demand) -> pictures.Picture:
        return pictures.RootsPicture(-self.rate)


@dataclass(frozen=True, eq=False)
class StableController(TuningGoal):
    """Keep one block stable on its own. The value is `rate` over its slowest pole's decay rate.

    Parameters
    ----------
    block : str
        The name of a tunable block, or of the signal that a block of the diagram defines.
    rate : float, optional
        By default a thousandth of the slowest rate in the diagram's fixed blocks.
    name : str, optional
    """

    block: str
    rate: float | None = None

    def _check(self) -> None:
        if self.rate is not None:
            check_number("rate", self.rate, above=0)

    def _title(self) -> str:
        return f"stability of {self.block}"

    def _demand(self, loop: Diagram) -> Demand:
        rate = self.rate or _BARELY * frequency_range(loop.untuned)[0]
        return Demand(self.name, DecayRatio, loop.block(self.block), rate)

    def _picture(self, demand: Demand) -> pictures.Picture:
        return pictures.RootsPicture(-demand.factor)


def _diagrams(loop: Any) -> Sequence[Diagram]:
    if isinstance(loop, Design):
        if not hasattr(loop, "_diagrams"):
            raise InputError(
                "loop: expected a result of tune, found one without a diagram. If it was loaded "
                "from a file, give loop.fixed(result.parameters)"
            )
        return loop._diagrams
    if not (loops := loop if isinstance(loop, list | tuple) else [loop]):
        raise InputError("loop: expected a diagram, found an empty list")
    return [as_diagram(each) for each in loops]


def _listed(names: Names) -> str:
    return (
        names
        if isinstance(names, str) or not isinstance(names, Sequence)
        else ", ".join(map(str, names))
    )


def _magnitude(value: Any, name: str) -> Magnitude:
    if (magnitude := Magnitude.of(any_system(value, name))) is None:
        raise InputError(
            f"{name}: expected a number or a rational function with one input and one output that "
            "is not zero. Any other system can be a weight"
        )
    return magnitude


def _weight(value: Any, T: System) -> System | None:
    weight = stable_weight(value, "weight")
    if weight is not None and weight.shape != (1, 1) and weight.ninputs != T.noutputs:
        raise InputError(
            f"weight: expected a scalar, or {T.noutputs} input(s) as the target has, found "
            f"{weight.ninputs}"
        )
    return weight
