"""GVars as the parameters of a call, and complex kernels."""

import re
from collections import deque
from functools import partial
from types import SimpleNamespace
from xml.etree import ElementTree

import gvar as gv
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import gvar_nevanlinna as gn
import inclusive
from gvar_nevanlinna._support.closures import substituted
from helpers import TWO_PEAKS, assert_same, budget_total, pulls, quick_limit


def correlator(spectrum=TWO_PEAKS, **options):
    data = gn.mock.gaussian_data(spectrum, range(17), tp=32, noise=1e-4, seed=200_000)
    return gn.Correlator(data, tp=32, tmin=1, nconfig=np.inf, **options)


def peak(mass, energy):
    return np.exp(-((energy - mass) ** 2) / 0.08)


class Peak:
    def __init__(self, mass):
        self.p = gv.BufferDict(mass=mass)

    def __call__(self, energy):
        return self.shape(energy)

    def shape(self, energy):
        return special.erfc((energy - self.p["mass"]) / 0.2)


def in_attribute(mass):
    fit = SimpleNamespace(p={"masses": np.array([2 * mass, mass])})
    return lambda e: 1.0 * (fit.p["masses"][1] > e)


def with_mean(mass):
    return lambda e: (mass - e) ** 2 * (e < gv.mean(mass))


def beside_means(mass):
    p = gv.BufferDict({"log(z)": gv.gvar([0.0, 1.0], [0.1, 0.1]), "mass": mass})

    def kernel(e):
        factor = gv.mean(p["z"])[0] * (2 * p["z"][1]).mean * p["z"].sum().sdev
        factor *= np.where(e < 2 * p["mass"] - 0.9, special.erfc(e - p["mass"]), 0)
        return factor

    return kernel


def in_ready_kernel(mass):
    ready = gn.kernels.inclusive(mass)
    return lambda e: e * ready(e)


KERNELS = {
    "closure": lambda mass: lambda e: peak(mass, e),
    "partial": lambda mass: partial(peak, mass),
    "default": lambda mass: lambda e, m=mass: peak(m, e),
    "object": Peak,
    "comparison": in_attribute,
    "mean of numbers": lambda mass: lambda e: (e < mass) * np.mean([1.0]),
    "mean of another": beside_means,
    "values": with_mean,
    "nested": in_ready_kernel,
    "tau_decay": lambda mass: gn.kernels.tau_decay(mass=mass),
    "inclusive": lambda mass: gn.kernels.inclusive(mass, 2, smoothing=0.05),
    "window": lambda mass: gn.kernels.window(0.3, mass),
    "a_mu": lambda mass: gn.kernels.a_mu(0.4, 1.0, mass=mass / 8),
}


@pytest.mark.parametrize("name", KERNELS)
def test_the_error_of_a_mass_is_a_finite_difference(name):
    corr, mass, limits = correlator(ainv=1.0), gv.gvar(0.9, 0.02), {"emin": 0.02, "emax": 4}
    kernels = [KERNELS[name](x) for x in (mass, 0.9, 0.92, 0.88)]
    found, plain, up, down = gn.estimate(corr, kernel=kernels, **limits)
    expected = (up.value.mean - down.value.mean) / 0.04
    assert found.value.deriv(mass) == pytest.approx(expected, rel=0.05)
    assert_same(found.value - found.value.deriv(mass) * (mass - 0.9), plain.value)
    line = found.value.partialsdev(found.sources["kernel"])
    assert line == pytest.approx(0.02 * abs(expected), rel=0.05)
    assert budget_total(found.value, found.sources) == pytest.approx(found.value.sdev)


def test_correlated_parameters_cancel_and_a_mean_has_no_error():
    corr, mass = correlator(), gv.gvar(0.9, 0.02)
    other, apart = mass + gv.gvar(0.2, 0.001), gv.gvar(1, 0.1)
    kernels = [lambda e: apart * peak(other - mass + 0.5, e), lambda e: peak(mass.mean, e)]
    found, fixed = (x.value for x in gn.estimate(corr, kernel=kernels))
    assert abs(found.deriv(mass)) < 1e-6
    assert found.deriv(apart) == pytest.approx(found.mean)
    assert fixed.deriv(mass) == 0


def test_moments_in_a_kernel_are_those_of_its_gvars():
    corr, p = correlator(), gv.BufferDict({"log(m)": gv.gvar([-0.1, 0.2], [0.02, 0.02])})
    numbers = p["m"][0].mean, (p["m"][0] * p["m"][1]).sdev
    kernels = [
        lambda e: peak(gv.mean(p["m"])[0], e) * (p["m"][0] * p["m"][1]).sdev,
        lambda e: peak(p["m"][0].mean, e) * gv.sdev(np.prod(p["m"])),
        lambda e: peak(numbers[0], e) * numbers[1],
    ]
    *found, plain = (x.value for x in gn.estimate(corr, kernel=kernels))
    assert_same(found, plain)


def test_a_kernel_that_cannot_take_its_gvars_says_so():
    mass = gv.gvar(0.9, 0.02)
    hidden = deque([mass])
    with pytest.raises(gn.DataError, match="by plain variables"):
        gn.estimate(correlator(), kernel=lambda e: special.erfc(e - hidden[0]))
    known = gn.Constraint(kernel=gn.kernels.window(0.3, mass), value=gv.gvar(1, 1))
    with pytest.raises(gn.DataError, match="Constraint cannot be complex, or hold GVars"):
        gn.estimate(correlator(), 0.5, 0.2, constraints=[known])


LEAVES = st.one_of(st.floats(-9, 9), st.text(max_size=2), st.none(), st.just(gv.GVar))
TREES = st.recursive(
    LEAVES,
    lambda x: st.lists(x, max_size=3) | st.tuples(x, x) | st.dictionaries(st.integers(0, 3), x),
    max_leaves=8,
)


@given(TREES)
def test_substitution_finds_every_gvar_and_changes_nothing_else(tree):
    def filled(item, value):
        if isinstance(item, dict):
            return {key: filled(x, value) for key, x in item.items()}
        if isinstance(item, list | tuple):
            return type(item)(filled(x, value) for x in item)
        return value if item is gv.GVar else item

    held = filled(tree, gv.gvar(5, 1))

    def function():
        return held

    assert substituted(function, lambda x: x.mean + x.sdev)() == filled(tree, 6.0)
    assert repr(function()) == repr(filled(tree, gv.gvar(5, 1)))


def test_omega_and_epsilon_in_every_result(tmp_path):
    corr, omega, width = correlator(), gv.gvar(0.65, 0.002), gv.gvar(0.2, 0.002)
    points, steps = (
        ([omega, 1.0], [width, 0.1, 0.4]),
        ([0.648, 0.65, 0.652], [0.2, 0.198, 0.202, 0.1, 0.4]),
    )
    spec, plain = (gn.reconstruct(corr, *x, nboot=40) for x in (points, steps))
    found, beside = (gn.estimate(corr, *x) for x in (points, steps))
    band, edges = (gn.bounds(corr, x[0], x[1][:3], statistics="boson") for x in (points, steps))
    pairs = (spec.boson.rho, plain.boson.rho), (found.value, beside.value)
    for values, others in (*pairs, (band.upper_edge.gvars, edges.upper)):
        means = gv.mean(others)
        assert values[0, 0].deriv(omega) == pytest.approx(
            (means[0, 2] - means[0, 0]) / 0.004, rel=0.05
        )
        assert values[0, 0].deriv(width) == pytest.approx(
            (means[2, 1] - means[1, 1]) / 0.004, rel=0.05
        )
        assert (values[0, 1].deriv(omega), values[1, 0].deriv(width)) == (0, 0)
    assert {"omega", "epsilon"} <= spec.sources.keys() & found.sources.keys() & band.sources.keys()
    gn.save(tmp_path / "x.h5", [spec, omega])
    stored, omega = gn.load(tmp_path / "x.h5")
    limit, means = quick_limit(stored).rho[0], gv.mean(quick_limit(plain).rho)
    assert gv.cov(limit, omega) / omega.var == pytest.approx((means[2] - means[0]) / 0.004, rel=0.1)


def test_an_omega_in_units_of_the_scale_cancels_its_error():
    ainv = gv.gvar(2, 0.02)
    found = gn.estimate(correlator(ainv=ainv), 0.65 * ainv, 0.2 * ainv).value[0, 0]
    assert abs((found * ainv).deriv(ainv)) * ainv.sdev < 1e-4 * found.mean


def test_a_floor_with_an_error():
    spectrum = gn.mock.Spectrum.continuum(lambda e: np.sqrt(np.maximum(e - 0.3, 0)))
    corr, floor = correlator(spectrum), gv.gvar(0.28, 0.02)
    given = {"kernel": lambda e: np.exp(-e) / e**4}
    found, plain, wide = (gn.estimate(corr, emin=x, **given) for x in (floor, 0.28, 0.24))
    assert found.value.mean == pytest.approx(plain.value.mean)
    assert found.value.deriv(floor) == pytest.approx((plain.value - wide.value).mean / 0.04)
    assert found.value.sdev >= wide.value.sdev
    assert found.value.partialsdev(found.sources["emin"]) > 0
    band, edges = gn.bounds(corr, emin=floor, **given), gn.bounds(corr, emin=0.24, **given)
    assert band.upper == pytest.approx(edges.upper)
    assert band.upper_edge.gvars[0, 0].deriv(floor) < 0
    # The data show weight below its mean, but not below its lower end.
    assert "the data do not allow its mean" in str(
        gn.estimate(corr, emin=gv.gvar(0.4, 0.06), **given)
    )
    with pytest.raises(gn.DataError, match="within two sigma of zero"):
        gn.estimate(corr, emin=gv.gvar(0.1, 0.06), **given)


@pytest.mark.parametrize("call", [gn.estimate, gn.bounds, partial(gn.reconstruct, nboot=20)])
def test_each_correlator_of_a_dictionary_has_its_own_limits(call):
    corr = correlator()
    found = call({"a": corr, "b": corr}, 0.5, 0.2, emin={"a": 0.02}, emax={"b": gv.gvar(5, 0.5)})
    assert ("emin=0.02" in str(found["a"]), "emax" in str(found["a"])) == (True, False)
    assert ("emax=6" in str(found["b"]), "emin" in str(found["b"])) == (True, False)
    with pytest.raises(ValueError, match="keys of a dictionary of correlators"):
        call(corr, 0.5, 0.2, emin={"a": 0.02})


def test_a_complex_kernel_gives_its_parts(tmp_path):
    corr, pole = correlator(), gv.gvar(0.7, 0.01)

    def kernel(energy):
        return np.exp(-energy) / (energy - pole - 0.3j)

    found, band = gn.estimate(corr, kernel=kernel), gn.bounds(corr, kernel=kernel)
    terms = np.exp(-TWO_PEAKS.energies) * TWO_PEAKS.weights / (TWO_PEAKS.energies - 0.7 - 0.3j)
    slope = gn.estimate(corr, kernel=lambda e: np.exp(-e) / (e - 0.7 - 0.3j) ** 2)
    for part in ("real", "imag"):
        value, edges, truth = (getattr(x, part) for x in (found, band, terms.sum()))
        assert edges.lower < truth < edges.upper
        assert pulls(value.value - value.smear(TWO_PEAKS.energies, TWO_PEAKS.weights), 0) < 2.5
        assert value.value.deriv(pole) == pytest.approx(getattr(slope, part).value.mean, rel=0.05)
    gn.save(tmp_path / "x.h5", found)
    assert str(gn.load(tmp_path / "x.h5").imag) == str(found.imag)


def test_a_ready_kernel_is_saved_with_its_mass(tmp_path):
    mass = gv.gvar(0.9, 0.02)
    gn.save(tmp_path / "x.h5", gn.estimate(correlator(), kernel=gn.kernels.inclusive(mass, 1)))
    stored = gn.load(tmp_path / "x.h5")
    assert str(stored.shape) == "inclusive(w0=0.900(20), power=1, smoothing=0.0)"
    assert_same(stored.smear([0.5], [2.0]), 2 * (stored.shape.parameters["w0"] - 0.5))
    assert_same(stored.shape(0.5), stored.shape.parameters["w0"] - 0.5)


@given(st.floats(0.1, 5), st.integers(0, 3), st.floats(0, 8))
def test_the_inclusive_kernel(w0, power, energy):
    sharp = (w0 - energy) ** power * (energy < w0)
    assert gn.kernels.inclusive(w0, power)(energy) == pytest.approx(sharp)
    smooth = (w0 - energy) ** power * (1 + np.tanh((w0 - energy) / 0.2)) / 2
    assert gn.kernels.inclusive(w0, power, smoothing=0.1)(energy) == pytest.approx(smooth, abs=1e-9)


def test_the_kernels_of_the_elements_add_up_to_the_leptonic_tensor():
    energies, w, transverse = inclusive.spectrum(1.0)
    pairs = zip(
        inclusive.kernels(1.0, inclusive.MASS), (w[0, 0], w[0, 1], w[1, 1], transverse), strict=True
    )
    assert sum(x(energies) @ y for x, y in pairs) == pytest.approx(inclusive.true_integrand(1.0))


def test_results_are_tables_in_a_notebook():
    corr, points = correlator(datatag="a<b"), ([0.5, 0.8], [0.1, 0.2, 0.4])
    spec = gn.reconstruct(corr, *points, nboot=20)
    limit = gn.extrapolate(spec, model="matern", narrowest=None)
    for result in (spec, gn.estimate(corr, *points), gn.bounds(corr, *points), limit):
        page, text = ElementTree.fromstring(result._repr_html_()), str(result).splitlines()
        assert page.find("b").text == text[0]
        last = [x.text for x in page.findall("table/tbody/tr")[-1] if x.text]
        assert last == re.split(" {2,}", text[-1].strip())
    assert str(spec.boson.rho[-1, -1]) in spec.boson._repr_html_()
