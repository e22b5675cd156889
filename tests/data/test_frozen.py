"""An input means what it meant when it was given, and a user's function travels."""

import multiprocessing
import pickle
import types
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import gvar as gv
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import interpolate

import gvar_nevanlinna as gn
from gvar_nevanlinna._support.frozen import frozen
from gvar_nevanlinna.problem.table import Table
from helpers import TWO_PEAKS, assert_same, quick_limit, two_peaks

OMEGA, EPSILON, ENERGIES = [0.6, 1.1], [0.1, 0.2, 0.4], np.linspace(0.5, 2, 7)
FACTOR = 1.0


def correlator():
    data = gn.mock.gaussian_data(TWO_PEAKS, range(13), tp=24, noise=1e-3)
    return gn.Correlator(data, tp=24, tmin=1, nconfig=np.inf)


def of_global(energy):
    return FACTOR * energy


class Model:
    def __init__(self):
        self.factors = {"a": [1.0]}

    def __call__(self, energy):
        return self.factors["a"][0] * energy


class Derived(Model):
    power = 1

    def shape(self, energy):
        return super().__call__(energy) ** self.power


class ReadsGlobal:
    def __call__(self, energy):
        return FACTOR * energy


def changing(monkeypatch):
    """Functions that give E, and a call after which they all give 2 E."""
    factor, array, model, space = 1.0, np.ones(1), Derived(), types.SimpleNamespace(f=1.0)
    module, settings = types.ModuleType("parameters"), type("Settings", (), {"f": 1.0})
    module.f, p = 1.0, gv.BufferDict(f=1.0)
    spline = interpolate.CubicSpline([0, 1, 2], [0, 1, 2])

    def recursive(energy, depth=1):
        return recursive(energy, 0) if depth else factor * energy

    def change():
        nonlocal factor
        factor = array[0] = model.factors["a"][0] = space.f = module.f = settings.f = p["f"] = 2.0
        spline.c *= 2
        monkeypatch.setitem(globals(), "FACTOR", 2.0)

    others = [lambda e, x=x: x.f * e for x in (space, module, settings)]
    functions = [of_global, model, model.shape, recursive, spline, partial(np.multiply, array)]
    functions += [lambda e: p["f"] * e, np.vectorize(lambda e: factor * e), lambda e: of_global(e)]
    return [*functions, *others], change


def test_no_later_change_reaches_a_frozen_function(monkeypatch):
    functions, change = changing(monkeypatch)
    copies = [frozen(x) for x in functions]
    change()
    for function, copy in zip(functions, copies, strict=True):
        assert function(ENERGIES) == pytest.approx(2 * ENERGIES)
        assert copy(ENERGIES) == pytest.approx(ENERGIES), function


def test_a_change_that_no_copy_escapes_is_an_error(monkeypatch):
    known = gn.DensityRange(upper=ReadsGlobal(), start=1.0)
    monkeypatch.setitem(globals(), "FACTOR", 2.0)
    with pytest.raises(gn.DataError, match=r"other values than when it was given.*default"):
        gn.estimate(correlator(), 0.5, 0.2, constraints=[known])


def test_knowledge_made_in_a_loop(tmp_path):
    corr, results = correlator(), []

    def lower(e):
        return (1 - share) * two_peaks(e)

    def kernel(e):
        return share * np.exp(-3 * e)

    for share in (0.5, 0.01):
        total = share * TWO_PEAKS.weights @ np.exp(-3 * TWO_PEAKS.energies)
        known = [
            gn.DensityRange(lower, lambda e: two_peaks(e) + 1 - lower(e) / 9, start=0.8, stop=1.5),
            gn.Constraint(kernel=kernel, value=gv.gvar(total, total / 100)),
        ]
        results.append(gn.reconstruct(corr, OMEGA, EPSILON, nboot=20, constraints=known))
        if share == 0.5:
            at_once = quick_limit(results[0])
            weight = gn.estimate(corr, kernel=kernel)
    first = results[0]
    assert_same(quick_limit(first).rho, at_once.rho)
    assert weight.smear([1.0], [1.0]) == pytest.approx(0.5 * np.exp(-3))
    gn.save(tmp_path / "first.h5", first)
    for stored in (first, gn.load(tmp_path / "first.h5"), pickle.loads(pickle.dumps(first))):
        other = gn.reconstruct(
            correlator(), OMEGA, EPSILON, nboot=20, constraints=stored.constraints
        )
        for part in (gv.mean, gv.sdev):
            difference = part(other.boson.rho) - part(first.boson.rho)
            assert np.all(np.abs(difference) < 0.02 * gv.sdev(first.boson.rho))


def test_arrays_are_copied():
    w = np.arange(1.0, 9)
    values = gv.gvar(2 * w / (w**2 + 1), np.full(8, 1e-3))
    data, first = gn.Matsubara(w, values, "fermion"), values[0]
    values *= 2
    assert data.values[0] is first


def test_a_pickle_keeps_the_gvars_of_a_kernel_correlated():
    mass = gv.gvar(0.9, 0.02)
    found = gn.estimate(correlator(), kernel=lambda e: 1.0 * (e < mass))
    dumped = pickle.dumps(found)
    gv.switch_gvar()
    try:
        stored = pickle.loads(dumped)
        assert_same(gn.estimate(stored.data, **stored.settings).value, stored.value)
    finally:
        gv.restore_gvar()


def test_lambdas_run_on_a_process_pool():
    corr, mass = correlator(), gv.gvar(0.9, 0.02)
    options = {
        "kernel": lambda e, omega, epsilon: (
            (e < mass) * np.exp(-((e - omega) ** 2) / np.mean(epsilon))
        ),
        "constraints": [
            gn.Constraint(kernel=lambda e: np.exp(-2 * e * e), value=gv.gvar(0.2, 0.1))
        ],
    }
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        remote = gn.bounds(corr, 0.6, 0.2, executor=pool, **options)
        both = {"a": corr, "b": correlator()}
        far = gn.estimate(both, 0.6, 0.2, executor=pool, kernel=options["kernel"])
    assert remote.upper == pytest.approx(gn.bounds(corr, 0.6, 0.2, **options).upper)
    assert_same(far["a"].value, gn.estimate(corr, 0.6, 0.2, kernel=options["kernel"]).value)


@given(st.floats(0.1, 5), st.floats(0.5, 60))
def test_a_table_follows_decays_jumps_and_kinks(edge, time):
    def function(e):
        return np.array([np.exp(-time * e), np.abs(e - edge), 1.0 * (e < edge / 2), np.sqrt(e)])

    table, errors = Table.of(function, np.array([0, 1, 3, 10.0]))
    energies = np.random.default_rng(0).uniform(0, 10, 300)
    assert table(energies) == pytest.approx(function(energies), abs=1e-7)
    assert errors.max() < 1e-7
    assert len(errors) < 300
