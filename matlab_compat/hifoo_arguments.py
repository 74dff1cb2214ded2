"""Tell `hifoo`'s arguments apart, and turn them into goals, a start and a structure."""

import math
from functools import partial
from typing import Any

import numpy as np

import hifoo_tds as ht
from hifoo_tds import InputError, io

from . import options as check
from .files import find_file
from .options import Table, as_text, read_options
from .structs import (
    as_matrix,
    as_struct,
    as_vector,
    dense,
    describe,
    is_empty,
    is_numeric,
    is_struct,
    struct,
    unwrapped,
)

OBJECTIVES = {
    "h": "hinf",
    "t": "h2",
    "r": "radius",
    "s": "abscissa",
    "p": "pseudo-abscissa",
    "+": "stabilize",
}
_RHO: Table = {
    "init": (100.0, check.finite_positive),
    "multiply": (100.0, check.scalar("a number above 1", lambda x: 1 < x < math.inf)),
    "max": (1e10, check.finite_positive),
}
_OPTIONS: Table = {
    "cpumax": (math.inf, check.positive),
    "fast": (0, check.flag),
    "prtlevel": (1, check.print_level),
    "nrand": (None, check.positive_count),
    "normtol": (1e-3, check.finite_positive),
    "evaldist": (1e-3, check.finite_positive),
    "struct": (None, as_struct),
    "weight": (None, as_vector),
    "weights": (None, as_vector),
    "weightNormK": (0.0, check.nonnegative),
    "augmentHinf": (0.0, check.nonnegative),
    "epsilon": (0.01, check.finite_positive),
    "maxit": (1000, check.iteration_limit),
    "rho": (read_options("", None, _RHO), partial(read_options, table=_RHO)),
    "hinftol": (1e-6, check.scalar("a number between 0 and 1", lambda x: 0 < x < 1)),
    "hinfalg": ("matlab", check.choice("matlab", "slicot")),
    "strongstab": (0, check.flag),
    "strongstabweight": (1.0, check.finite_positive),
    "seed": (0, check.count),
}


def sorted_arguments(arguments: tuple[Any, ...]) -> struct:
    """The fields order, init, fun, upperbnd and options, from arguments in any order."""
    given = struct(order=None, init=None, fun="h", upperbnd=None, options=None)
    positions: dict[str, int] = {}
    for position, argument in enumerate(arguments, 2):
        if is_empty(argument):
            continue
        kind = _kind(argument)
        if kind in positions:
            raise InputError(
                f"argument {position}: found {describe(argument)}, which would be {kind}, "
                f"but argument {positions[kind]} is {kind} already"
            )
        positions[kind], given[kind] = position, argument
    if given.order is not None:
        given.order = check.count(f"argument {positions['order']} (order)", given.order)
    given.options = read_options("options", given.options, _OPTIONS)
    return given


def _kind(argument: Any) -> str:
    if as_text(argument) is not None:
        return "fun"
    if is_numeric(argument):
        return "order" if np.size(unwrapped(argument)) == 1 else "upperbnd"
    if is_struct(argument) and not {"d", "D", "Dhat", "D11"} & set(struct(argument)):
        return "options"
    return "init"


def listed_plants(P: Any) -> list[Any]:
    """The items of a cell of plants, or the one plant."""
    if isinstance(P, np.ndarray) and P.dtype.kind in "OV":
        P = list(P.ravel("F"))
    if is_empty(P):
        raise InputError("P: expected a plant or a cell of plants, found none")
    return list(P) if isinstance(P, list | tuple) else [P]


def read_goals(items: list[Any], given: struct) -> list[ht.Goal]:
    """One goal for each plant, and one more for ``options.strongstab``."""
    options, count = given.options, len(items)
    plants = [_plant(item, f"P{{{k}}}" if count > 1 else "P") for k, item in enumerate(items, 1)]
    if all(isinstance(plant, str) for plant in plants):
        raise InputError("P: expected at least one plant besides 'K'")
    letters = _letters(as_text(given.fun) or "", count)
    bounds = _each("upperbnd", given.upperbnd, math.inf, count)
    if np.isnan(bounds).any() or -math.inf in bounds:
        raise InputError(f"upperbnd: expected numbers or inf, found {bounds}")
    weights = _weights(options, count)
    minimised = {letter for letter, bound in zip(letters, bounds, strict=True) if bound == math.inf}
    if len(minimised) > 1:
        raise InputError(
            f"fun: expected one letter for all plants whose upperbnd is inf, found {letters!r}"
        )
    if "+" in letters and min(bounds) < math.inf:
        raise InputError(f"upperbnd: expected no bounds with '+', found {bounds}")
    for plant, letter in zip(plants, letters, strict=True):
        if letter in "ht" and not isinstance(plant, str) and 0 in plant.D11.shape:
            raise InputError(
                f"fun: {letter!r} needs a plant with B1 and C1 beside B2 and C2, found one "
                "without; 's', 'r', 'p' and '+' need neither"
            )
    rows = list(zip(plants, letters, weights, bounds, strict=True))
    if options.strongstab:
        rows.append(("controller", min(minimised or "s"), options.strongstabweight, math.inf))
    return [
        ht.Goal(
            _without_channels(plant) if letter == "s" else plant,
            objective=OBJECTIVES[letter],
            weight=weight,
            bound=None if bound == math.inf else bound,
            epsilon=options.epsilon,
            robustness=options.augmentHinf if letter == "h" else 0.0,
        )
        for plant, letter, weight, bound in rows
    ]


def _without_channels(plant: ht.Plant | str) -> ht.Plant | str:
    """HIFOO's abscissa counts every mode. Without w and z, none is taken for a weight's."""
    if isinstance(plant, str):
        return plant
    return ht.Plant(**{name: getattr(plant, name) for name in ("E", "A", "B2", "C2", "D22")})


def _plant(item: Any, place: str) -> ht.Plant | str:
    try:
        name = as_text(item)
        if name is None:
            return io.as_plant(item)
        if name in ("K", "k"):
            return "controller"
        path = find_file(name) or find_file(name.upper())
        if path is None:
            raise InputError(
                f"found no file {name}.mat for the COMPleib name {name!r}. "
                "Name the folder that holds it with addpath(folder)"
            )
        return io.as_plant(ht.load_plant(path))
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _letters(fun: str, count: int) -> str:
    letters = fun.lower() * (count if len(fun) == 1 else 1)
    if len(letters) != count or not set(letters) <= set(OBJECTIVES):
        raise InputError(
            f"fun: expected one of the letters {' '.join(OBJECTIVES)}, for all {count} plant(s) "
            f"or for each, found {fun!r}"
        )
    if "+" in letters and set(letters) != {"+"}:
        raise InputError(f"fun: expected '+' alone or not at all, found {fun!r}")
    return letters


def _each(name: str, given: Any, default: float, count: int) -> list[float]:
    values = [default] * count if given is None else as_vector(name, given).tolist()
    if len(values) != count:
        raise InputError(f"{name}: expected {count} entries, one for each plant, found {values}")
    return values


def _weights(options: struct, count: int) -> list[float]:
    given = options.weights if options.weight is None else options.weight
    if options.weights is not None and not np.array_equal(given, options.weights):
        raise InputError("options: expected weight or weights, found both, and they differ")
    weights = _each("options.weight", given, 1.0, count)
    if not all(0 < weight < math.inf for weight in weights):
        raise InputError(f"options.weight: expected positive numbers, found {weights}")
    return weights


def read_init(init: Any, plant: ht.Plant) -> ht.Controller:
    """The controller `init`, whose fields may be called a, A or Ahat."""
    if is_struct(init):
        init = {name.removesuffix("hat"): value for name, value in struct(init).items()}
    try:
        controller = io.as_controller(init, plant)
    except InputError as error:
        raise InputError(f"init: {error}") from None
    if controller.system.delays:
        raise InputError("init: expected no delays in the controller; tds_hiopt designs with them")
    return controller


def read_structure(given: struct, plant: ht.Plant, order: int | None) -> tuple[int, ht.Pattern]:
    """The order and the pattern that ``options.struct`` asks for. A missing block is free."""
    table = dict.fromkeys("abcd", (None, lambda name, value: dense(as_matrix(name, value))))
    lowered = {name.lower().removesuffix("hat"): value for name, value in given.items()}
    masks = {
        k: v for k, v in read_options("options.struct", lowered, table).items() if v is not None
    }
    if not any(np.isnan(mask).any() for mask in masks.values()):
        if not all(np.isin(mask, (0, 1)).all() for mask in masks.values()):
            raise InputError(
                "options.struct: expected only 1 (free) and 0 (zero), or NaN for the free entries "
                "and values for the others; found other numbers and no NaN"
            )
        masks = {name: np.where(mask, np.nan, 0.0) for name, mask in masks.items()}
    if order is None:
        order = max((masks[k].shape[k == "c"] for k in "abc" if k in masks), default=0)
    sizes = (order, plant.nmeas), (plant.ncon, order), (plant.ncon, plant.nmeas)
    blocks = {}
    for name, shape in zip("abcd", ((order, order), *sizes), strict=True):
        blocks[name] = masks.get(name, np.full(shape, np.nan))
        if blocks[name].shape != shape:
            raise InputError(
                f"options.struct.{name}: expected {shape[0]} x {shape[1]} for order {order}, "
                "found {} x {}".format(*blocks[name].shape)
            )
    return order, ht.Pattern(*(block if block.size else None for block in blocks.values()))
