"""Covariances as they really come."""

import gvar as gv
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gvar_nevanlinna as gn
from gvar_nevanlinna.data.noise.covariance import Layout, model_noise
from helpers import OMEGA, TWO_PEAKS, budget_total, largest_pull, pulls, true_density


def samples(nconfig, seed=0, tp=48):
    return gn.mock.samples(TWO_PEAKS, range(tp // 2 + 1), tp=tp, nconfig=nconfig, seed=seed)


def analysed(data, tp=48, **options):
    return gn.reconstruct(gn.Correlator(data, tp=tp, **options), OMEGA, [0.1, 0.4], nboot=60)


@pytest.mark.parametrize("svdcut", [1e-2, -1e-2])
def test_svdcut_is_that_of_gvar(mock_data, svdcut):
    reference = gv.svd(mock_data, svdcut=svdcut)
    noise = gn.Correlator(mock_data, tp=32, svdcut=svdcut).measurement.noise
    assert reference.nmod > 0
    assert len(noise.whitener) == reference.dof
    whitened = noise.whitener @ gv.evalcov(reference) @ noise.whitener.T
    np.testing.assert_allclose(whitened, np.eye(reference.dof), atol=1e-9)


def test_svdcut_has_its_own_line_in_the_budget(mock_data):
    spec = analysed(mock_data, tp=32, svdcut=0.02)
    value = spec.fermion.rho[1, 0]
    assert value.partialsdev(spec.sources["svdcut"]) > 0
    assert budget_total(value, spec.sources) == pytest.approx(value.sdev)
    assert largest_pull(TWO_PEAKS, spec) < 3


def test_derived_gvars_are_ordinary_input(mock_data):
    scale = gv.gvar(1, 0.01)
    spec = analysed(gv.svd(mock_data, svdcut=1e-2) * scale, tp=32)
    assert gv.corr(spec.fermion.rho[1, 0], scale) > 0.95
    assert largest_pull(TWO_PEAKS, spec) < 3


@given(st.integers(10, 300), st.sampled_from([None, 1e-8, 1e-2]), st.integers(0, 99))
def test_regularisation_never_shrinks_an_error(nconfig, svdcut, seed):
    rows = samples(nconfig, seed)
    covariance = np.cov(rows.T) / nconfig
    noise = model_noise(rows.mean(0), covariance, Layout.plain(25), nconfig=nconfig, svdcut=svdcut)
    assert np.linalg.eigvalsh(noise.whitener @ covariance @ noise.whitener.T).max() <= 1 + 1e-9
    total = covariance + sum(factor @ factor.T for factor in noise.additions.values())
    np.testing.assert_allclose(
        noise.whitener @ total @ noise.whitener.T, np.eye(len(noise.whitener)), atol=1e-7
    )


@pytest.mark.parametrize("nconfig", [12, 25, 60, 400])
def test_chi2_of_the_truth_has_its_nominal_distribution(nconfig):
    truth, values = TWO_PEAKS.correlator(range(25), tp=48), []
    for rows in np.split(samples(400 * nconfig), 400):
        noise = model_noise(
            rows.mean(0), np.cov(rows.T) / nconfig, Layout.plain(25), nconfig=nconfig, svdcut=None
        )
        values.append(noise.p_value(np.sum((noise.whitener @ (rows.mean(0) - truth)) ** 2)))
    for level in (0.05, 0.32, 0.8):
        assert abs(np.mean(np.array(values) < level) - level) < 3.5 * np.sqrt(
            level * (1 - level) / 400
        )


@pytest.mark.parametrize("nconfig", [20, 25, 40, 150, 1000])
def test_number_of_samples_is_recognised_in_gvars(nconfig):
    found = [
        gn.Correlator(gv.dataset.avg_data(samples(nconfig, seed, 64)), tp=64).measurement.nconfig
        for seed in range(9)
    ]
    assert np.median(found) == pytest.approx(nconfig, rel=0 if nconfig < 33 else 0.25)


def test_an_exact_covariance_is_left_alone(corr):
    assert corr.measurement.noise.additions == {}


@pytest.mark.slow
@pytest.mark.parametrize("average", [np.asarray, gv.dataset.avg_data])
def test_fewer_samples_than_times_stay_honest(average):
    results = [analysed(average(samples(25, seed, 64)), tp=64) for seed in range(20)]
    found = np.array([pulls(x.fermion.rho, true_density(TWO_PEAKS, x, "fermion")) for x in results])
    assert np.mean(found < 2) > 0.93
    assert "33 data averaged into 8 bins" in str(results[0])


@pytest.mark.parametrize("growth", [0, 0.5])
def test_dropped_correlations_are_noticed_and_covered(growth):
    found = []
    for seed in range(12):
        data = gn.mock.gaussian_data(
            TWO_PEAKS, range(25), tp=48, correlation=0.97, growth=growth, seed=seed
        )
        spec = analysed(gv.gvar(gv.mean(data), gv.sdev(data)))
        assert "unknown correlations" in spec.sources
        found.append(pulls(spec.fermion.rho, true_density(TWO_PEAKS, spec, "fermion")))
    assert np.mean(np.array(found) < 2) > 0.93


def test_truly_independent_errors_are_mostly_left_alone():
    sets = (
        gn.mock.gaussian_data(TWO_PEAKS, range(25), tp=48, correlation=0, seed=x) for x in range(40)
    )
    assert np.mean([bool(gn.Correlator(x, tp=48).measurement.noise.additions) for x in sets]) < 0.15


def test_a_short_series_cannot_show_independence_but_may_declare_it():
    data = gn.mock.gaussian_data(TWO_PEAKS, range(5), tp=48, correlation=0, noise=1e-5)
    assert "unknown correlations" in analysed(data).sources
    assert "unknown correlations" not in analysed(data, nconfig=np.inf).sources


def test_errors_below_float64_are_raised_rather_than_failed():
    exact = TWO_PEAKS.correlator(range(17), tp=32)
    spec = analysed(gv.gvar(exact, 1e-15 * exact), tp=32)
    assert "rounding" in spec.sources
    assert largest_pull(TWO_PEAKS, spec) < 3


def test_jackknife_and_bootstrap_samples_give_the_errors_of_the_configurations():
    rows = samples(300)
    plain = gn.Correlator(rows, tp=48)
    jackknife = gn.Correlator((rows.sum(0) - rows) / 299, tp=48, sampling="jackknife")
    np.testing.assert_allclose(gv.evalcov(jackknife.data), gv.evalcov(plain.data), rtol=1e-8)
    means = rows[np.random.default_rng(0).integers(0, 300, (3000, 300))].mean(axis=1)
    bootstrap = gn.Correlator(means, tp=48, sampling="bootstrap")
    np.testing.assert_allclose(gv.sdev(bootstrap.data), gv.sdev(plain.data), rtol=0.05)
    assert bootstrap.measurement.nconfig == pytest.approx(273, rel=0.4)
    assert largest_pull(TWO_PEAKS, gn.reconstruct(bootstrap, OMEGA, 0.2, nboot=60)) < 3
    with pytest.raises(gn.PositivityError, match="jackknife"):
        analysed((rows.sum(0) - rows) / 299)


def test_repeated_rows_are_warned_of():
    rows = samples(100)
    with pytest.warns(gn.ReliabilityWarning, match=r"repeated \(row 100 equals row 7\)"):
        gn.Correlator(np.vstack([rows, rows[7]]), tp=48)


@pytest.mark.parametrize("svdcut", [1e-12, 1e-4])
def test_an_earlier_svd_cut_does_not_hide_how_few_the_samples_are(svdcut):
    rows = gn.mock.samples(TWO_PEAKS, range(64), tp=64, nconfig=20)
    spec = analysed(gv.svd(gv.dataset.avg_data(rows), svdcut=svdcut), tp=64)
    assert "about 20 samples" in str(spec)
    assert largest_pull(TWO_PEAKS, spec) < 3


def test_the_allowance_for_covariance_noise_is_what_a_linear_fit_needs():
    """A one-parameter fit with weights from 30 samples, repeated until its pulls can be counted."""
    rng, shape, found = np.random.default_rng(0), np.ones(10), []
    for rows in rng.normal(size=(1500, 30, 10)):
        noise = model_noise(
            rows.mean(0) + 9, np.cov(rows.T) / 30, Layout.plain(10), nconfig=30, svdcut=None
        )
        column = noise.whitener @ shape
        found.append(column @ noise.whitener @ rows.mean(0) / np.linalg.norm(column))
    assert 0.85 < np.std(found) < 1.12


def test_what_is_added_to_the_covariance_reaches_the_result_in_full():
    spec = analysed(samples(40), svdcut=0.03)
    noise, value = spec.data.measurement.noise, spec.boson.rho[1, 0]
    data, cut, extra = (
        value.partialvar(spec.sources[x]) for x in ("data", "svdcut", "covariance noise")
    )
    assert noise.inflation > 1.5
    assert extra / (data + cut) == pytest.approx(noise.inflation - 1, rel=1e-6)
    whitened = noise.whitener @ gv.evalcov(spec.data.measurement.deviations) @ noise.whitener.T
    np.testing.assert_allclose(whitened, np.eye(len(whitened)), atol=1e-8)


def test_heavy_tails_are_warned_of_and_their_remedy_works():
    t = np.arange(17)
    spread = np.sqrt(1.5) * (t / 16) ** 3 + 0.01
    logs = np.random.default_rng(0).normal(size=(60, 17)) * spread - spread**2 / 2
    rows = TWO_PEAKS.correlator(t, tp=32) * np.exp(logs)
    with pytest.warns(gn.ReliabilityWarning, match=r"heavy tails.*tmax below \d+") as caught:
        analysed(rows, tp=32)
    tmax = int(str(caught[0].message).split()[-1].rstrip(".")) - 1
    assert largest_pull(TWO_PEAKS, analysed(rows, tp=32, tmax=tmax)) < 3


def test_the_confidence_region_of_few_samples_holds_the_truth_as_often_as_it_says():
    """With chi^2 in place of Hotelling's T^2 it would do so 75% of the time."""
    count, size = 24, 8
    rows = np.random.default_rng(0).normal(size=(4000, count, size))
    means = rows.mean(axis=1)
    deviations = rows - means[:, None]
    covariances = np.einsum("nia,nib->nab", deviations, deviations) / (count * (count - 1))
    chi2 = np.einsum("na,na->n", means, np.linalg.solve(covariances, means[..., None])[..., 0])
    noise = model_noise(np.ones(size), np.eye(size), Layout.plain(size), nconfig=count, svdcut=None)
    assert np.mean(chi2 / noise.inflation < noise.quantile(0.95)) == pytest.approx(0.95, abs=0.012)
