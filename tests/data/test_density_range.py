"""A density that is known to lie between two limits."""

import gvar as gv
import numpy as np
import pytest
from scipy import integrate, interpolate, stats

import gvar_nevanlinna as gn
from calibration.convex import capped_maximum
from calibration.knowledge import tau_decay
from helpers import assert_same, budget_total, pulls, quick_limit, true_density

OMEGA, TIMES = np.array([0.6, 0.9, 1.2, 1.5]), np.arange(17)


def density(energy):
    return np.sqrt(np.maximum(1 - (0.4 / energy) ** 2, 0)) * np.exp(-energy / 2)


SPECTRUM = gn.mock.Spectrum.continuum(density)


def correlator(noise=1e-3, **options):
    data = gn.mock.gaussian_data(SPECTRUM, TIMES, tp=32, noise=noise, seed=200_000)
    return gn.Correlator(data, **{"tp": 32, "tmin": 1, "nconfig": np.inf, **options})


def between(lower, upper, start=0.8, stop=3.8):
    limits = (x if x is None else lambda e, x=x: x * density(e) for x in (lower, upper))
    return gn.DensityRange(*limits, start=start, stop=stop)


def gaussians():
    return stats.norm.pdf(SPECTRUM.energies, OMEGA[:, None], 0.2) @ SPECTRUM.weights


@pytest.mark.parametrize("factors", [(0.9, 1.1), (0.8, 1), (1, 1.2), (0.9, None), (None, 1.1)])
def test_bounds_and_allowed_values_are_those_of_a_cone_solver(factors):
    corr, given = correlator(), {"kernel": "gaussian", "constraints": [between(*factors)]}
    band, found = (call(corr, OMEGA[1:3], 0.2, **given) for call in (gn.bounds, gn.estimate))
    grid = np.r_[np.arange(0.005, 3.8, 0.01), np.arange(3.81, 16, 0.3)]
    whitener = np.linalg.inv(np.linalg.cholesky(gv.evalcov(corr.data)))
    matrix = whitener @ (np.exp(-grid * TIMES[1:, None]) + np.exp(-grid * (32 - TIMES[1:, None])))
    lengths, is_inside = np.linalg.norm(matrix, axis=0), (grid > 0.8) & (grid < 3.8)
    least, most = (
        np.where(is_inside & (x is not None), 0.01 * (x or 0) * density(grid) * lengths, free)
        for x, free in zip(factors, (0, np.inf), strict=True)
    )
    problem, gain = (
        (matrix / lengths, whitener @ gv.mean(corr.data)),
        stats.norm.pdf(grid, 1.2, 0.2),
    )
    for result, chi2 in ((band, band.chi2_limit), (found, found.positivity.chi2 + 4)):
        low, high = (
            x * capped_maximum(*problem, chi2**0.5, x * gain / lengths, least, most)
            for x in (-1, 1)
        )
        edges = result.lower[0, 1], result.upper[0, 1]
        np.testing.assert_allclose(edges, [low, high], atol=0.02 * (high - low))
    assert pulls(found.value, gaussians()[1:3]).max() < 2.5


def test_densities_their_limit_and_saved_results(tmp_path):
    corr, widths = correlator(), [0.1, 0.2, 0.4]
    spec = gn.reconstruct(corr, OMEGA, widths, nboot=40, constraints=[between(0.9, 1)])
    truth, rho = true_density(SPECTRUM, spec, "fermion"), spec.fermion.rho
    assert pulls(rho, truth).max() < 2.5
    assert np.all(np.abs(spec.fermion.samples.rho.mean(axis=0) - truth) < 4 * gv.sdev(rho))
    assert "the range binds" in str(spec)
    gn.save(tmp_path / "x.h5", spec)
    stored = gn.load(tmp_path / "x.h5")
    assert str(stored) == str(spec)
    limit, half = quick_limit(stored), 0.05 * density(OMEGA[1:])
    assert (
        pulls([*limit.rho, limit.rho[1:].sum()], [*density(OMEGA), density(OMEGA[1:]).sum()]).max()
        < 2
    )
    assert np.all(np.abs(gv.mean(limit.rho[1:]) - 0.95 * density(OMEGA[1:])) <= 1.0001 * half)
    assert np.all(gv.sdev(limit.rho[1:]) < half)
    assert budget_total(limit.rho[2], limit.sources) == pytest.approx(limit.rho[2].sdev)


def test_a_function_is_saved_as_far_as_it_is_defined(tmp_path):
    limit = interpolate.interp1d([0.5, 2.0, 5.0], [1.0, 4.0, 2.0])
    gn.save(tmp_path / "x.h5", gn.DensityRange(0.5, limit, start=0.5))
    stored, energies = gn.load(tmp_path / "x.h5"), np.array([0.5, 1.0, 4.9])
    np.testing.assert_allclose(stored.upper(energies), limit(energies))
    assert (stored.lower, stored.stop, np.isnan(stored.upper(6.0))) == (0.5, None, True)


def test_a_density_that_is_known_exactly_gives_its_integrals():
    corr, given = correlator(), {"constraints": [between(1, 1)]}
    window = gn.kernels.window(1.003, 1.507)
    truth = integrate.quad(density, 1.003, 1.507)[0]
    found, band = gn.estimate(corr, kernel=window, **given), gn.bounds(corr, kernel=window, **given)
    assert (pulls(found.value, truth) < 2, found.value.sdev < 0.03 * truth) == (True, True)
    np.testing.assert_allclose([band.lower, band.upper], truth, rtol=1e-5)


def test_the_report_says_when_a_range_does_not_bind():
    corr = correlator()
    found = gn.estimate(corr, OMEGA, 0.2, constraints=[between(1e-6, None)])
    assert "the range does not bind" in str(found)
    np.testing.assert_allclose(
        gv.sdev(found.value), gv.sdev(gn.estimate(corr, OMEGA, 0.2).value), 0.1
    )


def test_ranges_that_overlap_give_what_both_allow():
    both = [between(0.9, 2), between(0.5, 1.1)]
    found, expected = (
        gn.estimate(correlator(), OMEGA, 0.2, constraints=x) for x in (both, [between(0.9, 1.1)])
    )
    np.testing.assert_allclose(gv.sdev(found.value), gv.sdev(expected.value))


def test_limits_with_errors_are_widened_by_two_sigma():
    corr = correlator()
    uncertain = between(gv.gvar(0.95, 0.025), gv.gvar(1.05, 0.025), start=gv.gvar(0.7, 0.05))
    found, expected = (
        gn.estimate(corr, OMEGA, 0.2, constraints=[x]).value for x in (uncertain, between(0.9, 1.1))
    )
    assert_same(found, expected, 0.01)


@pytest.mark.parametrize("tmin", [0, 2])
def test_a_range_without_an_end(tmin):
    times = np.arange(tmin, 17)
    exact = [integrate.quad(lambda e, t=t: density(e) * np.exp(-e * t), 0.4, 90)[0] for t in times]
    corr = gn.Correlator(
        gv.gvar(exact, 1e-4 * np.array(exact)), tdata=times, tp=None, nconfig=np.inf
    )
    given = {"kernel": "gaussian", "constraints": [between(0.9, 1.1, stop=None)]}
    found, band = (call(corr, OMEGA, 0.2, **given) for call in (gn.estimate, gn.bounds))
    assert pulls(found.value, gaussians()).max() < 1
    assert np.all((band.lower < gaussians()) & (gaussians() < band.upper))
    assert np.all(band.upper - band.upper_edge.attained < 0.03 * (band.upper - band.lower))
    assert ("it is used up to" in str(found)) == (tmin == 0)


@pytest.mark.parametrize("place", ["in the middle", "on the upper edge"])
def test_perturbation_theory_sharpens_tau_decay(place):
    alone, within, _, pull = tau_decay(200_000, place)
    assert (alone / within > 2.3, abs(pull) < 2.5) == (True, True)


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (lambda: between(1.5, 2), {}, "DensityRange contradicts the data"),
        (lambda: between(1.1, 0.9), {}, "No positive density lies between"),
        (lambda: between(0.9, 1.1), {"signed": True}, "for a positive weight"),
        (lambda: gn.DensityRange(start=1), {}, "needs `lower`, `upper` or both"),
        (lambda: gn.DensityRange(0, 1, start=2, stop=1), {}, "start < stop"),
        (lambda: gn.DensityRange("a", start=1), {}, "a function of the energy or a finite number"),
        (lambda: gn.DensityRange(lambda e: np.sqrt(2 - e), start=1), {}, "not finite at E=2"),
        (lambda: gn.DensityRange(lambda e: e[:3], start=1), {}, "one real number for each"),
    ],
)
def test_wrong_ranges_get_a_message(make, options, message):
    with pytest.raises(gn.DataError, match=message):
        gn.estimate(correlator(**options), 1.0, 0.2, constraints=[make()])
