"""The report's sentence on how much better any controller could be."""

from collections.abc import Sequence
from html import escape

from ..model.errors import InputError
from ..synthesis.goals import Goal
from ..synthesis.limit import goals_limit
from ..synthesis.result import Design


def limit_html(design: Design, goals: Sequence[Goal]) -> str:
    """Return a paragraph, or nothing if the design did not minimise an H-infinity norm.

    The goals must hold the plants themselves: the limit of a projection is no bound.
    """
    if design.objective != "hinf":
        return ""
    try:
        limit = goals_limit(goals, str(design.settings.get("objective", "hinf")))
    except InputError as error:
        return (
            f"<p><small>There is no limit for all controllers ({escape(str(error))}).</small></p>"
        )
    remarks = [f"this assumes that {limit.assumptions}", *limit.notes] if limit.value else []
    small = " ".join(map(_sentence, remarks))
    return f"<p>{_sentence(limit.compare(design.value))} <small>{small}</small></p>"


def _sentence(text: str) -> str:
    return escape(f"{text[0].upper()}{text[1:]}.")
