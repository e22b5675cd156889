"""`assume=Physical()` with every kind of input, and of knowledge."""

import gvar as gv
import numpy as np
import pytest

import gvar_nevanlinna as gn
from helpers import TWO_PEAKS, assert_same, budget_total, pulls

QUICK, OMEGA = gn.Physical(ndraw=512), np.array([0.45, 0.6, 0.8, 1.1])
ENERGIES, WEIGHTS = TWO_PEAKS.energies, TWO_PEAKS.weights


def rising(energies):
    return np.sqrt(np.maximum(1 - (0.5 / energies) ** 2, 0)) * (1 + energies**2)


RISING = gn.mock.Spectrum.continuum(rising)


def correlator(spectrum=TWO_PEAKS, noise=1e-3, factor=1, **options):
    data = gn.mock.gaussian_data(spectrum, range(17), tp=32, noise=noise)
    return gn.Correlator(data * factor, tp=32, tmin=1, **options)


def integrals():
    def lorentz(energies):
        return 1 / ((energies - np.linspace(0.2, 2.4, 16)[:, None]) ** 2 + 0.09)

    noise = np.random.default_rng(0).normal(1, 0.01, (400, 16))
    return gn.Integrals(lorentz(ENERGIES) @ WEIGHTS * noise, lorentz), WEIGHTS


def propagator():
    p, noise = np.linspace(0.2, 2.4, 10), np.random.default_rng(0).normal(1, 2e-4, (300, 10))
    exact = 2 * ENERGIES / (p[:, None] ** 2 + ENERGIES**2) @ WEIGHTS
    return gn.Matsubara(p, exact * noise, "boson"), WEIGHTS


def staggered():
    spectrum = gn.mock.Spectrum(ENERGIES, WEIGHTS, np.array([0.6, 1.2]), np.array([0.1, 0.3]))
    return correlator(spectrum, s=(1, -1)), WEIGHTS


def element(a=0, b=1):
    amplitudes = np.sqrt(WEIGHTS) * [1 + 0 * ENERGIES, 1 - 1.3 * ENERGIES]
    decays = np.exp(-np.outer(range(13), ENERGIES))
    exact = np.einsum("ae,be,te->tab", amplitudes, amplitudes, decays)
    noise, sizes = (
        np.random.default_rng(0).normal(size=(1000, 13, 2, 2)),
        np.einsum("taa->ta", exact),
    )
    rows = (
        exact + 0.003 * (noise + noise.swapaxes(2, 3)) * (sizes[:, :, None] * sizes[:, None]) ** 0.5
    )
    return gn.MatrixCorrelator(rows, tp=None)[a, b], amplitudes[a] * amplitudes[b]


def checked(data, energies, weights, assume=QUICK, **options):
    """Its values at no width and at 0.1."""
    found = gn.estimate(data, OMEGA, [0, 0.1], assume=assume, **options)
    truth = np.exp(-(((energies - OMEGA[:, None]) / 0.1) ** 2) / 2) @ weights
    assert pulls(found.value[1], truth / np.sqrt(0.02 * np.pi)).max() < 2.5
    assert budget_total(found.value[1, 1], found.sources) == pytest.approx(found.value[1, 1].sdev)
    assert_same(gn.extrapolate(found).rho, found.value[0], 0.01)
    return found


@pytest.mark.parametrize("make", [integrals, propagator, staggered, element])
def test_every_input(make):
    data, weights = make()
    found = checked(data, ENERGIES, weights, emin=0.05, emax=4)
    assert np.all(gv.sdev(found.value[1]) < found.default_error[1])


def test_the_other_operators_of_a_matrix_sharpen_an_element():
    data, weights = element(0, 0)
    whole, alone = (gv.sdev(checked(x, ENERGIES, weights).value[1]) for x in (data, data.alone))
    assert np.median(whole / alone) < 0.8


def test_the_scale_and_a_normalisation():
    """A Gaussian of a fixed place and width in lattice units has the dimension -1."""
    ainv, z = gv.gvar(2, 0.02), gv.gvar(3, 0.3)
    found = gn.estimate(correlator(factor=z, ainv=ainv), 0.6 * ainv, 0.2 * ainv, assume=QUICK)
    value = found.value[0, 0]
    assert value.deriv(ainv) == pytest.approx(-value.mean / 2, rel=0.02)
    assert value.deriv(z) == pytest.approx(value.mean / 3, rel=0.02)


def test_known_states_are_part_of_the_values():
    spectrum = gn.mock.Spectrum(np.r_[0.3, RISING.energies], np.r_[0.05, RISING.weights])
    weight, corr = gv.gvar(0.05, 1e-4), correlator(spectrum)
    known = [gn.KnownStates([gv.gvar(0.3, 1e-4)], [weight], below=0.45)]
    checked(corr, spectrum.energies, spectrum.weights, constraints=known)
    inside = gn.estimate(corr, kernel=gn.kernels.window(0.2, 0.4), constraints=known, assume=QUICK)
    assert (gv.corr(inside.value, weight) > 0.9, inside.value.sdev <= weight.sdev) == (True, True)
    assert pulls(inside.value, 0.05) < 2


def test_a_known_integral_comes_back():
    def kernel(energies):
        return np.exp(-(((energies - 0.8) / 0.1) ** 2))

    known = kernel(RISING.energies) @ RISING.weights * gv.gvar(1, 1e-3)
    options = {"constraints": [gn.Constraint(kernel=kernel, value=known)], "assume": QUICK}
    found = gn.estimate(correlator(RISING), kernel=kernel, **options).value
    assert_same(found, known, 0.5)


@pytest.mark.parametrize("factors", [(0.9, 1.1), (1, 1.2)], ids=["in the middle", "on an edge"])
def test_a_range_holds_the_draws(factors):
    limits = [lambda e, x=x: x * rising(e) for x in factors]
    known = [gn.DensityRange(*limits, start=0.7, stop=3.5)]
    found = checked(correlator(RISING), RISING.energies, RISING.weights, constraints=known)
    assert pulls(found.value[0], rising(OMEGA)).max() < 2.5
    assert np.all(gv.sdev(found.value[0, 2:]) < 0.1 * rising(OMEGA[2:]))
    band = gn.extrapolate(found).band
    ratios = (band.quantiles / np.maximum(rising(band.energies), 1e-9))[:, band.energies > 0.75]
    assert factors[0] - 0.01 < ratios.min() < ratios.max() < factors[1] + 0.01


def test_a_threshold_has_its_line_and_an_empty_gap():
    assume = gn.Physical(ndraw=512, threshold=gv.gvar(0.5, 0.005), threshold_power=0.5)
    found = checked(correlator(RISING), RISING.energies, RISING.weights, assume)
    assert found.value[1, 0].partialsdev(found.sources["threshold"]) > 0
    assert abs(found.value[0, 0].mean) < 1e-9
    assert "below the threshold 0.5000(50)" in str(found)


def test_an_asymptotic_shape_sharpens_high_energies():
    corr, omega = correlator(RISING, 1e-4), np.array([2.0, 2.4])
    free, shaped = (
        gn.estimate(corr, omega, 0, assume=gn.Physical(ndraw=512, asymptotic=x)).value[0]
        for x in (None, np.square)
    )
    assert pulls(shaped, rising(omega)).max() < 2
    assert np.all(gv.sdev(shaped) < 0.8 * gv.sdev(free))


def test_data_that_contradict_the_assumption():
    corr = correlator(RISING, 1e-7)
    for name, option in (("asymptotic", lambda e: np.exp(-3 * e)), ("threshold", 2.0)):
        with pytest.raises(gn.DataError, match=f"The data contradict Physical.* Check {name}"):
            gn.estimate(corr, 0.8, 0.1, assume=gn.Physical(ndraw=256, **{name: option}))
