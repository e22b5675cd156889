import gvar as gv
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import gvar_nevanlinna as gn
from gvar_nevanlinna._support import gvars
from gvar_nevanlinna._support.gvars import Deviations, covariances_among
from helpers import TWO_PEAKS, assert_same


def test_without_the_private_method_of_gvar_results_are_the_same(monkeypatch, tmp_path):
    data = gn.mock.gaussian_data(TWO_PEAKS, range(17), tp=32)
    quick = gn.estimate(gn.Correlator(data, tp=32), [0.5, 0.8], 0.2).value
    monkeypatch.setattr(gvars, "_ASSIGN", "_absent")
    found = gn.estimate(gn.Correlator(data, tp=32), [0.5, 0.8], 0.2).value
    assert_same(found, quick, 1e-12)
    gn.save(tmp_path / "x.h5", np.r_[found[0], 0 * data[0] + 3])
    stored = gn.load(tmp_path / "x.h5")
    np.testing.assert_allclose(gv.evalcov(stored[:2]), gv.evalcov(quick[0]))
    assert (stored[2].mean, stored[2].sdev) == (3, 0)


@given(st.integers(0, 10**6))
def test_covariances_of_subsets_are_those_of_gvar(seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(3, 3))
    primaries = np.r_[gv.gvar(np.zeros(3), root @ root.T), gv.gvar(np.zeros(4), rng.random(4))]
    values = np.array([rng.normal(size=2) @ rng.choice(primaries, 2) for _ in range(6)])
    some = rng.choice(values, 3)
    found = covariances_among(values)(Deviations.of(some))
    np.testing.assert_allclose(found, gv.evalcov(some), atol=1e-12)
