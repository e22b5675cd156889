import gvar as gv
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gvar_nevanlinna._support.gvars import Deviations, covariances_among


@given(st.integers(0, 10**6))
def test_covariances_of_subsets_are_those_of_gvar(seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(3, 3))
    primaries = np.r_[gv.gvar(np.zeros(3), root @ root.T), gv.gvar(np.zeros(4), rng.random(4))]
    values = np.array([rng.normal(size=2) @ rng.choice(primaries, 2) for _ in range(6)])
    some = rng.choice(values, 3)
    found = covariances_among(values)(Deviations.of(some))
    np.testing.assert_allclose(found, gv.evalcov(some), atol=1e-12)
