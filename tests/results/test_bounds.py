import contextlib
from functools import cache

import gmpy2
import gvar as gv
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Chebyshev
from scipy import optimize, stats

import gvar_nevanlinna as gn
from calibration.cases import Case
from calibration.convex import cone_maximum
from gvar_nevanlinna.engines.proof import chebyshev
from helpers import (
    EPSILON,
    OMEGA,
    SIGNS,
    TWO_PEAKS,
    budget_total,
    green,
    matsubara_frequencies,
    smeared,
)


def exact_kernel(shape, energy, omega, epsilon, sign, tp, damping):
    thermal = 1 if tp is None or not sign else 1 + sign * gmpy2.exp(-abs(tp) * energy)
    if shape == "step":
        value = gmpy2.erfc((energy - omega) / epsilon / gmpy2.sqrt(2)) / 2
    elif shape == "gaussian":
        near, far = (gmpy2.exp(-(((energy - x) / epsilon) ** 2) / 2) for x in (omega, -omega))
        value = (near + sign * far) / epsilon / gmpy2.sqrt(2 * gmpy2.const_pi())
    else:
        value = (
            epsilon
            / gmpy2.const_pi()
            * (
                1 / ((omega - energy) ** 2 + epsilon**2)
                + sign / ((omega + energy) ** 2 + epsilon**2)
            )
        )
    return thermal * value * gmpy2.exp(-(energy - omega) * damping)


def assert_certificate(result, corr, shape="poisson", at=(0, 0)):
    """The dual inequality with 40 digits, on a fine grid of its own and at each minimum on it."""
    omega, epsilon = gmpy2.mpfr(result.omega[at[1]]), gmpy2.mpfr(result.epsilon[at[0]])
    times, damping, sign = (
        corr.times.tolist(),
        result.kernel.damping,
        SIGNS.get(result.statistics, 0),
    )
    top = min(result.emax, 1e4)
    grid = np.unique(
        np.r_[
            np.linspace(result.emin, min(top, 4), 700), np.geomspace(1e-7 + result.emin, top, 150)
        ]
    )
    tp, s = corr.tp, corr.s

    @cache
    def terms(energy):
        """The basis and the kernel, over the decay at the first time."""
        energy = gmpy2.mpfr(energy)
        x = gmpy2.exp(-energy)
        basis = [x ** (t - times[0]) for t in times]
        if tp:
            images = (x ** (abs(tp) - t - times[0]) for t in times)
            basis = list(map(gmpy2.add if tp > 0 else gmpy2.sub, basis, images))
        return basis, exact_kernel(shape, energy, omega, epsilon, sign, tp, damping) / x ** times[0]

    for side, edge in ((-1, result.lower_edge), (1, result.upper_edge)):
        for tower in range(2 if s[1] else 1):
            g = [
                side * s[tower] * (-1) ** (t * tower) * gmpy2.mpfr(x)
                for t, x in zip(times, edge.coefficients[at], strict=True)
            ]

            def slack(energy, g=g, tower=tower, side=side):
                basis, kernel = terms(energy)
                return gmpy2.fsum(map(gmpy2.mul, g, basis)) - (0 if tower else side) * kernel

            if np.isfinite(edge.value[at]):
                with gmpy2.context(precision=136):
                    assert _least(slack, grid.tolist()) >= 0


def _least(function, grid):
    values = [function(x) for x in grid]
    least = min(values)
    for i in range(1, len(grid) - 1):
        if values[i - 1] > values[i] < values[i + 1]:
            # Brent's method finds where the function is least, about its value on the grid.
            found = optimize.minimize_scalar(
                lambda x, i=i: float(function(x) - values[i]),
                bounds=(grid[i - 1], grid[i + 1]),
                options={"xatol": 1e-6 * (grid[i + 1] - grid[i - 1])},
            )
            least = min(least, function(found.x))
    return least


def relative_gaps(result):
    gaps = [result.lower_edge.attained - result.lower, result.upper - result.upper_edge.attained]
    return np.array(gaps) / (result.upper - result.lower)


@pytest.mark.parametrize("seed", range(0, 40, 3))
def test_certificate_and_gap_on_the_calibration_families(seed):
    case, statistics = Case.numbered(seed), list(SIGNS)[seed % 2]
    corr, emax = case.correlator(), 4 if case.family == "staggered" else None
    result = gn.bounds(corr, case.omega, [0.05, 0.3], statistics=statistics, cl=0.999, emax=emax)
    truth = case.truth(case.omega, [0.05, 0.3])[seed % 2]
    assert np.all((result.lower <= truth) & (truth <= result.upper))
    assert np.all((relative_gaps(result) >= 0) & (relative_gaps(result) < 0.02))
    assert_certificate(result, corr, at=(seed % 2, seed % 9))


@pytest.mark.parametrize("shape", ["poisson", "gaussian", "step"])
@pytest.mark.parametrize(
    ("tp", "s", "nconfig"),
    [(None, (1, 0), 500), (-32, (-1, 0), 500), (32, (1, -1), 500), (32, (1, 1), 25)],
)
def test_certificate_for_every_kernel_and_correlator(shape, tp, s, nconfig):
    spectrum = gn.mock.random_spectrum("staggered", seed=1)
    noise = gn.mock.samples(TWO_PEAKS, range(16), tp=32, nconfig=nconfig) - TWO_PEAKS.correlator(
        range(16), tp=32
    )
    corr = gn.Correlator(spectrum.correlator(range(16), tp=tp, s=s) + noise, tp=tp, tmin=2, s=s)
    for statistics, sign in SIGNS.items():
        result = gn.bounds(corr, 0.7, 0.15, statistics=statistics, kernel=shape, cl=0.999)
        kernel = [
            exact_kernel(shape, e, 0.7, 0.15, sign, tp, result.kernel.damping)
            for e in spectrum.energies
        ]
        assert 0 < result.lower[0, 0] <= np.dot(kernel, spectrum.weights) <= result.upper[0, 0]
        is_open = (shape == "poisson" and s == (1, -1)) or (tp == -32 and statistics == "fermion")
        assert np.isinf(result.upper[0, 0]) == is_open == bool(result.reasons)
        assert_certificate(result, corr, shape)


def test_edges_are_those_of_a_general_cone_solver(corr):
    result = gn.bounds(corr, [0.5, 1.0], 0.2, statistics="boson", cl=0.9)
    grid, t = np.r_[np.arange(0, 4, 0.005), np.geomspace(4, 300, 60)], corr.times[:, None]
    root = np.linalg.cholesky(gv.evalcov(corr.data))
    matrix = np.linalg.solve(root, np.exp(-grid * (t - 1)) + np.exp(-grid * (31 - t)))
    lengths, target = np.linalg.norm(matrix, axis=0), np.linalg.solve(root, gv.mean(corr.data))
    gains = np.array(
        [smeared([e], [np.exp(e)], [0.5, 1.0], [0.2], "boson", tp=32, tmin=1)[0] for e in grid]
    ).T
    for gain, lower, upper in zip(gains / lengths, result.lower[0], result.upper[0], strict=True):
        for sign, edge in ((-1, lower), (1, upper)):
            inner, _ = cone_maximum(
                matrix / lengths, target, stats.chi2.ppf(0.9, 16) ** 0.5, sign * gain
            )
            assert -1e-4 < (sign * edge - inner) / (upper - lower) < 0.02


def test_edges_are_gvars_linear_in_the_input(corr):
    result = gn.bounds(corr, OMEGA[::-3], [0.1, 0.3], statistics="fermion")
    for sign, edge in ((-1, result.lower_edge), (1, result.upper_edge)):
        linear = edge.coefficients @ corr.data
        np.testing.assert_allclose(gv.mean(edge.gvars), edge.value)
        assert np.all(gv.sdev(edge.gvars - linear) < 1e-6 * gv.sdev(linear))
        expected = gv.mean(linear) + sign * stats.chi2.ppf(0.95, 16) ** 0.5 * gv.sdev(linear)
        np.testing.assert_allclose(edge.value, expected, rtol=1e-7)
        assert budget_total(edge.gvars[0, 0], result.sources) == pytest.approx(
            edge.gvars[0, 0].sdev
        )


@pytest.mark.parametrize("nconfig", [None, 25])
def test_coverage_is_at_least_the_confidence_level(nconfig):
    covered = {0.68: 0, 0.95: 0}
    for seed in range(40):
        case = Case.numbered(seed)
        omega, corr = case.omega[2::3], case.correlator(case.data(nconfig))
        truth = case.truth(omega, [0.2])[0]
        for cl in covered:
            with contextlib.suppress(gn.PositivityError):  # a refusal counts as a miss
                result = gn.bounds(corr, omega, 0.2, statistics="fermion", cl=cl)
                covered[cl] += np.all((result.lower <= truth) & (truth <= result.upper))
    for cl, count in covered.items():
        assert stats.binom.cdf(count, 40, cl) > 0.005


@pytest.mark.parametrize("statistics", SIGNS)
@pytest.mark.parametrize("beta", [None, 8.0])
def test_band_approaches_the_symmetric_wertevorrat(statistics, beta):
    frequencies = matsubara_frequencies(8, 5, statistics)
    values = green(TWO_PEAKS.energies, TWO_PEAKS.weights, 1j * frequencies, statistics)
    exact = gn.Interpolant(1j * frequencies, values, statistics, symmetric=True).wertevorrat(
        OMEGA + 0.1j
    )
    excess = []
    for noise in (1e-4, 1e-6, 1e-9):
        data = gn.Matsubara(
            frequencies, gv.gvar(np.abs(values), noise * np.abs(values)), statistics, beta=beta
        )
        result = gn.bounds(data, OMEGA, 0.1, statistics=statistics)
        outside = np.array([exact.lower - result.lower, result.upper - exact.upper]) / (
            exact.upper - exact.lower
        )
        assert outside.min() > -1e-9
        excess.append(outside.max())
    assert excess[0] > excess[1] > excess[2]
    assert excess[2] < 0.01


def test_undamped_kernel_needs_a_ceiling(corr):
    open_ended, closed = (
        gn.bounds(corr, OMEGA, 0.2, statistics="fermion", damped=False, emax=x) for x in (None, 4)
    )
    truth = smeared(TWO_PEAKS.energies, TWO_PEAKS.weights, OMEGA, [0.2], "fermion", tp=32, tmin=0)
    assert np.isinf(open_ended.upper).all()
    assert "high energy" in str(open_ended)
    np.testing.assert_allclose(open_ended.lower, closed.lower, rtol=0.02)
    assert np.all((closed.lower <= truth) & (truth <= closed.upper) & (closed.upper < 2 * truth))
    assert "damping" not in str(closed)
    assert_certificate(open_ended, corr)
    assert_certificate(closed, corr)


def test_support_narrows_the_band():
    spectrum = gn.mock.Spectrum([0.6, 0.9, 1.3], [1.0, 1.0, 1.0])
    corr = gn.Correlator(gn.mock.gaussian_data(spectrum, range(9), tp=None), tp=None)
    free, limited = (
        gn.bounds(corr, 0.3, 0.05, statistics="boson", **x)
        for x in ({}, {"emin": 0.55, "emax": 1.5})
    )
    assert limited.upper - limited.lower < (free.upper - free.lower) / 3
    assert_certificate(limited, corr)


def test_a_function_gives_the_band_of_the_same_built_in_kernel(corr):
    def gaussians(energy, omega, epsilon):
        return stats.norm.pdf(energy, omega, epsilon) + stats.norm.pdf(energy, -omega, epsilon)

    built_in, own = (
        gn.bounds(corr, OMEGA, 0.2, statistics="fermion", kernel=x) for x in ("gaussian", gaussians)
    )
    for edge in ("lower", "upper"):
        assert np.all(
            np.abs(getattr(own, edge) - getattr(built_in, edge)) < 0.01 * (own.upper - own.lower)
        )


@pytest.mark.parametrize(
    ("function", "is_finite"),
    [
        (lambda e: (e > 0.4) & (e < 0.8), (True, True)),
        (lambda e: np.cos(5 * e) * np.exp(-2 * e), (True, True)),
        (lambda e: np.exp(-2 * e) / e, (True, False)),
        (lambda e: -e, (False, True)),
    ],
)
def test_rough_signed_and_diverging_functions(corr, function, is_finite):
    result = gn.bounds(corr, statistics=None, kernel=function)
    truth = function(TWO_PEAKS.energies) @ TWO_PEAKS.weights
    assert result.lower[0, 0] <= truth <= result.upper[0, 0]
    for edge, finite in zip((result.lower_edge, result.upper_edge), is_finite, strict=True):
        assert np.isfinite(edge.value[0, 0]) == finite
        if finite:
            assert abs(edge.value[0, 0] - edge.attained[0, 0]) < 0.02 * abs(truth)


@pytest.mark.parametrize("shape", ["poisson", "gaussian"])
def test_without_statistics_there_is_no_image_and_no_thermal_factor(corr, shape):
    result = gn.bounds(corr, 0.1, 0.3, kernel=shape)
    kernel = [
        exact_kernel(shape, e, 0.1, 0.3, 0, 32, result.kernel.damping) for e in TWO_PEAKS.energies
    ]
    truth = float(np.dot(kernel, TWO_PEAKS.weights))
    assert 0.95 * truth < result.lower[0, 0] < truth < result.upper[0, 0] < 1.05 * truth
    assert_certificate(result, corr, shape)


@pytest.mark.parametrize(
    ("tmin", "function"),
    [
        (0, np.ones_like),
        (0, lambda e: 2 - np.exp(-e)),
        (0, lambda e: -np.ones_like(e)),
        (2, lambda e: np.exp(-2 * e)),
    ],
)
def test_a_function_that_tends_to_a_constant_is_bounded_by_the_first_time(
    mock_data, tmin, function
):
    result = gn.bounds(gn.Correlator(mock_data, tp=32, tmin=tmin), kernel=function)
    truth = function(TWO_PEAKS.energies) @ TWO_PEAKS.weights
    assert result.lower[0, 0] < truth < result.upper[0, 0]
    assert result.upper[0, 0] - result.lower[0, 0] < 0.015 * abs(truth)


def test_table_beside_the_reconstruction(corr, spec):
    result = gn.bounds(corr, OMEGA, EPSILON, statistics="boson")
    assert str(spec.boson.rho[0, 0]) in result.format(beside=spec)
    assert "damping factor" in str(result)
    assert np.all(
        (result.lower < gv.mean(spec.boson.rho)) & (gv.mean(spec.boson.rho) < result.upper)
    )
    with pytest.raises(ValueError, match="different quantities"):
        gn.bounds(corr, 0.5, 0.1, statistics="boson").format(beside=spec)


def test_units_dictionaries_and_negative_svdcut(mock_data):
    def upper(factor=1, omega=1.0, **options):
        corr = gn.Correlator(mock_data * factor, tp=32, tmin=1, **options)
        return gn.bounds({"x": corr}, omega, 0.4 * omega, statistics="fermion")[
            "x"
        ].upper_edge.gvars[0, 0]

    ainv, plain = gv.gvar(2, 0.02), upper(omega=0.5).mean
    assert upper(1e-30, 0.5).mean == pytest.approx(1e-30 * plain, rel=1e-4)
    assert upper(ainv=ainv).mean == pytest.approx(plain / 2, rel=1e-4)
    slope = (upper(ainv=2.04).mean - upper(ainv=1.96).mean) / 0.08
    assert upper(ainv=ainv).deriv(ainv) == pytest.approx(slope, rel=0.03)
    assert upper(omega=0.5, svdcut=-0.02).mean > plain


def test_data_outside_the_region_get_the_positivity_error(corr, mock_data):
    with pytest.raises(gn.PositivityError, match=r"region of cl=0\.001"):
        gn.bounds(corr, 0.5, 0.1, statistics="fermion", cl=0.001)
    with pytest.raises(gn.PositivityError, match="tmin=1"):
        gn.bounds(
            gn.Correlator(mock_data * np.r_[0.5, np.ones(16)], tp=32),
            0.5,
            0.1,
            statistics="fermion",
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cl": 95}, "cl must lie"),
        ({"statistics": "anyon"}, "statistics must be"),
        ({"kernel": "box"}, "kernel must be"),
        ({"epsilon": 0}, "epsilon must be positive"),
        ({"kernel": lambda e, *_: np.sqrt(e - 1)}, "NaN at E="),
        ({"kernel": lambda e, *_: e[:3]}, "one real number for each energy"),
    ],
)
def test_bad_requests(corr, options, message):
    with pytest.raises(ValueError, match=message):
        gn.bounds(corr, **{"omega": 0.5, "epsilon": 0.1, "statistics": "boson", **options})


@given(st.lists(st.floats(-1, 1), min_size=1, max_size=6), st.floats(1e-9, 1e-2))
def test_dips_of_a_polynomial_are_bounded_tightly(roots, depth):
    series = np.zeros((1, chebyshev.DEGREE + 1))
    dipping = (Chebyshev.fromroots(roots) ** 2 - depth).coef
    series[0, : len(dipping)] = dipping
    bound, _ = chebyshev.negative_part(series[:, None], np.zeros(1))
    assert depth * (1 - 1e-5) <= bound[0]
    # A cluster of roots makes a flat stretch, on which the search stops early at a safe bound.
    if np.all(np.diff(np.sort(roots)) > 0.05):
        assert bound[0] <= 1.1 * depth + 1e-9


def test_a_violation_beyond_the_last_piece_is_repaired():
    """The kernel is 1 only far above the energies that any grid or scan resolves."""
    data = gn.mock.gaussian_data(TWO_PEAKS, range(9), tp=16)
    corr = gn.Correlator(data, tp=16)
    found = gn.bounds(corr, kernel=lambda e: ((e > 5e4) & (e < 3e5)) + np.exp(-e))
    # There only C(0) sees a state, so its coefficient alone must lie above the kernel.
    assert found.upper_edge.coefficients[0, 0, 0] >= 1
