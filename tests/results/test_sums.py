"""One spectrum behind every result: a quick slice of the calibration, and its identities."""

import gvar as gv
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gvar_nevanlinna as gn
from calibration import sums, towers
from gvar_nevanlinna import kernels
from gvar_nevanlinna.data.preparation import Preparation
from gvar_nevanlinna.engines.ellipsoid.sharing import Shares
from helpers import OMEGA, TWO_PEAKS, assert_same, budget_total, pulls, quick_limit

# Every family once, at changing noise.
SEEDS = range(200_000, 200_088, 11)


def pooled(results, key):
    return np.hstack([np.ravel(x[key]) for x in results])


def measured(seed, **options):
    data = gn.mock.gaussian_data(TWO_PEAKS, range(17), tp=32, seed=seed, **options)
    return gn.Correlator(data, tp=32, tmin=1)


@pytest.mark.slow
def test_allowed_spectra_lie_close_to_all_values_of_separate_calls():
    """Widths differ much from case to case, so this takes every family three times."""
    seeds = range(200_000, 200_264, 11)
    results = [sums.together(seed, cone_solves=seed % 3 == 0) for seed in seeds]
    assert np.isfinite(pooled(results, "cone")).any()
    assert pooled(results, "farthest").max() < 3.5
    assert np.mean(np.abs(pooled(results, "pulls")) < 2) >= 0.93
    for kind, median in (("Poisson", 1.45), ("Gaussians", 1.3), ("time windows", 1.15)):
        assert np.median(pooled(results, kind)) <= median
        assert np.quantile(pooled(results, kind), 0.9) <= 2.2


@pytest.mark.slow
def test_a_mu_is_nearly_as_sharp_as_the_data_allow():
    results = [sums.a_mu(seed) for seed in range(200_000, 200_176, 11)]
    assert np.median(pooled(results, "a_mu")) <= 1.15
    assert np.mean(np.abs(pooled(results, "pulls")) < 2) >= 0.93


def test_a_sum_of_kernels_gives_the_sum_of_their_results():
    results = [sums.additivity(seed) for seed in SEEDS]
    for key in ("Gaussians", "smooth windows", "sharp windows"):
        assert pooled(results, key).max() < 0.2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step", "key"),
    [
        (sums.resonance_fit, "a call for each point"),
        (sums.smoothings, "fit"),
        (sums.polarisations, "sum"),
        (sums.unlike, "difference"),
        (lambda seed: sums.momenta(seed, count=5), "sum"),
    ],
)
def test_a_next_step_covers(step, key):
    found = pooled([step(seed) for seed in SEEDS], key)
    assert np.mean(np.abs(found) < 2) >= 0.9
    assert np.sqrt(np.mean(found**2)) < 1.3


def test_elements_add_up_to_the_projection():
    results = [sums.elements(seed) for seed in SEEDS[::2]]
    assert np.mean(np.abs(pooled(results, "sum")) < 2) >= 0.9
    assert pooled(results, "ratio").max() < 1.3


def test_elements_add_up_where_a_further_state_could_hide():
    """Above the last state, the pool must hold one in each operator at each energy."""
    for seed in (160, 216, 352):
        assert np.max(sums.elements(seed)["ratio"]) < 1.3


def test_elements_of_a_large_matrix_cover():
    found = sums.large_matrix(200_019, operators=3)
    assert all(np.mean(np.abs(x) < 2) >= 0.93 for x in found.values())


def test_a_further_element_repeats_no_search(monkeypatch):
    matrix = towers.MatrixCase.numbered(200_027).matrix()
    first = gn.reconstruct(matrix[0, 0], 0.6, 0.2, nboot=20).fermion.rho
    monkeypatch.delattr("gvar_nevanlinna.engines.ellipsoid.gaussian_spectrum.pool_and_ellipsoid")
    monkeypatch.delattr("gvar_nevanlinna.engines.wertevorrat.bootstrap._fitted")
    doubled = gn.reconstruct(matrix.project([2, 0]), 0.6, 0.2, nboot=20).fermion.rho
    assert_same(doubled, 4 * first)


def test_the_weights_of_both_towers_add_up_to_one(shared, tmp_path):
    def weight(corr):
        return gn.estimate(corr, kernel=kernels.window(), statistics="fermion")

    tau, *values = np.loadtxt(shared / "tables/hot_gtau.dat", skiprows=1).T
    corr = gn.Correlator(-gv.gvar(*map(np.copy, values)), tdata=tau, tp=2.0, backward=1)
    particles, holes = weight(corr), weight(corr.reversed())
    total = particles.value + holes.value
    assert (particles.value.sdev > 0.05, total.sdev < 2e-4, pulls(total, 1) < 2) == (True,) * 3
    gn.save(tmp_path / "x.h5", holes)
    loaded = gn.load(tmp_path / "x.h5")
    assert (loaded.value + weight(loaded.data.reversed()).value).sdev < 2e-4


@settings(max_examples=10)
@given(
    points=st.lists(st.tuples(st.floats(0.1, 1.5), st.floats(0.011, 0.5)), min_size=2, max_size=3),
    kernel=st.sampled_from(["gaussian", "step", "poisson"]),
)
def test_a_loop_and_one_call_give_the_same_gvars(mock_data, corr, points, kernel):
    omega, epsilon = np.transpose(points)
    together = gn.estimate(corr, omega, epsilon, kernel=kernel).value.diagonal()
    assert_same([gn.estimate(corr, *x, kernel=kernel).value[0, 0] for x in points], together)


def test_a_dictionary_in_any_order_gives_what_a_loop_does():
    corrs = {name: measured(seed) for seed, name in enumerate("abc")}
    backwards = dict(reversed(corrs.items()))
    for same_spectrum in (True, False):
        one, other = (
            gn.reconstruct(x, OMEGA, 0.1, nboot=40, same_spectrum=same_spectrum)
            for x in (corrs, backwards)
        )
        for name in corrs:
            assert_same(one[name].boson.rho, other[name].boson.rho)
    assert_same(one["c"].boson.rho, gn.reconstruct(corrs["c"], OMEGA, 0.1, nboot=40).boson.rho)


def test_every_call_applies_its_kernel_to_the_same_spectrum(corr):
    rho = gn.reconstruct(corr, OMEGA, 0.2).boson.rho
    value = gn.estimate(corr, OMEGA, 0.2, kernel="poisson", statistics="boson").value
    np.testing.assert_allclose(gv.mean(value), gv.mean(rho), rtol=1e-10)
    # Only a top-up can differ, as reconstruct takes its ranges from the pool.
    assert np.median(gv.sdev(value - rho) / gv.sdev(rho)) < 1e-6
    fourier = corr.fourier("fermion")
    w = fourier.frequencies[3]
    by_hand = gn.estimate(
        corr, kernel=lambda e: 2 * w / (e**2 + w**2) * (np.exp(-e) + np.exp(-33 * e))
    )
    assert by_hand.value.mean == pytest.approx(fourier.values[3].mean, rel=1e-6)
    assert gv.corr(by_hand.value, fourier.values[3]) > 0.9999


def test_a_kernel_finer_than_the_references_still_spans_its_range(corr):
    narrow = gn.estimate(corr, [0.5, 0.9], 0.011).value
    band = gn.bounds(corr, [0.5, 0.9], 0.011, kernel="gaussian", cl=0.7)
    assert np.all(gv.mean(narrow) + 2.7 * gv.sdev(narrow) > 0.8 * band.upper)
    windows = gn.estimate(corr, kernel=[kernels.window(x, x + 1e-3) for x in (0.903, 0.905)])
    for found in windows:
        assert found.upper > 0.1
        assert found.value.mean + 2.7 * found.value.sdev >= found.upper * (1 - 1e-9)
    assert gv.corr(windows[0].value, windows[1].value) < 0.9


def test_like_correlators_share_what_they_leave_open_also_through_files(tmp_path):
    found = [gn.estimate(measured(seed), 0.9, [0.1, 0.2, 0.4]) for seed in (1, 2)]
    values, limits = [x.value[0, 0] for x in found], [quick_limit(x).rho[0] for x in found]
    assert (0.3 < gv.corr(*values) < 0.5, 0.3 < gv.corr(*limits) < 0.5) == (True, True)
    for i, each in enumerate(found):
        gn.save(tmp_path / f"{i}.h5", each)
    gv.switch_gvar()  # as in another process
    try:
        loaded = [gn.load(tmp_path / f"{i}.h5") for i in (0, 1)]
        again = [x.value[0, 0] for x in loaded]
        correlation, total = gv.corr(*again), budget_total(again[0], loaded[0].sources)
    finally:
        gv.restore_gvar()
    assert (correlation, total) == pytest.approx((gv.corr(*values), values[0].sdev))


def test_momenta_share_what_they_leave_open_at_equal_invariant_mass():
    masses, values = np.array([0.6, 0.8, 1.0]), []
    for seed, p in enumerate((0.0, 0.5)):
        states = gn.mock.Spectrum(np.hypot([0.35, 0.7, 0.8, 1.3], p), np.ones(4))
        data = gn.mock.gaussian_data(states, range(17), tp=32, noise=1e-4, seed=seed)
        values.append(gn.estimate(gn.Correlator(data, tp=32), np.hypot(masses, p), 0.1).value[0])
    # Half of the open variance is common. At equal energies, these would share next to none.
    assert np.mean([gv.corr(*pair) for pair in zip(*values, strict=True)]) > 0.25


def test_rungs_beyond_the_energies_share_nothing():
    corr = measured(1)
    gn.estimate(corr, 0.9, 0.1, emax=2.5)
    rotation = Preparation.of(corr, emax=2.5).fitted.kept.find(Shares).rotation
    assert np.abs(rotation[:, -1]).max() < 1e-12 < np.abs(rotation[:, 0]).max()


def test_sharing_survives_another_store_in_between():
    measured(0)  # the first store of a process is never forgotten, so take a later one
    gv.switch_gvar()
    try:
        first = gn.estimate(measured(1), 0.9, 0.1).value[0, 0]
        gv.switch_gvar()
        measured(3)
        gv.restore_gvar()
        correlation = gv.corr(first, gn.estimate(measured(2), 0.9, 0.1).value[0, 0])
    finally:
        gv.restore_gvar()
    assert correlation > 0.3


def test_a_noisy_ensemble_shares_only_what_the_precise_one_leaves_open():
    """Errors of unlike sizes with a correlation of 0.95 would let an average cancel them."""
    data = {
        noise: gn.Correlator(gn.mock.gaussian_data(TWO_PEAKS, range(17), tp=32, noise=noise), tp=32)
        for noise in (1e-5, 1e-2)
    }
    found = gn.estimate(data, 0.9, 0.05, same_spectrum=True)
    precise, noisy = (x.value[0, 0] for x in found.values())
    # With twice the error it shares at most 0.5 + 0.45 / 2 of its variance.
    assert noisy.sdev > 2 * precise.sdev
    assert noisy.partialvar(precise) < 0.725 * noisy.var
