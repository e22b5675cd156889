"""Weights of either sign."""

import re
from dataclasses import replace

import corrfitter
import gvar as gv
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import gvar_nevanlinna as gn
import rho_shift
from calibration.convex import cone_maximum
from calibration.signed import SignedCase
from helpers import assert_same, pulls, smeared

ENERGIES, OMEGA, TIMES = np.array([0.4, 0.7, 1.2]), np.array([0.4, 0.55, 0.7, 1.0]), np.arange(17)
MILD, OVER_SMEARED = np.array([1, -0.35, 0.6]), np.array([1, -2.5, 0.5])


def data_of(weights, energies=ENERGIES, noise=1e-3):
    exact = (np.exp(-np.outer(TIMES, energies)) + np.exp(-np.outer(32 - TIMES, energies))) @ weights
    sdev = noise * np.abs(exact[4]) * np.exp(-0.3 * (TIMES - 4))
    return gv.gvar(exact + sdev * np.random.default_rng(0).normal(size=len(TIMES)), sdev)


def correlator(data, signed=True, **options):
    return gn.Correlator(data, tp=32, tmin=1, nconfig=np.inf, signed=signed, **options)


def gaussians(weights, width=0.2, energies=ENERGIES):
    return stats.norm.pdf(energies, OMEGA[:, None], width) @ weights


@pytest.mark.parametrize("weights", [MILD, OVER_SMEARED])
def test_every_result_holds_the_truth(weights):
    corr = correlator(data_of(weights))
    found, spec = gn.estimate(corr, OMEGA, 0.2), gn.reconstruct(corr, OMEGA, 0.2, nboot=40)
    assert pulls(found.value[0], gaussians(weights)).max() < 2
    assert found.value[0, 0].sdev < 0.15 * np.abs(gaussians(weights)).max()
    for name, density in spec.densities.items():
        truth = smeared(ENERGIES, weights, OMEGA, [0.2], name, tp=32, tmin=1)
        assert pulls(density.rho, truth).max() < 2
    band = gn.bounds(corr, OMEGA, 0.2, kernel="gaussian", statistics=None)
    assert np.all((band.lower < gaussians(weights)) & (gaussians(weights) < band.upper))
    assert all("assumed     a signed weight" in str(x) for x in (found, spec, band))


def test_a_positive_reading_says_what_it_assumed_or_names_the_signed_weight():
    report = str(gn.estimate(correlator(data_of(np.abs(MILD)), None), 0.5, 0.2))
    assert len(re.findall("assumed +positivity.*signed=True", report)) == 1
    with pytest.raises(gn.PositivityError) as failure:
        gn.estimate(correlator(data_of(OVER_SMEARED), None), 0.5, 0.2)
    causes = str(failure.value).split("\n- ")[1:]
    assert re.match("A signed weight.*signed=True.*assumes a limit on the total", causes[0])
    assert causes[-1].startswith("Errors that are too small")


def test_the_report_states_the_total_and_what_doubling_it_does():
    data = data_of(OVER_SMEARED)
    found, doubled = (gn.estimate(correlator(data, x), OMEGA, 0.2) for x in (True, 3))
    total = float(re.search(r"at most (\S+),", str(found))[1])
    assert 1 < total / (np.abs(OVER_SMEARED) @ np.exp(-ENERGIES)) < 2
    stated = re.search(r"signed=3\) makes the errors (\S+) to (\S+) times", str(found)).groups()
    ratios = gv.sdev(doubled.value) / gv.sdev(found.value)
    assert [ratios.min(), ratios.max()] == pytest.approx(list(map(float, stated)), rel=0.25)


def test_late_data_far_below_the_total_leave_nothing_to_rounding():
    t = np.arange(64)
    exact = np.exp(-np.outer(t, 1.5 * ENERGIES)) @ OVER_SMEARED
    data = gv.gvar(exact, 1e-3 * np.exp(-0.6 * t))
    corr, other = (
        gn.Correlator(data * x, tp=None, tmin=1, nconfig=np.inf, signed=True)
        for x in (1, 1 + 2e-16)
    )
    errors = [gv.sdev(gn.estimate(x, OMEGA, 0.2).value) for x in (corr, other)]
    np.testing.assert_allclose(*errors, rtol=0.01)
    band = gn.bounds(corr, 0.6, 0.2, kernel="gaussian")
    assert band.upper - band.lower < 1.05 * (band.upper_edge.attained - band.lower_edge.attained)


def test_bounds_hold_every_spectrum_within_the_total():
    corr = correlator(data_of(OVER_SMEARED))
    band = gn.bounds(corr, OMEGA[:2], 0.2, kernel="gaussian", statistics=None)
    total, grid = float(re.search(r"at most (\S+),", str(band))[1]), np.arange(0, 8, 0.04)
    t, sdev = TIMES[1:, None], gv.sdev(corr.data)
    columns = (np.exp(-grid * (t - 1)) + np.exp(-grid * (31 - t))) / sdev[:, None]
    # The total is one more datum, with a small error. Opposite weights take up what is not used.
    matrix = np.r_[np.c_[columns, -columns], np.full((1, 2 * len(grid)), 1e4 / total)]
    lengths, target = np.linalg.norm(matrix, axis=0), np.r_[gv.mean(corr.data) / sdev, 1e4]
    for omega, lower, upper in zip(OMEGA, band.lower[0], band.upper[0], strict=False):
        kernel = (
            np.kron([1, -1], (stats.norm.pdf(grid, omega, 0.2) * np.exp(grid)).round(5)) / lengths
        )
        low, high = (
            x * cone_maximum(matrix / lengths, target, band.chi2_limit**0.5, x * kernel)[0]
            for x in (-1, 1)
        )
        assert lower < low < high < upper
        assert upper - lower < 2.5 * (high - low)  # shifted levels are allowed too


def test_shifted_levels_are_covered_although_their_weights_cancel():
    levels = np.array([0.35, 0.8, 1.3])
    energies, weights = np.r_[1.002 * levels, levels], np.repeat([1, -1], 3)
    found = gn.estimate(correlator(data_of(weights, energies)), OMEGA, [0.1, 0.2]).value
    assert pulls(found, [gaussians(weights, x, energies) for x in (0.1, 0.2)]).max() < 2.5


@settings(max_examples=3)
@given(st.floats(-30, 30).filter(lambda x: abs(x) > 1e-3))
def test_a_factor_of_either_sign_on_the_data_is_one_on_the_result(factor):
    data = data_of(MILD)
    plain, scaled = (gn.estimate(correlator(x * data), OMEGA, 0.2).value for x in (1, factor))
    assert np.all(np.abs(gv.mean(scaled / factor - plain)) < 0.3 * gv.sdev(plain))
    assert gv.sdev(scaled / factor) == pytest.approx(gv.sdev(plain), rel=0.1)


def test_separate_calls_add_up():
    corr = correlator(data_of(MILD))
    whole, low, high = (
        gn.estimate(corr, kernel=gn.kernels.window(*x, width=0.1)).value
        for x in ((0.2, 1.0), (0.2, 0.6), (0.6, 1.0))
    )
    assert abs((low + high - whole).mean) < 1e-6
    assert (low + high - whole).sdev < 0.3 * high.sdev


def test_the_limit_allows_for_structure_that_cancels_under_the_smearing():
    case = replace(SignedCase.numbered(200_003), tmin=1, tp=32)
    assert case.family == "shifted resonance"
    omega = case.omega[:5] + 0.02
    limit = gn.extrapolate(
        gn.estimate(case.correlator(signed=True), omega, [0.1, 0.2, 0.4], statistics=None)
    )
    assert pulls(limit.rho, case.spectrum.density(omega)).max() < 3
    with pytest.raises(ValueError, match="model 'matern'"):
        gn.extrapolate(limit.spec, threshold=0.2)


def test_a_shift_of_the_rho_mass_by_1_mev_is_seen():
    found = rho_shift.shift(200_000)
    assert (pulls(found, 0).max() > 3, pulls(found, rho_shift.true_shift()).max() < 2) == (
        True,
    ) * 2


def test_a_model_with_another_sink_is_signed_unless_told_otherwise():
    data, options = {"G": data_of(MILD)}, {"tp": 32, "tdata": TIMES, "tmin": 1, "dE": "dE"}
    same, other = (corrfitter.Corr2("G", a="a", b=x, **options) for x in "ab")
    assert not gn.Correlator.from_model(data, same).signed
    with pytest.warns(gn.ReliabilityWarning, match="signed"):
        assert gn.Correlator.from_model(data, other).signed
    assert not gn.Correlator.from_model(data, other, signed=False).signed


def test_a_saved_result_keeps_its_assumption_and_goes_on(tmp_path):
    found = gn.estimate(correlator(data_of(MILD), 2.0), OMEGA, [0.1, 0.2, 0.4])
    limit = gn.extrapolate(found)
    gn.save(tmp_path / "x.h5", [found, limit])
    for stored, stored_limit in (gn.load(tmp_path / "x.h5"), gv.loads(gv.dumps([found, limit]))):
        assert (str(stored), str(stored_limit)) == (str(found), str(limit))
    stored = gn.load(tmp_path / "x.h5")[0]
    assert_same(gn.estimate(stored.data, OMEGA, stored.epsilon).value, stored.value, 1e-3)


def test_matsubara_data_may_be_signed():
    frequencies = np.pi * np.arange(1, 40, 2) / 32
    exact = 2 * frequencies[:, None] / (frequencies[:, None] ** 2 + ENERGIES**2) @ OVER_SMEARED
    values = gv.gvar(exact + 1e-4 * np.random.default_rng(0).normal(size=20), np.full(20, 1e-4))
    found = gn.estimate(gn.Matsubara(frequencies, values, "fermion", signed=True), OMEGA, 0.2)
    assert pulls(found.value[0], gaussians(OVER_SMEARED)).max() < 2.5


@pytest.mark.parametrize("signed", [1, 0.5, -2, np.nan, np.inf, "yes"])
def test_a_factor_that_leaves_no_room_is_refused(signed):
    with pytest.raises(ValueError, match="signed must be"):
        correlator(data_of(MILD), signed)
