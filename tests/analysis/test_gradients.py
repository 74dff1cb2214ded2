"""Each gradient against central differences of the quantity itself, in a random direction."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from hifoo_tds.analysis.bounds.bracketing import bracket_peaks
from hifoo_tds.analysis.bounds.difference import asymptotic_gain, strong_chain
from hifoo_tds.analysis.forms import gradients
from hifoo_tds.analysis.forms.semi_explicit import SemiExplicitForm
from hifoo_tds.analysis.norms import h2
from hifoo_tds.analysis.robustness.perturbation import pseudospectrum_edge
from hifoo_tds.analysis.spectrum.abscissa import rightmost

seeds, algebraic = st.integers(0, 2**32), st.integers(0, 2)
few = settings(max_examples=6, derandomize=True, deadline=None, database=None)


def random_form(seed, algebraic, *, proper=True):
    """A stable system with two differential states, not normalised, and a direction to move it."""
    n = 2 + algebraic
    terms, direction = np.random.default_rng(seed).uniform(-1, 1, (2, 3, n + 2, n + 3))
    terms[:, :n, :n] *= 0.7 / n
    terms[0, :n, :n] -= 2 * np.eye(n)
    terms[0, :2, :2] += [[1, 2], [-2, 1]]
    if not proper:
        terms[:, 2:, n:] = direction[:, 2:, n:] = 0
    return SemiExplicitForm(terms, np.array([0, 0.6, 2**0.5]), n, 2), direction


def check(value, form, direction, gradient, step=1e-5):
    ahead, behind = (
        value(replace(form, terms=form.terms + t * direction).normalized()) for t in (step, -step)
    )
    expected = (ahead - behind) / (2 * step)
    assert np.sum(gradient * direction) == pytest.approx(expected, rel=1e-5, abs=1e-7)


def peak(form):
    found = bracket_peaks(form, asymptotic_gain(form.difference, 1e-3), 1e-4, np.zeros(0), 5000)
    return found.gains[0], found.frequencies[0]


@few
@given(seeds, algebraic)
def test_the_peak_gain(seed, algebraic):
    form, direction = random_form(seed, algebraic, proper=False)
    gradient = gradients.gain_gradient(form, 1j * peak(form.normalized())[1])[0].real
    check(lambda moved: peak(moved)[0], form, direction, gradient)


@few
@given(seeds, algebraic)
def test_the_gain_at_a_point_by_the_terms_and_by_the_real_part(seed, algebraic):
    def gain(form, s=0.1 + 2j):
        G, n = form.matrix(s), form.n
        return np.linalg.norm(G[n:, n:] - G[n:, :n] @ np.linalg.solve(G[:n, :n], G[:n, n:]), 2)

    form, direction = random_form(seed, algebraic)
    gradient, slope = gradients.gain_gradient(form, 0.1 + 2j)
    check(gain, form, direction, gradient.real)
    assert slope == pytest.approx((gain(form, 0.10001 + 2j) - gain(form, 0.09999 + 2j)) / 2e-5)


@few
@given(seeds, algebraic)
def test_the_high_frequency_limit(seed, algebraic):
    form, direction = random_form(seed, algebraic)
    factors = asymptotic_gain(form.normalized().difference, 1e-3).factors
    gradient = gradients.limit_gradient(form, factors).real
    check(lambda moved: asymptotic_gain(moved.difference, 1e-3).value, form, direction, gradient)


@few
@given(seeds, algebraic)
def test_the_abscissa(seed, algebraic):
    form, direction = random_form(seed, algebraic)
    root = rightmost(form.normalized()).root
    assume(root is not None)
    gradient = gradients.root_gradient(form, root).real
    check(lambda moved: rightmost(moved).real_part, form, direction, gradient)


def test_a_root_at_which_the_matrix_is_exactly_singular():
    form = SemiExplicitForm(np.array([[[-1.0, 3.0], [0.0, -2.0]]]), np.zeros(1), 2, 2)
    assert gradients.root_gradient(form, -1.0)[0] == pytest.approx(np.array([[1, 0], [3, 0]]))


@few
@given(seeds, st.integers(1, 2))
def test_the_strong_chain(seed, algebraic):
    form, direction = random_form(seed, algebraic)
    factors = gradients.factors_for(form, form.delays[1:], strong_chain(form.normalized())[1])
    gradient = gradients.chain_gradient(form, factors).real
    direction *= form.terms  # The chain depends on the coefficients' logarithms.
    check(lambda moved: strong_chain(moved)[0], form, direction, gradient)


@few
@given(seeds, algebraic)
def test_the_h2_norm(seed, algebraic):
    form, direction = random_form(seed, algebraic, proper=False)
    gradient = h2.h2_gradient(form, h2.integrate(form.normalized(), 1e-8))
    check(lambda moved: h2.integrate(moved, 1e-8).value, form, direction, gradient, step=1e-4)


@few
@given(seeds)
def test_the_pseudospectral_abscissa(seed):
    def edge(form):
        return pseudospectrum_edge(form, 0.1, rightmost(form).real_part, 1e-9).point

    form, direction = random_form(seed, 0, proper=False)
    by_terms, by_real_part = gradients.gain_gradient(form, edge(form.normalized()))
    check(lambda moved: edge(moved).real, form, direction, -by_terms.real / by_real_part)
