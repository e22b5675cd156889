"""A quick slice of the calibration of what users do next with the GVars."""

import gvar as gv
import numpy as np
import pytest

import gvar_nevanlinna as gn
from calibration import joint, measure
from calibration.cases import Case
from calibration.farthest import AllowedSet
from helpers import EPSILON, OMEGA, TWO_PEAKS, budget_total, quick_limit

# Every family once, at changing noise.
SEEDS = range(200_000, 200_088, 11)


def pooled(results, key):
    return np.hstack([np.ravel(x[key]) for x in results if key in x])


@pytest.mark.slow
@pytest.mark.parametrize("grid", ["3 x 2", "15 x 3"])
def test_allowed_spectra_lie_close_to_a_grid(grid):
    """Widths differ much from case to case, so this takes every family twice."""
    seeds = range(200_000, 200_176, 11)
    results = [joint.ellipsoid(seed, grid, cone_solves=seed % 4 == 0) for seed in seeds]
    assert np.isfinite(pooled(results, "cone")).any()
    assert pooled(results, "farthest").max() < 3.5
    assert np.median(pooled(results, "width")) < 1.45


def test_they_do_on_a_large_grid_too():
    assert joint.ellipsoid(200_019, "60 x 6", cone_solves=1)["farthest"] < 3.5
    # Noisy data, and a heavy state with nothing near it: only the narrow references hold it.
    assert joint.ellipsoid(352, "60 x 6", cone_solves=0)["farthest"] < 4


def test_narrow_widths_do_not_pin_a_state_that_the_data_let_wander():
    states = gn.mock.Spectrum(np.array([0.35, 1.25]), np.ones(2))
    case = Case(0, "poles", 1e-2, tp=48, tmin=2, growth=0, correlation=0.8, spectrum=states)
    corr, omega = case.correlator(), np.linspace(0.9, 1.6, 150)
    rho = gn.reconstruct(corr, omega, 0.01, nboot=20).fermion.rho[0]
    allowed = AllowedSet(case, corr, measure.positive_fit(corr)[0])
    kernels = case.kernel(allowed.energies, omega + 0.01j, 1)
    assert allowed.farthest(kernels, rho, cone_solves=0)[0] < 5


@pytest.mark.slow
@pytest.mark.parametrize("model", ["poles", "Breit-Wigner"])
def test_fits_of_the_true_model_are_no_better_than_fits_to_the_correlator(model):
    results = [joint.model_fit(seed, model) for seed in range(200_000, 200_008)]
    pulls, ratios = (np.vstack([x[key] for x in results]) for key in ("pulls", "ratio"))
    assert np.sqrt(np.mean(pulls**2)) < 1.3
    assert np.median(ratios, axis=0).min() > 0.9


@pytest.mark.slow
def test_the_covariance_predicts_a_shift_better_than_the_samples_do():
    results = [joint.response(seed) for seed in SEEDS]
    rms = {key: np.sqrt(np.mean(pooled(results, key) ** 2)) for key in results[0]}
    assert rms["covariance"] < min(rms["moved"], rms["samples"])


@pytest.mark.slow
def test_the_mean_of_many_ensembles_keeps_what_they_leave_open():
    shared, apart = (joint.ensembles(200_019, same_spectrum=x, ndraw=256) for x in (True, False))
    assert 1.5 * 12**-0.5 < np.median(apart["gain"]) < np.median(shared["gain"])
    assert np.median(shared["gain"]) > 0.55
    assert np.mean(np.abs(shared["rho"]) < 2) >= 0.9
    assert np.abs(shared["limit"]).max() < 3  # five values are too few for a coverage


@pytest.mark.slow
def test_a_continuum_fit_covers():
    results = [joint.continuum(seed, ndraw=256) for seed in SEEDS[:4]]
    assert np.mean(np.abs(pooled(results, "rho")) < 2) >= 0.9
    assert np.abs(pooled(results, "limit")).max() < 3


def test_a_poor_ensemble_cannot_cancel_what_a_good_one_leaves_open():
    corrs = {
        noise: gn.Correlator(
            gn.mock.gaussian_data(TWO_PEAKS, range(17), tp=32, noise=noise, seed=i), tp=32
        )
        for i, noise in enumerate((1e-5, 1e-2))
    }
    specs = gn.reconstruct(corrs, OMEGA, EPSILON, nboot=40, same_spectrum=True)
    good, poor = (spec.fermion.rho.ravel() for spec in specs.values())
    best = [np.linalg.inv(gv.evalcov(pair)).sum() ** -0.5 for pair in zip(good, poor, strict=True)]
    assert np.min(best / gv.sdev(good)) > 0.8
    limits = quick_limit(gv.loads(gv.dumps(specs)))
    assert gv.corr(limits[1e-5].rho[5], limits[1e-2].rho[5]) > 0.3
    for value, result in ((poor[7], specs[1e-2]), (limits[1e-2].rho[5], limits[1e-2])):
        assert budget_total(value, result.sources) == pytest.approx(value.sdev)
    with pytest.raises(TypeError, match="all of them in one"):
        gn.reconstruct(corrs[1e-2], OMEGA, EPSILON, same_spectrum=True)
