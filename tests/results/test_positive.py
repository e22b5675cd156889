"""What the default model does with thresholds, states, and data that it cannot describe."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from types import SimpleNamespace

import gvar as gv
import numpy as np
import pytest

import gvar_nevanlinna as gn
from calibration import limits
from calibration.measure import quietly
from gvar_nevanlinna.engines.posterior import average, chains
from gvar_nevanlinna.engines.posterior.grid import Grid
from gvar_nevanlinna.results.physical.isolated import _end_of_gap
from helpers import (
    OMEGA,
    TWO_PEAKS,
    assert_same,
    budget_total,
    green,
    known_miss,
    matsubara_frequencies,
    pulls,
    quick_limit,
    two_peaks,
)

WIDTHS = [0.1, 0.2, 0.4]


def s_wave(energies):
    return np.sqrt(np.maximum(1 - (0.4 / energies) ** 2, 0))


def measured(spectrum, omega, noise, tp=48):
    data = gn.mock.gaussian_data(spectrum, range(tp // 2 + 1), tp=tp, noise=noise)
    return gn.reconstruct(gn.Correlator(data, tp=tp, tmin=1), omega, WIDTHS, nboot=20)


@cache
def calibrated():
    cells = [("narrow", 1e-3), ("step", 1e-6), ("dip", 1e-6), ("two Gaussians", 1e-2)]
    return {cell: limits.continuum((*cell, 200_000), ndraw=1024) for cell in cells}


@pytest.mark.slow
def test_slice_of_the_calibration():
    for cell, each in calibrated().items():
        assert np.mean(np.abs(each["pulls"]) < 2) >= 0.85, cell
        assert np.abs(each["pulls"]).max() < 5, cell


@pytest.mark.slow
@pytest.mark.parametrize("most", [known_miss(0.1, "15% are flagged"), 0.2])
def test_few_energies_of_continua_are_flagged(most):
    # Over all cases, since the populations of one can rightly disagree about the end of a band.
    assert np.hstack([each["flagged"] for each in calibrated().values()]).mean() < most


@pytest.mark.slow
@pytest.mark.parametrize(
    "cell",
    [
        ("two Gaussians", 1e-2, 1985),
        known_miss(("step", 1e-2, 1789), "one pull is 6.4"),
        known_miss(("thermal", 1e-3, 716), "levels stand in for it, so most energies are flagged"),
        ("cusp", 1e-2, 2085),
    ],
    ids=["a second peak", "a step below the onset", "a narrow transport peak", "a fluctuation"],
)
def test_what_poor_data_hide_is_within_the_error(cell):
    """The evidence alone misses two of them by 7 sigma, and takes two for states."""
    case = limits.case_of(*cell)
    omega = case.omega[2] + np.linspace(0, 0.8, 17)
    limit = gn.extrapolate(
        quietly(gn.estimate, case.correlator(), omega, [0.5, 0.7, 1]), ndraw=1024
    )
    assert not limit.flagged.any()
    assert pulls(limit.rho, case.spectrum.density(omega)).max() < 5


def test_the_error_falls_with_the_noise():
    omega, spectrum = np.linspace(0.5, 1.2, 8), gn.mock.Spectrum.continuum(s_wave)
    rough, fine = (gn.extrapolate(measured(spectrum, omega, x)) for x in (1e-2, 1e-6))
    assert max(pulls(x.rho, s_wave(omega)).max() for x in (rough, fine)) < 2
    assert np.median(gv.sdev(fine.rho)) < min(0.07, np.median(gv.sdev(rough.rho)) / 2)
    assert np.all(fine.resolution < rough.resolution)


@pytest.mark.slow
def test_the_zero_of_energy_does_not_matter():
    def peak(energies):
        return 10 * np.exp(-(((energies - 0.35) / 0.04) ** 2) / 2) + s_wave(energies)

    omega, spectrum = np.array([0.3, 0.35, 0.4, 0.6, 0.9]), gn.mock.Spectrum.continuum(peak)
    heavy = gn.mock.Spectrum(spectrum.energies + 1.5, spectrum.weights)
    light, heavy = (
        gn.extrapolate(measured(*x, 1e-4)).rho for x in ((spectrum, omega), (heavy, omega + 1.5))
    )
    assert np.all(np.abs(gv.mean(heavy - light)) < gv.sdev(light) / 2)
    np.testing.assert_allclose(gv.sdev(heavy), gv.sdev(light), rtol=0.3)
    assert pulls(heavy, peak(omega)).max() < 2


def test_a_known_threshold_sharpens_the_limit():
    omega = np.array([0.35, 0.4, 0.43, 0.8])
    spec, threshold = measured(gn.mock.Spectrum.continuum(s_wave), omega, 1e-3), gv.gvar(0.4, 0.005)
    plain = gn.extrapolate(spec)
    known = gn.extrapolate(spec, ndraw=512, threshold=0.4, threshold_power=0.5)
    assert pulls(known.rho, s_wave(omega)).max() < 2
    assert (known.rho[0].mean, known.rho[2].sdev < 0.6 * plain.rho[2].sdev) == (0, True)
    assert "threshold 0.4, threshold power 0.5" in str(known)

    loose = gn.extrapolate(spec, ndraw=512, threshold=threshold, threshold_power=0.5)
    assert gv.corr(loose.rho[1], threshold) < -0.2
    assert budget_total(loose.rho[1], loose.sources) == pytest.approx(loose.rho[1].sdev)
    assert loose.rho[1].partialsdev(loose.sources["threshold"]) > 0
    assert gv.loads(gv.dumps(loose)).model.threshold.sdev == pytest.approx(0.005)


def test_a_threshold_that_is_far_too_high_is_a_poor_fit():
    spec = measured(gn.mock.Spectrum.continuum(s_wave), [1.0, 2.9], 1e-8)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*The data contradict")  # Q or the evidence may tell
        assert quick_limit(spec, threshold=2.8).poor_fit.all()


@pytest.mark.parametrize("noise", [1e-6, 1e-2])
def test_isolated_states_are_fitted_and_flagged(noise):
    omega = [0.15, 0.46, 0.487, 0.5, 0.53, 0.8]
    spec = measured(gn.mock.Spectrum([0.5, 1.4], [1.0, 1.0]), omega, noise, tp=64)
    limit = gn.extrapolate(spec, ndraw=1024)
    assert limit.no_limit.tolist() == [False] + 5 * [True]
    state = limit.states[0]
    assert pulls(np.array([state.energy, state.weight]), [0.5, 1.0]).max() < 2.5
    assert state.energy.sdev < noise**0.5 / 10
    assert f"energy {state.energy}, weight {state.weight}" in str(limit)
    assert str(gv.loads(gv.dumps(limit))) == str(limit)


def test_the_continuum_beside_a_state_has_its_limit():
    found = limits.bound_state(("", 1e-3, 200_002), ndraw=512)
    assert (found["found"], found["flagged"].mean() < 0.3) == (True, True)
    assert np.abs(np.r_[found["pulls"], found["state"][0]]).max() < 3


def test_the_gap_below_a_known_threshold_is_empty():
    continuum = gn.mock.Spectrum.continuum(s_wave)
    spectrum = gn.mock.Spectrum(np.r_[0.15, continuum.energies], np.r_[0.1, continuum.weights])
    limit = quick_limit(measured(spectrum, [0.15, 0.3], 1e-4), threshold=0.4)
    assert (limit.flags, limit.rho[1].mean) == (["no limit", ""], 0)


def test_a_tower_is_flagged_or_gives_the_density_of_infinite_volume():
    momenta = 2 * np.pi / 48 * np.arange(0.5, 14)
    energies, omega = 2 * np.hypot(0.2, momenta), np.linspace(0.38, 1.4, 35)
    weights = s_wave(energies) * 4 * momenta * (2 * np.pi / 48) / energies
    spec = measured(gn.mock.Spectrum(energies, weights), omega, 1e-6, 64)
    limit = quietly(gn.extrapolate, spec, ndraw=1024)
    assert 0.1 < limit.flagged.mean() < 0.7
    assert pulls(limit.rho, s_wave(omega))[~limit.flagged].max() < 3


@pytest.mark.parametrize(("height", "width"), [(3, 0.005), (0.6, 0.03)])
def test_the_gap_above_a_level_that_is_drawn_as_a_peak_is_flagged(height, width):
    """After a state at 0.5 and a level at 0.6, the next is half risen at 0.85 - 1.18 x 0.05."""
    energies = np.linspace(0.4, 1.5, 1101)
    density = height * np.exp(-(((energies - 0.6) / width) ** 2) / 2)
    density += np.exp(-(np.minimum((energies - 0.85) / 0.05, 0) ** 2) / 2)
    gaussian = SimpleNamespace(grid=Grid(energies, 0.5, 0.1))
    drawn = SimpleNamespace(gaussian=gaussian, densities=density[None])
    assert _end_of_gap(drawn, 0.5, 0.02) == pytest.approx(0.791, abs=0.002)


def test_a_sampler_that_has_not_converged_says_so(monkeypatch):
    def stuck(task):
        """One population has found only densities with a further peak."""
        draws, populations = chains.sampled(task)
        extra = np.outer(task[2][1] + populations == 0, np.abs(task[0].grid.energies - 1) < 0.05)
        return draws._replace(density=draws.density + 5 * extra), populations

    monkeypatch.setattr(average, "sampled", stuck)
    spec = measured(gn.mock.Spectrum.continuum(s_wave), [0.6, 1.0], 0.1, tp=16)
    with pytest.warns(gn.ReliabilityWarning, match="not converged at 1 of 2 .* Raise ndraw"):
        limit = gn.extrapolate(spec, ndraw=256)
    assert (limit.not_converged.tolist(), limit.flagged[1]) == ([False, True], True)


def test_an_executor_and_the_seed(mock_data, capsys):
    def limit(**options):
        corr = gn.Correlator(mock_data, tp=32, tmin=1)
        return gn.extrapolate(gn.estimate(corr, [0.5, 0.9], WIDTHS), **options).rho

    first = limit(progress=True)
    assert "positive densities" in capsys.readouterr().err
    with ThreadPoolExecutor(2) as pool:
        assert_same(limit(executor=pool), first, 1e-9)
    other = limit(seed=1)
    assert np.all(gv.mean(other) != gv.mean(first))
    assert min(map(gv.corr, other, first)) > 0.6


def test_energies_beyond_the_data_are_flagged(corr):
    with pytest.warns(gn.ReliabilityWarning):
        spec = gn.reconstruct(corr, [0.5, 30.0], WIDTHS, nboot=20)
    assert gn.extrapolate(spec).flags == ["", "no limit"]


@pytest.mark.parametrize(("noise", "flag"), [(0.1, ""), (0.5, "no limit")])
def test_data_without_a_signal_have_no_limit(noise, flag):
    corr = gn.Correlator(gn.mock.gaussian_data(TWO_PEAKS, range(17), tp=32, noise=noise), tp=32)
    limit = quick_limit(quietly(gn.estimate, corr, OMEGA, WIDTHS))
    assert set(limit.flags) == {flag}
    assert np.all(pulls(limit.rho, two_peaks(OMEGA))[~limit.flagged] < 5)


def test_exact_data():
    z = 1j * matsubara_frequencies(32, 16, "fermion")
    residues = TWO_PEAKS.weights * (1 + np.exp(-32 * TWO_PEAKS.energies))
    given = gn.Interpolant(z, green(TWO_PEAKS.energies, residues, z, "fermion"), "fermion")
    limit = gn.extrapolate(given, omega=OMEGA, epsilon=WIDTHS, beta=32)
    assert ("positive" in str(limit), limit.flagged.any()) == (True, False)
    assert pulls(limit.rho, two_peaks(OMEGA)).max() < 2
    assert budget_total(limit.rho[2], limit.sources) == pytest.approx(limit.rho[2].sdev)


def test_an_element_of_either_sign():
    energies, times = TWO_PEAKS.energies, np.arange(17)
    amplitudes = np.sqrt(TWO_PEAKS.weights) * [1 + 0 * energies, 1 - 1.3 * energies]
    exact = np.einsum("ae,be,te->tab", amplitudes, amplitudes, np.exp(-np.outer(times, energies)))
    noise, sizes = (
        np.random.default_rng(0).normal(size=(1000, 17, 2, 2)),
        np.einsum("taa->ta", exact) ** 0.5,
    )
    rows = exact + 0.003 * (noise + noise.swapaxes(2, 3)) * sizes[:, :, None] * sizes[:, None]
    omega = np.array([0.45, 0.55, 1.1])
    limit = quick_limit(gn.estimate(gn.MatrixCorrelator(rows, tp=None)[0, 1], omega, WIDTHS))
    assert pulls(limit.rho, two_peaks(omega) * (1 - 1.3 * omega)).max() < 2
    assert pulls(limit.rho[2], 0) > 1.5
    assert_same(limit.fits[2].p["a"][0], limit.rho[2], 1e-4)
