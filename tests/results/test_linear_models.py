import gvar as gv
import lsqfit
import numpy as np
import pytest

import gvar_nevanlinna as gn
from helpers import EPSILON, OMEGA, assert_same, budget_total, pulls, two_peaks


@pytest.fixture(scope="module")
def matern(spec):
    return gn.extrapolate(spec, model="matern")


def test_matern_is_a_real_lsqfit_fit_that_covers(matern):
    assert pulls(matern.rho, two_peaks(OMEGA)).max() < 2.5
    fit = matern.fits[4]
    assert_same(fit.p["a"].sum(), matern.rho[4], 1e-5)
    assert (fit.chi2, fit.Q) == pytest.approx((matern.chi2[4], matern.Q[4]), rel=1e-6)
    assert budget_total(matern.rho[4], matern.sources) == pytest.approx(matern.rho[4].sdev)


def test_matern_allows_for_sharp_features_as_the_default_does(spec, limit, matern):
    smooth = gn.extrapolate(spec, model="matern", narrowest=None)
    assert np.all(gv.sdev(matern.rho) > np.maximum(gv.sdev(smooth.rho), gv.sdev(limit.rho)))


def test_a_general_interpolant_gets_the_matern_model():
    z, energies = 1j * np.pi * np.arange(1, 24, 2) / 24, np.linspace(-3, 3, 601)
    green = 1 / (energies - z[:, None]) @ np.exp(-((energies - 0.5) ** 2)) * 0.01
    given, points = gn.Interpolant(z, green, "fermion"), {"omega": 0.4, "epsilon": EPSILON}
    limit = gn.extrapolate(given, **points)
    assert ("Matern" in str(limit), pulls(limit.rho[0], np.exp(-0.01)) < 2) == (True, True)
    with pytest.raises(ValueError, match="needs a symmetric Interpolant"):
        gn.extrapolate(given, model="positive", **points)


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


def test_user_priors_and_lengths_choose_the_matern_model(spec, matern):
    limit = matern
    smooth, usual = (
        gn.extrapolate(spec, model=x, length=y, narrowest=None)
        for x, y in ((None, 1.0), ("matern", None))
    )
    assert smooth.rho[-1].sdev < 0.8 * usual.rho[-1].sdev
    own = gn.extrapolate(spec, prior={"a": limit.fits[4].prior["a"]})
    assert gv.equivalent(
        own.rho[4].mean + 0 * own.rho[4], limit.rho[4].mean + 0 * own.rho[4], rtol=1e-6
    )
    assert own.rho[4].sdev == pytest.approx(limit.rho[4].sdev, rel=1e-6)


def test_the_resolution_is_the_blur_of_the_limit():
    """Of a ripple with the wave number 1.18 / resolution, exact data keep half in their limit."""
    z, energies = 1j * np.pi * np.arange(1, 48, 2) / 48, np.linspace(0.002, 3, 1500)
    flat = 2 * z[:, None] / (energies**2 - z[:, None] ** 2) @ np.exp(-energies)
    given = gn.Interpolant(z, flat, "fermion")
    limit = gn.extrapolate(given, model="matern", omega=[0.3, 1.2], epsilon=EPSILON)
    assert limit.resolution[0] < limit.resolution[1]
    for i, fit in enumerate(limit.fits):
        primaries = gv.dependencies(fit.y, all=True)
        weights, slopes = gv.deriv(limit.rho[i], primaries), gv.deriv(fit.y, primaries)
        response = np.linalg.lstsq(slopes.T, weights, rcond=None)[0]
        assert response @ np.exp(-1.1774 * EPSILON / limit.resolution[i]) == pytest.approx(
            0.5, abs=0.01
        )
