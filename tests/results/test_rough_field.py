import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gvar_nevanlinna.results.extrapolation.rough_field import markov_factor, rough_field


@given(st.lists(st.floats(-20, 20), min_size=1, max_size=40, unique=True))
def test_markov_factor_has_the_exponential_correlation(positions):
    x = np.sort(positions)
    factor = markov_factor(x).toarray()
    np.testing.assert_allclose(factor @ factor.T, np.exp(-np.abs(x - x[:, None])), atol=1e-7)


def test_rough_field_is_normalised_and_sparse():
    field = rough_field(np.linspace(0, 1, 1000), np.geomspace(0.05, 0.4, 16), 2)
    np.testing.assert_allclose(field.multiply(field).sum(axis=1), 1)
    assert field.nnz < 80 * field.shape[0]
