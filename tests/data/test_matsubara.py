"""Frequency data with errors, and constraints."""

import gvar as gv
import numpy as np
import pytest

import gvar_nevanlinna as gn
from helpers import (
    EPSILON,
    OMEGA,
    SIGNS,
    TWO_PEAKS,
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
