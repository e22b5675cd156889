"""What a file shows of a correlator's source and sink."""

import warnings

import h5py
import numpy as np
import pytest

import gvar_nevanlinna as gn

ROWS = np.exp(-0.5 * np.arange(8)) * np.random.default_rng(0).normal(1, 0.01, (40, 8))


def is_doubted(path, key, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rows = gn.read(path, key, **options)
        for signed in (True, False):
            gn.Correlator(rows, tp=None, signed=signed)
        assert not caught
        gn.Correlator(rows, tp=None)
    return any("signed=True" in str(x.message) for x in caught)


@pytest.mark.parametrize(
    ("keys", "unlike"),
    [
        ("pi.ll pi.lg pi.gl pi.gg", "pi.lg pi.gl"),
        ("C_loc_loc C_loc_sm C_sm_loc C_sm_sm", "C_loc_sm C_sm_loc"),
        ("0/Shell_Point_Mesons/g15 0/Shell_Shell_Mesons/g15", "0/Shell_Point_Mesons/g15"),
        ("pi.ll pi.lg rho.gg", ""),
        (" ".join(f"c{i}" for i in range(23)), ""),
    ],
)
def test_names(tmp_path, keys, unlike):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.update(dict.fromkeys(keys.split(), ROWS))
    assert [x for x in keys.split() if is_doubted(tmp_path / "x.h5", x)] == unlike.split()


@pytest.mark.parametrize("sink", ["Gamma5", "GammaTGamma5"])
def test_gamma_matrices_of_hadrons(tmp_path, sink):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["meson/meson_0/corr"] = ROWS
        file["meson/meson_0"].attrs.update(gamma_src="Gamma5", gamma_snk=sink)
    assert is_doubted(tmp_path / "x.h5", None) == (sink != "Gamma5")


@pytest.mark.parametrize("index", [(0, 0), (0, 1), (1, -1)])
def test_elements_of_an_array(tmp_path, index):
    np.save(tmp_path / "x.npy", ROWS[..., None, None] * np.ones((2, 2)))
    assert is_doubted(tmp_path / "x.npy", None, index=index) == (index == (0, 1))
