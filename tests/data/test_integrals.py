"""Data of any kernel."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import gvar as gv
import numpy as np
import pyerrors as pe
import pytest
from matplotlib import pyplot
from scipy import stats

import gvar_nevanlinna as gn
import integrals as study
from helpers import TWO_PEAKS, assert_same, budget_total, pulls, quick_limit, two_peaks

OMEGA, EPSILON = np.array([0.5, 0.8, 1.1]), [0.1, 0.2, 0.4]
ENERGIES, WEIGHTS = TWO_PEAKS.energies, TWO_PEAKS.weights
CENTRES, ORDERS = np.linspace(0.2, 2, 10)[:, None], np.arange(8)[:, None]
TIMES = np.arange(1, 13)[:, None]


def lorentz(energies):
    return 1 / ((energies - CENTRES) ** 2 + 0.09)


def samples(kernel=lorentz, weights=WEIGHTS, seed=0, energies=ENERGIES, noise=1e-3):
    rows = kernel(energies)
    noise = 15 * noise * (np.abs(rows) @ np.abs(weights))
    return rows @ weights + noise * np.random.default_rng(seed).normal(size=(225, len(rows)))


def gaussians(weights=WEIGHTS, energies=ENERGIES, width=0.2):
    return stats.norm.pdf(energies, OMEGA[:, None], width) @ weights


@pytest.mark.parametrize(("first", "spacing", "shift"), [(0, 1, 0), (2, 0.37, 0), (1, 1, 2)])
def test_exponentials_agree_with_a_correlator(first, spacing, shift):
    t, omega = np.arange(first, 17) * spacing, (OMEGA + shift) / spacing
    spectrum = gn.mock.Spectrum((ENERGIES + shift) / spacing, WEIGHTS)
    data = gn.mock.gaussian_data(spectrum, t, tp=None, noise=1e-3)
    both = (
        gn.Integrals(data, lambda e: np.exp(-np.outer(t, e))),
        gn.Correlator(data, tp=None, tdata=t),
    )
    for ours, theirs in (
        [gn.estimate(x, omega, 0.2 / spacing).value for x in both],
        [gn.reconstruct(x, omega, 0.2 / spacing, nboot=40).boson.rho for x in both],
    ):
        assert np.all(np.abs(gv.mean(ours - theirs)) < 0.1 * gv.sdev(theirs))
        assert gv.sdev(ours) == pytest.approx(gv.sdev(theirs), rel=0.1)
        assert np.all(gv.sdev(ours + theirs) > 1.8 * gv.sdev(theirs))


@pytest.mark.slow
@pytest.mark.parametrize("name", study.KERNELS)
def test_coverage(name):
    for quantity, (found, _) in study.study(name, 10, 0).items():
        assert np.mean(found < 2) >= 0.9, quantity
        assert np.sqrt(np.mean(found**2)) > 0.3, quantity


def test_like_data_share_what_they_leave_open():
    def kernel(energies):
        return 1 / (energies**2 + CENTRES**2)

    like = [gn.Integrals(samples(kernel, seed=x, noise=1e-4), kernel) for x in range(4)]
    assert len({x.checked.model.axis.unit for x in like}) == 1
    values = np.array([gn.estimate(x, OMEGA, 0.1).value[0] for x in like])
    assert np.all(gv.sdev(values.mean(axis=0)) > 0.65 * gv.sdev(values).mean(axis=0))


def test_every_verb_and_plot():
    data = gn.Integrals(samples(), lorentz, datatag="LIT")
    spec, found = gn.reconstruct(data, OMEGA, EPSILON, nboot=40), gn.estimate(data, OMEGA, EPSILON)
    assert pulls(spec.boson.rho, spec.boson.smear(ENERGIES, WEIGHTS)).max() < 3
    assert pulls(found.value[1], gaussians()).max() < 3
    assert budget_total(found.value[1, 1], found.sources) == pytest.approx(found.value[1, 1].sdev)
    assert "Integrals('LIT', 10 values, emin=0)" in str(spec)
    limit = quick_limit(spec)
    assert pulls(limit.rho, two_peaks(OMEGA)).max() < 3
    axes = [gn.plot.density(spec), gn.plot.estimate(found), gn.plot.limit(limit)]
    axes += [gn.plot.extrapolation(limit, 0.5), gn.plot.diagnostics(spec)[0]]
    assert {x.get_title() for x in axes} == {"LIT"}
    pyplot.close("all")
    with pytest.raises(gn.DataError, match=r"No proof is possible.*estimate"):
        gn.bounds(data, OMEGA, 0.2)


def test_a_datum_asked_for_again_is_that_datum():
    data = gn.Integrals(samples(), lorentz)
    again = gn.estimate(data, kernel=lambda e: lorentz(e)[3]).value
    assert (again - data.values[3]).sdev < 0.5 * again.sdev
    assert data.kernel([0.3, 7.0]) == pytest.approx(lorentz(np.array([0.3, 7.0])), rel=1e-10)


def test_data_that_resolve_more_than_the_prior_still_have_a_limit():
    def narrow(energies):
        return 1 / ((energies - np.linspace(0, 2.6, 30)[:, None]) ** 2 + 0.01)

    data = gn.Integrals(samples(narrow, noise=1e-4), narrow)
    limit = quick_limit(gn.reconstruct(data, OMEGA, EPSILON, nboot=20))
    assert not limit.poor_fit.any()
    assert pulls(limit.rho, two_peaks(OMEGA)).max() < 2


def test_knowledge():
    energies, weights = np.r_[0.15, ENERGIES[ENERGIES > 0.25]], np.r_[0.2, WEIGHTS[ENERGIES > 0.25]]
    data = gn.Integrals(samples(energies=energies, weights=weights, noise=1e-2), lorentz)
    with pytest.raises(gn.DataError, match=r"at high energy adds to it. Set emax"):
        gn.estimate(data, kernel=gn.kernels.window(1.0))
    total = [gn.Constraint(kernel=lambda e: 1 + 0 * e, value=gv.gvar(weights.sum(), 1e-3))]
    above = gn.estimate(data, kernel=gn.kernels.window(1.0), constraints=total).value
    assert pulls(above, weights[energies >= 1].sum()) < 3
    known = [
        gn.KnownStates([gv.gvar(0.15, 1e-3)], [gv.gvar(0.2, 1e-3)], below=0.25),
        gn.DensityRange(
            lambda e: 0.9 * two_peaks(e), lambda e: 1.1 * two_peaks(e), start=0.7, stop=1.5
        ),
    ]
    plain, sharper = (gn.estimate(data, OMEGA, 0.1, constraints=x).value[0] for x in ([], known))
    assert pulls(sharper, gaussians(weights, energies, 0.1)).max() < 3
    assert np.all(gv.sdev(sharper) < gv.sdev(plain))


def test_a_sum_rule_reaches_where_the_data_are_blind():
    def peaks(energies):
        return stats.norm.pdf(energies, CENTRES, 0.3)

    data = gn.Integrals(samples(peaks), peaks)
    with pytest.raises(gn.DataError, match=r"Poisson kernel no finite range.*Set emax"):
        gn.reconstruct(data, OMEGA, 0.2)
    total = [gn.Constraint(kernel=lambda e: 1 + 0 * e, value=gv.gvar(WEIGHTS.sum() + 0.3, 1e-3))]
    hidden = gn.estimate(data, kernel=gn.kernels.window(9, 11), constraints=total)
    assert (hidden.lower, hidden.upper) == pytest.approx((0, 0.3), abs=0.02)


def test_signed_and_on_the_whole_axis():
    weights = WEIGHTS * np.cos(3 * ENERGIES)
    with pytest.raises(gn.PositivityError, match=r"sign and normalisation.*signed=True"):
        gn.estimate(gn.Integrals(samples(weights=weights), lorentz), OMEGA, 0.2)
    signed = gn.Integrals(samples(weights=weights), lorentz, signed=True)
    assert pulls(gn.estimate(signed, OMEGA, 0.2).value[0], gaussians(weights)).max() < 3

    def chebyshev(x):
        return np.cos(ORDERS * np.arccos(x))

    x, weights = np.array([-0.6, 0.1, 0.7]), np.array([1.0, 2.0, 0.5])
    moments = gn.Integrals(samples(chebyshev, weights, energies=x), chebyshev, emin=-1, emax=1)
    found = gn.estimate(moments, x, 0.3).value[0]
    assert pulls(found, stats.norm.pdf(x, x[:, None], 0.3) @ weights).max() < 3
    assert np.all(gv.sdev(found) < 0.02 * gv.mean(found))


@pytest.mark.parametrize("store", ["file", "pickle", "dump"])
def test_a_stored_result_takes_new_questions(store, tmp_path):
    data = gn.Integrals(samples(), lambda e: lorentz(e), ensemble=f"stored {store}")
    total = [
        gn.Constraint(kernel=lambda e: np.exp(-e), value=gv.gvar(WEIGHTS @ np.exp(-ENERGIES), 1e-3))
    ]
    results = [gn.estimate(data, OMEGA, x, constraints=total) for x in (0.2, 0.1)]
    if store == "file":
        gn.save(tmp_path / "x.h5", results)
    stored, other = {
        "file": lambda: gn.load(tmp_path / "x.h5"),
        "pickle": lambda: pickle.loads(pickle.dumps(results)),
        "dump": lambda: gv.loads(gv.dumps(results)),
    }[store]()
    assert repr(stored.data) == repr(data)
    assert_same(gn.estimate(stored.data, OMEGA, 0.1, **stored.settings).value, other.value, 1e-3)


def test_a_process_pool_and_a_dictionary():
    rows = samples()
    both = {
        "a": gn.Integrals(rows, lorentz),
        "b": gn.Integrals(rows * 1.7, lorentz),
    }
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        remote = gn.reconstruct(both, OMEGA, 0.2, nboot=20, executor=pool)
    here = gn.reconstruct(both, OMEGA, 0.2, nboot=20)
    assert gv.sdev(remote["b"].boson.rho) == pytest.approx(gv.sdev(here["b"].boson.rho))
    assert gv.corr(remote["a"].boson.rho[0, 0], remote["b"].boson.rho[0, 0]) > 0.45


def test_samples_take_the_options_of_a_correlator():
    rows = samples()
    resampled = (rows.sum(axis=0) - rows) / (len(rows) - 1)
    observables = [pe.Obs([x], ["A"]) for x in rows.T]
    for data in (
        gn.Integrals(resampled, lorentz, sampling="jackknife", binsize=1),
        gn.Integrals(observables, lorentz, binsize=1),
    ):
        assert gv.evalcov(data.values) == pytest.approx(np.cov(rows.T) / len(rows))


@pytest.mark.parametrize(
    "kernel",
    [
        lambda e: np.cosh(e * (TIMES - 12)) / np.sinh(12 * e),  # overflows
        lambda e: np.log(1 + CENTRES**2 / e**2),  # loses its digits
        lambda e: np.sqrt(e - 0.01) * lorentz(e),
        lambda e: lorentz(e).astype(np.float32),
        lambda e: e**2 * np.exp(-TIMES * e),
    ],
)
def test_kernels_as_users_write_them(kernel):
    kept = ENERGIES > 0.1
    data = gn.Integrals(samples(kernel, WEIGHTS[kept], energies=ENERGIES[kept]), kernel, emin=0.01)
    found = gn.estimate(data, OMEGA, 0.2, emin=0.1).value[0]
    assert pulls(found, gaussians(WEIGHTS[kept], ENERGIES[kept])).max() < 3
    assert np.all(gv.sdev(found) < gv.mean(found))


@pytest.mark.parametrize(
    ("kernel", "options", "message"),
    [
        (lambda e: lorentz(e).T, {}, r"shape \[datum, energy\] = \(10, \d+\)"),
        (lambda e: lorentz(e)[1:], {}, "must have the shape"),
        (lambda e: [1, *lorentz(e)[1:]], {}, "rows that differ"),
        (lambda e: lorentz(e) * np.sqrt(e - 0.3), {}, "datum 0 is NaN.*emin or emax"),
        (lambda e: lorentz(e) * np.sqrt(3 - e), {}, "datum 0 is NaN.*E=3"),
        (
            lambda e: np.where(abs(e - 1) < 0.1, np.nan, lorentz(e)),
            {},
            "is NaN or infinite at E=0.9",
        ),
        (lambda e: lorentz(e) * np.sqrt(1 - e / 1e5), {}, "datum 0 is NaN"),
        (lambda e: 1 / (e - CENTRES[:, 0]), {}, r"fails on \d+ energies.*1-D array"),
        (lambda e: lorentz(e) + 0j, {}, "must be real"),
        (lambda e: np.cos(CENTRES * e), {}, "Give emax"),
        (lambda e: CENTRES * np.exp(-e), {}, "all but proportional"),
        (lambda e: lorentz(e) * (CENTRES < 1.9), {}, "datum 9 is zero at every energy"),
        (lorentz, {"emin": 2, "emax": 1}, "Need emax above"),
        (lorentz, {"emin": gv.gvar(0.1, 0.01)}, "must be plain numbers"),
    ],
)
def test_bad_kernels(kernel, options, message):
    with pytest.raises(gn.DataError, match=message):
        gn.Integrals(samples(), kernel, **options)


def test_bad_values():
    rows = samples()
    rows[4, 2] = np.nan
    with pytest.raises(gn.DataError, match="NaN at datum 2 in row 4"):
        gn.Integrals(rows, lorentz)
    with pytest.raises(gn.DataError, match="without errors"):
        gn.Integrals(rows[0], lorentz)
    with pytest.raises(TypeError, match="must be a function"):
        gn.Integrals(samples(), lorentz(ENERGIES))


@pytest.mark.parametrize(
    ("kernel", "emax", "message"),
    [
        (lambda e: np.sin((ORDERS + 1) * e), 3, r"below E=.*Set emin"),
        (lambda e: np.cos((ORDERS + 1) * e), np.pi, "can cancel in all of them.*total weight"),
        (lambda e: np.abs(e - 0.4 * ORDERS) < 0.15, 2.9, "No datum sees weight near E=0.15"),
    ],
)
def test_what_the_data_cannot_bound(kernel, emax, message):
    kept = emax > ENERGIES
    data = gn.Integrals(samples(kernel, WEIGHTS[kept], energies=ENERGIES[kept]), kernel, emax=emax)
    with pytest.raises(gn.DataError, match=message):
        gn.estimate(data, 0.3, 0.2)
