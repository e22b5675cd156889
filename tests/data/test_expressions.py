"""Ratios, products and differences of GVars give what a jackknife of the same expression gives."""

import gvar as gv
import numpy as np
import pytest

import gvar_nevanlinna as gn
from helpers import TWO_PEAKS, assert_same, pulls

TIMES = np.arange(1, 13)
MOMENT = {"kernel": lambda e: np.exp(-np.multiply.outer(e, TIMES[2:])) @ TIMES[2:] ** 2}


def measured(seed=0, count=200):
    rng = np.random.default_rng([seed, 5])
    c, d = (
        gn.mock.samples(TWO_PEAKS, TIMES, tp=None, nconfig=count, noise=3e-3, seed=2 * seed + i)
        for i in (0, 1)
    )
    w, level = np.exp(rng.normal(size=count)), c[:, 0] / c[:, 0].mean()
    c2, z = level * rng.normal(1, 0.01, count), rng.normal(1, 1, count) + level - 1
    return {"C": c, "D": d, "wC": w[:, None] * c, "w": w, "C2": c2, "Z": z}


def moment(data, **options):
    corr = gn.Correlator(data, tp=None, tdata=TIMES[-np.shape(data)[-1] :], **options)
    return gn.estimate(corr, **MOMENT, nboot=20).value


EXPRESSIONS = {
    "reweighted": lambda x: x["wC"] / x["w"],
    "over a correlated number": lambda x: x["C"] / x["C2"],
    "over its first time": lambda x: x["C"][1:] / x["C"][0],
    "times a correlated number": lambda x: x["C"] * x["C2"],
    "difference": lambda x: (2 * x["C"] - x["D"]) / x["C2"],
}


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_an_expression_of_gvars_is_its_jackknife(name):
    samples, expression = measured(), EXPRESSIONS[name]
    means = [
        {key: np.delete(x, i, 0).mean(axis=0) for key, x in samples.items()} for i in range(200)
    ]
    jackknife = moment([expression(x) for x in means], sampling="jackknife", binsize=1)
    found = moment(expression(gv.dataset.avg_data(samples)), nconfig=200)
    assert found.sdev == pytest.approx(jackknife.sdev, rel=0.1)
    assert abs(found.mean - jackknife.mean) < 0.2 * jackknife.sdev


def test_a_noisy_factor_from_the_same_configurations_biases_nothing():
    means = gv.dataset.avg_data(measured())
    assert pulls(means["Z"], 1) < 3 < means["Z"].sdev / 0.02
    assert_same(moment(means["Z"] * means["C"]), means["Z"] * moment(means["C"]), 1e-3)


def test_a_factor_goes_out_while_a_denominator_stays():
    ratio, z = EXPRESSIONS["reweighted"](gv.dataset.avg_data(measured())), gv.gvar(1, 0.05)
    assert_same(moment(z * ratio), z * moment(ratio), 1e-3)


def test_constraints_are_divided_by_the_common_factor():
    data, z = gv.dataset.avg_data(measured()["C"]), gv.gvar(1, 0.1)
    kernel = gn.kernels.window(0.8, 1.4, width=0.1)
    known = gv.gvar(1, 1e-3) * (kernel(TWO_PEAKS.energies) @ TWO_PEAKS.weights)

    def value(factor):
        corr = gn.Correlator(factor * data, tp=None, tdata=TIMES)
        constraint = gn.Constraint(kernel=kernel, value=factor * known)
        return gn.estimate(corr, 1.1, 0.3, constraints=[constraint], nboot=20).value

    assert_same(value(z), z * value(1), 1e-2)
