"""The same data give the same GVars, and a common factor only multiplies them."""

import gvar as gv
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gvar_nevanlinna as gn
from gvar_nevanlinna.data.noise.common_factor import split_normalisation
from helpers import EPSILON, OMEGA, budget_total, pulls, quick_limit

POLES = gn.mock.Spectrum(np.array([0.4, 1.0, 1.6]), np.ones(3))
ROWS = gn.mock.samples(POLES, range(32), tp=32, nconfig=300, seed=7)
DATA = gv.dataset.avg_data(ROWS)


def analysed(data, omega=0.4, **options):
    return gn.reconstruct(gn.Correlator(data, tp=32, **options), omega, 0.15, nboot=60)


def peak(data, **options):
    return analysed(data, **options).fermion.rho[0, 0]


@pytest.mark.parametrize("data", [ROWS, DATA], ids=["samples", "GVars"])
def test_identical_calls_give_the_same_gvars(data):
    def results():
        corr = gn.Correlator(data.copy(), tp=32, tmin=1)
        spec = gn.reconstruct(corr, OMEGA, EPSILON, nboot=40)
        edge = gn.bounds(corr, 0.4, 0.2, statistics="boson").upper_edge.gvars[0]
        fourier = corr.fourier("boson", nboot=40).values
        return np.r_[spec.boson.rho.ravel(), quick_limit(spec).rho, edge, fourier]

    first = results()
    difference = results() - first
    assert np.all(np.abs(gv.mean(difference)) + gv.sdev(difference) < 1e-9 * gv.sdev(first))


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (ROWS, {"tmin": 1}),
        (ROWS, {"tmin": 3}),
        (ROWS, {"tmin": 2, "binsize": 2}),
        (DATA, {"tmin": 1}),
    ],
)
def test_other_settings_on_the_same_data_stay_correlated(data, options):
    assert gv.corr(peak(data, tmin=2), peak(data, **options)) > 0.8


def test_data_from_the_same_samples_have_their_joint_covariance():
    rows = gn.mock.samples(POLES, range(17), tp=32, nconfig=120, seed=8)
    late, whole = (gn.Correlator(rows, tp=32, tmin=x).data for x in (9, 0))
    expected = np.cov(np.c_[rows[:, 9:], rows].T) / 120
    np.testing.assert_allclose(gv.evalcov(np.r_[late, whole]), expected, rtol=1e-9)
    binned = gn.Correlator(rows, tp=32, binsize=2).data
    bins = rows.reshape(60, 2, 17).mean(axis=1)
    np.testing.assert_allclose(gv.evalcov(binned), np.cov(bins.T) / 60, rtol=1e-9)
    assert np.linalg.eigvalsh(gv.evalcorr(np.r_[late, whole, binned]))[0] > -1e-10
    assert min(map(gv.corr, whole, binned)) > 0.95


def test_an_unrelated_copy_with_the_same_numbers_shares_half_of_what_is_open():
    spec, copy = analysed(DATA), peak(gv.gvar(gv.mean(DATA), gv.evalcov(DATA)))
    value = spec.fermion.rho[0, 0]
    assert gv.uncorrelated(DATA, copy)
    assert gv.cov(value, copy) == pytest.approx(
        value.partialvar(spec.sources["Wertevorrat"]) / 2, rel=0.1
    )


def test_a_loaded_correlator_gives_the_gvars_that_were_saved_with_it():
    saved = gv.loads(gv.dumps(analysed(ROWS, omega=OMEGA)))
    again = gn.reconstruct(saved.data, saved.omega, saved.epsilon, **saved.settings)
    assert np.all(gv.sdev(again.boson.rho - saved.boson.rho) < 1e-4 * gv.sdev(saved.boson.rho))


def test_a_correlator_survives_switch_gvar():
    corr = gn.Correlator(gn.mock.samples(POLES, range(17), tp=32, seed=9), tp=32)
    gv.switch_gvar()
    try:
        inside = quick_limit(gn.reconstruct(corr, 0.4, EPSILON, nboot=20)).rho[0]
        own = peak(ROWS) * gv.gvar(1, 0.1)
    finally:
        gv.restore_gvar()
    outside = quick_limit(gn.reconstruct(corr, 0.4, EPSILON, nboot=20)).rho[0]
    assert (inside - outside + corr.data[0] - corr.data[0]).sdev == 0
    assert own.mean == (peak(ROWS) * gv.gvar(1, 0.1)).mean


@given(st.floats(0.1, 10), st.floats(1e-4, 0.1), st.integers(-3, 3).filter(bool))
def test_a_common_factor_is_found_exactly(mean, error, power):
    factor = gv.gvar(mean, error * mean) ** power
    plain, found = split_normalisation(DATA * factor)
    assert np.all(gv.sdev(plain - DATA * factor.mean) < 1e-9 * gv.sdev(plain))
    assert (found - factor / factor.mean).sdev < 1e-12
    assert split_normalisation(DATA)[1] is None


@pytest.mark.parametrize("is_scale", [False, True])
def test_multiplying_before_or_after_is_the_same(is_scale):
    ainv = gv.gvar(1, 0.033) if is_scale else None
    factor = ainv**3 if is_scale else gv.gvar(1.2, 0.12)
    before, after = (analysed(DATA * x, omega=OMEGA, tmin=1, ainv=ainv) for x in (factor, 1))
    difference, plain = before.boson.rho / factor - after.boson.rho, analysed(DATA, OMEGA, tmin=1)
    assert np.all(
        np.abs(gv.mean(difference)) + gv.sdev(difference) < 1e-4 * gv.sdev(plain.boson.rho)
    )
    assert ("normalisation" in before.sources) != is_scale
    assert budget_total(before.boson.rho[0, 1], before.sources) == pytest.approx(
        before.boson.rho[0, 1].sdev
    )
    edges = [gn.bounds(x.data, 0.4, 0.15, statistics="boson").upper_edge for x in (before, after)]
    difference = edges[0].gvars[0, 0] / factor - edges[1].gvars[0, 0]
    assert abs(difference.mean) + difference.sdev < 0.1 * plain.boson.rho[0, 1].sdev


def test_a_common_factor_cancels_in_a_ratio_of_channels():
    other = gv.dataset.avg_data(gn.mock.samples(POLES, range(32), tp=32, nconfig=60, seed=1))
    z = gv.gvar(1, 0.05)
    ratio, plain = peak(DATA * z) / peak(other * z), peak(DATA) / peak(other)
    assert (ratio.mean, ratio.sdev) == pytest.approx((plain.mean, plain.sdev), rel=1e-6)
    assert pulls(ratio, 1) < 3


def test_a_scale_from_the_same_data_leaves_them_their_line():
    ainv = gv.gvar(0.4, 1e-4) / np.arccosh((DATA[9] + DATA[11]) / (2 * DATA[10]))
    spec = analysed(DATA, ainv=ainv)
    value = spec.fermion.rho[0, 0]
    assert value.partialsdev(spec.sources["data"]) > value.partialsdev(spec.sources["ainv"])
    assert budget_total(value, spec.sources) == pytest.approx(value.sdev)
