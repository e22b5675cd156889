import gvar as gv
import lsqfit
import numpy as np
import pytest

import gvar_nevanlinna as gn
from helpers import (
    EPSILON,
    OMEGA,
    TWO_PEAKS,
    assert_same,
    budget_total,
    pulls,
    quick_limit,
    shifted,
    two_peaks,
)


def test_limit_covers_the_truth(limit):
    assert pulls(limit.rho, two_peaks(OMEGA)).max() < 2.5
    assert not limit.flagged.any()
    assert str(limit.rho[3]) in str(limit)


def test_fits_are_real_lsqfit_fits_of_the_same_result(limit):
    assert len(limit.fits) == len(OMEGA)
    for index in (0, 4, -1):
        fit = limit.fits[index]
        assert isinstance(fit, lsqfit.nonlinear_fit)
        difference = fit.p["a"].sum() - limit.rho[index]
        assert abs(difference.mean) + difference.sdev < 1e-5 * limit.rho[index].sdev
        assert (fit.chi2, fit.Q) == pytest.approx((limit.chi2[index], limit.Q[index]), rel=1e-6)


def test_error_budget_adds_up(limit, mock_data):
    assert list(limit.sources) == ["mock", "bootstrap", "Wertevorrat", "extrapolation"]
    for value in (*limit.rho, limit.rho.mean()):
        assert budget_total(value, limit.sources) == pytest.approx(value.sdev)
    assert not gv.uncorrelated(limit.rho[2], mock_data)


def test_finer_grids_do_not_shrink_the_error(corr):
    def limit(energies, widths):
        omega = 0.4 + 0.4 * (np.arange(energies) + 0.5) / energies
        spec = gn.reconstruct(corr, omega, np.geomspace(0.05, 0.4, widths), nboot=200)
        return gn.extrapolate(spec).rho

    coarse, fine = limit(40, 8), limit(160, 8)
    assert np.all(gv.sdev(limit(40, 64)) > 0.9 * gv.sdev(coarse))
    assert fine.mean().sdev > 0.8 * coarse.mean().sdev
    # More energies than the grid has nodes must not give a fit a direction without error.
    assert np.linalg.eigvalsh(gv.evalcorr(fine))[0] > 1e-4


def test_separate_calls_give_the_same_gvars(corr, limit):
    alone = gn.extrapolate(gn.reconstruct(corr, OMEGA[3], EPSILON, nboot=200))
    assert_same(alone.rho[0], limit.rho[3])


def test_the_densities_count_no_datum_twice(corr, limit):
    """Their statistical errors are the correlator's, so with them the fit is hardly sharper."""
    drawn = limit.priors.parts[0]
    rows = drawn.rows(drawn.grid.interpolation(OMEGA))
    assert np.all(np.abs(gv.mean(limit.rho) - rows @ drawn.mean) < 0.25 * gv.sdev(limit.rho))
    assert np.all(gv.sdev(limit.rho) > 0.93 * np.linalg.norm(rows @ drawn.factor, axis=1))


def test_the_draws_give_back_a_datum_with_its_error(corr, mock_data):

    def kernel(energies):
        return np.exp(-6 * energies) + np.exp(-26 * energies)

    value = gn.estimate(corr, kernel=kernel, assume=gn.Physical()).value
    assert pulls(mock_data[6], value.mean) < 1
    assert value.sdev == pytest.approx(mock_data[6].sdev, rel=0.2)
    assert gv.corr(value, mock_data[6]) > 0.85


def test_the_limit_moves_with_the_data_as_its_correlations_say():
    data = gn.mock.gaussian_data(TWO_PEAKS, range(13), tp=24, noise=0.05, correlation=0.98)

    def total(values):
        found = gn.estimate(
            gn.Correlator(values, tp=24), np.linspace(0.2, 0.9, 15), [0.2, 0.3, 0.4]
        )
        return gn.extrapolate(found, narrowest=None, ndraw=1024).rho.mean()

    shift = 3 * gv.evalcov(data)[2] / data[2].sdev
    up, down = (total(shifted(data, x * shift)).mean for x in (1, -1))
    before = total(data)
    expected = 3 * gv.cov(before, data[2]) / data[2].sdev
    assert expected > 0.5 * before.sdev
    assert (up - down) / 2 == pytest.approx(expected, rel=0.3)


def test_the_scale_and_a_normalisation_reach_the_limit_and_the_states():
    spectrum = gn.mock.random_spectrum("rising", mass=0.3)
    data = gn.mock.gaussian_data(spectrum, range(17), tp=32, noise=1e-4)
    ainv, z = gv.gvar(2, 0.02), gv.gvar(3, 0.3)

    corr = gn.Correlator(data * z, tp=32, tmin=1, ainv=ainv)

    def found(scale):
        """At another scale the lattice sees other energies. The draws stay the same."""
        points = (np.array(x) * 2 / scale for x in ([2.0, 2.6], [0.2, 0.4, 0.8]))
        limit = quick_limit(gn.estimate(corr, *points))
        state = limit.states[0]
        return np.r_[limit.rho * 2 / scale, state.energy * scale / 2, state.weight], limit.sources

    (values, sources), (lower, _), (upper, _) = map(found, (2, 1.98, 2.02))
    slopes = np.array([x.deriv(ainv) for x in values])
    np.testing.assert_allclose(slopes, gv.mean(upper - lower) / 0.04, rtol=0.15, atol=1e-3)
    np.testing.assert_allclose(
        [x.deriv(z) for x in values], gv.mean(values) / 3 * [1, 1, 0, 1], rtol=0.02, atol=1e-9
    )
    assert [budget_total(x, sources) for x in values] == pytest.approx(gv.sdev(values))


def test_thermal_factors_are_removed():
    """At tp omega near 1 the two densities differ by a factor of two, and their limit is w."""
    spectrum = gn.mock.Spectrum.continuum(lambda energy: np.exp(-(energy**2)))
    data = gn.mock.gaussian_data(spectrum, range(9), tp=16, noise=1e-6)
    omega = np.array([0.06, 0.1])
    widths = np.geomspace(0.02, 0.3, 8)
    spec = gn.reconstruct(gn.Correlator(data, tp=16), omega, widths, nboot=100)
    limit = quick_limit(spec)
    assert pulls(limit.curve(0, widths)["boson"], spec.boson.rho[:, 0]).max() < 3
    assert pulls(limit.rho, np.exp(-(omega**2))).max() < 2
    at_zero = limit.curve(0, [0.0])
    assert at_zero["boson"][0].mean == pytest.approx(
        (1 - np.exp(-16 * 0.06)) * limit.rho[0].mean, rel=1e-5
    )
    assert at_zero["fermion"][0].mean == pytest.approx(
        (1 + np.exp(-16 * 0.06)) * limit.rho[0].mean, rel=1e-5
    )


def test_bad_requests(spec, corr):
    for make, message in (
        (
            lambda: gn.extrapolate(gn.reconstruct(corr, 0.5, [0.1, 0.2], nboot=20)),
            "at least 3 widths",
        ),
        (lambda: gn.extrapolate(gn.reconstruct(corr, [0, 1], EPSILON, nboot=20)), "omega > 0"),
        (lambda: gn.extrapolate(spec, order=3), "`order` to model='polynomial'"),
        (lambda: gn.extrapolate(spec, length=-1), "length must be positive"),
        (lambda: gn.extrapolate(spec, prior={"c": [gv.gvar(0, 1)]}), "key of prior must be 'a'"),
        (lambda: gn.extrapolate(spec, prior={"a": [gv.gvar(0, 1)]}), r"needs shape \(27,\)"),
        (lambda: gn.extrapolate(spec, model="positive", length=1), "`length` belongs"),
        (lambda: gn.extrapolate(spec, model="matern", threshold=0.2), "belong to model='positive'"),
        (lambda: gn.extrapolate(spec, threshold=[0.2]), "one energy, a number or a GVar"),
        (lambda: gn.extrapolate(spec, threshold=np.nan), "one energy, a number or a GVar"),
        (lambda: gn.extrapolate(spec, threshold=280), "units of omega"),
        (lambda: gn.extrapolate(spec, threshold_power=-1), "from 0 to 10"),
        (lambda: gn.extrapolate(spec, ndraw=10), "at least 256"),
        (lambda: gn.extrapolate(spec, seed=-1), "seed must be"),
        (lambda: gn.extrapolate(spec, narrowest=5), "a fraction"),
        (lambda: gn.ExtrapolationModel("x", spec, 0.123, limit="w"), "nearest is 0.3"),
    ):
        with pytest.raises(ValueError, match=message):
            make()
    with pytest.raises(TypeError, match="result of reconstruct"):
        gn.extrapolate(corr)


def test_multifitter_model_alone_gives_the_limit(spec, limit):
    fitter = lsqfit.MultiFitter([gn.ExtrapolationModel("x", spec, OMEGA[2], limit="w")])
    prior = {"w": gv.gvar(0, 3)}
    w = fitter.lsqfit(data={}, prior=prior).p["w"]
    assert abs(w.mean - limit.rho[2].mean) < 0.2 * w.sdev
    assert w.sdev == pytest.approx(limit.rho[2].sdev, rel=0.1)
    densities = np.r_[spec.fermion.rho[:, 2], spec.boson.rho[:, 2]]
    assert_same(fitter.lsqfit(data={"x": densities}, prior=prior).p["w"], w)
    with pytest.raises(gn.DataError, match=f"its {len(densities)} densities, not 3"):
        fitter.lsqfit(data={"x": densities[:3]}, prior={"w": gv.gvar(0, 3)})
    with pytest.raises(gn.DataError, match="no entry for 'w'"):
        fitter.lsqfit(data={}, prior={"v": gv.gvar(0, 3)})


def test_multifitter_joins_ensembles_without_averaging_away_what_they_share():
    models, alone = [], []
    for seed, spacing in enumerate((1.0, 0.8, 0.6)):
        lattice = gn.mock.Spectrum(
            TWO_PEAKS.energies * spacing, TWO_PEAKS.weights * (1 + 0.02 * spacing**2)
        )
        data = gn.mock.gaussian_data(lattice, range(25), tp=48, noise=1e-4, seed=seed)
        spec = gn.reconstruct(gn.Correlator(data, tp=48, ainv=1 / spacing), 0.5, EPSILON, nboot=60)
        models.append(
            gn.ExtrapolationModel(
                seed,
                spec,
                0.5,
                ndraw=512,
                limit=lambda p, a=spacing: p["w"] + p["c"] * a**2,
                keys=["w", "c"],
            )
        )
        alone.append(gn.extrapolate(spec, ndraw=512).rho[0].sdev)
    prior = {"log(w)": gv.gvar(0, 2), "c": gv.gvar(0, 0.03)}
    fitter = lsqfit.MultiFitter(models)
    for method in (fitter.lsqfit, fitter.chained_lsqfit):
        w = method(data={}, prior=gv.BufferDict(prior)).p["w"]
        assert pulls(w, two_peaks(0.5)) < 2
        assert 0.75 * min(alone) < w.sdev < max(alone)


def test_estimates_extrapolate_alone_and_together(corr):
    wanted = ["gaussian", gn.kernels.gaussian(positive=True), gn.kernels.cauchy(3)]
    found = gn.estimate(corr, OMEGA, EPSILON, kernel=wanted, emax=4, nboot=100)
    plain, positive, cauchy, joint = (quick_limit(x) for x in (*found, found[::2]))
    for limit in (plain, cauchy, joint):
        assert pulls(limit.rho, two_peaks(OMEGA)).max() < 2.5
        assert budget_total(limit.rho[3], limit.sources) == pytest.approx(limit.rho[3].sdev)
    assert np.all(np.abs(gv.mean(positive.rho - plain.rho)) < 0.1 * gv.sdev(plain.rho))
    assert np.all(gv.sdev(joint.rho) <= gv.sdev(cauchy.rho))
    assert joint.fits[2].p["a"].sum().sdev == pytest.approx(joint.rho[2].sdev, rel=1e-4)


def test_the_limit_of_the_smeared_r_ratio_is_the_r_ratio():
    spectrum = gn.mock.Spectrum.continuum(
        lambda e: e**2 * np.tanh(np.maximum(e - 0.2, 0) / 0.3) ** 2
    )
    corr = gn.Correlator(gn.mock.gaussian_data(spectrum, range(25), tp=48, noise=1e-5), tp=48)
    omega = np.array([0.6, 0.9])
    limit = quick_limit(gn.estimate(corr, omega, EPSILON, kernel=gn.kernels.r_ratio(), emin=0.2))
    truth = 12 * np.pi**2 * spectrum.density(omega) / omega**2
    assert pulls(limit.rho, truth).max() < 2
    assert "R(omega)" in str(limit)


def test_estimates_without_a_common_limit_are_refused(corr):
    kernels = ["gaussian", "poisson", "step"]
    gaussian, damped, step = gn.estimate(corr, 0.5, EPSILON, kernel=kernels, nboot=20)
    for given, message in (
        (step, "not known to tend to a delta"),
        ([gaussian, damped], "same `damped`"),
        ([gaussian, gaussian], "each kernel once"),
        ([gaussian, gn.estimate(corr, 0.6, EPSILON, nboot=20)], "same data, omega"),
    ):
        with pytest.raises(gn.DataError, match=message):
            gn.extrapolate(given)
