"""A stored result's data and settings give that result again."""

import pickle

import gvar as gv
import numpy as np
import pytest

import gvar_nevanlinna as gn
from helpers import assert_same
from reference.cases import EPSILON, INPUTS, KNOWLEDGE, OMEGA


def saved(result, folder):
    gn.save(folder / "x.h5", result)
    return gn.load(folder / "x.h5")


def dumped(result, _):
    return gv.loads(gv.dumps(result))


def pickled(result, _):
    return pickle.loads(pickle.dumps(result))


@pytest.fixture
def elsewhere(tmp_path):
    """Stores a result, and opens it among other GVars, as another process would."""

    def opened(result, store):
        if store is pickled:
            content = pickle.dumps(result)
            gv.switch_gvar()
            return pickle.loads(content)
        gv.switch_gvar()
        return store(result, tmp_path)

    yield opened
    gv.restore_gvar()


@pytest.mark.parametrize("knowledge", ["limits", "integral", "green", "states"])
def test_with_knowledge(knowledge, elsewhere):
    corr, options = INPUTS["periodic"](), KNOWLEDGE[knowledge]()
    both = (
        gn.estimate(corr, OMEGA, 0.2, **options),
        gn.reconstruct(corr, OMEGA, 0.2, nboot=20, **options),
    )
    found, spec = elsewhere(both, pickled if knowledge == "integral" else saved)
    assert_same(gn.estimate(found.data, OMEGA, 0.2, **found.settings).value, found.value, 1e-4)
    again = gn.reconstruct(spec.data, OMEGA, 0.2, **spec.settings)
    assert_same(again.boson.rho, spec.boson.rho, 1e-4)
    assert again.constraints == spec.constraints


def test_what_the_caller_changes_stays_changed():
    corr, known = INPUTS["periodic"](), KNOWLEDGE["states"]()["constraints"]
    settings = gn.estimate(corr, OMEGA, 0.2, constraints=known, emax=gv.gvar(3, 0.1)).settings
    assert gn.estimate(corr, OMEGA, 0.2, constraints=known, **settings).constraints == (*known,)
    assert gn.estimate(corr, OMEGA, 0.2, constraints=(), **settings).constraints == ()
    assert "emax" not in gn.estimate(corr, OMEGA, 0.2, **settings | {"emax": 2.5}).sources
    with pytest.warns(gn.ReliabilityWarning, match="of other data.*constraints="):
        assert not gn.estimate(INPUTS["scaled"](), OMEGA, 0.2, **settings).constraints


@pytest.mark.parametrize("store", [saved, dumped, pickled])
@pytest.mark.parametrize("kind", ["boson", "pair", "whole matsubara"])
def test_matsubara_data_give_the_same_gvars(kind, store, elsewhere):
    spec = elsewhere(gn.reconstruct(INPUTS[kind](), OMEGA, EPSILON, nboot=20), store)
    again = gn.reconstruct(spec.data, spec.omega, spec.epsilon, **spec.settings)
    rho = [np.hstack([x.rho for x in each.densities.values()]) for each in (again, spec)]
    assert_same(*rho, 1e-4)
