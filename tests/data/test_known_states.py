"""States that are known beforehand."""

import pickle

import gvar as gv
import lsqfit
import numpy as np
import pytest
from scipy import stats

import gvar_nevanlinna as gn
import long_distance
from calibration.convex import capped_maximum
from helpers import assert_same, budget_total, pulls, quick_limit, smeared

ENERGIES, WEIGHTS = np.array([0.4, 0.6, 1.0, 1.4]), np.array([0.3, 0.5, 1.0, 2.0])
OMEGA, TIMES = np.array([0.4, 0.6, 0.8, 1.1]), np.arange(17)


def decays(energies, times=TIMES):
    return np.exp(-np.outer(times, energies)) + np.exp(-np.outer(32 - times, energies))


def data_of(count=4, noise=1e-3, seed=200_000):
    spectrum = gn.mock.Spectrum(ENERGIES[:count], WEIGHTS[:count])
    return gn.mock.gaussian_data(spectrum, TIMES, tp=32, noise=noise, growth=0.1, seed=seed)


def correlator(data, **options):
    return gn.Correlator(data, **{"tp": 32, "tmin": 1, "nconfig": np.inf, **options})


def states(below=0.9):
    energies, weights = gv.gvar(["0.4004(6)", "0.599(2)"]), gv.gvar(["0.299(2)", "0.504(6)"])
    return gn.KnownStates(energies, weights, below=below)


def gaussians(energies=ENERGIES, weights=WEIGHTS, width=0.15):
    offsets = (energies - OMEGA[:, None]) / width
    return np.exp(-(offsets**2) / 2) @ weights / (width * np.sqrt(2 * np.pi))


def test_with_no_other_weight_it_is_a_fit_with_those_priors():
    data, known = data_of(2), states()
    nothing = gn.DensityRange(upper=0, start=0.9)
    found = gn.estimate(correlator(data), OMEGA, 0.15, constraints=[known, nothing]).value[0]
    fit = lsqfit.nonlinear_fit(
        data=data[1:],
        prior={"E": known.energies, "w": known.weights},
        fcn=lambda p: decays(p["E"], TIMES[1:]) @ p["w"],
    )
    assert_same(found, gaussians(fit.p["E"], fit.p["w"]), 0.25)


def test_every_result_holds_the_truth_and_is_sharper():
    corr, given = correlator(data_of()), {"constraints": [states()]}
    found, plain = gn.estimate(corr, OMEGA, 0.15, **given), gn.estimate(corr, OMEGA, 0.15)
    spec = gn.reconstruct(corr, OMEGA, 0.15, nboot=40, **given)
    truth = smeared(ENERGIES, WEIGHTS, OMEGA, [0.15], "fermion", tp=32, tmin=1)
    assert pulls(found.value, gaussians()).max() < 2.5
    assert pulls(spec.fermion.rho, truth).max() < 2.5
    assert np.all(
        np.abs(spec.fermion.samples.rho.mean(axis=0) - truth) < 3 * gv.sdev(spec.fermion.rho)
    )
    assert np.all(gv.sdev(found.value)[0, :3] < 0.5 * gv.sdev(plain.value)[0, :3])
    assert np.all((found.lower < gaussians()) & (gaussians() < found.upper))
    assert "2 states at 0.40040(60), 0.5990(20), and no other below 0.9" in str(spec)
    for value, sources in (
        (found.value[0, 1], found.sources),
        (spec.fermion.rho[0, 1], spec.sources),
    ):
        assert value.partialsdev(sources["known states"]) > 0.2 * value.sdev
        assert budget_total(value, sources) == pytest.approx(value.sdev)


def test_bounds_are_those_of_a_cone_solver():
    data, weights = data_of(), gv.gvar(["0.299(2)", "0.504(6)"])
    known = gn.KnownStates(ENERGIES[:2], weights, below=0.9)
    band = gn.bounds(correlator(data), OMEGA[1:3], 0.15, kernel="gaussian", constraints=[known])
    assert band.chi2_limit == pytest.approx(stats.chi2.ppf(0.95, 18))
    grid = np.r_[ENERGIES[:2], np.arange(0.9, 3, 0.01), np.arange(3, 16, 0.2)]
    whitener = np.linalg.inv(np.linalg.cholesky(gv.evalcov(np.r_[data[1:], weights])))
    matrix = whitener @ np.r_[decays(grid, TIMES[1:]), np.eye(2, len(grid))]
    target, lengths = whitener @ gv.mean(np.r_[data[1:], weights]), np.linalg.norm(matrix, axis=0)
    problem = matrix / lengths, target, band.chi2_limit**0.5
    for omega, *edges in zip(OMEGA[1:3], band.lower[0], band.upper[0], strict=True):
        gain = stats.norm.pdf(grid, omega, 0.15) / lengths
        low, high = (
            x * capped_maximum(*problem, x * gain, 0 * grid, grid + np.inf) for x in (-1, 1)
        )
        np.testing.assert_allclose(edges, [low, high], atol=0.01 * (high - low))
    assert band.upper_edge.gvars[0, 0].partialsdev(weights) > 0


def test_separate_calls_with_new_objects_give_the_same_gvars():
    data, known = data_of(), states()
    together = gn.estimate(correlator(data), OMEGA[:2], 0.15, constraints=[known]).value[0]
    again = gn.KnownStates(known.energies[::-1], known.weights[::-1], below=0.9)
    apart = [
        gn.estimate(correlator(data), x, 0.15, constraints=[again]).value[0, 0] for x in OMEGA[:2]
    ]
    assert_same(apart, together)


def test_a_sum_of_the_data_keeps_its_own_error():
    data = data_of()
    found = gn.estimate(
        correlator(data), kernel=lambda e: decays(e, TIMES[4:5])[0], constraints=[states()]
    )
    assert found.value.sdev < 1.1 * data[4].sdev
    assert pulls(found.value, data[4]) < 2


@pytest.mark.parametrize("noise", [4e-3, 8e-3])
def test_a_biased_fit_of_the_same_data_does_not_constrain_the_rest(noise):
    """The data have no noise, so the fit of one state is off by its bias alone."""
    data = gv.gvar(decays(ENERGIES) @ WEIGHTS, gv.evalcov(data_of(noise=noise)))
    fit = lsqfit.nonlinear_fit(
        data=data[14:],
        p0=np.array([0.4, 0.3]),
        fcn=lambda p: decays(p[:1], TIMES[14:])[:, 0] * p[1],
    )
    assert 1 < pulls(fit.p[1], 0.3) < 3
    known = gn.KnownStates(fit.p[:1], fit.p[1:], below=0.6)
    found = gn.estimate(correlator(data), OMEGA, 0.15, constraints=[known])
    assert pulls(found.value, gaussians()).max() < 1.5
    assert found.value[0, 0].partialsdev(found.sources["known states"]) > 0


def test_precise_data_sharpen_a_rough_energy():
    spectrum, times = gn.mock.Spectrum(ENERGIES[[0, 2]], WEIGHTS[[0, 2]]), np.arange(65)
    data = gn.mock.gaussian_data(spectrum, times, tp=128, noise=1e-5, seed=200_000)
    known = gn.KnownStates(gv.gvar(["0.42(1)"]), gv.gvar(["0.31(1)"]), below=0.9)
    found = gn.estimate(correlator(data, tp=128), OMEGA, 0.15, constraints=[known]).value
    assert pulls(found, gaussians(spectrum.energies, spectrum.weights)).max() < 2.5
    assert found[0, 0].sdev < 1e-4


def test_the_scale_and_a_factor_may_come_before_or_after():
    data, known, ainv, factor = data_of(), states(), gv.gvar("2.00(2)"), gv.gvar("3.0(3)")
    plain = gn.estimate(correlator(data), kernel=lambda e: e * np.exp(-2 * e), constraints=[known])
    scaled = gn.KnownStates(known.energies * ainv, known.weights * factor, below=0.9 * ainv)
    found = gn.estimate(
        correlator(data * factor, ainv=ainv),
        kernel=lambda e: e / ainv * np.exp(-2 * e / ainv),
        constraints=[scaled],
    )
    assert_same(found.value / factor, plain.value, 0.05)


@pytest.mark.parametrize("kind", ["staggered", "backward", "signed", "antiperiodic", "frequency"])
def test_other_kinds_of_data(kind):
    t, weights, options = np.arange(32), WEIGHTS, {}
    exact = decays(ENERGIES, t) @ weights
    if kind == "staggered":  # its partner lies in the gap
        exact, options = exact - 0.2 * (-1.0) ** t * decays([0.5], t)[:, 0], {"s": (1, -1)}
    elif kind == "backward":
        exact = np.exp(-np.outer(t, ENERGIES)) @ weights + np.exp(-0.5 * (32 - t))
        options = {"backward": 1}
    elif kind == "signed":
        weights, options = WEIGHTS * [1, 1, -1, 1], {"signed": True}
        exact = decays(ENERGIES, t) @ weights
    elif kind == "antiperiodic":
        t, options = t[:16], {"tp": -32}
        exact = (2 * np.exp(-np.outer(t, ENERGIES)) - decays(ENERGIES, t)) @ weights
    if kind == "frequency":
        w = np.pi * np.arange(1, 24, 2) / 32
        exact = 2 * w[:, None] / (ENERGIES**2 + w[:, None] ** 2) @ weights
        corr = gn.Matsubara(w, gv.gvar(exact, 1e-4 * exact), "fermion", nconfig=np.inf)
    else:
        corr = correlator(gv.gvar(exact, 1e-3 * np.abs(exact)), **options)
    given = {"kernel": "gaussian", "constraints": [states()]}
    truth, band = gaussians(weights=weights), gn.bounds(corr, OMEGA, 0.15, **given)
    assert pulls(gn.estimate(corr, OMEGA, 0.15, **given).value, truth).max() < 2.5
    assert np.all((band.lower < truth) & (truth < band.upper))
    assert np.all(band.upper - band.upper_edge.attained < 0.03 * (band.upper - band.lower))


def test_an_element_of_a_matrix_is_used_alone():
    rng, overlaps = np.random.default_rng(0), np.sqrt(WEIGHTS) * np.array([[1] * 4, [1, -1, 2, 0]])
    exact = np.einsum("te,ae,be->tab", decays(ENERGIES), overlaps, overlaps)
    noise = rng.normal(0, 0.01, (300, 17, 2, 2)) * exact[:, :1, :1]
    matrix = gn.MatrixCorrelator(exact + noise + noise.swapaxes(2, 3), tp=32, tmin=1)
    found = gn.estimate(matrix[0, 0], OMEGA, 0.15, constraints=[states()])
    assert pulls(found.value, gaussians()).max() < 2.5
    assert "the other operators are unused" in str(found)
    with pytest.raises(gn.DataError, match="signed=True"):
        gn.bounds(matrix[0, 1], OMEGA, 0.15, constraints=[states()])


def test_the_limit_and_saved_results(tmp_path):
    continuum = gn.mock.Spectrum.continuum(lambda e: np.sqrt(np.maximum(e - 0.7, 0)))
    whole = gn.mock.Spectrum(np.r_[0.4, continuum.energies], np.r_[0.1, continuum.weights])
    corr = correlator(gn.mock.gaussian_data(whole, TIMES, tp=32, noise=1e-4, seed=200_000))
    known = gn.KnownStates(gv.gvar(["0.4001(2)"]), gv.gvar(["0.1000(3)"]), below=0.7)
    omega = np.array([0.4, 0.6, 0.9, 1.2])
    spec = gn.reconstruct(corr, omega, [0.1, 0.2, 0.4], nboot=40, constraints=[known])
    limit = quick_limit(spec, threshold=0.7)
    assert limit.no_limit.tolist() == [True, False, False, False]
    assert limit.states[0].energy is known.energies[0]
    assert pulls(limit.rho[1:], continuum.density(omega[1:])).max() < 2.5
    assert limit.Q.min() > 0.01
    assert budget_total(limit.rho[2], limit.sources) == pytest.approx(limit.rho[2].sdev)
    gn.save(tmp_path / "x.h5", {"spec": spec, "limit": limit})
    for stored in (gn.load(tmp_path / "x.h5")["spec"], pickle.loads(pickle.dumps(spec))):
        assert str(stored) == str(spec)
        given = {"constraints": stored.constraints, **stored.settings}
        again = gn.reconstruct(stored.data, omega, stored.epsilon, **given)
        assert_same(again.fermion.rho, stored.fermion.rho, 1e-3)


@pytest.mark.parametrize(
    ("energies", "weights", "below", "message"),
    [
        (["0.400(1)"], ["0.300(2)"], 0.9, "contradict the data.*Lower `below`"),
        (["0.400(1)", "0.600(2)"], ["0.55(1)", "0.50(1)"], 0.9, "weight of the state at 0.4 by"),
        (["0.400(1)", "0.600(2)"], ["0.3(1)"], 0.9, "one weight for each"),
        (["0.400(1)", "0.600(2)"], ["0.3(1)", "0.5(1)"], 0.5, "lies above below=0.5"),
        (["0.4(2)"], ["0.3(1)"], 0.5, "not clearly above 0"),
        (["0.400(1)"], ["-0.300(2)"], 0.5, "negative weight"),
        (["0.400(1)"], ["0.300(2)"], None, "below must be one finite energy"),
    ],
)
@pytest.mark.parametrize("call", [gn.estimate, gn.bounds])
def test_wrong_states_get_a_message(energies, weights, below, message, call):
    given, corr = (gv.gvar(energies), gv.gvar(weights)), correlator(data_of())
    with pytest.raises(gn.DataError, match=message):
        call(corr, 0.5, 0.2, constraints=[gn.KnownStates(*given, below=below)])


def test_a_tension_that_the_whole_test_passes_is_warned_of():
    exact = decays(ENERGIES[:1], np.arange(17))[:, 0] * 0.3
    known = gn.KnownStates([0.4], gv.gvar(["0.3056(10)"]), below=1.5)
    with pytest.warns(gn.ReliabilityWarning, match="seem to contradict.*5.6 sigma"):
        gn.estimate(correlator(gv.gvar(exact, 1e-4 * exact)), 0.4, 0.2, constraints=[known])


def test_a_mu_is_sharper_than_by_subtraction_and_than_improved_bounding():
    kernel, times = long_distance.time_kernel(), long_distance.LATE
    summed = kernel @ long_distance.of_states(long_distance.ENERGIES, long_distance.WEIGHTS, times)
    assert summed == pytest.approx(long_distance.TRUTH, rel=1e-4)
    found = {name: gv.gvar(*x) for name, x in long_distance.methods(200_000, 0.5).items()}
    ours = found.pop("KnownStates")
    assert pulls(ours, 1e10 * summed) < 3
    assert ours.sdev < min(x.sdev for x in found.values())
