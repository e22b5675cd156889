from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import gvar as gv
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import gvar_nevanlinna as gn
from calibration import integrals
from gvar_nevanlinna import kernels
from helpers import EPSILON, OMEGA, TWO_PEAKS, budget_total, pulls, quick_limit, two_peaks

STATES = TWO_PEAKS.energies, TWO_PEAKS.weights


@pytest.fixture(scope="module")
def gaussians(corr):
    return gn.estimate(corr, OMEGA, EPSILON)


def test_gaussians_cover_the_truth_and_have_a_budget(gaussians, mock_data):
    truth = stats.norm.pdf(STATES[0], OMEGA[:, None], EPSILON[:, None, None]) @ STATES[1]
    assert pulls(gaussians.value, truth).max() < 2
    np.testing.assert_allclose(gaussians.smear(*STATES), truth, rtol=1e-12)
    np.testing.assert_allclose(gaussians.smear(two_peaks), truth, rtol=1e-5)
    value = gaussians.value[-1, 0]
    assert budget_total(value, gaussians.sources) == pytest.approx(value.sdev)
    assert value.partialsdev(mock_data) == pytest.approx(gaussians.statistical[-1, 0])
    assert np.all((gaussians.lower < gv.mean(gaussians.value)) & (truth < gaussians.upper))
    assert str(gaussians.value[0, 0]) in str(gaussians)


def test_smear_takes_gvars(gaussians):
    energy, weight = gv.gvar(0.6, 0.01), gv.gvar(2, 0.1)
    expected = weight * gv.exp(-(((energy - OMEGA[2]) / 0.4) ** 2) / 2) / (0.4 * (2 * np.pi) ** 0.5)
    difference = gaussians.smear([energy], [weight])[-1, 2] - expected
    assert abs(difference.mean) + difference.sdev < 1e-6 * expected.sdev


def test_slice_of_the_calibration():
    results = [integrals.single(seed) for seed in range(200_000, 200_088, 11)]
    for kind in integrals.KINDS:
        found = np.abs(np.hstack([x[kind] for x in results]))
        assert (np.mean(found < 2) >= 0.93, found.max() < 5) == (True, True)
    assert np.median([x["width"][:3] for x in results]) < 1.45


@pytest.mark.parametrize("times", [{1: 1.0}, {8: 1.0}, {3: 1.0, 6: -2.0}])
def test_a_sum_of_the_datas_exponentials_is_that_sum_of_the_data(corr, mock_data, times):
    def kernel(e):
        return sum(c * (np.exp(-e * t) + np.exp(-e * (32 - t))) for t, c in times.items())

    found, expected = (
        gn.estimate(corr, kernel=kernel).value,
        sum(c * mock_data[t] for t, c in times.items()),
    )
    assert isinstance(found, gv.GVar)
    assert abs(found.mean - expected.mean) < 0.5 * expected.sdev
    assert (found.sdev < 1.3 * expected.sdev, gv.corr(found, expected) > 0.9) == (True, True)


def test_windows_that_tile_a_range_add_up_to_it(corr):
    ends = [0.2, 0.45, 0.8, 1.3]
    windows = [kernels.window(*x) for x in (ends[:2], ends[1:3], ends[2:], ends[::3])]
    *parts, whole = (x.value for x in gn.estimate(corr, kernel=windows))
    assert abs((sum(parts) - whole).mean) < 0.1 * whole.sdev
    # What one window leaves open the next one makes up, so most of their errors cancel.
    assert (sum(parts) - whole).sdev < 0.5 * min(gv.sdev([*parts, whole]))
    assert pulls(sum(gn.estimate(corr, kernel=x).value for x in windows[:3]), whole) < 2


def test_the_same_quantity_from_reconstruct_is_correlated(corr):
    rho = gn.reconstruct(corr, 0.7, 0.2).boson.rho[0, 0]
    value = gn.estimate(corr, 0.7, 0.2, kernel="poisson", statistics="boson").value[0, 0]
    assert gv.corr(rho, value) > 0.7
    assert abs((rho - value).mean) < 0.5 * rho.sdev


def test_kernels_and_correlators_nest(corr, mock_data):
    corrs = {"a": corr, "b": gn.Correlator(mock_data, tp=32, tmin=2)}
    named = {"peak": "gaussian", "low": lambda e: e < 0.7, "own": lambda e, x, w: e < x + w}
    found = gn.estimate(corrs, 0.5, 0.2, kernel=named, nboot=40, same_spectrum=True)
    assert [np.shape(x.value) for x in found["b"].values()] == [(1, 1), (), (1, 1)]
    assert gv.corr(found["a"]["low"].value, found["a"]["own"].value[0, 0]) > 0.95
    assert gv.corr(found["a"]["low"].value, found["b"]["low"].value) > 0.6
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        here, there = (
            gn.estimate(corrs, kernel=kernels.window(0.3, 0.7), nboot=42, executor=x)["b"].value
            for x in (executor, None)
        )
    assert abs((here - there).mean) + (here - there).sdev < 1e-9


def test_the_error_of_the_scale_is_carried(mock_data):
    def value(ainv):
        corr = gn.Correlator(mock_data * ainv**3, tp=32, tmin=1, ainv=ainv)
        return gn.estimate(corr, kernel=kernels.a_mu(0.4, 1.0), emax=9).value

    ainv = gv.gvar(2, 0.01)
    # The factor ainv^3 is exact, so the comparison is of what the energies add.
    found, exact = value(ainv), 3 * value(ainv).mean / 2
    slope = (value(2.02) - value(1.98)).mean / 0.04
    assert found.deriv(ainv) - exact == pytest.approx(slope - exact, rel=0.02, abs=0)


def test_transport_reaches_zero_energy():
    spectrum = gn.mock.random_spectrum("thermal", seed=2)
    corr = gn.Correlator(gn.mock.gaussian_data(spectrum, range(13), tp=24, noise=1e-4), tp=24)
    energies = spectrum.energies
    truth = (
        2
        * stats.norm.pdf(energies, 0, 0.1)
        * -np.expm1(-24 * energies)
        / energies
        @ spectrum.weights
    )
    value = gn.estimate(corr, 0, 0.1, kernel=kernels.transport()).value[0, 0]
    band = gn.bounds(corr, 0, 0.1, kernel=kernels.transport())
    assert (pulls(value, truth) < 2, value.sdev < 0.02 * truth) == (True, True)
    assert 0.9 * truth < band.lower[0, 0] < truth < band.upper[0, 0] < 1.1 * truth


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"kernel": kernels.cauchy()}, {"emax": 4}),
        ({"kernel": kernels.r_ratio()}, {"emin": 0.01}),
        ({"kernel": lambda e, *_: np.log(e)}, {"emin": 0.01, "emax": 4}),
    ],
)
def test_an_open_range_names_what_closes_it(corr, options, remedy):
    with pytest.raises(gn.DataError, match=f"no finite range.*Set {' and '.join(remedy)},"):
        gn.estimate(corr, 0.5, 0.2, **options)
    found = gn.estimate(corr, 0.5, 0.2, **options, **remedy, nboot=40)
    assert np.isfinite(found.value[0, 0].sdev)


def test_towers_that_cancel_lose_their_first_time():
    spectrum = gn.mock.random_spectrum("staggered", seed=1)
    corr = gn.Correlator(gn.mock.samples(spectrum, range(17), tp=32), tp=32, tmin=2, s=(1, -1))
    found = gn.estimate(corr, 0.6, EPSILON, nboot=40)
    assert "t=2 is unused" in str(found)
    assert pulls(found.value, found.smear(spectrum.energies, spectrum.weights)).max() < 2.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kernel": kernels.gaussian}, r"Call it.*kernels.gaussian\(\)"),
        ({"kernel": kernels.a_mu(), "omega": None, "epsilon": None}, "GeV.*`ainv`"),
        ({"kernel": kernels.window(0, 1)}, "Leave out omega"),
        ({"epsilon": None}, "needs both omega and epsilon"),
        ({"kernel": []}, "no kernel"),
        (
            {"kernel": kernels.transport(), "statistics": "fermion"},
            "defined for statistics='boson'",
        ),
        ({"damped": False, "damping": 2}, "leaves out"),
    ],
)
def test_bad_requests(corr, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gn.estimate(corr, **{"omega": 0.5, "epsilon": 0.1, **arguments})


def test_saved_rerun_and_plotted(corr, gaussians, tmp_path):
    own = gn.estimate(corr, kernel=[kernels.window(0.3, 0.7, width=0.05), lambda e: np.exp(-3 * e)])
    results = [gaussians, *own, quick_limit(gaussians)]
    gn.save(tmp_path / "x.h5", results)
    for loaded in (gn.load(tmp_path / "x.h5"), gv.loads(gv.dumps(results))):
        assert list(map(str, loaded)) == list(map(str, results))
        again = gn.estimate(
            loaded[0].data, loaded[0].omega, loaded[0].epsilon, **loaded[0].settings
        )
        assert np.all(gv.sdev(again.value - loaded[0].value) < 1e-3 * gv.sdev(again.value))
        with pytest.raises(ValueError, match="Pass it again"):
            gn.estimate(loaded[2].data, **loaded[2].settings)
    axes, band = Figure().subplots(1, 3), gn.bounds(corr, OMEGA, EPSILON, kernel="gaussian")
    gn.plot.estimate(gaussians, ax=axes[0], epsilon=0.4, bounds=band)
    assert np.array_equal(
        [x.get_ydata() for x in axes[0].lines],
        [gv.mean(gaussians.value[-1]), band.lower[-1], band.upper[-1]],
    )
    assert gn.plot.estimate(own[0], ax=axes[1]).lines[0].get_ydata() == [own[0].value.mean]
    gn.plot.extrapolation(results[-1], OMEGA[2], ax=axes[2])
    with pytest.raises(ValueError, match="different quantities"):
        gn.plot.estimate(own[0], ax=axes[1], bounds=band)
