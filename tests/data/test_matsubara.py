"""Frequency data with errors, and constraints."""

import gvar as gv
import numpy as np
import pytest

import gvar_nevanlinna as gn
from gvar_nevanlinna.data.inputs import input_of
from helpers import (
    EPSILON,
    OMEGA,
    SIGNS,
    TWO_PEAKS,
    assert_same,
    budget_total,
    green,
    matsubara_frequencies,
    pulls,
    quick_limit,
    smeared,
    two_peaks,
)

ENERGIES, WEIGHTS = TWO_PEAKS.energies, TWO_PEAKS.weights


def measured(statistics, beta=None, noise=1e-5):
    frequencies = matsubara_frequencies(24, 16, statistics)
    residues = WEIGHTS * (1 if beta is None else 1 + SIGNS[statistics] * np.exp(-beta * ENERGIES))
    exact = np.abs(green(ENERGIES, residues, 1j * frequencies, statistics))
    values = gv.gvar(exact * (1 + noise * np.random.default_rng(0).normal(size=16)), noise * exact)
    return gn.Matsubara(frequencies[::-1], values[::-1], statistics, beta=beta, datatag=statistics)


@pytest.mark.parametrize("names", [["fermion"], ["boson"], ["fermion", "boson"]])
@pytest.mark.parametrize("beta", [None, 6.0])
def test_matsubara_data_are_reconstructed_and_extrapolated(names, beta):
    data = [measured(name, beta) for name in names]
    spec = gn.reconstruct(data if len(data) > 1 else data[0], OMEGA, EPSILON, nboot=100)
    assert list(spec.densities) == names
    for name, density in spec.densities.items():
        assert (
            pulls(
                density.rho, smeared(ENERGIES, WEIGHTS, OMEGA, EPSILON, name, tp=beta, tmin=0)
            ).max()
            < 3
        )
        assert density.rho[-1, 0].partialsdev(spec.sources[name]) > 0
        assert density.rho[-1, 0].sdev < 0.02 * density.rho[-1, 0].mean
    assert pulls(quick_limit(spec).rho, two_peaks(OMEGA)).max() < 3


def test_missing_statistics_is_explained():
    with pytest.raises(AttributeError, match=r"no 'boson' density.*pair"):
        _ = gn.reconstruct(measured("fermion"), 0.5, 0.2, nboot=20).boson


def test_fourier_coefficients_are_input_too(corr, spec):
    again = gn.reconstruct([corr.fourier(x) for x in SIGNS], OMEGA, EPSILON, nboot=100)
    assert again.kernel == spec.kernel
    assert np.all(np.abs(gv.mean(again.boson.rho - spec.boson.rho)) < 2 * gv.sdev(spec.boson.rho))


def test_an_input_made_of_results_is_independent_of_what_it_leaves_open(corr):
    fourier = corr.fourier("fermion")
    found = gn.estimate(fourier, 0.8, 0.2)
    value, opened = found.value[0, 0], found.sources["Wertevorrat"]
    assert gv.uncorrelated(fourier.values, opened)
    assert budget_total(value, found.sources) == pytest.approx(value.sdev)


@pytest.mark.parametrize("statistics", SIGNS)
@pytest.mark.parametrize("parts", [("real", "imag"), ("imag",)])
@pytest.mark.parametrize("in_time", [True, False])
def test_a_constraint_sharpens_the_result_near_it(statistics, parts, in_time):
    data = measured(statistics, noise=1e-3)
    if in_time:
        data = gn.Correlator(gn.mock.gaussian_data(TWO_PEAKS, range(16), tp=None), tp=None)
    z = 1 + 0.03j
    value = green(ENERGIES, WEIGHTS, z, statistics)
    known = {part: gv.gvar(getattr(value, part), 0.002) for part in parts}
    constraint = gn.Constraint(z=z, statistics=statistics, **known)
    free, tied = (
        gn.reconstruct(data, OMEGA, [0.04, 0.03], nboot=100, constraints=x)
        for x in ([], [constraint])
    )
    before, after = (x.densities[statistics].rho for x in (free, tied))
    assert after[0, 7].sdev < before[0, 7].sdev / 3
    assert (
        pulls(
            after, smeared(ENERGIES, WEIGHTS, OMEGA, [0.04, 0.03], statistics, tp=None, tmin=0)
        ).max()
        < 3
    )
    assert np.isclose(tied.densities[statistics].nodes, z).any()
    assert gv.corr(after[1, 7], known["imag"]) > 0.8
    assert budget_total(after[0, 7], tied.sources) == pytest.approx(after[0, 7].sdev)


def test_an_impossible_constraint_is_refused(corr):
    constraint = gn.Constraint(z=0.5 + 0.1j, statistics="fermion", imag=gv.gvar(50, 0.1))
    with pytest.raises(gn.PositivityError, match="without the constraints"):
        gn.reconstruct(corr, 0.5, 0.1, constraints=[constraint])


def test_bad_input():
    good = measured("fermion")
    w, values = good.frequencies, good.values
    for make, message in (
        (lambda: gn.Matsubara(w, gv.mean(values), "fermion"), "without errors"),
        (lambda: gn.Matsubara(w, values[1:], "fermion"), "16 real GVars"),
        (lambda: gn.Matsubara(-w, values, "fermion"), "positive frequencies"),
        (lambda: gn.Matsubara(w[:2], values[:2], "fermion"), "at least 3"),
        (lambda: gn.Matsubara(w, values, "anyon"), "statistics must be"),
        (lambda: gn.Matsubara(w, values, "fermion", beta=0), "beta"),
        (lambda: gn.reconstruct(gn.Matsubara(w, -values, "fermion"), 0.5, 0.1), "sign convention"),
        (lambda: gn.reconstruct([good, good], 0.5, 0.1), "one Matsubara of each"),
        (lambda: gn.reconstruct([good, measured("boson", 6.0)], 0.5, 0.1), "equal beta"),
        (lambda: gn.reconstruct(good, 0.5, 0.1, method="spline"), "takes a Correlator"),
        (lambda: gn.Constraint(z=0.5, statistics="boson", imag=values[0]), "upper half-plane"),
        (lambda: gn.Constraint(z=1j, statistics="boson"), "needs `real`"),
    ):
        with pytest.raises(ValueError, match=message):
            make()


MOMENTA, POLES, RESIDUES = np.linspace(0.2, 2.4, 8), np.array([0.5, 1.1]), np.array([1.0, 0.6])


def propagator(momenta=MOMENTA, seed=0, statistics="boson"):
    """Samples."""
    numerators = POLES if statistics == "boson" else momenta[:, None]
    exact = 2 * numerators / (momenta[:, None] ** 2 + POLES**2) @ RESIDUES
    return exact * np.random.default_rng(seed).normal(1, 0.01, (200, len(momenta)))


def weight_of(data, scale=1.0):
    return gn.estimate(data, scale * POLES, scale * 0.3, emin=scale * 0.1).value[0]


def test_samples_are_their_mean_and_are_stored(tmp_path):
    rows = propagator()
    data = gn.Matsubara(MOMENTA, rows, "boson", binsize=1, ensemble="propagators")
    averaged = gv.gvar(rows.mean(axis=0), np.cov(rows.T) / len(rows))
    same = gn.Matsubara(MOMENTA, averaged, "boson", nconfig=len(rows))
    for part in (gv.mean, gv.sdev):
        assert part(weight_of(data)) == pytest.approx(part(weight_of(same)), rel=1e-3)
    gn.save(tmp_path / "x.h5", gn.reconstruct(data, POLES, 0.3, nboot=20))
    stored = gn.load(tmp_path / "x.h5")
    again = gn.reconstruct(stored.data, POLES, 0.3, **stored.settings)
    assert "binsize=1 as given" in str(again)
    assert_same(again.boson.rho, stored.boson.rho)


def test_samples_of_the_same_configurations_are_correlated():
    noise = np.random.default_rng(5).normal(1, 0.02, (200, 1))
    boson, fermion = (
        gn.Matsubara(MOMENTA[::-1], noise * propagator(MOMENTA[::-1], i, x), x)
        for i, x in enumerate(("boson", "fermion"))
    )
    total, ends = gn.kernels.window(0.1, 3), {"emin": 0.1, "emax": 3}
    apart = gn.estimate({"b": boson, "f": fermion}, kernel=lambda e: 2 * e / (1 + e * e), **ends)
    firsts = [x.data[0].values[0] for x in apart.values()]
    assert gv.corr(*firsts) == pytest.approx(0.02**2 / (0.02**2 + 0.01**2), abs=0.06)
    alone, pair = (gn.estimate(x, kernel=total, **ends) for x in (boson, [boson, fermion]))
    assert pair.statistical > 0.02 / 200**0.5 * RESIDUES.sum() * 0.9
    assert pulls(pair.value, RESIDUES.sum()) < 3 > pulls(alone.value, RESIDUES.sum())


@pytest.mark.parametrize(("names", "is_same"), [("AA", True), ("AB", False)])
def test_a_pair_from_two_files_is_correlated_by_its_ensemble(names, is_same, tmp_path):
    noise, paths = np.random.default_rng(5).normal(1, 0.02, (200, 1)), []
    rows = {x: noise * propagator(MOMENTA, i, x) for i, x in enumerate(("boson", "fermion"))}
    for name, (statistics, own) in zip(names, rows.items(), strict=True):
        paths.append(tmp_path / f"{statistics}.h5")
        options = {"ensemble": f"{name} of {names}", "binsize": 1}
        gn.save(paths[-1], gn.Matsubara(MOMENTA, own, statistics, **options))
    values = input_of([gn.load(x) for x in paths]).checked.values
    expected = np.corrcoef(*(x[:, 0] for x in rows.values()))[0, 1] * is_same
    assert gv.corr(values[0], values[len(MOMENTA)]) == pytest.approx(expected, abs=1e-6)


def test_ainv_moves_the_energies_and_keeps_the_weights(tmp_path):
    rows, ainv = propagator(), gv.gvar(2.0, 0.02)
    lattice, physical = (
        gn.Matsubara(MOMENTA, rows, "boson", beta=9.0, ainv=x) for x in (None, ainv)
    )
    assert gv.mean(2 * weight_of(physical, 2)) == pytest.approx(
        gv.mean(weight_of(lattice)), rel=1e-3
    )
    moment = [
        gn.estimate(x, kernel=lambda e: e, emin=0.1 * y, emax=3 * y).value
        for x, y in ((lattice, 1), (physical, 2))
    ]
    assert moment[1].deriv(ainv) == pytest.approx(moment[0].mean, rel=1e-3)
    edges = [
        gn.bounds(x, 0.5 * y, 0.3 * y, statistics="boson").upper_edge
        for x, y in ((lattice, 1), (physical, 2))
    ]
    assert edges[1].gvars[0, 0].deriv(physical.values[0]) == pytest.approx(
        edges[1].coefficients[0, 0, 0]
    )
    assert 2 * edges[1].value == pytest.approx(edges[0].value, rel=0.01)
    gn.save(tmp_path / "x.h5", physical)
    assert gn.load(tmp_path / "x.h5").ainv.sdev == pytest.approx(0.02)


def test_repeated_momenta():
    momenta = np.r_[MOMENTA, MOMENTA[::-1] * (1 + 1e-15)]
    rows = propagator(momenta)
    data, halves = (
        gn.Matsubara(momenta, rows, "boson", binsize=1),
        (rows[:, :8] + rows[:, :7:-1]) / 2,
    )
    assert data.frequencies == pytest.approx(MOMENTA)
    assert gv.evalcov(data.values) == pytest.approx(np.cov(halves.T) / 200)
    mean, sdev = rows.mean(axis=0), rows.std(axis=0) / 200**0.5
    independent = gn.Matsubara(momenta, gv.gvar(mean, sdev), "boson")
    assert gv.sdev(independent.values) == pytest.approx(sdev[:8] / 2**0.5, rel=0.15)
    copies = gn.Matsubara(
        np.tile(MOMENTA, 2), gv.gvar(np.tile(mean[:8], 2), np.tile(sdev[:8], 2)), "boson"
    )
    assert gv.sdev(copies.values) == pytest.approx(sdev[:8])
    rows[:, 2] *= 1.02
    with pytest.warns(gn.ReliabilityWarning, match=r"w=0.828.* disagree by"):
        gn.Matsubara(momenta, rows, "boson")


def test_complex_samples_on_the_whole_axis():
    exact = 1 / (np.array([-0.7, 0.4]) - 1j * MOMENTA[:, None]) @ RESIDUES
    rows = exact + 0.01 * np.random.default_rng(0).normal(size=(200, 8, 2)) @ [1, 1j]
    data = gn.Matsubara(MOMENTA, rows, "fermion", whole_axis=True)
    assert gv.mean(data.real) + 1j * gv.mean(data.values) == pytest.approx(rows.mean(axis=0))
    below = gn.estimate(data, kernel=gn.kernels.window(-2, 0, width=0.2)).value
    assert pulls(below, 1 + 0.6 * 0.0228) < 3
