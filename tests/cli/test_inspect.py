"""Whatever `inspect` proposes is followed."""

import re
import subprocess
import sys

import gvar as gv
import h5py
import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from scipy import stats

import gvar_nevanlinna as gn
from helpers import TWO_PEAKS, pulls

ESTIMATE = " --kernel gaussian --omega 0.5,1 --epsilon 0.3 --nboot 40 -o x.h5"


def proposals(out, name="run"):
    return re.findall(rf"gvar-nevanlinna {name} .*", out)


def write_random_data(seed):
    rng = np.random.default_rng(seed)
    tp, first = int(rng.choice([16, 24, 32, 48, 64, 96])), int(rng.choice([0, 0, 1, 2]))
    last = int(rng.choice([tp, tp - 1, tp // 2, tp // 2 - 1, 3 * tp // 4, tp // 3 + 3]))
    t, kind = np.arange(first, last + 1), rng.choice(["meson", "staggered", "baryon", "open"])
    energies, weights = np.cumsum(rng.uniform(0.25, 0.6, 3)), rng.uniform(0.5, 2, 3)
    forward, back = (np.exp(-np.outer(x, energies)) @ weights for x in (t, tp - t))
    partner = 0.5 * (-1.0) ** t * (np.exp(-0.9 * t) + np.exp(0.9 * (t - tp)))
    exact = {
        "meson": forward + back,
        "staggered": forward + back - partner,
        "baryon": forward - 0.7 * back * np.exp(0.2 * (t - tp)),
        "open": forward,
    }[kind]
    sdev = 10 ** rng.uniform(-3, -1) * (forward + (kind != "open") * back)
    rows, has_times = exact + sdev * rng.normal(size=(200, len(t))), rng.random() < 0.5
    np.savetxt("data.txt", np.c_[np.tile(t, 200), rows.ravel()] if has_times else rows)
    return tp, first, kind, has_times, energies, weights


@pytest.mark.slow
@settings(max_examples=10, phases=[Phase.generate])
@given(seed=st.integers(0, 10**6))
@example(seed=37)  # a truncated baryon, which an antiperiodic meson fits
@example(seed=101)  # an oscillation, which a later tmin nearly hides
def test_a_proposed_command_gives_the_truth_or_states_a_doubt(cli, seed):
    tp, first, kind, has_times, energies, weights = write_random_data(seed)
    status, out, err = cli("inspect data.txt")
    assert status == 0, err
    if "cannot decide" in out:
        assert len(proposals(out, "inspect")) > 1
        assert not proposals(out)
        return
    (line,) = proposals(out)
    status, _, err = cli(line + ESTIMATE)
    assert status == 0, err
    is_shifted = not has_times and first and f"--tstart {first}" not in line
    is_other_period = kind != "open" and f"--tp {tp} " not in line
    assert not is_shifted or "doubt: the file gives no times" in out
    assert is_shifted or not is_other_period or re.search("doubt: .*period", out)
    if not (is_shifted or is_other_period):
        (found,) = gn.load("x.h5")["estimates"]
        truth = stats.norm.pdf(energies, np.array([[0.5], [1]]), 0.3) @ weights
        assert pulls(found.value[0], truth).max() < 4


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("t10_to_52.dat", 1),
        ("t0_to_47.dat", 1),
        ("folded_t0_to_31.dat", 1),
        ("tag_3d1.data", 1),
        ("numeric_tags.data", 2),
        ("comma_tags.data", 2),
        ("hadrons", 2),
        ("hirep.out", 2),
    ],
)
def test_eta_s_as_users_have_it(cli, shared, name, count):
    lines = proposals(cli(f"inspect {shared}/cases/{name}")[1])
    assert len(lines) == count
    assert all("--tp 64 " in line for line in lines)
    assert cli(f"{lines[0]} --kernel gaussian --omega 0.416 --epsilon 0.1 -o x.h5")[0] == 0
    (found,) = gn.load("x.h5")["estimates"]
    assert pulls(found.value[0, 0], stats.norm.pdf(0, 0, 0.1) * gv.gvar("0.21836(18)") ** 2) < 3


def test_an_unknown_first_time_is_asked_for(cli, shared):
    out = cli(f"inspect {shared}/cases/t1_to_63.dat")[1]
    assert "t=0..62 of 62 and t=1..63 of 64 look alike" in out
    assert not proposals(out)
    (line,) = proposals(cli(proposals(out, "inspect")[1])[1])
    assert cli(f"{line} --omega 0.416 --epsilon 0.1 -o x.h5")[0] == 0
    assert pulls(gn.load("x.h5").fermion.rho[0, 0], gv.gvar("0.1554(2)")) < 3


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("Gtau", "the values are negative"),
        ("G_re", "boson Matsubara data at beta=2"),
        ("X_iw.txt", "so the sign is turned"),
        ("Gtau.in --key column3", "tp=1"),
    ],
)
def test_tables_in_time_and_frequency(cli, shared, name, said):
    status, out, err = cli(f"inspect {shared}/qmc/{name}")
    if status:
        assert "gives no errors" in err
        out = cli(f"inspect {shared}/qmc/{name} {re.search(r'--error [0-9.]+%', err)[0]}")[1]
    assert said in out
    assert cli(f"{proposals(out)[0]} --omega 1 --epsilon 0.5 --nboot 20")[0] == 0


def test_padding_a_normalised_slice_and_a_given_tmin(cli):
    rows = gn.mock.samples(TWO_PEAKS, range(32), tp=32, nconfig=200)
    np.save("padded.npy", np.where(np.arange(32) == 0, np.nan, rows))
    np.save("normalised.npy", rows / rows[:, :1])
    for name, tmin in (("padded.npy", 1), ("normalised.npy", 1), ("padded.npy --tmin 4", 4)):
        (line,) = proposals(cli(f"inspect {name}")[1])
        assert "--tp 32" in line
        assert f"--tmin {tmin}" in line
        assert cli(line + ESTIMATE)[0] == 0


def test_it_reports_the_autocorrelation(cli):
    rows = gn.mock.samples(TWO_PEAKS, range(16), tp=None, nconfig=600)
    np.save("slow.npy", (rows[2:] + rows[1:-1] + rows[:-2]) / 3)
    output = cli("inspect slow.npy --replicas 400,198")[1]
    assert float(re.search(r"tau_int = (\S+)", output)[1]) == pytest.approx(1.5, rel=0.25)
    assert "warning" not in output
    assert "--replicas 400,198" in output
    assert re.search(
        "warning: Successive.*--binsize 1", cli("inspect slow.npy --binsize 1")[1], re.S
    )
    np.save("drifting.npy", rows * np.linspace(1, 2, 600)[:, None])
    assert "too short" in cli("inspect drifting.npy")[1]


def test_matrices_and_baryons_on_the_command_line(cli, shared):
    matrix = "--key 1s0.{s1}{s2} --operators l,g --element l,g --tp none --tstart 1 --tmax 6"
    status, out, _ = cli(f"run {shared}/hpqcd/etab.h5 {matrix} {ESTIMATE} --bounds")
    assert status == 0
    assert "element ['l', 'g']" in out
    t = np.arange(24)
    exact = np.exp(-0.5 * t) - 0.3 * np.exp(1.0 * (t - 24))
    np.save("baryon.npy", exact * np.random.default_rng(0).normal(1, 0.01, (200, 24)))
    (line,) = proposals(cli("inspect baryon.npy")[1])
    assert "--backward -1 --whole-axis" in line
    assert cli(f"{line} --no-whole-axis --reversed {ESTIMATE}")[0] == 0
    (found,) = gn.load("x.h5")["estimates"]
    assert pulls(found.value[0], 0.3 * stats.norm.pdf(1.0, [0.5, 1], 0.3)).max() < 3


def test_a_signed_weight_and_an_offset_are_proposed_and_run(cli):
    t, energies = np.arange(1, 20), np.array([0.4, 0.7, 1.2])
    noise = np.random.default_rng(0).normal(0, 0.01, (200, 19))
    gaussians, forward = (
        stats.norm.pdf(energies, np.c_[[0.5, 1]], 0.3),
        np.exp(-np.c_[t] * energies),
    )
    np.save("signed.npy", forward @ [1, -2, 0.5] + forward[:, 0] * noise)
    np.save("nrqcd.npy", forward.sum(axis=1) * np.exp(t) * (1 + noise))
    (signed,) = proposals(cli("inspect signed.npy --tstart 1 --tp none")[1])
    asked = proposals(cli("inspect nrqcd.npy --tstart 1")[1], "inspect")[0]
    (raised,) = proposals(cli(re.sub(r"--offset \S+", "--offset 1", asked))[1])
    for line, weights, word in (
        (signed, [1, -2, 0.5], "--signed"),
        (raised, [1, 1, 1], "--offset"),
    ):
        assert (word in line, cli(f"{line} {ESTIMATE} --bounds")[0]) == (True, 0)
        assert pulls(gn.load("x.h5")["estimates"][0].value[0], gaussians @ weights).max() < 2.5


def test_complex_data_in_frequency_are_run_on_the_whole_axis(cli):
    w, energies = np.pi * np.arange(1, 40, 2) / 10, np.array([0.5, -1])
    exact = 1 / (1j * np.c_[w] - energies) @ [0.7, 0.3]
    np.savetxt("giw.dat", np.c_[w, exact.real, exact.imag, np.full((20, 2), 1e-5)])
    (line,) = proposals(cli("inspect giw.dat")[1])
    assert cli(f"{line} {ESTIMATE}")[0] == 0
    truth = stats.norm.pdf(energies, np.c_[[0.5, 1]], 0.3) @ [0.7, 0.3]
    assert pulls(gn.load("x.h5")["estimates"][0].value[0], truth).max() < 2.5
    assert "mean of A(omega) and A(-omega)" in cli("run giw.dat --no-whole-axis --nboot 40")[1]


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
def test_huge_shapes_are_refused_under_a_cap_on_memory(tmp_path):
    np.save(tmp_path / "wide.npy", np.random.default_rng(0).normal(1, 0.1, (12, 40_000)))
    with h5py.File(tmp_path / "axes.h5", "w") as file:
        file.create_dataset("x", (20, 16, 10**5, 10**5), float, chunks=(20, 16, 1, 1))
        file["far"] = h5py.ExternalLink("elsewhere.h5", "/x")
    script = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))\n"
        "from gvar_nevanlinna.cli import main\n"
        "main(['inspect', 'wide.npy']); main(['inspect', 'axes.h5'])"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, timeout=200
    )
    assert "40000 times" in done.stdout
    assert "pass --index to analyse more" in done.stdout
    assert "elsewhere.h5" in done.stdout + done.stderr
