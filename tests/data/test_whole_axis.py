"""One fermionic density on both sides of zero."""

import gvar as gv
import numpy as np
import pytest
from scipy import stats

import gvar_nevanlinna as gn
from calibration.convex import cone_maximum
from helpers import assert_same, pulls

BETA, ENERGIES, WEIGHTS = 10.0, np.array([-0.6, 0.1, 1.1]), np.array([0.3, 0.1, 0.6])
OMEGA, TAU = np.array([-0.6, 0, 0.5, 1.1]), np.linspace(0, BETA, 21)
FREQUENCIES = np.pi * np.arange(1, 30, 2) / BETA
SHAPES = {"poisson": stats.cauchy.pdf, "gaussian": stats.norm.pdf, "step": stats.norm.sf}


def columns(energies):
    return np.exp(-np.outer(TAU, energies) - np.logaddexp(0, -BETA * energies))


def noisy(exact, sdev=1e-4):
    noise = np.random.default_rng(0).normal(size=exact.shape)
    return gv.gvar(exact + sdev * noise, sdev + 0 * exact)


def in_time(**options):
    options = {"tp": BETA, "backward": 1, "whole_axis": True, "nconfig": np.inf, **options}
    return gn.Correlator(noisy(columns(ENERGIES) @ WEIGHTS), tdata=TAU, **options)


def green(frequencies):
    return 1 / (ENERGIES - 1j * frequencies[:, None]) @ WEIGHTS


def in_frequency():
    parts = noisy(np.array([green(FREQUENCIES).real, green(FREQUENCIES).imag]))
    return gn.Matsubara(FREQUENCIES, parts, "fermion", whole_axis=True, nconfig=np.inf)


def truth(kernel, width=0.4, weights=WEIGHTS):
    return SHAPES[kernel](ENERGIES, OMEGA[:, None], width) @ weights


@pytest.mark.parametrize("make", [in_time, in_frequency])
def test_every_result_is_of_the_asymmetric_density(make, tmp_path):
    data = make()
    spec = gn.reconstruct(data, OMEGA, [0.2, 0.4, 0.8], nboot=40)
    assert (list(spec.densities), "A(omega) on the whole axis" in str(spec)) == (["fermion"], True)
    assert pulls(spec.fermion.rho[1], truth("poisson")).max() < 2.5
    assert gv.sdev(spec.fermion.rho[1]).max() < 0.01
    for kernel in list(SHAPES)[: 3 if make is in_time else 2]:  # G(iw) has no sum rule
        assert pulls(gn.estimate(data, OMEGA, 0.4, kernel=kernel).value, truth(kernel)).max() < 2.5
        band = gn.bounds(data, OMEGA, 0.4, kernel=kernel)
        assert np.all((band.lower < truth(kernel)) & (truth(kernel) < band.upper))
        assert np.all(band.upper - band.lower < 0.1)
    limit = gn.extrapolate(spec)
    assert limit.flagged[[0, 3]].all()
    gn.save(tmp_path / "x.h5", [spec, band, limit])
    stored = gn.load(tmp_path / "x.h5")
    assert list(map(str, stored)) == [str(spec), str(band), str(limit)]
    again = gn.reconstruct(stored[0].data, OMEGA, spec.epsilon, nboot=40)
    assert str(again) == str(spec)


def test_the_samples_follow_the_asymmetric_density():
    """The value comes from the Gaussian spectrum, so it cannot show a wrong Wertevorrat."""
    density = gn.reconstruct(in_time(), OMEGA, 0.4, nboot=40).fermion
    assert density.samples.rho.mean(axis=0)[0] == pytest.approx(truth("poisson"), rel=0.02)


@pytest.mark.parametrize("kernel", [*SHAPES, "own"])
def test_bounds_are_those_of_a_cone_solver(kernel):
    corr, grid = in_time(), np.r_[-40, -15, np.arange(-8, 8, 0.02), 15, 40]
    shape = SHAPES.get(kernel, stats.logistic.pdf)
    band = gn.bounds(corr, -0.3, 0.4, kernel=shape if kernel == "own" else kernel)
    matrix, gain = columns(grid) / 1e-4, shape(grid, -0.3, 0.4).round(7)
    lengths, target = np.linalg.norm(matrix, axis=0), gv.mean(corr.data) / 1e-4
    edges = [
        x * cone_maximum(matrix / lengths, target, band.chi2_limit**0.5, x * gain / lengths)[0]
        for x in (-1, 1)
    ]
    assert np.r_[band.lower[0], band.upper[0]] == pytest.approx(edges, abs=0.03 * np.ptp(edges))


def test_both_sides_add_up_to_the_sum_rule():
    corr = in_time()
    below, above = (
        gn.estimate(corr, kernel=gn.kernels.window(*x, width=0.02)).value
        for x in ((None, 0.1), (0.1, None))
    )
    assert (below.sdev > 0.01, (below + above).sdev < 0.3 * below.sdev) == (True, True)
    total = gn.estimate(corr, kernel=gn.kernels.window()).value
    assert (pulls(total, 1) < 2, total.sdev < 2e-4) == (True, True)


def test_reversed_data_give_the_mirror_image():
    corr = in_time(offset=0.3)
    plain = gn.estimate(corr, OMEGA, 0.4).value
    assert_same(gn.estimate(corr.reversed(), -OMEGA, 0.4).value, plain, 1e-3)


def test_fourier_gives_both_parts():
    found = in_time().fourier("fermion")
    exact = green(found.frequencies)
    assert pulls([found.real, found.values], [exact.real, exact.imag]).max() < 3
    assert gv.sdev(found.real[0]) < 0.01


def test_a_baryon_has_its_partner_at_negative_energy():
    t = np.arange(32)
    exact = np.exp(-0.6 * t) - 0.4 * np.exp(-0.9 * (32 - t))
    rows = exact * np.random.default_rng(0).normal(1, 0.02, (300, 32))
    corr, omega = gn.Correlator(rows, tp=32, tmin=1, backward=-1, whole_axis=True), [-0.9, 0, 0.6]
    expected = stats.norm.pdf([0.6, -0.9], np.c_[omega], 0.2) @ [1, 0.4]
    found = gn.estimate(corr, omega, 0.2)
    assert pulls(found.value[0], expected).max() < 2.5
    assert "no weight within" in str(found)


def test_an_element_of_a_matrix_and_a_known_integral():
    overlaps = np.array([[1, 0.5], [1, -1], [1, 0.2]])
    exact = np.einsum("te,e,ea,eb->tab", columns(ENERGIES), WEIGHTS, overlaps, overlaps)
    rows = exact + np.random.default_rng(0).normal(0, 3e-3, (1000, *exact.shape))
    matrix = gn.MatrixCorrelator(rows, tp=BETA, tdata=TAU, backward=1, whole_axis=True)
    found = gn.estimate(matrix[0, 1], OMEGA, 0.4).value
    assert pulls(found, truth("gaussian", weights=WEIGHTS * overlaps[:, 1])).max() < 2.5

    corr, gap = (
        in_time(),
        gn.Constraint(kernel=gn.kernels.window(-3, -0.61), value=gv.gvar(0, 1e-4)),
    )
    plain, known = (gn.estimate(corr, OMEGA, 0.1, constraints=x).value[0] for x in ([], [gap]))
    assert pulls(known, truth("gaussian", 0.1)).max() < 2.5
    assert known[0].sdev < 0.7 * plain[0].sdev


def test_the_limit_of_a_band_covers_both_sides_and_zero():
    def band(e):
        return np.sqrt(np.maximum(4 - (e - 0.6) ** 2, 0)) / (2 * np.pi)

    grid, omega = np.arange(-2, 3, 0.005), np.array([-2.5, -1, 0, 1, 2])
    data = noisy(columns(grid) @ band(grid) * 0.005)
    corr = gn.Correlator(data, tdata=TAU, tp=BETA, backward=1, whole_axis=True, nconfig=np.inf)
    limit = gn.extrapolate(gn.estimate(corr, omega, [0.2, 0.4, 0.8]))
    assert (pulls(limit.rho, band(omega)).max() < 2, limit.flagged.any()) == (True, False)
    assert limit.rho[0].sdev < 0.2 * band(0.6)


def test_without_it_the_report_names_the_quantity():
    report = str(gn.reconstruct(in_time(whole_axis=False), 0.5, 0.4, nboot=20))
    assert "forward tower and its mirror image, not a fermion's A(omega)" in report


@pytest.mark.parametrize("options", [{"signed": True}, {"offset": 0.5}])
def test_a_closure_test_has_the_same_kind_of_data(options):
    found = gn.mock.closure_test(in_time(**options), [-0.6, 0.8], [0.4], trials=2, nboot=20)
    assert np.abs(found.pulls).max() < 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: in_time(backward=None), "backward"),
        (lambda: gn.estimate(in_time(), 0, 0.3, emin=0.2), "emin must lie below"),
        (lambda: gn.estimate(in_time(), 0, 0.3, statistics="boson"), "fermion"),
        (lambda: gn.reconstruct(in_time(), 0, 0.3, method="spline"), "spline"),
        (lambda: gn.Matsubara([1, 2, 3], noisy(np.ones(3)), "fermion", whole_axis=True), "pair"),
        (lambda: gn.Matsubara([1, 2, 3], noisy(np.ones((2, 3))), "fermion"), "whole_axis=True"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()
