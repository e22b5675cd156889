import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gvar_nevanlinna._support import compiled
from gvar_nevanlinna.spectra.ellipsoid import Ellipsoid
from helpers import skip_unless


def covariance(shape, growth=1.0):
    inside = shape.axes @ (shape.fixed + growth * shape.free) @ shape.axes.T
    return inside + shape.grain**2 * (np.eye(len(inside)) - shape.axes @ shape.axes.T)


def test_a_box_gets_its_known_least_trace():
    """For half-sides a_i it is diagonal, with the entries a_i sum(a)."""
    sides, centre = np.array([3.0, 1.0, 0.2]), np.array([1.0, -2.0, 0.5])
    corners = sides * (2 * np.indices((2, 2, 2)).reshape(3, -1).T - 1) + centre
    shape = Ellipsoid.around(corners, np.zeros((3, 1)), 1e-3, 0.0, 60, np.ones(8))
    np.testing.assert_allclose(covariance(shape), np.diag(sides * sides.sum()), atol=1e-3)
    np.testing.assert_allclose(shape.axes @ shape.shift, centre, atol=1e-6)


def test_nothing_is_added_to_a_covariance_that_holds_the_points():
    rng = np.random.default_rng(0)
    factor, directions = rng.normal(size=(6, 3)), rng.normal(size=(50, 3))
    points = 0.95 * directions / np.linalg.norm(directions, axis=1, keepdims=True) @ factor.T
    shape = Ellipsoid.around(points, factor, 0.01, np.inf, 60, np.ones(50))
    assert np.trace(shape.free) < 5e-3 * np.sum(factor**2)


@given(st.integers(0, 10**6), st.integers(1, 60), st.integers(2, 40))
def test_every_point_is_held_and_one_is_on_the_surface(seed, size, count):
    rng = np.random.default_rng(seed)
    points = rng.exponential(size=(count, size)) * 0.7 ** np.arange(size) + np.eye(count, size)
    shape = Ellipsoid.around(
        points, 0.03 * rng.normal(size=(size, 2)), 0.02, 3.0, 8, np.ones(count)
    )
    (growth,) = shape.factors_that_hold(np.array([1.2]))
    offsets = points - shape.axes @ shape.shift
    distances = np.sum(offsets * np.linalg.solve(covariance(shape, growth), offsets.T).T, axis=1)
    assert distances.max() == pytest.approx(1.2**2, rel=0.02) or growth < 1e-11


@pytest.mark.parametrize("size", [1, 2, 3, 12, 45])
@pytest.mark.parametrize("stiffness", [0.0, 3.0, np.inf])
def test_the_compiled_iteration_is_the_portable_one(size, stiffness, monkeypatch):
    skip_unless(compiled.extension("spectra._ellipsoid"), "pip found no C compiler")
    rng = np.random.default_rng(size)
    points = rng.exponential(size=(50, size)) * 0.9 ** np.arange(size)
    arguments = points, 0.3 * rng.normal(size=(size, 2)), 0.02, stiffness, 24, np.ones(50)
    quick = Ellipsoid.around(*arguments)
    factors = quick.factors_that_hold(radii := np.array([0.8, 1.0, 1.3]))
    monkeypatch.setattr(compiled, "extension", lambda name: None)
    assert quick.factors_that_hold(radii) == pytest.approx(factors, rel=1e-9)
    for name, value in vars(Ellipsoid.around(*arguments)).items():
        np.testing.assert_allclose(getattr(quick, name), value, rtol=1e-7, atol=1e-9)
