"""Programs written for a release keep working. interface.json lists what each one offered."""

import inspect
import json
import re
import subprocess
import sys
from operator import attrgetter

import numpy as np
import pytest

import gvar_nevanlinna as gn
from gvar_nevanlinna.cli import main
from helpers import ROOT, TWO_PEAKS, require_module

RELEASED = {
    path.parent.name: json.loads(path.read_text())
    for path in sorted(ROOT.glob("tests/fixtures/*/interface.json"))
}
# The released model gave errors that were too small. It is still there under its name.
NEW_DEFAULTS = {("extrapolate", "model")}
# So did taking every row as independent, which binsize=1 still does.
NEW_DEFAULTS |= {("Correlator", "binsize"), ("MatrixCorrelator", "binsize")}
# None is "configurations", unless the errors in the file show that they are not.
NEW_DEFAULTS |= {("Correlator", "sampling"), ("MatrixCorrelator", "sampling")}
ATTRIBUTES = {
    "corr": "times data tp tmin tmax s",
    "matsubara": "frequencies values sources",
    "spec": "fermion boson densities omega epsilon data constraints settings sources smear format "
    "positivity.chi2 positivity.dof positivity.Q positivity.passed",
    "density": "rho lower upper widened statistical nodes smear samples.lower samples.upper "
    "samples.rho samples.pick",
    "limit": "rho sources fits chi2 Q flags flagged no_limit poor_fit curve format",
    "bounds": "lower upper reasons sources chi2_limit positivity format lower_edge.value "
    "lower_edge.gvars upper_edge.coefficients upper_edge.attained",
    "interpolant": "nodes dropped symmetric bits",
    "closure": "pulls coverage relative_errors refused",
}


def listed(part):
    return [(release, name) for release, x in RELEASED.items() for name in x[part]]


@pytest.mark.parametrize(("release", "name"), listed("signatures"))
def test_names_keep_their_arguments_and_defaults(release, name):
    found, released = attrgetter(name)(gn), RELEASED[release]["signatures"][name]
    if released is None:
        return
    today = list(inspect.signature(found).parameters.values())
    for position, entry in enumerate(released):
        argument, kind, default = entry.split(" ", 2)
        (parameter,) = [x for x in today if x.name == argument]
        assert parameter.kind.name == kind
        assert kind != "POSITIONAL_OR_KEYWORD" or today[position] is parameter
        assert default in ("required", repr(parameter.default)) or (name, argument) in NEW_DEFAULTS
    required = {x.name for x in today if x.default is x.empty}
    assert required <= {entry.split()[0] for entry in released if entry.endswith(" required")}


def test_results_keep_their_attributes(corr, spec, limit):
    z = 1j * np.arange(1.0, 5)
    made = {
        "corr": corr,
        "matsubara": corr.fourier("boson"),
        "spec": spec,
        "density": spec.boson,
        "limit": limit,
        "bounds": gn.bounds(corr, 0.5, 0.2, statistics="boson"),
        "interpolant": gn.Interpolant(z, 2 * z / (1 - z**2), "fermion"),
        "closure": gn.mock.closure_test(corr, 0.5, 0.2, trials=1, nboot=20),
    }
    values = [attrgetter(*names.split())(made[kind]) for kind, names in ATTRIBUTES.items()]
    assert sum(x is None for group in values for x in group) == 1  # pick, without a spline


@pytest.mark.parametrize(("release", "command"), listed("flags"))
def test_commands_keep_their_flags(release, command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    flags = set(re.findall(r"--?[\w-]+", capsys.readouterr().out))
    assert set(RELEASED[release]["flags"][command]) <= flags


def test_all_flags_work_together(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows = gn.mock.samples(TWO_PEAKS, range(1, 17), tp=32, nconfig=120)
    np.savetxt("data.txt", rows, header="damaged", comments="")
    flags = (
        "--key data --layout rows --no-transpose --part real --decimal . --skip-lines 1 --tstart 1 "
        "--tmax 12 --binsize 2 --sampling configurations --nconfig 50 --svdcut 1e-4 "
    )
    assert main(f"inspect data.txt {flags}".split()) == 0
    flags += (
        "--tp 32 --tmin 2 --s 1,0 --ainv 2.00(1) --omega 1,2 --epsilon 0.2:0.8:3 --emin 0 --emax 9 "
        "--nboot 20 --seed 1 --nodes 4 --method spectral --extrapolate --bounds --cl 0.99 "
        "--all-rows --output x.h5 --csv x.csv"
    )
    assert main(f"run data.txt {flags}".split()) == 0
    spec = gn.load("x.h5")["spec"]
    assert (spec.data.tmin, spec.data.tmax, len(spec.boson.nodes)) == (2, 12, 4)
    assert str(spec.boson.rho[2, 1]) in capsys.readouterr().out


def test_a_users_script_is_typed(tmp_path):
    require_module("mypy")
    script = ROOT / "tests/fixtures/typed_script.py"
    options = ["--strict", "--ignore-missing-imports", "--follow-imports=silent", "--config-file="]
    command = [sys.executable, "-m", "mypy", *options, str(script)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
