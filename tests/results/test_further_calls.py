"""A Correlator keeps work between calls, and no result may show it."""

import gvar as gv
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gvar_nevanlinna as gn
from helpers import OMEGA, TWO_PEAKS, quick_limit, shifted

OPTIONS = {"seed": 1, "emin": 0.1, "emax": 4.0, "damping": 2}
CALLS = {
    "reconstruct": lambda corr, **x: gn.reconstruct(corr, [0.5, 0.9], 0.2, **x).fermion.rho,
    "estimate": lambda corr, **x: gn.estimate(corr, [0.4, 0.7], 0.3, **x).value,
    "limit": lambda corr, **x: quick_limit(gn.reconstruct(corr, 0.8, [0.1, 0.2, 0.4], **x)).rho,
}
STEPS = st.tuples(
    st.sampled_from(sorted(CALLS)),
    st.fixed_dictionaries({}, optional={name: st.just(x) for name, x in OPTIONS.items()}),
)


def fingerprint(values, data):
    """The means and the covariance, also that with the data, in units of the errors."""
    both = np.r_[np.ravel(values), data]
    return np.r_[gv.mean(both) / gv.sdev(both), np.log(gv.sdev(both)), gv.evalcorr(both).ravel()]


def assert_last_is_as_if_fresh(data, steps):
    used, fresh = (gn.Correlator(data, tp=32, tmin=1) for _ in range(2))
    for name, options in steps:
        found = CALLS[name](used, **{"nboot": 20, **options})
    expected = CALLS[name](fresh, **{"nboot": 20, **options})
    assert fingerprint(found, data) == pytest.approx(fingerprint(expected, data), abs=1e-8)


def test_a_further_call_repeats_no_fit_and_gives_what_a_fresh_one_would(mock_data, monkeypatch):
    used, fresh = (gn.Correlator(mock_data, tp=32, tmin=1) for _ in range(2))
    gn.reconstruct(used, OMEGA, 0.3, nboot=40)
    expected = gn.reconstruct(fresh, 0.77, 0.1, nboot=40).boson.rho[0, 0]
    monkeypatch.delattr("gvar_nevanlinna.problem.solver._solved")
    monkeypatch.delattr("gvar_nevanlinna.engines.wertevorrat.bootstrap._interpolation")
    found = gn.reconstruct(used, 0.77, 0.1, nboot=40).boson.rho[0, 0]
    assert (found.mean, found.sdev) == pytest.approx((expected.mean, expected.sdev), rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "value"), [*OPTIONS.items(), ("nboot", 24), ("nodes", 3), ("method", "spline")]
)
def test_a_changed_option_gets_no_stale_work(mock_data, name, value):
    assert_last_is_as_if_fresh(mock_data, [("limit", {}), ("limit", {name: value})])


def test_another_constraint_gets_no_stale_work(mock_data):
    def known(rate):
        value = TWO_PEAKS.weights @ np.exp(-rate * TWO_PEAKS.energies) * gv.gvar(1, 1e-4)
        return {"constraints": [gn.Constraint(kernel=lambda x: np.exp(-rate * x), value=value)]}

    assert_last_is_as_if_fresh(mock_data, [("estimate", known(0.8)), ("estimate", known(1.6))])


@pytest.mark.slow
@settings(max_examples=10)
@given(steps=st.lists(STEPS, min_size=2, max_size=3))
def test_no_result_depends_on_earlier_calls(mock_data, steps):
    assert_last_is_as_if_fresh(mock_data, steps)


def test_data_that_fail_the_positivity_test_warn_on_every_call(mock_data):
    corr = gn.Correlator(shifted(mock_data, -0.2 * mock_data[0].mean * (np.arange(17) == 0)), tp=32)
    for _ in range(2):
        with pytest.warns(gn.ReliabilityWarning, match="mean nothing"):
            gn.reconstruct(corr, 0.5, 0.2, method="spline", nboot=20)
