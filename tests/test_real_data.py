"""HPQCD's, pyerrors' and MILC's public files."""

import shlex

import corrfitter as cf
import gvar as gv
import h5py
import numpy as np
import pytest
from scipy import stats

import a_mu
import gvar_nevanlinna as gn
import sp4
from gvar_nevanlinna.cli import main
from helpers import SIGNS, budget_total, pulls, shifted, smeared

WIDTHS = [0.15, 0.3]


def exponential_fit(data, mass, amplitude, *, oscillating=False, terms=5, **times):
    """A corrfitter fit with wide priors: the energies and weights of its normal tower."""
    prior = gv.BufferDict()
    for suffix, first in [("", mass), ("o", mass + 0.3)][: 1 + oscillating]:
        prior[f"log(a{suffix})"] = np.log(gv.gvar([amplitude] * terms, [amplitude] * terms))
        prior[f"log(dE{suffix})"] = np.log(
            gv.gvar([first] + [0.5] * (terms - 1), [0.2] + [0.4] * (terms - 1))
        )
    a, dE = (("a", "ao"), ("dE", "dEo")) if oscillating else ("a", "dE")
    fitter = cf.CorrFitter([cf.Corr2("x", a=a, b=a, dE=dE, s=(1, -1), **times)])
    fit = fitter.lsqfit(data={"x": data}, prior=prior, maxit=5000)
    assert fit.Q > 0.01
    return np.cumsum(fit.p["dE"]), fit.p["a"] ** 2


@pytest.fixture(scope="module")
def nrqcd(shared):
    return gv.dataset.avg_data(gn.read(shared / "hpqcd/etab.h5", "1s0.ll"))


@pytest.mark.parametrize(
    ("name", "settings", "mass", "amplitude", "peak_error"),
    [
        ("etas", {"tp": 64, "tmin": 2}, 0.4162, 0.3, 0.005),
        ("Ds", {"tp": 64, "tmin": 2, "s": (1, -1)}, 1.20165, 0.3, 0.1),
        ("nrqcd", {"tp": None, "tdata": range(1, 24)}, 0.25616, 0.7, 0.01),
    ],
)
def test_agrees_with_an_exponential_fit(hpqcd, nrqcd, name, settings, mass, amplitude, peak_error):
    data, omega = {**hpqcd, "nrqcd": nrqcd}[name], mass + np.linspace(-0.2, 0.5, 15)
    corr = gn.Correlator(data, **settings)
    spec = gn.reconstruct(corr, omega, WIDTHS)
    times = {key: value for key, value in settings.items() if key != "s"}
    energies, weights = exponential_fit(data, mass, amplitude, oscillating="s" in settings, **times)
    assert energies[0].mean == pytest.approx(mass, abs=1e-3)
    for statistics in SIGNS:
        rho = spec.densities[statistics].rho
        expected = smeared(energies, weights, omega, WIDTHS, statistics, tp=corr.tp, tmin=corr.tmin)
        assert np.all(
            np.abs(gv.mean(rho - expected)) < 3 * np.hypot(gv.sdev(rho), gv.sdev(expected))
        )
        assert rho[0, 4].sdev < peak_error * rho[0, 4].mean


def test_the_limit_of_eta_s(shared):
    G = gv.dataset.avg_data(gv.dataset.Dataset(str(shared / "hpqcd/etas.data")))["etas"]
    spec = gn.reconstruct(
        gn.Correlator(G, tp=64, tmin=2), np.linspace(0.2, 1.2, 50), np.geomspace(0.05, 0.4, 8)
    )
    limit = gn.extrapolate(spec)
    assert limit.flags[10] == "no limit"
    assert budget_total(limit.rho[10], limit.sources) == pytest.approx(limit.rho[10].sdev)
    (state,) = limit.states
    assert (
        pulls(
            np.array([state.energy, state.weight]),
            [gv.gvar("0.41620(12)"), gv.gvar("0.21836(18)") ** 2],
        ).max()
        < 2
    )
    assert (state.energy.sdev < 4e-4, gv.corr(state.energy, G[30]) < -0.2) == (True, True)
    above = ~limit.flagged & (limit.omega > state.energy.mean)
    assert above.sum() > 5
    assert np.all(gv.mean(limit.rho[above]) > gv.sdev(limit.rho[above]))


def test_errors_name_the_remedy(hpqcd):
    with pytest.raises(gn.PositivityError, match=r"passes with tmin=2, s=\(1, 0\)"):
        gn.reconstruct(gn.Correlator(hpqcd["etas"], tp=64, tmin=0), 0.4, 0.1)
    with pytest.raises(gn.PositivityError, match=r"passes with tmin=2, s=\(1, -1\)"):
        gn.reconstruct(gn.Correlator(hpqcd["Ds"], tp=64, tmin=2), 1.2, 0.1)


def test_shift_of_eta_s_moves_the_result_as_predicted(hpqcd):
    data = hpqcd["etas"]
    before = gn.reconstruct(
        gn.Correlator(data, tp=64, tmin=2), [0.3, 0.416, 0.6, 0.9], WIDTHS
    ).fermion.rho.ravel()
    # Moving one datum by half its error, and the rest as they are correlated with it.
    joint = gv.evalcov(np.r_[data, before])[5] * 0.5 / data[5].sdev
    corr = gn.Correlator(shifted(data, joint[:64]), tp=64, tmin=2)
    after = gn.reconstruct(corr, [0.3, 0.416, 0.6, 0.9], WIDTHS).fermion.rho.ravel()
    assert np.max(np.abs(joint[64:]) / gv.sdev(before)) > 0.3
    assert np.all(np.abs(gv.mean(after - before) - joint[64:]) < 0.03 * gv.sdev(before))


def test_correlations_sharpen_the_ratio_to_the_fitted_amplitude(hpqcd):
    model = cf.Corr2("etas", a="a", b="a", dE="dE", tp=64, tmin=2)
    peak = gn.reconstruct(gn.Correlator.from_model(hpqcd, model), 0.4162, 0.15).fermion.rho[0, 0]
    weight = exponential_fit(hpqcd["etas"], 0.4162, 0.3, tp=64, tmin=2)[1][0]
    assert (peak / weight).sdev < 0.8 * (peak / gv.gvar(weight.mean, weight.sdev)).sdev


def test_charmonium_with_fewer_samples_than_times(shared):
    samples = gn.read(shared / "pyerrors/matrix_correlator_V1V1.json.gz", index=(3, 3))
    omega = np.linspace(0.8, 1.3, 51)
    rho = gn.reconstruct(gn.Correlator(samples, tp=64, tmin=2), omega, 0.05).fermion.rho[0]
    assert omega[np.argmax(gv.mean(rho) * np.exp(-2 * omega))] == pytest.approx(1.021, abs=0.03)


def test_vector_without_covariance_gets_wider_errors(shared):
    corr = gn.Correlator(gn.read(shared / "hpqcd/vector_ss_G.txt"), tp=64, tmin=1, s=(1, -1))
    spec = gn.reconstruct(corr, 0.63, 0.15)
    assert "errors widened" in str(spec)
    assert spec.boson.rho[0, 0].partialsdev(spec.sources["unknown correlations"]) > 0


def test_f_P_is_refused_as_positive_and_runs_as_signed(shared):
    rows, options = gn.read(shared / "pyerrors/f_P.json.gz"), {"tp": None, "tdata": range(1, 23)}
    with pytest.raises(gn.PositivityError, match=r"(?s)no positive spectrum.*signed=True"):
        gn.reconstruct(gn.Correlator(rows, **options), 0.2, 0.1)
    corr = gn.Correlator(rows, signed=True, tmax=11, **options)
    found = gn.estimate(corr, kernel=lambda energy: np.exp(-6 * energy)).value
    assert (pulls(found.mean, corr.data[5]) < 2, found.sdev < 0.3 * abs(found.mean)) == (True,) * 2


def test_the_fitted_ground_state_of_eta_s_sharpens_the_excited_region(shared):
    data = gv.dataset.avg_data(gn.read(shared / "hpqcd/etas.data"))
    energies, weights = exponential_fit(data, 0.4, 0.3, tp=64, tmin=5)
    corr, omega = gn.Correlator(data, tp=64, tmin=2, nconfig=225), [0.6, 0.8, 1.0, 1.2]
    known = gn.KnownStates(energies[:1], weights[:1], below=0.8)
    found, plain = (gn.estimate(corr, omega, 0.15, constraints=x).value for x in ([known], []))
    assert np.all(gv.sdev(found) < gv.sdev(plain))
    assert np.all(np.abs(gv.mean(found - plain)) < gv.sdev(plain))
    assert pulls(found, plain).max() < 2


def test_lg_of_eta_b_alone_agrees_with_the_element_of_the_matrix(shared):
    data, omega = gv.dataset.Dataset(str(shared / "hpqcd/etab.h5"), grep="1s0"), [0.26, 0.5, 0.8]
    options = {"tp": None, "tdata": range(1, 24), "tmax": 8}
    matrix = gn.MatrixCorrelator(data, keyfmt="1s0.{s1}{s2}", srcs="lg", **options)
    with pytest.warns(gn.ReliabilityWarning, match="off the diagonal"):
        gn.Correlator(gn.read(shared / "hpqcd/etab.h5", "1s0.lg"), **options)
    alone = gn.Correlator(data["1s0.lg"], signed=True, **options)
    whole, own = (gn.estimate(x, omega, 0.2).value[0] for x in (matrix["l", "g"], alone))
    assert (pulls(gv.mean(whole), own).max() < 1.5, own[0].sdev < 0.1 * own[0].mean) == (True,) * 2


@pytest.mark.filterwarnings("ignore:.*fewer than 25 samples")
@pytest.mark.parametrize(
    "name",
    [
        "asym_gtau.dat",
        "asym_re_im.dat",
        "asym_re_err_im_err.dat",
        "asym_im_only.dat",
        "re_err_im_err_long.dat",
        "exact_first_slice.dat",
        "bins",
    ],
)
def test_tables_of_an_asymmetric_fermion_give_its_density(shared, name):
    omega = np.array([-0.5, 0, 0.5, 1])
    spec = gn.reconstruct(gn.read(shared / "tables" / name), omega, 0.5, nboot=40)
    right, mirrored = (
        stats.cauchy.pdf([1, -0.5], np.c_[x], 0.5) @ [0.8, 0.2] for x in (omega, -omega)
    )
    if "im_only" in name:
        right = (right + mirrored) / 2
        assert "mean of the spectrum and its mirror image" in str(spec)
    assert pulls(spec.fermion.rho[0], right).max() < 2.5
    assert gv.sdev(spec.fermion.rho).max() < 0.01


@pytest.mark.filterwarnings("ignore:.*(fewer than 25 samples|times in)")
def test_bins_in_a_long_table_give_that_density_too(shared):
    rows, omega = gn.read(shared / "tables/bins_long.csv", "GREENS_R"), np.array([-0.5, 0, 1])
    options = {"tp": 10, "tmin": 0.25, "backward": 1, "whole_axis": True}  # its ends are exact
    found = gn.estimate(gn.Correlator(rows, tdata=np.arange(41) / 4, **options), omega, 0.5)
    assert (
        pulls(found.value[0], stats.norm.pdf([1, -0.5], np.c_[omega], 0.5) @ [0.8, 0.2]).max() < 2.5
    )


def test_a_hot_fermion_has_unit_weight(shared):
    total = gn.estimate(gn.read(shared / "tables/hot_gtau.dat"), kernel=gn.kernels.window()).value
    assert (pulls(total, 1) < 2, total.sdev < 2e-4) == (True, True)


def test_every_file_is_read(shared):
    expected = gv.dataset.Dataset(str(shared / "hpqcd/etas.data"))["etas"]
    assert np.array_equal(gn.read(shared / "hpqcd/etas.data"), expected)
    for name in ("etas-Ds.h5", "etab.h5"):
        with h5py.File(shared / "hpqcd" / name) as file:
            for key in file:
                assert np.array_equal(gn.read(shared / "hpqcd" / name, key), file[key])
    assert str(gn.read(shared / "hpqcd/vector_ss_G.txt")[11]) == "7.0635(91)e-06"
    f_P = gn.read(shared / "pyerrors/f_P.json.gz")
    assert (f_P.shape, f_P[:, 0].mean()) == ((64, 22), pytest.approx(7.148216306889856))
    matrix = gn.read(shared / "pyerrors/matrix_correlator_V1V1.json.gz", index=(0, 1))
    assert (matrix.shape, matrix[:, 1].mean()) == ((25, 64), pytest.approx(0.0024177832071543663))
    (milc,) = (shared / "milc").iterdir()
    keys = [line.split()[1] for line in milc.read_text().splitlines() if "correlator_key" in line]
    assert [gn.read(milc, key).shape for key in keys] == [(1, 8)] * 6
    assert gn.read(milc, keys[0])[0, 1] == 4.619954e-05
    for path in (shared / "nevanlinna_jl").iterdir():
        assert np.array_equal(gn.read(path, layout="rows"), np.loadtxt(path))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "runs"),
    [
        ("hpqcd/etas.data", 1),
        ("hpqcd/etas-Ds.h5", 2),
        ("hpqcd/vector_ss_G.txt", 1),
        ("pyerrors/matrix_correlator_V1V1.json.gz", 4),
        ("pyerrors/f_P.json.gz --tstart 1", 1),
        *(
            (f"hpqcd/etab.h5 --tstart 1 --key {state}.{x}{x}", 1)
            for state in ("1s0", "3s1")
            for x in "lgde"
        ),
    ],
)
def test_proposals_of_inspect_run(shared, capsys, arguments, runs):
    name, *options = arguments.split()
    assert main(["inspect", str(shared / name), *options]) == 0
    report = capsys.readouterr().out
    commands = [shlex.split(line) for line in report.splitlines() if "gvar-nevanlinna run" in line]
    assert len(commands) == runs
    assert ("--signed" in commands[0]) == ("f_P" in name)
    for command in commands:
        widths = [] if name.endswith("etas.data") else ["--epsilon", "0.2"]
        assert main([*command[1:], *widths, "--nboot", "40"]) == 0
        assert "fermion rho" in capsys.readouterr().out


def test_a_mu_and_its_window_agree_with_the_published_values(shared):
    corr = a_mu.correlator()
    for name, found in gn.estimate(corr, kernel=a_mu.KERNELS, **a_mu.ENERGIES).items():
        published, band = a_mu.PUBLISHED[name], gn.bounds(corr, **a_mu.ENERGIES, kernel=found.shape)
        assert band.lower[0, 0] < published.mean < band.upper[0, 0] < 1.01 * band.lower[0, 0]
        assert abs(found.value.mean - published.mean) < 0.3 * published.sdev
        for value in (found.value, band.upper_edge.gvars[0, 0]):
            assert value.sdev == pytest.approx(published.sdev, rel=0.1, abs=0)


def test_sp4_agrees_with_hlt_at_a_smaller_error(shared):
    ratios = {}
    for binsize in (1, None):
        found = [sp4.beside_hlt(x, binsize) for x in sp4.CHANNELS]
        _, theirs, ours = map(np.hstack, zip(*found, strict=True))
        assert np.sqrt(np.mean(pulls(ours, theirs) ** 2)) < 1.3
        ratios[binsize] = np.median(gv.sdev(ours) / gv.sdev(theirs))
    assert ratios[1] < 0.65
    assert 1.1 * ratios[1] < ratios[None] < 1  # the chain is autocorrelated


@pytest.mark.parametrize("channel", sp4.CHANNELS)
def test_a_fit_to_the_density_finds_the_two_lowest_energies_of_sp4(shared, channel):
    """The best spectrum itself may lie three sigma from the centre of the Gaussian."""
    assert pulls(sp4.lowest_energies(channel), sp4.CHANNELS[channel][1]).max() < 3


def test_a_mean_over_separate_calls_on_eta_s(hpqcd):
    corr, omega = gn.Correlator(hpqcd["etas"], tp=64, tmin=2), np.linspace(0.9, 1.1, 5)
    apart = np.mean([gn.reconstruct(corr, x, 0.1).fermion.rho for x in omega])
    assert apart.sdev > 0.8 * gn.reconstruct(corr, omega, 0.1).fermion.rho.mean().sdev


@pytest.mark.parametrize("omega", [[0.416], np.r_[0.416, np.linspace(0.2, 1.2, 60)]])
def test_the_peak_of_eta_s_is_sharp_and_follows_the_fit_on_any_grid(hpqcd, omega):
    corr = gn.Correlator(hpqcd["etas"], tp=64, tmin=2)
    peak = gn.reconstruct(corr, omega, [0.1, 0.2, 0.4][: len(omega)]).fermion.rho[0, 0]
    weight = exponential_fit(hpqcd["etas"], 0.4162, 0.3, tp=64, tmin=2)[1][0]
    assert (peak.sdev < 0.0017 * peak.mean, gv.corr(peak, weight) > 0.7) == (True, True)
