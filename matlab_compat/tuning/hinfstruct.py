"""`hinfstruct` and its options."""

import copy
import math
from collections.abc import Mapping
from typing import Any

import hifoo_tds as ht
from hifoo_tds import InputError

from .. import options as read
from ..control.connections import blkdiag, lft
from ..operand import Operand, blocks_in, operands_in, recipe_of
from ..outputs import outputs
from ..signals import check_ordered
from ..structs import as_struct, is_empty, is_struct, struct

_OPTIONS: read.Table = {
    "Display": ("final", read.choice("final", "iter", "off")),
    "MaxIter": (300, read.iteration_limit),
    "RandomStart": (0, read.count),
    "UseParallel": (1, read.flag),
    "TargetGain": (0.0, read.nonnegative),
    "TolGain": (1e-3, read.finite_positive),
    "MaxFrequency": (math.inf, read.positive),
    "MinDecay": (None, read.nonnegative),
    "seed": (0, read.count),
}
_FINEST_TOL = 1e-12  # Rounding allows no narrower bounds on a norm.


def hinfstructOptions(*pairs: Any, **fields: Any) -> struct:
    """Return the options of `hinfstruct`, given as name-value pairs or keywords, in any case."""
    return read.make_options(_OPTIONS, (), _respelt(struct(*pairs, **fields)))


@outputs("CL", "gamma", "info")
def hinfstruct(model: Any, *arguments: Any) -> tuple[Any, float, struct]:
    """Tune blocks for the lowest H-infinity norm of a stable loop.

    The calls are ``hinfstruct(CL0, options)`` and ``hinfstruct(P, C0, options)``.

    Parameters
    ----------
    CL0 : model
        A closed loop with tunable blocks. With `ureal` numbers, its worst case is minimised.
    P, C0 : model
        These stand for the loop ``lft(P, C0)``. `C0` may be a list, of the blocks on a diagonal.
    options : struct, optional
        From `hinfstructOptions`.

    Returns
    -------
    CL : model
        `CL0`, or else `C0` in the form in which it was given, with the tuned values.
    gamma : float
        The checked norm. It is inf, with a warning, if no stabilising values were found.
    info : struct
        ``Objective`` is `gamma`, ``MinDecay`` the loop's decay rate, ``TunedBlocks`` a struct of
        all the blocks, and ``Notes`` lists any doubts, such as that the search did not converge.
    """
    has_options = bool(arguments) and (is_struct(arguments[-1]) or is_empty(arguments[-1]))
    given = as_struct("options", arguments[-1] if has_options else None)
    options = read.read_options("options", _respelt(given), _OPTIONS)
    subject, loop = _problem(model, *arguments[: -1 if has_options else None])

    blocks = blocks_in(loop)
    for block in blocks.values():
        block.take({})  # A bound may have been set past the first value.
    systems = {name: block.opened() for name, block in blocks.items()}
    if not any(systems[name].is_open for name, block in blocks.items() if not block.is_uncertain):
        raise InputError(
            "hinfstruct: expected a model with free parameters, found none. Build it from realp, "
            "tunablePID and the like; ss(model) and tf(model) put values in their place"
        )
    try:
        result = _search(recipe_of(loop)(systems), options)
    except ht.StabilizationError as error:
        read.warn(
            f"hinfstruct: gamma is inf, and the blocks keep their first values: {error}. Note that "
            "a product such as C * S holds a second copy of C, outside the loop, whose poles no "
            "feedback moves. With feedback, connect or augw, each model is there once"
        )
        gamma, decay, notes = math.inf, -error.abscissa, []
    else:
        gamma, decay, notes = result.value, -result.abscissa, list(result.notes)
        for block in blocks.values():
            block.take(result.parameters)
    if options.Display != "off":
        print(f"Final: Peak gain = {gamma:.6g}", *notes, sep="\n")
    info = struct(Objective=gamma, MinDecay=decay, TunedBlocks=blocks, Notes=notes)
    return _with_blocks(subject, blocks), gamma, info


def _respelt(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The fields under the options' own spellings."""
    spellings = {name.lower(): name for name in _OPTIONS}
    return {spellings.get(name.lower(), name): value for name, value in fields.items()}


def _problem(model: Any, *controllers: Any) -> tuple[Any, Any]:
    """What is to be returned with tuned values, and the closed loop."""
    if len(controllers) > 1:
        raise InputError(
            f"hinfstruct: expected CL0, or P and C0, found {len(controllers) + 1} models. Put "
            "several blocks in a list, and the options last"
        )
    if not controllers:
        loop = model if isinstance(model, Operand) else blkdiag(model)
        return loop, loop
    (C0,) = controllers
    check_ordered("C0", C0)
    C0 = list(C0) if isinstance(C0, set) else C0
    is_cell = isinstance(C0, list | tuple) and not any(isinstance(item, list) for item in C0)
    if not is_cell and not isinstance(C0, Operand):
        C0 = blkdiag(C0)
    return C0, lft(model, blkdiag(*C0) if is_cell else C0)


def _search(loop: ht.System, options: struct) -> ht.DesignResult:
    """Run the usual search, and then any random starts that are still owed."""
    if options.TargetGain:
        read.warn("options.TargetGain is not supported: the search goes on to the lowest gain")
    if options.MaxFrequency < math.inf:
        read.warn(
            "options.MaxFrequency bounds only the poles of tunablePID, tunableTF and tunableSS "
            "blocks, and not those of the closed loop"
        )
    usual = ht.SearchOptions()
    norm_tol = max(min(options.TolGain, usual.norm_tol), _FINEST_TOL)
    settings = {
        "decay_rate": options.MinDecay,
        "max_pole": options.MaxFrequency if options.MaxFrequency < math.inf else None,
        "workers": None if options.UseParallel else 1,
        "progress": _Progress() if options.Display == "iter" else None,
        "options": ht.SearchOptions(max_iterations=options.MaxIter, norm_tol=norm_tol),
    }
    result, owed = None, options.RandomStart
    try:
        result = ht.tune(loop, seed=options.seed, **settings)
        owed -= len(result.histories) - 1
    except ht.StabilizationError:
        if not owed:
            raise
    if result is None or (owed > 0 and not result.stopped):
        return ht.tune(loop, initial=result, starts=owed, seed=options.seed + 1, **settings)
    return result


def _with_blocks(subject: Any, blocks: struct) -> Any:
    """A copy of a block, a model or a list of them, with these blocks in the place of its own."""
    if isinstance(subject, list | tuple):
        return [_with_blocks(item, blocks) for item in subject]
    result = copy.deepcopy(subject)
    for operand in operands_in(result):
        for name, own in operand.held_blocks().items():
            own.adopt(blocks[name])
    return result


class _Progress:
    """Prints a line whenever the phase or the best value changes."""

    def __init__(self) -> None:
        self.last = ""

    def __call__(self, state: ht.Progress) -> None:
        line = f"{state.phase}: best peak gain so far {state.best:.6g}"
        if line != self.last and state.best < math.inf:
            print(line)
            self.last = line
