"""Put a message on an image into the terms of the discrete-time model."""

import re

from ...model.discrete.bilinear import true_frequency, true_point

_NUMBER = r"-?(?:\d+\.?\d*(?:e[-+]\d+)?|inf)"
_POINT = rf"(?:({_NUMBER}) )?\+/- ({_NUMBER})j|({_NUMBER})"
# Advice that names an option which a discrete-time design refuses, and terms of the s-plane.
_PHRASES = {
    "slack or max_pole": "slack",
    "; ask for a decay_rate to keep it off the boundary": "",
    "imaginary axis": "unit circle",
    "1/s": "an integrator",
    "a little to the left": "a little inwards",
}


def in_discrete_terms(message: str, dt: float) -> str:
    """Return `message` with its points in z, and its frequencies unwarped."""

    def point(match: re.Match[str]) -> str:
        z = true_point(complex(float(match[1] or match[3] or 0), float(match[2] or 0)), dt)
        return f"{z.real:.6g}" + (f" +/- {z.imag:.6g}j" if z.imag else "")

    def points(match: re.Match[str]) -> str:
        return f"z = {re.sub(_POINT, point, match[1])}"

    def frequency(match: re.Match[str]) -> str:
        return f"frequency {true_frequency(float(match[1]), dt):.6g}"

    message = re.sub(rf"\bs = ((?:{_POINT})(?:, (?:{_POINT}))*)", points, message)
    message = re.sub(rf"frequency ({_NUMBER})", frequency, message)
    for phrase, replacement in _PHRASES.items():
        message = message.replace(phrase, replacement)
    return message
