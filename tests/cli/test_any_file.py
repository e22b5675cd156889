"""No file gives a traceback, and each of the public tables leads to its right result."""

import re

import gvar as gv
import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import gvar_nevanlinna as gn
from gvar_nevanlinna._support import compiled
from helpers import pulls

VALUES = st.sampled_from([0.0, 1.0, -1.0, 0.5, 0.3, 1e-300, 1e200, np.nan, np.inf])
EXACT = np.cosh(0.4 * (np.arange(16) - 8))


@settings(max_examples=60)
@given(
    arrays.arrays(
        float, arrays.array_shapes(min_dims=1, max_dims=3, min_side=0, max_side=12), elements=VALUES
    )
)
def test_one_odd_dataset_does_not_hide_the_others(cli, values):
    with h5py.File("x.h5", "w") as file:
        file["odd"], file["short"] = values, np.ones((30, 1))
    status, output, errors = cli("inspect x.h5")
    assert (status, "error" in errors, "short: shape (30, 1)" in output) == (0, False, True)


@pytest.mark.parametrize(
    ("name", "count", "shape"),
    [
        ("one_column.dat", 1, (30, 16)),
        ("with_column_dataset.h5", 1, (30, 16)),
        ("t_mom_value.dat", 1, (30, 16)),
        ("t_re_im_re_im_src_cfg.dat", 2, (30, 16)),
        ("t_mean_err_relerr.dat", 1, (16,)),
        ("comment_column.csv", 1, (30, 16)),
        ("channels", 4, (15, 32)),
        ("mean_error_samples.dat", 1, (20, 10)),
        ("mean_error_jackknives.dat", 1, (20, 10)),
    ],
)
def test_each_table_of_mesons_leads_to_their_states(cli, shared, name, count, shape):
    line = f"inspect {shared / 'tables' / name}"
    status, output, errors = cli(line)
    if status:
        output = cli(f"{line} {re.search(r'[(](--.*?)[)]', errors)[1]}")[1]
    commands = re.findall("gvar-nevanlinna run .*", output)
    assert (len(commands), output.count(f"shape {shape}")) == (count, count)
    assert cli(f"{commands[0]} --kernel gaussian --omega 0.4,0.9 --epsilon 0.3 -o x.h5")[0] == 0
    (found,) = gn.load("x.h5")["estimates"]
    assert pulls(found.value, found.smear([0.4, 0.9], [1, 0.8])).max() < 3
    assert found.value[0, 0].sdev < 0.1 * found.value[0, 0].mean
    if name.startswith("mean_error"):
        assert found.data.data[0].mean == pytest.approx(1.33003, abs=1e-5)
        assert found.data.data[0].sdev == pytest.approx(0.0092, rel=0.1)


def test_inspect_prints_the_roles_and_passes_those_given_on(cli):
    rows = EXACT * np.random.default_rng(0).normal(1, 0.02, (20, 16))
    np.savetxt("x.dat", [[c // 2, t, x, c % 2] for (c, t), x in np.ndenumerate(rows)], "%.10g")
    assert cli("inspect x.dat")[1].count("columns: configuration, time, value, label") == 2
    output = cli("inspect x.dat --columns 4=source")[1]
    assert "x: shape (10, 16)\n  columns: configuration, time, value, source" in output
    assert "--columns 4=source" in output


@pytest.mark.parametrize(
    ("scatter", "doubt"),
    [
        (np.random.default_rng(0).normal(0, 1e-4, (40, 16)), "little for configurations"),
        (np.linspace(0, 0.3, 40)[:, None] ** 2 * np.ones(16), "follows smoothly from the last"),
    ],
)
def test_samples_that_are_unlike_configurations_raise_a_doubt(cli, scatter, doubt):
    np.save("x.npy", EXACT * (1 + scatter))
    assert doubt in cli("inspect x.npy")[1]
    assert doubt not in cli("inspect x.npy --sampling jackknife")[1]
    np.save("x.npy", EXACT * np.random.default_rng(0).normal(1, 0.02, (40, 16)))
    assert doubt not in cli("inspect x.npy")[1]


def test_a_covariance_from_a_second_file(cli):
    data = gn.mock.gaussian_data(gn.mock.Spectrum([0.4], [1.0]), range(9), tp=16)
    np.savetxt("mean.dat", np.c_[range(9), gv.mean(data)])
    np.savetxt("cov.dat", gv.evalcov(data))
    line = "run mean.dat --error cov.dat --tp 16 --kernel gaussian --omega 0.4 --epsilon 0.2"
    assert cli(f"{line} -o x.h5")[0] == 0
    np.testing.assert_allclose(
        gv.evalcov(gn.load("x.h5")["estimates"][0].data.data), gv.evalcov(data)
    )
    assert "is the input" in cli(f"{line} --csv cov.dat")[2]


def test_the_gammas_of_hadrons_are_shown(cli, shared):
    assert "gamma_snk=Gamma5, gamma_src=Gamma5" in cli(f"inspect {shared / 'cases/hadrons'}")[1]


def test_the_version_says_which_loops_are_compiled(cli, monkeypatch):
    monkeypatch.setattr(compiled, "extension", lambda name: None if "lens" in name else np)
    first, second = cli("--version")[1].splitlines()
    assert first == gn.__version__ == "0.2.0"
    assert second.startswith("C loops in use: fits, matrices, limit; in Python, and slower: Wert")
