"""The paper's method, and the three misprints in the paper that give wrong answers."""

import numpy as np
import pytest

import hifoo_tds as ht
from hifoo_tds.analysis.forms.semi_explicit import normalized_form
from hifoo_tds.analysis.norms.predictor_corrector import (
    corrected_peaks,
    crossings,
    hamiltonian_terms,
)
from hifoo_tds.kernels.bounds.hamiltonian import hamiltonian
from tests.support import example1

LOOP = ht.close_loop(ht.example_plant(2), ht.Controller(-0.712, -0.1639, -0.2858))
PEAK, FREQUENCY = 1.2607333036868, 1.746429  # From a dense grid, refined.


def gain(system, w):
    return np.linalg.norm(system.response(w)[0], 2)


def smallest_singular_value(M, tau, w):
    return np.linalg.svd(hamiltonian(M, tau, 1j * w)[0], compute_uv=False)[-1]


def test_misprint_the_lower_left_block_needs_D_times_D_transposed():
    form, xi = normalized_form(LOOP), gain(LOOP, 1.5)
    M, tau = hamiltonian_terms(form, xi)
    assert smallest_singular_value(M, tau, 1.5) < 1e-13

    C, D = form.terms[:, 5:, :5], form.terms[0, 5:, 5:]
    printed = np.linalg.inv(D.T @ D - xi**2 * np.eye(2)).T
    M[tau == 0, 5:, :5] = xi**2 * C[0].T @ printed @ C[0]
    assert smallest_singular_value(M, tau, 1.5) > 1e-2


def test_misprint_the_last_equation_sums_over_all_delays():
    form = normalized_form(LOOP)
    (w, *_), (xi, *_) = corrected_peaks(form, np.zeros(0))
    M, tau = hamiltonian_terms(form, xi)
    u, v = np.split(np.linalg.svd(hamiltonian(M, tau, 1j * w)[0])[2][-1].conj(), 2)
    terms = [
        h * np.exp(-1j * w * h) * v.conj() @ A @ u
        for h, A in zip(form.delays, form.terms[:, :5, :5], strict=True)
    ]
    first = v.conj() @ u
    assert abs((first + sum(terms)).imag) < 1e-8
    for missing in terms[1:]:
        assert abs((first + sum(terms) - missing).imag) > 1e-6


def test_misprint_the_first_controller_needs_a_minus_sign():
    printed, meant = (
        ht.close_loop(example1(), ht.Controller(a, 1.39, -0.83)) for a in (3.61, -3.61)
    )
    assert ht.spectral_abscissa(printed) == pytest.approx(3.35, abs=0.005)
    assert ht.hinfnorm(printed).value == np.inf
    assert ht.hinfnorm(meant).value == pytest.approx(0.06515, abs=5e-6)


@pytest.mark.parametrize("method", ["bracket", "predictor-corrector"])
def test_example_2(method):
    norm = ht.hinfnorm(LOOP, method=method)
    assert (norm.value, norm.notes) == (pytest.approx(PEAK, rel=1e-11), ())
    assert norm.frequency == pytest.approx(FREQUENCY, rel=1e-5)


def test_crossings_with_a_feedthrough_that_is_not_square_and_delayed_ports():
    system = ht.System([-2, 1], [[[1, 2]]], [1, 1, 3], np.eye(3, 2), hA=[0, 1], hB=0.3, hC=0.2)
    found = crossings(normalized_form(system), gain(system, 2.0), 15)
    assert abs(found - 2).min() < 1e-9


def test_a_peak_that_N_cannot_resolve_is_reported_and_not_lost():
    # Beside a slow lag of gain 20, a mode whose delayed term leaves it a damping of 0.01.
    A = [[[-0.1, 300, 0], [-300, -0.1, 0], [0, 0, -0.05]], np.diag([0.09, 0.09, 0])]
    system = ht.System(A, np.eye(3), np.eye(3), hA=[0, 2 * np.pi])
    norm = ht.hinfnorm(system, method="predictor-corrector", points=2.0)
    assert norm.value == pytest.approx(100)
    assert "missed the peak" in norm.notes[0]


@pytest.mark.parametrize("fields", [{"D": 1, "hD": 1}, {"E": [1, 0.5], "hE": [0, 1]}])
def test_it_refuses_what_it_cannot_take(fields):
    with pytest.raises(ht.InputError, match="retarded system without delayed feedthrough"):
        ht.hinfnorm(ht.System(-1, 1, 1, **fields), method="predictor-corrector")
