"""Call mat-io on a checked file, so that one variable that it fails on does not stop the rest."""

from pathlib import Path
from typing import Any

from .plain import plain


def read_by_matio(path: Path, names: list[str]) -> dict[str, Any]:
    """Return those of the variables `names` that mat-io can decode, as plain values."""
    if not names:
        return {}
    from matio import load_from_mat  # Slow to import, and needed only for objects and v7.3.

    try:
        found = load_from_mat(str(path), variable_names=names[:], raw_data=True, spmatrix=False)
        variables = {name: found[name] for name in names}
    except Exception:  # It has no one exception for data that it cannot decode.
        half = len(names) // 2
        return read_by_matio(path, names[:half]) | read_by_matio(path, names[half:]) if half else {}
    return plain(variables)
