"""Autocorrelation, replicas, weights and sources, as samples show them or the user states them."""

import copy
import warnings

import gvar as gv
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gvar_nevanlinna as gn
from calibration.chains import memory_of, series
from gvar_nevanlinna.data.chains.power import Bands
from gvar_nevanlinna.mock.noise import noise_factor
from helpers import TWO_PEAKS, pulls, require_module

TIMES = np.arange(13)
EXACT = TWO_PEAKS.correlator(TIMES, tp=24)
ROOT = noise_factor(TWO_PEAKS, TIMES, 24, 0.02, 0.0, 0.9)
SDEV = np.linalg.norm(ROOT, axis=1)


def chain(lengths, tau=0.5, seed=0):
    rng = np.random.default_rng(seed)
    return EXACT + series(rng, np.atleast_1d(lengths), memory_of(tau), 13) @ ROOT.T


def errors(rows, **options):
    return gv.sdev(gn.Correlator(rows, tp=24, **options).data)


def report(rows, **options):
    return str(gn.estimate(gn.Correlator(rows, tp=24, **options), 0.5, 0.2, nboot=20))


def true_variance(memory, count):
    """Of the mean of a series of unit variance, by summing its whole covariance matrix."""
    return np.mean(memory ** np.abs(np.arange(count) - np.arange(count)[:, None]))


@pytest.mark.parametrize("tau", [1, 5, 20])
def test_errors_are_those_of_the_chain(tau):
    ratios = [errors(chain(1500, tau, seed)) / SDEV for seed in range(8)]
    assert np.mean(ratios) == pytest.approx(true_variance(memory_of(tau), 1500) ** 0.5, rel=0.08)


def test_independent_rows_keep_their_covariance():
    chains = [chain(200, seed=seed) for seed in range(60)]
    ratios = np.array([errors(x) / x.std(axis=0, ddof=1) * 200**0.5 for x in chains])
    assert np.mean(np.abs(ratios - 1).max(axis=1) < 1e-9) > 0.9
    assert ratios.mean() < 1.05


@pytest.mark.filterwarnings("ignore:The chain is too short")
@pytest.mark.parametrize("shape", [np.ones(13), np.linspace(0, 1.4, 13)], ids=["common", "late"])
def test_a_faint_slow_mode_is_found(shape):
    found = []
    for seed in range(12):
        slow = series(np.random.default_rng([seed, 1]), [1000], 0.95, 1) * SDEV * shape
        found.append(
            errors(EXACT + 0.92**0.5 * (chain(1000, seed=seed) - EXACT) + 0.08**0.5 * slow)
        )
    expected = SDEV * np.sqrt(0.92 / 1000 + 0.08 * shape**2 * true_variance(0.95, 1000))
    assert np.all(np.abs(np.median(found, axis=0) / expected - 1.1) < 0.25)


@pytest.mark.filterwarnings("ignore:The chain is too short")
def test_a_fit_cannot_cancel_a_slow_mode_against_noise():
    """Weights from the measured covariance; the variance of that fit, from the true one."""
    truth = ROOT @ ROOT.T / 1000 + 0.1 * np.outer(SDEV, SDEV) * true_variance(0.95, 1000)
    ratios = []
    for seed in range(40):
        slow = series(np.random.default_rng([seed, 1]), [1000], 0.95, 1) * SDEV
        noise = gn.Correlator(chain(1000, seed=seed) + 0.1**0.5 * slow, tp=24).measurement.noise
        fit = np.linalg.pinv(noise.whitener @ EXACT[:, None])[0]
        ratios.append(fit @ noise.whitener @ truth @ noise.whitener.T @ fit / (fit @ fit))
    assert np.mean(2 * stats.norm.cdf(2 / np.sqrt(ratios)) - 1) > 0.9


def test_a_moving_average_is_no_sum_of_exponentials_but_gets_its_error():
    rows = chain(8007)
    smooth = sum(rows[i : i + 8000] for i in range(8)) / 8
    np.testing.assert_allclose(errors(smooth), SDEV / 8000**0.5, rtol=0.2)


def test_a_chain_that_alternates_or_oscillates_keeps_its_samples_and_its_errors():
    for wave in ((-1) ** np.arange(600), np.sin(np.arange(600) / 5)):
        rows = chain(600) + 3 * wave[:, None] * SDEV
        assert gn.Correlator(rows, tp=24).measurement.nconfig > 100
        assert np.all(errors(rows) > 0.9 * rows.std(axis=0) / 600**0.5)


def test_many_noisy_times_do_not_look_slower_than_they_are():
    noise = 0.01 * series(np.random.default_rng(0), [400], 0.7, 300)
    data = gn.Correlator(np.exp(-np.arange(300) / 100) * (1 + noise), tp=None).data
    relative = np.mean(gv.sdev(data) / gv.mean(data))
    assert relative == pytest.approx(0.01 * true_variance(0.7, 400) ** 0.5, rel=0.15)


def test_sources_that_follow_each_other_are_autocorrelation():
    for seed in range(12):
        common = np.repeat(chain(100, seed=seed), 4, axis=0)
        corr = gn.Correlator(common + 0.2 * (chain(400, seed=seed + 99) - EXACT), tp=24)
        assert "apart" not in str(corr.checked.notes)
        assert 0.8 < np.mean(gv.sdev(corr.data) / SDEV * 10) < 1.6


def test_rejected_updates_are_autocorrelation_and_no_repeats():
    rows = chain(1000)
    np.testing.assert_allclose(errors(np.repeat(rows, 3, axis=0)), errors(rows), rtol=0.25)


def test_the_report_gives_tau_int_and_what_was_done():
    assert "tau_int = 0.5: 300 rows show no autocorrelation" in report(chain(300))
    words = report(chain(4000, 5)).split("tau_int = ")[1]
    assert float(words.split()[0]) == pytest.approx(5, rel=0.15)
    assert "autocorrelation is allowed for" in words
    assert "too short to tell" in report(chain(30))


@pytest.mark.parametrize("binsize", [1, 4])
def test_an_explicit_binsize_is_obeyed_and_doubted(binsize):
    rows = chain(2000, 10)
    with pytest.warns(gn.ReliabilityWarning, match=r"correlated.*Leave out binsize") as caught:
        corr = gn.Correlator(rows, tp=24, binsize=binsize)
    assert caught[0].filename == __file__
    bins = rows.reshape(-1, binsize, 13).mean(axis=1)
    np.testing.assert_allclose(gv.evalcov(corr.data), np.cov(bins.T) / len(bins), rtol=1e-9)


def test_heavy_tails_are_seen_through_autocorrelation_and_not_in_weights():
    logs = 1.5 * series(np.random.default_rng(0), [3000], 0.8, 13)
    with pytest.warns(gn.ReliabilityWarning, match="heavy tails"):
        gn.Correlator(EXACT * np.exp(logs), tp=24).warn_of_heavy_tails()
    for seed in range(5):
        weights = np.exp(np.random.default_rng([seed, 1]).normal(size=200))
        assert "count as" in report(chain(200, seed=seed), weights=weights)


def test_a_short_chain_says_so():
    with pytest.warns(gn.ReliabilityWarning, match="too short to tell"):
        errors(chain(120, 20))


def test_autocorrelation_is_not_taken_for_a_wrong_period():
    noise = np.hstack([chain(1500, 25, seed) - EXACT for seed in (1, 2)])
    rows = TWO_PEAKS.correlator(range(24), tp=24) + noise[:, [*range(13), *range(24, 13, -1)]]
    assert pulls(gn.Correlator(rows, tp=24).data, EXACT).max() < 4


def test_short_replicas_have_the_error_of_their_means():
    rows = chain([10] * 100, 20)
    expected = SDEV * np.sqrt(true_variance(memory_of(20), 10) / 100)
    np.testing.assert_allclose(errors(rows, replicas=[10] * 100), expected, rtol=0.15)


def test_bins_stay_within_their_replica():
    rows, lengths = chain(103), [61, 42]
    sizes = [5, *[4] * 14, 5, 5, *[4] * 8]
    sums = np.array([x.sum(axis=0) for x in np.split(rows - rows.mean(0), np.cumsum(sizes)[:-1])])
    expected = np.sqrt(np.sum(sums**2, axis=0) * 25 / 24) / 103
    np.testing.assert_allclose(errors(rows, replicas=lengths, binsize=4), expected)


def test_replicas_that_disagree_widen_the_error():
    rows = chain([600, 400]) + np.repeat([0.4, -0.6], [600, 400])[:, None] * SDEV
    with pytest.warns(gn.ReliabilityWarning, match="replicas disagree"):
        assert np.all(errors(rows, replicas=[600, 400]) > 0.35 * SDEV)


@pytest.mark.parametrize("binsize", [1, 4])
def test_reweighting_is_the_jackknife_of_the_ratio(binsize):
    rows, weights = chain(200), np.exp(np.random.default_rng(1).normal(size=200))
    kept = np.arange(200) // binsize != np.arange(200 // binsize)[:, None]
    ratios = (kept * weights) @ rows / (kept @ weights)[:, None]
    corr = gn.Correlator(rows, tp=24, weights=1e200 * weights, binsize=binsize)
    np.testing.assert_allclose(gv.mean(corr.data), np.average(rows, 0, weights), rtol=1e-12)
    expected = np.cov(ratios.T, bias=True) * (len(kept) - 1)
    np.testing.assert_allclose(gv.evalcov(corr.data), expected, rtol=1e-7)
    assert corr.measurement.nconfig < 0.8 * len(kept)


def test_matrices_take_the_same_options():
    rows, weights = chain([500, 300], 3), np.exp(0.5 * np.random.default_rng(1).normal(size=800))
    options = {"tp": 24, "weights": weights, "replicas": [500, 300], "ensemble": "A"}
    matrix = np.zeros((800, 13, 2, 2))
    matrix[..., 0, 0], matrix[..., 1, 1] = rows, chain([500, 300], 3, 1)
    matrix[..., 0, 1] = matrix[..., 1, 0] = 0.3 * chain([500, 300], 3, 2)
    element, alone = gn.MatrixCorrelator(matrix, **options)[0, 0], gn.Correlator(rows, **options)
    np.testing.assert_allclose(gv.mean(element.data), np.average(rows, 0, weights))
    np.testing.assert_allclose(gv.sdev(element.data), gv.sdev(alone.data), rtol=0.15)
    assert min(map(gv.corr, element.data, alone.data)) > 0.9
    assert "2 replicas" in str(gn.estimate(element, 0.5, 0.3, nboot=20))


@pytest.mark.parametrize("share", [0.25, 0.9])
def test_sources_that_were_joined_one_after_another_are_averaged(share):
    common = np.tile(chain(100) - EXACT, (4, 1))
    rows = EXACT + share**0.5 * common + (1 - share) ** 0.5 * (chain(400, seed=1) - EXACT)
    np.testing.assert_allclose(errors(rows), errors(rows.reshape(4, 100, 13).mean(axis=0)))
    with pytest.warns(gn.ReliabilityWarning, match="100 apart"):
        errors(rows, binsize=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": np.ones(99)}, "100 real numbers"),
        ({"weights": np.r_[np.inf, np.ones(99)]}, "row 0 is inf"),
        ({"weights": np.r_[1e3, np.ones(99)]}, "1.2 effective samples"),
        ({"weights": np.zeros(100)}, "0.0 effective samples"),
        ({"weights": np.ones(100), "sampling": "jackknife"}, "cannot be reweighted"),
        ({"replicas": [60, 30]}, "add up to 90"),
        ({"replicas": 2}, "length of each chain"),
        ({"replicas": [100, 0]}, "length of each chain"),
        ({"replicas": [50, 50], "sampling": "bootstrap"}, "no replicas"),
        ({"ensemble": 3}, "must be a name"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(gn.DataError, match=message):
        errors(chain(100), **options)


@pytest.mark.parametrize("options", [{"weights": [1]}, {"replicas": [9]}, {"ensemble": "A"}])
def test_gvars_take_none_of_them(options):
    with pytest.raises(gn.DataError, match="applies to samples"):
        errors(gv.dataset.avg_data(chain(100)), **options)


@given(st.lists(st.integers(1, 40), min_size=1, max_size=5).filter(lambda x: sum(x) >= 10))
def test_bands_hold_every_mode_and_its_power(lengths):
    bands, count = Bands(tuple(lengths)), sum(lengths)
    rotation = bands.transformed(np.eye(count))
    np.testing.assert_allclose(rotation.T @ rotation, np.eye(count), atol=1e-12)
    np.testing.assert_allclose(bands.transformed(rotation, back=True), np.eye(count), atol=1e-12)
    assert bands.counts.sum() == count - 1
    np.testing.assert_allclose(bands.shapes[:, 0], 1)
    variances = [sum(x**2 * true_variance(r, x) for x in lengths) for r in bands.decays]
    np.testing.assert_allclose(bands.at_zero * count, variances, rtol=1e-6)


@given(st.integers(10, 150), st.sampled_from([0.5, 2, 30]), st.integers(0, 99), st.floats(0.1, 9))
def test_errors_scale_with_the_data_and_ignore_the_direction_of_the_chain(count, tau, seed, factor):
    rows = chain(count, tau, seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gn.ReliabilityWarning)
        np.testing.assert_allclose(errors(factor * rows[::-1]), factor * errors(rows), rtol=1e-5)


def observables(rows, lengths, **analysis):
    require_module("pyerrors")
    import pyerrors

    names = [f"A|r{i}" for i in range(len(lengths))]
    parts = np.split(rows, np.cumsum(lengths)[:-1])
    corr = pyerrors.Corr([pyerrors.Obs([x[:, t] for x in parts], names) for t in TIMES])
    if analysis:
        corr.gamma_method(**analysis)
    return corr


def test_errors_agree_with_the_gamma_method():
    rows = chain([12_000, 5000], 4)
    theirs = [x.dvalue for x in observables(rows, [12_000, 5000], S=2)]
    np.testing.assert_allclose(errors(rows, replicas=[12_000, 5000]), theirs, rtol=0.2)


def test_an_analysis_in_pyerrors_is_honoured():
    rows = chain([300, 200], 1)
    corr = observables(rows, [300, 200], tau_exp=60)
    theirs, ours = np.array([x.dvalue for x in corr]), errors(rows, replicas=[300, 200])
    assert np.max(theirs / ours) > 1.5
    np.testing.assert_allclose(errors(corr), np.maximum(theirs, ours))
    assert "raised to those of pyerrors" in report(corr)
    with pytest.warns(gn.ReliabilityWarning, match="correlated"):
        naive = errors(observables(rows, [300, 200], S=0))
    np.testing.assert_allclose(naive, rows.std(axis=0, ddof=1) / 500**0.5)


@pytest.mark.filterwarnings("ignore:The chain is too short")
def test_pyerrors_keeps_its_replicas_their_offsets_and_its_ensemble():
    rows = chain([300, 200]) + np.repeat([0.2, -0.3], [300, 200])[:, None] * SDEV
    corr = observables(rows, [300, 200])
    np.testing.assert_allclose(errors(corr), errors(rows, replicas=[300, 200]), rtol=1e-5)
    first, second = (gn.Correlator(x, tp=24).data for x in (corr, 2 * copy.copy(corr)))
    assert gv.corr(first[3], second[3]) == pytest.approx(1)


def test_unbinned_gvars_are_not_told_to_cut_times():
    times, advised, doubted = np.arange(25), 0, 0
    root = noise_factor(TWO_PEAKS, times, 48, 0.02, 0.0, 0.9)
    for seed in range(12):
        noise = series(np.random.default_rng(seed), [2000], memory_of(8), 25) @ root.T
        data = gv.dataset.avg_data(TWO_PEAKS.correlator(times, tp=48) + noise)
        with pytest.raises(gn.PositivityError, match="pass the samples") as caught:
            gn.estimate(gn.Correlator(data, tp=48), 0.5, 0.2)
        advised += "tmin=" in str(caught.value) or "tmax=" in str(caught.value)
        doubted += "times too small" in str(caught.value).splitlines()[1]
    assert advised <= 1
    assert doubted >= 10
