"""The parts of the sampler, each against another way to the same answer."""

from dataclasses import replace

import numpy as np
import pytest
from gvar_nevanlinna.engines.posterior.displacement import displaced
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from gvar_nevanlinna._support import compiled
from gvar_nevanlinna.engines.posterior.average import _open_modes, _split
from gvar_nevanlinna.engines.posterior.chains import Chains
from gvar_nevanlinna.engines.posterior.gauss_newton import Point
from gvar_nevanlinna.engines.posterior.grid_problem import Grid, GridProblem, Knowledge
from gvar_nevanlinna.engines.posterior.hidden import Hidden
from gvar_nevanlinna.engines.posterior.likelihood import Likelihood
from gvar_nevanlinna.engines.posterior.prior import Prior
from gvar_nevanlinna.engines.posterior.process import Process
from gvar_nevanlinna.engines.posterior.states import common_states
from helpers import TWO_PEAKS, skip_unless

TIMES = np.arange(1, 17)


def problem_of(noise):
    exact = TWO_PEAKS.correlator(TIMES, tp=None)
    likelihood = Likelihood(
        lambda e: np.exp(-np.outer(TIMES, e)) / (noise * exact[:, None]),
        np.full(len(TIMES), 1 / noise),
        np.zeros((len(TIMES), 0)),
        *(0.0, np.inf, 0.2, 4.0),
        TWO_PEAKS.energies[::20],
    )
    return GridProblem.of(likelihood, Knowledge())


@pytest.fixture(scope="module")
def chains():
    chains = Chains(Process(Prior(problem_of(1e-4))), 32, np.random.default_rng(0))
    chains.anneal(4)
    return chains


@given(st.integers(0, 10**6), st.floats(0.1, 5))
def test_integrals_over_the_grid_are_those_of_quadrature(seed, time):
    rng = np.random.default_rng(seed)
    grid, density = Grid(np.cumsum(rng.uniform(0.02, 0.2, 9)), 0.0, 1.0), rng.random(9)

    def integrand(energy):
        return (grid.interpolation(np.array([energy])) @ density)[0] * np.exp(-time * energy)

    expected = integrate.quad(integrand, *grid.energies[[0, -1]], points=grid.energies)[0]
    found = grid.integrals(lambda e: np.exp(-time * e)[None], 2) @ density
    assert found[0] == pytest.approx(expected, rel=1e-6)


def test_the_compiled_iteration_is_the_plain_one(chains, monkeypatch):
    skip_unless(compiled.extension("engines.posterior._gauss_newton"), "pip found no C compiler")
    nodes = chains.nodes.copy()
    nodes[::2, 1] = len(chains.shape.T) // 2
    given = chains.shape * 2, chains.values[0], nodes, chains.targets[:, :7], chains.best
    options = {"steps": 3, "noise": 3.0, "needed": np.where(np.arange(chains.size) % 3, -np.inf, 0)}
    quick = chains.process.solver.solved(*given, **options)
    monkeypatch.setattr(compiled, "extension", lambda name: None)
    for found, plain in zip(quick, chains.process.solver.solved(*given, **options), strict=True):
        np.testing.assert_allclose(found, plain, rtol=1e-3, atol=2e-3)


def test_the_evidence_is_that_of_laplace(chains):
    solver, prior = chains.process.solver, chains.prior
    shape = 1.0 * prior.problem.grid.is_above
    spreads = np.sqrt(prior.variances(np.full((1, 2), 0.5), len(solver.modes))[0])

    def predicted(units):
        return solver.columns @ (shape * np.exp(units * spreads @ solver.modes))

    truth = np.random.default_rng(0).normal(size=len(spreads)) * (spreads < 1)
    target = predicted(truth)
    fit = optimize.least_squares(lambda x: np.r_[predicted(x) - target, x], truth, "3-point")
    start = Point(np.zeros((1, len(spreads))), np.zeros((1, 5)), np.zeros((1, 3)))
    given = shape[None], spreads[None] ** 2, np.zeros((1, 5), dtype=int), target[None], start
    found = solver.solved(*given, steps=100, settled=1e-5)
    expected = -fit.cost - np.linalg.slogdet(fit.jac.T @ fit.jac)[1] / 2
    assert found.progress[0, 0] == pytest.approx(expected, abs=0.02)


def test_draws_are_positive_and_fit_the_data(chains):
    draws, problem = chains.draws(), chains.prior.problem
    misfits = (
        draws.density @ problem.continuum.T + draws.weights @ problem.states.T - problem.target
    )
    assert (draws.density.min() >= 0, draws.is_solved.mean() > 0.9) == (True, True)
    assert 0.3 < np.mean(misfits[draws.is_solved] ** 2) < 1.3


def test_without_data_the_chains_sample_the_prior():
    """With a noise far above the signal, each feature must come as often as its chance."""
    prior = Prior(replace(problem_of(1e-4), knowledge=Knowledge(threshold=3.9)))
    chains, has, numbers = Chains(Process(prior), 32, np.random.default_rng(0)), [], []
    chains._refit(1e30)
    for _ in range(400):
        chains._sweep(is_tempered=True)
        has.append(chains.has.copy())
        numbers.append(chains.numbers[:, 0, 0].copy())
    chances = [x.chance for x in prior.slots[:-4]]
    np.testing.assert_allclose(np.mean(has, axis=(0, 1))[:-4], chances, atol=0.04)
    assert stats.kstest(np.ravel(numbers), "uniform").statistic < 0.08


@given(st.integers(0, 10**6))
def test_the_gaussian_has_the_covariance_of_the_draws(seed):
    rng = np.random.default_rng(seed)
    misfits = rng.normal(size=(200, 3)) * [0.2, 0.5, 0.8]
    values = np.c_[
        np.exp(rng.normal(size=(200, 4)) + misfits[:, :1]) * 1e-9, np.zeros(200), misfits
    ]
    seen, rest, kept, axes = _split(values, misfits)
    factor = np.c_[seen, rest]
    np.testing.assert_allclose(
        factor @ factor.T, np.cov(values.T, bias=True), rtol=1e-6, atol=1e-30
    )
    np.testing.assert_allclose(axes @ factor[-3:, :3], np.diag(np.sqrt(kept)), atol=1e-12)


@pytest.mark.parametrize("threshold", [None, 0.5])
def test_displaced_modes_spread_and_stay_unseen(threshold):
    problem = replace(problem_of(1e-2), knowledge=Knowledge(threshold=threshold))
    energies = problem.grid.energies
    is_inside = (energies > 0.5) & (energies < 0.9)
    modes = np.zeros((2 * len(energies), is_inside.sum() - len(problem.target)))
    modes[np.flatnonzero(is_inside)] = np.linalg.svd(problem.continuum[:, is_inside])[2][
        -len(modes.T) :
    ].T
    found = displaced(problem, modes, np.full(len(energies), 0.1))
    assert np.abs(np.c_[problem.continuum, problem.states] @ found).max() < 1e-9
    variances = np.sum(found[: len(energies)] ** 2, axis=1)
    assert variances.sum() == pytest.approx(np.sum(modes**2), rel=0.1)
    assert variances[energies > 0.9][0] > 0.05
    assert variances[energies < 0.5].any() == (threshold is None)


def test_the_average_displaces_what_its_draws_leave_open():
    problem = problem_of(1e-3)
    energies = problem.grid.energies
    is_inside = (energies > 0.6) & (energies < 0.9)
    rest = np.zeros((2 * len(energies), 1))
    rest[np.flatnonzero(is_inside), 0] = np.linalg.svd(problem.continuum[:, is_inside])[2][-1]
    modes = _open_modes(problem, rest, np.full(len(energies), 0.1))[: len(energies)]
    assert np.sum(modes[~is_inside] ** 2) > 0.05


def test_only_a_peak_that_stands_out_gets_bands(chains):
    u = chains.prior.problem.grid.u
    flat, peak = Hidden(chains.prior).bands(np.array([1 + 0 * u, np.exp(-50 * (u - 1) ** 2)]))
    assert flat.sum() == pytest.approx(0)
    assert np.median(peak @ chains.prior.modes**2) ** 0.5 == pytest.approx(1.1, rel=0.1)


def test_further_peaks_are_as_large_as_the_data_would_hide():
    """With a rigid process, each of the three may show by 0.8 sigma."""
    for noise in (1e-2, 1e-6):
        problem = problem_of(noise)
        ones, rng = np.ones((50, len(problem.grid.u))), np.random.default_rng(0)
        peaks = Hidden(Prior(problem)).peaks(ones, ones, np.zeros((50, 32)), rng)
        shown = np.linalg.norm(peaks @ problem.continuum.T, axis=1)
        assert (peaks.min() >= 0, np.median(shown) > 0.8, shown.max() < 2.4) == (True, True, True)


def test_a_state_is_common_if_most_draws_have_it():
    rng, grid = np.random.default_rng(0), Grid(np.linspace(0, 3, 300), 0.5, 0.1)
    states = np.zeros((1000, 2, 2))
    states[:800, 0] = rng.normal([0.5, 2.0], [0.002, 0.1], size=(800, 2))
    states[:400, 1] = 1.0, 1.0
    states[::2] = states[::2, ::-1]
    found = common_states(grid, states)
    assert found.chances.tolist() == [0.8]
    np.testing.assert_allclose(found.values.mean(axis=0), [[0.5, 2.0]], rtol=0.01)
    np.testing.assert_allclose(found.values.std(axis=0), [[0.002, 0.1]], rtol=0.1)
