import gzip
import json
import zipfile

import gvar as gv
import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gvar_nevanlinna as gn
from gvar_nevanlinna.io import cells, entry
from helpers import TWO_PEAKS

SAMPLES = gn.mock.samples(TWO_PEAKS, range(8), tp=None, nconfig=12)
MEAN, SDEV = [0.5, 0.125, 3.5e-05], [0.01, 0.002, 4e-07]


def lines_of(rows, separator=" ", style="{!r}", before=lambda _: []):
    return [
        separator.join([*before(i), *(style.format(x) for x in row)])
        for i, row in enumerate(np.asarray(rows).tolist())
    ]


PLAIN, CSV = lines_of(SAMPLES), lines_of(SAMPLES, ",")
TAGGED = lines_of(SAMPLES, before=lambda _: ["etas"])
INDEXED = lines_of(SAMPLES, ",", before=lambda i: [str(1000 + 6 * i)])
LONG = [f"{t} {x!r}" for row in SAMPLES.tolist() for t, x in enumerate(row)]
TRIPLES = [(n, t, x) for n, row in enumerate(SAMPLES.tolist()) for t, x in enumerate(row)]
BY_TIME = lines_of(SAMPLES.T, before=lambda t: [str(t)])


@pytest.fixture
def read_text(tmp_path):
    def read(lines, *key, encoding="utf-8", newline="\n", **options):
        path = tmp_path / "data.txt"
        path.write_bytes((newline.join(lines) + newline).encode(encoding))
        return gn.read(path, *key, **options)

    return read


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        (PLAIN, {}),
        (CSV, {}),
        (TAGGED, {}),
        (LONG, {}),
        (lines_of(SAMPLES, "\t"), {}),
        (lines_of(SAMPLES, ", ", '"{!r}"'), {}),
        ([line + "," for line in CSV] + [",,,"], {}),
        ([f"etas {row}" for row in SAMPLES.tolist()], {}),
        (TAGGED, {"encoding": "utf-8-sig"}),
        (TAGGED, {"encoding": "utf-16", "newline": "\r\n"}),
        (CSV, {"encoding": "utf-16-le"}),
        (CSV, {"encoding": "utf-16-be", "newline": "\r"}),
        (["# Jülich", *PLAIN], {"encoding": "cp1252"}),
        (["# comment", "", *PLAIN[:3], "  ", "% more", PLAIN[3] + " # fine", *PLAIN[4:]], {}),
        (["Pion correlator, beta = 6.0", "Run 12", *PLAIN], {}),
        (["Ensemble 3", *TAGGED], {}),
        ([",".join(f"C{t}" for t in range(8)), *CSV], {}),
        (["0,1,2,3,4,5,6,7", *CSV], {}),
        (["C7,C6,C5,C4,C3,C2,C1,C0", *lines_of(SAMPLES[:, ::-1], ",")], {}),
        ([",0,1,2,3,4,5,6,7", *INDEXED], {}),
        (["cfg,0,1,2,3,4,5,6,7", *INDEXED[:6], "cfg,0,1,2,3,4,5,6,7", *INDEXED[6:]], {}),
        (INDEXED, {"layout": "indexed"}),
        (lines_of(SAMPLES, before=lambda i: [f"a{i}"]), {}),
        (["sep=;", *(line.replace(".", ",") for line in lines_of(SAMPLES, ";"))], {}),
        ([line.replace(".", ",") for line in lines_of(SAMPLES, "\t")], {}),
        ([line.replace(".", ",") for line in lines_of(SAMPLES, ",", '"{!r}"')], {}),
        ([line.replace("E", "D") for line in lines_of(SAMPLES, style="{:.17E}")], {}),
        (["t value", *LONG], {}),
        (["value,t,cfg", *(f"{x!r},{t},{n}" for n, t, x in TRIPLES)], {}),
        ([f"{line} 0.0" for line in LONG], {}),
        ([f"{n} {t} {x!r}" for n, t, x in TRIPLES], {}),
        (
            ["t,cfg,value", *(f"{t},{n},{x!r}" for n, t, x in sorted(TRIPLES, key=lambda x: x[1]))],
            {},
        ),
        (lines_of(SAMPLES.T), {"transpose": True}),
        (BY_TIME, {"layout": "indexed", "transpose": True}),
        (["t " + " ".join(f"c{n}" for n in range(12)), *BY_TIME], {}),
        ([*PLAIN, "end of run"], {"skip_lines": [13]}),
    ],
)
def test_files_as_people_save_them(read_text, lines, options):
    found = read_text(lines, **options)
    assert found.dtype == float
    assert np.array_equal(found, SAMPLES)


@pytest.mark.parametrize(
    "lines",
    [
        ["0.500(10)", "0.1250(20)", "3.500(40)e-05"],
        ["0.500(10) 0.1250(20) 3.500(40)D-05"],
        ["t;G", "0;0,500(10)", "1;0,1250(20)", "2;3,500(40)e-05"],
        ["0.5 +- 0.01", "0.125 ± 0.002", "3.5e-05+/-4e-07"],
        lines_of(np.c_[MEAN, SDEV]),
        lines_of(np.c_[MEAN, SDEV], before=lambda t: [str(t)])[::-1],
        ["error,mean", *lines_of(np.c_[SDEV, MEAN], ",")],
        ["mean,error", *lines_of(np.c_[MEAN, SDEV], ",")],
    ],
)
def test_means_and_errors_come_back_as_gvars(read_text, lines):
    found = read_text(lines)
    np.testing.assert_allclose([gv.mean(found), gv.sdev(found)], [MEAN, SDEV], rtol=1e-14)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (INDEXED, r"line 1 on.*looks like an index.*layout='indexed'"),
        (["# header", *BY_TIME], r"line 2 on.*index.*transpose=True"),
        (lines_of(SAMPLES.T), r"transposed.*line 1.*transpose=True"),
        ([*PLAIN[:4], PLAIN[4] + " 1.0", *PLAIN[5:]], r"line 5 is ragged.*skip_lines=\[5\]"),
        ([*TAGGED[:-1], TAGGED[-1][:40]], r"line 12 is truncated.*skip_lines=\[12\]"),
        ([PLAIN[0][:30], *PLAIN[1:]], "line 1 is ragged"),
        (LONG[:-2], "line 94 is ragged or truncated"),
        (LONG[:20] + LONG[21:], "line 21 is ragged or truncated"),
        ([PLAIN[0].replace(" ", " N/A ", 1), *PLAIN[1:]], "line 1: 'N/A' is not a number"),
        ([*CSV[:2], CSV[2].replace(",", ",,", 1), *CSV[3:]], "line 3: a cell is empty"),
        ([*PLAIN[:2], "nan" + PLAIN[2][PLAIN[2].index(" ") :], *PLAIN[3:]], "NaN.*line 3"),
        (
            [f"{line} {line.split()[1]}" for line in LONG],
            r"imaginary part is significant.*line 1.*part='real'",
        ),
        (["1,234;2,345;3,456"] * 3, r"Line \d.*decimals or thousands.*decimal=','"),
        (
            ["0,5;0,25;0,1", "0,5;1.234;0,1", "0,5;0,25;0,1"],
            "line 2: '1.234' is not a number with a decimal comma",
        ),
        (["1.0 5.0", "0.3 -2.0", "0.1 4.0"], "layout='rows'.*layout='mean_error'"),
        (["1.0(1)", "0.5", "0.2(1)"], "line 2 has no error"),
        ([*TAGGED, "etas __import__('os').getcwd()"], "line 13"),
        ([*CSV[:3], "#DIV/0!" + CSV[3][CSV[3].index(",") :], *CSV[4:]], "line 4: '#DIV/0!' is not"),
        (["# nothing"], "empty"),
        (["just", "some", "words"], "no format that is read"),
        (['{"a": 1}'], "not in the format of pyerrors"),
        (['{"a": '], "Broken JSON at line"),
    ],
)
def test_ambiguous_or_damaged_text_is_explained(read_text, lines, message):
    with pytest.raises(gn.DataError, match=f"data.txt: .*{message}"):
        read_text(lines)


def test_keys(read_text):
    lines = TAGGED + lines_of(2 * SAMPLES[:, :5], before=lambda _: ["3ptT15"])
    assert np.array_equal(read_text(lines, "3ptT15"), 2 * SAMPLES[:, :5])
    for key in ((), ("Ds",)):
        with pytest.raises(gn.DataError, match="one of 'etas', '3ptT15'"):
            read_text(lines, *key)
    named = ["t pion kaon", *(f"{t} {x!r} {2 * x!r}" for _, t, x in TRIPLES)]
    assert np.array_equal(read_text(named, "kaon"), 2 * SAMPLES)


def test_times_that_do_not_start_at_zero_are_pointed_out(read_text):
    with pytest.warns(gn.ReliabilityWarning, match=r"tdata=\[1, 2, 3"):
        assert np.array_equal(read_text([f"{t + 1} {x!r}" for _, t, x in TRIPLES]), SAMPLES)


@given(
    st.floats(allow_nan=False, allow_infinity=False),
    st.sampled_from(["{!r}", "{:.17e}", "{:+.17E}", "{:.17g}"]),
    st.sampled_from(".,"),
    st.booleans(),
)
def test_any_float_is_parsed_exactly(number, style, decimal, fortran):
    text = style.format(number).replace(".", decimal)
    assert (
        cells.parse_cell(text.replace("e", "d").replace("E", "D") if fortran else text, decimal)
        == number
    )


@given(st.text("0123456789.,;eEdD+-()± \t\n#[]ta", max_size=60))
def test_any_text_is_read_or_refused(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "fuzz.txt"
    path.write_text(text, encoding="utf-8")
    try:
        assert gn.read(path).size
    except (gn.DataError, gn.ReliabilityWarning) as error:
        assert "fuzz.txt" in str(error)  # noqa: PT017


def test_fortran_exponent_without_a_letter():
    assert cells.parse_cell("0.1234-101", ".") == 0.1234e-101


def test_hdf5(tmp_path):
    path, noise = tmp_path / "correlators.dat", np.random.default_rng(0).normal(size=SAMPLES.shape)
    compound = np.zeros(SAMPLES.shape, [("re", ">f8"), ("im", ">f8")])
    compound["re"] = SAMPLES
    with h5py.File(path, "w") as file:
        file["a/b/plain"], file["note"], file["compound"] = SAMPLES, "text", compound
        file["noisy"], file["phase"] = SAMPLES * (1 + 1e-3j * noise), SAMPLES * (1 + 0.5j)
        file["matrix"] = SAMPLES[..., None, None] * np.array([[2, 3], [1, 4]])
        file["sources"] = np.array([3 * SAMPLES, SAMPLES])
        file["holed"] = np.where(np.arange(96).reshape(12, 8) == 19, np.nan, SAMPLES)
    for key, options in (
        ("/a/b/plain", {}),
        ("compound", {}),
        ("noisy", {}),
        ("phase", {"part": "real"}),
        ("matrix", {"index": (1, 0)}),
        ("sources", {"index": (1, slice(None), slice(None))}),
    ):
        assert np.array_equal(gn.read(path, key, **options), SAMPLES)
    assert np.array_equal(gn.read(path, "phase", part="imag"), SAMPLES / 2)
    for key, options, message in (
        (None, {}, "'a/b/plain', 'compound'"),
        ("phase", {}, "imaginary part is significant"),
        ("matrix", {}, r"extra axes.*\(12, 8, 2, 2\).*index=\(0, 0\)"),
        ("matrix", {"index": (2, 0)}, "does not leave"),
        ("holed", {}, "row 2, column 3"),
        ("noisy", {"layout": "rows"}, "for text files"),
    ):
        with pytest.raises(gn.DataError, match=message):
            gn.read(path, key, **options)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(gn.DataError, match="damaged or truncated"):
        gn.read(path, "noisy")


def test_numpy_files(tmp_path):
    np.save(tmp_path / "one.npy", np.asfortranarray(SAMPLES))
    np.savez_compressed(tmp_path / "two.npz", a=SAMPLES, b=2 * SAMPLES)
    np.save(tmp_path / "objects.npy", np.array([{}]), allow_pickle=True)
    assert np.array_equal(gn.read(str(tmp_path / "one.npy")), SAMPLES)
    assert np.array_equal(gn.read(tmp_path / "two.npz", "b"), 2 * SAMPLES)
    with pytest.raises(gn.DataError, match="pickle"):
        gn.read(tmp_path / "objects.npy")


def test_milc_blocks_become_configurations(read_text):
    lines = []
    for row in SAMPLES.tolist():
        lines += ["---", "JobID: 1", "lattice_size: 4,4,4,8", "..."]
        for key, factor in (("PION", 1), ("RHO", 2)):
            lines += ["---", f"correlator_key:   {key}", "..."]
            lines += [f"{t}\t{factor * x!r}\t0.0" for t, x in enumerate(row)]
    assert np.array_equal(read_text(lines, "RHO"), 2 * SAMPLES)
    with pytest.raises(gn.DataError, match="line 12 is truncated: it has 5 of 8"):
        read_text(lines[:12])


def test_pyerrors_replicas_and_padding(tmp_path):
    mean = SAMPLES.mean(axis=0) * np.r_[np.nan, np.ones(7)]
    rows = [[n + 1, *row] for n, row in enumerate((SAMPLES - mean).tolist())]
    replicas = [{"name": "e|r1", "deltas": rows[:5]}, {"name": "e|r2", "deltas": rows[5:]}]
    item = {
        "type": "Corr",
        "layout": "8, 1",
        "value": mean.tolist(),
        "data": [{"id": "e", "replica": replicas}],
    }
    content = {
        "description": {"OBSDICT": {"pion": "DICTOBS0", "mixed": "DICTOBS1"}},
        "obsdata": [item, {**item, "cdata": [{}]}],
    }
    path = tmp_path / "x.json.gz"
    path.write_bytes(gzip.compress(json.dumps(content).encode()))
    with pytest.warns(gn.ReliabilityWarning, match=r"columns \[0\] hold only NaN"):
        np.testing.assert_allclose(gn.read(path, "pion")[:, 1:], SAMPLES[:, 1:], rtol=1e-14)
    with pytest.raises(gn.DataError, match="one ensemble alone"):
        gn.read(path, "mixed")


def test_oversized_files_are_refused_before_allocating(tmp_path, monkeypatch):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**9, 10**3)}
    with h5py.File(tmp_path / "big.h5", "w") as file:
        file.create_dataset("x", header["shape"], float, chunks=(10, 10))
    with (tmp_path / "big.npy").open("wb") as stream:
        np.lib.format.write_array_header_1_0(stream, header)
    with zipfile.ZipFile(tmp_path / "big.npz", "w") as archive:
        archive.write(tmp_path / "big.npy", "x.npy")
    (tmp_path / "big.txt").write_bytes(b"1 2 3\n" * 10**4)
    (tmp_path / "big.gz").write_bytes(gzip.compress(b"1 2 3\n" * 10**4))
    for name in ("big.h5", "big.npy", "big.npz", "big.txt", "big.gz"):
        with pytest.raises(gn.DataError, match=r"too large.*size limit"):
            gn.read(tmp_path / name)
        if name == "big.npz":
            for module in (cells, entry):
                monkeypatch.setattr(module, "SIZE_LIMIT", 10**4)


def test_missing_file(tmp_path):
    with pytest.raises(FileNotFoundError):
        gn.read(tmp_path / "absent.h5")
