import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

from calibration.cases import Case
from calibration.convex import cone_maximum
from calibration.measure import positive_fit
from gvar_nevanlinna.spectra import portable, solver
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
