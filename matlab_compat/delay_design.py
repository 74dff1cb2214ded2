"""The delay toolbox's designs: `tds_hiopt` and the stabilisation functions."""

from functools import partial
from typing import Any

import numpy as np

import hifoo_tds as ht
from hifoo_tds import InputError, io

from . import options as check
from .delay_struct import SYSTEM_BLOCKS, checked_plant, make, merged, read_controller, terms
from .descriptor import Terms
from .loops import control_channel
from .norms import NORM_OPTIONS, norm_tolerance
from .options import Table, make_options, read_options, warn
from .outputs import outputs
from .structs import (
    as_cell,
    as_matrix,
    as_struct,
    as_vector,
    dense,
    describe,
    is_empty,
    is_struct,
    struct,
)

_BLOCKS = ("A", "B1", "C1", "D11")
_CONTROLLER: Table = {"initial": (None, check.anything), "structure": (None, as_struct)}
_HIOPT: Table = {
    "K": (struct(initial=None, structure=None), partial(read_options, table=_CONTROLLER)),
    "noptions": (struct(tol=1e-3), partial(read_options, table=NORM_OPTIONS)),
    "nrand": (None, check.count),
    "fast": (0, check.flag),
    "cpumax": (1800.0, check.positive),
    "seed": (0, check.count),
}
_STABILIZATION: Table = {
    "x0": (None, as_matrix),
    "nstart": (5, check.positive_count),
    "max_size_eigenvalue_problem": (250, check.positive),
    "newton_max_iterations": (20, check.count),
    "root_accuracy": (1e-10, check.positive),
    "commensurate_basic_delay": (None, check.positive),
    "tol1": (1e-3, check.nonnegative),
    "tol2": (1e-3, check.nonnegative),
    "sc": (1, check.flag),
    "seed": (0, check.count),
}


@outputs("K", "f")
def tds_hiopt(tds: Any, *arguments: Any) -> tuple[struct, float]:
    """Minimise the closed loop's strong H-infinity norm: ``tds_hiopt(tds, order, options)``.

    The order and the options are optional, and told apart by type. A stabilising controller is
    found first if ``options.K.initial`` is none.

    Returns
    -------
    K : struct
        The controller, with u = +K y.
    f : float
        Its checked norm.

    Raises
    ------
    hifoo_tds.StabilizationError
    """
    plant = io.as_plant(tds)
    if plant.D11.shape == (0, 0):
        raise InputError("tds: expected w and z in B1 and C1, and u and y in B2 and C2")
    given: dict[str, Any] = {}
    for position, argument in enumerate(arguments, 2):
        kind = "options" if is_struct(argument) else "order"
        if not is_empty(argument) and given.setdefault(kind, (position, argument))[0] != position:
            raise InputError(f"argument {position}: the {kind} was already given")
    order = check.count("order", given["order"][1]) if "order" in given else None
    options = read_options("options", given.get("options", (0, None))[1], _HIOPT)

    initial, layout = _initial(options.K.initial, plant, order)
    if options.K.structure is not None:
        if initial is None:
            raise InputError("options.K.structure: expected options.K.initial for the fixed values")
        layout = _masked(read_controller(options.K.initial, plant), options.K.structure)
    design = partial(
        ht.design,
        plant,
        order if layout["A"] or order is not None else 0,
        structure=_pattern(layout),
        initial=initial,
        seed=options.seed,
        time_limit=None if options.cpumax == np.inf else options.cpumax,
        options=ht.SearchOptions(
            polish=not options.fast,
            norm_tol=norm_tolerance(options.noptions.tol),
            spread=None if initial is None else (1e-3, 1e-1),
        ),
    )
    try:
        result = design(starts=(options.nrand or None) if initial is None else options.nrand or 0)
    except ht.StabilizationError:
        if initial is None:
            raise
        result = design(initial=None)
    return _controller_struct(result.controller, layout), result.value


@outputs("options")
def tds_stab_options(*pairs: Any, **fields: Any) -> struct:
    """Return the options of the stabilisation functions, with any given ones filled in.

    ``x0`` (each column a start, ``vec([Bc Ac; Dc Cc])``), ``nstart`` and ``seed`` have an effect.
    """
    return make_options(_STABILIZATION, pairs, fields)


@outputs("controller", "f")
def stabilization_max(tds: Any, nc: Any = 0, options: Any = None) -> tuple[struct, float]:
    """Minimise the closed loop's strong spectral abscissa over controllers of order `nc`.

    The control input and the measurement are those of B1, C1 and D11. `stabilization_barrier` and
    `stabilization_barrier2` are the same function.

    Returns
    -------
    controller : struct
        With u = +K y.
    f : float
        The strong spectral abscissa. The loop is strongly stable if it is negative.
    """
    plant, order = checked_plant(control_channel(tds)), check.count("nc", nc)
    chosen = read_options("options", options, _STABILIZATION)
    result: Any
    try:
        result = ht.design(
            plant,
            order,
            objective="abscissa",
            initial=None if chosen.x0 is None else _unpacked(dense(chosen.x0), plant, order),
            starts=chosen.nstart if chosen.x0 is None else 0,
            seed=chosen.seed,
        )
    except ht.StabilizationError as error:
        if (result := error.result) is None:
            raise
        warn(f"the abscissa is not negative: {error}")
    return _controller_struct(result.controller, _free(plant, order, {})), result.value


stabilization_barrier = stabilization_barrier2 = stabilization_max


def _unpacked(x0: np.ndarray, plant: ht.Plant, n: int) -> list[ht.Controller]:
    shape = (n + plant.ncon, plant.nmeas + n)
    size, ny = shape[0] * shape[1], plant.nmeas
    if x0.shape[0] != size and x0.shape != (1, size):
        raise InputError(f"options.x0: expected {size} row(s), found {describe(x0)}")
    gains = [column.reshape(shape, order="F") for column in x0.reshape(size, -1).T]
    return [ht.Controller(M[:n, ny:], M[:n, :ny], M[n:, ny:], M[n:, :ny]) for M in gains]


def _initial(
    given: Any, plant: ht.Plant, order: int | None
) -> tuple[ht.Controller | None, dict[str, Terms]]:
    """The first controller if there is one, and the terms to optimise, with NaN where free."""
    name = "options.K.initial"
    if given is None or (is_struct(given) and _only_delays(struct(given))):
        fields = as_struct(name, given)
        delays = {b: as_vector(f"{name}.h{b}", fields.get(f"h{b}")).tolist() for b in _BLOCKS}
        return None, _free(plant, order or 0, delays)
    K = read_controller(given, plant)
    initial = io.as_controller(K, plant)
    delays = {block: [delay for delay, _ in terms(K, block)] for block in _BLOCKS}
    layout = _free(plant, initial.order if order is None else order, delays)
    if layout["A"] and is_struct(given) and "D11" in struct(given) and is_empty(struct(given).D11):
        layout["D11"] = []  # The toolbox optimises the terms that there are.
    return initial, layout


def _only_delays(fields: struct) -> bool:
    return all(name[1:] in SYSTEM_BLOCKS or is_empty(value) for name, value in fields.items())


def _free(plant: ht.Plant, n: int, delays: dict[str, list[float]]) -> dict[str, Terms]:
    shapes = ((n, n), (n, plant.nmeas), (plant.ncon, n), (plant.ncon, plant.nmeas))
    return {
        block: merged((h, np.full(shape, np.nan)) for h in delays.get(block) or [0.0] if all(shape))
        for block, shape in zip(_BLOCKS, shapes, strict=True)
    }


def _masked(initial: struct, structure: struct) -> dict[str, Terms]:
    """Free the entries of `initial` that are marked 1. A block without masks is free."""
    layout = {}
    for block in _BLOCKS:
        name, given = f"options.K.structure.{block}", terms(initial, block)
        masks = [dense(mask) for mask in as_cell(name, structure.get(block))]
        masks = masks or [np.ones(matrix.shape) for _, matrix in given]
        masks *= len(given) if len(masks) == 1 else 1
        sizes_fit = [mask.shape for mask in masks] == [matrix.shape for _, matrix in given]
        if not sizes_fit or not all(np.isin(mask, (0, 1)).all() for mask in masks):
            raise InputError(
                f"{name}: expected zeros and ones in the sizes of options.K.initial.{block}, "
                f"found {[mask.tolist() for mask in masks]}"
            )
        layout[block] = merged(
            (h, np.where(mask, np.nan, dense(M))) for (h, M), mask in zip(given, masks, strict=True)
        )
    return layout


def _pattern(layout: dict[str, Terms]) -> ht.Pattern | None:
    """None for a full controller without delays, which the search knows best how to start."""
    pairs = [pair for block in layout.values() for pair in block]
    is_whole = layout["D11"] and len({bool(layout[block]) for block in _BLOCKS[:3]}) == 1
    if is_whole and all(h == 0 and np.isnan(matrix).all() for h, matrix in pairs):
        return None
    fields: dict[str, Any] = {}
    for block in filter(layout.get, _BLOCKS):
        delays, matrices = zip(*layout[block], strict=True)
        fields |= {block[0]: np.array(matrices), f"h{block[0]}": list(delays)}
    return ht.Pattern(**fields)


def _controller_struct(controller: ht.Controller, layout: dict[str, Terms]) -> struct:
    """Lay the result out as it was asked for, with a zero term where the controller has none."""
    blocks = {"E": [(0.0, np.eye(controller.order))] if controller.order else []}
    for block in _BLOCKS:
        zeros = [(h, np.zeros(matrix.shape)) for h, matrix in layout[block]]
        blocks[block] = merged([*zeros, *getattr(controller.system, block[0])])
    return make(blocks)
