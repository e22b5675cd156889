"""The parts of the sampler, each against another way to the same answer."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

from gvar_nevanlinna._support import compiled
from gvar_nevanlinna.engines.posterior.average import _fit_like_most, _open_modes, _split
from gvar_nevanlinna.engines.posterior.chains import Chains, _resampled
from gvar_nevanlinna.engines.posterior.chances import chances_of
from gvar_nevanlinna.engines.posterior.gauss_newton import ABSENT, Point, limited
from gvar_nevanlinna.engines.posterior.grid import Grid
from gvar_nevanlinna.engines.posterior.grid_problem import GridProblem, Knowledge
from gvar_nevanlinna.engines.posterior.likelihood import Likelihood
from gvar_nevanlinna.engines.posterior.prior import _LEVEL_CHANCES, LEVELS, STATES, TOWER, Prior
from gvar_nevanlinna.engines.posterior.process import Draws, Process
from gvar_nevanlinna.engines.posterior.quadrature import hat_integrals
from gvar_nevanlinna.engines.posterior.state_table import StateTable, hermite
from gvar_nevanlinna.engines.posterior.states import (
    as_density,
    common_states,
    spacings,
    without_tower,
)
from gvar_nevanlinna.problem.functional import FunctionRows
from helpers import TWO_PEAKS, skip_unless, two_peaks

TIMES = np.arange(1, 17)


def problem_of(noise, **known):
    exact = TWO_PEAKS.correlator(TIMES, tp=None)
    likelihood = Likelihood(
        lambda e: np.exp(-np.outer(TIMES, e)) / (noise * exact[:, None]),
        np.full(len(TIMES), 1 / noise),
        np.zeros((len(TIMES), 0)),
        *(0.0, np.inf, 0.2, 4.0),
        TWO_PEAKS.energies[::20],
        **known,
    )
    return GridProblem.of(likelihood, Knowledge())


def within_a_fifth(energies):
    is_inside = (energies > 0.8) & (energies < 1.4)
    limits = np.outer([0.8, 1.2], two_peaks(energies))
    return np.where(is_inside, limits, [[0], [np.inf]])


@pytest.fixture(scope="module", params=[None, within_a_fifth], ids=["free", "in a range"])
def chains(request):
    problem = problem_of(1e-4, limits=request.param)
    chains = Chains(Process(Prior(problem)), 32, np.random.default_rng(0))
    chains.anneal(4)
    return chains


@given(st.integers(0, 10**6), st.floats(0.1, 5), st.floats(0.1, 0.9))
def test_integrals_over_the_grid_are_those_of_quadrature(seed, time, edge):
    """The kernel has a jump, of which the rule is not told."""
    rng = np.random.default_rng(seed)
    nodes, density = np.cumsum(rng.uniform(0.02, 0.2, 9)), rng.random(9)

    def kernel(energies):
        return np.exp(-time * energies) * (1 + (energies > edge))

    def integrand(energy):
        return np.interp(energy, nodes, density) * kernel(energy)

    expected = integrate.quad(integrand, *nodes[[0, -1]], points=[*nodes, edge])[0]
    found = hat_integrals(nodes, FunctionRows(lambda e: kernel(e)[None], np.zeros(1, complex)))
    assert found[0] @ density == pytest.approx(expected, rel=1e-7)


@given(st.floats(-1.5, 2.5), st.floats(0.5, 10))
def test_a_state_between_the_nodes_has_its_own_decay(u, time):
    grid = Grid(0.5 + 0.2 * np.sinh(np.arange(-1.6, 3, 0.045)), 0.5, 0.2)
    table = StateTable.of(grid, np.ones(len(grid.u)))
    weights = hermite(table.weights, table.place(np.array([u])))[0, 0]
    expected = np.exp(-time * grid.energy_at(u))
    assert weights @ np.exp(-time * grid.energies) == pytest.approx(expected, abs=1e-7)


@given(st.floats(1e-3, 1e3), st.floats(0, 1), st.floats(1, 5))
def test_a_limited_density_stays_inside_and_has_that_slope(free, lower, upper):
    limits = np.array([[lower], [upper]])
    density, slope = limited(free * np.exp([-1e-4, 0, 1e-4]), limits)
    assert lower - 1e-12 <= density[1] <= upper + 1e-12
    assert slope[1] == pytest.approx((density[2] - density[0]) / 2e-4, rel=1e-5, abs=1e-10)


def test_the_compiled_iteration_is_the_plain_one(chains, monkeypatch):
    skip_unless(compiled.extension("engines.posterior._gauss_newton"), "pip found no C compiler")
    shape, variances, centres = chains.model[:3]
    assert np.any(centres[:, :, 3] > 0)
    given = shape * 2, variances, centres, chains.targets[:, :7], chains.best
    options = {"steps": 3, "noise": 3.0, "needed": np.where(np.arange(chains.size) % 3, -np.inf, 0)}
    quick = chains.process.solver.solved(*given, **options)
    monkeypatch.setattr(compiled, "extension", lambda name: None)
    for found, plain in zip(quick, chains.process.solver.solved(*given, **options), strict=True):
        np.testing.assert_allclose(found, plain, rtol=1e-3, atol=2e-3)


def test_the_evidence_is_that_of_laplace():
    prior = Prior(problem_of(1e-4))
    solver, shape = Process(prior).solver, 1.0 * prior.problem.grid.is_above
    spreads = np.sqrt(prior.variances(np.full((1, 2), 0.5), len(solver.modes))[0])

    def predicted(units):
        return solver.columns @ (shape * np.exp(units * spreads @ solver.modes))

    truth = np.random.default_rng(0).normal(size=len(spreads)) * (spreads < 1)
    target = predicted(truth)
    fit = optimize.least_squares(lambda x: np.r_[predicted(x) - target, x], truth, "3-point")
    start = Point(np.zeros((1, len(spreads))), *np.zeros((2, 1, 1)), np.zeros((1, 3)))
    given = shape[None], spreads[None] ** 2, np.array([[[ABSENT, 0, 0, 0]]]), target[None], start
    found = solver.solved(*given, steps=100, settled=1e-5)
    expected = -fit.cost - np.linalg.slogdet(fit.jac.T @ fit.jac)[1] / 2
    assert found.progress[0, 0] == pytest.approx(expected, abs=0.02)


def test_draws_obey_their_limits_and_fit_the_data(chains):
    draws, problem = chains.draws(1), chains.prior.problem
    misfits = draws.density @ problem.continuum.T + draws.weights @ problem.states.T
    assert draws.is_solved.mean() > 0.8
    assert 0.3 < np.mean((misfits - problem.target)[draws.is_solved] ** 2) < 1.3
    lower, upper = problem.limits
    assert np.all((draws.density >= lower * (1 - 1e-9)) & (draws.density <= upper * (1 + 1e-9)))
    energies, weights = draws.states[draws.is_solved].T
    assert not np.any(np.isfinite(upper).any() & (np.abs(energies - 1.1) < 0.25) & (weights > 0))


def test_without_data_the_chains_sample_the_prior():
    """With a noise far above the signal, each feature must come as often as its chance."""
    prior = Prior(problem_of(1e-4))
    chains, has, numbers = Chains(Process(prior), 32, np.random.default_rng(0)), [], []
    chains._resample(np.zeros(len(chains.has)))
    chains._refit(1e30)
    for _ in range(200):
        chains._sweep()
        has.append(chains.has.copy())
        numbers.append(chains.numbers[:, 0, 0].copy())
    chances, has = [x.chance for x in prior.slots[:-STATES]], np.vstack(has)
    means = np.r_[has[:, :TOWER].mean(axis=0), has[has[:, -STATES], TOWER].mean()]
    means = np.r_[means, has[:, TOWER + 1 : -STATES].mean(axis=0)]
    np.testing.assert_allclose(means, chances, atol=0.04)
    weights = np.tile(special.softmax(chains.carried), 200) / 200
    counts = np.bincount(has[:, -STATES : LEVELS - STATES].sum(axis=1), weights)
    np.testing.assert_allclose(counts, _LEVEL_CHANCES, atol=0.02)
    assert stats.kstest(np.ravel(numbers), "uniform").statistic < 0.08


def test_populations_never_meet():
    chains = Chains(Process(Prior(problem_of(1e-2))), 32, np.random.default_rng(0))
    numbers, log_weights = chains.numbers.copy(), np.full(len(chains.has), -1000.0)
    log_weights[[3, -3]] = 5, -5
    chains._resample(log_weights)
    np.testing.assert_array_equal(chains.numbers, np.repeat(numbers[[3, -3]], 32, axis=0))
    np.testing.assert_allclose(
        chains.carried[[0, -1]], np.array([5, -5]) - np.log(len(numbers) / 2)
    )


@given(st.integers(0, 10**6), st.floats(-5, 5))
def test_an_unlikely_kind_keeps_chains_and_its_weight(seed, log_odds):
    rng, has_levels = np.random.default_rng(seed), np.arange(400) >= 150
    log_weights = rng.normal(size=400) + log_odds * has_levels
    places, carried = _resampled(log_weights, has_levels, 200, rng)
    for kind in (has_levels, ~has_levels):
        assert kind[places].sum() > 25
        expected = np.mean(np.exp(log_weights) * kind)
        assert np.mean(np.exp(carried) * kind[places]) == pytest.approx(expected)


def test_resampling_follows_the_weights_and_keeps_a_change_local():
    log_weights, alike = np.random.default_rng(0).normal(size=32), np.zeros(32, dtype=bool)

    def places(log_weights, seed):
        return _resampled(log_weights, alike, 32, np.random.default_rng(seed))[0]

    found = np.array([places(log_weights, x) for x in range(500)])
    shares = np.bincount(found.ravel()) / found.size
    np.testing.assert_allclose(shares, special.softmax(log_weights), atol=0.006)
    changed = [places(log_weights + 0.5 * np.eye(32)[0], x) for x in range(500)]
    assert np.mean(found != changed) < 0.06


def test_levels_alone_count_more_at_their_extremes():
    problem, rng = problem_of(1e-2), np.random.default_rng(0)
    sizes, is_alone = rng.normal(size=2000), np.arange(2000) < 500
    weights = 5 + np.outer(sizes, np.ones(len(problem.grid.u)))
    starts, everywhere = np.where(is_alone, 100, 1), np.ones((1, 2000), dtype=bool)
    draws = Draws(None, weights, None, None, starts, None, everywhere[0], np.zeros(2000))
    chances = chances_of(problem, draws, everywhere)
    np.testing.assert_allclose(chances[~is_alone], 1 / 2000)
    # Weighted with x^2, a unit Gaussian has the variance 3.
    assert np.average(sizes[is_alone] ** 2, weights=chances[is_alone]) == pytest.approx(3, rel=0.15)
    assert chances.sum() == pytest.approx(1)


def test_a_draw_that_fits_far_worse_than_the_rest_is_told():
    misfits = np.random.default_rng(0).normal(size=(1000, 12))
    misfits[7] += 3
    assert np.flatnonzero(~_fit_like_most(misfits)).tolist() == [7]


@given(st.integers(0, 10**6))
def test_the_gaussian_has_the_covariance_of_the_draws(seed):
    rng = np.random.default_rng(seed)
    misfits = rng.normal(size=(200, 3)) * [0.2, 0.5, 0.8]
    values = np.c_[
        np.exp(rng.normal(size=(200, 4)) + misfits[:, :1]) * 1e-9, np.zeros(200), misfits
    ]
    chances = rng.dirichlet(np.ones(200))
    seen, rest, kept, axes = _split(values, misfits, chances)
    factor = np.c_[seen, _open_modes(rest)]
    np.testing.assert_allclose(
        factor @ factor.T, np.cov(values.T, bias=True, aweights=chances), rtol=1e-6, atol=1e-30
    )
    np.testing.assert_allclose(axes @ factor[-3:, :3], np.diag(np.sqrt(kept)), atol=1e-12)


def test_even_levels_stand_for_an_even_density():
    grid = Grid(np.linspace(0, 3, 301), 0.5, 0.1)
    states = np.c_[np.arange(0.6, 2, 0.2), np.full(7, 0.4)][None]
    widths = spacings(grid, states, np.array([3.0]))
    (density,) = as_density(grid, states[:, :, 0], states[:, :, 1], widths)
    assert density @ grid.cells == pytest.approx(7 * 0.4)
    np.testing.assert_allclose(density[80:130], 0.4 / 0.2, rtol=1e-9)


@given(st.integers(0, 10**6))
def test_a_tower_has_the_weight_of_its_continuum_and_averages_back_to_it(seed):
    features, numbers = Prior(problem_of(1e-4)).features, np.random.default_rng(seed).random((1, 6))
    grid, (counts, per_u) = features.problem.grid, features.levels_below(numbers)
    tower = features.tower(numbers).astype(float)
    (even,) = without_tower(grid, tower, counts, np.zeros(1))
    is_inside = (counts[0] > counts[0, 0] + 1) & (counts[0] < counts[0, -1] - 1) & (per_u[0] > 2)
    assert tower[0, per_u[0] < 3].max() > 2
    np.testing.assert_allclose(even[is_inside], 1, atol=0.25)


def test_a_doublet_is_two_states():
    process = Process(Prior(problem_of(1e-4)))

    def data(u, split=0.0):
        centres, (modes, nodes) = process.centres(np.array([[[u, 0, split]]])), process._modes.shape
        point = Point(np.zeros((1, modes)), np.zeros((1, 1)), centres[:, :, 0], None)
        return process.solver.linearised(np.zeros((1, nodes)), centres, point).prediction

    np.testing.assert_allclose(data(1.0, 0.2), (data(0.8) + data(1.2)) / 2, rtol=1e-9)


def test_a_state_is_common_if_most_draws_have_it():
    rng, grid = np.random.default_rng(0), Grid(np.linspace(0, 3, 300), 0.5, 0.1)
    states = np.zeros((1000, 2, 2))
    states[:950, 0] = rng.normal([0.5, 2.0], [0.002, 0.1], size=(950, 2))
    states[:850, 1] = 1.0, 1.0
    states[::2] = states[::2, ::-1]
    found = common_states(grid, states, np.full(1000, 1e-3))
    assert found.chances == pytest.approx([0.95])
    np.testing.assert_allclose(found.values.mean(axis=0), [[0.5, 2.0]], rtol=0.01)
    np.testing.assert_allclose(found.values.std(axis=0), [[0.002, 0.1]], rtol=0.1)
