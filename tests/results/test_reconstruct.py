import os
import sys

import gvar as gv
import numpy as np
import pytest

import gvar_nevanlinna as gn
from gvar_nevanlinna._support import parallel
from helpers import (
    EPSILON,
    OMEGA,
    SIGNS,
    TWO_PEAKS,
    assert_same,
    budget_total,
    green,
    largest_pull,
    pulls,
    quick_limit,
    smeared,
    true_density,
    two_peaks,
)


def both(spec):
    return np.array([spec.fermion.rho, spec.boson.rho])


def test_result_covers_the_truth(spec):
    assert spec.fermion.rho.shape == spec.boson.lower.shape == (len(EPSILON), len(OMEGA))
    assert largest_pull(TWO_PEAKS, spec) < 3
    assert gv.sdev(spec.fermion.rho[-1, 0]) < 0.003 * spec.fermion.rho[-1, 0].mean


@pytest.mark.parametrize(
    ("tp", "tmin", "s"),
    [
        (None, 1, (1, 0)),
        (-32, 0, (1, 0)),
        (33, 3, (-2, 0)),
        (32, 1, (1, -1)),
        (32, 2, (1, -1)),
        (-32, 0, (1, 1)),
    ],
)
def test_every_kind_of_boundary_and_sign(tp, tmin, s):
    spectrum = gn.mock.random_spectrum("staggered", seed=3)
    exact = spectrum.correlator(range(16), tp=tp, s=s)
    sdev = 1e-4 * spectrum.correlator(range(16), tp=None, s=(1, 0))
    data = gv.gvar(exact + sdev * np.random.default_rng(0).normal(size=16), sdev)
    spec = gn.reconstruct(gn.Correlator(data, tp=tp, tmin=tmin, s=s), OMEGA, [0.1, 0.3], nboot=60)
    assert largest_pull(spectrum, spec) < 3
    assert ("ceiling emax=4" in str(spec)) == (s[0] * s[1] * (-1) ** tmin < 0)
    assert ("floor emin" in str(spec)) == (tp == -32)


def test_precise_poles_are_not_biased_by_the_grid():
    spectrum = gn.mock.Spectrum([0.31234567, 0.7654321], [1.0, 0.5])
    data = gn.mock.gaussian_data(spectrum, range(33), tp=64, noise=1e-8)
    spec = gn.reconstruct(gn.Correlator(data, tp=64), [0.3, 0.35], 0.1, nboot=100)
    assert spec.positivity.chi2 < 60
    assert largest_pull(spectrum, spec) < 3
    assert np.all(gv.sdev(spec.fermion.rho) < 1e-6)


@pytest.mark.parametrize(
    ("mass", "tp", "noise"), [(2.6, 192, 1e-3), (1.5, 288, 1e-5), (0.02, 512, 1e-3)]
)
def test_heavy_and_light_states_on_long_lattices(mass, tp, noise):
    spectrum = gn.mock.Spectrum(mass * np.array([1, 1.2, 1.45]), np.ones(3))
    data = gn.mock.gaussian_data(spectrum, range(tp // 2 + 1), tp=tp, noise=noise)
    corr, omega = gn.Correlator(data, tp=tp, tmin=2), mass * np.array([0.9, 1, 1.1])
    spec = gn.reconstruct(corr, omega, 0.1, nboot=60)
    assert largest_pull(spectrum, spec) < 3
    certified, truth = (
        gn.bounds(corr, omega, 0.1, statistics="boson"),
        true_density(spectrum, spec, "boson"),
    )
    assert np.all(
        (certified.lower <= truth) & (truth <= certified.upper) & (certified.upper < 1.5 * truth)
    )


@pytest.mark.parametrize("boson_map", ["z", "sqrt"])
def test_each_sample_has_the_wertevorrat_of_its_own_coefficients(boson_map):
    """With tiny errors all samples are the truth, whose Wertevorrat Interpolant knows."""
    data = gn.mock.gaussian_data(TWO_PEAKS, range(17), tp=32, noise=1e-8)
    spec = gn.reconstruct(
        gn.Correlator(data, tp=32), OMEGA, [0.1], nboot=20, nodes=4, boson_map=boson_map
    )
    for statistics, density in spec.densities.items():
        residues = TWO_PEAKS.weights * (1 + SIGNS[statistics] * np.exp(-32 * TWO_PEAKS.energies))
        values = green(TWO_PEAKS.energies, residues, density.nodes, statistics)
        band = gn.Interpolant(density.nodes, values, statistics, boson_map=boson_map).wertevorrat(
            OMEGA + 0.1j
        )
        assert len(density.nodes) == 4
        for found, expected in (
            (density.samples.lower, band.lower),
            (density.samples.upper, band.upper),
        ):
            np.testing.assert_allclose(found[:, 0], np.tile(expected, (20, 1)), rtol=2e-3)


def test_gvars_summarise_the_samples(spec):
    for density in spec.densities.values():
        samples, half_width = density.samples, (density.upper - density.lower) / 2
        assert samples.rho.shape == (200, *density.rho.shape)
        assert pulls(density.rho, samples.rho.mean(axis=0)).max() < 1.5
        np.testing.assert_allclose(density.statistical, samples.rho.std(axis=0), rtol=1e-8)
        np.testing.assert_allclose(
            gv.sdev(density.rho), np.hypot(density.statistical, half_width), 1e-8
        )
        own = np.mean(samples.upper - samples.lower, axis=0) / 2
        np.testing.assert_allclose(own, half_width * (1 - density.widened), rtol=1e-6)
        assert np.all((density.lower >= 0) & (density.lower <= gv.mean(density.rho)))
        assert np.all(gv.mean(density.rho) <= density.upper)


def test_noisier_data_resolve_fewer_nodes():
    sets = (gn.mock.gaussian_data(TWO_PEAKS, range(25), tp=48, noise=x) for x in (1e-2, 1e-4, 1e-7))
    counts = [
        len(gn.reconstruct(gn.Correlator(x, tp=48), 0.5, 0.2, nboot=64).fermion.nodes) for x in sets
    ]
    assert counts[0] < counts[1] < counts[2]


def test_seed_fixes_the_result_and_global_generators_are_left_alone(corr, spec):
    state = gv.RNG.bit_generator.state
    again, other = (gn.reconstruct(corr, OMEGA, EPSILON, nboot=200, seed=x) for x in (0, 1))
    assert gv.RNG.bit_generator.state == state
    assert np.array_equal(gv.mean(both(again)), gv.mean(both(spec)))
    assert np.array_equal(gv.sdev(both(again)), gv.sdev(both(spec)))
    assert not np.array_equal(other.boson.samples.rho, spec.boson.samples.rho)
    assert np.array_equal(gv.mean(both(other)), gv.mean(both(spec)))


def test_a_point_does_not_depend_on_the_others(corr, spec):
    alone = gn.reconstruct(corr, OMEGA[[6, 2, 6]], EPSILON[[3, 1]], nboot=200)
    expected = both(spec)[:, [3, 1]][:, :, [6, 2, 6]]
    assert_same(both(alone), expected)
    samples = spec.boson.samples.upper[:, [3, 1]][:, :, [6, 2, 6]]
    np.testing.assert_allclose(alone.boson.samples.upper, samples, rtol=1e-10)


def test_too_few_nodes_leave_the_error_to_the_wertevorrat(corr, spec):
    few = gn.reconstruct(corr, OMEGA, EPSILON, nboot=40, nodes=2).fermion
    assert np.all(gv.sdev(few.rho) >= np.mean(few.samples.upper - few.samples.lower, axis=0) / 2)
    assert np.median(gv.sdev(few.rho) / gv.sdev(spec.fermion.rho)) > 2


def test_a_later_damping_is_the_quantity_of_a_later_tmin(corr, mock_data):
    spec = gn.reconstruct(corr, OMEGA, [0.1, 0.3], nboot=60, damping=3.5)
    for name, density in spec.densities.items():
        states = TWO_PEAKS.energies, TWO_PEAKS.weights
        truth = smeared(*states, OMEGA, [0.1, 0.3], name, tp=32, tmin=3.5)
        np.testing.assert_allclose(density.smear(*states), truth, rtol=1e-10)
        assert pulls(density.rho, truth).max() < 3
        assert np.all(np.abs(density.samples.rho.mean(axis=0) - truth) < 3 * gv.sdev(density.rho))

    def value(ainv):
        physical = gn.Correlator(mock_data, tp=32, tmin=1, ainv=ainv)
        return gn.reconstruct(physical, 0.6, 0.8, nboot=60, damping=2.0, nodes=6).boson.rho[0, 0]

    ainv = gv.gvar(2, 0.01)
    assert value(ainv).deriv(ainv) == pytest.approx(
        (value(2.02) - value(1.98)).mean / 0.04, rel=0.02
    )


def test_negative_and_zero_energies(mock_data):
    spec = gn.reconstruct(gn.Correlator(mock_data, tp=32), [-0.9, 0, 0.9], 0.1, nboot=41)
    for statistics, sign in SIGNS.items():
        density = spec.densities[statistics]
        assert density.rho[0, 0].mean == pytest.approx(sign * density.rho[0, 2].mean)
        assert density.rho[0, 0].sdev == pytest.approx(density.rho[0, 2].sdev)
    assert (spec.boson.rho[0, 1].mean, spec.boson.rho[0, 1].sdev) == pytest.approx((0, 0))


def test_error_budget_adds_up(spec):
    assert list(spec.sources) == ["mock", "bootstrap", "Wertevorrat"]
    for value in (*both(spec).ravel()[::7], spec.fermion.rho.sum() - spec.boson.rho[0, 3]):
        assert budget_total(value, spec.sources) == pytest.approx(value.sdev, rel=1e-9)
    assert "Wertevorrat" in gv.fmt_errorbudget({"rho": spec.fermion.rho[0, 0]}, spec.sources)


def test_statistics_are_correlated(spec):
    assert gv.corr(spec.fermion.rho[-1, 0], spec.boson.rho[-1, 0]) > 0.7
    assert gv.corr(spec.fermion.rho[0, -1], spec.boson.rho[0, -1]) > 0.5


@pytest.mark.parametrize("epsilon", [0.05, 0.2])
def test_finer_grid_does_not_average_the_error_away(corr, epsilon):
    coarse, fine = (
        both(gn.reconstruct(corr, 0.7 + 0.4 * (np.arange(n) + 0.5) / n, epsilon, nboot=100)).mean(
            axis=-1
        )
        for n in (8, 320)
    )
    assert np.all(gv.sdev(fine) > 0.8 * gv.sdev(coarse))


@pytest.mark.parametrize("factor", [1e-30, 1e30])
@pytest.mark.parametrize("average", [np.asarray, gv.dataset.avg_data])
def test_rescaling_changes_nothing_else(factor, average):
    rows = gn.mock.samples(TWO_PEAKS, range(32), tp=32)
    plain, scaled = (
        gn.reconstruct(gn.Correlator(average(rows * x), tp=32, tmin=1), OMEGA, EPSILON, nboot=60)
        for x in (1, factor)
    )
    assert scaled.positivity.chi2 == pytest.approx(plain.positivity.chi2)
    assert np.array_equal(scaled.fermion.nodes, plain.fermion.nodes)
    # The sampler has single precision, so the data's last bit can show in its draws.
    for result, rtol in ((both, 1e-6), (lambda x: quick_limit(x).rho, 1e-3)):
        for moment in (gv.mean, gv.sdev):
            found, expected = moment(result(scaled)) / factor, moment(result(plain))
            np.testing.assert_allclose(found, expected, rtol=rtol)


def test_smear_uses_the_same_kernel(spec):
    energies, weights = gv.gvar(["0.05(1)", "0.9(1)"]), gv.gvar(["1.0(1)", "2.0(3)"])
    for statistics, density in spec.densities.items():
        expected = smeared(energies, weights, OMEGA, EPSILON, statistics, tp=32, tmin=1)
        assert gv.equivalent(density.smear(energies, weights), expected)
        function = spec.smear(two_peaks, statistics=statistics)
        np.testing.assert_allclose(function, true_density(TWO_PEAKS, spec, statistics), rtol=1e-6)
    with pytest.raises(ValueError, match="one weight for each energy"):
        spec.fermion.smear([0.5, 0.6], [1.0])


def test_report(spec, mock_data):
    text = str(spec)
    for part in (
        "chi2/dof",
        "nodes kept",
        "Poisson",
        "exp(-1 (E - omega))",
        "statistical",
        "Wertevorrat",
    ):
        assert part in text
    assert str(spec.boson.rho[0, 0]) in text
    assert len(spec.format(None).splitlines()) > spec.fermion.rho.size
    assert "damping" not in str(gn.reconstruct(gn.Correlator(mock_data, tp=32), 0.5, 0.2, nboot=20))


def test_spline_run_reports_pick(corr):
    spec = gn.reconstruct(corr, OMEGA, [0.1, 0.3], method="spline", nboot=100, nodes={"boson": 9})
    passing = spec.boson.samples.pick
    assert 1 <= passing.min() <= passing.max() < 16
    assert (
        f"boson: {np.sum(passing >= 9)} of 100 samples pass on the nodes kept, 0 on all 16"
        in str(spec)
    )
    assert largest_pull(TWO_PEAKS, spec) < 3


def test_progress_bar_shows_on_a_terminal_only(corr, monkeypatch, capsys):
    monkeypatch.setattr(parallel, "_PROGRESS_DELAY", 0)
    gn.reconstruct(corr, 0.5, 0.2, nboot=20)
    assert capsys.readouterr().err == ""
    screen, terminal = os.openpty()
    with open(terminal, "w") as stream, open(screen, "rb", buffering=0) as shown:
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stderr", stream)
            gn.reconstruct(corr, 0.5, 0.2, nboot=22)
        print("done", file=stream, flush=True)
        assert b"positive fits:   0%|" in shown.read(1000)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"epsilon": [0.1, 0]}, "epsilon must be positive.*extrapolate"),
        ({"epsilon": -0.1}, "epsilon must be positive"),
        ({"epsilon": []}, "epsilon must be a real number"),
        ({"omega": [np.nan]}, "omega holds NaN"),
        ({"omega": [[0.5]]}, "1-D"),
        ({"omega": 770}, "lattice units.*ainv"),
        ({"nboot": 5}, "nboot"),
        ({"seed": -1}, "seed"),
        ({"nodes": 0}, "nodes"),
        ({"damping": 0.5}, "before the first time.*lower tmin"),
        ({"damping": gv.gvar(2, 1)}, "plain number"),
        ({"damping": 2, "method": "spline"}, "spline cannot damp"),
        ({"nodes": 500}, "more than the"),
        ({"method": "magic"}, "method must be"),
        ({"emin": 2, "emax": 1}, "emin < emax"),
        ({"emin": 0.9}, "limited to emin=0.9"),
        ({"nboot": 10**7, "omega": np.ones(10**5)}, r"need about \d+\.\d GB"),
    ],
)
def test_bad_requests(corr, arguments, message):
    with pytest.raises(ValueError, match=message):
        gn.reconstruct(corr, **{"omega": 0.5, "epsilon": 0.1, **arguments})


def test_an_open_end_is_refused_where_the_data_bound_nothing(mock_data):
    with pytest.raises(ValueError, match="unlimited weight"):
        gn.reconstruct(gn.Correlator(mock_data, tp=32, s=(1, -1)), 0.5, 0.1, emax=np.inf)
    with pytest.raises(ValueError, match="unlimited weight"):
        gn.reconstruct(gn.Correlator(mock_data[:9], tp=-32), 0.5, 0.1, emin=0)


def test_bare_gvars_are_refused(mock_data):
    with pytest.raises(TypeError, match="Wrap GVars in Correlator"):
        gn.reconstruct(mock_data, 0.5, 0.1)


@pytest.mark.parametrize(
    ("data", "points", "message"),
    [
        ({}, (0.5, 0.001), "epsilon is below 0.01"),
        ({}, (3.5, 0.1), "omega is above 3"),
        ({"noise": 0.4}, (0.5, 0.1), "error above 10%"),
        ({"nconfig": 15}, (0.5, 0.1), "fewer than 25 samples"),
        ({"t": range(4)}, (0.5, 0.1), "fewer than 5 times"),
    ],
)
def test_warns_outside_the_calibrated_range(data, points, message):
    corr = gn.Correlator(gn.mock.samples(TWO_PEAKS, **{"t": range(17), "tp": 32, **data}), tp=32)
    with pytest.warns(gn.ReliabilityWarning, match=message):
        gn.reconstruct(corr, *points, nboot=20)


def test_channels_are_resampled_together(mock_data):
    corrs = {"a": gn.Correlator(mock_data, tp=32), "b": gn.Correlator(3 * mock_data, tp=32)}
    specs = gn.reconstruct(corrs, OMEGA, EPSILON, nboot=200)
    first, sources = specs["a"].fermion.rho[0, -1], specs["a"].sources
    difference = specs["b"].fermion.rho[0, -1] / 3 - first
    assert difference.sdev < 1e-3 * first.sdev
    samples = [x.fermion.samples.rho[:, 0, -1] for x in specs.values()]
    assert np.corrcoef(samples)[0, 1] > 0.999
    assert budget_total(first, sources) == pytest.approx(first.sdev)
    assert list(quick_limit(specs)) == ["a", "b"]


def test_samples_on_the_same_configurations_stay_correlated():
    shared, own = (
        gn.mock.samples(TWO_PEAKS, range(17), tp=32, nconfig=3000, seed=x) for x in (0, 1)
    )
    corrs = {"a": gn.Correlator(shared, tp=32), "b": gn.Correlator(0.8 * shared + 0.6 * own, tp=32)}
    a, b = gn.reconstruct(corrs, 0.3, 0.4, nboot=200).values()
    statistical = a.boson.statistical[0, 0] * b.boson.statistical[0, 0]
    # The data are correlated by 0.8; nonlinear parts, which go as squares, by 0.64.
    assert 0.64 < gv.cov(a.boson.rho[0, 0], b.boson.rho[0, 0]) / statistical < 0.82
    assert np.corrcoef(a.boson.samples.rho[:, 0, 0], b.boson.samples.rho[:, 0, 0])[0, 1] > 0.6
    again = gn.reconstruct(corrs, 0.3, 0.4, nboot=200)["b"]
    assert (again.boson.rho[0, 0] - b.boson.rho[0, 0]).sdev == 0


@pytest.mark.parametrize("average", [dict, gv.dataset.avg_data])
def test_correlated_channels_share_their_resampling(average):
    shared, own = (
        gn.mock.samples(TWO_PEAKS, range(17), tp=32, nconfig=9000, seed=x) for x in (2, 3)
    )
    data = average({"a": shared, "b": 0.995 * shared + 0.005 * own})
    specs = gn.reconstruct(
        {k: gn.Correlator(x, tp=32) for k, x in data.items()}, OMEGA, 0.1, nboot=200
    )
    (a, b), sources = (x.fermion.rho[0, 5] for x in specs.values()), specs["a"].sources
    assert np.corrcoef([x.fermion.samples.rho[:, 0, 5] for x in specs.values()])[0, 1] > 0.8
    assert (a - b).partialsdev(sources["data"]) < 0.6 * a.partialsdev(sources["data"])
    assert (a - b).partialsdev(sources["Wertevorrat"]) > 0


def test_unrelated_ensembles_of_equal_size_keep_their_own_noise():
    rows = [gn.mock.samples(TWO_PEAKS, range(17), tp=32, nconfig=60, seed=x) for x in (4, 5)]
    specs = gn.reconstruct(
        dict(enumerate(gn.Correlator(x, tp=32) for x in rows)), 0.4, 0.3, nboot=400
    )
    assert gv.uncorrelated(specs[0].boson.rho, specs[1].data.data)
    assert abs(np.corrcoef([x.boson.samples.rho[:, 0, 0] for x in specs.values()])[0, 1]) < 0.25


def test_a_failing_channel_is_named(corr, mock_data):
    with pytest.raises(gn.PositivityError, match="'bad': The data are no positive"):
        gn.reconstruct({"good": corr, "bad": gn.Correlator(-mock_data, tp=32)}, 0.5, 0.1)


def test_physical_units(mock_data, spec):
    def physical(ainv):
        corr = gn.Correlator(mock_data, tp=32, tmin=1, ainv=ainv)
        return gn.reconstruct(corr, 2 * OMEGA, 2 * EPSILON, nboot=200)

    ainv = gv.gvar(2, 0.01)
    result, moved = physical(ainv), physical(2.002)
    np.testing.assert_allclose(gv.mean(both(result)), gv.mean(both(spec)) / 2, rtol=1e-6)
    change = gv.mean(both(moved) - both(result))[:, 2:] / 0.002
    assert np.linalg.norm(gv.deriv(both(result)[:, 2:], ainv) - change) < 0.05 * np.linalg.norm(
        change
    )
    assert (
        pulls(
            result.fermion.rho, result.fermion.smear(2 * TWO_PEAKS.energies, TWO_PEAKS.weights)
        ).max()
        < 3
    )


def test_scale_that_also_normalises_the_data_is_counted_once(mock_data):
    ainv = gv.gvar(2, 0.01)
    spec = gn.reconstruct(gn.Correlator(mock_data * ainv**3, tp=32, ainv=ainv), 1.0, 0.8, nboot=60)
    value = spec.boson.rho[0, 0]
    assert value.partialsdev(spec.sources["ainv"]) == pytest.approx(
        abs(value.deriv(ainv)) * ainv.sdev
    )
    assert budget_total(value, spec.sources) == pytest.approx(value.sdev)


def test_samples_keep_their_line_in_the_budget_beside_the_scale():
    rows = gn.mock.samples(TWO_PEAKS, range(17), tp=32)
    spec = gn.reconstruct(gn.Correlator(rows, tp=32, ainv=gv.gvar(1, 1e-3)), 0.4, 0.4, nboot=60)
    value = spec.boson.rho[0, 0]
    assert budget_total(value, spec.sources) == pytest.approx(value.sdev)
