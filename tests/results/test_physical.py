"""`assume=Physical()`: its values as GVars, at any smearing."""

import pickle
from functools import cache

import gvar as gv
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import gvar_nevanlinna as gn
from calibration import physical
from helpers import TWO_PEAKS, assert_same, budget_total, known_miss, pulls, smeared, two_peaks

QUICK, OMEGA = gn.Physical(ndraw=512), np.array([0.45, 0.6, 0.8, 1.1])
DATA = gn.mock.gaussian_data(TWO_PEAKS, range(17), tp=32, noise=1e-4)
CORR = gn.Correlator(DATA, tp=32, tmin=1)
TWO_STATES = gn.Correlator(
    gn.mock.gaussian_data(gn.mock.Spectrum([0.5, 1.4], [1, 1]), range(17), tp=32, noise=1e-4), tp=32
)


def value(kernel, *points, corr=CORR):
    return gn.estimate(corr, *points, kernel=kernel, assume=QUICK).value


def gaussian(energies, omega, epsilon):
    return np.exp(-(((energies - omega) / epsilon) ** 2) / 2) / (epsilon * np.sqrt(2 * np.pi))


def test_errors_are_smaller_than_the_defaults_and_cover():
    found, default = (gn.estimate(CORR, OMEGA, [0.08, 0.2], assume=x) for x in (QUICK, None))
    widths = np.array([0.08, 0.2])[:, None, None]
    truth = gaussian(TWO_PEAKS.energies, OMEGA[:, None], widths) @ TWO_PEAKS.weights
    assert pulls(found.value, truth).max() < 2
    np.testing.assert_allclose(found.default_error, gv.sdev(default.value), rtol=1e-6)
    assert np.all(gv.sdev(found.value) < 0.7 * found.default_error)
    np.testing.assert_array_equal(found.lower, default.lower)


def test_a_reconstruction():
    found, default = (
        gn.reconstruct(CORR, OMEGA, *x, nboot=20, assume=y)
        for x, y in (([[0, 0.2]], QUICK), ([0.2], None))
    )
    for name, sign in (("fermion", 1), ("boson", -1)):
        own, arguments = found.densities[name], (TWO_PEAKS.energies, TWO_PEAKS.weights, OMEGA)
        assert pulls(own.rho[1], smeared(*arguments, [0.2], name, tp=32, tmin=1)[0]).max() < 2
        assert pulls(own.rho[0], two_peaks(OMEGA) * (1 + sign * np.exp(-32 * OMEGA))).max() < 2
        errors = gv.sdev(default.densities[name].rho[0])
        np.testing.assert_allclose(own.default_error, [np.inf * OMEGA, errors], rtol=1e-6)


@given(st.floats(0.4, 1.2), st.floats(0.05, 0.3), st.floats(-3, 3))
def test_values_are_linear_in_the_kernel_across_calls(centre, width, factor):
    first, second = (lambda e: gaussian(e, centre, width)), (lambda e: np.exp(-2 * e))
    parts = value(first), factor * value(second)
    difference = value(lambda e: first(e) + factor * second(e)) - sum(parts)
    size = np.hypot(*gv.sdev(parts))
    # Each value has a tenth of its error as its own, so that any set of them can be fitted.
    assert (abs(difference.mean) < 1e-4 * size, difference.sdev < 0.2 * size) == (True, True)


def test_a_loop_gives_the_gvars_of_one_call():
    whole = value("gaussian", OMEGA, [0, 0.1])
    anew = gn.Physical(ndraw=512)
    each = [[gn.estimate(CORR, x, y, assume=anew).value[0, 0] for x in OMEGA] for y in (0, 0.1)]
    assert_same(np.array(each), whole, 1e-4)


def test_the_budget_adds_up_and_names_the_assumption():
    found = gn.estimate(CORR, OMEGA, [0, 0.1], assume=QUICK)
    for each, statistical in zip(found.value.flat, found.statistical.flat, strict=True):
        assert budget_total(each, found.sources) == pytest.approx(each.sdev)
        assert each.partialsdev(DATA) == pytest.approx(statistical)
        assert each.partialsdev(found.sources["assumption"]) > 0.5 * each.sdev


def test_like_correlators_share_the_assumption():
    other = gn.mock.gaussian_data(TWO_PEAKS, range(17), tp=32, noise=1e-4, seed=1)
    both = {"a": CORR, "b": gn.Correlator(other, tp=32, tmin=1)}
    apart = [value("gaussian", OMEGA, 0.1, corr=x)[0] for x in both.values()]
    same = gn.estimate(both, OMEGA, 0.1, assume=QUICK, same_spectrum=True)
    apart, same = ([*map(gv.corr, *x)] for x in (apart, [x.value[0] for x in same.values()]))
    assert 0.15 < np.mean(apart) < np.mean(same) - 0.15


def test_any_peak_has_the_same_limit():
    limit = value("gaussian", OMEGA, 0)
    assert pulls(limit, two_peaks(OMEGA)).max() < 2
    for kernel in (gn.kernels.cauchy(2), gaussian):
        assert_same(value(kernel, OMEGA, 0), limit, 0.01)


def test_the_limit_of_a_step_is_a_sharp_window():
    found = np.diff(value("step", [0.5, 0.9], 0)[0])[0]
    window = value(gn.kernels.window(0.5, 0.9))
    assert found.mean == pytest.approx(window.mean, rel=1e-4)
    # Each edge has an error of its own, for states between the nodes.
    assert found.sdev == pytest.approx(window.sdev, rel=0.2)
    assert pulls(found, integrate.quad(two_peaks, 0.5, 0.9)[0]) < 2


def test_a_dispersion_integral_has_its_principal_value_and_its_pole():
    def kernel(energies, omega, epsilon):
        return np.exp(-energies) / (energies - omega - 1j * epsilon)

    found = gn.estimate(CORR, OMEGA, 0, kernel=kernel, assume=QUICK)
    truth = [
        integrate.quad(lambda e: np.exp(-e) * two_peaks(e), 0, 4, weight="cauchy", wvar=x)[0]
        for x in OMEGA
    ]
    assert pulls(found.real.value[0], truth).max() < 2
    # A function's Hilbert transform is as uncertain as the function.
    assert np.median(gv.sdev(found.real.value) / gv.sdev(found.imag.value)) == pytest.approx(1, 0.3)
    assert_same(found.imag.value, np.pi * np.exp(-OMEGA) * value("gaussian", OMEGA, 0), 0.01)


def test_the_pole_of_a_dispersion_integral_may_lie_in_a_gap():
    """There the tail of the pole's peak outweighs the density under it."""
    found = gn.estimate(
        TWO_STATES,
        np.linspace(0.05, 0.4, 8),
        0,
        kernel=lambda e, omega, epsilon: np.exp(-2 * e) / (e - omega - 1j * epsilon),
        assume=QUICK,
    )
    truth = np.exp(-1) / (0.5 - found.real.omega) + np.exp(-2.8) / (1.4 - found.real.omega)
    assert pulls(found.real.value[0], truth).max() < 2.5
    assert np.abs(gv.mean(found.imag.value)).max() < 0.01


def test_a_narrow_kernel_on_a_state_sees_no_width():
    found, height = value("gaussian", 0.5, 0.02, corr=TWO_STATES)[0, 0], gaussian(0, 0, 0.02)
    assert (found.sdev < 0.01 * height, pulls(found, height) < 2) == (True, True)


def test_a_kernel_without_a_limit_is_refused():
    with pytest.raises(gn.DataError, match=r"no limit at omega=0\.6.*epsilon > 0"):
        value(lambda e, omega, epsilon: np.exp(-e) / ((e - omega) ** 2 + epsilon**2), 0.6, 0)


def test_no_smearing_needs_an_assumption():
    for call in (gn.estimate, gn.reconstruct):
        with pytest.raises(ValueError, match=r"assume=gn\.Physical"):
            call(CORR, OMEGA, 0)


@pytest.mark.parametrize("kernel", ["gaussian", "step"])
def test_extrapolate_gives_the_value_without_smearing(kernel):
    """It would be sharper if it took the smeared values for further data."""
    smeared = gn.estimate(CORR, OMEGA, [0.1, 0.2, 0.4], kernel=kernel, assume=QUICK)
    assert_same(gn.extrapolate(smeared).rho, value(kernel, OMEGA, 0)[0], 1e-3)


def test_the_limit_below_the_grid_is_not_exact():
    """lsqfit takes no datum without an error."""
    data = gn.mock.gaussian_data(gn.mock.Spectrum([1.5, 2.4], [1, 1]), range(33), tp=64, noise=1e-3)
    assert 0 < value("gaussian", 0.01, 0, corr=gn.Correlator(data, tp=64))[0, 0].sdev < 1e-9


def test_the_limit_at_the_lowest_energy_is_whole():
    found = gn.estimate(CORR, [0.1, 0.3], [0, 0.1], emin=0.1, assume=QUICK)
    assert_same(gn.extrapolate(found).rho, found.value[0], 0.01)


def test_the_keywords_of_extrapolate_are_the_assumption():
    spec, options = gn.estimate(CORR, OMEGA, [0.1, 0.2, 0.4]), {"narrowest": 0.1, "ndraw": 512}
    stated = gn.extrapolate(spec, assume=gn.Physical(**options))
    assert_same(gn.extrapolate(spec, **options).rho, stated.rho)
    with pytest.raises(ValueError, match=r"Give threshold inside assume"):
        gn.extrapolate(spec, assume=QUICK, threshold=0.2)
    with pytest.raises(ValueError, match="would take values that an assumption gave for data"):
        gn.extrapolate(gn.estimate(CORR, OMEGA, [0.1, 0.2], assume=QUICK), model="matern")


def test_flags_reach_the_report_and_the_limit():
    found = gn.estimate(TWO_STATES, [0.15, 0.5], [0, 0.1], assume=QUICK)
    assert found.flags == [["", "no limit"], ["", ""]]
    assert gn.extrapolate(found).flags == found.flags[0]
    assert "no limit" in str(found)


def test_reports():
    for call in (gn.estimate, gn.reconstruct):
        stated, default = (str(call(CORR, 0.6, 0.1, nboot=20, assume=x)) for x in (QUICK, None))
        assert "a few isolated levels, or a smooth continuum" in stated
        assert ("default's error" in stated, "default's error" in default) == (True, False)
        assert (default.count("assume=gn.Physical()"), stated.count("assume=")) == (1, 0)


@pytest.mark.parametrize("how", ["save", "pickle", "dump"])
def test_stored_results_keep_their_assumption(how, tmp_path):
    assume = gn.Physical(ndraw=512, threshold_power=2, asymptotic=lambda e: np.exp(-10 * e))
    corr = gn.Correlator(gn.mock.gaussian_data(TWO_PEAKS, range(9), tp=16, noise=0.01), tp=16)
    results = [
        x(corr, 0.6, [0, 0.2], nboot=20, assume=assume) for x in (gn.estimate, gn.reconstruct)
    ]
    if how == "save":
        gn.save(tmp_path / "x.h5", results)
        again = gn.load(tmp_path / "x.h5")
    else:
        module = pickle if how == "pickle" else gv
        again = [module.loads(module.dumps(x)) for x in results]
    assert [*map(str, again)] == [*map(str, results)]
    rerun = gn.estimate(again[0].data, 0.6, [0, 0.2], **again[0].settings)
    assert_same(rerun.value, again[0].value, 1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"narrowest": 5}, "a fraction"),
        ({"threshold": -1}, "one energy"),
        ({"threshold_power": "p"}, "from 0 to 10"),
        ({"ndraw": 10}, "at least 256"),
        ({"asymptotic": 2}, "a function"),
        ({"asymptotic": lambda e: 2 - e}, "must be positive from"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        gn.estimate(CORR, 0.6, 0.1, assume=gn.Physical(**options))


def test_what_cannot_take_it_is_refused():
    with pytest.raises(TypeError, match="Call it"):
        gn.estimate(CORR, 0.6, 0.1, assume=gn.Physical)
    signed = gn.Correlator(DATA, tp=32, tmin=1, signed=True)
    for call in (gn.estimate, gn.reconstruct):
        with pytest.raises(gn.DataError, match="signed or on the whole axis"):
            call(signed, 0.6, 0.1, assume=QUICK)


def test_a_closure_test():
    found = gn.mock.closure_test(
        CORR, OMEGA, [0, 0.1], trials=1, spectra=[TWO_PEAKS], assume=QUICK, nboot=20
    )
    assert (found.pulls.shape, found.coverage) == ((1, 2, 2, 4), 1)
    assert "0% of the values do not count" in str(found)


def test_a_few_close_states_are_not_ruled_out():
    """With no room for levels in the prior, these miss by 7 sigma."""
    states, omega = gn.mock.Spectrum([0.5, 0.59, 0.9, 1.4], [1, 0.8, 1.2, 1]), np.arange(4, 15) / 10
    data = gn.mock.gaussian_data(states, range(33), tp=64, noise=1e-3)
    found = value("gaussian", omega, 0.08, corr=gn.Correlator(data, tp=64, tmin=1))[0]
    truth = gaussian(states.energies, omega[:, None], 0.08) @ states.weights
    assert pulls(found, truth).max() < 4.5


@cache
def calibrated(noise):
    families = ("isovector", "Luescher", "doublets", "few states")
    return [physical.smeared((x, noise, 200_000 + i), ndraw=1024) for i, x in enumerate(families)]


@pytest.mark.slow
@pytest.mark.parametrize("noise", [1e-3, 1e-5])
def test_slice_of_the_calibration(noise):
    keys = ("Gaussian 0.08", "Gaussian 0.2", "inclusive", "differences", "sums", "fits")
    each = np.hstack([x[key] for x in calibrated(noise) for key in keys])
    assert (np.mean(np.abs(each) < 2) > 0.9, np.abs(each).max() < 4.5) == (True, True)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [known_miss(1e-3, "the ratio is 0.40"), 1e-5])
def test_errors_are_a_third_of_the_defaults(noise):
    assert np.median([x["Gaussian 0.08 ratio"] for x in calibrated(noise)[:2]]) < 0.35
