"""Any zero of energy."""

import re
from operator import attrgetter

import gvar as gv
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import gvar_nevanlinna as gn
from gvar_nevanlinna.engines.posterior.average import Average
from helpers import pulls, quick_limit

TIMES, ENERGIES, WEIGHTS = np.arange(1, 17), np.array([0.8, 1.2, 1.8]), np.array([1, 0.8, 1.5])
OMEGA = np.array([0.8, 1.0, 1.3])
TRUTH = stats.norm.pdf(ENERGIES, OMEGA[:, None], 0.2) @ WEIGHTS


def data_of(offset, sdev=1e-3):
    """The exponents hold the energies less the offset."""
    exact = np.exp(-np.outer(TIMES, ENERGIES - offset)) @ WEIGHTS
    noise = np.random.default_rng(0).normal(size=len(TIMES))
    return exact * gv.gvar(1 + sdev * noise, np.full(len(TIMES), sdev))


def correlator(shift, **options):
    return gn.Correlator(data_of(shift), tp=None, tdata=TIMES, nconfig=np.inf, **options)


def results(corr):
    band = gn.bounds(corr, OMEGA, 0.2)
    values = np.r_[
        gn.estimate(corr, OMEGA, 0.2).value[0],
        gn.reconstruct(corr, OMEGA, 0.2, nboot=20).boson.rho[0],
    ]
    return np.r_[gv.mean(values), band.lower[0]], np.r_[
        gv.sdev(values), (band.upper - band.lower)[0]
    ]


@settings(max_examples=4)
@given(st.floats(-3, 3), st.booleans())
def test_shifting_the_zero_and_the_offset_together_changes_nothing(offset, signed):
    mean, sdev = results(correlator(0, signed=signed))
    moved_mean, moved_sdev = results(correlator(offset, offset=offset, signed=signed))
    assert np.abs([moved_mean - mean, moved_sdev - sdev] / sdev).max() < 0.01


def test_nor_does_it_change_the_limit(monkeypatch):
    # One rounding can turn a Markov chain, so the sampler runs once, and its inputs are compared.
    problems, averages, sample = [], [], Average.of

    def once(problem, *options):
        problems.append(problem)
        averages.append(averages[0] if averages else sample(problem, *options))
        return averages[0]

    monkeypatch.setattr(Average, "of", once)
    plain, moved = (
        quick_limit(gn.estimate(correlator(x, offset=x), [1.0, 1.5], [0.1, 0.2, 0.4])).rho
        for x in (0, 1.1)
    )
    assert np.abs(gv.mean(moved - plain) / gv.sdev(plain)).max() < 0.01
    assert gv.sdev(moved) == pytest.approx(gv.sdev(plain), rel=0.01)
    for name in ("target", "continuum", "states", "rotation", "highest", "grid.energies"):
        first, second = map(attrgetter(name), problems)
        assert np.all(np.abs(second - first) <= 1e-6 * np.max(np.abs(first), axis=0)), name


def test_a_negative_ground_state_is_told_of_the_offset_first_and_the_advice_works():
    with pytest.raises(gn.PositivityError, match="does not make one of them true") as failure:
        gn.estimate(correlator(1.0), OMEGA, 0.2)
    first = str(failure.value).split("\n- ")[1]
    offset = float(re.match(r"Negative energies.*offset=([\d.]+)", first)[1])
    found = gn.estimate(correlator(1.0, offset=offset), OMEGA - 1.0 + offset, 0.2).value[0]
    assert (pulls(found, TRUTH).max() < 2.5, found[0].sdev < 0.03 * TRUTH[0]) == (True, True)


def test_the_error_of_an_offset_in_physical_units_reaches_the_budget(tmp_path):
    offset = gv.gvar(9.0, 0.01)
    corr = correlator(1.0, offset=offset, ainv=2.0)
    omega = 7 + 2 * np.array([0.65, 0.5])
    found = gn.estimate(corr, omega, 0.4)
    up, down = (stats.norm.pdf(2 * ENERGIES + 7 + x, omega[:, None], 0.4) for x in (1e-4, -1e-4))
    slopes = [x.deriv(offset) for x in found.value[0]]
    assert slopes == pytest.approx((up - down) @ WEIGHTS / 2e-4, rel=0.05)
    assert found.value[0, 0].partialsdev(found.sources["offset"]) == pytest.approx(
        0.01 * abs(slopes[0])
    )
    edge = gn.bounds(corr, omega[0], 0.4, kernel="gaussian").upper_edge.gvars[0, 0]
    assert edge.deriv(offset) == pytest.approx(slopes[0], rel=0.1)
    gn.save(tmp_path / "x.h5", found)
    stored = gn.load(tmp_path / "x.h5")
    assert gv.corr(stored.value[0, 0], stored.data.offset) == pytest.approx(
        gv.corr(found.value[0, 0], offset)
    )


def test_with_a_period_the_backward_image_has_the_same_exponent():
    t = np.arange(17)
    exact = np.cosh(np.outer(t - 16, ENERGIES - 0.5)) * 2 * np.exp(-16 * (ENERGIES - 0.5)) @ WEIGHTS
    data = exact * gv.gvar(np.random.default_rng(0).normal(1, 1e-4, 17), np.full(17, 1e-4))
    found = gn.estimate(gn.Correlator(data, tp=32, offset=0.5, nconfig=np.inf), OMEGA, 0.2)
    assert pulls(found.value[0], TRUTH).max() < 2.5


@pytest.mark.parametrize("offset", [np.nan, np.inf, "9.1", [1, 2], 1j])
def test_an_offset_must_be_one_finite_number(offset):
    with pytest.raises((TypeError, ValueError), match="offset"):
        correlator(0, offset=offset)
