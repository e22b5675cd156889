import os
import signal
import threading
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gvar_nevanlinna as gn
from gvar_nevanlinna._support import compiled
from gvar_nevanlinna.data.data_fit import DataFit
from gvar_nevanlinna.problem import blocks, interior, solver
from helpers import skip_unless


@cache
def fit_of(noise):
    rng, t = np.random.default_rng(0), np.arange(1, 7)[:, None]
    energies, overlaps = 0.3 * np.arange(1, 7), rng.normal(size=(6, 3))
    exact = np.einsum("ts,sa,sb->tab", np.exp(-t * energies), overlaps, overlaps)
    rows = exact + noise * np.exp(-0.3 * t[..., None]) * rng.normal(size=(900, *exact.shape))
    measurement = gn.MatrixCorrelator(rows, tp=None, tdata=t[:, 0])[0, 1].measurement
    return DataFit.plain(measurement).fit


def peaks(fit):
    return fit.gains(np.exp(-((fit.grid() - np.array([[0.2], [0.6], [1.4]])) ** 2) / 0.05))


@pytest.mark.parametrize("noise", [0.3, 3e-3])
def test_it_finds_what_the_active_set_does(noise):
    fit = fit_of(noise)
    gains, limit, matrix = np.r_[peaks(fit), -peaks(fit)], fit.best.chi2[0] + 4, fit.design.matrix
    expected = fit.greatest(gains, is_exact=True).values(gains)
    found = np.array([fit.interior.maximum(gain, limit) for gain in gains])
    ranges = np.tile(expected[:3] + expected[3:], 2)
    assert np.all(np.abs(np.sum(found * gains, axis=1) - expected) < 0.05 * ranges)
    assert np.sum((found @ matrix.T - fit.target) ** 2, axis=1).max() < limit + 0.25
    target = fit.target + np.random.default_rng(1).normal(size=len(matrix))
    chi2 = np.sum((matrix @ fit.interior.best_fit(target, 0.1) - target) ** 2)
    assert chi2 == pytest.approx(solver.best_fits(matrix, target[None], fit.best).chi2[0], abs=0.2)


def test_the_active_set_takes_over_what_has_not_converged(monkeypatch):
    fit = fit_of(0.3)
    expected = fit.ranges(peaks(fit))
    monkeypatch.setattr(interior, "_MOST_STEPS", 2)
    assert fit.interior.maximum(peaks(fit)[0], fit.best.chi2[0] + 4) is None
    assert np.all(np.abs(fit.ranges(peaks(fit)) - expected) < 0.05 * np.ptp(expected, axis=0))


@given(st.integers(0, 10**6), st.integers(1, 6))
def test_the_compiled_blocks_are_the_portable_ones(seed, size):
    skip_unless(compiled.extension("problem._blocks"), "pip found no C compiler")
    roots = np.random.default_rng(seed).normal(size=(3, size, size + 2, 8))
    x, y, z = np.einsum("nake,nbke->nabe", roots, roots, order="C")

    def results():
        return blocks.inverse(x), blocks.product(x, y, z), blocks.kronecker(x, z)

    quick, step = results(), blocks.longest_step(x, -y, 50.0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiled, "extension", lambda name: None)
        for one, other in zip(quick, results(), strict=True):
            np.testing.assert_allclose(one, other, rtol=1e-8, atol=1e-10)
        assert step == pytest.approx(blocks.longest_step(x, -y, 50.0), rel=0.04)


def test_the_compiled_solver_stops_at_a_signal():
    skip_unless(compiled.extension("problem._active_set"), "pip found no C compiler")
    fit, count = fit_of(0.3), 5000  # many seconds of work
    matrix, starts = fit.design.matrix, fit.best[[0] * count]
    targets = fit.target + np.random.default_rng(0).normal(size=(count, len(matrix)))
    sizes, outcomes = (
        (len(matrix), len(fit.design.energies), 3, count, len(matrix)),
        np.zeros((count, 2)),
    )
    arrays = (
        matrix,
        targets,
        *np.zeros((2, 0)),
        0.0,
        1e-9,
        starts.states,
        starts.amounts,
        starts.vectors,
    )
    before = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGUSR1)).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            solver.backend().solve(*sizes, *arrays, outcomes)
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert (outcomes[0, 0] > 0, outcomes[-1, 0]) == (True, 0)
