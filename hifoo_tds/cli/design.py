"""``hifoo-tds design``. Whatever can be refused is refused first, and no result is lost."""

import dataclasses
import importlib.util
import os
import signal
import sys
import tempfile
import threading
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import hifoo_tds as ht

from ..analysis.limit.bound import Limit
from ..io.formats.atomic import check_writable, descriptor, is_stream
from ..io.formats.reading import existing_file
from ..model.errors import InputError
from ..report.page import write_report
from .inputs import input_file, with_tolerance
from .terminal import Status, progress_line, show, show_json, tell


def run(options: Namespace) -> Status:
    """Design a controller, save it, and print it."""
    path = input_file(options.file)
    if options.out is not None and _is_bare_name(options.out):
        options.out += ".mat"  # As MATLAB does. A bare name would hide NAME.mat from later runs.
    _check_outputs(options, path)
    plants = ht.load_plants(path, options.variable, nmeas=options.nmeas, ncon=options.ncon)
    initial = None if options.initial is None else ht.load_controller(options.initial)
    if options.objective in ("hinf", "h2") and any(0 in plant.D11.shape for plant in plants):
        raise InputError(
            f"--objective {options.objective} needs disturbances and performance outputs, and the "
            "plant has none. Give it B1 and C1 beside B2 and C2, leave some inputs and outputs "
            "outside --ncon and --nmeas, or use --objective abscissa"
        )
    if options.report is not None and not isinstance(plants[0], ht.Plant):
        raise InputError("--report: expected a continuous-time plant, found a discrete-time one")
    is_digital = options.sample_time is not None or not isinstance(plants[0], ht.Plant)
    if options.c_file is not None and not is_digital:
        raise InputError("--c-file needs a digital controller: add --sample-time T")
    if options.delay_tolerance is not None:
        plants = [with_tolerance(plant, options.delay_tolerance) for plant in plants]
    limit = _limit(options, plants) if options.limit else None
    if len(plants) > 1:
        tell(f"designing one controller for the worst of {len(plants)} plants")
    with progress_line() as progress:
        result: Any = ht.design(
            plants,
            options.order,
            structure=ht.PID(options.pid) if options.pid else None,
            objective=options.objective,
            strictly_proper=options.strictly_proper,
            initial=initial,
            starts=options.starts,
            seed=options.seed,
            time_limit=options.time_limit,
            decay_rate=options.decay_rate,
            slack=options.slack,
            max_pole=options.max_pole,
            sample_time=options.sample_time,
            method=options.method,
            workers=options.workers,
            progress=progress,
        )
    with _uninterrupted():
        succeeded = _save(result, options.out)
        if options.c_file is not None:
            succeeded &= _write(options.c_file, "the C file", result.digital.save_c)
    if options.json:
        show_json(_fields(result) | ({"limit": _limit_fields(limit, result)} if limit else {}))
    elif _takes_standard_output(options):
        tell(_summary(result, limit))
    else:
        show(_summary(result, limit))
    if options.report is not None:
        succeeded &= _write(options.report, "the report", partial(write_report, result, plants))
    if result.stopped == "interrupted":
        return Status.INTERRUPTED
    if not result.converged:
        tell("warning: the search did not converge, so a better controller may be near")
    if result.sampled is not None and not result.sampled.stable:
        tell("error: the sampled loop was not shown to be stable")
        return Status.FAILED
    if any(result.violations):
        tell("error: the controller does not meet its bounds")
        return Status.FAILED
    return Status.DONE if succeeded else Status.FAILED


def _limit(options: Namespace, plants: list[Any]) -> Limit:
    if options.objective != "hinf":
        raise InputError(f"--limit: expected --objective hinf, found {options.objective}")
    try:
        return ht.performance_limit(plants)
    except InputError as error:
        raise InputError(f"--limit: {error}") from None


def _summary(result: Any, limit: Limit | None) -> str:
    lines = [repr(result)]
    if limit is not None:
        lines.append(f"  limit: {limit.compare(result.value)}")
        lines.append(f"    assumes: {limit.assumptions}")
        lines += [f"    note: {note}" for note in limit.notes]
    return "\n".join(lines)


def _limit_fields(limit: Limit, result: Any) -> dict[str, Any]:
    words = {"assumptions": limit.assumptions, "summary": limit.compare(result.value)}
    return dataclasses.asdict(limit) | words


def _is_bare_name(path: str) -> bool:
    return not (Path(path).suffix or os.path.isdir(path) or is_stream(path))


def _outputs(options: Namespace) -> dict[str, str | None]:
    return {"--out": options.out, "--report": options.report, "--c-file": options.c_file}


def _takes_standard_output(options: Namespace) -> bool:
    return any(path and descriptor(path) == 1 for path in _outputs(options).values())


def _check_outputs(options: Namespace, plant_file: Path) -> None:
    if options.json and _takes_standard_output(options):
        raise InputError("--json needs standard output for itself: write the file somewhere else")
    if options.out and descriptor(options.out) == 1 and sys.stdout.isatty():
        raise InputError("--out: a MAT file is not for a terminal. Redirect it, or name a file")
    taken = {"the plant's file": plant_file}
    for option, path in _outputs(options).items():
        if path is not None:
            for role, other in taken.items():
                if _same_file(os.path.expanduser(path), other):
                    raise InputError(f"{option}: {path} is {role}, which would be overwritten")
            try:
                check_writable(path)
            except OSError as error:
                raise InputError(f"{option}: cannot write {path}: {error.strerror}") from None
            taken[f"the file for {option}"] = Path(path).expanduser()
        if options.initial is not None:  # Only --out may replace it, to carry a run on.
            taken["the initial controller's file"] = existing_file(options.initial)
    if options.report is not None and not importlib.util.find_spec("matplotlib"):
        raise InputError("--report needs matplotlib: pip install matplotlib")


def _same_file(first: str, second: Path) -> bool:
    try:
        return os.path.samefile(first, second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


def _save(result: Any, path: str | None) -> bool:
    """Save to `path`. If that fails, or a run without one was cut short, save somewhere else."""
    if path is not None:
        try:
            result.save(path)
            tell(f"saved the result in {path}")
            return True
        except OSError as error:
            tell(f"error: cannot write {path}: {error.strerror}")
    elif not result.stopped:
        return True
    try:
        spare = Path(tempfile.mkdtemp(prefix="hifoo-tds-"), "K.mat")
        result.save(spare)
        tell(f"saved the result in {spare}")
    except OSError:
        tell(f"the result could not be saved. In full precision it is {result.controller!r}")
    return path is None


def _write(path: str, title: str, writer: Callable[[str], object]) -> bool:
    try:
        writer(path)
    except (OSError, InputError) as error:
        tell(f"error: cannot write {path}: {getattr(error, 'strerror', error)}")
        return False
    tell(f"wrote {title} {path}")
    return True


def _fields(result: Any) -> dict[str, Any]:
    fields = {f.name: getattr(result, f.name) for f in dataclasses.fields(result)}
    del fields["histories"]
    K = result.controller
    names = [*"ABCD", *(f"h{name}" for name in "ABCD" if getattr(K, f"h{name}").any())]
    names += ["dt"] * hasattr(K, "dt")
    return fields | {"order": K.order, "controller": {name: getattr(K, name) for name in names}}


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ignore Ctrl-C, which people press twice."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
