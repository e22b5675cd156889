"""A change that only moves code keeps these numbers. They show sameness, not truth.

For a strict test, write the numbers on your machine before the change, and name that file in
GVAR_NEVANLINNA_REFERENCE.
"""

import json
import os
from pathlib import Path

import numpy as np
import pytest

from reference import cases

OWN = os.environ.get("GVAR_NEVANLINNA_REFERENCE")
FROZEN = json.loads(Path(OWN or cases.NUMBERS).read_text())
QUICK_VERBS = ("reconstruct", "estimate", "bounds", "fourier")


def tolerance_of(kind, verb):
    """In units of an error. The same code was seen to differ between machines by up to half.

    A matrix's search for allowed spectra and the sampler both branch on the last bits of BLAS.
    """
    if not OWN and kind.endswith("diagonal"):
        return 0.15
    return 0.08 if not OWN and verb == "extrapolate" else 2e-3


def assert_frozen(kind, knowledge, verbs):
    for verb, found in cases.numbers(kind, knowledge, verbs).items():
        frozen, tolerance = FROZEN[f"{kind}, {knowledge}"][verb], tolerance_of(kind, verb)
        if isinstance(frozen, str) or isinstance(found, str):
            assert found == frozen, verb
            continue
        sdev = np.array(frozen["sdev"])
        for name in ("mean", "sdev"):
            assert np.all(np.abs(np.subtract(found[name], frozen[name])) <= tolerance * sdev), verb
        for name in ("correlation", "budget"):
            assert found[name] == pytest.approx(frozen[name], abs=tolerance), verb
        floats = pytest.approx(frozen["floats"], rel=1e-6, abs=tolerance * sdev.max())
        assert found["floats"] == floats, verb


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
