"""A kernel that fits between two energies of a grid is still seen."""

import gvar as gv
import numpy as np
import pytest

import gvar_nevanlinna as gn
from helpers import pulls

STATE, WEIGHT = 0.8317, 0.05
SPECTRUM = gn.mock.Spectrum(np.array([0.4, STATE, 1.5]), np.array([1.0, WEIGHT, 1.0]))
WINDOWS = {
    "ready": gn.kernels.window,
    "function": lambda low, high: lambda e: (low <= e) & (e < high),
    "on a slope": lambda low, high: lambda e: ((low <= e) & (e < high)) + 1e-3 * np.exp(-e),
}


def correlator(spectrum=SPECTRUM, **options):
    data = gn.mock.gaussian_data(spectrum, range(17), tp=32, noise=1e-4)
    return gn.Correlator(data, tp=32, nconfig=np.inf, **options)


def about(energy, width):
    return energy * (1 - 0.3 * width), energy * (1 + 0.7 * width)


@pytest.mark.parametrize("width", [0.001, 0.003])
@pytest.mark.parametrize("kind", WINDOWS)
def test_a_window_about_a_state(kind, width):
    corr, kernel = correlator(), WINDOWS[kind](*about(STATE, width))
    truth = kernel(SPECTRUM.energies) @ SPECTRUM.weights
    proven = gn.bounds(corr, kernel=kernel)
    assert proven.lower[0, 0] <= truth < proven.upper[0, 0] < 1.1 * proven.upper_edge.attained[0, 0]
    assert pulls(gn.estimate(corr, kernel=kernel).value, truth) < 3


def test_a_window_far_above_what_the_data_locate():
    ready, own = gn.estimate(correlator(), kernel=[WINDOWS[x](100, 130) for x in WINDOWS][:2])
    assert own.upper == pytest.approx(ready.upper, rel=0.01)
    assert ready.upper > 0


def test_a_window_away_from_its_point():
    corr, omega = correlator(), [STATE / 2, 0.3]

    def kernel(e, omega, epsilon):
        return np.abs(e - 2 * omega) < epsilon / 100

    assert pulls(gn.estimate(corr, omega, 0.05, kernel=kernel).value[0], [WEIGHT, 0]).max() < 3
    assert gn.bounds(corr, omega, 0.05, kernel=kernel).upper[0, 0] > WEIGHT


@pytest.mark.parametrize("kind", ["ready", "function"])
def test_a_known_window(kind):
    known = gn.Constraint(kernel=WINDOWS[kind](*about(STATE, 0.001)), value=gv.gvar(WEIGHT, 1e-3))
    proven = gn.bounds(correlator(), kernel=gn.kernels.window(0.8, 0.85), constraints=[known])
    assert 0.04 < proven.lower[0, 0] < WEIGHT < proven.upper[0, 0]


@pytest.mark.parametrize("kind", ["ready", "function"])
def test_a_window_within_a_range(kind):
    corr = correlator(gn.mock.Spectrum.continuum(lambda e: 1.0 * (e > 0.4)), tmin=1)
    known = [gn.DensityRange(0.8, 1.2, start=0.6, stop=2)]
    ends = [about(x, 0.001) for x in np.linspace(0.8, 0.82, 6)]
    found = gn.estimate(corr, kernel=[WINDOWS[kind](*x) for x in ends], constraints=known)
    ratios = np.array([x.value for x in found]) / np.diff(ends)[:, 0]
    assert pulls(ratios, 1).max() < 2
    assert gv.mean(ratios) == pytest.approx(1, abs=0.2)
    proven = gn.bounds(corr, kernel=WINDOWS[kind](*ends[0]), constraints=known)
    assert proven.lower[0, 0] < np.diff(ends[0]) < proven.upper[0, 0]


def test_what_no_scan_resolves_is_warned_of():
    corr = correlator()
    with pytest.warns(gn.ReliabilityWarning, match=r"zero at every energy.*kernels.window"):
        gn.bounds(corr, kernel=WINDOWS["function"](*about(STATE, 1e-7)))
    with pytest.warns(gn.ReliabilityWarning, match="oscillates faster"):
        gn.estimate(corr, kernel=lambda e: np.cos(3000 * e) * np.exp(-e))
