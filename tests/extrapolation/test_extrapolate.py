import gvar as gv
import lsqfit
import numpy as np
import pytest

import gvar_nevanlinna as gn
from calibration import integrals
from helpers import EPSILON, OMEGA, TWO_PEAKS, budget_total, pulls, two_peaks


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


@pytest.mark.parametrize("noise", [1e-2, 1e-4])
def test_finer_grids_do_not_shrink_the_error(noise):
    corr = gn.Correlator(gn.mock.gaussian_data(TWO_PEAKS, range(25), tp=48, noise=noise), tp=48)

    def limit(energies, widths):
        omega = 0.4 + 0.4 * (np.arange(energies) + 0.5) / energies
        return gn.extrapolate(
            gn.reconstruct(corr, omega, np.geomspace(0.05, 0.4, widths), nboot=200)
        ).rho

    coarse = limit(8, 8)
    assert np.all(gv.sdev(limit(8, 64)) > 0.8 * gv.sdev(coarse))
    assert limit(160, 8).mean().sdev > 0.8 * coarse.mean().sdev


def test_thermal_factors_are_removed():
    """At tp omega near 1 the two densities differ by a factor of two, and their limit is w."""
    spectrum = gn.mock.Spectrum.continuum(lambda energy: np.exp(-(energy**2)))
    data = gn.mock.gaussian_data(spectrum, range(9), tp=16, noise=1e-6)
    omega = np.array([0.06, 0.1])
    limit = gn.extrapolate(
        gn.reconstruct(gn.Correlator(data, tp=16), omega, np.geomspace(0.02, 0.3, 8), nboot=100)
    )
    assert pulls(limit.rho, np.exp(-(omega**2))).max() < 2
    at_zero = limit.curve(0, [0.0])
    assert at_zero["boson"][0].mean == pytest.approx(
        (1 - np.exp(-16 * 0.06)) * limit.rho[0].mean, rel=1e-5
    )
    assert at_zero["fermion"][0].mean == pytest.approx(
        (1 + np.exp(-16 * 0.06)) * limit.rho[0].mean, rel=1e-5
    )


@pytest.mark.parametrize("noise", [1e-6, 1e-4, 1e-2])
def test_isolated_state_is_flagged(noise):
    data = gn.mock.gaussian_data(
        gn.mock.Spectrum([0.5, 1.4], [1.0, 1.0]), range(33), tp=64, noise=noise
    )
    omega = [0.15, 0.46, 0.487, 0.5, 0.53]
    limit = gn.extrapolate(gn.reconstruct(gn.Correlator(data, tp=64), omega, EPSILON, nboot=60))
    assert limit.no_limit.tolist() == [False, True, True, True, True]
    assert "no limit" in str(limit)


def polynomial(spec, **options):
    with pytest.warns(gn.ReliabilityWarning, match="polynomial's errors are too small"):
        return gn.extrapolate(spec, model="polynomial", **options)


def test_polynomial_with_user_priors_is_the_plain_lsqfit_fit(spec):
    prior = {"a": gv.gvar(["0.5(2.0)", "0(5)", "1(20)"]), "mirror": gv.gvar(["0(3)"])}
    limit = polynomial(spec, prior=prior)

    def model(p):
        even, odd = np.polyval(p["a"][::-1], EPSILON), p["mirror"][0] * EPSILON
        boltzmann = np.exp(-32 * OMEGA[5])
        return np.r_[(1 + boltzmann) * even + odd, (1 - boltzmann) * even - odd]

    data = np.r_[spec.fermion.rho[:, 5], spec.boson.rho[:, 5]]
    difference = (
        lsqfit.nonlinear_fit(data=data, prior=prior, fcn=model, tol=1e-12).p["a"][0] - limit.rho[5]
    )
    assert abs(difference.mean) + difference.sdev < 1e-5 * limit.rho[5].sdev
    assert "extrapolation" not in limit.sources
    assert budget_total(limit.rho[5], limit.sources) == pytest.approx(limit.rho[5].sdev)


def test_poor_fit_is_flagged(spec):
    limit = polynomial(spec, order=1)
    assert limit.flags[0] == "poor fit"
    assert limit.fits[0].Q < 1e-3


def test_user_priors_and_lengths_for_the_default_model(spec, limit):
    smooth = gn.extrapolate(spec, length=1.0)
    assert smooth.rho[-1].sdev < 0.8 * limit.rho[-1].sdev
    own = gn.extrapolate(spec, prior={"a": limit.fits[4].prior["a"]})
    assert gv.equivalent(
        own.rho[4].mean + 0 * own.rho[4], limit.rho[4].mean + 0 * own.rho[4], rtol=1e-6
    )
    assert own.rho[4].sdev == pytest.approx(limit.rho[4].sdev, rel=1e-6)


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
        (lambda: gn.ExtrapolationModel("x", spec, 0.123, limit="w"), "nearest is 0.3"),
    ):
        with pytest.raises(ValueError, match=message):
            make()
    with pytest.raises(TypeError, match="result of reconstruct"):
        gn.extrapolate(corr)


def test_multifitter_model_alone_gives_the_limit(spec, limit):
    fitter = lsqfit.MultiFitter([gn.ExtrapolationModel("x", spec, OMEGA[2], limit="w")])
    w = fitter.lsqfit(data={}, prior={"w": gv.gvar(0, 3)}).p["w"]
    assert abs(w.mean - limit.rho[2].mean) < 0.2 * w.sdev
    assert w.sdev == pytest.approx(limit.rho[2].sdev, rel=0.1)
    with pytest.raises(gn.DataError, match="no entry for 'w'"):
        fitter.lsqfit(data={}, prior={"v": gv.gvar(0, 3)})


@pytest.mark.parametrize("method", ["lsqfit", "chained_lsqfit"])
def test_multifitter_joins_ensembles_without_averaging_away_what_they_share(method):
    models, alone = [], []
    for seed, spacing in enumerate((1.0, 0.8, 0.6)):
        lattice = gn.mock.Spectrum(
            TWO_PEAKS.energies * spacing, TWO_PEAKS.weights * (1 + 0.02 * spacing**2)
        )
        data = gn.mock.gaussian_data(lattice, range(25), tp=48, noise=1e-4, seed=seed)
        spec = gn.reconstruct(gn.Correlator(data, tp=48, ainv=1 / spacing), 0.5, EPSILON, nboot=60)
        models.append(
            gn.ExtrapolationModel(
                seed, spec, 0.5, limit=lambda p, a=spacing: p["w"] + p["c"] * a**2, keys=["w", "c"]
            )
        )
        alone.append(gn.extrapolate(spec).rho[0].sdev)
    prior = {"log(w)": gv.gvar(0, 2), "c": gv.gvar(0, 0.03)}
    w = getattr(lsqfit.MultiFitter(models), method)(data={}, prior=gv.BufferDict(prior)).p["w"]
    assert pulls(w, two_peaks(0.5)) < 2
    assert min(alone) / 3**0.5 < w.sdev < max(alone)


def test_estimates_extrapolate_alone_and_together(corr):
    wanted = ["gaussian", gn.kernels.gaussian(positive=True), gn.kernels.cauchy(3)]
    found = gn.estimate(corr, OMEGA, EPSILON, kernel=wanted, emax=4, nboot=100)
    plain, positive, cauchy, joint = (gn.extrapolate(x) for x in (*found, found[::2]))
    for limit in (plain, cauchy, joint):
        assert pulls(limit.rho, two_peaks(OMEGA)).max() < 2.5
        assert budget_total(limit.rho[3], limit.sources) == pytest.approx(limit.rho[3].sdev)
    assert np.all(np.abs(gv.mean(positive.rho - plain.rho)) < 0.1 * gv.sdev(plain.rho))
    assert np.mean(gv.sdev(joint.rho) / gv.sdev(cauchy.rho)) < 1
    assert joint.fits[2].p["a"].sum().sdev == pytest.approx(joint.rho[2].sdev, rel=1e-4)


def test_the_limit_of_the_smeared_r_ratio_is_the_r_ratio():
    spectrum = gn.mock.Spectrum.continuum(
        lambda e: e**2 * np.tanh(np.maximum(e - 0.2, 0) / 0.3) ** 2
    )
    corr = gn.Correlator(gn.mock.gaussian_data(spectrum, range(25), tp=48, noise=1e-5), tp=48)
    omega = np.array([0.6, 0.9])
    limit = gn.extrapolate(gn.estimate(corr, omega, EPSILON, kernel=gn.kernels.r_ratio(), emin=0.2))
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


def test_the_limit_holds_at_narrow_resonances_and_steps():
    results = [integrals.sharp_limit(seed) for seed in range(200_000, 200_010)]
    found, smooth, flagged = (
        np.abs(np.hstack([x[key] for x in results]))
        for key in ("limit", "assumed smooth", "flagged")
    )
    assert (np.mean(found < 2) >= 0.9, found.max() < 4, flagged.mean() < 0.25) == (True,) * 3
    assert smooth.max() > 4


def test_the_flattest_spectrum_of_a_long_lattice_does_not_overflow():
    assert np.abs(integrals.sharp_limit(102_167)["limit"]).max() < 4


def test_the_resolution_is_the_blur_of_the_limit():
    """Of a ripple with the wave number 1.18 / resolution, exact data keep half in their limit."""
    z, energies = 1j * np.pi * np.arange(1, 48, 2) / 48, np.linspace(0.002, 3, 1500)
    flat = 2 * z[:, None] / (energies**2 - z[:, None] ** 2) @ np.exp(-energies)
    limit = gn.extrapolate(gn.Interpolant(z, flat, "fermion"), omega=[0.3, 1.2], epsilon=EPSILON)
    assert limit.resolution[0] < limit.resolution[1]
    for i, fit in enumerate(limit.fits):
        primaries = gv.dependencies(fit.y, all=True)
        weights, slopes = gv.deriv(limit.rho[i], primaries), gv.deriv(fit.y, primaries)
        response = np.linalg.lstsq(slopes.T, weights, rcond=None)[0]
        assert response @ np.exp(-1.1774 * EPSILON / limit.resolution[i]) == pytest.approx(
            0.5, abs=0.01
        )
