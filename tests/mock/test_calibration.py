"""A small slice of the closure study, the oscillator, and the public mock module."""

import gvar as gv
import numpy as np
import pytest

import gvar_nevanlinna as gn
import oscillator
from calibration import measure
from helpers import OMEGA, TWO_PEAKS


@pytest.mark.slow
def test_slice_of_the_calibration():
    """Every family at every noise level, once."""
    results = [measure.densities(seed, nboot=64, cone_points=2) for seed in range(200_000, 200_040)]

    def pooled(key):
        return np.hstack([np.ravel(result[key]) for result in results if key in result])

    assert None not in results
    for key in ("rho", "fourier"):
        assert np.mean(np.abs(pooled(key)) < 2) >= 0.93
        assert np.mean(np.abs(pooled(key)) > 5) < 0.001
    assert np.nanmedian(pooled("two sigma")) <= 1.45


@pytest.mark.slow
def test_valid_data_pass_the_positivity_test():
    kinds = [
        ("exact", None),
        ("samples", 25),
        ("GVars", 25),
        ("GVars", 80),
        ("no covariance", None),
    ]
    refused = [measure.refusal(200_000 + i, *kinds[i % 5])["refused"] for i in range(205)]
    assert np.mean(refused) < 0.005


@pytest.mark.slow
def test_anharmonic_oscillator():
    ensembles = oscillator.simulate(chains=12, length=6000, seed=0)
    means, exact = ensembles.mean(axis=1), oscillator.exact_spectrum().correlator(range(17), tp=32)
    assert np.all(np.abs(means.mean(axis=0) - exact) < 4 * means.std(axis=0) / 11**0.5)
    pulls, warned, refused = oscillator.closure(ensembles, binsize=None)
    assert (warned, refused) == (0, 0)
    assert np.mean(np.abs(pulls) < 2) >= 0.93
    with pytest.warns(gn.ReliabilityWarning, match="correlated"):
        gn.Correlator(ensembles[0], tp=32, binsize=1)


def test_mock_noise_has_the_stated_size_and_correlation():
    options = {"tp": 32, "noise": 1e-3, "growth": 0.1, "correlation": 0.8}
    data = gn.mock.gaussian_data(TWO_PEAKS, range(32), **options)
    rows = gn.mock.samples(TWO_PEAKS, range(32), nconfig=20_000, **options)
    distance = np.minimum(np.arange(32), 32 - np.arange(32))
    expected = 1e-3 * np.exp(0.1 * distance) * TWO_PEAKS.correlator(range(32), tp=32)
    np.testing.assert_allclose(gv.sdev(data), expected)
    np.testing.assert_allclose(rows.std(axis=0) / 20_000**0.5, expected, rtol=0.03)
    assert np.corrcoef(rows.T)[0, 31] == pytest.approx(0.8, abs=0.03)


def test_closure_test_at_the_users_own_lattice():
    rows = gn.mock.samples(gn.mock.random_spectrum("staggered"), range(24), tp=24, nconfig=90)
    corr = gn.Correlator(rows, tp=24, tmin=1, s=(1, -1), ainv=2.0)
    closure = gn.mock.closure_test(corr, 2 * OMEGA, [0.2, 0.6], trials=8, nboot=40)
    assert closure.families == gn.mock.FAMILIES
    assert closure.pulls.shape == (8, 2, 2, 10)
    assert closure.coverage > 0.93
    assert 0.1 < closure.pulls.std() < 1.2
    assert "thermal" in str(closure)


def test_closure_test_reproduces_the_users_errors(corr, spec):
    closure = gn.mock.closure_test(corr, OMEGA, 0.4, trials=3, spectra=[TWO_PEAKS], nboot=100)
    own = gv.sdev(spec.fermion.rho[-1]) / gv.mean(spec.fermion.rho[-1]).max()
    # Single points change by tens of percent from one draw of the noise to the next.
    assert np.median(closure.relative_errors[:, 0, 0] / own) == pytest.approx(1, abs=0.2)
