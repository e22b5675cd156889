import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear, nnls

from calibration.cases import Case
from calibration.convex import capped_maximum, cone_maximum
from calibration.measure import positive_fit
from gvar_nevanlinna.problem import portable, solver
from helpers import skip_unless


def test_the_solver_was_compiled():
    skip_unless(solver.backend() is not portable, "pip found no C compiler")
    assert solver.backend().__name__.endswith("_active_set")


@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 40))
def test_best_fits_are_those_of_scipy(seed, rows, columns):
    rng = np.random.default_rng(seed)
    matrix, target = rng.normal(size=(rows, columns)), 10 * rng.normal(size=(1, rows))
    matrix /= np.linalg.norm(matrix, axis=0)
    found = solver.best_fits(matrix, target, solver.Solutions.empty(rows))
    residual = found.dense(columns) @ matrix.T - target
    assert found.amounts.min() >= 0
    assert np.sum(residual**2) == pytest.approx(nnls(matrix, target[0])[1] ** 2, abs=1e-4)
    assert found.chi2[0] == pytest.approx(np.sum(residual**2), abs=1e-9)


def capped_problem(seed, rows, columns):
    rng = np.random.default_rng(seed)
    matrix = np.abs(rng.normal(size=(rows, columns))) * rng.choice([1, 1, -1], (rows, 1))
    caps = rng.choice([0, 0.3, 1, 3, np.inf], columns)
    matrix /= np.linalg.norm(matrix, axis=0)
    return matrix, matrix @ rng.uniform(0, 2, columns) + rng.normal(size=rows), caps, rng


@given(st.integers(0, 10**6), st.integers(1, 8), st.integers(1, 30))
def test_fits_with_caps_are_those_of_scipy(seed, rows, columns):
    matrix, target, caps, _ = capped_problem(seed, rows, columns)
    found = solver.best_fits(matrix, target[None], solver.Solutions.empty(rows), caps)
    amounts = found.dense(columns)[0]
    expected = 2 * lsq_linear(matrix, target, (0, caps + 1e-12), "bvls", 1e-16, max_iter=999).cost
    assert np.all((amounts >= 0) & (amounts <= caps))
    assert np.sum((matrix @ amounts - target) ** 2) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("is_compiled", [True, False])
@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), rows=st.integers(1, 8), columns=st.integers(1, 30))
def test_maxima_with_caps_are_those_of_a_cone_solver(is_compiled, seed, rows, columns):
    matrix, target, caps, rng = capped_problem(seed, rows, columns)
    with pytest.MonkeyPatch.context() as patch:
        if not is_compiled:
            patch.setattr(solver, "backend", lambda: portable)
        best = solver.best_fits(matrix, target[None], solver.Solutions.empty(rows), caps)
        gains, limit = rng.normal(size=(1, columns)), best.chi2[0] + 4
        found = solver.maxima(matrix, target, gains, limit, best, caps)
    expected = capped_maximum(matrix, target, limit**0.5, gains[0], 0 * gains[0], caps)
    assert found.values(gains)[0] == pytest.approx(expected, rel=0.005, abs=0.01)
    assert np.sum((matrix @ found.dense(columns)[0] - target) ** 2) < limit + 1e-6


@pytest.mark.parametrize("seed", [3, 14, 24, 37])
@pytest.mark.parametrize("is_compiled", [True, False])
def test_maxima_are_those_of_a_cone_solver(seed, is_compiled, monkeypatch):
    if not is_compiled:
        monkeypatch.setattr(solver, "backend", lambda: portable)
    case = Case.numbered(seed)
    fit = positive_fit(case.correlator())[0]
    gains = fit.gains(case.kernel(fit.grid(), case.omega[5:6] + 0.1j, 1)) * np.array([[-1], [1]])
    found, matrix = fit.greatest(gains), fit.design.matrix
    origin, distance = nnls(matrix, fit.target, maxiter=10**5)
    expected = [
        cone_maximum(matrix, fit.target, np.hypot(distance, 2), x, origin)[0] for x in gains
    ]
    np.testing.assert_allclose(found.values(gains), expected, atol=0.004 * sum(expected))
    chi2 = np.sum((found.dense(matrix.shape[1]) @ matrix.T - fit.target) ** 2, axis=1)
    assert np.all(chi2 < distance**2 + 4.001)
