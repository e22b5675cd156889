"""Known states, ranges and errors of parameters on the command line."""

import gvar as gv
import numpy as np
import pytest

import gvar_nevanlinna as gn
from helpers import pulls

CONTINUUM = gn.mock.Spectrum.continuum(lambda e: 0.5 * e**2 * (e > 0.8))
SPECTRUM = gn.mock.Spectrum(np.r_[0.4, CONTINUUM.energies], np.r_[0.1, CONTINUUM.weights])
RUN = "run c.npy --tp 32 --tmin 1 --state 0.4000(5)=0.1000(4) --below 0.78(1) "


@pytest.fixture
def command(cli):
    np.save("c.npy", gn.mock.samples(SPECTRUM, range(32), tp=32, seed=200_000))
    energies = np.linspace(1, 3.8, 57)
    np.savetxt("range.dat", np.c_[energies, 0.45 * energies**2, 0.55 * energies**2])
    np.savetxt("short.dat", np.c_[energies, energies])
    return cli


def test_a_range_as_powers_or_as_a_file(command):
    found, kernel = [], "--kernel inclusive:1.30(1),1 --bounds -o x.h5"
    for limits in ("1:3.8=0.45E^2,0.55*E^2", "range.dat"):
        status, output, _ = command(f"{RUN} --density-range {limits} {kernel}")
        assert (status, "the range binds" in output, "1 state at" in output) == (0, True, True)
        found.append(gn.load("x.h5")["estimates"][0])
    truth = np.maximum(1.3 - SPECTRUM.energies, 0) @ SPECTRUM.weights
    assert pulls(found[0].value, truth) < 2
    assert found[0].value.sdev == pytest.approx(found[1].value.sdev, rel=0.02)
    assert {"known states", "kernel"} <= set(found[0].sources)


def test_densities_at_an_energy_with_an_error(command):
    line = "--omega 0.90(1),1.2 --epsilon 0.1,0.2,0.4 --emin 0.30(1) --nboot 20 -o x.h5 --csv x.csv"
    assert command(RUN + line)[0] == 0
    spec = gn.load("x.h5")
    assert gv.sdev(spec.omega_gvars).tolist() == pytest.approx([0.01, 0])
    assert {"known states", "omega", "emin"} <= set(spec.sources)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--state 0.4(1)", "is not like 0.4162(1)=0.04768(8)"),
        ("--state 0.4=0.1", "--state and --below go together"),
        ("--density-range 1=0.5", "is not like 1.5=0.013E^2"),
        ("--density-range missing.dat", "missing.dat"),
        ("--density-range short.dat", "three columns"),
        ("--density-range range.dat --csv range.dat", "is the input"),
        ("--emin low", "is not like 0.28 or 0.28(1)"),
    ],
)
def test_mistakes_are_one_message(command, options, message):
    status, _, errors = command(f"run c.npy --tp 32 --tmin 1 {options}")
    assert (status > 0, message in errors, errors.count("\n")) == (True, True, 1)


def test_an_assumption(command):
    line = "run c.npy --tp 32 --tmin 1 --kernel gaussian --omega 1.2 --epsilon 0,0.2 --ndraw 256 "
    status, output, _ = command(line + "--assume physical --asymptotic 2 -o x.h5 --csv x.csv")
    assert (status, "asymptotic shape" in output, "default's error" in output) == (0, True, True)
    (found,) = gn.load("x.h5")["estimates"]
    assert pulls(found.value[:, 0], 0.5 * 1.2**2).max() < 2
    assert np.genfromtxt("x.csv", delimiter=",")[1:, -1].tolist() == [*found.default_error[:, 0]]
    assert command(line)[0] == 1
