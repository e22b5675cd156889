import numpy as np
import pytest

from calibration.cases import Case
from calibration.measure import positive_fit
from gvar_nevanlinna.spectra.allowed import probing_spectra, searched


@pytest.mark.parametrize("seed", range(200_000, 200_088, 11))
def test_the_pool_of_two_values_reaches_every_side(seed):
    """Against a search along each of many directions."""
    case = Case.numbered(seed)
    fit, z = positive_fit(case.correlator())[0], case.omega[[3, 4]] + 0.15j
    gains = fit.gains(case.kernel(fit.energies, z, 1))
    pool = searched(fit, probing_spectra(fit), gains, np.arange(2), np.zeros((2, 1)))
    found = pool.solutions.dense(gains.shape[1]) @ gains.T
    directions = np.random.default_rng(0).normal(size=(100, 2)) / np.ptp(found, axis=0)
    farthest = fit.greatest(directions @ gains).values(directions @ gains)
    along = found @ directions.T
    assert np.max((farthest - along.max(axis=0)) / np.ptp(along, axis=0)) < 0.03
