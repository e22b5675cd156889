"""Files as lattice and quantum Monte Carlo codes write them."""

import pickle
import re
import shutil
from xml.dom import minidom

import gvar as gv
import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gvar_nevanlinna as gn
from helpers import TWO_PEAKS, green, matsubara_frequencies, require_module

SAMPLES = gn.mock.samples(TWO_PEAKS, range(16), tp=16, nconfig=30)
TAGS = ["{}d{}", "{}s{}", "0.{}{}", "pi({},{},1)", "P5_m0.{},0.{}"]


@given(tag=st.builds(str.format, st.sampled_from(TAGS), st.integers(0, 9), st.integers(0, 9)))
def test_the_first_word_is_the_tag(tmp_path, tag):
    path = tmp_path / "x.data"
    path.write_text("".join(f"{tag} {' '.join(map(repr, row))}\n" for row in SAMPLES.tolist()))
    np.testing.assert_array_equal(gn.read(path, tag), SAMPLES)


@given(
    beta=st.sampled_from([2, 8.5, 100]),
    statistics=st.sampled_from(["fermion", "boson"]),
    sign=st.sampled_from([1, -1]),
)
def test_a_table_in_frequency_is_matsubara_data(tmp_path, beta, statistics, sign):
    w = matsubara_frequencies(beta, 12, statistics)
    exact = green(np.array([0.5, 1.0]), np.ones(2), 1j * w, statistics)
    np.savetxt(tmp_path / "g.dat", np.c_[w, sign * exact.real, sign * exact.imag], "%.10g")
    with pytest.raises(gn.DataError, match="gives no errors"):
        gn.read(tmp_path / "g.dat")
    data = gn.read(tmp_path / "g.dat", error="0.1%")
    assert (data.statistics, data.kernel.beta) == (statistics, beta)
    np.testing.assert_allclose(gv.mean(data.values), np.abs(exact), rtol=1e-8)


def test_a_named_column_that_is_empty_is_an_error(tmp_path):
    rows = "".join(f"{t},{x!r},\n" for t, x in enumerate(SAMPLES[0].tolist()))
    (tmp_path / "x.csv").write_text(f"t,value,error\n{rows}")
    with pytest.raises(gn.DataError, match="'error'"):
        gn.read(tmp_path / "x.csv")


def test_a_file_for_each_configuration(tmp_path):
    for number, row in enumerate(SAMPLES):
        with h5py.File(tmp_path / f"pion.{5 * number}.h5", "w") as file:
            file["corr"] = row
    for given_as in (tmp_path, tmp_path / "pion.*.h5", sorted(tmp_path.iterdir())):
        np.testing.assert_array_equal(gn.read(given_as), SAMPLES)
    for key, row, said in (("other", SAMPLES[0], "no key"), ("corr", SAMPLES[0, :9], "shape")):
        with h5py.File(tmp_path / "pion.7.h5", "w") as file:
            file[key] = row
        with pytest.raises(gn.DataError, match=said) as caught:
            gn.read(tmp_path, "corr")
        assert "pion.7.h5" in str(caught.value)
    np.testing.assert_array_equal(gn.read(tmp_path / "pion.*[05].h5"), SAMPLES)


def test_public_files_of_each_code(shared, tmp_path):
    etas = gn.read(shared / "hpqcd/etas.data")
    np.testing.assert_allclose(gn.read(shared / "cases/hadrons", "meson_0/corr"), etas[:12])
    np.testing.assert_allclose(gn.read(shared / "cases/hirep.out", "g5"), etas[:20], rtol=1e-6)
    path = shared / "sp4/corr_g5_fund_N40_N40.txt"
    np.testing.assert_array_equal(
        gn.read(path), np.loadtxt(path, skiprows=1)[:, 1].reshape(233, 64)
    )
    path = shared / "chroma/hadspec.out.xml"
    first = minidom.parse(str(path)).getElementsByTagName("mesprop")[0].getElementsByTagName("re")
    found = gn.read(path, "0/Shell_Point_Wilson_Mesons/gamma_value_0/sink_mom_0_0_0", part="real")
    assert found.tolist() == [[float(x.firstChild.data) for x in first]]
    for number in (1, 2):
        shutil.copy(shared / "lalibe/lalibe_2pt_spectrum.h5", tmp_path / f"{number}.h5")
    key = "PS/delta_pp/spin_dn/x0_y0_z0_t0/px-1_py0_pz0"
    assert gn.read(tmp_path, key, part="real").shape == (2, 8)
    with pytest.raises(gn.DataError, match=r"pyerrors\.input\.sfcf"):
        gn.read(shared / "sfcf/data_of_A")


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("x.p", pickle.dumps([1.0]), "pickle"),
        ("x.RData", b"RDX3\nX\n\0\0\0\3", "write.table"),
        ("run.ms1.dat", b"\1\0\0\0\2\0\0\0", "openQCD"),
        ("x.xml", b'<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities"),
    ],
)
def test_other_formats_get_their_route(tmp_path, name, content, said):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(gn.DataError, match=said) as caught:
        gn.read(tmp_path / name)
    assert not re.search("[Rr]epair", str(caught.value))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_objects_and_dumps_of_pyerrors(tmp_path):
    require_module("pyerrors")
    import pyerrors as pe

    observables = [pe.Obs([column], ["A"]) for column in SAMPLES.T]
    pe.input.json.dump_to_json(observables, str(tmp_path / "list"))
    expected = gn.Correlator(SAMPLES, tp=16).data
    for data in (observables, pe.Corr(observables), gn.read(tmp_path / "list.json.gz")):
        found = gn.Correlator(data, tp=16).data
        np.testing.assert_allclose(gv.mean(found), gv.mean(expected), rtol=1e-12)
        np.testing.assert_allclose(gv.evalcov(found), gv.evalcov(expected), rtol=1e-7)
    assert gn.Correlator(pe.Corr(observables[1:], padding=[1, 0]), tp=16).tmin == 1


def test_a_large_table_is_read_exactly_and_a_bad_line_is_named(tmp_path):
    rows = gn.mock.samples(TWO_PEAKS, range(16), tp=16, nconfig=1500)
    lines = [f"{t} {x!r}" for row in rows.tolist() for t, x in enumerate(row)]
    (path := tmp_path / "long.txt").write_text("\n".join(lines))
    np.testing.assert_array_equal(gn.read(path), rows)
    path.write_text("\n".join([*lines[:20_000], "0 1.2.3", *lines[20_001:]]))
    with pytest.raises(gn.DataError, match="20001"):
        gn.read(path)


@pytest.mark.parametrize("start", [["t,value,error", "n/a,0.5,0.01"], ["n/a,0.5,0.01"]])
def test_a_damaged_first_row_is_no_title(tmp_path, start):
    rows = [f"{t},{0.5**t / 2},{0.5**t / 100}" for t in range(1, 12)]
    (tmp_path / "x.csv").write_text("\n".join([*start, *rows]))
    with pytest.raises(gn.DataError, match=f"line {len(start)}"):
        gn.read(tmp_path / "x.csv")
