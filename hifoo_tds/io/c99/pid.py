"""A PID as C, in the parallel form with named gains, output limits and anti-windup."""

import numpy as np

from ...kernels.jit import Real
from ...model.digital import Digital
from .syntax import Code, constant, dimensions, indented, loop

GAINS = ("Kp", "Ki", "Kd", "Tf")
_TERMS = {"Kp": "Kp", "Ki": "Ki / s", "Kd": "Kd s / (Tf s + 1)"}

# The gains are compared with the matrices at these frequencies, times the sample time. The lowest
# shows an integrator's leak, and there rounding alone makes a difference of about 1e-10.
_ANGLES = np.geomspace(1e-6, 3, 60)
_SAME = 1e-8

_ANTI_WINDUP = """
/* Anti-windup: the integral moves towards a limit only until the output reaches it. */
if (integral > $I && rest + integral > $upper) {
    integral = $upper - rest > $I ? $upper - rest : $I;
} else if (integral < $I && rest + integral < $lower) {
    integral = $lower - rest < $I ? $lower - rest : $I;
}
$I = integral;"""


def matching_gains(digital: Digital) -> dict[str, Real] | None:
    """Return the gains as matrices, if Tustin's rule makes this controller of them."""
    given, shape = digital.gains, digital.D.shape
    gains = {name: np.atleast_2d(given[name]) for name in _TERMS if name in given}
    Tf = given.get("Tf", np.zeros(()))
    Tf = Tf.reshape(()) if Tf.size == 1 else np.atleast_2d(Tf)
    if not gains or any(gain.shape != shape for gain in gains.values()):
        return None
    if Tf.shape not in ((), shape):
        return None

    s = 2j / digital.dt * np.tan(_ANGLES / 2)[:, None, None]
    shapes = {"Kp": s**0, "Ki": 1 / s, "Kd": s / (Tf * s + 1)}
    terms = np.array([gain * shapes[name] for name, gain in gains.items()])
    sizes = abs(terms).sum(axis=0) + abs(digital.D)
    # An entry that should be zero may hold the rounding of the others.
    allowed = _SAME * (sizes + _SAME**0.5 * sizes.max(axis=(1, 2), keepdims=True))
    if not (abs(digital.response(_ANGLES / digital.dt) - terms.sum(axis=0)) <= allowed).all():
        return None
    return gains | ({"Tf": Tf} if "Kd" in gains else {})


def pid_code(gains: dict[str, Real], shape: tuple[int, ...], ctype: str) -> Code:
    """Return the code of a PID. With one input and one output it has no arrays and no loops."""
    nu, ny = shape
    single = shape == (1, 1)
    i, j = ("", "") if single else ("[i]", "[j]")
    y, u, limit = ("y[0]", "u[0]", "[0]") if single else ("y[j]", "u[i]", "[i]")
    Kp, Ki, Kd, Tf = (f"$name_{name}{i}{j}" for name in GAINS)
    Tf = Tf if np.ndim(gains.get("Tf", 0)) else "$name_Tf"
    last, integral, derivative = f"s->last_y{j}", f"s->integral{i}", f"s->derivative{i}{j}"
    lower, upper = f"$name_lower{limit}", f"$name_upper{limit}"

    def each(index: str, body: list[str]) -> list[str]:
        return body if single or not body else loop(index, {"i": nu, "j": ny}[index], body)

    def field(name: str, *lengths: int) -> str:
        return f"$real {name}{dimensions(() if single else lengths)};"

    fields, reset, terms, finish = [], [], [], []
    sums = ["$real rest = 0; /* The proportional and derivative terms. */"]
    if "Kp" in gains:
        terms.append(f"rest += {Kp} * y_now{j};")
    if "Ki" in gains:
        fields.append(field("integral", nu) + " /* In the units of u. */")
        reset += each("i", [f"{integral} = 0;"])
        sums.append(f"$real integral = {integral};")
        terms.append(f"integral += {Ki} * $name_dt / 2 * (y_now{j} + {last});")
        guarded = _ANTI_WINDUP.replace("$I", integral)
        finish = guarded.replace("$lower", lower).replace("$upper", upper).split("\n")
    if "Kd" in gains:
        fields.append(field("derivative", nu, ny))
        reset += each("i", each("j", [f"{derivative} = 0;"]))
        terms += [
            f"{derivative} = (2 * {Tf} - $name_dt) / (2 * {Tf} + $name_dt) * {derivative}",
            *indented([f"+ 2 * {Kd} / (2 * {Tf} + $name_dt) * (y_now{j} - {last});"]),
            f"rest += {derivative};",
        ]
    finish.append(f"{u} = $name_clip(rest{' + integral' * ('Ki' in gains)}, {lower}, {upper});")

    # The input is copied first, so that u may be the same array as y.
    step = [f"const $real y_now = {y};"]
    if not single:
        step = [field("y_now", ny), *each("j", [f"y_now[j] = {y};"])]
    step += each("i", [*sums, "", *each("j", terms), *finish])
    if fields:
        fields.append(field("last_y", ny))
        reset += each("j", [f"{last} = 0;"])
        step += each("j", [f"{last} = y_now{j};"])

    law = " + ".join(_TERMS[name] for name in _TERMS if name in gains)
    description = f"The controller is K = {law}, by Tustin's rule, with output limits."
    constants = [constant(k, v.squeeze() if single else v, ctype) for k, v in gains.items()]
    return Code(description, constants, fields, reset, step)
