"""What `tune` returns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..model.open.diagram import Diagram
from ..report.diagram_parts import ShownGoal
from .design import DesignResult
from .goals import TuningGoal


class TuningResult(DesignResult):
    """A `DesignResult` whose ``controller`` holds the tuned blocks side by side.

    Attributes
    ----------
    loop : Diagram, System, or a list of them
        What was tuned, with the tuned values in place. Its uncertain numbers are still open.
    minimize, subject_to : tuple of goals
        Together they are in the order of ``goals`` and ``values``.
    """

    loop: Any
    minimize: tuple[TuningGoal, ...]
    subject_to: tuple[TuningGoal, ...]
    _diagrams: Sequence[Diagram]  # `loop` as a list of diagrams, for the report and the plots.

    @property
    def _shown_goals(self) -> list[ShownGoal]:
        return [goal.shown(self._diagrams) for goal in (*self.minimize, *self.subject_to)]
