"""Errors from a second file, and the Green functions of TRIQS."""

import shutil

import gvar as gv
import h5py
import numpy as np
import pytest

import gvar_nevanlinna as gn
from helpers import ROOT, pulls

TIMES = np.arange(6)
MEANS = np.exp(-0.5 * TIMES)
SDEV = 0.01 * MEANS * (1 + TIMES)
CORRELATIONS = 0.7 ** np.abs(TIMES - TIMES[:, None])
COVARIANCE = CORRELATIONS * SDEV * SDEV[:, None]
PAIRS = np.array([[i + 1, j + 1, COVARIANCE[i, j]] for i in TIMES for j in TIMES])
TRIQS = ROOT / "tests/fixtures/triqs.h5"
"""Written by TRIQS 3.3.2 at beta = 10, with the spectra that the tests state."""


def read(folder, first, second):
    np.savetxt(folder / "first.dat", first)
    np.savetxt(folder / "second.dat", second)
    return gn.read(folder / "first.dat", error=folder / "second.dat")


@pytest.mark.parametrize("first", [np.c_[TIMES, MEANS], MEANS, MEANS[None]])
@pytest.mark.parametrize(
    ("second", "expected"),
    [
        (SDEV, np.diag(SDEV**2)),
        (SDEV[None], np.diag(SDEV**2)),
        (np.c_[TIMES, SDEV][::-1], np.diag(SDEV**2)),
        (COVARIANCE, COVARIANCE),
        (COVARIANCE.ravel(), COVARIANCE),
        (np.c_[TIMES, COVARIANCE], COVARIANCE),
        (PAIRS, COVARIANCE),
        (PAIRS[PAIRS[:, 0] <= PAIRS[:, 1]], COVARIANCE),
    ],
)
def test_errors_and_covariances_in_each_form(tmp_path, first, second, expected):
    found = read(tmp_path, first, second)
    np.testing.assert_allclose(gv.mean(found), MEANS)
    np.testing.assert_allclose(gv.evalcov(found), expected)


def test_the_second_file_is_in_the_order_of_the_first(tmp_path):
    found = read(tmp_path, np.c_[TIMES, MEANS][::-1], COVARIANCE[::-1, ::-1])
    np.testing.assert_allclose(gv.evalcov(found), COVARIANCE)


@pytest.mark.parametrize("second", [CORRELATIONS, COVARIANCE])
def test_a_file_with_errors_gains_their_correlations(tmp_path, second):
    found = read(tmp_path, np.c_[TIMES, MEANS, SDEV], second)
    np.testing.assert_allclose(gv.evalcov(found), COVARIANCE)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (np.c_[TIMES, MEANS, SDEV], 100 * COVARIANCE, "0.1 times those of the covariance"),
        (np.c_[TIMES, MEANS, SDEV], SDEV, "errors of its own"),
        (np.c_[TIMES, MEANS], CORRELATIONS, "holds correlations"),
        (np.c_[TIMES, MEANS], np.triu(COVARIANCE), "not symmetric"),
        (np.c_[TIMES, MEANS], SDEV[:5], "for 6 values"),
        (np.c_[TIMES, MEANS], np.c_[TIMES + 3, SDEV], "other times"),
    ],
)
def test_a_wrong_second_file_gets_a_message(tmp_path, first, second, message):
    with pytest.raises(gn.DataError, match=message):
        read(tmp_path, first, second)


def test_a_dataset_of_the_same_file(tmp_path):
    with h5py.File(path := tmp_path / "x.h5", "w") as file:
        file["mean"], file["cov"] = MEANS, COVARIANCE
    np.testing.assert_allclose(gv.evalcov(gn.read(path, "mean", error=f"{path}:cov")), COVARIANCE)


def poisson(energies, weights, omega):
    return 0.5 / np.pi / ((np.array(energies) - omega[:, None]) ** 2 + 0.25) @ weights


@pytest.mark.parametrize(
    ("key", "energies", "weights"),
    [
        ("G_iw/up/0,0", [1, -0.5], [0.8, 0.2]),
        ("G_iw/up/0,1", [1, -0.5], [0.1, -0.1]),
        ("G_tau", [1, -0.5], [0.8, 0.2]),
        ("chi", [1, -1], [1, -1]),
    ],
)
def test_green_functions_of_triqs(key, energies, weights):
    omega, data = np.array([-0.5, 0.3, 1.0]), gn.read(TRIQS, key, error=1e-5)
    rho = next(iter(gn.reconstruct(data, omega, 0.5, nboot=20).densities.values())).rho[0]
    assert pulls(rho, poisson(energies, weights, omega)).max() < 2.5
    assert gv.sdev(rho).max() < 0.02


def test_triqs_in_its_older_layout_and_what_cannot_be_read(tmp_path):
    with h5py.File(path := shutil.copy(TRIQS, tmp_path), "r+") as file:
        for name in ("beta", "statistic"):
            file.move(f"chi/mesh/{name}", f"chi/mesh/domain/{name}")
        for node in (file["chi"], file["chi/mesh"]):
            node.attrs["TRIQS_HDF5_data_scheme"] = node.attrs.pop("Format")
    old, new = (gn.read(x, "chi", error="0.1%") for x in (path, TRIQS))
    assert str(old) == str(new)
    with pytest.raises(gn.DataError, match="MeshReFreq"):
        gn.read(TRIQS, "A_w")
    with pytest.raises(gn.DataError, match="gives no errors"):
        gn.read(TRIQS, "G_tau")
    assert gn.read(TRIQS, "G_tau/data", transpose=False).shape == (41, 2)
