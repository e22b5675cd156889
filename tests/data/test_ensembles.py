"""Which samples are correlated, whatever the order, the threads and the history."""

import copy
import pickle
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from itertools import permutations
from multiprocessing import get_context

import gvar as gv
import numpy as np
import pytest

import gvar_nevanlinna as gn
from calibration.chains import series
from gvar_nevanlinna.data.chains import ensembles
from helpers import TWO_PEAKS, assert_same, budget_total, quick_limit

EXACT = TWO_PEAKS.correlator(range(9), tp=16)
estimated = partial(gn.estimate, omega=[0.5, 0.9], epsilon=0.4, nboot=20)


def channels(count=2, nconfig=240):
    """They share half of their variance."""
    parts = [gn.mock.samples(TWO_PEAKS, range(9), tp=16, nconfig=nconfig, seed=x) for x in range(4)]
    return [parts[-1] + x - EXACT for x in parts[:count]]


def in_order(order, make):
    """The joint covariance of what `make` gives for each number, in a store of its own."""
    gv.switch_gvar()
    made = {i: make(i) for i in order}
    gv.restore_gvar()
    return gv.evalcov(np.hstack([made[i] for i in sorted(made)]))


@pytest.mark.parametrize("binsize", [None, 4])
def test_named_samples_have_their_joint_covariance_in_any_order(binsize):
    rows = channels(3)
    bins = np.hstack(rows).reshape(-1, binsize or 1, 27).mean(axis=1)
    for order in permutations(range(3)):
        found = in_order(
            order, lambda i: gn.Correlator(rows[i], tp=16, binsize=binsize, ensemble="A").data
        )
        np.testing.assert_allclose(found, np.cov(bins.T) / len(bins), rtol=1e-9)


def test_other_bins_stay_correlated_and_leave_equal_ones_exact():
    rows, sizes = channels(), (1, 3, 3, 1)

    def data(i):
        return gn.Correlator(rows[i % 2], tp=16, binsize=sizes[i], ensemble="A").data

    np.testing.assert_allclose(in_order([0, 1], data), in_order([1, 0], data), rtol=1e-9)
    joint = in_order(range(4), data)
    sdev = np.sqrt(np.diag(joint))
    correlation = joint / sdev / sdev[:, None]
    assert np.linalg.eigvalsh(correlation)[0] > -1e-9
    assert np.diag(correlation, 18).min() > 0.9
    bins = np.hstack(rows[::-1]).reshape(-1, 3, 18).mean(axis=1)
    np.testing.assert_allclose(joint[9:27, 9:27], np.cov(bins.T) / 80, rtol=1e-9)


@pytest.mark.filterwarnings("ignore:The chain is too short")
def test_a_slow_mode_that_channels_share_does_not_average_away():
    rng = np.random.default_rng(0)
    slow = 0.3 * series(rng, [8000], 0.95, 1)
    rows = [EXACT * (1 + 0.01 * (slow + rng.normal(size=(8000, 9)))) for _ in range(4)]
    mean = np.mean([gn.Correlator(x, tp=16, ensemble="A").data for x in rows], axis=0)
    expected = 0.01 * EXACT * np.sqrt((0.09 * 39 + 1 / 4) / 8000)
    np.testing.assert_allclose(gv.sdev(mean), expected, rtol=0.25)


def test_names_decide_in_separate_calls_and_in_a_dictionary():
    rows = channels()
    a, b = (gn.Correlator(x, tp=16, ensemble="A") for x in rows)
    other = gn.Correlator(rows[1], tp=16, ensemble="B")
    together = estimated({"b": b, "other": other, "a": a})
    assert_same(together["a"].value, estimated(a).value)
    assert gv.uncorrelated(together["other"].value, a.data)
    assert gv.corr(estimated(b).value[0, 0], a.data[2]) > 0.1
    with pytest.raises(gn.DataError, match="'A' has 240 rows, but these samples have 200"):
        gn.Correlator(rows[0][:200], tp=16, ensemble="A")


def test_unnamed_channels_in_a_dictionary_stay_correlated_with_their_data():
    rows = channels()
    a, b = (gn.Correlator(x, tp=16) for x in rows)
    first, second = estimated({"a": a, "b": b}), estimated({"b": b, "a": a})
    joint = np.r_[first["a"].data.data, first["b"].data.data]
    np.testing.assert_allclose(gv.evalcov(joint), np.cov(np.hstack(rows).T) / 240, rtol=1e-7)
    for key, corr in (("a", a), ("b", b)):
        assert_same(first[key].value, second[key].value, 0)
        alone = gv.corr(estimated(corr).value[0, 0], corr.data[2])
        assert gv.corr(first[key].value[0, 0], corr.data[2]) == pytest.approx(alone, rel=0.1)
    assert "ensemble=" in str(first["a"])


def test_a_dictionary_may_hold_the_same_samples_twice():
    a, b = channels()
    given = [gn.Correlator(x, tp=16, tmin=t, binsize=1) for x, t in ((a, 0), (a, 2), (b, 0))]
    joint = np.hstack([x.data.data for x in estimated(dict(enumerate(given))).values()])
    np.testing.assert_allclose(gv.evalcov(joint), np.cov(np.c_[a, a[:, 2:], b].T) / 240, rtol=1e-7)


def test_slow_chains_are_not_linked_by_chance():
    rng = np.random.default_rng(0)
    rows = [EXACT * (1 + 0.01 * series(rng, [1500], 0.9, 9)) for _ in range(3)]
    found = estimated({i: gn.Correlator(x, tp=16) for i, x in enumerate(rows)})
    assert gv.uncorrelated(found[0].data.data, np.r_[found[1].data.data, found[2].data.data])


def test_slow_chains_of_the_same_configurations_are_linked():
    shared, *own = (series(np.random.default_rng(x), [1000], 0.95, 9) for x in range(3))
    level = 2 * series(np.random.default_rng(3), [1000], 0.95, 2)
    rows = [
        EXACT * (1 + 0.003 * (x + shared + level[:, [i]] + shared[:, :1]))
        for i, x in enumerate(own)
    ]
    found = estimated({i: gn.Correlator(x, tp=16) for i, x in enumerate(rows)})
    assert gv.corr(found[0].data.data[0], found[1].data.data[0]) > 0.2


def test_windows_that_do_not_overlap_are_correlated():
    (rows,) = channels(1)
    early, late = (gn.Correlator(rows, tp=16, binsize=1, **x) for x in ({"tmax": 3}, {"tmin": 4}))
    np.testing.assert_allclose(gv.evalcov(np.r_[early.data, late.data]), np.cov(rows.T) / 240)


def test_identical_calls_outlast_the_memory_for_samples(monkeypatch):
    monkeypatch.setattr(ensembles, "_BYTES_REMEMBERED", 1)
    rows = channels()
    first, _, again = (gn.Correlator(rows[i], tp=16).data for i in (0, 1, 0))
    assert_same(again, first, 0)
    assert_same(gn.Correlator(rows[0], tp=16, tmin=2).data, first[2:], 1e-6)


def test_other_stores_in_between_change_nothing():
    rows, found = channels(), []
    gv.switch_gvar()
    inner = gn.Correlator(rows[0], tp=16)
    before = estimated(inner).value
    gv.restore_gvar()
    for _ in range(2):
        found.append(estimated(gn.Correlator(rows[0], tp=16)).value)
        gv.switch_gvar()
        gn.Correlator(rows[1], tp=16)
        gv.restore_gvar()
    assert_same(*found)
    assert_same(estimated(gn.Correlator(inner.data, tp=16, nconfig=240)).value, before)


def test_threads_get_the_same_gvars(monkeypatch):
    rows, make = channels(), ensembles.correlated_gvars
    # So that they overlap where it matters.
    monkeypatch.setattr(ensembles, "correlated_gvars", lambda *x: time.sleep(0.05) or make(*x))

    def value(i):
        return estimated(gn.Correlator(rows[i % 2], tp=16, ensemble=[None, "A"][i % 2])).value

    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(value, range(4)))
    for i, each in enumerate(found):
        assert_same(each, value(i))


def test_pickles_keep_covariances_and_budgets():
    a, b = (gn.Correlator(x, tp=16, ensemble="A", svdcut=1e-2) for x in channels())
    spec = gn.reconstruct(a, [0.5, 0.9], [0.2, 0.3, 0.4], nboot=20)
    edges = gn.bounds(b, 0.5, 0.4, statistics="boson")
    made = [a, spec, estimated(b), quick_limit(spec), edges, a.fourier("boson")]

    def covariance(corr, spec, estimate, limit, bounds, fourier):
        parts = corr.data, spec.boson.rho, estimate.value, limit.rho, bounds.upper_edge.gvars
        return gv.evalcov(np.hstack([*map(np.ravel, parts), fourier.values]))

    stored = pickle.dumps(made)
    assert_same(pickle.loads(stored)[2].value, made[2].value, 0)
    gv.switch_gvar()  # as in another process
    loaded = pickle.loads(stored)
    gv.restore_gvar()
    np.testing.assert_allclose(covariance(*loaded), covariance(*made), rtol=1e-7, atol=1e-30)
    value = loaded[1].boson.rho[0, 0]
    assert budget_total(value, loaded[1].sources) == pytest.approx(value.sdev)
    assert str(loaded[2]) == str(made[2])
    assert_same(estimated(loaded[2].data).value, loaded[2].value, 1e-4)


def test_a_process_pool_gives_the_very_gvars_of_a_loop():
    a, b = (gn.Correlator(x, tp=16, ensemble="A") for x in channels())
    used = estimated(a, epsilon=0.3)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        there = list(pool.map(estimated, [a, b, b]))
    for found, corr in zip(there, [a, b, b], strict=True):
        assert_same(found.value, estimated(corr).value, 1e-4)
    assert_same(estimated(a, epsilon=0.3).value, used.value)


def test_a_pickle_keeps_the_function_of_a_kernel():
    found = gn.estimate(gn.Correlator(channels()[0], tp=16), kernel=np.tanh, nboot=20)
    assert pickle.loads(pickle.dumps(found)).smear([1.0], [2.0]) == found.smear([1.0], [2.0])


@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy])
def test_copies_have_the_same_gvars(copied):
    found = estimated(gn.Correlator(channels()[0], tp=16))
    assert_same(copied(found).value, found.value)
    assert_same(estimated(copied(found.data)).value, found.value)
