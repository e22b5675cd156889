import gvar as gv
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import gvar_nevanlinna as gn
from helpers import EPSILON, OMEGA


@pytest.fixture
def ax():
    axes = Figure().subplots()
    yield axes
    axes.figure.draw_without_rendering()
    assert not pyplot.get_fignums()


def test_density_has_both_bands_and_the_bounds(spec, corr, ax):
    bounds = gn.bounds(corr, OMEGA, EPSILON, statistics="boson")
    assert gn.plot.density(spec, ax=ax, epsilon=0.05, bounds=bounds) is ax
    boson = spec.boson
    np.testing.assert_array_equal(
        [x.get_ydata() for x in ax.lines[:3]],
        [gv.mean(boson.rho[0]), bounds.lower[0], bounds.upper[0]],
    )
    tops = [x.get_paths()[0].vertices[:, 1].max() for x in ax.collections[:2]]
    assert tops == [boson.upper[0].max(), (gv.mean(boson.rho[0]) + boson.statistical[0]).max()]
    assert "damped by" in ax.get_ylabel()
    assert ax.get_title() == "mock"
    with pytest.raises(ValueError, match=r"no epsilon=0\.07"):
        gn.plot.density(spec, ax=ax, epsilon=0.07)


def test_extrapolation_shows_both_statistics_and_the_limit(limit, spec, ax):
    gn.plot.extrapolation(limit, OMEGA[2], ax=ax)
    drawn = [container[0].get_ydata().tolist() for container in ax.containers]
    assert drawn == [
        gv.mean(x).tolist() for x in (spec.fermion.rho[:, 2], spec.boson.rho[:, 2], limit.rho[[2]])
    ]


def test_limit_has_a_positive_band_and_some_densities(limit, ax):
    points, *densities = gn.plot.limit(limit, ax=ax).lines[:7]
    assert points.get_ydata().tolist() == gv.mean(limit.rho).tolist()
    assert all(x.get_ydata().min() > 0 for x in densities)
    inner, outer = (x.get_paths()[0] for x in ax.collections)
    assert 0 < outer.vertices[:, 1].min() < inner.vertices[:, 1].min()
    assert np.min(gv.mean(limit.rho) - 2 * gv.sdev(limit.rho)) < 0
    assert outer.contains_points(np.c_[OMEGA, gv.mean(limit.rho)][1:-1]).all()


def test_limit_of_a_linear_model_has_error_bars(spec, ax):
    limit = gn.extrapolate(spec, model="matern", narrowest=None)
    drawn = gn.plot.limit(limit, ax=ax).containers[0][0].get_ydata()
    assert drawn.tolist() == gv.mean(limit.rho).tolist()


def test_diagnostics_scan_from_before_tmin(mock_data):
    data = mock_data * np.r_[0.5, np.ones(16)]
    spec = gn.reconstruct(gn.Correlator(data, tp=32, tmin=1), 0.5, 0.2, nboot=20)
    residuals, scan, nodes = gn.plot.diagnostics(spec)
    pyplot.close(scan.figure)
    assert np.abs(residuals.lines[0].get_ydata()).max() < 3
    assert (list(scan.lines[0].get_xdata())[:2], list(scan.lines[1].get_xdata())) == ([1, 2], [0])
    np.testing.assert_allclose(nodes.lines[1].get_xdata(), spec.fermion.nodes.imag)


def test_diagnostics_of_matsubara_data(corr):
    spec = gn.reconstruct(corr.fourier("boson"), 0.5, 0.2, nboot=20)
    residuals, scan, _ = gn.plot.diagnostics(spec, axes=Figure().subplots(3))
    assert (len(residuals.lines[0].get_xdata()), scan.axison) == (17, False)


def test_an_assumption_is_drawn_beside_the_default(corr, ax):
    found = gn.estimate(corr, OMEGA, 0.2, assume=gn.Physical(ndraw=256))
    gn.plot.estimate(found, ax=ax)
    upper = gv.mean(found.value[0]) + found.default_error[0]
    assert any(np.array_equal(x.get_ydata(), upper) for x in ax.lines)
    assert "default's error" in ax.get_legend_handles_labels()[1]
