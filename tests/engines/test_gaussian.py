import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calibration.cases import Case
from calibration.measure import positive_fit
from gvar_nevanlinna._support.parallel import Runner
from gvar_nevanlinna.engines.ellipsoid.ellipsoid import Ellipsoid
from gvar_nevanlinna.engines.ellipsoid.gaussian_spectrum import GaussianSpectrum, split


def test_a_box_gets_the_shape_of_least_trace():
    """For half-sides a_i it is diagonal, with entries in proportion to a_i."""
    sides, centre = np.array([3.0, 1.0, 0.5]), np.array([1.0, -2.0, 0.5])
    corners = sides * (2 * np.indices((2, 2, 2)).reshape(3, -1).T - 1) + centre
    inside = centre + sides * np.random.default_rng(0).uniform(-0.5, 0.5, (30, 3))
    points = np.r_[corners, inside]
    shape = Ellipsoid.around(points, np.ones(len(points)), points)
    factor = shape.offsets.T @ shape.mixing
    np.testing.assert_allclose(factor @ factor.T, np.diag(sides), atol=2e-3)
    np.testing.assert_allclose(shape.multipliers @ points, centre, atol=1e-3)


@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(1, 9), st.floats(0.05, 5))
def test_the_response_and_the_open_rest_add_up(seed, rows, modes, size):
    rng = np.random.default_rng(seed)
    factor, matrix = size * rng.normal(size=(12, modes)), rng.normal(size=(rows, 12)) / 3
    response, rest = split(factor, matrix)
    whole = response @ response.T + rest @ rest.T
    np.testing.assert_allclose(whole, factor @ factor.T, atol=1e-9 * size**2)
    assert np.linalg.norm(matrix @ response, 2) < 1 + 1e-9


@pytest.mark.parametrize("seed", range(200_000, 200_044, 11))
def test_the_pool_is_allowed_and_two_sigma_span_the_data(seed):
    gaussian = GaussianSpectrum.of(positive_fit(Case.numbered(seed).correlator())[0], Runner())
    fit, matrix = gaussian.fit, gaussian.fit.design.matrix
    chi2 = np.sum((gaussian.pool @ matrix.T - fit.target) ** 2, axis=1)
    assert (gaussian.pool.min() >= 0, chi2.max() < fit.best.chi2[0] + 4.001) == (True, True)
    gains = np.random.default_rng(0).normal(size=(20, len(matrix))) @ matrix
    sdev = np.linalg.norm(gains @ np.c_[gaussian.response, gaussian.open], axis=1)
    assert np.all(4 * sdev > 0.93 * np.ptp(fit.ranges(gains), axis=0))
