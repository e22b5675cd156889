import gvar as gv
import numpy as np
import pytest

import gvar_nevanlinna as gn
from helpers import SIGNS, TWO_PEAKS, budget_total, green, pulls


def true_coefficients(spectrum, frequencies, statistics, tp, tmin):
    energies = np.asarray(spectrum.energies)
    thermal = 1 if tp is None else 1 + SIGNS[statistics] * np.exp(-abs(tp) * energies)
    values = green(
        energies,
        spectrum.weights * thermal * np.exp(-energies * tmin),
        1j * frequencies,
        statistics,
    )
    return values.imag if statistics == "fermion" else values.real


@pytest.mark.parametrize("statistics", SIGNS)
@pytest.mark.parametrize("method", ["spectral", "spline"])
@pytest.mark.parametrize(
    ("tp", "tmin", "tmax"),
    [(32, 0, 16), (32, 2, 16), (48, 1, 14), (31, 0, 15), (-32, 0, 15), (None, 1, 15)],
)
def test_coefficients_match_the_closed_form(statistics, method, tp, tmin, tmax):
    spectrum = gn.mock.Spectrum([0.25, 0.7, 1.4], [1.0, 0.8, 1.5])
    data = gn.mock.gaussian_data(spectrum, range(tmax + 1), tp=tp, noise=1e-5)
    result = gn.Correlator(data, tp=tp, tmin=tmin).fourier(statistics, method=method, nboot=100)
    truth = true_coefficients(spectrum, result.frequencies, statistics, tp, tmin)
    assert pulls(result.values, truth).max() < 3
    assert np.max(gv.sdev(result.values) / truth) < 0.02


def test_frequencies_are_those_of_matsubara(corr):
    np.testing.assert_allclose(
        corr.fourier("fermion").frequencies, np.pi * np.arange(1, 32, 2) / 32
    )
    np.testing.assert_allclose(corr.fourier("boson").frequencies, np.pi * np.arange(0, 33, 2) / 32)


@pytest.fixture(scope="module")
def one_state():
    t = np.arange(96)
    exact = np.exp(-0.25 * t) + np.exp(-0.25 * (96 - t))
    return gn.Correlator(gv.gvar(exact, 1e-6 * exact), tp=96)


@pytest.mark.parametrize("statistics", SIGNS)
def test_refinement_25_is_better_than_a_percent(one_state, statistics):
    result = one_state.fourier(statistics, method="spline", refinement=25)
    truth = true_coefficients(
        gn.mock.Spectrum([0.25], [1.0]), result.frequencies, statistics, 96, 0
    )
    np.testing.assert_allclose(gv.mean(result.values), truth, rtol=0.01)


def test_refinement_1_is_the_discrete_transform(one_state):
    result = one_state.fourier("boson", method="spline", refinement=1)
    expected = (1 - np.exp(-24)) * np.sinh(0.25) / (np.cosh(0.25) - np.cos(result.frequencies))
    np.testing.assert_allclose(gv.mean(result.values), expected, rtol=1e-12)


def test_errors_include_what_the_lattice_spacing_leaves_open():
    """Two spectra that differ only far above the cutoff give the same data; both are covered."""
    near, far = (gn.mock.Spectrum([0.4, energy], [1.0, 1.0]) for energy in (14.0, 200.0))
    result = gn.Correlator(
        gn.mock.gaussian_data(near, range(17), tp=32, noise=1e-5), tp=32
    ).fourier("boson")
    truths = [true_coefficients(x, result.frequencies, "boson", 32, 0) for x in (near, far)]
    assert np.all(truths[0] - truths[1] > 0.1)
    assert max(pulls(result.values, truth).max() for truth in truths) < 2.5


@pytest.mark.parametrize("method", ["spectral", "spline"])
def test_coefficients_are_correlated_with_the_input_and_each_other(corr, mock_data, method):
    fermion, boson = (corr.fourier(x, method=method) for x in SIGNS)
    # Bosons also see weight beyond the cutoff, so only the parts that follow the data are alike.
    both = gv.evalcov([fermion.values[3], boson.values[3], *corr.data])
    through_data = both[:2, 2:] @ np.linalg.solve(both[2:, 2:], both[2:, :2])
    assert through_data[0, 1] > 0.5 * np.sqrt(through_data[0, 0] * through_data[1, 1])
    assert gv.corr(fermion.values[3], mock_data[2]) > 0.6
    assert budget_total(boson.values[3], boson.sources) == pytest.approx(boson.values[3].sdev)
    assert "damped by exp(-1 E)" in str(boson)


def test_spline_refuses_what_it_cannot_do(mock_data):
    with pytest.raises(gn.DataError, match="oscillating tower"):
        gn.Correlator(mock_data, tp=32, s=(1, -1)).fourier("boson", method="spline")
    with pytest.raises(gn.DataError, match="consecutive"):
        gn.Correlator(mock_data[::2], tp=32, tdata=range(0, 17, 2)).fourier(
            "boson", method="spline"
        )
    noisy = mock_data + np.r_[np.zeros(16), gv.gvar(-1, 1)]
    with pytest.raises(gn.DataError, match=r"C\(16\) is not.*tmax"):
        gn.Correlator(noisy, tp=32).fourier("boson", method="spline")
    with pytest.raises(ValueError, match="refinement"):
        gn.Correlator(mock_data, tp=32).fourier("boson", method="spline", refinement=0)


def test_data_that_are_not_positive_stop_the_spectral_method_and_flag_the_spline():
    data = gn.mock.gaussian_data(TWO_PEAKS, range(17), tp=32, noise=1e-4) * np.r_[0.8, np.ones(16)]
    with pytest.raises(gn.PositivityError, match="tmin=1"):
        gn.Correlator(data, tp=32).fourier("boson")
    with pytest.warns(gn.ReliabilityWarning, match="(?s)statistical only.*tmin=1"):
        gn.Correlator(data, tp=32).fourier("boson", method="spline")
    with pytest.warns(gn.ReliabilityWarning, match="mean nothing"):
        assert "FAILED" in str(
            gn.reconstruct(gn.Correlator(data, tp=32), 0.5, 0.2, method="spline", nboot=40)
        )
