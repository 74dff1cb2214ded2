"""``hifoo-tds info``: what a file holds, and how each model in it would be read."""

from argparse import Namespace
from typing import Any

from ..io.convert import Workspace
from ..io.discrete import any_plant, any_system
from ..io.formats.values import describe, listed, printable
from ..io.matlab.discovery import LOOSE, Kind, kind_of, models
from ..io.searching import read_models
from ..model.discrete.system import DiscreteSystem, time_base
from ..model.errors import InputError
from .inputs import input_file
from .terminal import Status, show, show_json


def run(options: Namespace) -> Status:
    """Print the variables of a file, then its models under the names that ``--variable`` takes."""
    variables = read_models(input_file(options.file), lambda found: dict(models(found)))
    described = {name: describe(value) for name, value in variables.items()}
    found = {
        name: _facts(Workspace(value) if name == LOOSE else value)
        for name, value in models(variables)
        if kind_of(value) > Kind.FRAGMENT
    }
    if options.json:
        show_json({"variables": described, "models": found})
    else:
        _table("Variables", described)
        _table("Models, by their name for --variable", {n: _line(f) for n, f in found.items()})
    return Status.DONE


def _facts(value: Any) -> dict[str, Any]:
    try:
        if kind_of(value) == Kind.PLANT:
            plant = any_plant(value)
            system, (outputs, disturbances) = plant.system, plant.D11.shape
            sizes = {"disturbances": disturbances, "controls": plant.ncon}
            sizes |= {"performance_outputs": outputs, "measurements": plant.nmeas}
        else:
            system = any_system(value)
            sizes = {"inputs": system.ninputs, "outputs": system.noutputs}
        kind = "plant" if "controls" in sizes else "system"
        facts = {"kind": kind, "states": system.nstates, **sizes}
        if isinstance(system, DiscreteSystem):
            return facts | {"delays": (), "dt": system.dt}
        return facts | {"delays": system.delays}
    except InputError as error:
        return {"kind": "refused", "reason": str(error)}


def _line(facts: dict[str, Any]) -> str:
    if "reason" in facts:
        return f"refused: {printable(facts['reason'])}"
    sizes = [
        f"{count} {name.replace('_', ' ').removesuffix('s' * (count == 1))}"
        for name, count in facts.items()
        if type(count) is int
    ]
    if "dt" in facts:
        return f"discrete-time {facts['kind']}: {', '.join(sizes)}; {time_base(facts['dt'])}"
    delays = listed((f"{delay:g}" for delay in facts["delays"]), 10)
    return f"{facts['kind']}: {', '.join(sizes)}; {f'delays {delays}' if delays else 'no delays'}"


def _table(title: str, rows: dict[str, str]) -> None:
    show(f"{title}:" if rows else f"{title.partition(',')[0]}: none")
    width = min(40, max(map(len, rows), default=0))
    for name, text in rows.items():
        show(f"  {printable(name):<{width}}  {printable(text)}")
