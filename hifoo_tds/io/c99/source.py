"""Choose a controller's form in C, and put the file together."""

import re
import warnings
from pathlib import PurePath
from typing import Any

import numpy as np

from ...kernels.jit import Real
from ...model.blocks import real_number
from ...model.difference import Difference
from ...model.digital import Digital
from ...model.errors import InputError, warn_of_doubt
from ..formats.atomic import write_atomically
from ..formats.reading import FilePath
from ..sections import CHECKED_ANGLES, relative_error
from .general import general_code
from .pid import GAINS, matching_gains, pid_code
from .syntax import CTYPES, Code, constant, identifier, indented, literal, quoted

_NO_LIMIT = 3.4e38  # Just under the largest float, since infinity needs a header.
_FLOAT_TOLERANCE = 1e-2  # A change of the response by 1% is up to 0.6 degrees of phase.
_CALLER = 4  # The stack level of the user's call, from a function that `save_c` calls.

_FILE = """\
/* The digital controller $title, written by hifoo-tds.
 *
{description}
 *
 * Call $name_reset once. Then, every $name_dt units of time, read y,
 * call $name_step, apply u at once, and hold it until the next sample.
 *
 * The sign is u = +K y: nothing is negated here. y is what the controller was given in the design.
 * After mixsyn or augw, that is the error: the reference minus the measurement.
 *
 * Compile this file, or include it in one other. For its declarations alone, as from a header,
 * define $name_declarations_only before you include it.
 */
#ifndef $name_declared
#define $name_declared

#define $name_dt {dt}
#define $name_inputs {ny}
#define $name_outputs {nu}

typedef struct {{
{fields}
}} $name_state;

#ifdef __cplusplus
extern "C" {{
#endif
void $name_reset($name_state *s);
void $name_step($name_state *s, const $real y[{ny}], $real u[{nu}]);
#ifdef __cplusplus
}}
#endif

#endif
#ifndef $name_declarations_only

{definitions}void $name_reset($name_state *s)
{{
{reset}
}}

void $name_step($name_state *s, const $real y[{ny}], $real u[{nu}])
{{
{step}
}}

#endif
"""

_CLIP = """
static $real $name_clip($real value, $real lower, $real upper)
{
    return value < lower ? lower : value > upper ? upper : value;
}
"""


def save_c(digital: Digital, path: FilePath, name: str | None, limits: Any, ctype: str) -> None:
    """Write the file; see `Digital.save_c`."""
    name = PurePath(path).stem if name is None else name
    if not isinstance(name, str):
        raise InputError(f"name: expected text, found {name!r}")
    if not isinstance(ctype, str) or ctype not in CTYPES:
        raise InputError(f"ctype: expected 'double' or 'float', found {ctype!r}")
    bounds = _bounds(limits, len(digital.D), ctype)
    code = _code(digital, bounds, ctype)

    words = {"name": identifier(name), "real": ctype, "title": quoted(name)}
    # One pass, so that the user's text is never searched for more words to fill in.
    text = re.sub(rf"\$({'|'.join(words)})", lambda m: words[m[1]], _layout(digital, code, ctype))
    write_atomically(path, text.encode("ascii"))


def _bounds(limits: Any, outputs: int, ctype: str) -> Real:
    """Return the lower and the upper limit of each output, as two rows."""
    limits = (None, None) if limits is None else limits
    pair = limits.tolist() if isinstance(limits, np.ndarray) else limits
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(f"limits: expected a pair (lower, upper), found {limits!r}")
    bounds = np.array([[-_NO_LIMIT] * outputs, [_NO_LIMIT] * outputs])
    for row, side in zip(bounds, pair, strict=True):
        entries = np.array(side, object).ravel()
        if entries.size not in (1, outputs):
            raise InputError(
                f"limits: expected one number on each side, or one for each of the {outputs} "
                f"output(s), found {entries.size}"
            )
        for k, entry in enumerate(np.broadcast_to(entries, outputs)):
            row[k] = row[k] if entry is None else real_number("limits", entry)
    bounds = bounds.clip(-_NO_LIMIT, _NO_LIMIT)
    lower, upper = bounds.astype(CTYPES[ctype])
    if not (lower < upper).all():
        raise InputError(f"limits: expected each lower limit below the upper, found {limits!r}")
    return bounds


def _code(digital: Digital, bounds: Real, ctype: str) -> Code:
    """Return the form of a PID if the gains bear it out, and else the general one."""
    if gains := matching_gains(digital):
        return _with_limits(pid_code(gains, digital.D.shape, ctype), bounds, ctype)
    if digital.gains.keys() & GAINS:
        warnings.warn(
            "the gains do not give this controller by Tustin's rule, so its matrices are written "
            "in place of a PID",
            stacklevel=_CALLER,
        )
    equation = Difference.of(digital.A, digital.B, digital.C, digital.D)
    limited = bool((abs(bounds) < _NO_LIMIT).any())
    code = general_code(equation, ctype, limited)
    if limited and equation.order:
        warnings.warn(
            "the output is clipped to the limits, but only a PID gets anti-windup. Slow or "
            "unstable states of this controller will wind up while it is at a limit",
            stacklevel=_CALLER,
        )
    if ctype == "float":
        rounded = equation._replace(gains=equation.gains.astype(np.float32).astype(float))
        change = relative_error(rounded.response(CHECKED_ANGLES), equation.response(CHECKED_ANGLES))
        if not change <= _FLOAT_TOLERANCE:
            warn_of_doubt(
                f"rounding the constants to float changes the frequency response by {change:.0%}, "
                "so the checks of the loop may not hold. Use ctype='double'",
                stacklevel=_CALLER,
            )
    return _with_limits(code, bounds, ctype) if limited else code


def _with_limits(code: Code, bounds: Real, ctype: str) -> Code:
    note = [f"/* {_NO_LIMIT:g} stands for no limit. */"] * bool((abs(bounds) == _NO_LIMIT).any())
    limits = [constant("lower", bounds[0], ctype), constant("upper", bounds[1], ctype)]
    return code._replace(constants=[*code.constants, *note, *limits, _CLIP])


def _layout(digital: Digital, code: Code, ctype: str) -> str:
    if not code.fields:
        fields = ["char unused; /* C has no empty struct. */"]
        code = code._replace(fields=fields, reset=["s->unused = 0;"], step=[*code.step, "(void)s;"])
    return _FILE.format(
        description="\n".join(f" * {line}" for line in code.description.splitlines()),
        dt=literal(digital.dt, ctype),
        nu=digital.D.shape[0],
        ny=digital.D.shape[1],
        fields="\n".join(indented(code.fields)),
        definitions="".join(f"{line}\n" for line in code.constants),
        reset="\n".join(indented(code.reset)),
        step="\n".join(indented(code.step)),
    )
