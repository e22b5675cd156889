from functools import cache

import gmpy2
import gvar as gv
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gvar_nevanlinna as gn
import naive
from gvar_nevanlinna import interpolation
from gvar_nevanlinna._support import compiled
from gvar_nevanlinna.interpolation.regions import Moebius, lens_range
from helpers import SIGNS, green, matsubara_frequencies, skip_unless

ENERGIES = np.linspace(0.01, 2.5, 150)
RESIDUES = (np.exp(-((ENERGIES - 0.4) ** 2) / 0.02) + 0.3) / 60
POINTS = np.linspace(-0.6, 1.4, 11) + 0.07j
FORMS = [("fermion", "z"), ("boson", "z"), ("boson", "sqrt")]

spectra = st.lists(st.tuples(st.floats(0.02, 3), st.floats(1e-3, 5)), min_size=1, max_size=30)
forms = st.sampled_from(FORMS)


def precise(nodes, sign, digits=120, energies=ENERGIES, residues=RESIDUES):
    with mp.workdps(digits):
        return [naive.green(energies, residues, mp.mpc(z), sign) for z in nodes]


def build(count, statistics="fermion", extra=(), **options):
    nodes = [*(1j * matsubara_frequencies(32, count, statistics)), *extra]
    return gn.Interpolant(nodes, precise(nodes, SIGNS[statistics]), statistics, **options)


def assert_inside(band, values, slack=0.0):
    assert np.all(band.lower - slack <= values)
    assert np.all(values <= band.upper + slack)


@pytest.mark.parametrize("statistics", SIGNS)
@pytest.mark.parametrize("count", [1, 7, 32, 96])
def test_fast_path_agrees_with_the_papers_equations(statistics, count):
    nodes = 1j * matsubara_frequencies(96, count, statistics)
    values = precise(nodes, SIGNS[statistics], 300)
    points = np.array([0.05, 0.4, 1.3]) + 1j * np.array([[0.001], [0.03], [0.3]])
    band = gn.Interpolant(nodes, values, statistics, symmetric=False).wertevorrat(points)
    with mp.workdps(400):
        factors = nodes if statistics == "boson" else np.ones(count)
        reference = naive.Naive(
            nodes, [mp.mpc(f) * v for f, v in zip(factors, values, strict=True)]
        )
        for at, z in np.ndenumerate(points):
            centre, radius = reference.disc(z)
            if statistics == "boson":
                centre, radius = centre / z, radius / abs(z)
            size = float(abs(centre) + radius) / np.pi
            assert abs(band.lower[at] - (centre.imag - radius) / mp.pi) < 1e-11 * size
            assert abs(band.upper[at] - (centre.imag + radius) / mp.pi) < 1e-11 * size


def test_general_nodes_and_an_asymmetric_spectrum_agree_with_the_papers_equations():
    rng = np.random.default_rng(1)
    nodes = rng.uniform(-1, 2, 20) + 1j * np.geomspace(0.002, 3, 20)
    values = precise(nodes, 0)
    interpolant = gn.Interpolant(nodes, values, "fermion")
    assert not interpolant.symmetric
    band = interpolant.wertevorrat(POINTS)
    coefficients, unit_disc = interpolant.coefficients(POINTS), interpolant.unit_disc(POINTS)
    with mp.workdps(200):
        reference = naive.Naive(nodes, values)
        for i, z in enumerate(POINTS):
            for found, expected in (
                ((band.centre, band.radius), reference.disc(z)),
                (coefficients, reference.coefficients(z)),
                (unit_disc, reference.unit_disc(z)),
            ):
                np.testing.assert_allclose(
                    [x[i] for x in found], [complex(x) for x in expected], 1e-11
                )


def test_square_root_map_has_the_true_extremes_of_its_boundary():
    nodes = 1j * matsubara_frequencies(32, 6, "boson")
    values = precise(nodes, -1)
    band = gn.Interpolant(nodes, values, "boson", boson_map="sqrt").wertevorrat(POINTS)
    with mp.workdps(100):
        reference = naive.Naive(nodes, [1j * mp.sqrt(v) for v in values])
        discs = np.array([[complex(x) for x in reference.disc(z)] for z in POINTS])
    boundary = (discs[:, :1] + discs[:, 1:] * np.exp(2j * np.pi * np.linspace(0, 1, 200_001))) / 1j
    sampled = (boundary**2).imag / np.pi
    assert_inside(band, sampled.T, slack=1e-13)
    np.testing.assert_allclose(
        [band.lower, band.upper], [sampled.min(1), sampled.max(1)], atol=1e-8
    )


@pytest.mark.parametrize("statistics", SIGNS)
@pytest.mark.parametrize("extra", [(), (0.5 + 0.02j,)])
def test_lens_is_the_range_over_symmetric_spectra(statistics, extra):
    """A linear program over symmetric spectra on a fine grid gives the same band."""
    from scipy import sparse
    from scipy.optimize import linprog

    nodes = np.array([*(1j * matsubara_frequencies(8, 3, statistics)), *extra])
    band = gn.Interpolant(nodes, precise(nodes, SIGNS[statistics]), statistics).wertevorrat(
        POINTS[4::2]
    )
    grid = np.r_[
        np.geomspace(1e-3, 0.02, 20), np.arange(0.021, 4, 0.002), np.geomspace(4, 1e4, 100)
    ]
    unit = sparse.identity(len(grid), format="csr")
    columns = green(grid, unit, nodes, statistics)
    values = green(ENERGIES, RESIDUES, nodes, statistics)
    lengths = np.linalg.norm(columns, axis=0)
    equations = {
        "A_eq": np.vstack([columns.real, columns.imag]) / lengths,
        "b_eq": np.r_[values.real, values.imag],
        "options": {"presolve": False},
    }
    for z, lower, upper in zip(POINTS[4::2], band.lower, band.upper, strict=True):
        gain = green(grid, unit, z, statistics).imag / np.pi / lengths
        assert abs(linprog(gain, **equations).fun - lower) < 2e-3 * (upper - lower)
        assert abs(-linprog(-gain, **equations).fun - upper) < 2e-3 * (upper - lower)


def test_lens_is_narrower_than_the_disc():
    lens, disc = (build(8, symmetric=x).wertevorrat(POINTS) for x in (True, False))
    assert_inside(disc, np.array([lens.lower, lens.upper]), slack=1e-13)
    assert np.min((lens.upper - lens.lower) / (disc.upper - disc.lower)) < 0.9


@given(spectra, forms, st.integers(1, 40), st.booleans(), st.floats(1e-3, 1))
def test_truth_lies_in_the_band(spectrum, form, count, rounded, epsilon):
    (energies, residues), (statistics, boson_map) = np.transpose(spectrum), form
    nodes = 1j * matsubara_frequencies(48, count, statistics)
    values = precise(nodes, SIGNS[statistics], 60, energies, residues)
    values = [complex(v) for v in values] if rounded else values
    z = POINTS.real + 1j * epsilon
    band = gn.Interpolant(nodes, values, statistics, boson_map=boson_map).wertevorrat(z)
    truth = [float(g.imag / mp.pi) for g in precise(z, SIGNS[statistics], 30, energies, residues)]
    assert_inside(band, np.array(truth))


@given(spectra, st.lists(st.tuples(st.floats(-2, 2), st.floats(0.01, 2)), min_size=1, max_size=12))
def test_truth_lies_in_the_band_for_any_nodes_and_no_symmetry(spectrum, places):
    energies, residues = np.transpose(spectrum)
    nodes = np.unique(np.round([complex(*x) for x in places], 3))
    values = (1 / (energies - 1 - nodes[:, None])) @ residues
    band = gn.Interpolant(nodes, values, "fermion", symmetric=False).wertevorrat(POINTS)
    assert_inside(band, ((1 / (energies - 1 - POINTS[:, None])) @ residues).imag / np.pi)


@given(forms, st.floats(0, 2 * np.pi), st.complex_numbers(max_magnitude=0.95))
def test_free_functions_stay_in_the_disc_and_unimodular_ones_reach_its_edge(form, angle, zero):
    interpolant = build(6, form[0], boson_map=form[1])
    band, root = interpolant.wertevorrat(POINTS), np.sqrt if form[1] == "sqrt" else np.asarray
    inner = interpolant(POINTS, free=lambda zeta: (zeta - zero) / (1 - np.conj(zero) * zeta))
    edge = interpolant(POINTS, free=np.exp(1j * angle))
    assert np.all(np.abs(root(inner) - band.centre) < band.radius)
    np.testing.assert_allclose(np.abs(root(edge) - band.centre), band.radius, rtol=1e-9)
    at_nodes = green(ENERGIES, RESIDUES, interpolant.nodes, form[0])
    np.testing.assert_allclose(interpolant(interpolant.nodes, free=zero), at_nodes, rtol=1e-12)


@given(forms, st.integers(1, 12), st.floats(-1, 1.5), st.floats(0.002, 0.5))
def test_a_node_or_a_constraint_never_widens_the_band(form, count, omega, height):
    def band(count, extra=()):
        return build(count, form[0], extra, boson_map=form[1]).wertevorrat(POINTS)

    before = band(count)
    for after in (band(count + 1), band(count, [complex(omega, height)])):
        assert_inside(before, np.array([after.lower, after.upper]), slack=1e-12)


def test_a_constraint_near_the_axis_pins_the_band_there():
    z = 0.9 + 0.012j
    free, pinned = (build(8, extra=x).wertevorrat(z) for x in ((), [0.9 + 0.01j]))
    assert pinned.upper - pinned.lower < (free.upper - free.lower) / 50
    assert_inside(pinned, green(ENERGIES, RESIDUES, z, "fermion").imag / np.pi)


def test_a_rounded_constraint_does_not_widen_the_band_of_precise_nodes():
    nodes = 1j * matsubara_frequencies(64, 32, "fermion")
    values, z = precise(nodes, 1), 2 + 0.01j
    alone = gn.Interpolant(nodes, values, "fermion").wertevorrat(POINTS)
    both = gn.Interpolant([*nodes, z], [*values, complex(precise([z], 1)[0])], "fermion")
    assert_inside(
        alone, np.array([both.wertevorrat(POINTS).lower, both.wertevorrat(POINTS).upper]), 1e-13
    )


@cache
def in_given_order(rounded):
    nodes = np.r_[1j * matsubara_frequencies(48, 24, "fermion"), 0.7 + 0.05j]
    values = np.array(precise(nodes, 1), dtype=complex if rounded else object)
    return nodes, values, gn.Interpolant(nodes, values, "fermion").wertevorrat(POINTS)


@given(st.permutations(range(25)), st.booleans())
def test_order_of_nodes_does_not_change_the_band(order, rounded):
    nodes, values, given_order = in_given_order(rounded)
    shuffled = gn.Interpolant(nodes[order], values[order], "fermion").wertevorrat(POINTS)
    np.testing.assert_allclose(
        [shuffled.lower, shuffled.upper], [given_order.lower, given_order.upper], 1e-11
    )


def test_rounded_input_keeps_the_nodes_that_it_resolves():
    nodes = 1j * matsubara_frequencies(96, 48, "fermion")
    values = np.array(precise(nodes, 1))
    exact, double, single = (
        gn.Interpolant(nodes, values.astype(x), "fermion") for x in (object, complex, np.complex64)
    )
    assert 3 < len(single.nodes) < len(double.nodes) < len(exact.nodes) == 48
    assert f"resolve {len(double.nodes)} of 48 nodes" in str(double)
    assert sorted([*double.nodes.imag, *double.dropped.imag]) == list(nodes.imag)
    assert_inside(
        single.wertevorrat(POINTS), green(ENERGIES, RESIDUES, POINTS, "fermion").imag / np.pi
    )


@pytest.mark.parametrize("statistics", SIGNS)
@pytest.mark.parametrize(("kind", "accuracy"), [(complex, 1e-6), (object, 1e-11)])
@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
def test_finitely_many_poles_give_the_unique_interpolant(statistics, kind, accuracy, scale):
    energies, residues = np.array([0.2, 0.5, 0.8]), np.full(3, scale)
    nodes = 1j * matsubara_frequencies(64, 32, statistics)
    values = np.array(precise(nodes, SIGNS[statistics], 50, energies, residues), dtype=kind)
    interpolant = gn.Interpolant(nodes, values, statistics)
    band, truth = interpolant.wertevorrat(POINTS), green(energies, residues, POINTS, statistics)
    assert_inside(band, truth.imag / np.pi)
    assert np.all(band.upper - band.lower < accuracy * scale)
    np.testing.assert_allclose(interpolant(POINTS), truth, atol=10 * accuracy * scale)


def test_reference_spectrum_of_nevanlinna_jl(shared):
    # The reference takes the decimal digits as exact; rounding them to binary would change it.
    lines = (shared / "nevanlinna_jl/green.dat").read_text().splitlines()[32::-1]
    with mp.workdps(60):
        rows = [[mp.mpf(x) for x in line.split()] for line in lines]
        nodes, values = [1j * w for w, _, _ in rows], [-mp.mpc(re, im) for _, re, im in rows]
    omega, expected = np.loadtxt(shared / "nevanlinna_jl/out_spec.dat").T
    interpolant = gn.Interpolant(nodes, values, "fermion")
    assert len(interpolant.nodes) == 33
    np.testing.assert_allclose(
        interpolant(omega + 0.001j).imag / np.pi, expected, rtol=0, atol=1e-12
    )


def test_pick_matrix_and_its_eigenvalues():
    nodes = np.array([0.3j, 1 + 1j, -0.5 + 2j])
    values = green(ENERGIES, RESIDUES, nodes, "fermion")
    zeta, w = (nodes - 1j) / (nodes + 1j), (values - 1j) / (values + 1j)
    expected = (1 - np.outer(w, w.conj())) / (1 - np.outer(zeta, zeta.conj()))
    interpolant = gn.Interpolant(nodes, values, "fermion")
    np.testing.assert_allclose(interpolant.pick_matrix(), expected, rtol=1e-13)
    np.testing.assert_allclose(
        interpolant.pick_eigenvalues(), np.linalg.eigvalsh(expected), rtol=1e-10
    )
    assert 0 < build(20).pick_eigenvalues()[0] < 1e-20
    assert interpolation.pick_eigenvalues(nodes, values * [1, 1, 30], "fermion")[0] < 0


@given(st.complex_numbers(max_magnitude=0.99))
def test_conformal_maps_invert_each_other(zeta):
    z, g = interpolation.inverse_cayley(zeta), interpolation.inverse_sqrt_cayley(zeta)
    assert z.imag > 0
    assert g == pytest.approx(((1 + zeta) / (1 - zeta)) ** 2)
    assert interpolation.cayley(z) == pytest.approx(zeta, abs=1e-12)
    assert interpolation.sqrt_cayley(g) == pytest.approx(zeta, abs=1e-12)


@pytest.mark.parametrize(("statistics", "boson_map"), FORMS)
def test_no_smearing_gives_an_unbounded_band(statistics, boson_map):
    band = build(5, statistics, boson_map=boson_map).wertevorrat([0.5, -0.5, 0.5 + 0.1j])
    assert np.isinf(band.upper - band.lower).tolist() == [True, True, False]
    assert band.upper[0] == np.inf


@pytest.mark.parametrize("wrong", [0, 5, 17, 23])
def test_data_that_break_pick_are_refused_with_the_node(wrong):
    nodes = 1j * matsubara_frequencies(48, 24, "fermion")
    values = green(ENERGIES, RESIDUES, nodes, "fermion")
    values[wrong] *= 1.2 if wrong == 0 else 1.01
    with pytest.raises(gn.PickError, match=rf"Pick criterion at node {wrong} \(.*rtol"):
        gn.Interpolant(nodes, values, "fermion")
    band = gn.Interpolant(nodes, values, "fermion", rtol=0.17).wertevorrat(POINTS)
    assert_inside(band, green(ENERGIES, RESIDUES, POINTS, "fermion").imag / np.pi)


@pytest.mark.parametrize(("statistics", "boson_map"), FORMS)
def test_opposite_sign_convention_is_named(statistics, boson_map):
    nodes = 1j * matsubara_frequencies(48, 5, statistics)
    with pytest.raises(gn.PickError, match="opposite sign convention"):
        gn.Interpolant(
            nodes, -green(ENERGIES, RESIDUES, nodes, statistics), statistics, boson_map=boson_map
        )


@pytest.mark.parametrize(
    ("nodes", "values", "options", "message"),
    [
        ([1j, 2j], [1j], {}, "2 nodes and 1 values"),
        ([], [], {}, "0 nodes"),
        ([1j, 1j], [1j, 1j], {}, "Node 1.*repeated"),
        ([0, 1j], [1j, 1j], {}, "Node 0.*upper half-plane.*zero mode"),
        ([1j], [np.nan], {}, r"values\[0\].*NaN"),
        ([1j], [mp.mpc(mp.inf)], {}, r"values\[0\].*infinite"),
        ([1j], ["1j"], {}, "complex numbers"),
        ([[1j]], [[1j]], {}, "one-dimensional"),
        ([1j], [gv.gvar(1, 1)], {}, "GVars.*reconstruct"),
        ([1j], [1 + 1j], {"symmetric": True}, "not that of a symmetric"),
        ([1j], [1j], {"rtol": -1}, "rtol"),
        ([1j], [1j], {"boson_map": "log"}, "boson_map must be"),
    ],
)
def test_bad_input(nodes, values, options, message):
    with pytest.raises(ValueError, match=message):
        gn.Interpolant(nodes, values, "fermion", **options)


def test_bad_points_and_free_functions():
    interpolant = build(3)
    with pytest.raises(ValueError, match="upper half-plane"):
        interpolant.wertevorrat(1 - 0.1j)
    with pytest.raises(ValueError, match="NaN"):
        interpolant.wertevorrat(np.nan)
    with pytest.raises(ValueError, match="no Schur function"):
        interpolant(1j, free=1.5)


def test_global_precision_is_left_alone():
    before = mp.mp.prec, gmpy2.get_context().precision
    build(10).pick_eigenvalues()
    assert (mp.mp.prec, gmpy2.get_context().precision) == before


@pytest.mark.parametrize("unit", [1.0, 1e-200, 1e200])
def test_the_compiled_lens_is_the_portable_one(unit, monkeypatch):
    skip_unless(compiled.extension("interpolation._lens"), "pip found no C compiler")
    a, b, c, d = np.random.default_rng(0).normal(size=(4, 30, 50, 2)) @ [1, 1j]
    m, p = Moebius(unit * a, unit * b, c, d, unit * (a * d - b * c)), np.abs(a[0]) + 1j * b[0].real
    quick = lens_range(m, p, c[0])
    monkeypatch.setattr(compiled, "extension", lambda name: None)
    np.testing.assert_allclose(quick, lens_range(m, p, c[0]), rtol=1e-9)
