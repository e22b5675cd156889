"""Each normalisation, against an identity."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import a_mu
from gvar_nevanlinna import kernels


def area(function, *limits):
    return quad(function, *limits, limit=200)[0]


@given(st.floats(0.05, 2), st.floats(0.05, 0.5), st.sampled_from([None, 1, 1.5, 2, 5]))
def test_peaks_have_unit_area_and_their_stated_transfer(omega, epsilon, power):
    kernel = kernels.gaussian() if power is None else kernels.cauchy(power)
    assert 2 * area(lambda e: kernel(e, omega, epsilon), omega, np.inf) == pytest.approx(
        1, rel=1e-6
    )
    wave = quad(lambda x: kernel(omega + x, omega, epsilon), 0, np.inf, weight="cos", wvar=3.0)[0]
    assert kernel.peak.transfer(np.array(3 * epsilon)) == pytest.approx(2 * wave, rel=1e-5)
    positive = kernels.gaussian(positive=True)
    assert area(lambda e: positive(e, omega, epsilon), 0, omega + 9 * epsilon) == pytest.approx(1)


@given(st.floats(0, 3), st.floats(0.1, 1), st.floats(1.1, 2), st.sampled_from([0, 0.05]))
def test_windows_tile(energy, low, high, width):
    for at in (energy, low, high):
        parts = [kernels.window(*x, width=width)(at) for x in ((None, low), (low, high), (high,))]
        assert sum(parts) == pytest.approx(1)


def test_a_constant_r_ratio_stays_constant():
    smeared = area(lambda e: kernels.r_ratio()(e, 3.0, 0.4) * e**2 * 2.5 / (12 * np.pi**2), 0, 9)
    assert smeared == pytest.approx(2.5)


def test_free_quarks_give_half_of_the_colours_for_each_current():
    def ratio(kernel):
        return area(lambda e: kernel(e) * e**2 * 3 / (12 * np.pi**2), 0, 4)

    assert ratio(kernels.tau_decay()) == pytest.approx(1.5)
    assert ratio(kernels.tau_decay("longitudinal", mass=2.0)) == pytest.approx(1)
    assert ratio(kernels.tau_decay(smoothing=0.005)) == pytest.approx(1.5, rel=1e-4)


def test_tau_decay_ends_at_the_mass_of_the_tau():
    """1776.93(9) MeV, by the Particle Data Group (2024)."""
    below, above = kernels.tau_decay()([1.7768, 1.7771])
    assert below > 0 == above


def test_a_mu_of_a_heavy_lepton_loop_is_the_textbook_value():
    """(alpha / pi)^2 (m / M)^2 / 45, here for a loop of 20 GeV."""

    def weight(e):
        x = (40 / e) ** 2
        return e**2 * np.sqrt(1 - x) * (1 + x / 2) / (12 * np.pi**2)

    found = area(lambda y: kernels.a_mu()(40 / y) * weight(40 / y) * 40 / y**2, 0, 1)
    expected = (a_mu.ALPHA / np.pi * a_mu.MUON_MASS / 20) ** 2 / 45
    assert found == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("window", [(None, None), (None, 0.4), (0.4, 1.0), (1.0, None)])
def test_a_mu_and_its_windows_are_sums_over_time(window):
    ainv, energy = 20.0, 0.8
    t = np.arange(1200) / ainv
    early, late = (
        limit if end is None else np.tanh((t * 0.19732698 - end) / 0.15)
        for end, limit in zip(window, (1, -1), strict=True)
    )
    expected = a_mu.sum_over_times(np.exp(-energy * t) * (early - late) / 2 / ainv**3, ainv)
    assert kernels.a_mu(*window)(energy) == pytest.approx(expected, rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: kernels.cauchy(0.5), "power must"),
        (lambda: kernels.window(2, 1), "low must be below"),
        (lambda: kernels.window(1, np.nan), "low must be below"),
        (lambda: kernels.window(width=-1), "width must"),
        (lambda: kernels.tau_decay("vector"), "channel must"),
        (lambda: kernels.a_mu(1, 0.4), "t0 must be before"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises(ValueError, match=message):
        make()
