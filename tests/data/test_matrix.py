"""Matrices of correlators, from their input to proven bounds."""

import corrfitter as cf
import gvar as gv
import h5py
import numpy as np
import pytest
from scipy import stats

import gvar_nevanlinna as gn
from calibration import towers
from calibration.convex import matrix_maximum
from gvar_nevanlinna._support import compiled
from gvar_nevanlinna.engines.ellipsoid import ellipsoid as allowed
from helpers import pulls, quick_limit

ENERGIES, OMEGA = np.array([0.4, 0.9, 1.5]), np.array([0.4, 0.8, 1.2])
OVERLAPS = np.array([[1.0, 0.9], [0.8, -0.5], [1.2, 0.2]])
WEIGHTS = OVERLAPS[:, :, None] * OVERLAPS[:, None]
GAUSSIANS = stats.norm.pdf(ENERGIES, OMEGA[:, None], 0.2)


def samples_of(weights=WEIGHTS, tp=16, oscillating=0.0, count=400):
    """Their noise is not symmetric, as a lattice's is not."""
    t = np.arange(9)[:, None]
    decay = np.exp(-t * ENERGIES) + (np.exp((t - tp) * ENERGIES) if tp else 0)
    exact = np.tensordot(decay, weights, 1)
    partner = (-1.0) ** t * (np.exp(-0.7 * t) + np.exp(0.7 * (t - 16)))
    noise = 0.02 * decay[:, :1, None] * np.random.default_rng(1).normal(size=(count, 9, 2, 2))
    return exact - oscillating * partner[..., None] * np.array([[1, 0.5], [0.5, 0.25]]) + noise


def gaussians(element, **options):
    return gn.estimate(element, OMEGA, 0.2, nboot=100, **options).value[0]


@pytest.fixture(scope="module")
def matrix():
    return gn.MatrixCorrelator(samples_of(), tp=16, tmin=1, srcs="ab")


@pytest.fixture(scope="module")
def etab(shared):
    with h5py.File(shared / "hpqcd/etab.h5") as file:
        return {key: file[key][()] for key in file if key.startswith("1s0")}


def of_etab(etab, srcs, **options):
    return gn.MatrixCorrelator(
        etab, keyfmt="1s0.{s1}{s2}", srcs=srcs, tp=None, tdata=range(1, 24), **options
    )


@pytest.mark.parametrize("vectors", [([1, 0], [1, 0]), ([1, 0], [0, 1]), ([1, -2], [1, -2])])
def test_each_weight_is_recovered_and_saved(matrix, vectors, tmp_path):
    element, weights = matrix.project(*vectors), WEIGHTS @ vectors[1] @ vectors[0]
    spec = gn.reconstruct(element, OMEGA, [0.1, 0.2, 0.4], nboot=60)
    found = {"spec": spec, "limit": quick_limit(spec)}
    assert pulls(spec.boson.rho, spec.boson.smear(ENERGIES, weights)).max() < 3
    assert pulls(gaussians(element), GAUSSIANS @ weights).max() < 3
    gn.save(tmp_path / "x.h5", found)
    loaded = gn.load(tmp_path / "x.h5")
    assert str(loaded["spec"]) == str(spec)
    np.testing.assert_allclose(gv.sdev(loaded["limit"].rho), gv.sdev(found["limit"].rho))


def test_the_matrix_sharpens_a_diagonal_element(matrix):
    found = gn.estimate(matrix["a", "a"], OMEGA, 0.2, nboot=100)
    assert np.all(gv.sdev(found.value[0]) < gv.sdev(gaussians(matrix["a", "a"].alone)))
    assert "the matrix helped" in str(found)


def test_one_operator_gives_the_scalar_result():
    rows = samples_of()[:, :, :1, :1]
    one, scalar = gn.MatrixCorrelator(rows, tp=16)[0, 0], gn.Correlator(rows[:, :, 0, 0], tp=16)
    for part in (gv.mean, gv.evalcov):
        np.testing.assert_allclose(part(gaussians(one)), part(gaussians(scalar)), rtol=1e-9)


def test_mixing_the_operators_changes_nothing(matrix):
    mixing = np.array([[0.8, 30.0], [-0.6, 50.0]])
    mixed = gn.MatrixCorrelator(mixing @ samples_of() @ mixing.T, tp=16, tmin=1)
    vectors = np.linalg.inv(mixing)
    for b in (0, 1):
        given, again = gaussians(matrix[0, b]), gaussians(mixed.project(vectors[0], vectors[b]))
        assert np.all(np.abs(gv.mean(given - again)) < 0.2 * gv.sdev(given))
        np.testing.assert_allclose(gv.sdev(again), gv.sdev(given), rtol=0.1)


def test_a_staggered_matrix():
    rows = samples_of(oscillating=0.4)
    element = gn.MatrixCorrelator(rows, tp=16, s=(1, -1))[0, 1]
    assert pulls(gaussians(element), GAUSSIANS @ WEIGHTS[:, 0, 1]).max() < 3
    with pytest.raises(gn.PositivityError, match=r"s=\(1, -1\)"):
        gaussians(gn.MatrixCorrelator(rows, tp=16)[0, 1])


def test_a_matrix_that_is_not_symmetric_or_not_positive_is_refused():
    with pytest.raises(gn.DataError, match="symmetric"):
        gn.MatrixCorrelator(samples_of() * [[1, 1], [-1, 1]], tp=16)
    with pytest.raises(gn.DataError, match="not positive"):
        gn.MatrixCorrelator(samples_of() * [[1, 5], [5, 1]], tp=16)
    with pytest.raises(MemoryError, match="fewer operators"):
        gn.MatrixCorrelator(np.broadcast_to(1.0, (10, 60, 90, 90)), tp=None)


@pytest.mark.parametrize("b", [0, 1])
def test_bounds_hold_on_a_finer_grid_and_agree_with_clarabel(matrix, b):
    found = gn.bounds(matrix[0, b], OMEGA[:2], 0.2, kernel="gaussian")
    fine, t = np.r_[np.linspace(0, 5, 50_001), np.geomspace(5, 300, 999)], matrix.times[:, None]
    decay = np.exp(-t * fine) + np.exp((t - 16) * fine)
    unit = np.eye(2) * [1, 0] if b == 0 else np.array([[0, 0.5], [0.5, 0]])
    grid = np.r_[np.arange(0, 3, 0.01), np.geomspace(3, 15, 20)]
    columns, target = towers.matrix_design(matrix, grid)
    for sign, edge, values in (
        (1, found.upper_edge, found.upper),
        (-1, found.lower_edge, found.lower),
    ):
        for i, omega in enumerate(OMEGA[:2]):
            above = np.einsum("te,tab->eab", decay, edge.coefficients[0, i])
            above -= stats.norm.pdf(fine, omega, 0.2)[:, None, None] * unit
            assert np.all(np.linalg.eigvalsh(sign * above)[:, 0] > -1e-11 * decay[0])
            gain = np.kron(stats.norm.pdf(grid, omega, 0.2), np.eye(3)[b])
            amounts, _ = matrix_maximum(columns, target, found.chi2_limit**0.5, sign * gain)
            width = (found.upper - found.lower)[0, i]
            assert 0 < sign * (values[0, i] - gain @ amounts) < 0.02 * width


def test_without_the_compiled_solver_the_result_is_the_same(monkeypatch):
    def result():
        element = gn.MatrixCorrelator(samples_of(), tp=16, tmin=1, tmax=5)[0, 1]
        return gn.estimate(element, 0.8, 0.2, nboot=20).value[0, 0]

    # Each fit costs the portable solver a third of a second.
    effort = allowed.Effort(peaks=4, others=4, rounds=0, climbs=0)
    monkeypatch.setattr(allowed.Effort, "for_operators", lambda _: effort)
    quick = result()
    monkeypatch.setattr(compiled, "extension", lambda name: None)
    with pytest.warns(RuntimeWarning, match="without the C loops.*Install gcc"):
        portable = result()
    assert abs(portable.mean - quick.mean) < 0.1 * quick.sdev
    assert portable.sdev == pytest.approx(quick.sdev, rel=0.05)


def test_eta_b_gains_from_its_matrix_and_agrees_with_corrfitter(etab):
    matrix, times = of_etab(etab, "lg", tmax=8), range(1, 13)
    keys = {f"1s0.{a}{b}": (a, b) for a in "lg" for b in "lg"}
    models = [cf.Corr2(k, a, b, "dE", tdata=range(1, 24), tfit=times) for k, (a, b) in keys.items()]
    prior = gv.BufferDict({a: gv.gvar(["0.5(5)", *5 * ["0.1(7)"]]) for a in "lg"})
    prior["log(dE)"] = np.log(gv.gvar(["0.25(10)", *5 * ["0.5(3)"]]))
    data = gv.dataset.avg_data({key: etab[key] for key in keys})
    p = cf.CorrFitter(models).lsqfit(data=data, prior=prior, svdcut=1e-4).p
    for a, b in ("ll", "lg", "gg"):
        found = gn.estimate(matrix[a, b], [0.5, 0.8, 1.1], 0.2)
        fitted = found.smear(np.cumsum(p["dE"]), p[a] * p[b])
        assert np.all(
            np.abs(gv.mean(found.value - fitted)) < 2 * gv.sdev(found.value) + gv.sdev(fitted)
        )
        if a + b == "ll":
            alone = gn.estimate(matrix[a, b].alone, [0.5, 0.8, 1.1], 0.2)
            assert np.all(gv.sdev(found.value) < 0.6 * gv.sdev(alone.value))


def test_the_whole_matrices_of_the_public_files_run(etab, shared):
    whole = gn.estimate(of_etab(etab, "lgde")["l", "l"], 0.26, 0.1, nboot=20)
    small = gn.estimate(of_etab(etab, "lg", tmax=8)["l", "l"], 0.26, 0.1, nboot=20)
    assert abs((whole.value - small.value)[0, 0].mean) < 3 * small.value[0, 0].sdev
    rows = gn.read(shared / "pyerrors/matrix_correlator_V1V1.json.gz", index=(slice(None),) * 4)
    found = gn.estimate(gn.MatrixCorrelator(rows, tp=64, tmin=2)[0, 1], [0.6, 1.02], 0.1)
    below, peak = found.value[0]
    assert abs(below.mean) < 0.05 * peak.mean
    assert peak.mean > 3 * peak.sdev


def test_a_reversed_element_is_that_of_the_backward_tower():
    t, other = np.arange(13)[:, None], np.array([[1.0, -0.3], [-0.3, 0.6]])
    decays = np.exp(-t * ENERGIES), np.exp(-0.7 * (12 - t))
    exact = np.tensordot(decays[0], WEIGHTS, 1) + decays[1][..., None] * other
    noise = 0.02 * sum(x[:, :1, None] for x in decays)
    rows = exact + noise * np.random.default_rng(1).normal(size=(400, 13, 2, 2))
    element = gn.MatrixCorrelator(rows, tp=12, backward=1)[1, 1].reversed()
    np.testing.assert_allclose(gv.mean(element.data), rows[:, ::-1, 1, 1].mean(axis=0))
    assert pulls(gaussians(element), 0.6 * stats.norm.pdf(0.7, OMEGA, 0.2)).max() < 3


@pytest.mark.parametrize("vectors", [([1, 0], [0, 1]), ([1, -2], [1, 1]), ([1, 0], [-1, 0])])
def test_what_is_made_of_an_element_keeps_its_sign_open(matrix, vectors):
    element, weights = matrix.project(*vectors), WEIGHTS @ vectors[1] @ vectors[0]
    assert pulls(gaussians(element.alone), GAUSSIANS @ weights).max() < 3
    coefficients, truth = element.fourier("fermion"), GAUSSIANS @ weights
    assert pulls(gaussians(coefficients), truth).max() < 3
    proven = gn.bounds(coefficients, OMEGA, 0.2, kernel="gaussian")
    assert np.all((proven.lower < truth) & (truth < proven.upper))
    assert not matrix[0, 0].alone.signed
    assert not matrix[0, 0].fourier("fermion").signed
