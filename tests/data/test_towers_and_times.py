"""Backward towers, real-valued times, and known integrals."""

import re

import gvar as gv
import numpy as np
import pytest
from scipy import stats

import gvar_nevanlinna as gn
from gvar_nevanlinna.data.times.averaging import Averaging
from gvar_nevanlinna.data.times.time_slices import TimeSlices
from helpers import OMEGA, TWO_PEAKS, pulls, quick_limit

FORWARD = np.array([0.5, 1.1]), np.array([1.0, 1.5])
BACKWARD = np.array([0.8, 1.4]), np.array([0.6, 1.0])


def noisy(exact, noise=1e-3):
    sdev = noise * np.abs(exact)
    return gv.gvar(exact + sdev * np.random.default_rng(2).normal(size=len(exact)), sdev)


def tower(t, energies, weights):
    return np.exp(-np.outer(t, energies)) @ weights


def baryon(t, tp, sign=-1):
    return noisy(tower(t, *FORWARD) + sign * tower(tp - t, *BACKWARD))


def gaussians(corr, **options):
    return gn.estimate(corr, [0.5, 0.8], 0.2, nboot=100, **options).value[0]


def truth(energies, weights):
    return stats.norm.pdf(energies, np.array([[0.5], [0.8]]), 0.2) @ weights


@pytest.mark.parametrize("sign", [1, -1])
def test_a_baryon_gives_both_towers(sign, tmp_path):
    corr = gn.Correlator(
        baryon(np.arange(16), 16, sign), tp=16, tmin=1, backward=sign, nconfig=np.inf
    )
    for each, states in ((corr, FORWARD), (corr.reversed(), BACKWARD)):
        found, band = gaussians(each), gn.bounds(each, [0.5, 0.8], 0.2, kernel="gaussian", emin=0.1)
        assert pulls(found, truth(*states)).max() < 3
        allowed = gn.estimate(each, [0.5, 0.8], 0.2)
        assert np.all(2 * gv.sdev(found) < 1.5 * (allowed.upper - allowed.lower) / 2)
        assert np.all((band.lower < truth(*states)) & (truth(*states) < band.upper))
        spec = gn.reconstruct(each, OMEGA, [0.1, 0.2, 0.4], nboot=60)
        assert pulls(spec.fermion.rho, spec.fermion.smear(*states)).max() < 3
    gn.save(tmp_path / "x.h5", limit := quick_limit(spec))
    assert str(gn.load(tmp_path / "x.h5")) == str(limit)


def test_the_errors_propose_a_backward_tower_and_a_tmax():
    t = np.arange(32)
    with pytest.raises(gn.DataError, match="tp=32, backward=-1"):
        gn.Correlator(baryon(t, 32), tp=32)
    with pytest.raises(gn.PositivityError, match="tp=32, backward=-1"):
        gaussians(gn.Correlator(baryon(t, 32), tp=None))
    wall = noisy(tower(t, *FORWARD) * (1 - np.exp(-0.9 * (32 - t)) + 0.5 * np.exp(-1.5 * (32 - t))))
    with pytest.raises(gn.PositivityError, match="tmax=") as caught:
        gaussians(gn.Correlator(wall, tp=None))
    cured = gn.Correlator(wall, tp=None, tmax=int(re.search(r"tmax=(\d+)", str(caught.value))[1]))
    assert pulls(gaussians(cured), truth(*FORWARD)).max() < 3


def test_rescaling_times_and_energies_changes_nothing(mock_data):
    def results(unit):
        corr = gn.Correlator(mock_data, tp=32 * unit, tdata=unit * np.arange(17), tmin=unit)
        spec = gn.reconstruct(corr, OMEGA / unit, 0.2 / unit, nboot=60)
        return np.r_[spec.boson.rho, gn.estimate(corr, OMEGA / unit, 0.2 / unit).value] / unit

    plain = results(1)
    for unit in (0.0137, 250.5):
        assert np.all(np.abs(gv.mean(results(unit) - plain)) < 0.02 * gv.sdev(plain))
        np.testing.assert_allclose(gv.sdev(results(unit)), gv.sdev(plain), rtol=0.02)


@pytest.mark.parametrize("count", [15, 5000])
def test_uneven_times(count):
    t = np.sort(np.random.default_rng(3).uniform(0.5, 12.2, count))
    found = gaussians(gn.Correlator(baryon(t, 12.7, 1), tp=12.7, tdata=t, backward=1))
    assert pulls(found, truth(*FORWARD)).max() < 3
    assert np.all(gv.sdev(found) < 0.5 * truth(*FORWARD).max())


def test_quantum_monte_carlo_data_obey_their_sum_rule(shared):
    """The spectral weight of one fermion is 1, and here half of it lies at positive energies."""
    corr = gn.read(shared / "qmc/Gtau")
    total = gn.estimate(corr, kernel=lambda e: 1 + np.exp(-8 * e), nboot=60).value
    assert (corr.tp, corr.s) == (8, (-1, 0))
    assert pulls(total, 0.5) < 3
    assert total.sdev < 0.05


def test_a_known_integral_sharpens_and_its_correlation_is_used(corr):
    window = gn.kernels.window(0.3, 0.8)
    exact = TWO_PEAKS.weights[(TWO_PEAKS.energies > 0.3) & (TWO_PEAKS.energies < 0.8)].sum()
    known = [gn.Constraint(kernel=window, value=gv.gvar(exact, 1e-3 * exact))]
    plain, sharper = (
        gn.estimate(corr, 0.8, 0.05, kernel="step", constraints=x).value[0, 0] for x in ([], known)
    )
    expected = stats.norm.cdf(0.8, TWO_PEAKS.energies, 0.05) @ TWO_PEAKS.weights
    assert sharper.sdev < plain.sdev
    assert gn.estimate(corr, kernel=window, constraints=known).value.sdev < 1.3e-3 * exact
    assert pulls(sharper, expected) < 3

    # C(3) again, with a little noise of its own: as independent news it would shrink the error.
    def at_3(e):
        return np.exp(-3 * e) + np.exp(-29 * e)

    again = [gn.Constraint(kernel=at_3, value=corr.data[2] + gv.gvar(0, 0.2 * corr.data[2].sdev))]
    errors = [gn.estimate(corr, kernel=at_3, constraints=x).value.sdev for x in ([], again)]
    assert errors[1] > 0.9 * errors[0]


@pytest.mark.parametrize("power", [1, 1.5])
@pytest.mark.parametrize(("tp", "backward"), [(None, 0), (7, 0), (-7, 0), (7, 1)])
def test_the_column_of_a_run_is_the_mean_over_its_times(tp, backward, power):
    times, starts = 0.1 + 5 * np.linspace(0, 1, 40) ** power, np.array([0, 1, 4, 15, 33])
    slices = TimeSlices(times[starts], tp, (1.0, 0.0), 1.0, backward, Averaging(times, starts))
    energies, t = np.array([0, 0.3, 4, 1e4]), times[:, None]
    terms = np.exp(-energies * (times[-1] - t if backward else t - 0.1))
    if tp and not backward:
        terms = terms + np.sign(tp) * np.exp(-energies * (6.9 - t))
    expected = [x.mean(axis=0) for x in np.split(terms, starts[1:])]
    np.testing.assert_allclose(slices.rows[backward].values(energies), expected, 1e-10, 1e-300)
