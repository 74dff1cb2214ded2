"""Read as much of a file as it takes to find a model in it, and no more."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from ..model.errors import InputError
from .formats.reading import FilePath, naming, read_part
from .formats.selection import Selection, unread_parts
from .formats.values import Unread
from .matlab.discovery import LOOSE, Kind, first_name, kind_of, lookup, models
from .matlab.fields import known_names

Variables = dict[str, Any]


def read_named(path: FilePath, variable: str) -> Variables:
    """Return the variables of a file, with all that `variable` refers to read in full."""
    name = first_name(variable)
    selection = Selection(None if name is None else (name,), skim=True)
    variables = read_part(path, selection)
    if name is not None and name not in variables:
        return read_part(path, Selection(skim=True))  # For the error to say what there is.
    with naming(path):
        wanted = _fields(variable, lookup(variables, variable))
    return _completed(path, selection, variables, unread_parts(wanted))


def read_models(path: FilePath, choose: Callable[[Variables], Mapping[str, Any]]) -> Variables:
    """Return the variables of a file, with those values read in full that `choose` picks by name.

    A bulky cell is searched if a sample of it holds a model, or if there is none anywhere else.
    """
    selection = Selection(skim=True)
    variables = read_part(path, selection)
    parts = list(unread_parts(variables))
    if not parts:
        return variables
    wanted = list(filter(_shows_model, parts))
    if not wanted:
        try:
            chosen = choose(variables)
        except InputError:
            chosen = {}
        if not any(kind_of(value) != Kind.FRAGMENT for value in chosen.values()):
            wanted = [part for part in parts if part.sample is not None]
        wanted += unread_parts({name: _fields(name, value) for name, value in chosen.items()})
    else:  # The choice may fall on any model.
        wanted += unread_parts({name: _fields(name, value) for name, value in models(variables)})
    return _completed(path, selection, variables, wanted)


def _shows_model(part: Unread) -> bool:
    kinds = [kind_of(value) for _, value in models({"sample": part.sample})]
    return max(kinds, default=0) > Kind.FRAGMENT or any(
        map(_shows_model, unread_parts(part.sample))
    )


def _fields(name: str, value: Any) -> Any:
    """Leave out what a model's struct holds beside the model, such as a log of measurements."""
    if isinstance(value, dict) and (name == LOOSE or kind_of(value) > Kind.FRAGMENT):
        return {field: item for field, item in value.items() if known_names([field])}
    return value


def _completed(
    path: FilePath, selection: Selection, variables: Variables, wanted: Iterable[Unread]
) -> Variables:
    whole = frozenset(part.address for part in wanted)
    return read_part(path, selection._replace(whole=whole)) if whole else variables
