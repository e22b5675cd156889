import corrfitter as cf
import gvar as gv
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gvar_nevanlinna as gn
from helpers import TWO_PEAKS

SAMPLES = gn.mock.samples(TWO_PEAKS, range(32), tp=32, nconfig=200)
DATA = gv.dataset.avg_data(SAMPLES, unbias=True)


def with_entry(array, index, value):
    array = np.array(array)
    array[index] = value
    return array


def test_samples_and_their_gvars_fold_to_the_same_data():
    expected = (DATA[2:17] + DATA[30:15:-1]) / 2
    for data in (SAMPLES, DATA):
        corr = gn.Correlator(data, tp=32, tmin=2)
        assert corr.times.tolist() == list(range(2, 17))
        np.testing.assert_allclose(gv.mean(corr.data), gv.mean(expected), rtol=1e-13)
        np.testing.assert_allclose(gv.evalcov(corr.data), gv.evalcov(expected), rtol=1e-9)


@given(st.permutations(range(32)), st.integers(0, 5), st.integers(9, 31))
def test_order_of_times_does_not_matter(order, tmin, tmax):
    plain = gn.Correlator(DATA, tp=32, tmin=tmin, tmax=tmax)
    shuffled = gn.Correlator(DATA[order], tp=32, tdata=order, tmin=tmin, tmax=tmax)
    assert shuffled.times.tolist() == list(range(tmin, min(tmax, 16) + 1))
    np.testing.assert_allclose(gv.mean(shuffled.data), gv.mean(plain.data), rtol=1e-14)


def test_antiperiodic_data_fold_with_a_sign_and_lose_their_zero():
    data = gn.mock.gaussian_data(TWO_PEAKS, range(32), tp=-32)
    corr = gn.Correlator(data, tp=-32)
    assert corr.tmax == 15
    assert gv.equivalent(corr.data[3], (data[3] - data[29]) / 2)


def test_first_time_is_the_default_tmin():
    assert gn.Correlator(DATA[1:12], tp=None, tdata=range(1, 12)).tmin == 1


def test_a_copied_second_half_does_not_shrink_errors():
    mean, sdev = gv.mean(DATA[:17]), gv.sdev(DATA[:17])
    typed_in = gv.gvar(np.r_[mean, mean[15:0:-1]], np.r_[sdev, sdev[15:0:-1]])
    np.testing.assert_allclose(gv.sdev(gn.Correlator(typed_in, tp=32).data), sdev)


def test_unused_times_may_hold_anything():
    for data in (with_entry(SAMPLES, (3, 0), np.nan), with_entry(DATA, 0, 1.0)):
        assert gn.Correlator(data, tp=32, tmin=1).tmin == 1


NOT_POSITIVE = gv.gvar([1, 0.5, 0.2], [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (with_entry(DATA, 5, gv.gvar(np.nan, 1)), {}, "data hold NaN at t=5"),
        (with_entry(DATA, 5, gv.gvar(1, np.nan)), {}, "errors hold NaN at t=5"),
        (with_entry(DATA, 5, gv.gvar(np.inf, 1)), {}, "infinite value at t=5"),
        (with_entry(SAMPLES, (7, 3), np.nan), {}, "NaN at t=3 in row 7"),
        (with_entry(SAMPLES, (7, 3), -np.inf), {}, "infinite value at t=3 in row 7"),
        (gv.mean(DATA), {}, "float without errors"),
        (with_entry(DATA, 4, gv.gvar(1, 0)), {}, "t=4 has zero error"),
        (with_entry(SAMPLES, (slice(None), 0), 1), {}, "agree at t=0"),
        (NOT_POSITIVE, {"tp": None}, "covariance is not positive"),
        (gv.gvar(1, 0.1) * gv.mean(DATA[:17]), {}, "rank 1.*svdcut"),
        (DATA, {"tp": 24}, "tp=24 does not fit.*t=31"),
        (DATA, {"tp": 34}, "tp=34 does not fit.*tp=32"),
        (SAMPLES, {"tp": -32}, "tp=-32 does not fit.*tp=32"),
        (DATA, {"tp": 64}, "tp=64 does not fit.*tp=32"),
        (DATA, {"tp": None}, "tp=None does not fit.*tp=32"),
        (DATA[:17], {"tp": 28}, r"tp=28 does not fit.*C\(\d+\) and C\(\d+\) differ"),
        (DATA, {"tp": 0}, "tp=0 does not fit"),
        (DATA, {"tp": 32.5}, "tp=32.5 does not fit"),
        (DATA, {"tmin": 15}, "Too few times: 2"),
        (DATA[:0], {}, "Too few times: 0"),
        (DATA, {"tmax": 40}, "tmax=40 is past"),
        (DATA[2:17], {"tdata": range(2, 17), "tmin": 1}, "tmin=1 is before"),
        (DATA, {"tdata": range(5)}, "tdata has 5 times"),
        (DATA[:4], {"tdata": [0, 1, 1, 2]}, "distinct"),
        (DATA[:17], {"tp": 33, "s": (1, -1)}, "even period"),
        (DATA, {"s": (0, 1)}, "normal tower"),
        (SAMPLES + 0j, {}, "complex"),
        (SAMPLES[:5], {}, "Too few samples"),
        (np.zeros((20, 32, 2)), {}, "2-D float samples"),
        (np.ma.masked_greater(SAMPLES, 0.1), {}, "masked"),
        ([[1.0, 2.0], [1.0]], {}, "differ in length"),
        ({"a": DATA}, {}, "dictionary"),
        (np.ones((12, 30_000)), {"tp": None}, "limit is 20000"),
        (DATA, {"binsize": 2}, "apply to samples"),
        (SAMPLES, {"binsize": 0}, "binsize"),
        (SAMPLES, {"binsize": 2, "sampling": "bootstrap"}, "cannot be binned"),
        (DATA, {"nconfig": 3}, "nconfig=3"),
        (DATA, {"svdcut": 2}, "svdcut"),
        (DATA, {"ainv": -1}, "ainv"),
    ],
)
def test_bad_input_gets_its_own_error(data, options, message):
    with pytest.raises(ValueError, match=message):
        gn.Correlator(data, **{"tp": 32, **options})


def test_wrong_period_of_folded_data_is_named_by_the_positivity_test():
    data = gn.mock.gaussian_data(gn.mock.Spectrum([0.3], [1.0]), range(17), tp=32)
    with pytest.raises(gn.PositivityError, match="tp=32"):
        gn.reconstruct(gn.Correlator(data, tp=48), 0.3, 0.1)


def test_wrong_overall_sign_is_named_by_the_positivity_test():
    with pytest.raises(gn.PositivityError, match=r"s=\(-1, 0\)"):
        gn.reconstruct(gn.Correlator(-DATA, tp=32), 0.3, 0.1)


def corr2(**options):
    return cf.Corr2(
        **{"datatag": "a", "a": "a", "b": "a", "dE": "dE", "tp": 32, "tmin": 2, **options}
    )


def test_from_model_takes_tag_times_period_and_no_idle_tower():
    corr = gn.Correlator.from_model({"a": DATA}, corr2(tmax=12))
    assert repr(corr) == "Correlator('a', tp=32, tmin=2, tmax=12, s=(1, 0))"
    assert gv.equivalent(corr.data, (DATA[2:13] + DATA[30:19:-1]) / 2)
    staggered = corr2(a=("a", "o"), b=("a", "o"), dE=("dE", "dEo"), s=(1, -1), tfit=[1, 2, 3, 4, 7])
    corr = gn.Correlator.from_model({"a": DATA}, staggered)
    assert (corr.s, corr.times.tolist()) == ((1, -1), [1, 2, 3, 4, 7])


def test_from_model_reverses_and_averages_other_data():
    forward, other = (gn.mock.samples(TWO_PEAKS, range(12), tp=None, seed=x) for x in (1, 2))
    dataset = {"a": np.roll(forward[:, ::-1], 1, axis=1), "b": other}
    model = corr2(tp=None, tdata=range(12), reverse=True, otherdata="b")
    expected = gv.dataset.avg_data((forward + other)[:, 2:] / 2)
    for data in (dataset, gv.dataset.avg_data(dataset)):
        corr = gn.Correlator.from_model(data, model)
        assert np.all(np.abs(gv.mean(corr.data - expected)) < 0.5 * gv.sdev(expected))
        np.testing.assert_allclose(gv.sdev(corr.data), gv.sdev(expected), rtol=0.03)


def test_from_model_makes_a_dictionary_of_many():
    data, models = {"a": DATA, "b": 2 * DATA}, [corr2(), corr2(datatag="b")]
    assert list(gn.Correlator.from_model(data, models)) == ["a", "b"]
    assert gn.Correlator.from_model(data, {"x": models[1]}, ainv=2.0)["x"].ainv == 2


def test_from_model_refuses_what_it_cannot_honour():
    with pytest.raises(gn.DataError, match=r"needs the tag 'a'.*\['b'\]"):
        gn.Correlator.from_model({"b": DATA}, corr2())
    with pytest.raises(gn.DataError, match="32 times, but its model has 24"):
        gn.Correlator.from_model({"a": DATA}, corr2(tp=24))
    with pytest.raises(TypeError, match="Corr2"):
        gn.Correlator.from_model({"a": DATA}, "a")
    with pytest.warns(gn.ReliabilityWarning, match="source and sink"):
        gn.Correlator.from_model({"a": DATA}, corr2(b="b"))


def test_from_model_takes_the_signs_of_the_model():
    model = corr2(a=("a", "o"), b=("a", "o"), dE=("dE", "dEo"), s=(-2, 1))
    assert gn.Correlator.from_model({"a": DATA}, model).s == (-2, 1)


def test_other_data_are_averaged_with_equal_weights_as_samples_are():
    rows = {x: gn.mock.samples(TWO_PEAKS, range(32), tp=32, nconfig=40, seed=ord(x)) for x in "ab"}
    plain, averaged = (
        gn.Correlator.from_model(x, corr2(otherdata="b")).data
        for x in (rows, gv.dataset.avg_data(rows, unbias=True))
    )
    np.testing.assert_allclose(gv.mean(averaged), gv.mean(plain), rtol=1e-13)
    np.testing.assert_allclose(gv.evalcov(averaged), gv.evalcov(plain), rtol=1e-9)


def test_from_model_checks_the_period_before_it_folds():
    with pytest.raises(gn.DataError, match=r"tp=-32 does not fit.*tp=32"):
        gn.Correlator.from_model({"a": DATA}, corr2(tp=-32))


def test_from_model_can_go_beyond_the_times_of_the_model():
    corr = gn.Correlator.from_model({"a": DATA}, corr2(tmin=5, tmax=9), tmin=1, tmax=11)
    assert gv.equivalent(corr.data, gn.Correlator(DATA, tp=32, tmin=1, tmax=11).data)


def test_from_model_takes_the_list_of_a_chained_fit():
    data = {"a": DATA, "b": 2 * DATA, "c": 3 * DATA}
    three = cf.Corr3("x", T=12, tmin=2, a="a", b="a", dEa="dE", dEb="dE", Vnn="V")
    models = [corr2(), {"svdcut": 1e-4}, (corr2(datatag="b"), [corr2(datatag="c")]), three]
    assert list(gn.Correlator.from_model(data, models)) == ["a", "b", "c"]
    with pytest.raises(gn.DataError, match=r"Two models have the tag 'a'.*dictionary"):
        gn.Correlator.from_model(data, [corr2(), corr2(tmin=4)])
    with pytest.raises(gn.DataError, match="holds no"):
        gn.Correlator.from_model(data, [three])


def test_from_model_takes_pdata():
    data = {"a": DATA, "b": gv.dataset.avg_data(gn.mock.samples(TWO_PEAKS, range(32), tp=32))}
    pdata = cf.process_data(data, [corr2()])
    corr = gn.Correlator.from_model(pdata, corr2())
    assert (corr.tmin, corr.tmax, gv.equivalent(corr.data, pdata["a"])) == (2, 16, True)
    with pytest.raises(gn.DataError, match="ncg=2 has merged"):
        gn.Correlator.from_model(cf.process_data(data, [corr2(ncg=2)]), corr2(ncg=2))
    with pytest.warns(gn.ReliabilityWarning, match="noisy covariance"):
        gn.Correlator.from_model(
            cf.process_data(data, [corr2(otherdata="b")]), corr2(otherdata="b")
        )
