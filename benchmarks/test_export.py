"""The C and the second-order sections against the plain recursion, on random controllers."""

import numpy as np
from scipy import signal

from tests import digital as d


@d.needs_cc
def test_delays_of_a_thousand_samples(figure, tmp_path):
    path, in_c, in_sections, sizes = tmp_path / "loop.c", [], [], []
    for K in d.with_delays(1000, seed=16).values():
        y = d.noise(K, 5000)
        u = d.recursion(K, y)
        K.save_c(path)
        sizes.append(path.stat().st_size)
        in_c.append(d.mismatch(d.run_c(path, y), u))
        in_sections.append(d.mismatch(signal.sosfilt(K.to_sos(), y, axis=0), u))
    figure(f"C {max(in_c):.0e} in {max(sizes)} bytes, sections {max(in_sections):.0e}")
    assert max(in_c) < 1e-12
    assert max(in_sections) < 1e-9
    assert max(sizes) < 5000


def test_badly_scaled_resonant_controllers(figure):
    rng, errors = np.random.default_rng(16), []
    for _ in range(100):
        K = d.resonant(rng, 2 * rng.integers(1, 11), 10 ** rng.uniform(-4, -2))
        y = d.noise(K, 5000)
        errors.append(d.mismatch(signal.sosfilt(K.to_sos(), y, axis=0), d.recursion(K, y)))
    figure(f"sections {max(errors):.0e}")
    assert max(errors) < 1e-6
