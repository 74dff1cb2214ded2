"""Immutable, validated values: delayed matrices, systems, plants and controllers."""

from . import algebra, display
from .open import construction, formula, operations  # noqa: F401  # They enter the open versions.
from .system import System

# Python runs this file before any module of the folder, so no system ever lacks its operators.
System._algebra = algebra
System._display = display
