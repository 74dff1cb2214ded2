"""The best PI under a bound on the sensitivity, by brute force and with none of the search's code.

At each Kp, each frequency forbids one interval of Ki (Astrom, Panagopoulos and Hagglund, 1998).
"""

import numpy as np


def best_pi(G, rate, bound, weight):
    """Return the least norm of ``weight G S`` with S within `bound`, and its Kp and Ki.

    `G` and `weight` map s to their responses, and `rate` is near the process's crossover.
    """
    w = rate * np.geomspace(1e-7, 1e3, 5001)
    g, W = G(1j * w), abs(weight(1j * w))
    # The gains take the sign that gives negative feedback at rest.
    sign = np.sign(G(np.array([1e-7 * rate + 0j]))[0].real)
    g = sign * g
    inverse, radius = 1 / g, 1 / (bound * abs(g))

    def level(Kp):
        """The lowest norm for this Kp, at the top of a stable gap between forbidden intervals."""
        room = radius**2 - (Kp + inverse.real) ** 2
        half = np.sqrt(room[room > 0])
        lows, highs = (w[room > 0] * (inverse.imag[room > 0] + side * half) for side in (-1, 1))
        order = np.argsort(lows[highs > 0])
        lows, highs = lows[highs > 0][order], np.maximum.accumulate(highs[highs > 0][order])
        best = np.inf, 0.0
        for Ki in lows[lows > np.append(0, highs[:-1]) * 1.01]:
            difference = 1 + g * (Kp + Ki / (1j * w))
            # With a root of the open loop only at 0, a stable loop's phase returns to zero.
            phase = np.unwrap(np.angle(difference * np.exp(0.75j * np.pi))) - 0.75 * np.pi
            if abs(phase[-1]) < np.pi:
                best = min(best, ((W * abs(g / difference)).max(), Ki))
        return best

    behind = np.unwrap(np.angle(g * 1j)) - np.pi / 2 <= -np.pi
    low, high = np.array([-0.3, 1.0]) / abs(g[behind.argmax() :]).max()
    for count in (201, 21, 21, 21):
        gains = np.linspace(low, high, count)
        levels = [level(Kp) for Kp in gains]
        index = int(np.argmin([value for value, _ in levels]))
        low, high = gains[max(index - 1, 0)], gains[min(index + 1, count - 1)]
    return levels[index][0], sign * gains[index], sign * levels[index][1]
