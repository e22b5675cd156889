"""A change that only moves code keeps these numbers. They show sameness, not truth."""

import json

import numpy as np
import pytest

from reference import cases

FROZEN = json.loads(cases.NUMBERS.read_text())
# Of an error. Another BLAS moves results by less; the sampler amplifies its last bits most.
TOLERANCE = {"extrapolate": 0.02, "bounds": 0.02}
QUICK_VERBS = ("reconstruct", "estimate", "bounds", "fourier")


def assert_frozen(kind, knowledge, verbs):
    for verb, found in cases.numbers(kind, knowledge, verbs).items():
        frozen, tolerance = FROZEN[f"{kind}, {knowledge}"][verb], TOLERANCE.get(verb, 2e-3)
        if isinstance(frozen, str) or isinstance(found, str):
            assert found == frozen, verb
            continue
        sdev = np.array(frozen["sdev"])
        for name in ("mean", "sdev"):
            assert np.all(np.abs(np.subtract(found[name], frozen[name])) <= tolerance * sdev), verb
        for name in ("correlation", "budget"):
            assert found[name] == pytest.approx(frozen[name], abs=tolerance), verb
        assert found["floats"] == pytest.approx(frozen["floats"], abs=tolerance * sdev.max()), verb


@pytest.mark.parametrize("kind", cases.INPUTS)
def test_each_input(kind):
    assert_frozen(kind, "none", QUICK_VERBS)


@pytest.mark.parametrize("knowledge", cases.KNOWLEDGE)
def test_each_kind_of_knowledge(knowledge):
    assert_frozen("scaled", knowledge, QUICK_VERBS)


@pytest.mark.slow
@pytest.mark.parametrize("knowledge", cases.KNOWLEDGE)
@pytest.mark.parametrize("kind", cases.INPUTS)
def test_every_combination(kind, knowledge):
    assert_frozen(kind, knowledge, tuple(cases.VERBS))


def test_correlations_across_correlators():
    for name, found in cases.across_correlators().items():
        np.testing.assert_allclose(found, FROZEN["across correlators"][name], atol=2e-3)
