import csv
import sys

import gvar as gv
import matplotlib
import numpy as np
import pytest

import gvar_nevanlinna as gn
from helpers import TWO_PEAKS

SAMPLES = gn.mock.samples(TWO_PEAKS, range(32), tp=32, nconfig=100)
QUICK = "--tp 32 --omega 0.4:1:4 --epsilon 0.1:0.4:3 --nboot 40"


@pytest.fixture
def command(cli):
    np.savetxt("data.txt", SAMPLES)
    return cli


def test_demo_is_beside_the_truth(command):
    status, out, err = command("demo")
    pulls = [
        float(word)
        for line in out.split("Beside the truth")[1].splitlines()[3:13]
        for word in line.split()[3::3]
    ]
    assert (status, err, len(pulls)) == (0, "", 30)
    assert np.abs(pulls).max() < 3


def test_run_writes_what_the_library_computes(command):
    status, out, _ = command(
        f"run data.txt {QUICK} --tmin 1 --seed 3 --extrapolate --bounds --cl 0.9 "
        "-o x.h5 --csv x.csv --figure x.png"
    )
    corr = gn.Correlator(SAMPLES, tp=32, tmin=1)
    expected = gn.reconstruct(
        corr, np.linspace(0.4, 1, 4), [0.1, 0.2, 0.4], nboot=40, seed=3
    ).boson.rho
    saved = gn.load("x.h5")
    with open("x.csv", newline="") as stream:
        rows = list(csv.DictReader(stream))
    assert status == 0
    assert all(
        part in out for part in (str(expected[0, 0]), "Certified bounds", "Limit epsilon -> 0")
    )
    np.testing.assert_allclose(gv.mean(saved["spec"].boson.rho), gv.mean(expected), rtol=1e-8)
    assert [row["quantity"] for row in rows] == ["fermion"] * 12 + ["boson"] * 12 + ["limit"] * 4
    assert float(rows[12]["sdev"]) == pytest.approx(expected[0, 0].sdev)
    assert float(rows[12]["certified_upper"]) == saved["bounds"]["boson"].upper[0, 0]
    assert saved["bounds"]["boson"].cl == 0.9
    with open("x.png", "rb") as stream:
        assert stream.read(4) == b"\x89PNG"


@pytest.mark.parametrize("tag", ["=cmd|'/c calc'!A1", r"$\bad{$", "-a/b c"])
def test_tags_stay_plain_text(command, tag, monkeypatch):
    for ticks in ("xtick.labelbottom", "ytick.labelleft"):  # most of the time of drawing
        monkeypatch.setitem(matplotlib.rcParams, ticks, False)
    np.savez("tagged.npz", **{tag: SAMPLES})
    proposal = next(
        line for line in command("inspect tagged.npz")[1].splitlines() if " run " in line
    )
    assert (
        command(f"{proposal.split(None, 1)[1]} {QUICK} -o x.h5 --csv x.csv --figure x.svg")[0] == 0
    )
    assert list(gn.load("x.h5").sources)[0] == tag  # noqa: RUF015
    with open("x.csv", newline="") as stream:
        assert next(csv.DictReader(stream))["tag"] == ("'" + tag if tag[0] in "=-" else tag)


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ({"t": range(32), "tp": 32}, "--tp 32 --tmin 0"),
        ({"t": range(32), "tp": -32}, "--tp -32 --tmin 0"),
        ({"t": range(17), "tp": 32}, "--tp 32 --tmin 0"),
        ({"t": range(20), "tp": None}, "--tp none --tmin 0"),
    ],
)
@pytest.mark.parametrize("family", ["poles", "staggered"])
def test_inspect_finds_the_period_and_the_towers(command, data, expected, family):
    spectrum = gn.mock.random_spectrum(family, mass=0.3)
    np.save("x.npy", gn.mock.samples(spectrum, noise=1e-4, **data))
    status, out, _ = command("inspect x.npy")
    proposal = next(line for line in out.splitlines() if " run " in line)
    assert (status, f"shape (500, {len(data['t'])})" in out) == (0, True)
    assert proposal.endswith(expected + (" --s 1,-1" if family == "staggered" else ""))
    assert command(f"{proposal.split(None, 1)[1]} --nboot 20 --epsilon 0.2")[0] == 0


def test_times_of_the_file_are_used(command):
    with open("long.txt", "w") as stream:
        stream.writelines(
            f"{t} {x}\n" for row in SAMPLES for t, x in enumerate(row) if 2 <= t <= 30
        )
    assert "tmin=2, tmax=16" in command(f"run long.txt {QUICK}")[1]


def test_warnings_are_one_line(command):
    np.savetxt("twice.txt", np.vstack([SAMPLES, SAMPLES[5]]))
    status, _, err = command(f"run twice.txt {QUICK}")
    assert (status, err.count("\n")) == (0, 1)
    assert err.startswith("gvar-nevanlinna: warning: 1 of the 101 rows are repeated")


def test_workers_and_units(command):
    line = f"run data.txt {QUICK} --ainv 1.00(1)"
    assert command(f"{line} --workers 2") == command(line)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required"),
        ("run absent.txt --tp 32", "absent.txt: No such file"),
        ("inspect nowhere/*.txt", "There is no file in"),
        ("run data.txt", "--tp is required"),
        ("run data.txt --tp 30", "tp=30 does not fit"),
        ("run data.txt --tp many", "not like 64, -64 or none"),
        ("run data.txt --tp 32 --key pion", "no key 'pion'"),
        ("inspect data.txt --key pion", "no key 'pion'"),
        ("inspect data.txt --index 3", "does not leave"),
        ("run data.txt --tp 32 --s -1,0", "no positive spectrum"),
        ("run data.txt --tp 32 --epsilon 0", "epsilon must be positive"),
        ("run data.txt --tp 32 --epsilon 0:1:4", "must be positive"),
        ("run data.txt --tp 32 --omega 1:2", "not like 0.2:1.2:50"),
        ("run data.txt --tp 32 --nboot 1000000000", "GB"),
        ("run data.txt --tp 32 --ainv fast", "not like"),
        ("run data.txt --tp 32 --cl 0.9", "--bounds"),
        ("run data.txt --tp 32 --workers 0", "at least 1"),
        ("run data.txt --tp 32 -o data.txt", "is the input"),
        ("run data.txt --tp 32 --csv absent/x.csv", "no folder"),
        ("run data.txt --tp 32 --figure x.doc", ".png"),
        ("demo --seed -1", "negative"),
    ],
)
def test_user_errors_are_one_message(command, line, message):
    status, out, err = command(line)
    assert (status != 0, out, err.replace("\n- ", " ").count("\n")) == (True, "", 1)
    assert message in err


def test_missing_matplotlib_is_explained(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "pip install matplotlib" in command("run data.txt --tp 32 --figure x.png")[2]


def test_kernels_are_estimated(command):
    flags = "--tp 32 --tmin 1 --nboot 40 --emax 8 --ainv 2.00(1) --factor 1.10(1) --dimension 3"
    status, out, _ = command(
        f"run data.txt {flags} --kernel window:0.6,1.4 --kernel a_mu:t1=1.5 --kernel cauchy:2 "
        "--omega 1,2 --epsilon 0.5 --bounds -o x.h5 --csv x.csv --figure x.png"
    )
    ainv, kernels = gv.gvar(2, 0.01), gn.kernels
    corr = gn.Correlator(SAMPLES, tp=32, tmin=1, ainv=ainv)
    wanted = [kernels.window(0.6, 1.4), kernels.a_mu(t1=1.5), kernels.cauchy(2)]
    found = gn.estimate(corr, [1, 2], 0.5, kernel=wanted, emax=8, nboot=40)
    expected = found[1].value * gv.gvar(1.1, 0.01) * ainv**3
    with open("x.csv", newline="") as stream:
        rows = list(csv.DictReader(stream))
    assert (status, len(rows), str(expected) in out) == (0, 4, True)
    assert float(rows[1]["certified_lower"]) < expected.mean < float(rows[1]["certified_upper"])
    assert gn.load("x.h5")["estimates"][1].value.sdev == pytest.approx(
        expected.sdev, rel=1e-4, abs=0
    )
    status, out, _ = command(f"run data.txt {QUICK} --kernel gaussian --extrapolate --figure y.png")
    assert (status, "resolution" in out) == (0, True)
    for flags, message in (("--kernel box", "none of"), ("--kernel cauchy:0", "power must")):
        assert message in command(f"run data.txt --tp 32 {flags}")[2]


@pytest.mark.parametrize("weights", ["w.npy", "w.npz:b", "column.txt", "numbered.txt"])
def test_weights_replicas_and_ensemble(cli, weights):
    rows = gn.mock.samples(TWO_PEAKS, range(9), tp=16, nconfig=120)
    factors, numbers = np.exp(0.5 * np.random.default_rng(0).normal(size=120)), 10 * np.arange(120)
    np.savetxt("rows.txt", np.c_[numbers, rows])
    np.save("w.npy", factors)
    np.savez("w.npz", a=rows, b=factors)
    np.savetxt("column.txt", factors)
    np.savetxt("numbered.txt", np.c_[numbers, factors])
    np.savetxt("other.txt", np.c_[numbers + 5, factors])
    run = "run rows.txt --layout indexed --tp 16 --kernel gaussian --omega 0.5 --epsilon 0.4"
    status, output, _ = cli(f"{run} --weights {weights} --replicas 70,50 --ensemble A -o x.h5")
    assert (status, "reweighted" in output, "2 replicas" in output) == (0, True, True)
    stored = gn.load("x.h5")["estimates"][0].data
    assert str(stored.data) == str(gn.Correlator(rows, tp=16, weights=factors).data)
    assert stored.checked.ensemble == "A"
    assert "numbers other configurations" in cli(f"{run} --weights other.txt")[2]
    np.savetxt("numbers.txt", numbers)
    assert "Add the column of weights" in cli(f"{run} --weights numbers.txt")[2]
